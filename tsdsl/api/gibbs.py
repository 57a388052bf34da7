"""The steps of a Gibbs sampler, which any part may offer."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Protocol

import numpy as np

from tsdsl.api.problem import Problem
from tsdsl.arrays import Array, Values
from tsdsl.statespace.form import ShockPath

if TYPE_CHECKING:
    from tsdsl.statespace.state_space import StateSpace


class Chain(Protocol):
    """The state of one Markov chain."""

    model: Problem
    values: Values
    """The parameters, by full name. A block replaces arrays, and does not write into them."""
    latent: Values
    """The shocks' latent variables."""
    states: Array
    """(dates, states)."""
    tuning: Values
    """Arrays that blocks keep between sweeps. They go into checkpoints."""
    rng: np.random.Generator
    """The only source of randomness."""

    def residuals(self) -> Array:
        """(dates from `form.first` on, factors): the shocks that the states imply."""

    def path(self) -> ShockPath:
        """The law of those shocks, given the latent variables."""

    def accepts(self, log_ratio: float) -> bool:
        """True with the probability min(1, exp(log_ratio))."""

    def propose(self, values: Values, names: Iterable[str], log_ratio: float = 0.0) -> bool:
        """A Metropolis step on the likelihood, states integrated out, and the priors of `names`."""

    def first_state_density(self, values: Values, state: Array | None = None) -> float:
        """The log density of the first state: zero unless its law is the stationary one."""

    def given(self) -> ShockPath | None:
        """`path()` if the shocks have latent variables: what the model's likelihood is to be given."""

    def state_space(self) -> StateSpace:
        """The model at the chain's values and latent variables."""

    def use_states(self, states: Array, ssm: StateSpace | None) -> None:
        """Go on with states that were drawn in this state space."""

    def loadings(self) -> tuple[Array, Array]:
        """d and Z as the filter saw them when the states were drawn."""

    def shift_states(self, by: Array) -> None:
        """For a block that has moved the series' intercepts the other way."""

    def use_data(self, y: Array) -> None:
        """Go on with other values of the series, such as completed ones."""

    def report(self, step: str, acceptance: float, diverged: bool = False) -> None:
        """Count one proposal toward the acceptance rate that the fit reports for a step."""


class Block(ABC):
    """One step of a sweep. It keeps nothing between sweeps but what it puts in the chain."""

    names: tuple[str, ...] = ()
    """The full names of the parameters that it draws."""
    integrates_states = False
    """Whether it leaves the states out of date. Such blocks run just before the states are drawn."""
    moves_level: Array | None = None
    """The factors whose level it moves far, by way of the series' intercepts."""

    @abstractmethod
    def describe(self) -> str:
        """One line of the plan."""

    @abstractmethod
    def step(self, chain: Chain, adapting: int) -> None:
        """`adapting` counts the sweeps of the warm-up from 1, and is 0 after it."""

    def prepare(self, chain: Chain) -> None:  # noqa: B027
        """Tune, and move to a likely point, once before the chains part."""

    def scatter(self, chain: Chain) -> None:  # noqa: B027
        """Move one chain's start away from the others'."""
