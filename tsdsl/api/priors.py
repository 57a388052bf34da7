"""Priors: on entries, on a covariance matrix, or on a whole table."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from tsdsl.api.context import Context
from tsdsl.api.plugin import Plugin
from tsdsl.params.param import Param, Values
from tsdsl.params.supports import Array

if TYPE_CHECKING:
    from tsdsl.model.problem import Problem


class Prior(Plugin):
    """A density for the selected entries, each on its own. It is cut off at their support."""

    scope: ClassVar[Literal["entries", "covariance", "shocks", "dynamics"]] = "entries"
    on_variance: ClassVar[bool] = False
    """Whether, on a parameter named `sd`, this is the density of its square."""

    @abstractmethod
    def log_density(self, value: Array) -> Array:
        """Up to a constant: one for each entry, or one for a covariance matrix."""

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array | None:
        """A draw, or None if the density is improper."""
        return None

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


class DynamicsPrior(Prior):
    """A joint prior on the dynamics and the shock covariance, which brings its own Gibbs block."""

    scope: ClassVar[Literal["dynamics"]] = "dynamics"

    def log_density(self, value: Array) -> Array:
        raise NotImplementedError("the block evaluates this prior")

    @abstractmethod
    def params(self, ctx: Context) -> Mapping[str, Param]:
        """The hyperparameters. The context holds the observed factors' data and maturities."""

    @abstractmethod
    def block(self, model: Problem, ctx: Context) -> Any:
        """The block that draws the hyperparameters, the dynamics and the covariance."""
