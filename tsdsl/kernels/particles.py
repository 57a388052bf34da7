"""A bank of Kalman filters, one for each particle of the shocks' latent variables."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from tsdsl.arrays import Array
from tsdsl.kernels.jit import OPTIONS, kernel

Proposal = tuple[Array, tuple[Array, Array, Array, Array], Array, float]
"""One date's particles: their parents, their shocks' law, their log weights, and a uniform draw."""


@kernel
def observe(x: Array, P: Array, H: Array, h: Array, y: Array, p: Array) -> float:
    """Update N(x, P) in place by the rows of y = H x + N(0, diag h) up to the first NaN.

    Returns their log density. `p` is room for a vector.
    """
    m, squares, product = len(x), 0.0, 1.0
    for i in range(len(y)):
        if np.isnan(y[i]):
            break
        v, f = y[i], h[i]
        for a in range(m):
            total = 0.0
            for b in range(m):
                total += P[a, b] * H[i, b]
            p[a] = total
            v -= H[i, a] * x[a]
            f += H[i, a] * total
        if not f > 0:
            return -np.inf
        inverse = 1 / f
        for a in range(m):
            x[a] += p[a] * v * inverse
            for b in range(m):
                P[a, b] -= p[a] * p[b] * inverse
        squares, product = squares + v * v * inverse, product * 2 * math.pi * f
    return -0.5 * (squares + math.log(product))


@kernel
def resample(logs: Array, u: float, picks: Array) -> float:
    """Fill `picks` systematically, by the weights exp(logs). Returns the log of their sum."""
    top, total = -np.inf, 0.0
    for value in logs:
        top = value if value > top else top
    for j in range(len(logs)):
        total += math.exp(logs[j] - top) if logs[j] > top - 40 else 0.0
        logs[j] = total
    j = 0
    for i in range(len(picks)):
        while j < len(logs) - 1 and logs[j] <= (i + u) * total / len(picks):
            j += 1
        picks[i] = j
    return top + math.log(total)


@kernel
def _step(
    means: Array,
    variances: Array,
    parents: Array,
    c: Array,
    T: Array,
    law: tuple[Array, Array, Array, Array],
    seen: tuple[Array, Array, Array],
    logs: Array,
    u: float,
    picks: Array,
) -> tuple[float, Array, Array]:
    """One date: the log of the particles' total weight, and their filtered moments.

    Particle i goes on from row `parents[i]`, with the shock that `law` gives it and the log weight
    `logs[i]`, which is spoilt. `picks` is filled with the particles that survive.
    """
    (labels, covs, scales, centres), (H, h, y) = law, seen
    count, m, r = len(parents), len(T), covs.shape[1]
    after, spreads = np.empty((count, m)), np.empty((count, m, m))
    x, P, work, p = np.empty(m), np.empty((m, m)), np.empty((m, m)), np.empty(m)
    for i in range(count):
        old, label = parents[i], labels[i]
        for a in range(m):
            x[a] = c[a] + (centres[label, a] if a < r else 0.0)
            for b in range(m):
                x[a] += T[a, b] * means[old, b]
                total = 0.0
                for j in range(m):
                    total += T[a, j] * variances[old, j, b]
                work[a, b] = total
        for a in range(m):
            for b in range(a + 1):
                total = scales[i] * covs[label, a, b] if a < r else 0.0
                for j in range(m):
                    total += work[a, j] * T[b, j]
                P[a, b] = P[b, a] = total
        logs[i] += observe(x, P, H, h, y, p)
        for a in range(m):
            after[i, a] = x[a]
            for b in range(m):
                spreads[i, a, b] = P[a, b]
    return resample(logs, u, picks), after, spreads


# Inlined, as numba cannot cache a kernel that hands a function to another.
@numba.njit(inline="always", **OPTIONS)  # type: ignore[untyped-decorator]
def run_bank(
    data: tuple[Array, ...], propose: Callable[..., Proposal], state: Any, picks: Array
) -> Array:
    """Each date's log density, given the dates before. `data` is the `arrays` of a `Reduced`.

    `picks` starts as zeros, and holds the particles that survived the last date.
    `propose(t, picks, state)` draws the next ones from them.
    """
    y, pattern, H, h, c, T, mean, variance = data
    means, variances = mean.reshape(1, -1), variance.reshape(1, len(T), len(T))
    found = np.full(len(y), -np.inf)
    for t in range(len(y)):
        parents, law, logs, u = propose(t, picks, state)
        seen = H[pattern[t]], h[pattern[t]], y[t]
        total, means, variances = _step(
            means, variances, parents, c[t], T, law, seen, logs, u, picks
        )
        found[t] = total - math.log(len(picks))
        if not np.isfinite(total):
            break
    return found
