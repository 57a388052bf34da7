"""Series by date, as one file or several give them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tsdsl.arrays import Array
from tsdsl.diagnostics import Diagnostic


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
    notes: list[str] = field(default_factory=list)
    """Titles and other lines above the table, and the sheet's name."""

    def __post_init__(self) -> None:
        self.header_rows = self.header_rows or [[header] for header in self.headers]


def side_by_side(tables: Sequence[Table]) -> Table:
    """Every series of each, on all their dates."""
    dates = pd.DatetimeIndex(np.unique(np.concatenate([table.dates for table in tables])))
    values = [pd.DataFrame(t.values, t.dates).reindex(dates).to_numpy(float) for t in tables]
    joined = Table(dates, [], np.hstack(values))
    for table in tables:
        joined.faults |= {len(joined.headers) + k: found for k, found in table.faults.items()}
        joined.headers += table.headers
        joined.header_rows += table.header_rows
        joined.corner += [text for text in table.corner if text not in joined.corner]
        joined.notes += [text for text in table.notes if text not in joined.notes]
        joined.codes |= table.codes
        joined.warnings += table.warnings
    return joined
