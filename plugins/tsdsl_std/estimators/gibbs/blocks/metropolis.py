"""Metropolis steps on the Kalman likelihood, with the states integrated out."""

from __future__ import annotations

from functools import partial

import numpy as np

from tsdsl.api import Array, Block, Chain, Diagnostic, Problem, TsdslError, Values, listing
from tsdsl_std.estimators.ml.bfgs import Bfgs
from tsdsl_std.mcmc.adaptation import Adaptation
from tsdsl_std.mcmc.metropolis import hmc, random_walk

_CONDITION_PRECISION = 1e4  # a rotation's conditions hold as a normal prior with sd 0.01


class MarginalPosterior:
    """The density of some parameters' coordinates, given the other parameters but not the states.

    The force leaves out a chart's Jacobian and an intercept's tie to the covariance.
    """

    def __init__(self, model: Problem, moved: tuple[str, ...]) -> None:
        self.moved, self.space = moved, model.space
        self.at = np.concatenate([model.space.coordinates(name) for name in moved])
        self.has_conditions = bool(model.condition_residuals(next(model.starts())).size)

    def _point(self, chain: Chain, x: Array, u: Array) -> tuple[Array, Values]:
        moved = x.copy()
        moved[self.at] = u
        values = self.space.unpack(moved)
        return moved, chain.values | {name: values[name] for name in self.moved}

    def _log_prior(self, chain: Chain, x: Array, values: Values) -> float:
        try:
            if self.space.admits(values):
                density = chain.model.priors.log_density(values, self.moved)
                return density + self.space.log_jacobian(x, values, self.moved)
        except np.linalg.LinAlgError:
            pass
        return -np.inf

    def _with_force(self, chain: Chain, x: Array, u: Array) -> tuple[float, Array]:
        """The log density of the block's coordinates, and its gradient."""
        model, (moved, values) = chain.model, self._point(chain, x, u)
        prior = self._log_prior(chain, moved, values)
        if not np.isfinite(prior):
            return -np.inf, np.zeros(len(u))
        loglik, gradient = model.objective(moved, (_CONDITION_PRECISION, 0.0), chain.given())
        grads = {name: np.zeros(value.shape) for name, value in values.items()}
        grads |= {name: model.priors.gradient(name, values[name]) for name in self.moved}
        gradient += self.space.pullback(moved, values, grads)
        gradient += self.space.log_jacobian_gradient(moved, self.moved)
        return loglik + prior, gradient[self.at]

    def _density(self, chain: Chain, x: Array, u: Array) -> float:
        if self.has_conditions:
            return self._with_force(chain, x, u)[0]
        moved, values = self._point(chain, x, u)
        return self._log_prior(chain, moved, values) + chain.model.loglik_at(values, chain.given())


class MarginalMetropolis(MarginalPosterior, Block):
    """A random walk for one or two entries; for more, HMC on the exact score."""

    integrates_states = True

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
        chain.values = self._point(chain, x, climb.x)[1]
        climb.whiten()
        assert climb.basis is not None
        size = 2.4 / np.sqrt(len(self.at)) if self.walks else len(self.at) ** -0.25
        self.adaptation.begin(chain.tuning, climb.basis, size)

    def scatter(self, chain: Chain) -> None:
        x, basis = self.space.pack(chain.values), self.adaptation.basis(chain.tuning)
        level = self._density(chain, x, x[self.at])
        for spread in 0.5 ** np.arange(8):
            u = x[self.at] + spread * basis @ chain.rng.standard_normal(len(self.at))
            if self._density(chain, x, u) > level - 5 - len(u):
                chain.values = self._point(chain, x, u)[1]
                return

    def step(self, chain: Chain, adapting: int) -> None:
        x, adaptation = self.space.pack(chain.values), self.adaptation
        u, scale = x[self.at], (self._basis(chain, x), adaptation.size(chain.tuning))
        force = None
        if self.walks:
            density = partial(self._density, chain, x)
            move = random_walk(density, u, density(u), *scale, chain.rng)
        else:
            start = self._with_force(chain, x, u)
            move = hmc(partial(self._with_force, chain, x), u, *scale, chain.rng, start)
            force = start[1] @ scale[0]
        if move.accepted:
            chain.values = self._point(chain, x, move.position)[1]
        chain.report(listing(self.names, 2), move.acceptance, move.diverged)
        if adapting:
            position = self._unsheared(chain, x, move.position)
            adaptation.learn_shape(chain.tuning, position, adapting, force)
            adaptation.learn_size(chain.tuning, move.acceptance, adapting)

    def _basis(self, chain: Chain, x: Array) -> Array:
        return self.adaptation.basis(chain.tuning)

    def _unsheared(self, chain: Chain, x: Array, u: Array) -> Array:
        """The point in the coordinates whose spread the warm-up learns."""
        return u
