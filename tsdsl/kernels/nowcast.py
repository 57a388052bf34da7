"""One update of the state for each of many rows of data, each from its own prediction."""

from __future__ import annotations

import numpy as np

from tsdsl.arrays import Array
from tsdsl.kernels.jit import kernel


@kernel
def update_each(
    means: Array, variances: Array, origins: Array, y: Array, d: Array, Z: Array, h: Array
) -> tuple[Array, Array]:
    """Row t starts from prediction `origins[t]`. `d` and `Z` have one row, or one for each."""
    m, k = means.shape[1], Z.shape[2]
    states, spreads, p = np.empty((len(y), m)), np.empty((len(y), m, m)), np.empty(m)
    for t in range(len(y)):
        x, P, own = states[t], spreads[t], min(t, len(d) - 1)
        for a in range(m):
            x[a] = means[origins[t], a]
            for b in range(m):
                P[a, b] = variances[origins[t], a, b]
        for i in range(y.shape[1]):
            if np.isnan(y[t, i]):
                continue
            error, variance = y[t, i] - d[own, i], h[i]
            for a in range(m):
                p[a] = 0.0
                for b in range(k):
                    p[a] += P[a, b] * Z[own, i, b]
            for b in range(k):
                error -= Z[own, i, b] * x[b]
                variance += Z[own, i, b] * p[b]
            if variance > 0:
                for a in range(m):
                    x[a] += p[a] * error / variance
                    for b in range(m):
                        P[a, b] -= p[a] * p[b] / variance
    return states, spreads
