"""Puts panels of any frequencies on one calendar."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from tsdsl.data.dataset import every_period, period_ends
from tsdsl.data.transforms import transform
from tsdsl.diagnostics import Diagnostic, Key, fault, warning
from tsdsl.labels import MONTHS_PER_STEP, Frequency, parse_period
from tsdsl.spec.schema import DataTable, SampleTable

RAGGED_EDGE = pd.Timedelta(days=93)
_DAYS_IN_A_MONTH = 365.25 / 12
_DAYS_APART: dict[Frequency, int] = {"daily": 5, "weekly": 20, "monthly": 75, "quarterly": 135}


@dataclass(frozen=True)
class Source:
    """One panel as it was read."""

    frame: pd.DataFrame
    options: DataTable
    codes: Mapping[str, int]
    key: Key
    sparse: bool = False
    """Whether it has no say in the default frequency and span, as surveys do not."""
    apart: bool = False
    """Whether each date is fitted alone, so that one is enough."""

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.frame.index)

    @cached_property
    def days_apart(self) -> float:
        if len(self.frame) < 3 and self.apart:
            return 1.0
        if len(self.frame) < 3:
            message = f"the panel has only {len(self.frame)} dates"
            alone = (
                ', or fit each alone: estimator.kind = "each_date"' if self.options.bonds else ""
            )
            raise fault("TS411", message, f"give more data{alone}", self.key)
        return float(np.median(np.diff(self.dates.to_numpy()) / np.timedelta64(1, "D")))

    @property
    def frequency(self) -> Frequency:
        """Rarer data count as quarterly, with gaps."""
        days = self.days_apart
        return next((name for name, most in _DAYS_APART.items() if days < most), "quarterly")

    def coarser_than(self, frequency: Frequency) -> bool:
        return MONTHS_PER_STEP[self.frequency] > MONTHS_PER_STEP[frequency]

    def is_timely(self, frequency: Frequency) -> bool:
        """Whether its own dates can date the sample's rows."""
        return not (self.sparse or self.is_delayed or self.coarser_than(frequency))

    @property
    def is_delayed(self) -> bool:
        return bool(self.options.delay or self.options.released)


def frequency_of(sources: list[Source], stated: Frequency | None) -> Frequency:
    """The stated one, if some panel has it or a finer one. By default, the coarsest panel's."""
    dense = [source for source in sources if not source.sparse]
    pick = min if stated else max
    leader = pick(dense, key=lambda source: source.days_apart)
    if leader.days_apart > _DAYS_APART["quarterly"]:
        message = f"the panel's dates are {leader.days_apart:.0f} days apart"
        help = "give daily, weekly, monthly or quarterly data; beside those, state sample.frequency"
        raise fault("TS408", message, help, leader.key)
    if stated and leader.coarser_than(stated):
        message = (
            f'panel "{leader.key[1]}" is {leader.frequency}, so it cannot give a {stated} sample'
        )
        raise fault("TS408", message, f'use "{leader.frequency}"', ("sample", "frequency"))
    return stated or leader.frequency


def by_period(source: Source, frequency: Frequency) -> pd.DataFrame:
    """Each period's last value, transformed. A coarser panel is transformed in its own periods."""
    frame, options, own = source.frame, source.options, source.frequency
    finer = MONTHS_PER_STEP[own] < MONTHS_PER_STEP[frequency]
    steps = frequency if finer else own
    if finer:
        frame = _delayed(frame, own, options, source.key)
    frame = _last_of_each(frame, steps)
    if options.transform:
        frame = frame.reindex(every_period(pd.DatetimeIndex(frame.index), steps))
        frame = transform(frame, options, source.codes, steps, source.key)
    if not finer and (source.is_delayed or steps != frequency):
        frame = _last_of_each(_delayed(frame, own, options, source.key), frequency)
    filled = ~np.isnan(frame.to_numpy()).all(axis=1)
    if not filled.any():
        raise fault("TS410", f'panel "{source.key[1]}" has no values', "check the file", source.key)
    return frame if filled.all() else frame[filled]


def _last_of_each(frame: pd.DataFrame, frequency: Frequency) -> pd.DataFrame:
    ends = period_ends(pd.DatetimeIndex(frame.index), frequency)
    return frame.set_axis(ends) if ends.is_unique else frame.groupby(ends).last()


