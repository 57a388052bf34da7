"""The law of the dates after the sample, for one set of parameters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tsdsl.api import LatentShocks
from tsdsl.diagnostics import fault
from tsdsl.kernels.draws import square_root
from tsdsl.model.problem import Problem
from tsdsl.model.simulate import continue_states, draw_series
from tsdsl.params.param import Values
from tsdsl.params.supports import Array


class Scenario(NamedTuple):
    """Future values that are held fixed."""

    steps: Array  # from 0, the first date after the sample
    series: Array
    values: Array


class Ahead:
    """From a last state N(mean, variance). Any latent variables of the shocks are drawn once."""

    def __init__(
        self,
        model: Problem,
        values: Values,
        start: tuple[Array, Array],
        carry: Array | None,
        horizon: int,
        rng: np.random.Generator,
    ) -> None:
        assembly, node = model.assembly, model.assembly.shocks
        system = assembly.build(values).arrays
        c, Q = system.c[:1], system.Q  # no shift falls on the first date
        if isinstance(node.part, LatentShocks):
            path = node.part.simulate(
                carry, node.inputs(values, {}), horizon, model.priors, rng, node.ctx
            )
            c = np.zeros((1, assembly.m))
            c[0, : assembly.r] = assembly.dynamics_at(values)["intercept"]
            c, Q = assembly.along(c, path, horizon + 1)
        self.system = system._replace(c=c, Q=Q, a1=start[0], P1=start[1])
        self.back, self.r, self.horizon, self.rng = (
            assembly.portfolios.back,
            assembly.r,
            horizon,
            rng,
        )

    def draw(self) -> Array:
        """One path of the series: (horizon, series)."""
        s = self.system
        first = (
            s.a1 + square_root(s.P1) @ self.rng.standard_normal(len(s.a1)) if s.P1.any() else s.a1
        )
        states = continue_states(s, first, self.horizon + 1, self.r, self.rng)
        return self.back(draw_series(s, states[1:], self.rng).T).T

    def _state_moments(self) -> tuple[Array, Array]:
        s = self.system
        means, variances = [s.a1], [s.P1]
        for step in range(1, self.horizon + 1):
            means.append(s.c[min(step, len(s.c) - 1)] + s.T @ means[-1])
            variances.append(s.T @ variances[-1] @ s.T.T + s.Q[min(step, len(s.Q) - 1)])
        return np.array(means[1:]), np.array(variances[1:])

    def _measurement(self) -> tuple[Array, Array, Array]:
        s = self.system
        Z = np.zeros((len(s.d), len(s.T)))
        Z[:, : s.Z.shape[1]] = self.back(s.Z)
        return self.back(s.d), Z, self.back(self.back(np.diag(s.h)).T)

    def moments(self) -> tuple[Array, Array]:
        """The mean and variance of each series at each step."""
        (means, variances), (d, Z, noise) = self._state_moments(), self._measurement()
        return d + means @ Z.T, ((Z @ variances) * Z).sum(axis=2) + noise.diagonal()

    def gain(self, scenario: Scenario) -> tuple[Array, Array]:
        """The regression of every value on those given, and their covariance: (horizon, series, given)."""
        variances, (_, Z, noise), T = self._state_moments()[1], self._measurement(), self.system.T
        loadings = Z[scenario.series].T
        cross, pulled = np.zeros((self.horizon, *loadings.shape)), np.zeros(loadings.shape)
        # The state's covariance with values then or later.
        for step in reversed(range(self.horizon)):
            pulled = T.T @ pulled + loadings * (scenario.steps == step)
            cross[step] = variances[step] @ pulled
        for step in range(1, self.horizon):
            cross[step] += T @ cross[step - 1] * (scenario.steps < step)
        cov = Z @ cross
        cov[scenario.steps, :, np.arange(len(scenario.steps))] += noise[scenario.series]
        among = cov[scenario.steps, scenario.series]
        scale = np.sqrt(among.diagonal())
        if not np.linalg.eigvalsh(among / scale / scale[:, None])[0] > 1e-13:
            raise fault(
                "TS704", "the model cannot move the given values independently", "give fewer"
            )
        return cov @ np.linalg.inv(among), cov

    def draw_given(self, scenario: Scenario | None, gain: Array | None = None) -> Array:
        """A free path, corrected by its misses: that is a draw from the conditional law."""
        path = self.draw()
        if scenario is None:
            return path
        gain = self.gain(scenario)[0] if gain is None else gain
        path += gain @ (scenario.values - path[scenario.steps, scenario.series])
        path[scenario.steps, scenario.series] = scenario.values
        return path
