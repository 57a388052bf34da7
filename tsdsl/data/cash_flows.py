"""Reads a portfolio's cash flows from a CSV file, a DataFrame or a dict."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsdsl.data.headers import stated_maturity
from tsdsl.data.numbers import parse_number, uses_decimal_comma
from tsdsl.diagnostics import fault
from tsdsl.labels import parse_maturity
from tsdsl.limits import within
from tsdsl.params.supports import Array
from tsdsl.text import decode

CashFlows = pd.DataFrame | Mapping[Any, float] | str | os.PathLike[str]

_LAYOUT = 'give the columns "maturity" and "amount", with a row such as 10Y,100 for each cash flow'


class Flows(NamedTuple):
    months: Array
    amounts: Array


def read_flows(given: CashFlows) -> Flows:
    if isinstance(given, Mapping):
        given = pd.DataFrame({"maturity": list(given), "amount": list(given.values())})
    if isinstance(given, pd.DataFrame):
        source = "the cash flows"
        rows = [list(map(str, row)) for row in (given.columns, *given.to_numpy(object))]
    else:
        source, rows = str(given), _rows(Path(given))
    header = [cell.strip().lower() for cell in rows[0]] if rows else []
    if not {"maturity", "amount"} <= set(header) or len(rows) < 2:
        raise fault("TS714", f"{source}: no cash flows were found", _LAYOUT)
    for line, row in enumerate(rows, 1):
        if any(row[len(header) :]) or len(row) <= max(map(header.index, ("maturity", "amount"))):
            raise fault("TS714", f"{source}: row {line} does not suit the header", _LAYOUT)
    when, how_much = (
        [row[header.index(name)].strip() for row in rows[1:]] for name in ("maturity", "amount")
    )
    if (comma := uses_decimal_comma(how_much, False)) is None:
        message = f"{source}: in amounts such as 1,234 the comma could mark decimals or thousands"
        raise fault("TS714", message, "write them with decimal points and no grouping")
    flows: dict[float, float] = {}
    for line, (maturity, text) in enumerate(zip(when, how_much, strict=True), 2):
        months = parse_maturity(maturity) or stated_maturity(maturity)
        amount = parse_number(text, comma)
        if months is None or amount is None or not np.isfinite(amount):
            message = f'{source}: row {line} has "{maturity if months is None else text}"'
            raise fault("TS714", message, _LAYOUT)
        flows[months] = flows.get(months, 0.0) + amount
    return Flows(*np.array(sorted(flows.items())).T)


def _rows(file: Path) -> list[list[str]]:
    try:
        within("bytes of data in a panel", file.stat().st_size, "add up the flows of each date")
        text = decode(file.read_bytes())
        separator = max(",;\t", key=text.lstrip().partition("\n")[0].count)
        return [row for row in csv.reader(io.StringIO(text), delimiter=separator) if any(row)]
    except (OSError, ValueError, csv.Error) as error:
        cause = getattr(error, "strerror", None) or error
        raise fault(
            "TS714", f"cannot read {file}: {cause}", f"save it as CSV, and {_LAYOUT}"
        ) from None
