"""The integral of a density from draws of it, by bridge sampling (Meng and Wong, 1996)."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tsdsl.arrays import Array

_KNOTS = np.array([-2.2, -1.2, 0.0, 1.2, 2.2])
_BATCHES, _TRIES = 20, 50
_FIRST, _ENOUGH = 400, 0.05  # proposals in the first round, and the error at which to stop


class Integral(NamedTuple):
    log: float
    se: float


class Proposal:
    """A Student-t law, with each coordinate stretched to have the draws' skew."""

    def __init__(self, draws: Array) -> None:
        from scipy.special import ndtr

        quantiles = np.quantile(draws, ndtr(_KNOTS), axis=0).T
        slopes = np.diff(quantiles) / np.diff(_KNOTS)
        slopes = np.maximum(slopes, 0.1 * slopes.mean(axis=1, keepdims=True) + 1e-300)
        # Beyond the last knots it goes on in a straight line.
        self.z = np.array([-1e6, *_KNOTS[1:-1], 1e6])
        ends = np.cumsum(np.column_stack([0 * slopes[:, 0], slopes * np.diff(self.z)]), axis=1)
        self.x, self.slopes = ends - ends[:, 2:3] + quantiles[:, 2:3], slopes
        z = self._scores(draws)[0]
        self.mean, self.df = z.mean(axis=0), max(8.0, 2.0 * z.shape[1])
        self.root = np.linalg.cholesky(np.atleast_2d(np.cov(z.T)) + 1e-10 * np.eye(z.shape[1]))

    def _scores(self, x: Array) -> tuple[Array, Array]:
        z = np.column_stack(
            [np.interp(own, knots, self.z) for own, knots in zip(x.T, self.x, strict=True)]
        )
        piece = np.searchsorted(_KNOTS[1:-1], z)
        return z, np.log(self.slopes[np.arange(x.shape[1]), piece]).sum(axis=1)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        scales = np.sqrt(self.df / rng.chisquare(self.df, (count, 1)))
        z = self.mean + scales * rng.standard_normal((count, len(self.mean))) @ self.root.T
        return np.column_stack(
            [np.interp(own, self.z, knots) for own, knots in zip(z.T, self.x, strict=True)]
        )

    def log_density(self, x: Array) -> Array:
        (z, stretch), d, df = self._scores(x), len(self.mean), self.df
        squares = (np.linalg.solve(self.root, (z - self.mean).T) ** 2).sum(axis=0)
        constant = math.lgamma((df + d) / 2) - math.lgamma(df / 2) - d / 2 * math.log(df * math.pi)
        constant -= np.log(self.root.diagonal()).sum()
        return np.asarray(constant - (df + d) / 2 * np.log1p(squares / df) - stretch)


def integrate(
    density: Callable[[Array], float],
    draws: Array,
    count: int,
    noise: float | None,
    rng: np.random.Generator,
) -> Integral:
    """`draws` are in the order of their chains. Half fit the proposal, and half are bridged to it.

    `noise` is the variance of the log density, if that is the log of an unbiased estimate. With None
    the draws only fit the proposal, and this is importance sampling. It takes at most `count` proposals.
    """
    stretches = np.array_split(draws, 2 * _BATCHES)
    proposal = Proposal(draws if noise is None else np.vstack(stretches[::2]))

    def above_zero(u: Array) -> float:
        tries = (density(u) for _ in range(_TRIES))
        return next((log for log in tries if log > -np.inf), -np.inf)

    def ratios(x: Array, estimate: Callable[[Array], float] = density) -> Array:
        return np.asarray(np.array(list(map(estimate, x))) - proposal.log_density(x))

    held = np.vstack(stretches[1::2])[: 0 if noise is None else None]
    order, new, old = rng.permutation(len(held)), np.empty(0), np.empty(0)
    while True:  # twice as many in each round
        more = min(max(_FIRST, len(new)), count - len(new))
        new = np.append(new, ratios(proposal.draw(more, rng)))
        if (rows := order[len(old) : len(new)]).size:
            # Beside a posterior draw, an unbiased estimate is never zero, and runs high by its
            # own variance.
            old = np.append(old, ratios(held[rows], above_zero) + (noise or 0.0))
        found = _bridged(new, old[np.argsort(order[: len(old)])])
        if found.se < _ENOUGH or len(new) >= count:
            return found


def _bridged(new: Array, old: Array) -> Integral:
    """From the log ratios of density to proposal, at draws of the proposal and of the density."""
    if not np.isfinite(log := _log_mean(new)):
        return Integral(np.nan, np.nan)
    if not old.size:
        return Integral(log, float(np.exp(new - log).std() / math.sqrt(len(new))))
    odds = math.log(len(old) / len(new))
    for _ in range(1000):
        above = new - log - np.logaddexp(odds + new - log, 0)
        below = -np.logaddexp(odds + old - log, 0)
        log += (change := _log_mean(above) - _log_mean(below))
        if abs(change) < 1e-6:
            break
    else:  # it has no fixed point
        return Integral(np.nan, np.nan)
    above, below = np.exp(above - _log_mean(above)), np.exp(below - _log_mean(below))
    batches = np.array([batch.mean() for batch in np.array_split(below, _BATCHES)])
    return Integral(log, math.sqrt(above.var() / len(new) + batches.var(ddof=1) / _BATCHES))


def _log_mean(logs: Array) -> float:
    return float(np.logaddexp.reduce(logs)) - math.log(len(logs))
