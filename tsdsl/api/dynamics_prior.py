"""Priors on all of the dynamics, with hyperparameters of their own."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar, Literal

from tsdsl.api.context import Context
from tsdsl.api.gibbs import Block
from tsdsl.api.priors import Prior
from tsdsl.api.problem import Problem
from tsdsl.arrays import Array
from tsdsl.params.param import Param


class DynamicsPrior(Prior):
    """A joint prior on the dynamics and the shock covariance, which brings its own Gibbs block."""

    scope: ClassVar[Literal["dynamics"]] = "dynamics"

    def log_density(self, value: Array) -> Array:
        raise NotImplementedError("the block evaluates this prior")

    def governs(self, name: str) -> bool:
        return name.startswith("dynamics.") or name == "shocks.cov"

    @abstractmethod
    def params(self, ctx: Context) -> Mapping[str, Param]:
        """The hyperparameters. The context holds the observed factors' data and maturities."""

    @abstractmethod
    def block(self, model: Problem, ctx: Context) -> Block:
        """The block that draws the hyperparameters, the dynamics and the covariance."""
