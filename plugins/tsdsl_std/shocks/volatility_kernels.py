"""The hot loop of stochastic volatility."""

from __future__ import annotations

import numpy as np

from tsdsl.api import Array
from tsdsl.kernels import kernel


@kernel
def update_log_variances(
    h: Array, squares: Array, count: int, law: Array, first_variance: float, normals: Array, exponentials: Array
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
