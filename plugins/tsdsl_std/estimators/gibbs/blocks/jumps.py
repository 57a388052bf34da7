"""Jumps between the modes of the posterior, with the states integrated out."""

from __future__ import annotations

from functools import partial

import numpy as np

from tsdsl.api import Array, Block, Chain, Problem, Values
from tsdsl_std.estimators.gibbs.blocks.metropolis import MarginalPosterior
from tsdsl_std.estimators.ml.bfgs import Bfgs
from tsdsl_std.mcmc.modes import Modes, jump

_KEYS = tuple(f"modes.{field}" for field in Modes._fields)
_OFF_THE_FLOOR = 2.0  # a coordinate of noise: on the floor, its density is zero


class ModeJumps(MarginalPosterior, Block):
    """Moves many parameters at once, which other blocks draw within a mode.

    The modes are found before the chains part, and kept in their tuning. With one, it does nothing.
    """

    integrates_states = True

    def __init__(self, model: Problem, moved: tuple[str, ...]) -> None:
        super().__init__(model, moved)
        noise = [at for name in model.form.noises for at in model.space.coordinates(name)]
        self.is_noise = np.isin(self.at, noise)

    def describe(self) -> str:
        return "between modes, if the start finds several: Metropolis jumps, states integrated out"

    def locate(self, chain: Chain, peaks: list[Values]) -> None:
        """Climb from the likelihood's peaks to the posterior's. The chain is at the first."""
        if len(peaks) < 2:
            return
        x, found = self.space.pack(chain.values), []
        for peak in peaks:
            u = self.space.pack(chain.values | {name: peak[name] for name in self.moved})[self.at]
            u[self.is_noise] = np.maximum(u[self.is_noise], _OFF_THE_FLOOR)
            climb = Bfgs.begin(partial(self._with_force, chain, x), u).ascend(300, 1e-3)
            values = self._values(chain, x, climb.x)
            if np.isfinite(climb.value) and self.space.admits(values, strictly=True):
                climb.x[self.is_noise] = np.abs(climb.x[self.is_noise])
                climb = Bfgs.begin(climb.objective, climb.x)
                climb.whiten()
                assert climb.basis is not None
                if np.isfinite(climb.basis).all():
                    found.append((climb.x, climb.value, climb.basis))
        if not found:
            return
        modes = Modes.of(found)
        if not np.array_equal(modes.centres[0], found[0][0]):  # the other blocks tune at this one
            chain.values = self._values(chain, x, modes.centres[0])
        if len(modes.centres) > 1:
            chain.tuning |= dict(zip(_KEYS, modes, strict=True))

    def _modes(self, chain: Chain) -> Modes | None:
        return Modes(*(chain.tuning[key] for key in _KEYS)) if _KEYS[0] in chain.tuning else None

    def _folded_density(self, chain: Chain, x: Array, u: Array) -> float:
        """Two coordinates give each deviation of noise, and a chain is always at the positive one."""
        return self._density(chain, x, u) if (u[self.is_noise] >= 0).all() else -np.inf

    def scatter(self, chain: Chain) -> None:
        """To a mode drawn by its mass, so that R-hat can tell if the jumps fail."""
        if modes := self._modes(chain):
            to = np.argmax(modes.log_masses + chain.rng.gumbel(size=len(modes.centres)))
            if to:
                x = self.space.pack(chain.values)
                chain.values = self._values(chain, x, modes.centres[to])

    def step(self, chain: Chain, adapting: int) -> None:
        if not (modes := self._modes(chain)):
            return
        x = self.space.pack(chain.values)
        if move := jump(partial(self._folded_density, chain, x), x[self.at], modes, chain.rng):
            chain.report("jumps between modes", move.acceptance)
            if move.accepted:
                chain.values = self._values(chain, x, move.position)
