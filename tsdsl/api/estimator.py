"""Estimators: what they are given and what they return."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from tsdsl.api.gibbs import Block, Chain
from tsdsl.api.plugin import Plugin
from tsdsl.api.posterior import Posterior
from tsdsl.api.problem import Problem
from tsdsl.arrays import Array, Values
from tsdsl.diagnostics import Diagnostic

Progress = Callable[[str, int, int | None], None]
"""Called with what is going on, the steps done, and the steps in all if that is known."""


def no_progress(activity: str, done: int, total: int | None) -> None:
    pass


@dataclass(frozen=True)
class Job:
    """The circumstances of one fit."""

    seed: int = 0
    start: Values | None = None
    """A point near the answer, from an earlier fit. It replaces any search."""
    standard_errors: bool = True
    progress: Progress = no_progress
    jobs: int | None = None
    """The most processes to use. The result must not depend on it."""
    checkpoint: Path | None = None
    """A file in which to keep unfinished work."""
    resume: bool = False


class Step(BaseModel):
    """How the proposals of one Metropolis step fared after the warm-up."""

    model_config = ConfigDict(defer_build=True)

    step: str
    acceptance: float
    divergences: int


class Stage(BaseModel):
    """The dynamics at one stage of a correction for bias. Each priced curve has its own record."""

    model_config = ConfigDict(defer_build=True)

    stage: str
    roots: list[float]
    premium: str | None = None
    """The maturity of the term premium whose `mean` and `last` value follow."""
    mean: float | None = None
    last: float | None = None


class Details(BaseModel):
    """The keys of `details` that tsdsl reads. It keeps any others as they are."""

    model_config = ConfigDict(defer_build=True)

    note: Any = None
    """A few words on the fit, for the summary."""
    errors: str | None = None
    """What kind the standard errors are."""
    degrees: float | None = None
    """The degrees of freedom of a robust covariance, which joint tests allow for."""
    steps: list[Step] = []
    bias: list[Stage] = []
    predictive_density: float | None = None
    predictive_p: list[dict[str, Any]] = []
    """For each series, the p-values of its `skewness` and `kurtosis`."""
    by_date: dict[str, list[float | None]] = {}
    """Without dynamics: each factor, and each entry of the parameters. None where a date has no fit."""
    selection: dict[str, list[dict[str, Any]]] = {}
    """The records of each part's `select`."""
    central_draw: tuple[int, int] | None = None
    """The chain and draw that stand in for a posterior mean which fits badly."""
    explosive_share: float | None = None
    """Of a posterior's draws."""
    reviewed: bool = False
    estimated_through: str | None = None
    """After an update: the last date that the parameters have seen."""


@dataclass(frozen=True)
class Estimate:
    values: Values
    converged: bool
    covariance: Array | None = None
    """Of the free entries on their natural scale, in the order of `space.free_names`."""
    warnings: tuple[Diagnostic, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    """Plain JSON values, kept with the run. `Details` has those that tsdsl itself shows."""
    maximised: bool = False
    """Whether the values maximise the likelihood, as a likelihood-ratio test needs."""
    posterior: Posterior | None = None


class Estimator(Plugin):
    uses_priors: ClassVar[bool] = False
    uses_likelihood: ClassVar[bool] = True
    """If not, the fit has no log-likelihood, and the estimator answers for identification."""
    uses_dynamics: ClassVar[bool] = True
    """False if it fits each date alone, and so has no likelihood either.

    The model then has only its loadings' parameters, and each panel has one block with factors of
    its own. `run` gives `details["by_date"]`, and the medians over the dates as its `values`.
    """

    @abstractmethod
    def run(self, model: Problem, job: Job) -> Estimate:
        """Estimate the parameters. A sampler must censor yields at a `lower_bound`, or refuse them."""

    def plain_covariance(self, model: Problem, values: Values) -> Array | None:
        """If its errors are robust: the inverse information, by which likelihood ratios are scaled."""
        return None

    def refilter(self, model: Problem, posterior: Posterior) -> Posterior:
        """For a sampler: the same parameter draws, with states for this model's data."""
        raise NotImplementedError("this estimator cannot carry its draws over to new dates")

    def states(self, model: Problem, values: Values) -> tuple[Array, Array] | None:
        """A point estimator's own means and variances of the state by date, or None to smooth it."""
        return None

    def direct(
        self, model: Problem, values: Values, horizon: int, known: int
    ) -> tuple[Array, Array] | None:
        """Those at each step after the last date, if they do not come from iterating the dynamics.

        The estimates have seen the first `known` dates. Such forecasts have no paths or scenarios.
        """
        return None

    def bootstrap(
        self, model: Problem, values: Values, count: int, rng: np.random.Generator
    ) -> Array | None:
        """For bands: (count, factors, 1 + states), draws of the intercept beside the transition.

        None leaves the bands to normal draws from the estimates' covariance.
        """
        return None

    def begin(self, model: Problem, job: Job) -> tuple[Chain, list[Block]]:
        """For a Gibbs sampler: one chain and the blocks of a sweep, for the kit's Geweke test."""
        raise NotImplementedError("this estimator has no Gibbs blocks")

    def plan(self, model: Problem) -> Iterable[str]:
        """The steps that `run` would take, for `tsdsl show`."""
        return ()
