"""How series depend on the state."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tsdsl.arrays import Array
from tsdsl.diagnostics import fault
from tsdsl.pricing.gaussian import Law

_INSTANT = 0.1  # months; a shorter step would magnify rounding


class Measurement(ABC):
    """The mean of some series given the state: y = mean(x) + noise.

    `x` has the states on its last axis. `dates` go with the axis before that, and matter only to a
    measurement that changes over time. Without them it is that of the sample's last date.
    """

    pricing: Pricing | None = None
    """What follows from the absence of arbitrage, if the family rules it out."""
    indexation: Indexation | None = None
    """Of a curve whose bonds are indexed to prices."""

    @abstractmethod
    def mean(self, x: Array, dates: Array | None = None) -> Array:
        """The series without their noise: (..., series)."""

    @abstractmethod
    def jacobian(self, x: Array, dates: Array | None = None) -> Array:
        """The derivative of `mean` in the state: (..., series, states)."""

    def expectation(self, x: Array, variance: Array, dates: Array | None = None) -> Array:
        """The mean of `mean` over states that are N(x, variance). By default, at sigma points."""
        values, vectors = np.linalg.eigh(variance)
        steps = (vectors * np.sqrt(np.maximum(values, 0) * len(values))).T
        return np.asarray(np.mean([self.mean(x + s, dates) for s in (*steps, *-steps)], axis=0))

    def linear(self, x: Array) -> Linear:
        """The tangent at one state. Under a lower bound it is the shadow series."""
        Z = np.array(self.jacobian(x))
        return Linear(self.mean(x) - Z @ x, Z)

    def at(self, maturities: Array) -> Measurement:
        """The same curve's yields at other maturities, in months."""
        message = "these series are not a function of maturity"
        raise fault("TS703", message, "use `fitted` for the observed series, or a curve family")


class Pricing(Protocol):
    """An arbitrage-free curve under the actual dynamics."""

    @property
    def factors(self) -> tuple[str, ...]:
        """Those whose shocks are priced."""

    @property
    def period(self) -> float:
        """The months that the short rate runs for: a step, or zero in continuous time."""

    def short_rate(self) -> Linear:
        """One series."""

    def expected(self, maturities: Array) -> Measurement:
        """The mean of the expected short rate, from now to each maturity."""

    def risk_neutral(self, maturities: Array) -> Measurement:
        """The yields that investors would set if they asked no premium."""

    def prices_of_risk(self) -> Array:
        """For each priced shock: a constant, then a slope on each state."""

    def laws(self) -> tuple[Law, Law] | None:
        """Of all the states: the risk-neutral and the actual one, if the family states its own."""


class Indexation(Protocol):
    nominal: str
    """The panel whose law prices the curve."""
    inflation: Linear
    """Over a step, at an annual rate."""

    def real(self, maturities: Array) -> Measurement:
        """The yields without any premium for liquidity."""


@dataclass(frozen=True, eq=False)
class Linear(Measurement):
    """d + Z x."""

    d: Array
    Z: Array
    curve: Callable[[Array], Measurement | None] | None = None
    pricing: Pricing | None = None
    indexation: Indexation | None = None

    def mean(self, x: Array, dates: Array | None = None) -> Array:
        return np.asarray(self.d + x @ self.Z.T)

    def jacobian(self, x: Array, dates: Array | None = None) -> Array:
        return np.broadcast_to(self.Z, (*x.shape[:-1], *self.Z.shape))

    def expectation(self, x: Array, variance: Array, dates: Array | None = None) -> Array:
        return self.mean(x)

    def linear(self, x: Array) -> Linear:
        return self

    def at(self, maturities: Array) -> Measurement:
        return (self.curve and self.curve(maturities)) or super().at(maturities)


@dataclass(frozen=True, eq=False)
class Stacked(Measurement):
    """Several measurements' series, one after another."""

    parts: Sequence[Measurement]

    def mean(self, x: Array, dates: Array | None = None) -> Array:
        return np.concatenate([part.mean(x, dates) for part in self.parts], axis=-1)

    def jacobian(self, x: Array, dates: Array | None = None) -> Array:
        return np.concatenate([part.jacobian(x, dates) for part in self.parts], axis=-2)

    def expectation(self, x: Array, variance: Array, dates: Array | None = None) -> Array:
        return np.concatenate(
            [part.expectation(x, variance, dates) for part in self.parts], axis=-1
        )

    def linear(self, x: Array) -> Linear:
        parts = [part.linear(x) for part in self.parts]
        return Linear(np.concatenate([p.d for p in parts]), np.vstack([p.Z for p in parts]))


@dataclass(frozen=True, eq=False)
class Combined(Measurement):
    """Weighted sums of another measurement's series: `weights` is (sums, series)."""

    part: Measurement
    weights: Array

    def mean(self, x: Array, dates: Array | None = None) -> Array:
        return np.asarray(self.part.mean(x, dates) @ self.weights.T)

    def jacobian(self, x: Array, dates: Array | None = None) -> Array:
        return np.asarray(self.weights @ self.part.jacobian(x, dates))

    def expectation(self, x: Array, variance: Array, dates: Array | None = None) -> Array:
        return np.asarray(self.part.expectation(x, variance, dates) @ self.weights.T)


def forward_weights(starts: Array, length: Array | float) -> tuple[Array, Array]:
    """Some maturities, and the weights on their yields that give forward rates: (starts, those).

    A length of zero gives the instantaneous rate just after the start, to third order.
    """
    length = np.broadcast_to(length, starts.shape)[:, None]
    offsets = np.where(length > 0, length * [0, 1, 1, 1], _INSTANT * np.arange(4))
    slopes = np.where(length > 0, [-1, 1, 0, 0], [-11 / 6, 3, -1.5, 1 / 3]) / offsets[:, 1:2]
    points = starts[:, None] + offsets
    months, places = np.unique(points, return_inverse=True)
    weights = np.zeros((len(starts), len(months)))
    np.add.at(
        weights, (np.arange(len(starts))[:, None], places.reshape(points.shape)), slopes * points
    )
    return months[months > 0], weights[:, months > 0]
