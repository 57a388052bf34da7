"""The value of a lower bound: at each node, that of a put on a Gaussian shadow forward rate.

With u = (a + b'x - bound) / s, it is s (φ(u) - u Φ(-u)). Nodes come in runs, and each series is a
weighted sum of the runs' weighted sums. `theta` holds the counts of nodes and of runs, then a, s, the
nodes' weights, b, the ends of the runs, and the series' weights on them.
"""

from __future__ import annotations

import math

import numpy as np

from tsdsl.arrays import Array
from tsdsl.kernels.jit import kernel

_FAR = 8.0  # deviations above the bound, where the put is worth under 1e-16 of one
_DENSITY, _ROOT_HALF = 1 / math.sqrt(2 * math.pi), math.sqrt(0.5)


def measure(x: Array, theta: Array, bound: float, g: Array, H: Array) -> None:
    (N, k), J, runs = H.shape, int(theta[0]), int(theta[1])
    s_at, w_at, b_at, ends_at = 2 + J, 2 + 2 * J, 2 + 3 * J, 2 + (3 + k) * J
    g.fill(0.0)
    H.fill(0.0)
    slopes, first = np.empty(k), 0
    for run in range(runs):
        value, last = 0.0, int(theta[ends_at + run])
        slopes.fill(0.0)
        for j in range(first, last):
            u = theta[2 + j] - bound
            for a in range(k):
                u += theta[b_at + j * k + a] * x[a]
            u /= theta[s_at + j]
            if not u > _FAR:
                below, weight = 0.5 * math.erfc(u * _ROOT_HALF), theta[w_at + j]
                value += weight * theta[s_at + j] * (_DENSITY * math.exp(-0.5 * u * u) - u * below)
                for a in range(k):
                    slopes[a] -= weight * below * theta[b_at + j * k + a]
        first = last
        for i in range(N):
            share = theta[ends_at + runs * (i + 1) + run]
            g[i] += share * value
            for a in range(k):
                H[i, a] += share * slopes[a]


def adjoint(
    x: Array, theta: Array, bound: float, g_bar: Array, H_bar: Array, x_bar: Array, theta_bar: Array
) -> None:
    (N, k), J, runs = H_bar.shape, int(theta[0]), int(theta[1])
    s_at, w_at, b_at, ends_at = 2 + J, 2 + 2 * J, 2 + 3 * J, 2 + (3 + k) * J
    G, first = np.empty(k), 0
    for run in range(runs):
        F, last = 0.0, int(theta[ends_at + run])
        G.fill(0.0)
        for i in range(N):
            share = theta[ends_at + runs * (i + 1) + run]
            F += share * g_bar[i]
            for a in range(k):
                G[a] += share * H_bar[i, a]
        for j in range(first, last):
            u, along, inverse = theta[2 + j] - bound, 0.0, 1 / theta[s_at + j]
            for a in range(k):
                u += theta[b_at + j * k + a] * x[a]
                along += theta[b_at + j * k + a] * G[a]
            u *= inverse
            if not u > _FAR:
                below = theta[w_at + j] * 0.5 * math.erfc(u * _ROOT_HALF)
                density = theta[w_at + j] * _DENSITY * math.exp(-0.5 * u * u)
                bend = along * density * inverse
                level = bend - F * below
                theta_bar[2 + j] += level
                theta_bar[s_at + j] += F * density - bend * u
                for a in range(k):
                    theta_bar[b_at + j * k + a] += level * x[a] - below * G[a]
                    x_bar[a] += bend * theta[b_at + j * k + a]
        first = last


@kernel
def first_crossings(gaps: Array, noise: Array) -> Array:
    """(dates, paths): the first step at which gaps[date] + noise[path] is positive, or infinity."""
    steps = np.full((len(gaps), len(noise)), np.inf)
    for t in range(len(gaps)):
        for path in range(len(noise)):
            for step in range(gaps.shape[1]):
                if gaps[t, step] + noise[path, step] > 0:
                    steps[t, path] = step
                    break
    return steps
