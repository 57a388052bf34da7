"""The hot loops of the Dirichlet process mixture (Neal, 2000, algorithm 2)."""

from __future__ import annotations

import math

import numpy as np

from tsdsl.api import Array
from tsdsl.kernels import cholesky, kernel
from tsdsl_std.mcmc.conjugate import inverse_wishart, lower_inverse


@kernel
def _draw_cluster(
    count: np.int64,
    total: Array,
    squares: Array,
    centre: Array,
    strength: float,
    df: float,
    scale: Array,
    mean: Array,
) -> Array:
    """A covariance from its posterior, and into `mean` a mean if `strength` is positive.

    `total` and `squares` are the sums of the members' deviations from `centre`.
    """
    r = len(centre)
    spread, chi_squares, normals = np.empty((r, r)), np.empty(r), np.empty((r, r))
    for i in range(r):
        chi_squares[i] = np.random.chisquare(df + count - i)
        for j in range(r):
            normals[i, j] = np.random.standard_normal()
            spread[i, j] = scale[i, j] + squares[i, j]
            if strength > 0:
                spread[i, j] -= total[i] * total[j] / (strength + count)
    cov = inverse_wishart(spread, chi_squares, normals)
    cholesky(cov, spread)
    for i in range(r):
        chi_squares[i] = np.random.standard_normal()
        mean[i] = 0.0
        if strength > 0:
            mean[i] = centre[i] + total[i] / (strength + count)
            for j in range(i + 1):
                mean[i] += spread[i, j] * chi_squares[j] / np.sqrt(strength + count)
    return cov


@kernel
def _whiten(cov: Array, slot: int, whiteners: Array, heights: Array) -> None:
    root = np.zeros(cov.shape)
    cholesky(cov, root)
    inverse = lower_inverse(root)
    heights[slot] = 0.0
    for i in range(len(cov)):
        heights[slot] += np.log(inverse[i, i]) - 0.5 * np.log(2 * np.pi)
        for j in range(len(cov)):
            whiteners[slot, i, j] = inverse[i, j]


@kernel
def sweep(
    shocks: Array,
    labels: Array,
    old_means: Array,
    old_covs: Array,
    concentration: float,
    centre: Array,
    strength: float,
    df: float,
    scale: Array,
    seed: int,
) -> tuple[Array, Array, Array]:
    """Draw the labels in place, then the clusters. Returns means, covs and sizes, largest first."""
    np.random.seed(seed)
    n, r = shocks.shape
    used = len(old_covs)
    # Slot n + 1 holds the scale of the Student t that a new cluster's shock follows.
    means, whiteners, heights = np.empty((n + 2, r)), np.empty((n + 2, r, r)), np.empty(n + 2)
    sizes, weights = np.zeros(n + 2, np.int64), np.empty(n + 2)
    for k in range(used):
        _whiten(old_covs[k], k, whiteners, heights)
        for i in range(r):
            means[k, i] = old_means[k, i]
    for t in range(n):
        sizes[labels[t]] += 1
    new, shrink = n + 1, strength / (strength + 1) if strength > 0 else 1.0
    _whiten(scale, new, whiteners, heights)
    heights[new] += (
        0.5 * r * np.log(2 * shrink) + math.lgamma((df + 1) / 2) - math.lgamma((df + 1 - r) / 2)
    )
    gap, outer = np.empty(r), np.empty((r, r))
    for i in range(r):
        means[new, i] = centre[i]
    for t in range(n):
        sizes[labels[t]] -= 1
        total = 0.0
        for option in range(used + 1):
            k = option if option < used else new
            if k == new or sizes[k] > 0:
                distance = 0.0
                for i in range(r):
                    z = 0.0
                    for j in range(i + 1):
                        z += whiteners[k, i, j] * (shocks[t, j] - means[k, j])
                    distance += z * z
                if k == new:
                    total += concentration * np.exp(
                        heights[k] - 0.5 * (df + 1) * np.log(1 + shrink * distance)
                    )
                else:
                    total += sizes[k] * np.exp(heights[k] - 0.5 * distance)
            weights[option] = total
        u, k = np.random.random() * total, 0
        while k < used and weights[k] <= u:
            k += 1
        if k == used:
            k = 0
            while k < used and sizes[k] > 0:
                k += 1
            used = max(used, k + 1)
            for i in range(r):
                gap[i] = shocks[t, i] - centre[i]
                for j in range(i + 1):
                    outer[i, j] = outer[j, i] = gap[i] * gap[j]
            _whiten(
                _draw_cluster(np.int64(1), gap, outer, centre, strength, df, scale, means[k]),
                k,
                whiteners,
                heights,
            )
        labels[t] = k
        sizes[k] += 1
    rank, count = np.zeros(used, np.int64), 0
    for k in range(used):
        count += sizes[k] > 0
        for other in range(used):
            rank[k] += sizes[other] > sizes[k] or (sizes[other] == sizes[k] and other < k)
    counts, totals, squares = (
        np.zeros(count, np.int64),
        np.zeros((count, r)),
        np.zeros((count, r, r)),
    )
    for t in range(n):
        labels[t] = k = rank[labels[t]]
        counts[k] += 1
        for i in range(r):
            totals[k, i] += shocks[t, i] - centre[i]
            for j in range(r):
                squares[k, i, j] += (shocks[t, i] - centre[i]) * (shocks[t, j] - centre[j])
    new_means = np.empty((count, r))
    for k in range(count):
        cov = _draw_cluster(
            counts[k], totals[k], squares[k], centre, strength, df, scale, new_means[k]
        )
        for i in range(r):
            for j in range(r):
                squares[k, i, j] = cov[i, j]
    return new_means, squares, counts
