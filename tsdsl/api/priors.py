"""Priors: on entries, on a covariance matrix, or on a whole table."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Iterable
from typing import ClassVar, Literal, Protocol

import numpy as np

from tsdsl.api.context import Context
from tsdsl.api.plugin import Plugin
from tsdsl.arrays import Array, Values


class Prior(Plugin):
    """A density for the selected entries, each on its own. It is cut off at their support."""

    scope: ClassVar[Literal["entries", "covariance", "shocks", "dynamics"]] = "entries"
    on_variance: ClassVar[bool] = False
    """Whether, on a standard deviation, this is the density of its square."""

    @abstractmethod
    def log_density(self, value: Array) -> Array:
        """Up to a constant: one for each entry, or one for a covariance matrix."""

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array | None:
        """A draw, or None if the density is improper."""
        return None

    def scaled_to(self, start: Values, name: str) -> Prior:
        """The prior with any options filled in that come from the model's start values.

        `name` is the parameter or table that it is on.
        """
        return self

    def governs(self, name: str) -> bool:
        """For a prior on a whole table: whether it covers a parameter."""
        return name in ("shocks.cov", "dynamics.intercept")

    def table_density(self, values: Values, ctx: Context) -> Array | float:
        """For a prior on a whole table: the log density of all that it governs."""
        return self.log_density(values["shocks.cov"])

    def draw_table(self, values: Values, rng: np.random.Generator, ctx: Context) -> Values:
        """For a prior on a whole table: a draw of its parameters, by their full names."""
        raise NotImplementedError("this prior cannot be drawn from")

    def bounds(self) -> tuple[float, float]:
        """The interval outside which the density is zero."""
        return -np.inf, np.inf

    def as_normal(self) -> tuple[Array | float, Array | float] | None:
        """The mean and precision, if within its bounds the density is normal or flat."""
        return None

    def as_inverse_gamma(self, sd: bool) -> tuple[Array | float, Array | float] | None:
        """The shape and scale of the variance, if its density is of that form.

        `sd` says that the parameter is the variance's square root.
        """
        return None

    def as_inverse_wishart(self, size: int) -> tuple[float, Array] | None:
        """The degrees of freedom and scale, if the density of a covariance is of that form."""
        return None

    def as_tied_mean(self, size: int) -> tuple[Array, float] | None:
        """On all of `shocks`: (m, k), if the factors' intercept is N(m, their covariance / k)."""
        return None


class Priors(Hashable, Protocol):
    """A model's priors, by the parameters' full names. Entries come flattened, fixed ones included."""

    ctx: Context
    """That of a prior on a whole table."""
    start: Values
    """The least-squares estimates, by which some priors are scaled."""

    def log_density(self, values: Values, names: Iterable[str]) -> float:
        """Of these parameters, up to a constant."""

    def entrywise(self, name: str, value: Array) -> Array:
        """The log density of each entry; zero where it is fixed."""

    def gradient(self, name: str, value: Array) -> Array:
        """Of the log density. It is meant for proposals, which need not be exact."""

    def as_normal(self, name: str) -> tuple[Array, Array, bool]:
        """Each entry's mean and precision, and whether they tell all. Other forms give zeros."""

    def as_inverse_gamma(self, name: str) -> tuple[Array, Array, bool]:
        """The same for the shape and scale of a variance, or of a deviation's square."""

    def as_inverse_wishart(self, name: str) -> tuple[float, Array] | None:
        """A covariance's degrees of freedom and scale, if that is its whole prior."""

    def on_entries(self, name: str) -> list[tuple[Prior, Array]]:
        """Each prior of a parameter, with the positions of the entries that it is on."""

    def on_table(self, table: str) -> Prior | None:
        """The prior on all of "shocks" or "dynamics"."""

    def inside(self, name: str, value: Array) -> Array:
        """`value`, moved where it must be to lie within the priors' bounds."""
