"""A particle filter for the mixture, with the clusters' parameters integrated out.

Each particle holds a state and each cluster's sufficient statistics, so that the next shock is a
mixture of Student-t laws (Basu and Chib, 2003). Given a chi-squared draw each of those is normal, so
the next date's data weigh every particle and cluster exactly, before any is chosen.
"""

from __future__ import annotations

import math

import numpy as np

from tsdsl.api import Array
from tsdsl.kernels import kernel, observe, resample

_MOST = 24  # clusters


@kernel
def _scatter(x: Array, P: Array, r: int, rng: np.random.Generator) -> None:
    """Draw the first r entries of x from N(x, P), which may be singular. It spoils P."""
    for j in range(r):
        if P[j, j] > 1e-13:
            z = rng.standard_normal() / math.sqrt(P[j, j])
            for a in range(j, r):
                x[a] += P[a, j] * z
                for b in range(j + 1, a + 1 if a > j else 0):
                    P[a, b] -= P[a, j] * P[b, j] / P[j, j]


@kernel
def log_densities(
    data: tuple[Array, ...],
    alpha: float,
    base: tuple[Array, float, float, Array],
    count: int,
    rng: np.random.Generator,
) -> Array:
    """A cluster is a row of its size, its mean and its scale. A strength of zero fixes the means."""
    (y, pattern, H, h, c, T, mean, variance), (centre, strength, df, scale) = data, base
    m, r = len(T), len(centre)
    width, found = 1 + r + r * r, np.full(len(y), -np.inf)
    clusters, older = np.zeros((count, _MOST + 1, width)), np.zeros((count, _MOST + 1, width))
    sizes, states = np.zeros(count, np.int64), np.empty((count, m))
    fresh = np.concatenate((np.zeros(1), centre, scale.ravel()))
    for i in range(count):
        states[i], clusters[i, 0] = mean, fresh
        _scatter(states[i], variance.copy(), m, rng)
    most = count * (_MOST + 1)
    logs = np.empty(most)
    shocks, spreads, picks = np.empty((most, r)), np.empty((most, r, r)), np.empty(count, np.int64)
    ahead, rest, e, P, p = (
        np.empty((count, m)),
        np.empty(y.shape[1]),
        np.empty(r),
        np.empty((r, r)),
        np.empty(r),
    )
    log_sizes = np.log(np.arange(len(y) + 1.0))
    log_sizes[0] = math.log(alpha)
    for t in range(len(y)):
        # In order of cluster: by particle, systematic resampling would pick one cluster for all.
        own, noise, pairs = H[pattern[t]], h[pattern[t]], count * min(sizes.max() + 1, _MOST)
        logs[:pairs] = -np.inf
        for i in range(count):
            for a in range(m):
                ahead[i, a] = c[t, a]
                for b in range(m):
                    ahead[i, a] += T[a, b] * states[i, b]
            for j in range(len(rest)):
                rest[j] = y[t, j]
                for a in range(m):
                    rest[j] -= own[j, a] * ahead[i, a]
            for k in range(min(sizes[i] + 1, _MOST)):
                size, n = clusters[i, k, 0], k * count + i
                spread = 1 + 1 / (strength + size) if strength else 1.0
                spread /= 2 * rng.standard_gamma((df + size - r + 1) / 2)
                for a in range(r):
                    e[a] = clusters[i, k, 1 + a]
                    for b in range(r):
                        P[a, b] = spread * clusters[i, k, 1 + r + a * r + b]
                logs[n] = observe(e, P, own, noise, rest, p) + log_sizes[int(size)]
                for a in range(r):
                    shocks[n, a] = e[a]
                    for b in range(r):
                        spreads[n, a, b] = P[a, b]
        found[t] = resample(logs[:pairs], rng.random(), picks) - math.log(count * (alpha + t))
        if not np.isfinite(found[t]):
            break
        clusters, older, before = older, clusters, sizes.copy()
        for i in range(count):
            n = picks[i]
            k, old = divmod(n, count)
            for j in range(before[old] + 1):
                for a in range(width):
                    clusters[i, j, a] = older[old, j, a]
            sizes[i] = max(before[old], k + 1)
            for a in range(width if k == before[old] else 0):
                clusters[i, k + 1, a] = fresh[a]
            for a in range(r):
                e[a] = shocks[n, a]
                for b in range(r):
                    P[a, b] = spreads[n, a, b]
            _scatter(e, P, r, rng)
            for a in range(m):
                states[i, a] = ahead[old, a] + (e[a] if a < r else 0.0)
            clusters[i, k, 0] += 1
            gain = 1 / (strength + clusters[i, k, 0]) if strength else 0.0
            for a in range(r):
                e[a] -= clusters[i, k, 1 + a]
                clusters[i, k, 1 + a] += gain * e[a]
            for a in range(r):
                for b in range(r):
                    clusters[i, k, 1 + r + a * r + b] += (1 - gain) * e[a] * e[b]
    return found
