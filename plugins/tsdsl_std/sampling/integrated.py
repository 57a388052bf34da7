"""Metropolis steps on the Kalman likelihood, with the states integrated out."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tsdsl.api import Array, Values, listing
from tsdsl_std.estimators.climb import Climb
from tsdsl_std.sampling.blocks import intercept_prior
from tsdsl_std.sampling.chain import Block, Chain

if TYPE_CHECKING:
    from tsdsl.api import Problem

_CONDITION_PRECISION = 1e4  # a rotation's conditions hold as a normal prior with sd 0.01
_MOST_LEAPS = 24


class Integrated(Block):
    """A random walk for one or two entries; for more, Hamiltonian proposals on the exact score.

    The leapfrog uses a fixed quadratic approximation to the prior's force, which costs nothing.
    The acceptance uses the exact density, so the approximation affects only the efficiency.
    """

    def __init__(self, model: Problem, names: tuple[str, ...]) -> None:
        self.names, self.model = names, model
        self.at = np.concatenate([model.space.coordinates(name) for name in names])
        self.walks = len(self.at) <= 2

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
        if not model.space.admits(values):
            return -np.inf
        density = model.priors.log_density(values, self.names) + model.space.log_jacobian(x, values, self.names)
        if shocks := model.priors.tables.get("shocks") if "shocks.cov" in self.names else None:
            density += float(shocks.plugin.log_density(values["shocks.cov"]))
        if (tied := intercept_prior(model)) and {"shocks.cov", "dynamics.intercept"} & set(self.names):
            cov, gap = values["shocks.cov"], values["dynamics.intercept"] - tied.centre(model.assembly.r)
            density -= 0.5 * (tied.precision * gap @ np.linalg.solve(cov, gap) + np.linalg.slogdet(cov)[1])
        return density

    def _score(self, chain: Chain, x: Array, u: Array) -> tuple[float, Array]:
        """The log-likelihood, and the gradient of it and of the approximate log prior."""
        moved = x.copy()
        moved[self.at] = u
        penalty = (_CONDITION_PRECISION, 0.0)
        loglik, gradient = self.model.objective(moved, penalty, chain.given(), chain.likelihood)
        centre, slope, bend = chain.tuning["prior_force"]
        return loglik, gradient[self.at] + slope - bend * (u - centre)

    def _approximate_prior(self, chain: Chain, x: Array) -> None:
        u = x[self.at]
        steps, level = 1e-4 * (0.01 + np.abs(u)), self._log_prior(*self._point(chain, x, u))
        up, down = (
            np.array([self._log_prior(*self._point(chain, x, u + e)) for e in sign * np.diag(steps)])
            for sign in (1, -1)
        )
        force = np.array([u, (up - down) / (2 * steps), np.maximum(2 * level - up - down, 0) / steps**2])
        chain.tuning["prior_force"] = np.nan_to_num(force, posinf=0.0, neginf=0.0)

    def _surrogate(self, chain: Chain, x: Array, u: Array) -> tuple[float, Array]:
        (loglik, gradient), (centre, slope, bend) = self._score(chain, x, u), chain.tuning["prior_force"]
        allowed = np.isfinite(self._log_prior(*self._point(chain, x, u)))
        return loglik + (u - centre) @ (slope - 0.5 * bend * (u - centre)) if allowed else -np.inf, gradient

    def prepare(self, chain: Chain) -> None:
        """Climb to the conditional mode, and take the proposals' scale from the Hessian there."""
        x = self.model.space.pack(chain.values)
        for _ in range(2):
            self._approximate_prior(chain, x)
            climb = Climb.begin(partial(self._surrogate, chain, x), x[self.at]).ascend(200, 1e-3)
            x, chain.values = self._point(chain, x, climb.x)
        climb.whiten()
        assert climb.basis is not None
        size = 2.4 / np.sqrt(len(self.at)) if self.walks else len(self.at) ** -0.25
        chain.tuning |= {"basis": climb.basis, "log_step": np.log([size])}

    def scatter(self, chain: Chain) -> None:
        x, basis = self.model.space.pack(chain.values), chain.tuning["basis"]
        level = self._surrogate(chain, x, x[self.at])[0]
        for spread in 0.5 ** np.arange(8):
            u = x[self.at] + spread * basis @ chain.rng.standard_normal(len(self.at))
            if self._surrogate(chain, x, u)[0] > level - 5 - len(u):
                chain.values = self._point(chain, x, u)[1]
                return

    def step(self, chain: Chain, adapting: int) -> None:
        x, size = self.model.space.pack(chain.values), float(np.exp(chain.tuning["log_step"][0]))
        u, gain = (self._walk if self.walks else self._leap)(chain, x, size)
        if np.isfinite(gain):
            moved, values = self._point(chain, x, u)
            gain += self._log_prior(moved, values) - self._log_prior(x, chain.values)
            if chain.accepts(gain):
                chain.values = values
        if adapting:
            miss = (np.exp(min(gain, 0.0)) if gain == gain else 0.0) - (0.4 if self.walks else 0.75)
            chain.tuning["log_step"] = chain.tuning["log_step"] + miss / (adapting + 3) ** 0.6

    def _walk(self, chain: Chain, x: Array, size: float) -> tuple[Array, float]:
        u = x[self.at] + size * chain.tuning["basis"] @ chain.rng.standard_normal(len(self.at))
        if self.model.conditions:
            return u, self._score(chain, x, u)[0] - self._score(chain, x, x[self.at])[0]
        given = chain.given(), chain.likelihood
        return u, self.model.loglik_at(self._point(chain, x, u)[1], *given) - self.model.loglik_at(chain.values, *given)

    def _leap(self, chain: Chain, x: Array, size: float) -> tuple[Array, float]:
        rng, basis, u = chain.rng, chain.tuning["basis"], x[self.at]
        size *= rng.uniform(0.4, 1.2)  # short steps get through where the curvature is high
        momentum, (loglik, force) = rng.standard_normal(len(u)), self._score(chain, x, u)
        before = loglik - 0.5 * momentum @ momentum
        for _ in range(min(_MOST_LEAPS, int(np.ceil(rng.uniform(0.8, 2.2) / size)))):
            momentum = momentum + 0.5 * size * force @ basis
            u = u + size * basis @ momentum
            loglik, force = self._score(chain, x, u)
            if not np.isfinite(loglik):
                return u, -np.inf
            momentum = momentum + 0.5 * size * force @ basis
        return u, float(loglik - 0.5 * momentum @ momentum - before)


