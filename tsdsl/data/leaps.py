"""Yields that leap away from their neighbours in time, and come straight back."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsdsl.arrays import Array
from tsdsl.diagnostics import Diagnostic, Key, listing, warning


class Leap(NamedTuple):
    date: pd.Timestamp
    cell: tuple[int, int]
    text: str
    wrong: bool  # so plainly that no market can have made it


def find_leaps(dates: pd.DatetimeIndex, series: Sequence[str], yields: Array) -> Iterator[Leap]:
    """The columns are in order of maturity, and the rows in any order."""
    order = np.argsort(dates)
    for j, column in enumerate(yields.T):
        rows = order[~np.isnan(column[order])]
        if len(rows) < 12 or (steps := np.abs(np.diff(column[rows]))).max() <= 1.0:
            continue
        # The first and last values have both their neighbours on one side.
        earlier, later = np.r_[rows[2], rows[:-1]], np.r_[rows[1:], rows[-3]]
        values, before, after = column[rows], column[earlier], column[later]
        beside = yields[:, [k for k in (j - 1, j + 1) if 0 <= k < len(series)]]
        leap = np.minimum(np.abs(values - before), np.abs(values - after))
        others = np.minimum(*(np.abs(beside[rows] - beside[near]) for near in (earlier, later)))
        alone = np.fmin.reduce(others, axis=1, initial=np.inf) < leap / 5
        back = leap > 5 * np.abs(after - before)
        far = back & (leap > max(2.0, 15 * np.quantile(steps, 0.8)))
        sizes = np.abs([values, (before + after) / 2])
        slipped = back & (leap > 1) & (sizes.max(axis=0) > 5 * sizes.min(axis=0))  # a decimal point
        slipped[[0, -1]] = False
        wrong = (far & alone) | (slipped & (far | alone))
        for i in np.flatnonzero(far | wrong):
            date = dates[rows[i]]
            text = f'"{series[j]}" is {values[i]:g}% on {date:%Y-%m-%d}'
            text += f" (beside {before[i]:g}% and {after[i]:g}%)"
            yield Leap(date, (int(rows[i]), j), text, bool(wrong[i]))


def kept_leaps(
    dates: pd.DatetimeIndex, series: Sequence[str], yields: Array, key: Key
) -> list[Diagnostic]:
    """Of the yields that a model uses."""
    found = list(find_leaps(dates, series, yields))
    help = "they are used as they are: check those cells, and empty any that is wrong"
    return [warning("TS424", _counted(found), help, key)] if found else []


def set_aside(found: Sequence[Leap], key: Key) -> list[Diagnostic]:
    help = "correct the file; or, if the values are real, add keep_leaps = true"
    return [warning("TS424", f"set aside as gaps, {_counted(found)}", help, key)] if found else []


def _counted(found: Sequence[Leap]) -> str:
    count = "a yield leaps" if len(found) == 1 else f"{len(found)} yields leap"
    return f"{count} from the nearest dates: {listing([leap.text for leap in sorted(found)], 5)}"
