"""Yields that leap away from their neighbours in time, and come straight back."""

from __future__ import annotations

from collections import defaultdict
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
    order, alike = np.argsort(dates.to_numpy()), defaultdict(list)
    for j, present in enumerate(~np.isnan(yields.T)):
        alike[present.tobytes()].append(j)
    for columns in map(np.array, alike.values()):  # with the same gaps, and so the same neighbours
        rows = order[~np.isnan(yields[order, columns[0]])]
        if len(rows) < 12:
            continue
        # The first and last values have both their neighbours on one side.
        earlier, later = np.append(rows[2], rows[:-1]), np.append(rows[1:], rows[-3])
        block = yields[:, columns]
        moved = np.abs(block[rows] - block[earlier]) > 1
        at, own = np.divmod(np.flatnonzero(moved), len(columns))
        cells = np.array([yields[each[at], columns[own]] for each in (rows, earlier, later)])
        leaps = np.abs(cells[1:] - cells[0]).min(axis=0)
        for n in np.flatnonzero(leaps > np.maximum(1, 5 * np.abs(cells[2] - cells[1]))):
            i, j, leap, near = at[n], columns[own[n]], leaps[n], [earlier[at[n]], later[at[n]]]
            value, before, after = cells[:, n].tolist()
            far = leap > 2 and leap > 15 * np.quantile(np.abs(np.diff(yields[rows, j])), 0.8)
            small, large = sorted([abs(value), abs(before + after) / 2])
            slipped = large > 5 * small and 0 < i < len(rows) - 1  # a decimal point
            if far or slipped:
                beside = yields[:, [m for m in (j - 1, j + 1) if 0 <= m < len(series)]]
                alone = (np.abs(beside[rows[i]] - beside[near]).min(axis=0) < leap / 5).any()
                wrong, date = bool((far and slipped) or alone), dates[rows[i]]
                if far or wrong:
                    text = f'"{series[j]}" is {value:g}% on {date:%Y-%m-%d}'
                    text += f" (beside {before:g}% and {after:g}%)"
                    yield Leap(date, (int(rows[i]), int(j)), text, wrong)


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
