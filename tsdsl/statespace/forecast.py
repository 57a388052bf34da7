"""The law of the dates after an origin, for one set of parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tsdsl.arrays import Array
from tsdsl.diagnostics import fault
from tsdsl.kernels.kalman import Arrays
from tsdsl.statespace.form import Form
from tsdsl.statespace.measurement import Linear, Measurement
from tsdsl.statespace.simulate import draw_noise, draw_path, draw_paths
from tsdsl.statespace.steering import steered


class Scenario(NamedTuple):
    """Future values that are held fixed."""

    steps: Array  # from 0, the first date after the origin
    series: Array
    values: Array
    moving: Array | None = None
    """For each shock, in Cholesky order: whether it moves to meet them. By default all do."""


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """The first date of `arrays` is the origin. Any series beyond the model's own have no noise.

    Errors that have a root are states after the form's, which `measurement` reads and `panels` do not.
    """

    arrays: Arrays
    form: Form
    measurement: Measurement
    horizon: int
    given: Scenario | None
    panels: Mapping[str, Measurement] = field(default_factory=dict)

    def widened(self, part: Measurement) -> Measurement:
        """A measurement of the form's states, as one of all these."""
        if not self.form.roots:
            return part
        own = part.linear(self.arrays.a1[: self.form.m])
        return Linear(own.d, np.pad(own.Z, ((0, 0), (0, len(self.form.rooted)))))

    def _variances(self, Q: Array) -> Array:
        s, variances = self.arrays, [self.arrays.P1]
        for step in range(1, self.horizon + 1):
            variances.append(s.T @ variances[-1] @ s.T.T + Q[min(step, len(Q) - 1)])
        return np.array(variances[1:])

    @cached_property
    def _states(self) -> tuple[Array, Array]:
        """Their means and variances, before any scenario."""
        s, means = self.arrays, [self.arrays.a1]
        for step in range(1, self.horizon + 1):
            means.append(s.c[min(step, len(s.c) - 1)] + s.T @ means[-1])
        return np.array(means[1:]), self._variances(s.Q)

    @cached_property
    def _slopes(self) -> Array:
        return self.measurement.jacobian(self.arrays.a1)

    def _padded(self, noise: Array) -> Array:
        more = len(self._slopes) - noise.shape[-1]
        return np.pad(noise, [*[(0, 0)] * (noise.ndim - 1), (0, more)]) if more else noise

    @cached_property
    def _roots(self) -> Array:
        """The effects of the shocks that may move: (dates or one, states, shocks)."""
        Q, r = self.arrays.Q, self.form.r
        cov, roots = Q[:, :r, :r], np.zeros((*Q.shape[:2], r))
        roots[:, :r] = np.linalg.cholesky(cov + 1e-14 * cov.max() * np.eye(r))
        return (
            roots if not self.given or self.given.moving is None else roots[..., self.given.moving]
        )

    def _covariances(self, variances: Array) -> Array:
        """Of every value with those given: (horizon, series, given)."""
        assert self.given is not None
        steps, series, T = self.given.steps, self.given.series, self.arrays.T
        loadings = self._slopes[series].T
        cross, pulled = np.zeros((self.horizon, *loadings.shape)), np.zeros(loadings.shape)
        # The state's covariance with values then or later.
        for step in reversed(range(self.horizon)):
            pulled = T.T @ pulled + loadings * (steps == step)
            cross[step] = variances[step] @ pulled
        for step in range(1, self.horizon):
            cross[step] += T @ cross[step - 1] * (steps < step)
        cov, noise = self._slopes @ cross, self.form.portfolios.noise_cov(self.arrays.h)
        cov[steps, :, np.arange(len(steps))] += self._padded(self._padded(noise).T)[series]
        return np.asarray(cov)

    @cached_property
    def _regression(self) -> tuple[Array, Array]:
        """How every value moves with a miss in those given, and their covariance."""
        assert self.given is not None
        moved = cov = self._covariances(self._states[1])
        if self.given.moving is not None:
            Q, m = self._roots @ self._roots.mT, self.form.m
            Q[:, m:, m:] = self.arrays.Q[:, m:, m:]  # noise may always move
            moved = self._covariances(self._variances(Q))
        among, usual = (each[self.given.steps, self.given.series] for each in (moved, cov))
        scale = np.sqrt(usual.diagonal())
        if not np.linalg.eigvalsh(among / scale / scale[:, None])[0] > 1e-13:
            who = "the model" if self.given.moving is None else "those shocks"
            message = f"{who} cannot move the given values independently"
            raise fault("TS704", message, "give fewer values, or let more shocks move")
        return moved @ np.linalg.inv(among), cov

    def log_density(self) -> float:
        """Of the given values, up to a constant: how well these parameters foresaw them."""
        assert self.given is not None
        steps, series, values, _ = self.given
        gaps = values - self.measurement.mean(self._states[0])[steps, series]
        cov = self._regression[1][steps, series]
        return float(-0.5 * (gaps @ np.linalg.solve(cov, gaps) + np.linalg.slogdet(cov)[1]))

    def _corrected(self, paths: Array) -> Array:
        """A free path, corrected by its misses, has the conditional law."""
        if self.given:
            steps, series, values, _ = self.given
            paths += np.tensordot(values - paths[..., steps, series], self._regression[0], (-1, -1))
            paths[..., steps, series] = values
        return paths

    def moments(self) -> tuple[Array, Array]:
        """The mean and variance of each series at each step, noise included.

        For a nonlinear model they are only those of its tangent: use `sample`.
        """
        (means, variances), Z = self._states, self._slopes
        variance = ((Z @ variances) * Z).sum(axis=2)
        variance += self._padded(self.form.portfolios.noise_variances(self.arrays.h))
        if self.given:
            (slopes, cov), cells = self._regression, (self.given.steps, self.given.series)
            pulled = cov if self.given.moving is None else 2 * cov - slopes @ cov[cells]
            variance -= (slopes * pulled).sum(axis=2)
            variance[cells] = 0.0
        return self._corrected(self.measurement.mean(means)), variance

    def _series(self, states: Array, noise: Array) -> Array:
        noise = self._padded(noise)
        if not self.given or self.form.is_linear:
            return self._corrected(self.measurement.mean(states) + noise)
        steps, series, values, _ = self.given
        variances = self._padded(self.arrays.h)[series]
        wanted = values - noise[:, steps, series]
        states = steered(
            states, self.arrays, self._roots, self.measurement, self.given[:2], wanted, variances
        )
        paths = self.measurement.mean(states) + noise
        paths[:, steps, series] = values
        return np.asarray(paths)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Many paths at once: (count, horizon, series)."""
        states = draw_paths(self.arrays, self.horizon + 1, count, rng)[:, 1:]
        noise = draw_noise(self.arrays, self.form, count * self.horizon, rng)
        return self._series(states, noise.reshape(count, self.horizon, -1))

    def draw(self, rng: np.random.Generator) -> Array:
        """One path of the series: (horizon, series)."""
        if self.form.roots:  # more states have shocks than the factors
            return np.asarray(self.sample(1, rng)[0])
        states = draw_path(self.arrays, self.horizon + 1, self.form.r, rng, None)[1:]
        noise = draw_noise(self.arrays, self.form, self.horizon, rng)
        if self.given and not self.form.is_linear:
            return np.asarray(self._series(states[None], noise[None])[0])
        return self._series(states, noise)

    def state_moments(self, horizons: Array) -> tuple[Array, Array]:
        """The state's means and variances so many steps ahead, before any scenario."""
        return self._states[0][horizons - 1], self._states[1][horizons - 1]
