"""Picks a panel's series, and gives them their labels and units."""

from __future__ import annotations

import re
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from tsdsl.diagnostics import Key, fault, suggest
from tsdsl.labels import format_maturity, parse_maturity
from tsdsl.params.supports import Array
from tsdsl.spec.schema import DataTable

_TO_PERCENT = {"percent": 1.0, "decimal": 100.0, "bp": 0.01}


def header_maturity(header: str, table: DataTable, key: Key) -> float | None:
    if header in (table.maturities or {}):
        return parse_maturity((table.maturities or {})[header])
    if re.fullmatch(r"\d+(\.\d*)?", header):
        if table.maturity_unit is None:
            message = f'the header "{header}" does not say whether it is months or years'
            raise fault("TS405", message, 'add maturity_unit = "months" or "years"', key)
        return parse_maturity(f"{header} {table.maturity_unit}")
    if found := re.fullmatch(r"SVENY(\d\d)", header):
        return 12.0 * int(found[1])
    return parse_maturity(header)


def select_series(frame: pd.DataFrame, table: DataTable, key: Key) -> tuple[pd.DataFrame, Array]:
    """The chosen columns in percent, and their maturities if all have one."""
    headers = [str(header).strip() for header in frame.columns]
    months = [header_maturity(header, table, key) for header in headers]

    def matches(pattern: str, *where: str | int) -> list[int]:
        wanted = parse_maturity(pattern)
        found = [i for i, m in enumerate(months) if wanted and m == wanted]
        found = found or [
            i for i, h in enumerate(headers) if h == pattern or fnmatchcase(h, pattern)
        ]
        if not found:
            message = f'no column matches "{pattern}"'
            raise fault("TS404", message, suggest(pattern, headers), (*key, *where))
        return found

    chosen = [] if table.combine and table.exclude is None else list(range(len(headers)))
    if table.columns:
        picks = [i for n, p in enumerate(table.columns) for i in matches(p, "columns", n)]
        chosen = list(dict.fromkeys(picks))
    left_out = {i for n, p in enumerate(table.exclude or ()) for i in matches(p, "exclude", n)}
    chosen = [i for i in chosen if i not in left_out]
    if not (chosen or table.combine):
        raise fault("TS404", "no series is left", "exclude fewer", (*key, "exclude"))
    labels, maturities = [headers[i] for i in chosen], np.empty(0)
    if table.combine:
        labels = [format_maturity(m) if (m := months[i]) else headers[i] for i in chosen]
        labels += table.combine
    elif all(months[i] for i in chosen):
        chosen.sort(key=lambda i: months[i] or 0.0)
        maturities = np.array([months[i] for i in chosen])
        labels = [format_maturity(m) for m in maturities]
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise fault("TS406", f'two columns are "{repeated[0]}"', "remove or rename one", key)
    values = frame.to_numpy(float) * _TO_PERCENT[table.units]
    sums = [
        sum(w * values[:, matches(c, "combine", name, c)].sum(axis=1) for c, w in weights.items())
        for name, weights in (table.combine or {}).items()
    ]
    return pd.DataFrame(
        np.column_stack([values[:, chosen], *sums]), frame.index, labels
    ), maturities
