"""Scores outcomes by a forecast's own law, which need not be normal.

The law is a mixture over `Draws.futures`. A value at or under its floor is censored, and is scored
by its probability, as in a Tobit likelihood.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from tsdsl.analysis.draws import Draws
from tsdsl.arrays import Array
from tsdsl.backtesting.scoring import normal_scores, sample_crps
from tsdsl.kernels.draws import square_root
from tsdsl.statespace.forecast import Forecast

_FUTURES = 1000
_NONLINEAR_FUTURES = 100  # each needs a search for the states that explain the outcomes
_SAMPLE = 4000  # outcomes drawn for the CRPS, and states for a nonlinear model's density
_BATCH = 50
_NEWTON_STEPS = 8
_WIDER = 1.3  # a proposal's deviations, over those of the tangent model
_LEAST_NOISE = 1e-10  # a variance, so that exact series have a density given the state


class Outcomes(NamedTuple):
    """What came about: `values` is (horizons, columns), with NaN for gaps."""

    horizons: Sequence[int]
    columns: Sequence[int]
    values: Array
    floors: Array


class Scores(NamedTuple):
    log_score: Array  # (horizons, columns)
    crps: Array
    joint: Array  # by horizon, of the series that have an outcome


class Mixture:
    """Scores outcomes by the equal mixture of a fit's futures."""

    def __init__(self, draws: Draws, outcomes: Outcomes, rng: np.random.Generator) -> None:
        self.draws, self.outcomes, self.rng = draws, outcomes, rng
        self.exact = draws.exact_future(max(outcomes.horizons))
        self.count = (
            1 if self.exact else _NONLINEAR_FUTURES if not draws.form.is_linear else _FUTURES
        )
        self._missing = self.count
        self._batch: list[tuple[Array, Array]] = []
        self._parts: list[tuple[Array, Array, Array]] = []

    def watched(self) -> Draws:
        """The draws, for a forecast whose futures join the mixture: making them is most of the cost."""
        view: Any = copy(self.draws)
        view.futures = lambda *args: map(self._add, self.draws.futures(*args))
        return cast(Draws, view)

    def _add(self, future: Forecast) -> Forecast:
        if not self._missing:
            return future
        self._missing, each = self._missing - 1, _SAMPLE // self.count
        if not future.form.is_linear:
            self._parts.append(_integrated(future, self.outcomes, each, self.rng))
            return future
        self._batch.append(_series_moments(future, self.outcomes))
        if len(self._batch) == _BATCH or not self._missing:
            means, covs = map(np.array, zip(*self._batch, strict=True))
            self._parts.append(_components(means, covs, self.outcomes, each, self.rng))
            self._batch.clear()
        return future

    def scores(self) -> Scores:
        outcomes, rng = self.outcomes, self.rng
        if self.exact and self.draws.form.is_linear:
            return gaussian_scores(*_series_moments(self.exact, outcomes), outcomes, rng)
        for future in self.draws.futures(max(outcomes.horizons), self._missing, rng):
            self._add(future)
        marginal, joint, sample = map(np.concatenate, zip(*self._parts, strict=True))
        return Scores(_log_mean(marginal), _crps(sample, outcomes), _log_mean(joint))


def gaussian_scores(
    mean: Array, cov: Array, outcomes: Outcomes, rng: np.random.Generator
) -> Scores:
    """Of one normal law for each horizon, floored."""
    marginal, joint, sample = _components(mean[None], cov[None], outcomes, _SAMPLE, rng)
    if ((outcomes.values <= outcomes.floors).sum(axis=1) > 1).any():
        joint = _joint(np.broadcast_to(mean, (_SAMPLE, *mean.shape)), cov[None], outcomes, rng)
    crps = normal_scores(outcomes.values, mean, _deviations(cov))[1]
    if (floored := np.isfinite(outcomes.floors)).any():
        crps = np.where(floored, _crps(sample, outcomes), crps)
    return Scores(marginal[0], crps, _log_mean(joint))


def _log_mean(logs: Array) -> Array:
    return np.asarray(logsumexp(logs, axis=0) - np.log(len(logs)))


def _crps(sample: Array, outcomes: Outcomes) -> Array:
    return sample_crps(outcomes.values, np.maximum(sample, outcomes.floors))


def _deviations(cov: Array) -> Array:
    return np.asarray(np.sqrt(np.maximum(cov.diagonal(0, -2, -1), 1e-16)))


def _noise(future: Forecast, columns: Sequence[int]) -> Array:
    return np.asarray(future.form.portfolios.noise_cov(future.arrays.h)[columns][:, columns])


def _series_moments(future: Forecast, outcomes: Outcomes) -> tuple[Array, Array]:
    """The scored series' mean and covariance at each horizon, in a linear model."""
    means, variances = future.state_moments(np.array(outcomes.horizons))
    columns = outcomes.columns
    Z = future.measurement.jacobian(means[0])[columns]
    return future.measurement.mean(means)[:, columns], Z @ variances @ Z.T + _noise(future, columns)


