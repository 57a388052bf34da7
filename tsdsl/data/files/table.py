"""Series by date, as one file or several give them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from tsdsl.arrays import Array
from tsdsl.diagnostics import Diagnostic, Key, fault


@dataclass
class Table:
    """Series by date. A faulty column is an error only if it is used."""

    dates: pd.DatetimeIndex
    headers: list[str]
    values: Array
    faults: dict[int, Diagnostic] = field(default_factory=dict)  # by column
    codes: dict[str, int] = field(default_factory=dict)
    warnings: list[Diagnostic] = field(default_factory=list)
    header_rows: list[list[str]] = field(default_factory=list)
    """For each series, the text of every cell above its data, from the top."""
    corner: list[str] = field(default_factory=list)
    """The texts above the dates."""
    header_corner: str = ""
    """The one of them in the row of `headers`."""
    index_name: str = ""
    """That of a DataFrame which needed no parsing."""
    notes: list[str] = field(default_factory=list)
    """Titles and other lines above the table, and the sheet's name."""

    def __post_init__(self) -> None:
        self.header_rows = self.header_rows or [[header] for header in self.headers]


def joined(tables: Sequence[Table], files: Sequence[Path] = (), key: Key = ()) -> Table:
    """Every series of each, on all their dates. In `files`, those of one header are one series."""
    dates = pd.DatetimeIndex(np.unique(np.concatenate([table.dates for table in tables])))
    whole, columns = Table(dates, [], np.empty(0)), list[Array]()
    places: dict[tuple[str, int], int] = {}
    for n, table in enumerate(tables):
        rows = dates.get_indexer(table.dates)
        for k, header in enumerate(table.headers):
            name = header, table.headers[:k].count(header) if files else len(columns)
            if (at := places.setdefault(name, len(columns))) == len(columns):
                whole.headers.append(header)
                whole.header_rows.append(table.header_rows[k])
                columns.append(np.full(len(dates), np.nan))
            earlier, values = columns[at][rows], table.values[:, k]
            for date in table.dates[np.abs(earlier - values) > 0][:1]:
                message = f'{files[n]} gives "{header}" on {date:%Y-%m-%d} another value'
                raise fault("TS407", message, "leave out the file that is out of date", key)
            columns[at][rows] = np.where(np.isnan(values), earlier, values)
            whole.faults |= {at: table.faults[k]} if k in table.faults else {}
        whole.corner += [text for text in table.corner if text not in whole.corner]
        whole.notes += [text for text in table.notes if text not in whole.notes]
        whole.codes |= table.codes
        whole.warnings += table.warnings
    if len({table.header_corner for table in tables}) == 1:
        whole.header_corner = tables[0].header_corner
    whole.values = np.reshape(columns, (len(columns), len(dates))).T
    return whole


def in_order(values: Array, dates: pd.DatetimeIndex) -> tuple[Array, pd.DatetimeIndex]:
    """The rows that have a value, by date."""
    filled = np.asarray(~np.isnan(values).all(axis=1))
    if filled.all() and dates.is_monotonic_increasing:
        return values, dates
    rows = dates.argsort()
    return values[rows[filled[rows]]], dates[rows[filled[rows]]]
