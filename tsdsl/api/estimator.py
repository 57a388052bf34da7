"""Estimators: what they are given and what they return."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from tsdsl.api.plugin import Plugin
from tsdsl.api.posterior import Posterior
from tsdsl.diagnostics import Diagnostic
from tsdsl.params.param import Values
from tsdsl.params.supports import Array

if TYPE_CHECKING:
    from tsdsl.model.problem import Problem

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


@dataclass(frozen=True)
class Estimate:
    values: Values
    converged: bool
    covariance: Array | None = None
    """Of the free entries on their natural scale, in the order of `space.free_names`."""
    warnings: tuple[Diagnostic, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    """Plain JSON values, kept with the run. A `note` is shown in the summary."""
    maximised: bool = False
    """Whether the values maximise the likelihood, as a likelihood-ratio test needs."""
    posterior: Posterior | None = None


class Estimator(Plugin):
    uses_priors: ClassVar[bool] = False

    @abstractmethod
    def run(self, model: Problem, job: Job) -> Estimate:
        """Estimate the parameters. A sampler must censor yields at a `lower_bound`, or refuse them."""

    def refilter(self, model: Problem, posterior: Posterior) -> Posterior:
        """For a sampler: the same parameter draws, with states for this model's data."""
        raise NotImplementedError("this estimator cannot carry its draws over to new dates")

    def plan(self, model: Problem) -> Iterable[str]:
        """The steps that `run` would take, for `tsdsl show`."""
        return ()
