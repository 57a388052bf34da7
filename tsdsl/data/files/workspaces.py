"""Stata's and MATLAB's files, as rows of cells with the headers first."""

from __future__ import annotations

import datetime as dt
import json
import re
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsdsl.data.files.dates import is_date
from tsdsl.diagnostics import Key, fault, listing, suggest
from tsdsl.limits import LIMITS

_DATENUM_OF_ORDINAL_0 = 366
_MATURITIES = re.compile(r"mat|tau|tenor|ttm|term|horizon|months|years", re.IGNORECASE)


def stata_rows(file: Path) -> list[list[Any]]:
    """Variables' labels make a row of headers above their names."""
    try:
        with warnings.catch_warnings(action="ignore"), pd.read_stata(file, iterator=True) as reader:
            frame, labels = reader.read(), reader.variable_labels()  # type: ignore[attr-defined]
    except Exception as error:  # on a damaged file, of any type
        raise ValueError(f"it is damaged, or no Stata file ({error})") from None
    for name in frame.select_dtypes("float32"):  # 3.03 would else be 3.0299999714
        frame[name] = frame[name].to_numpy().astype(str).astype(float)
    described = [labels.get(name, "") for name in frame]
    return [described, list(frame.columns), *frame.to_numpy(object).tolist()]


def matlab_rows(file: Path, name: str | int | None, bare: bool, key: Key) -> list[list[Any]]:
    """A vector of dates, with the matrix called `name` or else all that is as long as they are."""
    arrays = _matlab_arrays(file)
    dated = {n: dates for n, array in arrays.items() if (dates := _dates(array))}
    named = [n for n in dated if re.search("date|time", n, re.IGNORECASE)] or list(dated)
    if len(named) != 1:
        what = f"several vectors of dates: {listing(named)}" if named else "no vector of dates"
        help = "save one vector `dates`, of datenums or of numbers such as 20210301"
        raise fault("TS403", f"{file} has {what}", help, key)
    dates = dated[named[0]]
    series = {
        n: array if len(array) == len(dates) else array.T
        for n, array in arrays.items()
        if n != named[0] and array.dtype.kind in "fiu" and len(dates) in array.shape
    }
    matrices = [n for n, array in series.items() if array.ndim == 2]
    if name is not None and name not in series:
        message = f'{file} has no variable "{name}" with a value for each date'
        raise fault("TS402", message, suggest(str(name), series), (*key[:2], "sheet"))
    if name is None and len(matrices) > 1:
        message = f"{file} has several matrices of data: {listing(matrices)}"
        raise fault(
            "TS402", message, f'name one, as in sheet = "{matrices[0]}"', (*key[:2], "sheet")
        )
    headers, columns = [named[0]], list[Any]()
    for chosen in [str(name)] if name is not None else matrices or series:
        values = series[chosen].reshape(len(dates), -1)
        headers += _headers(arrays, chosen, values.shape[1], bare)
        columns += values.T.astype(str).tolist()
    return [headers, *map(list, zip(dates, *columns, strict=True))]


def _matlab_arrays(file: Path) -> dict[str, Any]:
    script, most = Path(__file__).with_name("matfile.py"), str(LIMITS["cells in a table"])
    # -P keeps this folder's `numbers` and `calendar` from hiding Python's.
    command = [sys.executable, "-P", "-W", "ignore", str(script), str(file), most]
    done = subprocess.run(command, capture_output=True, check=False)
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip() if done.returncode == 1 else ""
        raise ValueError(cause.rpartition("\n")[2] or "it is damaged")
    return {name: np.array(values) for name, values in json.loads(done.stdout).items()}


def _dates(array: Any) -> list[str]:
    if array.ndim != 1 or not array.size:
        return []
    texts = [_date_text(value) for value in array.tolist()]
    return texts if 2 * sum(map(is_date, texts)) > len(texts) else []


def _date_text(value: float | str) -> str:
    if not isinstance(value, str) and 620_000 < value < 800_000:  # the years 1697 to 2190
        return dt.date.fromordinal(int(value) - _DATENUM_OF_ORDINAL_0).isoformat()
    return str(value).removesuffix(".0")


def _headers(arrays: dict[str, Any], name: str, count: int, bare: bool) -> list[str]:
    if count == 1:
        return [name]
    fitting = {n: array for n, array in arrays.items() if array.shape == (count,)}
    terms = [a for n, a in fitting.items() if _MATURITIES.search(n) and a.dtype.kind != "U"]
    labels = [array for array in fitting.values() if array.dtype.kind == "U"]
    if len(terms) == 1:
        values = terms[0].astype(float)
        # Too long for years and too short for days. Else `maturity_unit` has to say.
        months = (
            (values == values.round()).all() and values.min() <= 24 and 50 < values.max() <= 600
        )
        months = months and not bare and (values[values > 36] % 3 == 0).all()
        return [f"{value:g}M" if months else f"{value:g}" for value in values]
    if len(labels) == 1:
        return list(labels[0].tolist())
    return [f"{name}(:,{k})" for k in range(1, count + 1)]
