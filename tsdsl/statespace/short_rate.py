"""Paths of a law of the short rate, and the prices that they give under a lower bound."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tsdsl.arrays import Array
from tsdsl.kernels.draws import square_root
from tsdsl.pricing.gaussian import ContinuousPrices, DiscretePrices, Law
from tsdsl.statespace.measurement import Linear, Measurement


@dataclass(frozen=True, eq=False)
class ShortRate:
    """max(floor, a + b'x), seen every `step` months."""

    law: Law
    step: float
    is_continuous: bool
    floor: float = -np.inf

    def at(self, x: Array) -> Array:
        return np.asarray(np.maximum(self.law.a + x @ self.law.b, self.floor))

    def yields(self, months: Array) -> Linear:
        """Without the floor."""
        prices = (
            ContinuousPrices(self.law, months)
            if self.is_continuous
            else DiscretePrices(self.law, months, self.step)
        )
        return Linear(prices.d, prices.Z)

    @cached_property
    def _over_a_step(self) -> tuple[Array, Array, Array]:
        """The intercept, slopes and variance of the next state and of the step's mean rate."""
        from scipy.linalg import expm

        (a, b, mu, rho, cov), m = self.law, len(self.law.b)
        if not self.is_continuous:
            return np.append(mu, a), np.vstack([rho, b]), np.pad(cov, (0, 1))
        # Van Loan's exponential, for the state, the rate's integral and a constant.
        drift, cov, n = np.zeros((m + 2, m + 2)), np.pad(cov, (0, 2)), m + 2
        drift[:m, :m], drift[:m, -1] = rho, mu
        drift[m, :m], drift[m, -1] = b / self.step, a / self.step
        whole = expm(self.step * np.block([[-drift, cov], [0 * cov, drift.T]]))
        T = whole[n:, n:].T
        return T[:-1, -1], T[:-1, :m], (T @ whole[:n, n:])[:-1, :-1]

    def walk(
        self, origin: Array, count: int, rng: np.random.Generator, mirrored: bool = False
    ) -> Iterator[tuple[Array, Array]]:
        """From time 0 on: each path's state, and its integral of the rate, in percent × months."""
        c, T, variance = self._over_a_step
        root = square_root(variance)
        root = root[:, np.abs(root).max(axis=0) > 1e-7 * np.abs(root).max()]
        x, total = np.tile(origin, (count, 1)), np.zeros(count)
        while True:
            yield x, total
            shocks = root @ rng.standard_normal((root.shape[1], count // 2 if mirrored else count))
            moved = T @ x.T + c[:, None] + (np.hstack([shocks, -shocks]) if mirrored else shocks)
            later = moved[:-1].T
            x, total = later, total + self.step * self._floored(moved[-1], x, later)

    def _floored(self, mean: Array, x: Array, later: Array) -> Array:
        """A step's mean rate. In continuous time, by Simpson's rule on a parabola with that mean."""
        if not self.is_continuous or self.floor == -np.inf:
            return np.maximum(mean, self.floor)
        first, last = (self.law.a + own @ self.law.b for own in (x, later))
        points = first, (6 * mean - first - last) / 4, last
        first, middle, last = (np.maximum(rate, self.floor) for rate in points)
        return np.asarray((first + 4 * middle + last) / 6)


class Simulated(NamedTuple):
    """As -1200 log(price), which is months times a yield."""

    bonds: Array
    """For each step from time 0: the mean deflator."""
    rolled: Array
    """(dates, maturities): the mean of the deflator times the formula's price at that date."""


def simulated_prices(
    rate: ShortRate,
    origin: Array,
    last: int,
    dates: Array,
    formula: Measurement,
    months: Array,
    count: int,
) -> Simulated:
    """Over `last` steps. The seed is its own, so that these paths are no scenario set's."""
    rng, wanted = np.random.default_rng([1, 2, 3]), set(dates.tolist())
    bonds, rolled = [], []
    for step, (x, total) in zip(range(last + 1), rate.walk(origin, count, rng, True), strict=False):
        deflator = np.exp(-total / 1200)
        bonds.append(deflator.mean())
        if step in wanted:
            rolled.append(deflator @ np.exp(formula.mean(x) * (-months / 1200)) / count)
    return Simulated(-1200 * np.log(bonds), -1200 * np.log(rolled))
