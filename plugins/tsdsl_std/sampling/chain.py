"""The state of one Markov chain, and the blocks that move it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from tsdsl.api import Array, LatentShocks, ShockPath, Values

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
        shocks = (
            self.states[first:, : assembly.r] - self.states[first - 1 : -1] @ made["transition"].T
        )
        shocks -= made["intercept"]
        if assembly.shift_rows:
            shocks[np.array(assembly.shift_rows) - first] -= self.values["dynamics.shift"]
        return np.asarray(shocks)

    def accepts(self, log_ratio: float) -> bool:
        return bool(-self.rng.standard_exponential() < log_ratio)

    def first_state_density(self, values: Values) -> float:
        """The log density of the first state, where the parameters have a say in it."""
        if self.model.spec.structure.initial != "stationary":
            return 0.0
        from tsdsl_std.sampling.conjugate import normal_density

        try:
            a1, P1 = self.model.assembly.first_state(values)
        except (ArithmeticError, np.linalg.LinAlgError):
            return -np.inf
        return normal_density(self.states[0] - a1, P1)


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
