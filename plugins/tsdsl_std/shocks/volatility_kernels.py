"""The hot loop of stochastic volatility."""

from __future__ import annotations

import numpy as np

from tsdsl.api import Array
from tsdsl.kernels import kernel
from tsdsl_std.sampling.conjugate import normal_from_precision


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
    """Redraw each h[t] in place, where squares[t] is the sum of `count` squared N(0, exp h[t]).

    `law` holds the intercept, persistence and variance of h's autoregression. h[0] is N(0,
    first_variance), or stays as it is if that is zero. Each row of random numbers makes one pass.
    """
    intercept, persistence, variance, n = law[0], law[1], law[2], len(h)
    for turn in range(len(normals)):
        for t in range(0 if first_variance > 0 else 1, n):
            precision, pull = 1 / variance, (intercept + persistence * h[t - 1]) / variance
            if t == 0:
                precision, pull = 1 / first_variance, 0.0
            if t < n - 1:
                precision += persistence * persistence / variance
                pull += persistence * (h[t + 1] - intercept) / variance
            proposal = pull / precision + normals[turn, t] / np.sqrt(precision)
            loss = count * (proposal - h[t]) + squares[t] * (np.exp(-proposal) - np.exp(-h[t]))
            if 0.5 * loss < exponentials[turn, t]:
                h[t] = proposal


@kernel
def propose_coefficients(
    h: Array, law: Array, free: Array, mean: Array, weight: Array, normals: Array
) -> Array:
    """`law` with each intercept and persistence drawn under normal priors, where it is free."""
    result = law.copy()
    for i in range(len(h)):
        precision, linear = np.zeros((2, 2)), np.zeros(2)
        for t in range(1, h.shape[1]):
            one, past = 1.0 if free[0, i] else 0.0, h[i, t - 1] if free[1, i] else 0.0
            target = h[i, t] - (1 - one) * law[0, i] - (h[i, t - 1] - past) * law[1, i]
            precision[0, 0] += one / law[2, i]
            precision[1, 0] += one * past / law[2, i]
            precision[1, 1] += past * past / law[2, i]
            linear[0] += one * target / law[2, i]
            linear[1] += past * target / law[2, i]
        for j in range(2):
            precision[j, j] += weight[j, i] if free[j, i] else 1.0
            linear[j] += weight[j, i] * mean[j, i]
        drawn = normal_from_precision(precision, linear, normals[i])
        for j in range(2):
            result[j, i] = drawn[j] if free[j, i] else law[j, i]
    return result
