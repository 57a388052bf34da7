"""The state of one Markov chain, and the blocks that move it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from tsdsl.api import Array, LatentShocks, ShockPath, Values
from tsdsl_std.sampling.conjugate import normal_density
from tsdsl_std.sampling.panel_kernels import innovations

if TYPE_CHECKING:
    from tsdsl.api import Problem
    from tsdsl.kernels import Arrays


class Chain:
    """All that changes is in `values`, `latent`, `tuning`, `y`, `states` and `rng`."""

    def __init__(self, model: Problem, values: Values, rng: np.random.Generator) -> None:
        self.model, self.values, self.rng = model, values, rng
        self.latent: Values = {}
        self.tuning: Values = {}
        self.first = max(1, model.presample)  # the first date whose shock is scored
        self.states = np.zeros((len(model.data.y), model.assembly.m))
        self.measured: Arrays | None = None  # the system in which the states were drawn
        self.shocks = model.assembly.shocks
        self.has_latent = isinstance(self.shocks.part, LatentShocks)
        n = len(self.states) - self.first
        self._one_group = np.zeros(n, np.int64), np.ones(n)
        self.use_data(model.assembly.portfolios.y)

    def use_data(self, y: Array) -> None:
        self.y, self.likelihood = y, self.model.likelihood.on(y)

    def shock_params(self) -> Values:
        return {own: self.values[name] for own, name in self.shocks.names.items()}

    def path(self) -> ShockPath:
        if self.has_latent:
            return self.shocks.part.path(self.latent, self.shock_params(), self.shocks.ctx)  # type: ignore[no-any-return]
        labels, scales = self._one_group
        return ShockPath(labels, self.shocks.build(self.shock_params())["shock_cov"][None], scales)

    def given(self) -> ShockPath | None:
        """What the system is conditional on."""
        return self.path() if self.has_latent else None

    def system(self) -> Arrays:
        return self.model.assembly.build(self.values, self.given()).arrays

    def residuals(self) -> Array:
        """The shocks that the states imply, with any means of their own left in."""
        assembly, first = self.model.assembly, self.first
        made = assembly.dynamics_at(self.values)
        shocks = innovations(self.states[first - 1 :], made["intercept"], made["transition"])
        if assembly.shift_rows:
            shocks[np.array(assembly.shift_rows) - first] -= self.values["dynamics.shift"]
        return shocks

    def accepts(self, log_ratio: float) -> bool:
        return bool(-self.rng.standard_exponential() < log_ratio)

    def propose(self, values: Values, names: Iterable[str], log_ratio: float = 0.0) -> bool:
        """A Metropolis step on the Kalman likelihood and the priors of `names`."""
        model, given = self.model, self.given()
        for sign, point in ((1, values), (-1, self.values)):
            log_ratio += sign * model.loglik_at(point, given, self.likelihood)
            log_ratio += sign * model.priors.log_density(point, names)
        if taken := self.accepts(log_ratio):
            self.values = values
        return taken

    def shift_states(self, by: Array) -> None:
        """For a block that has moved the series' intercepts the other way."""
        self.states = self.states + by
        if system := self.measured:
            self.measured = system._replace(d=system.d - system.Z @ by[: system.Z.shape[1]])

    def first_state_density(self, values: Values, state: Array | None = None) -> float:
        """The log density of the first state, where the parameters have a say in it.

        Common trends start at a point. They count as the projection of a standard normal vector.
        """
        if self.model.spec.structure.initial != "stationary":
            return 0.0
        try:
            a1, P1, trends = self.model.assembly.first_state(values)
        except (ArithmeticError, np.linalg.LinAlgError):
            return -np.inf
        gap = (self.states[0] if state is None else state) - a1
        return normal_density(gap, P1 if trends is None else P1 + trends @ trends.T)


class Block(ABC):
    """One step of a sweep. It keeps nothing between sweeps but what it puts in the chain."""

    names: tuple[str, ...] = ()
    """The parameters that it draws."""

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
