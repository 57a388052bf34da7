"""Quotes that are functions of a curve's discount factors: bonds' yields, and par yields."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tsdsl.arrays import Array
from tsdsl.graph.calls import Described
from tsdsl.graph.codes import FIELDS
from tsdsl.statespace.measurement import Indexation, Measurement, Pricing


class Day(NamedTuple):
    """One date's quotes. V is the value of a quote's flows.

    A bond's fitted yield is offset - scale × log V. A par yield has a scale of zero, and its flows
    are the lengths of its periods in years.
    """

    nodes: Array
    """The payment times that the date uses, as places in `Quotes.months`."""
    ends: Array
    """Where each quote's flows end."""
    places: Array
    """Each flow's place among those nodes."""
    amounts: Array
    offsets: Array
    scales: Array

    @classmethod
    def of(cls, nodes: Array, counts: Array, amounts: Array, offsets: Array, scales: Array) -> Day:
        """From each flow's place in `Quotes.months`, and each quote's count of flows."""
        nodes, places = np.unique(nodes, return_inverse=True)
        return cls(nodes, np.cumsum(counts), places, amounts, offsets, scales)

    def fitted(self, months: Array, zeros: Array) -> Array:
        """The quotes, given the zero yields at the months of its nodes."""
        discounts = np.exp(-months * zeros / 1200)[self.places]
        V = np.diff(np.append(0.0, np.cumsum(self.amounts * discounts))[np.append(0, self.ends)])
        par = 100 * (1 - discounts[self.ends - 1]) / V
        return np.asarray(np.where(self.scales > 0, self.offsets - self.scales * np.log(V), par))


@dataclass(frozen=True, eq=False)
class Quotes:
    """A panel's bonds on each date; or its par yields, which one `Day` describes for all dates."""

    months: Array
    days: Sequence[Day]
    yields: Array | None = None
    """(dates, the most bonds of any date): the bonds' yields, padded with NaN."""

    @classmethod
    def of_par(cls, maturities: Array, frequency: int) -> Quotes:
        period = 12 / frequency
        times = [n - period * np.arange(np.ceil(n / period - 1e-9))[::-1] for n in maturities]
        months, nodes = np.unique(np.concatenate(times).round(9), return_inverse=True)
        years = np.concatenate([np.diff(own, prepend=0.0) for own in times]) / 12
        zero = np.zeros(len(times))
        return cls(months, [Day.of(nodes, np.array(list(map(len, times))), years, zero, zero)])

    @property
    def width(self) -> int:
        return len(self.days[0].ends) if self.yields is None else self.yields.shape[1]

    @cached_property
    def _described(self) -> Described:
        return Described([array for day in self.days for array in day])

    def addresses(self, count: int) -> Array:
        """For the first dates: where a kernel finds the table that describes each one's `Day`."""
        days = np.minimum(np.arange(count), len(self.days) - 1)
        return self._described.address + 8.0 * FIELDS * len(Day._fields) * days


@dataclass(frozen=True, eq=False)
class Par(Measurement):
    """Par yields. `at` gives their zero curve."""

    zeros: Measurement
    quotes: Quotes
    exponents: Measurement
    """Minus the logarithm of the discount factor at each of the quotes' months."""
    pricing: Pricing | None = None
    indexation: Indexation | None = None

    @cached_property
    def _periods(self) -> tuple[Array, Array]:
        """Each series' weights on the discount factors, and the place of its last."""
        day = self.quotes.days[0]
        weights = np.zeros((len(day.ends), len(day.nodes)))
        weights[np.searchsorted(day.ends, np.arange(len(day.places)), "right"), day.places] = (
            day.amounts
        )
        return weights, day.places[day.ends - 1]

    def mean(self, x: Array, dates: Array | None = None) -> Array:
        (weights, last), discounts = self._periods, np.exp(-self.exponents.mean(x))
        return np.asarray(100 * (1 - discounts[..., last]) / (discounts @ weights.T))

    def jacobian(self, x: Array, dates: Array | None = None) -> Array:
        (weights, last), discounts = self._periods, np.exp(-self.exponents.mean(x))
        slopes = discounts[..., None] * self.exponents.jacobian(x)
        moved = 100 * slopes[..., last, :] + self.mean(x)[..., None] * (weights @ slopes)
        return np.asarray(moved / (discounts @ weights.T)[..., None])

    def at(self, maturities: Array) -> Measurement:
        return self.zeros.at(maturities)
