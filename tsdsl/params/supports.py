"""The sets that parameters live in, each with a smooth map from the real line."""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast

import numpy as np

from tsdsl.arrays import Array


@dataclass(frozen=True)
class Support:
    """The open interval from `lower` to `upper`, entry by entry."""

    lower: float = -np.inf
    upper: float = np.inf

    def constrain(self, u: Array) -> Array:
        if self.upper == np.inf:
            return u if self.lower == -np.inf else self.lower + np.exp(u)
        if self.lower == -np.inf:
            return self.upper - np.exp(u)
        return cast("Array", self.lower + (self.upper - self.lower) / (1 + np.exp(-u)))

    def unconstrain(self, value: Array) -> Array:
        if self.upper == np.inf and self.lower == -np.inf:
            return value
        above = np.log(np.maximum(value - self.lower, 1e-12))
        if self.upper == np.inf:
            return above
        below = np.log(np.maximum(self.upper - value, 1e-12))
        return below if self.lower == -np.inf else above - below

    def log_slope(self, u: Array) -> Array:
        """The logarithm of the size of `constrain`'s derivative, up to a constant."""
        if self.upper == np.inf or self.lower == -np.inf:
            return u * (self.upper != -self.lower)
        result: Array = -np.log(np.cosh(u) + 1)
        return result

    def allows(self, value: float) -> bool:
        """Whether a spec may fix an entry at this value."""
        return self.lower < value < self.upper

    def at_bound(self, value: Array) -> Array:
        reach = 1e-6 * min(1.0, self.upper - self.lower)
        return np.asarray((value - self.lower < reach) | (self.upper - value < reach))

    def describe(self) -> str:
        if self.upper == np.inf:
            return "any number" if self.lower == -np.inf else f"above {self.lower:g}"
        if self.lower == -np.inf:
            return f"below {self.upper:g}"
        return f"between {self.lower:g} and {self.upper:g}"


@dataclass(frozen=True)
class Floored(Support):
    """A standard deviation that may come to rest on the floor `lower`.

    `lower * cosh(u)` is logarithmic far from the floor and quadratic near it, so an optimum on
    the floor is an ordinary peak in u.
    """

    def constrain(self, u: Array) -> Array:
        return self.lower * np.cosh(u)

    def unconstrain(self, value: Array) -> Array:
        return np.asarray(np.arccosh(np.maximum(value / self.lower, 1.0)))

    def log_slope(self, u: Array) -> Array:
        result: Array = np.log(np.abs(np.sinh(u)))
        return result

    def allows(self, value: float) -> bool:
        return 0 <= value < np.inf

    def at_bound(self, value: Array) -> Array:
        return np.asarray(value < 1.01 * self.lower)

    def describe(self) -> str:
        return f"zero or more (estimated above {self.lower:.3g})"


@dataclass(frozen=True)
class Covariance(Support):
    """A symmetric positive definite matrix, whose entries are named on and above the diagonal."""

    def describe(self) -> str:
        return "a covariance matrix"


@dataclass(frozen=True)
class Descending(Support):
    """A vector whose entries fall from first to last. With fixed entries, order is not imposed."""

    def describe(self) -> str:
        return "in falling order"


real = Support()
positive = Support(0.0)
covariance = Covariance()
