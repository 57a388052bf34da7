"""The Riccati recursion for Gaussian bond prices, and its derivative.

With rate = a + b'x and x' = mu + rho x + N(0, cov), n times the n-period yield is A[n] + B[n]'x:
B[n+1] = b + rho'B[n], and A[n+1] = A[n] + a + B[n]'mu - scale B[n]' cov B[n]. Between whole
periods A and B are linear, which is to say that the forward rate is flat within a period.
"""

from __future__ import annotations

import numpy as np

from tsdsl.arrays import Array
from tsdsl.kernels.jit import inner


@inner
def intercepts(a: float, mu: Array, cov: Array, scale: float, periods: Array, B: Array) -> Array:
    A, d = np.zeros(len(B)), np.empty(len(periods))
    for n in range(len(B) - 1):
        total = a
        for i in range(len(mu)):
            drift = mu[i]
            for j in range(len(mu)):
                drift -= scale * cov[i, j] * B[n, j]
            total += B[n, i] * drift
        A[n + 1] = A[n] + total
    for k in range(len(periods)):
        whole = int(periods[k])
        part = periods[k] - whole
        d[k] = ((1 - part) * A[whole] + part * A[whole + 1]) / periods[k]
    return d


@inner
def loadings(b: Array, rho: Array, periods: Array) -> tuple[Array, Array]:
    """The yields' loadings (N, m), and B."""
    m, last = len(b), 1
    for n in periods:
        last = max(last, int(n) + 1)
    B, Z = np.zeros((last + 1, m)), np.empty((len(periods), m))
    for n in range(last):
        for i in range(m):
            loading = b[i]
            for j in range(m):
                loading += rho[j, i] * B[n, j]
            B[n + 1, i] = loading
    for k in range(len(periods)):
        whole = int(periods[k])
        part = periods[k] - whole
        for i in range(m):
            Z[k, i] = ((1 - part) * B[whole, i] + part * B[whole + 1, i]) / periods[k]
    return Z, B


@inner
def backward(
    mu: Array,
    rho: Array,
    cov: Array,
    scale: float,
    periods: Array,
    B: Array,
    d_bar: Array,
    Z_bar: Array,
    bar: tuple[Array, Array, Array, Array, Array],
) -> None:
    """Add to `bar` the gradient in a, b, mu, rho and cov."""
    last, m = B.shape[0] - 1, len(mu)
    A_bar, B_bar = np.zeros(last + 1), np.zeros((last + 1, m))
    for k in range(len(periods)):
        whole = int(periods[k])
        for side in range(2):
            weight = (periods[k] - whole if side else 1 - periods[k] + whole) / periods[k]
            A_bar[whole + side] += weight * d_bar[k]
            for i in range(m):
                B_bar[whole + side, i] += weight * Z_bar[k, i]
    a_bar, b_bar, mu_bar, rho_bar, cov_bar = bar
    for n in range(last - 1, -1, -1):
        later = A_bar[n + 1]
        A_bar[n] += later
        a_bar[0] += later
        for i in range(m):
            b_bar[i] += B_bar[n + 1, i]
            mu_bar[i] += later * B[n, i]
            total = later * mu[i]
            for j in range(m):
                rho_bar[i, j] += B[n, i] * B_bar[n + 1, j]
                cov_bar[i, j] -= later * scale * B[n, i] * B[n, j]
                total += rho[i, j] * B_bar[n + 1, j]
                total -= later * scale * (cov[i, j] + cov[j, i]) * B[n, j]
            B_bar[n, i] += total
