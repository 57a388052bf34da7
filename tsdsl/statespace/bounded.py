"""Rates that respect a lower bound, around the Gaussian curve that is their shadow."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tsdsl.arrays import Array
from tsdsl.pricing.gaussian import Law
from tsdsl.pricing.nodes import nodes_for
from tsdsl.statespace.measurement import Linear, Measurement, Pricing

_ORDER = 10  # nodes in an interval of continuous time: tables can afford more than the filter
_FEW = 36  # nodes, for millions of states
_PIECE = 2_000_000  # numbers held at once


@dataclass(frozen=True, eq=False)
class Bound:
    """An offset, from a dated path if there is one. Each value holds until the next."""

    offset: float
    path: tuple[Array, Array] | None = None

    def on(self, dates: Array | None) -> Array:
        if self.path is None:
            return np.full(() if dates is None else len(dates), self.offset)
        known, values = self.path
        rows = -1 if dates is None else np.maximum(np.searchsorted(known, dates, "right") - 1, 0)
        return np.asarray(self.offset + values[rows])


@dataclass(frozen=True, eq=False)
class Bounded(Measurement):
    """The shadow rates, plus `weights` times the value of a put at each node."""

    shadow: Linear
    nodes: Linear
    variances: Array
    weights: Array
    bound: Bound
    curve: Callable[[Array], Measurement] | None = None
    pricing: Pricing | None = None

    def _puts(self, x: Array, dates: Array | None) -> tuple[Array, Array]:
        """Their values, and the chances that they pay."""
        from scipy.special import ndtr

        s = np.sqrt(self.variances)
        u = (self.nodes.mean(x) - self.bound.on(dates)[..., None]) / s
        below = ndtr(-u)
        return s * (np.exp(-0.5 * u * u) / np.sqrt(2 * np.pi) - u * below), below

    def mean(self, x: Array, dates: Array | None = None) -> Array:
        if x.ndim > 1 and len(x) > 1 and x[..., 0].size * len(self.variances) > _PIECE:
            half, by_date = len(x) // 2, dates is not None and x.ndim == 2
            parts = np.split(dates, [half]) if by_date and dates is not None else (dates, dates)
            return np.concatenate([self.mean(x[:half], parts[0]), self.mean(x[half:], parts[1])])
        rates = self.shadow.mean(x) + self._puts(x, dates)[0] @ self.weights.T
        return np.asarray(np.maximum(rates, self.bound.on(dates)[..., None]))  # but for rounding

    def jacobian(self, x: Array, dates: Array | None = None) -> Array:
        slopes = self.weights @ (self._puts(x, dates)[1][..., None] * self.nodes.Z)
        return np.asarray(self.shadow.Z - slopes)

    def expectation(self, x: Array, variance: Array, dates: Array | None = None) -> Array:
        wider = self.variances + ((self.nodes.Z @ variance) * self.nodes.Z).sum(axis=1)
        return replace(self, variances=wider).mean(x, dates)

    def linear(self, x: Array) -> Linear:
        return self.shadow

    def at(self, maturities: Array) -> Measurement:
        return self.curve(maturities) if self.curve else super().at(maturities)


def bounded_yields(
    gaussian: Callable[[Array], Measurement], cov: Array, period: float, bound: Bound, months: Array
) -> Bounded:
    """From the yields of any Gaussian law, whose shocks to all the states have this covariance."""
    nodes = nodes_for(tuple(months.tolist()), period, _ORDER)
    both, count = gaussian(np.concatenate([months, nodes.months])).linear(0 * cov[0]), len(months)
    forwards = Linear(nodes.forwards(both.d[count:]), nodes.forwards(both.Z[count:]))
    shadow, variances = Linear(both.d[:count], both.Z[:count]), nodes.variances(forwards.Z, cov)
    return Bounded(shadow, forwards, variances, nodes.averages, bound)


def thinned(yields: Bounded, period: float, months: Array) -> Bounded:
    """Those of `bounded_yields` from a few nodes, whose puts a spline joins."""
    from scipy.interpolate import CubicSpline

    nodes = nodes_for(tuple(months.tolist()), period, _ORDER)
    roots = np.sqrt(nodes.forwards(nodes.months / 2))  # the slope of τ²/2 is each node's own τ
    if len(roots) <= _FEW:
        return yields
    # The puts bend most at the first nodes, whose variances are least.
    some = np.union1d(range(6), np.searchsorted(roots, roots[-1] * np.linspace(0, 1, _FEW) ** 1.25))
    weights = yields.weights @ CubicSpline(roots[some], np.eye(len(some)))(roots)
    few = Linear(yields.nodes.d[some], yields.nodes.Z[some])
    return replace(yields, nodes=few, variances=yields.variances[some], weights=weights)


@dataclass(frozen=True, eq=False)
class BoundedPricing:
    """The short rate stays the shadow rate. Yields under the actual dynamics respect the bound."""

    gaussian: Pricing
    cov: Array
    bound: Bound

    @property
    def factors(self) -> tuple[str, ...]:
        return self.gaussian.factors

    @property
    def period(self) -> float:
        return self.gaussian.period

    def short_rate(self) -> Linear:
        return self.gaussian.short_rate()

    def expected(self, maturities: Array) -> Measurement:
        return bounded_yields(self.gaussian.expected, self.cov, self.period, self.bound, maturities)

    def risk_neutral(self, maturities: Array) -> Measurement:
        yields = self.gaussian.risk_neutral
        return bounded_yields(yields, self.cov, self.period, self.bound, maturities)

    def prices_of_risk(self) -> Array:
        return self.gaussian.prices_of_risk()

    def laws(self) -> tuple[Law, Law] | None:
        return self.gaussian.laws()
