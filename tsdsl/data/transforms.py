"""Makes series stationary, on a calendar with no periods missing."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from tsdsl.diagnostics import Key, fault, suggest
from tsdsl.labels import MONTHS_PER_STEP, Frequency, find_label
from tsdsl.spec.schema import DataTable

# The codes of McCracken and Ng's FRED-MD and FRED-QD.
FILE_CODES = {
    1: "none",
    2: "diff",
    3: "diff2",
    4: "log",
    5: "log_diff",
    6: "log_diff2",
    7: "growth_diff",
}

_STEPS: dict[str, Callable[[pd.Series[float], int], pd.Series[float]]] = {
    "none": lambda x, year: x,
    "diff": lambda x, year: x.diff(),
    "diff2": lambda x, year: x.diff().diff(),
    "rate": lambda x, year: 100 * year * x.diff(),
    "yoy": lambda x, year: 100 * (x / x.shift(year) - 1),
    "growth_diff": lambda x, year: (x / x.shift()).diff(),
}


def transform(
    frame: pd.DataFrame, table: DataTable, codes: Mapping[str, int], frequency: Frequency, key: Key
) -> pd.DataFrame:
    key, result = (*key, "transform"), {}
    for label, name in _by_series(tuple(frame.columns), table, codes, key).items():
        series = frame[label]
        if name.startswith("log"):
            if (series <= 0).any():
                date = series.index[series <= 0][0]
                message = (
                    f'"{label}" is {series[date]:g} on {date:%Y-%m-%d}, so it has no logarithm'
                )
                raise fault("TS412", message, "choose another transform, or exclude it", key)
            series, name = series.apply(np.log), name[4:] or "none"
        result[label] = _STEPS[name](series, round(12 / MONTHS_PER_STEP[frequency]))
        if np.isinf(result[label]).any():
            raise fault(
                "TS412", f'"{label}" has a zero, so no growth rate', "use diff instead", key
            )
    return pd.DataFrame(result)


def _by_series(
    labels: tuple[str, ...], table: DataTable, codes: Mapping[str, int], key: Key
) -> dict[str, str]:
    if table.transform == "file":
        if missing := [label for label in labels if codes.get(label) not in FILE_CODES]:
            message = f'the file gives no transformation code from 1 to 7 for "{missing[0]}"'
            raise fault("TS412", message, 'name a transform, such as "log_diff"', key)
        return {label: FILE_CODES[codes[label]] for label in labels}
    if not isinstance(table.transform, dict):
        return dict.fromkeys(labels, table.transform or "none")
    chosen = dict.fromkeys(labels, "none")
    for pattern, name in table.transform.items():
        at = find_label(pattern, labels)
        found = [labels[at]] if at is not None else [s for s in labels if fnmatchcase(s, pattern)]
        if not found:
            raise fault(
                "TS404", f'no series matches "{pattern}"', suggest(pattern, labels), (*key, pattern)
            )
        chosen |= dict.fromkeys(found, name)
    return chosen