def _delayed(frame: pd.DataFrame, own: Frequency, options: DataTable, key: Key) -> pd.DataFrame:
    moved, ends = pd.DatetimeIndex(frame.index), period_ends(pd.DatetimeIndex(frame.index), own)
    if delay := options.delay:
        moved = ends + pd.DateOffset(months=(months := math.floor(delay)))
        if own in ("monthly", "quarterly"):
            moved = period_ends(moved, "monthly")
        moved += pd.Timedelta(days=round((delay - months) * _DAYS_IN_A_MONTH))
    elif options.released:
        moved = ends
    for period, day in (options.released or {}).items():
        span, release = parse_period(period), parse_period(day)
        assert span is not None
        assert release is not None
        first, last = period_ends(pd.DatetimeIndex(span), own)
        if first != last:
            message = f"{period} is more than one period of this {own} panel"
            raise fault("TS408", message, "name a single one", (*key, "released", period))
        moved = pd.DatetimeIndex(moved.where(ends != last, pd.Timestamp(release[1])))
    return frame.set_axis(moved).sort_index(kind="stable")


def placed(frame: pd.DataFrame, dates: pd.DatetimeIndex, frequency: Frequency) -> pd.DataFrame:
    """A value that falls on no day of a daily calendar is known from the next one."""
    if frequency == "daily":
        rows = dates.searchsorted(frame.index)
        inside = (rows < len(dates)) & (frame.index > dates[0] - pd.Timedelta(days=4))
        frame = frame[inside].groupby(dates[rows[inside]]).last()
    return frame.reindex(dates)


def calendar(
    sources: list[Source], periods: list[pd.DataFrame], sample: SampleTable, frequency: Frequency
) -> pd.DatetimeIndex:
    """By default, the dates that all panels span, and a ragged edge of up to a quarter."""
    firsts, lasts, rows = [], [], []
    for source, frame in zip(sources, periods, strict=True):
        if not source.sparse:
            coarser = source.coarser_than(frequency)
            gap = pd.Timedelta(days=source.days_apart - 2 if coarser else 0)  # it may lack so much
            firsts.append(frame.index[0] - gap)
            lasts.append(frame.index[-1] + gap)
            if not coarser:
                rows.append(frame.index)
    known = pd.DatetimeIndex(np.unique(np.concatenate(rows)))
    first, last = max(firsts), max(end for end in lasts if end <= min(lasts) + RAGGED_EDGE)
    for end, date in enumerate((sample.start, sample.end)):
        if bounds := parse_period(date or ""):
            early, late = period_ends(pd.DatetimeIndex(bounds), frequency)
            if late < known[0] or early > known[-1]:
                message = f"{date} is outside the data, {known[0]:%Y-%m-%d} to {known[-1]:%Y-%m-%d}"
                key = ("sample", "end" if end else "start")
                raise fault("TS409", message, "choose a date inside them", key)
            first, last = (first, late) if end else (early, last)
    dates = every_period(known[(known >= first) & (known <= last)], frequency)
    if dates.empty:
        message = "the panels and the sample have no dates in common"
        raise fault("TS409", message, "check each panel's first and last date", ("sample",))
    return dates


def with_unfinished(
    dates: pd.DatetimeIndex, sources: list[Source], frequency: Frequency
) -> pd.DatetimeIndex:
    """The last row carries the date of its data, if its period has a way to go."""
    timely = (s for s in sources if s.is_timely(frequency))
    ends = pd.DatetimeIndex([end for s in timely if (end := _unfinished(s, frequency))])
    if (early := ends[period_ends(ends, frequency) == dates[-1]]).empty:
        return dates
    return pd.DatetimeIndex([*dates[:-1], early.max()], name="date").as_unit("s")


def _unfinished(source: Source, wanted: Frequency) -> pd.Timestamp | None:
    dates, own, ends = source.dates, source.frequency, period_ends(source.dates, wanted)
    last = dates[-1] if own in (wanted, "daily", "weekly") else period_ends(dates[-1:], own)[0]
    if own == wanted and not source.options.bonds and ((ends - dates)[:-1].days > 6).any():
        return None  # these dates only name their periods
    # One weekday may be a holiday, and a weekly series stops up to four short.
    day = pd.Timedelta(days=1)
    left = np.busday_count((last + day).date(), (ends[-1] + day).date())
    return last if left > (4 if own == "weekly" else 1) else None


def irregularities(
    sources: list[Source], dates: pd.DatetimeIndex, frequency: Frequency
) -> Iterator[Diagnostic]:
    for source in sources:
        if (own := source.frequency) == frequency or source.coarser_than(frequency):
            help = "the last value of each period is used; check the dates, or set sample.frequency"
            for date in source.dates[period_ends(source.dates, own).duplicated()][:1]:
                message = f"{date:%Y-%m-%d} is a second row in one {own} period"
                yield warning("TS417", message, help, source.key)
    if frequency == "daily":
        help = "daily data take one step for each row, so this counts as one day; fill it, or cut the sample"
        for i in np.flatnonzero(np.diff(dates.to_numpy()) > np.timedelta64(14, "D"))[:5]:
            message = f"there are no data between {dates[i]:%Y-%m-%d} and {dates[i + 1]:%Y-%m-%d}"
            yield warning("TS417", message, help, ("sample",))
