"""Priors on single entries. An option may be a list, with a number for each selected entry."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar, Self, cast

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from tsdsl.api import Array, Prior

Numbers = float | list[float]
Positives = PositiveFloat | list[PositiveFloat]


class Bounded(Prior):
    natural_lower: ClassVar[float] = -np.inf

    lower: float | None = Field(None, description="The density is zero below this.")
    upper: float | None = Field(None, description="The density is zero above this.")

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.bounds()[0] >= self.bounds()[1]:
            raise ValueError("should have `lower` below `upper`, within the distribution's range")
        return self

    def bounds(self) -> tuple[float, float]:
        lower = self.natural_lower if self.lower is None else max(self.lower, self.natural_lower)
        return lower, np.inf if self.upper is None else self.upper

    @abstractmethod
    def kernel(self, x: Array) -> Array:
        """The log density inside the bounds."""

    def quantile(self, u: Array) -> Array | None:
        """The inverse distribution function within the bounds; None if the density is improper."""
        law, lower, upper = self._cut
        return np.asarray(law.ppf(lower + u * (upper - lower)))

    @cached_property
    def _cut(self) -> tuple[Any, Array, Array]:
        law, (lower, upper) = self.distribution(), self.bounds()
        return law, law.cdf(lower), law.cdf(upper)

    def distribution(self) -> Any:
        """The scipy distribution that the bounds cut."""
        raise NotImplementedError

    def log_density(self, value: Array) -> Array:
        lower, upper = self.bounds()
        if lower == -np.inf and upper == np.inf:
            return self.kernel(value)
        return np.where((value > lower) & (value < upper), self.kernel(value), -np.inf)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array | None:
        return self.quantile(rng.random(shape))


class Normal(Bounded):
    """A normal density."""

    mean: Numbers = Field(0.0, description="The mean.")
    sd: Positives = Field(1.0, description="The standard deviation.")

    def kernel(self, x: Array) -> Array:
        z = (x - self.mean) / self.sd
        return -0.5 * z * z

    def distribution(self) -> Any:
        from scipy import stats

        return stats.norm(self.mean, self.sd)

    def as_normal(self) -> tuple[Array, Array]:
        return np.asarray(self.mean), np.asarray(self.sd) ** -2.0


class LogNormal(Bounded):
    """A density whose logarithm is normal."""

    natural_lower: ClassVar[float] = 0.0

    mean: Numbers = Field(0.0, description="The mean of the logarithm.")
    sd: Positives = Field(1.0, description="The standard deviation of the logarithm.")

    def kernel(self, x: Array) -> Array:
        return -0.5 * ((np.log(x) - self.mean) / self.sd) ** 2 - np.log(x)

    def distribution(self) -> Any:
        from scipy import stats

        return stats.lognorm(self.sd, scale=np.exp(self.mean))


class Gamma(Bounded):
    """A gamma density, with mean shape × scale."""

    natural_lower: ClassVar[float] = 0.0

    shape: Positives = Field(description="The shape.")
    scale: Positives = Field(description="The scale: one over the rate.")

    def kernel(self, x: Array) -> Array:
        return cast("Array", np.subtract(self.shape, 1) * np.log(x) - x / self.scale)

    def distribution(self) -> Any:
        from scipy import stats

        return stats.gamma(self.shape, scale=self.scale)


class InverseGamma(Bounded):
    """An inverse gamma density. On an `sd` it is the density of the variance, bounds included."""

    natural_lower: ClassVar[float] = 0.0
    on_variance: ClassVar[bool] = True

    shape: Positives = Field(description="The shape: half the degrees of freedom.")
    scale: Positives = Field(description="The scale: the mean is scale / (shape - 1).")

    def kernel(self, x: Array) -> Array:
        return cast("Array", -np.add(self.shape, 1) * np.log(x) - np.divide(self.scale, x))

    def distribution(self) -> Any:
        from scipy import stats

        return stats.invgamma(self.shape, scale=self.scale)

    def as_inverse_gamma(self, sd: bool) -> tuple[Array, Array]:
        return np.asarray(self.shape), np.asarray(self.scale)


class Beta(Bounded):
    """A beta density, rescaled to run from `lower` to `upper`."""

    a: Positives = Field(description="The first shape: the density goes as (x - lower)^(a - 1).")
    b: Positives = Field(description="The second shape: it goes as (upper - x)^(b - 1).")
    lower: float = Field(0.0, description="The lower end.")
    upper: float = Field(1.0, description="The upper end.")

    @cached_property
    def _powers(self) -> tuple[Array, Array]:
        return np.subtract(self.a, 1), np.subtract(self.b, 1)

    def kernel(self, x: Array) -> Array:
        rising, falling = self._powers
        return cast("Array", rising * np.log(x - self.lower) + falling * np.log(self.upper - x))

    def distribution(self) -> Any:
        from scipy import stats

        return stats.beta(self.a, self.b, self.lower, self.upper - self.lower)


class Flat(Bounded):
    """A constant density, which is improper without both bounds."""

    def kernel(self, x: Array) -> Array:
        return np.zeros(x.shape)

    def quantile(self, u: Array) -> Array | None:
        lower, upper = self.bounds()
        return lower + u * (upper - lower) if np.isfinite(upper - lower) else None

    def as_normal(self) -> tuple[float, float]:
        return 0.0, 0.0

    def as_inverse_gamma(self, sd: bool) -> tuple[float, float]:
        return -0.5 if sd else -1.0, 0.0


class Uniform(Flat):
    """A constant density between two bounds."""

    lower: float = Field(description="The lower end.")
    upper: float = Field(description="The upper end.")


class Jeffreys(Bounded):
    """A density of 1/x on a scale, which is improper without both bounds."""

    natural_lower: ClassVar[float] = 0.0

    def kernel(self, x: Array) -> Array:
        return -np.log(x)

    def quantile(self, u: Array) -> Array | None:
        lower, upper = self.bounds()
        return np.asarray(lower * (upper / lower) ** u) if lower > 0 and upper < np.inf else None

    def as_inverse_gamma(self, sd: bool) -> tuple[float, float]:
        return 0.0, 0.0