class FaintNoise(Block):
    """Given the states, noise far below the others' can barely move, so it also moves without them.

    The warm-up finds such series. If there are none, the block costs nothing.
    """

    def __init__(self, model: Problem, name: str) -> None:
        self.name, self.model = name, model
        self.free = model.space.params[name].present() & np.isnan(model.space.fixed[name])

    def describe(self) -> str:
        return f"{self.name}, where the warm-up finds it faint: random-walk Metropolis, states integrated out"

    def step(self, chain: Chain, adapting: int) -> None:
        model, sd = self.model, chain.values[self.name]
        if adapting % 50 == 1:
            faint = self.free & (sd < 0.3 * np.median(sd[self.free]))
            chain.tuning[self.name] = np.union1d(chain.tuning.get(self.name, np.empty(0, int)), np.flatnonzero(faint))
        faint = chain.tuning.get(self.name, np.empty(0, int))
        if not len(faint):
            return
        moved, gain = sd.copy(), chain.rng.choice([0.3, 1.5]) * chain.rng.standard_normal()
        moved[at := faint[chain.rng.integers(len(faint))]] *= np.exp(gain)
        if moved[at] > model.space.params[self.name].support.lower:
            values, given = chain.values | {self.name: moved}, (chain.given(), chain.likelihood)
            for sign, point in ((1, values), (-1, chain.values)):
                gain += sign * (model.loglik_at(point, *given) + model.priors.log_density(point, [self.name]))
            if chain.accepts(gain):
                chain.values = values
