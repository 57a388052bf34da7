"""Dates and cells that can be read, but cannot be meant."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsdsl.arrays import Array
from tsdsl.diagnostics import Severity

_GAP_CODES = [
    round(10.0**digits - 10.0**-decimals, decimals)
    for digits in range(2, 10)
    for decimals in range(5)
] + [88.88, 888.0, 8888.0]
LEAST_GAP_CODE = min(_GAP_CODES)
GAP_HELP = "empty those cells, or write NA in them"


class Doubt(NamedTuple):
    """`cause` goes on from the date of that row."""

    code: str
    row: int
    cause: str
    help: str
    severity: Severity = "error"


def gap_codes(column: Array) -> NDArray[np.intp]:
    """The rows with a number such as 99.99 or -9999, if it is far from all the others."""
    if not (np.abs(column) >= LEAST_GAP_CODE).any():
        return np.empty(0, np.intp)
    coded = np.isin(np.abs(column).round(6), _GAP_CODES)
    others = column[~coded & ~np.isnan(column)]
    if not coded.any() or len(others) < 8:
        return np.empty(0, np.intp)
    low, high = others.min(), others.max()
    room = max(high - low, abs(low), abs(high))
    return np.flatnonzero(coded & ((column > high + room) | (column < low - room)))


def doubtful_dates(dates: pd.DatetimeIndex) -> Doubt | None:
    """`dates` are distinct, and in the file's order."""
    if len(dates) < 8:
        return None
    days = dates.to_numpy().astype("datetime64[D]").astype(np.int64)
    checks = (_swapped(dates, days), _strays(days), _changed_convention(dates, days))
    return next((doubt for check in checks for doubt in check), None)


def _in_order(days: NDArray[np.int64]) -> bool:
    steps = np.diff(days)
    return bool((steps > 0).all() or (steps < 0).all())


def _swapped(dates: pd.DatetimeIndex, days: NDArray[np.int64]) -> Iterator[Doubt]:
    if (day := np.asarray(dates.day)).min() > 12:
        return
    year, month = np.asarray(dates.year), np.asarray(dates.month)
    changed = np.flatnonzero((day <= 12) & (day != month))
    if not changed.size:
        return
    years = len(set(year))
    if (month == 1).all() and day.max() <= 12 and 1 < years < len(dates) / 2:
        cause = "seems to have day and month swapped: every date is from 1 to 12 January"
        help = 'swap them back, or give a date_format that does, such as "%Y-%d-%m"'
        yield Doubt("TS426", int(changed[0]), cause, help)
    # A spreadsheet in another locale swaps only the dates that it can.
    elif not _in_order(days) and _in_order(
        year * 10000 + np.where(day <= 12, day * 100 + month, month * 100 + day)
    ):
        cause = "seems to have day and month swapped: swapping days up to 12 puts the rows in order"
        help = "a spreadsheet may have done this: get the file again, and do not save it from one"
        yield Doubt("TS426", int(changed[0]), cause, help)


def _strays(days: NDArray[np.int64]) -> Iterator[Doubt]:
    """Up to three dates that lie apart from the rest, before them or after."""
    order = np.argsort(days)
    gaps = np.diff(days[order])
    step, help = np.median(gaps), "correct the date, or remove the row"
    for count in (1, 2, 3):
        for rows, gap in ((order[-count:], gaps[-count]), (order[:count], gaps[count - 1])):
            if gap <= max(1.5 * step, 7):
                continue
            rest = np.delete(days, rows)
            apart = f"{gap / 365.25:.0f} years" if gap > 700 else f"{gap} days"
            cause = f"is {apart} from the other dates"
            if _in_order(rest) and not _in_order(days):
                yield Doubt("TS422", int(rows.min()), f"{cause}, and out of their order", help)
            elif gap > max(300, 3 * np.diff(np.sort(rest)).max()):
                sure = len(rest) >= 20 and gap > max(8 * 365, np.ptp(rest) / 2)
                yield Doubt("TS422", int(rows.min()), cause, help, "error" if sure else "warning")
    # Inside the span, a mistyped date repeats another, or falls on a day without trading.
    weekend = np.flatnonzero((days + 3) % 7 > 4)
    if (
        step < 5
        and len(weekend) <= 3
        and not _in_order(days)
        and _in_order(np.delete(days, weekend))
    ):
        cause = "is at a weekend, and out of the other dates' order"
        yield Doubt("TS422", int(weekend[0]), cause, help)


def _changed_convention(dates: pd.DatetimeIndex, days: NDArray[np.int64]) -> Iterator[Doubt]:
    """From 30 June to 1 August is one step, which would put July's values into August."""
    order = np.argsort(days)
    gaps, day = np.diff(days[order]), np.asarray(dates.day)[order]
    months = round(float(np.median(gaps)) / 30.44)
    if months not in (1, 3) or ((day > 5) & (day < 24)).mean() > 0.1:
        return
    skips = np.diff(dates.to_numpy().astype("datetime64[M]").astype(int)[order]) > months
    for i in np.flatnonzero(skips & (gaps < 30.44 * months + 8)):
        if (day[max(i - 2, 0) : i + 1] >= 24).all() and (day[i + 1 : i + 4] <= 5).all():
            cause = (
                f"follows {dates[order[i]]:%Y-%m-%d}: the dates change from the end of a period "
                "to the start of the next, which would move the later values by one period"
            )
            help = "date every row within its own period; give a missing period an empty row"
            yield Doubt("TS425", int(order[i + 1]), cause, help)
