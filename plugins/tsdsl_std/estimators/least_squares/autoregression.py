"""A VAR fitted by least squares, and what simulating it shows. Arrays may have leading axes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tsdsl.api import Array

_PATHS, _BURN, _ROUNDS, _STEP = 50, 1000, 5000, 0.5  # of indirect inference


class Fits(NamedTuple):
    T: Array  # of the whole state
    cov: Array  # of the residuals
    mean: Array  # of the factors


def largest_root(T: Array) -> Array:
    return np.asarray(np.abs(np.linalg.eigvals(T)).max(axis=-1))


def pulled_in(T: Array, most: float) -> Array:
    """With each root beyond that modulus moved onto it, and the others and all eigenvectors kept."""
    T, beyond = T.copy(), largest_root(T) > most
    roots, vectors = np.linalg.eig(T[beyond])
    roots = roots * most / np.maximum(np.abs(roots), most)
    T[beyond] = (vectors * roots[..., None, :] @ np.linalg.pinv(vectors, 1e-14)).real
    return T


@dataclass(frozen=True, eq=False)
class Autoregression:
    z: Array
    """(dates, states), about the factors' mean."""
    T: Array
    """The estimate. Its rows below the factors' shift the lags."""
    r: int
    groups: list[Array]
    """The states of each set of equations that share their regressors."""

    def residuals(self, T: Array) -> Array:
        return np.asarray(self.z[1:, : self.r] - self.z[:-1] @ T[: self.r].T)

    def _slopes(self, xx: Array, yx: Array) -> Array:
        T = np.broadcast_to(self.T, xx.shape).copy()
        for states in self.groups:
            rows = states[states < self.r][:, None]
            solved = np.linalg.solve(xx[..., states[:, None], states], yx[..., rows, states].mT)
            T[..., rows, states] = solved.mT
        return T

    def least_squares(self) -> Array:
        past = self.z[:-1] - self.z[:-1].mean(axis=0)
        return self._slopes(past.T @ past, self.z[1:, : self.r].T @ past)

    def refits(self, T: Array, shocks: Array, count: int, rng: np.random.Generator) -> Fits:
        """Least squares, with an intercept, on paths from random dates with resampled shocks."""
        from tsdsl_std.estimators.least_squares.kernels import path_moments

        n, r = len(shocks), self.r
        first = np.ascontiguousarray(self.z[rng.integers(n + 1, size=count)].T)
        picks = rng.integers(n, size=(n, count), dtype=np.uint32)
        sums = path_moments(T, np.ascontiguousarray(shocks.T), first, picks)
        x, xx, yx, last, first = (np.moveaxis(each, -1, 0) for each in (*sums, first))
        y = (x - first + last)[:, :r]
        yy = (xx - _outer(first, first) + _outer(last, last))[:, :r, :r] - _outer(y, y) / n
        xx, yx = xx - _outer(x, x) / n, yx - _outer(y, x) / n
        fitted = self._slopes(xx, yx)
        F = fitted[:, :r]
        cov = (yy - F @ yx.mT - yx @ F.mT + F @ xx @ F.mT) / n
        return Fits(fitted, cov, (x + last)[:, :r] / (n + 1))

    def pope(self, T: Array, cov: Array) -> Array:
        """Pope's (1990) correction to each stationary T of a stack."""
        change, stable = np.zeros(T.shape), np.flatnonzero(largest_root(T) < 1)
        V = np.zeros(T.shape)
        V[:, : self.r, : self.r] = cov
        for states in self.groups if stable.size else ():
            at = np.ix_(stable, states, states)
            change[at] = _pope(T[at], V[at]) / (len(self.z) - 1)
        return change

    def indirect(self, rng: np.random.Generator) -> Array:
        """The correction after which least squares gives the estimate on average.

        As for Bauer, Rudebusch and Wu (2012), the residuals are not recentred.
        """
        T, total = self.T.copy(), np.zeros(self.T.shape)
        for turn in range(_BURN + _ROUNDS):
            T = T + _STEP * (self.T - self.refits(T, self.residuals(T), _PATHS, rng).T.mean(axis=0))
            total += T * (turn >= _BURN)
        return total / _ROUNDS - self.T


def _outer(a: Array, b: Array) -> Array:
    return np.asarray(a[:, :, None] * b[:, None])


def _pope(F: Array, V: Array) -> Array:
    G, identity, roots = F.mT, np.eye(F.shape[-1]), np.linalg.eigvals(F)[..., None, None]
    variance, power = V, F
    while np.abs(power).max() > 1e-9:  # each turn doubles the terms of the sum
        variance, power = variance + power @ variance @ power.mT, power @ power
    terms = np.linalg.inv(identity - G) + G @ np.linalg.inv(identity - G @ G)
    terms = terms + (roots * np.linalg.inv(identity - roots * G[:, None])).sum(axis=1).real
    return np.asarray(V @ terms @ np.linalg.inv(variance))


def kilian(T: Array, change: Array) -> Array:
    """For each of a stack, the largest whole percentage of the change that leaves it stationary."""
    shares, left = np.zeros(len(T)), np.flatnonzero(largest_root(T) < 1)
    for share in np.arange(100, 0, -1) / 100:
        if not left.size:
            break
        stable = largest_root(T[left] + share * change[left]) < 1
        shares[left[stable]], left = share, left[~stable]
    return shares