def _components(
    means: Array, covs: Array, outcomes: Outcomes, each: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Normal laws' marginal and joint log densities, and `each` draws from their margins."""
    sd = _deviations(covs)
    sample = means + sd * rng.standard_normal((each, *means.shape))
    marginal = _marginal(outcomes.values, outcomes.floors, means, sd)
    return marginal, _joint(means, covs, outcomes, rng), np.concatenate(sample)


def _marginal(y: Array, floors: Array, mean: Array, sd: Array) -> Array:
    density = normal_scores(y, mean, sd)[0]
    if not (censored := y <= floors).any():
        return density
    return np.where(censored, log_ndtr((floors - mean) / sd), density)


def _joint(means: Array, covs: Array, outcomes: Outcomes, rng: np.random.Generator) -> Array:
    """(laws, horizons), from arrays that start with those axes."""
    by_horizon = [
        _log_density(y, outcomes.floors, means[:, h], covs[:, h], rng)
        for h, y in enumerate(outcomes.values)
    ]
    return np.stack(by_horizon, axis=1)


def _log_density(
    y: Array, floors: Array, means: Array, covs: Array, rng: np.random.Generator
) -> Array:
    """Under each of many normal laws; NaN if they are singular, or nothing was seen.

    The chance of several censored values is the unbiased draw of Geweke, Hajivassiliou and Keane.
    """
    free = np.flatnonzero(y > floors)
    order = np.concatenate([free, np.flatnonzero(y <= floors)])
    try:
        root = np.linalg.cholesky(covs[:, order][:, :, order])
    except np.linalg.LinAlgError:
        return np.full(len(means), np.nan)
    gaps = (np.maximum(y, floors) - means)[:, order]
    z, total = np.zeros(gaps.shape), np.full(len(means), 0.0 if len(order) else np.nan)
    for i in range(len(order)):
        z[:, i] = (gaps[:, i] - (root[:, i, :i] * z[:, :i]).sum(axis=1)) / root[:, i, i]
        if i < len(free):
            total -= 0.5 * (z[:, i] ** 2 + np.log(2 * np.pi)) + np.log(root[:, i, i])
        else:
            total += (chance := log_ndtr(z[:, i]))
            z[:, i] = ndtri_exp(chance - rng.standard_exponential(len(z)))
    return total


def _integrated(
    future: Forecast, outcomes: Outcomes, count: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """As `_components` for one nonlinear law, whose state is integrated out by importance sampling.

    The noise is narrow beside the state's spread, so few free draws come near an outcome. They are
    pooled with draws about the state that best explains it: one for each series, and one for all.
    """
    columns, floors, N = outcomes.columns, outcomes.floors, len(outcomes.columns)
    noise = _noise(future, columns) + _LEAST_NOISE * np.eye(N)
    sd, targets = _deviations(noise), np.vstack([np.eye(N), np.ones(N)])
    marginal, joint, sample = [], [], []
    for y, mean, variance in zip(
        outcomes.values, *future.state_moments(np.array(outcomes.horizons)), strict=True
    ):
        curve = _Curve(future, columns, mean, square_root(variance))
        free = rng.standard_normal((count, len(mean)))
        signal = curve.at(free)
        sample.append(signal + sd * rng.standard_normal(signal.shape))
        weights = targets * ~np.isnan(y) / sd**2
        modes, roots = curve.explain(np.nan_to_num(np.maximum(y, floors)), weights, free, signal)
        logs = []
        for i, (mode, root) in enumerate(zip(modes, roots / _WIDER, strict=True)):
            near = mode + np.linalg.solve(root.T, rng.standard_normal(free.T.shape)).T
            z, fits = np.vstack([free, near]), np.vstack([signal, curve.at(near)])
            # The log of the proposal's density over the state's own.
            excess = (z**2 - ((z - mode) @ root) ** 2).sum(axis=1) / 2
            excess = np.logaddexp(0, excess + np.log(root.diagonal()).sum()) - np.log(2)
            if i < N:
                given = _marginal(y[i], floors[i], fits[:, i], sd[i])
            else:
                given = _log_density(y, floors, fits, noise[None], rng)
            logs.append(_log_mean(given - excess))
        marginal.append(logs[:-1])
        joint.append(logs[-1])
    return np.array([marginal]), np.array([joint]), np.stack(sample, axis=1)


class _Curve(NamedTuple):
    """The scored series as a function of z, where the state is mean + root z and z ~ N(0, I)."""

    future: Forecast
    columns: Sequence[int]
    mean: Array
    root: Array

    def at(self, z: Array) -> Array:
        return self.future.measurement.mean(self.mean + z @ self.root.T)[:, self.columns]

    def explain(self, y: Array, weights: Array, free: Array, signal: Array) -> tuple[Array, Array]:
        """For each row of the noise's precisions: z's mode given y, and a root of its precision.

        Gauss-Newton starts from the best of the `free` draws, as a bound leaves flat regions.
        """
        losses = (y - signal) ** 2 @ weights.T + (free**2).sum(axis=1)[:, None]
        best = losses.argmin(axis=0)
        z, fit, loss, reach = free[best], signal[best], losses.min(axis=0), np.ones(len(best))
        for _ in range(_NEWTON_STEPS):
            slopes = self.future.measurement.jacobian(self.mean + z @ self.root.T)
            J = slopes[:, self.columns] @ self.root
            weighted = J.swapaxes(1, 2) * weights[:, None]
            precision = np.eye(z.shape[1]) + weighted @ J
            step = np.linalg.solve(precision, weighted @ (y - fit)[..., None] - z[..., None])
            trial = z + reach[:, None] * step[..., 0]
            moved = self.at(trial)
            new = ((y - moved) ** 2 * weights).sum(axis=1) + (trial**2).sum(axis=1)
            better = new < loss
            z[better], fit[better], loss[better] = trial[better], moved[better], new[better]
            reach = np.where(better, 1.0, reach / 4)
        return z, np.linalg.cholesky(precision)
