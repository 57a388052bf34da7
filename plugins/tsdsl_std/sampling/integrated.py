"""Metropolis steps on the Kalman likelihood, with the states integrated out."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tsdsl.api import Array, Diagnostic, TsdslError, Values, listing
from tsdsl_std.estimators.climb import Climb
from tsdsl_std.priors.wishart import intercept_prior
from tsdsl_std.sampling.chain import Block, Chain

if TYPE_CHECKING:
    from tsdsl.api import Problem

_CONDITION_PRECISION = 1e4  # a rotation's conditions hold as a normal prior with sd 0.01
_MOST_LEAPS = 12


class Integrated(Block):
    """A random walk for one or two entries; for more, Hamiltonian proposals on the exact score.

    The leapfrog's force leaves out a chart's Jacobian and an intercept's tie to the covariance. The
    acceptance uses the exact density, so that affects only the efficiency.
    """

    def __init__(self, model: Problem, names: tuple[str, ...]) -> None:
        self.names, self.model = names, model
        self.at = np.concatenate([model.space.coordinates(name) for name in names])

    @property
    def walks(self) -> bool:
        return len(self.at) <= 2

    def describe(self) -> str:
        how = "random-walk" if self.walks else "Hamiltonian"
        return f"{listing(self.names)}: {how} Metropolis on the Kalman likelihood, states integrated out"

    def _point(self, chain: Chain, x: Array, u: Array) -> tuple[Array, Values]:
        moved = x.copy()
        moved[self.at] = u
        values = self.model.space.unpack(moved)
        return moved, chain.values | {name: values[name] for name in self.names}

    def _log_prior(self, x: Array, values: Values) -> float:
        model = self.model
        try:
            return self._prior_terms(x, values) if model.space.admits(values) else -np.inf
        except np.linalg.LinAlgError:
            return -np.inf

    def _prior_terms(self, x: Array, values: Values) -> float:
        model = self.model
        density = model.priors.log_density(values, self.names) + model.space.log_jacobian(
            x, values, self.names
        )
        if shocks := model.priors.tables.get("shocks") if "shocks.cov" in self.names else None:
            density += float(shocks.plugin.log_density(values["shocks.cov"]))
        if (tied := intercept_prior(model)) and {"shocks.cov", "dynamics.intercept"} & set(
            self.names
        ):
            cov, gap = (
                values["shocks.cov"],
                values["dynamics.intercept"] - tied.centre(model.assembly.r),
            )
            density -= 0.5 * (
                tied.precision * gap @ np.linalg.solve(cov, gap) + np.linalg.slogdet(cov)[1]
            )
        return density

    def _target(self, chain: Chain, x: Array, u: Array) -> tuple[float, Array]:
        """The log density of the block's coordinates, and the force on them."""
        model, (moved, values) = self.model, self._point(chain, x, u)
        prior = self._log_prior(moved, values)
        if not np.isfinite(prior):
            return -np.inf, np.zeros(len(u))
        loglik, gradient = model.objective(
            moved, (_CONDITION_PRECISION, 0.0), chain.given(), chain.likelihood
        )
        grads = {name: np.zeros(value.shape) for name, value in values.items()}
        grads |= {name: model.priors.gradient(name, values[name]) for name in self.names}
        gradient += model.space.pullback(moved, values, grads)
        gradient += model.space.log_jacobian_gradient(moved, self.names)
        return loglik + prior, gradient[self.at]

    def prepare(self, chain: Chain) -> None:
        """Climb to the conditional mode, and take the proposals' scale from the Hessian there."""
        x = self.model.space.pack(chain.values)
        target = partial(self._target, chain, x)
        if not np.isfinite(target(x[self.at])[0]):
            message = f"the posterior of {listing(self.names)} is zero at the start values"
            help = "widen their priors, or give values that suit them under [start]"
            raise TsdslError(Diagnostic("TS305", message, help, ("priors",)))
        climb = Climb.begin(target, x[self.at]).ascend(300, 1e-3)
        chain.values = self._point(chain, x, climb.x)[1]
        climb.whiten()
        assert climb.basis is not None
        size = 2.4 / np.sqrt(len(self.at)) if self.walks else len(self.at) ** -0.25
        chain.tuning |= {"basis": climb.basis, "log_step": np.log([size])}

    def scatter(self, chain: Chain) -> None:
        x, basis = self.model.space.pack(chain.values), chain.tuning["basis"]
        level = self._target(chain, x, x[self.at])[0]
        for spread in 0.5 ** np.arange(8):
            u = x[self.at] + spread * basis @ chain.rng.standard_normal(len(self.at))
            if self._target(chain, x, u)[0] > level - 5 - len(u):
                chain.values = self._point(chain, x, u)[1]
                return

    def step(self, chain: Chain, adapting: int) -> None:
        x, size = self.model.space.pack(chain.values), float(np.exp(chain.tuning["log_step"][0]))
        u, gain = (self._walk if self.walks else self._leap)(chain, x, size)
        if taken := chain.accepts(gain):
            chain.values = self._point(chain, x, u)[1]
        if adapting:
            miss = (np.exp(min(gain, 0.0)) if gain == gain else 0.0) - (0.4 if self.walks else 0.7)
            self._learn_scale(
                chain, self._unsheared(chain, x, u if taken else x[self.at]), adapting
            )
            chain.tuning["log_step"] = chain.tuning["log_step"] + miss / (adapting + 3) ** 0.6

    def _basis(self, chain: Chain, x: Array) -> Array:
        """Its columns are the proposals' directions."""
        return chain.tuning["basis"]

    def _unsheared(self, chain: Chain, x: Array, u: Array) -> Array:
        """The point in the coordinates whose spread the warm-up learns."""
        return u

    def _learn_scale(self, chain: Chain, u: Array, sweep: int) -> None:
        """Blend the Hessian's scale with that of the draws, whose tails it cannot show."""
        tuning = chain.tuning
        first = tuning.setdefault("hessian_basis", tuning["basis"])
        if "origin" not in tuning:
            tuning |= {"origin": u, "whitening": np.ascontiguousarray(np.linalg.inv(first))}
        z = tuning["whitening"] @ (u - tuning["origin"])
        tuning["z_sum"] = tuning.get("z_sum", 0.0) + z
        tuning["z_squares"] = tuning.get("z_squares", 0.0) + z[:, None] * z
        if sweep in (100, 200, 400, 700):
            spread, weight = (
                tuning["z_squares"] - np.outer(tuning["z_sum"], tuning["z_sum"]) / sweep,
                10 * len(z),
            )
            tuning["basis"] = first @ np.linalg.cholesky(
                (spread + weight * np.eye(len(z))) / (sweep + weight)
            )

    def _walk(self, chain: Chain, x: Array, size: float) -> tuple[Array, float]:
        u = x[self.at] + size * self._basis(chain, x) @ chain.rng.standard_normal(len(self.at))
        return u, self._density(chain, x, u) - self._density(chain, x, x[self.at])

    def _density(self, chain: Chain, x: Array, u: Array) -> float:
        if self.model.conditions:
            return self._target(chain, x, u)[0]
        moved, values = self._point(chain, x, u)
        return self._log_prior(moved, values) + self.model.loglik_at(
            values, chain.given(), chain.likelihood
        )

    def _leap(self, chain: Chain, x: Array, size: float) -> tuple[Array, float]:
        rng, basis, u = chain.rng, self._basis(chain, x), x[self.at]
        size *= rng.uniform(0.4, 1.2)  # short steps get through where the curvature is high
        momentum, (density, force) = rng.standard_normal(len(u)), self._target(chain, x, u)
        before = density - 0.5 * momentum @ momentum
        for _ in range(min(_MOST_LEAPS, int(np.ceil(rng.uniform(0.8, 2.2) / size)))):
            momentum = momentum + 0.5 * size * force @ basis
            u = u + size * basis @ momentum
            density, force = self._target(chain, x, u)
            if not np.isfinite(density):
                return u, -np.inf
            momentum = momentum + 0.5 * size * force @ basis
        return u, float(density - 0.5 * momentum @ momentum - before)
