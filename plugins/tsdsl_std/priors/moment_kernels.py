"""The hot loops of VAR priors that are written as moments of artificial data.

A moment matrix is over z = (1, the lags, the current values), with k regressors first.
"""

from __future__ import annotations

import math

import numpy as np

from tsdsl.api import Array
from tsdsl.kernels import cholesky, inverse, kernel, product, riccati
from tsdsl_std.mcmc.conjugate import gram, inverse_wishart


@kernel
def scaled_rows(states: Array, N: int, scales: Array) -> Array:
    """z for each date after the first, divided by the root of its shock's scale."""
    m = states.shape[1]
    rows = np.empty((len(scales), 1 + m + N))
    for t in range(len(rows)):
        rows[t, 0] = weight = 1 / np.sqrt(scales[t])
        for i in range(m):
            rows[t, 1 + i] = weight * states[t, i]
        for i in range(N):
            rows[t, 1 + m + i] = weight * states[t + 1, i]
    return rows


@kernel
def bounded_normal(
    x: Array, mean: Array, precision: Array, lower: Array, upper: Array, falling: Array
) -> float:
    total = 0.0
    for i in range(len(x)):
        if not lower[i] < x[i] < upper[i] or (falling[i] and x[i] > x[i - 1]):
            return -np.inf
        total -= 0.5 * precision[i] * (x[i] - mean[i]) ** 2
    return total


@kernel
def log_normaliser(M: Array, k: int, df: float, root: Array) -> float:
    N = len(M) - k
    if not cholesky(M, root):
        return np.nan
    total = 0.0
    for i in range(len(M)):
        total -= (N if i < k else df) * np.log(root[i, i])
    for j in range(N):
        total += math.lgamma(0.5 * (df - j))
    return total


@kernel
def log_marginal(G: Array, dummies: float, data: Array, n: int, k: int) -> float:
    """log p(data), less the terms in π and the volatilities, for a prior worth `dummies` rows of G."""
    size = len(G)
    M, root = np.empty((size, size)), np.empty((size, size))
    for i in range(size):
        for j in range(i + 1):
            M[i, j] = dummies * G[i, j]
    prior = log_normaliser(M, k, dummies - k, root)
    for i in range(size):
        for j in range(i + 1):
            M[i, j] += data[i, j]
    total = log_normaliser(M, k, dummies - k + n, root) - prior
    return total if total == total else -np.inf


@kernel
def draw_var(M: Array, k: int, chi_squares: Array, normals: Array) -> tuple[Array, Array]:
    """The coefficients (N, k) and the covariance. `normals` is (k + N, N)."""
    N = len(M) - k
    root, tail = np.zeros(M.shape), np.zeros((N, N))
    cholesky(M, root)
    for i in range(N):
        for j in range(i + 1):
            tail[j, i] = root[k + i, k + j]
    cov = inverse_wishart(gram(tail), chi_squares, normals[k:])
    cholesky(cov, tail)
    B = np.empty((N, k))
    for i in range(N):
        for a in range(k - 1, -1, -1):
            total = root[k + i, a]
            for j in range(i + 1):
                total += tail[i, j] * normals[a, j]
            for b in range(a + 1, k):
                total -= root[b, a] * B[i, b]
            B[i, a] = total / root[a, a]
    return B, cov


@kernel
def factor_moments(
    mean: Array, Z: Array, F: Array, lyapunov: Array, root: Array, sd: Array, lags: int
) -> Array:
    """The lower triangle of E[z z'] when y = mean + Z f + N(0, sd²), f = F f[-1] + root e.

    `lyapunov` maps the flattened shock covariance to that of f.
    """
    N, r = Z.shape
    shocks = gram(root.T.copy())
    cross = product(lyapunov, shocks.reshape(r * r, 1)).reshape(r, r)
    Z_t, G = Z.T.copy(), np.empty((1 + N * (lags + 1), 1 + N * (lags + 1)))
    G[0, 0] = 1.0
    for gap in range(lags + 1):
        block = product(product(Z, cross), Z_t)  # the covariance of y[t] with y[t - gap]
        cross = product(F, cross)
        for recent in range(lags + 1 - gap):
            a = 1 + N * (recent - 1 if recent else lags)
            b = 1 + N * (recent + gap - 1 if recent + gap else lags)
            for i in range(N):
                G[a + i, 0] = G[0, a + i] = mean[i]
                for j in range(N):
                    own = sd[i] * sd[i] if gap == 0 and i == j else 0.0
                    G[a + i, b + j] = G[b + j, a + i] = mean[i] * mean[j] + block[i, j] + own
    return G


@kernel
def jsz_curve(
    roots: Array, drift: float, root: Array, W: Array, centre: Array, periods: Array, step: float
) -> tuple[Array, Array]:
    """The mean curve when the portfolios' mean is `centre`, and the loadings on the portfolios."""
    r = len(roots)
    first, mu, rho = np.zeros(r), np.zeros(r), np.zeros((r, r))
    first[0], mu[0] = 1.0, drift
    for i in range(r):  # the latent states are those of the family `jsz`
        rho[i, i] = 1 + roots[i]
        if i:
            rho[i - 1, i] = step / 30
    loadings, B = riccati.loadings(first, rho, periods)
    U = inverse(product(W, loadings))
    d = riccati.intercepts(0.0, mu, gram(product(U, root).T.copy()), step / 2400, periods, B)
    Z, gap = product(loadings, U), centre.copy()
    for j in range(r):
        for i in range(len(d)):
            gap[j] -= W[j, i] * d[i]
    for j in range(r):
        for i in range(len(d)):
            d[i] += Z[i, j] * gap[j]
    return d, Z
