"""The data as a model uses them: panels on one calendar."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tsdsl.arrays import Array
from tsdsl.data.bonds.quoted import Bonds
from tsdsl.diagnostics import Diagnostic
from tsdsl.labels import MONTHS_PER_STEP, Frequency, format_date, parse_period
from tsdsl.spec.spec import Spec


@dataclass(frozen=True, eq=False)
class Panel:
    series: tuple[str, ...]
    maturities: Array  # months; empty if the panel is not a curve
    values: Array  # (dates, series), NaN in gaps
    centre: Array | None = None  # what standardising took off
    scale: Array | None = None
    regressor: Array | None = None  # by date, for a backfill
    bound: Array | None = None  # by date, the path of a lower bound
    bonds: Bonds | None = None  # the values are then each date's own estimate of their zero yields

    @property
    def in_percent(self) -> bool:
        return bool(self.maturities.size) and self.scale is None

    def cut(self, rows: slice) -> Panel:
        regressor, bound = (None if a is None else a[rows] for a in (self.regressor, self.bound))
        bonds = self.bonds and self.bonds.cut(rows)
        return replace(
            self, values=self.values[rows], regressor=regressor, bound=bound, bonds=bonds
        )

    def in_its_units(self, value: float) -> Array | float:
        """A value of the series as they were before any standardising."""
        return (
            value
            if self.centre is None or self.scale is None
            else (value - self.centre) / self.scale
        )

    def standardised(self, like: Panel | None = None) -> Panel:
        """By its own moments, or by those that another panel was given."""
        centre = like.centre if like else np.nanmean(self.values, axis=0)
        scale = like.scale if like else np.nanstd(self.values, axis=0, ddof=1)
        return Panel(self.series, self.maturities, (self.values - centre) / scale, centre, scale)


@dataclass(frozen=True, eq=False)
class Dataset:
    dates: pd.DatetimeIndex  # the last day of each period; of an unfinished one, its last data
    frequency: Frequency
    panels: dict[str, Panel]
    warnings: tuple[Diagnostic, ...] = field(default=())
    folders: dict[str, str] = field(default_factory=dict)  # where each panel's path starts
    resampled: bool = False  # whether a row is the last of several in its period
    taken: dict[str, dict[str, Any]] = field(default_factory=dict)  # keys from files, by panel
    given_labels: dict[str, Hashable] = field(default_factory=dict)  # where a DataFrame's differ
    given_dates: pd.Index[Any] | None = None

    @cached_property
    def periods(self) -> pd.DatetimeIndex:
        """The last day of each row's period."""
        return period_ends(self.dates, self.frequency)

    @cached_property
    def y(self) -> Array:
        """All panels side by side."""
        return np.hstack([panel.values for panel in self.panels.values()])

    @cached_property
    def series(self) -> tuple[str, ...]:
        """A label for each column of `y`. One that two panels share gets its panel's name."""
        labels = [(name, s) for name, panel in self.panels.items() for s in panel.series]
        counts = Counter(s for _, s in labels)
        return tuple(f"{p}.{s}" if counts[s] > 1 else s for p, s in labels)

    def columns(self, panel: str) -> slice:
        """Where a panel sits in `y`."""
        sizes = [len(p.series) for p in self.panels.values()]
        at = list(self.panels).index(panel)
        return slice(sum(sizes[:at]), sum(sizes[: at + 1]))

    @property
    def frame(self) -> pd.DataFrame:
        """`y`, with the dates and labels that tsdsl prints."""
        return pd.DataFrame(self.y, self.dates, list(self.series))

    def settled(self, spec: Spec) -> Spec:
        """With the keys that it left to its files, so that a model and its run have them."""
        return spec.updated(data=self.taken) if self.taken else spec

    def table(self, values: Array, columns: tuple[str, ...]) -> pd.DataFrame:
        """A row for each date, with the dates and labels of any DataFrames that were given."""
        index = self.dates if self.given_dates is None else self.given_dates
        labels = self.given_labels if columns == self.series else {}
        return pd.DataFrame(values, index, [labels.get(name, name) for name in columns])

    def label(self, row: int) -> str:
        return format_date(self.dates[row], self.frequency)

    def cut(self, rows: slice) -> Dataset:
        panels = {name: panel.cut(rows) for name, panel in self.panels.items()}
        return Dataset(self.dates[rows], self.frequency, panels, taken=self.taken)

    def rows_in(self, period: str, through: str | None = None) -> Array:
        """The rows that a date such as `1985-05` refers to, or those from one date through another."""
        begins, ends = parse_period(period), parse_period(through or period)
        assert begins is not None
        assert ends is not None
        first, last = period_ends(pd.DatetimeIndex([begins[0], ends[1]]), self.frequency)
        return np.flatnonzero((self.periods >= first) & (self.periods <= last))

    def digest(self) -> str:
        """A SHA-256 of the dates, labels and values."""
        days = self.dates.to_numpy().astype("datetime64[D]").astype("<i8")
        values = np.where(np.isnan(self.y), np.nan, self.y + 0.0).astype("<f8")
        content = b"\0".join([days.tobytes(), *map(str.encode, self.series), values.tobytes()])
        for panel in self.panels.values():
            content += b"" if panel.bound is None else (panel.bound + 0.0).astype("<f8").tobytes()
            content += panel.bonds.content() if panel.bonds else b""
        return hashlib.sha256(content).hexdigest()


PERIOD_CODES: dict[Frequency, str] = {
    "daily": "D",
    "weekly": "W-FRI",
    "monthly": "M",
    "quarterly": "Q",
}


def period_ends(dates: pd.DatetimeIndex, frequency: Frequency) -> pd.DatetimeIndex:
    days = dates.to_numpy().astype("datetime64[D]")
    if frequency == "weekly":
        days += (1 - days.astype(int)) % 7  # day 1 was a Friday
    elif frequency != "daily":
        months, length = days.astype("datetime64[M]"), int(MONTHS_PER_STEP[frequency])
        days = (months + (length - months.astype(int) % length)).astype("datetime64[D]") - 1
    return pd.DatetimeIndex(days.astype("datetime64[s]"), name="date")


def every_period(dates: pd.DatetimeIndex, frequency: Frequency) -> pd.DatetimeIndex:
    """The ends of all from the first date to the last. Daily data step from row to row."""
    if frequency != "daily" and not dates.empty:
        first, last = dates.to_numpy()[[0, -1]]
        step = np.timedelta64(7 if frequency == "weekly" else 28, "D")  # no period is shorter
        dates = pd.DatetimeIndex(np.append(np.arange(first, last, step), last))
    return period_ends(dates, frequency).unique()
