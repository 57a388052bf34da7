"""Simulated paths, which come a few at a time so that they need never all be held."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsdsl.arrays import Array
from tsdsl.diagnostics import Diagnostic, fault
from tsdsl.limits import checked_horizon


class Paths(NamedTuple):
    keys: pd.DataFrame
    """One path's rows: by `date` and `horizon`, then by `series`. Its `attrs` are the table's."""
    total: int
    pieces: Iterator[Array]
    """Each is (paths, dates, series). They can be gone through once."""
    warnings: Sequence[Diagnostic] = ()

    @property
    def dates(self) -> pd.DataFrame:
        return self.keys[["date", "horizon"]].drop_duplicates()

    @property
    def series(self) -> list[str]:
        return list(self.keys["series"][: len(self.keys) // len(self.dates)])

    def layout(self, wide: bool) -> tuple[pd.DataFrame, list[str]]:
        """The labels of one path's rows, and the columns of numbers."""
        return (self.dates, self.series) if wide else (self.keys, ["value"])

    def tables(self, wide: bool = False) -> Iterator[pd.DataFrame]:
        (keys, names), done = self.layout(wide), 0
        for piece in self.pieces:
            table = keys.iloc[np.tile(np.arange(len(keys)), len(piece))].reset_index(drop=True)
            numbers = np.arange(done + 1, (done := done + len(piece)) + 1)
            table.insert(list(keys).index("date"), "path", numbers.repeat(len(keys)))
            values = pd.DataFrame(piece.reshape(len(table), -1), columns=names)
            table = pd.concat([table, values], axis=1)
            table.attrs = self.keys.attrs
            yield table


def keys_of(dates: pd.DatetimeIndex, steps: Array, series: list[str]) -> pd.DataFrame:
    N = len(series)
    return pd.DataFrame(
        {"date": dates.repeat(N), "horizon": steps.repeat(N), "series": series * len(dates)}
    )


def kept_steps(horizon: int, every: int, count: int) -> Array:
    """From 0 on."""
    if count < 1:
        raise fault("TS701", f"cannot draw {count} paths", "ask for one or more")
    if every < 1 or checked_horizon(horizon) % every:
        message = f"a horizon of {horizon} periods is no multiple of {every}"
        raise fault("TS701", message, "give both in periods, as in --horizon 720 --every 12")
    return np.arange(0, horizon + 1, every)
