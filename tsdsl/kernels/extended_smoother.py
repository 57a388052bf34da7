"""Smoothing in the linear model that the extended filter's last pass defines.

`H`, `p`, `v` and `f` are that pass's, by date and series. The recursions are those of Koopman and
Durbin (2000).
"""

from __future__ import annotations

import numpy as np

from tsdsl.arrays import Array
from tsdsl.kernels.jit import kernel


@kernel
def smooth(
    T: Array,
    ahead: Array,
    spread: Array,
    H: Array,
    p: Array,
    v: Array,
    f: Array,
    with_variances: bool,
) -> tuple[Array, Array]:
    n, N, m = H.shape
    means, variances = ahead.copy(), spread.copy()
    r, M, Mp, work = np.zeros(m), np.zeros((m, m)), np.empty(m), np.empty((m, m))
    for t in range(n - 1, -1, -1):
        for i in range(N - 1, -1, -1):
            if np.isnan(v[t, i]):
                continue
            error, bend = v[t, i], 1.0
            for a in range(m):
                error -= p[t, i, a] * r[a]
                Mp[a] = 0.0
                for b in range(m):
                    Mp[a] += M[a, b] * p[t, i, b] / f[t, i]
                bend += p[t, i, a] * Mp[a]
            for a in range(m):
                r[a] += H[t, i, a] * error / f[t, i]
                for b in range(m if with_variances else 0):
                    M[a, b] += (
                        H[t, i, a] * (H[t, i, b] * bend / f[t, i] - Mp[b]) - Mp[a] * H[t, i, b]
                    )
        for a in range(m):
            Mp[a] = 0.0
            for b in range(m):
                means[t, a] += spread[t, a, b] * r[b]
                Mp[a] += T[b, a] * r[b]
        r, Mp = Mp, r
        if with_variances:
            _sandwich(spread[t], M, work, variances[t], -1.0, 1.0)
            _sandwich(T, M, work, M, 1.0, 0.0)
    return means, variances


@kernel
def _sandwich(A: Array, M: Array, work: Array, out: Array, weight: float, kept: float) -> None:
    """out = kept out + weight A' M A."""
    m = len(A)
    for a in range(m):
        for b in range(m):
            work[a, b] = 0.0
            for j in range(m):
                work[a, b] += M[a, j] * A[j, b]
    for a in range(m):
        for b in range(m):
            out[a, b] *= kept
            for j in range(m):
                out[a, b] += weight * A[j, a] * work[j, b]


@kernel
def refilter(
    T: Array, H: Array, p: Array, v: Array, f: Array, path: Array, noise: Array
) -> tuple[Array, Array]:
    """The predictions and errors, with the same gains, for the series of a path of mean zero."""
    n, N, m = H.shape
    ahead, errors, x = np.zeros((n, m)), v.copy(), np.zeros(m)
    for t in range(n):
        for a in range(m):
            for b in range(m):
                ahead[t, a] += T[a, b] * x[b]
        for a in range(m):
            x[a] = ahead[t, a]
        for i in range(N):
            if not np.isnan(v[t, i]):
                error = noise[t, i]
                for a in range(m):
                    error += H[t, i, a] * (path[t, a] - x[a])
                errors[t, i] = error
                for a in range(m):
                    x[a] += p[t, i, a] * error / f[t, i]
    return ahead, errors
