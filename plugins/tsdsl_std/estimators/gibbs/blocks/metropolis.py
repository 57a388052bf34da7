"""Metropolis steps on the Kalman likelihood, with the states integrated out."""

from __future__ import annotations

from functools import partial

import numpy as np

from tsdsl.api import Array, Block, Chain, Diagnostic, Problem, TsdslError, Values, listing
from tsdsl_std.estimators.ml.bfgs import Bfgs
from tsdsl_std.mcmc.adaptation import Adaptation
from tsdsl_std.mcmc.metropolis import hmc, random_walk


class MarginalPosterior:
    """The density of some parameters' coordinates, given the other parameters but not the states."""

    def __init__(self, model: Problem, moved: tuple[str, ...]) -> None:
        self.moved, self.space = moved, model.space
        self.at = np.concatenate([model.space.coordinates(name) for name in moved])

    def _moved(self, x: Array, u: Array) -> Array:
        moved = x.copy()
        moved[self.at] = u
        return moved

    def _values(self, chain: Chain, x: Array, u: Array) -> Values:
        values = self.space.unpack(self._moved(x, u))
        return chain.values | {name: values[name] for name in (*self.moved, *self.space.tied)}

    def _with_force(self, chain: Chain, x: Array, u: Array) -> tuple[float, Array]:
        """The log density of the block's coordinates, and its gradient."""
        density, force = chain.model.log_posterior(self._moved(x, u), self.moved, chain.given())
        return density, force[self.at]

    def _density(self, chain: Chain, x: Array, u: Array) -> float:
        return chain.model.log_posterior(self._moved(x, u), self.moved, chain.given(), False)[0]


class MarginalMetropolis(MarginalPosterior, Block):
    """A random walk for one or two entries; for more, HMC on the exact score."""

    integrates_states = True
    walls: Array | None = None

    def __init__(self, model: Problem, names: tuple[str, ...]) -> None:
        super().__init__(model, names)
        self.names = names

    @property
    def walks(self) -> bool:
        return len(self.at) <= 2

    @property
    def adaptation(self) -> Adaptation:
        return Adaptation("marginal", 0.4) if self.walks else Adaptation("marginal", 0.7, 1.7)

    def describe(self) -> str:
        how = "random-walk" if self.walks else "Hamiltonian"
        return f"{listing(self.names)}: {how} Metropolis on the Kalman likelihood, states integrated out"

    def prepare(self, chain: Chain) -> None:
        """Climb to the conditional mode, and take the proposals' scale from the Hessian there."""
        x = self.space.pack(chain.values)
        target = partial(self._with_force, chain, x)
        if not np.isfinite(target(x[self.at])[0]):
            message = f"the posterior of {listing(self.names)} is zero at the start values"
            help = "widen their priors, or give values that suit them under [start]"
            raise TsdslError(Diagnostic("TS305", message, help, ("priors",)))
        climb = Bfgs.begin(target, x[self.at]).ascend(300, 1e-3)
        chain.values = self._values(chain, x, climb.x)
        climb.whiten()
        assert climb.basis is not None
        size = 2.4 / np.sqrt(len(self.at)) if self.walks else len(self.at) ** -0.25
        self.adaptation.begin(chain.tuning, climb.basis, size)

    def scatter(self, chain: Chain) -> None:
        x, basis = self.space.pack(chain.values), self.adaptation.basis(chain.tuning)
        level = self._density(chain, x, here := self._position(x))
        for spread in 0.5 ** np.arange(8):
            u = here + spread * basis @ chain.rng.standard_normal(len(self.at))
            if self._density(chain, x, u) > level - 5 - len(u):
                chain.values = self._values(chain, x, u)
                return

    def step(self, chain: Chain, adapting: int) -> None:
        x, adaptation = self.space.pack(chain.values), self.adaptation
        u, scale = self._position(x), (self._basis(chain, x), adaptation.size(chain.tuning))
        force = None
        if self.walks:
            density = partial(self._density, chain, x)
            move = random_walk(density, u, density(u), *scale, chain.rng)
        else:
            start, reach = self._with_force(chain, x, u), adaptation.reach(chain.tuning)
            target = partial(self._with_force, chain, x)
            move = hmc(target, u, *scale, chain.rng, start, reach, self.walls)
            force = start[1] @ scale[0]
        if move.accepted:
            chain.values = self._values(chain, x, move.position)
        chain.report(listing(self.names, 2), move.acceptance, move.diverged)
        if adapting:
            position = self._unsheared(chain, x, move.position)
            adaptation.learn_shape(chain.tuning, position, adapting, force)
            adaptation.learn_size(chain.tuning, move.acceptance, adapting)

    def _position(self, x: Array) -> Array:
        return np.asarray(x[self.at])

    def _basis(self, chain: Chain, x: Array) -> Array:
        return self.adaptation.basis(chain.tuning)

    def _unsheared(self, chain: Chain, x: Array, u: Array) -> Array:
        """The point in the coordinates whose spread the warm-up learns."""
        return u
