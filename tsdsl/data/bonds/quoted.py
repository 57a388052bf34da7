"""A panel's bonds, on the rows of its sample."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from tsdsl.arrays import Array
from tsdsl.data.bonds.flows import MONTHS_A_DAY, Flows
from tsdsl.statespace.cash_flows import Day, Quotes

COLUMNS = {
    "row": "int64",
    "date": "M8[s]",
    "id": "str",
    "settlement": "M8[s]",
    "maturity": "M8[s]",
    "coupon": "float64",
    "ex_dividend": "int64",
    "price": "float64",
}


def days_in(frame: pd.DataFrame, column: str) -> Array:
    return np.asarray(frame[column].to_numpy().astype("M8[D]"))


def flows_of(frame: pd.DataFrame, frequency: int) -> Flows:
    settlement, maturity = days_in(frame, "settlement"), days_in(frame, "maturity")
    coupon, ex = frame["coupon"].to_numpy(), frame["ex_dividend"].to_numpy(bool)
    return Flows.of(settlement, maturity, coupon, ex, frequency)


@dataclass(frozen=True, eq=False)
class Bonds:
    frame: pd.DataFrame
    """The `COLUMNS` of each quote, in order of row and maturity. The price is dirty."""
    count: int
    """The sample's rows."""
    frequency: int
    dropped: Mapping[str, int] = field(default_factory=dict)
    """How many of the file's rows are not used, by reason."""

    @cached_property
    def rows(self) -> Array:
        return self.frame["row"].to_numpy()

    @cached_property
    def flows(self) -> Flows:
        return flows_of(self.frame, self.frequency)

    @cached_property
    def yields(self) -> tuple[Array, Array]:
        """Each quote's yield, which is what a model observes, and its duration."""
        return self.flows.yields(self.frame["price"].to_numpy())

    @cached_property
    def months(self) -> Array:
        """From settlement to redemption."""
        return np.asarray(self.flows.months[np.cumsum(self.flows.counts) - 1])

    @cached_property
    def spans(self) -> Array:
        """(rows, 2): the months of each date's shortest and longest bond, or NaN."""
        ends = pd.Series(self.months).groupby(self.rows).agg(["min", "max"])
        return ends.reindex(range(self.count)).to_numpy(float)

    @cached_property
    def quotes(self) -> Quotes:
        flows, (yields, durations) = self.flows, self.yields
        days, nodes = np.unique(flows.days, return_inverse=True)
        scales = 1200 / durations
        offsets = yields + scales * np.log(self.frame["price"].to_numpy())
        firsts = np.searchsorted(self.rows, np.arange(self.count + 1))
        cuts, flow_cuts = firsts[1:-1], np.append(0, np.cumsum(flows.counts))[firsts[1:-1]]
        by_flow = (np.split(each, flow_cuts) for each in (nodes, flows.amounts))
        by_quote = (np.split(each, cuts) for each in (flows.counts, offsets, scales))
        each_day = [
            Day.of(n, counts, c, o, s)
            for n, c, counts, o, s in zip(*by_flow, *by_quote, strict=True)
        ]
        padded = np.full((self.count, np.diff(firsts).max()), np.nan)
        padded[self.rows, np.arange(len(yields)) - firsts[self.rows]] = yields
        return Quotes(days * MONTHS_A_DAY, each_day, padded)

    def only(self, kept: Array) -> Bonds:
        return replace(self, frame=self.frame[kept].reset_index(drop=True))

    def cut(self, rows: slice) -> Bonds:
        first, end, _ = rows.indices(self.count)
        frame = self.only((self.rows >= first) & (self.rows < end)).frame
        return replace(self, frame=frame.assign(row=frame["row"] - first), count=end - first)

    def after(self, old: Bonds, places: Array, old_places: Array, count: int) -> Bonds:
        """On a longer calendar, on which `old` gives the dates that these lack."""
        own, theirs = places[self.rows], old_places[old.rows]
        frames = self.frame.assign(row=own), old.frame.assign(row=theirs)[~np.isin(theirs, own)]
        frame = pd.concat(frames).sort_values("row", kind="stable", ignore_index=True)
        return replace(self, frame=frame, count=count)

    def content(self) -> bytes:
        """For a hash."""
        dates = (days_in(self.frame, name).astype(float) for name in ("settlement", "maturity"))
        numbers = self.frame[["row", "coupon", "ex_dividend", "price"]].to_numpy(float)
        return np.column_stack([*dates, numbers]).astype("<f8").tobytes()
