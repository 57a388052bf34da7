"""The hot loops of stochastic volatility."""

from __future__ import annotations

import numpy as np

from tsdsl.api import Array
from tsdsl.kernels import kernel
from tsdsl_std.mcmc.conjugate import normal_from_precision


@kernel
def update_log_variances(
    h: Array,
    squares: Array,
    count: int,
    law: Array,
    first_variance: float,
    normals: Array,
    exponentials: Array,
) -> None:
    """Redraw each h[i, t] in place, where squares[i, t] sums `count` squared N(0, exp h[i, t]).

    law[i] holds the intercept, persistence and variance of its autoregression. h[i, 0] is N(0,
    first_variance), or stays as it is if that is zero. Each layer of random numbers makes one pass.
    """
    n = h.shape[1]
    for i in range(len(h)):
        intercept, persistence, weight = law[i, 0], law[i, 1], 1 / law[i, 2]
        for half in range(2 * len(normals)):  # even dates, then odd: neither waits on its last draw
            for t in range(1 if half % 2 else 0 if first_variance > 0 else 2, n, 2):
                precision, pull = weight, (intercept + persistence * h[i, t - 1]) * weight
                if t == 0:
                    precision, pull = 1 / first_variance, 0.0
                if t < n - 1:
                    precision += persistence * persistence * weight
                    pull += persistence * (h[i, t + 1] - intercept) * weight
                old, new = h[i, t], pull / precision + normals[half // 2, i, t] / np.sqrt(precision)
                loss = count * (new - old) + squares[i, t] * (np.exp(-new) - np.exp(-old))
                h[i, t] = new if 0.5 * loss < exponentials[half // 2, i, t] else old


@kernel
def propose_coefficients(h: Array, law: Array, free: Array, prior: Array, normals: Array) -> Array:
    """`law` with each free intercept and persistence drawn, unless that would be explosive."""
    result = law.copy()
    for i in range(len(h)):
        precision, linear, weight = np.zeros((2, 2)), np.zeros(2), 1 / law[i, 2]
        for t in range(1, h.shape[1]):
            one, past = 1.0 if free[i, 0] else 0.0, h[i, t - 1] if free[i, 1] else 0.0
            target = h[i, t] - (1 - one) * law[i, 0] - (h[i, t - 1] - past) * law[i, 1]
            precision[0, 0] += one * weight
            precision[1, 0] += one * past * weight
            precision[1, 1] += past * past * weight
            linear[0] += one * target * weight
            linear[1] += past * target * weight
        for j in range(2):
            precision[j, j] += prior[i, 2 * j + 1] if free[i, j] else 1.0
            linear[j] += prior[i, 2 * j + 1] * prior[i, 2 * j]
        drawn = normal_from_precision(precision, linear, normals[i])
        for j in range(2 if abs(drawn[1]) < 1 or not free[i, 1] else 0):
            result[i, j] = drawn[j] if free[i, j] else law[i, j]
    return result


@kernel
def squared_errors(h: Array, intercept: float, persistence: float) -> float:
    total = 0.0
    for t in range(1, len(h)):
        total += (h[t] - intercept - persistence * h[t - 1]) ** 2
    return total


@kernel
def propose_variances(h: Array, law: Array, free: Array, prior: Array, gammas: Array) -> Array:
    result = law.copy()
    for i in range(len(h)):
        if free[i, 2]:
            squares = squared_errors(h[i], law[i, 0], law[i, 1])
            result[i, 2] = (prior[i, 5] + squares / 2) / gammas[i]
    return result
