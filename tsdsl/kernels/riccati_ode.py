"""Gaussian bond prices in continuous time, and their derivative.

With rate = a + b'x and dx = (mu + rho x) dt + dW, t times the t-month yield is A + B'x, where
dB/dt = b + rho'B and dA/dt = a + B'mu - B' cov B / 2400. Over a step that is short beside rho, B is
its Taylor polynomial to the last digit, and A is the exact integral of that.
"""

from __future__ import annotations

import numpy as np

from tsdsl.arrays import Array
from tsdsl.kernels.jit import inner

Law = tuple[Array, Array, Array, Array, Array]
_TERMS, _MOST_STEPS = 22, 20_000
_HILBERT = 1 / np.arange(1.0, 2 * _TERMS)


@inner
def _norm(rho: Array) -> float:
    total = 0.0
    for i in range(len(rho)):
        for j in range(len(rho)):
            total += rho[i, j] * rho[i, j]
    return float(np.sqrt(total))


@inner
def _expand(law: Law, h: float, reach: float, c: Array) -> int:
    """From B in c[:, 0], fill c so that B(t + u h) = Σ c[:, k] u^k. Returns the count of terms."""
    b, rho, n, size = law[1], law[3], 1, 1.0
    while n < 3 or (size > 1e-16 and n < _TERMS):
        for i in range(len(b)):
            total = b[i] if n == 1 else 0.0
            for j in range(len(b)):
                total += rho[j, i] * c[j, n - 1]
            c[i, n] = total * (h * _HILBERT[n - 1])
        n, size = n + 1, size * reach * _HILBERT[n]
    return n


@inner
def _integrate(c: Array, n: int, moments: Array) -> None:
    """moments[:, k] = ∫ u^k B du, without the terms that end below the last digit."""
    for i in range(len(c)):
        for k in range(np.uint64(n)):
            total = 0.0
            for j in range(np.uint64(min(n, n + 2 - k))):
                total += c[i, j] * _HILBERT[j + k]
            moments[i, k] = total


@inner
def _dot(a: Array, i: int, b: Array, j: int, n: int) -> float:
    total = 0.0
    for k in range(np.uint64(n)):
        total += a[i, k] * b[j, k]
    return total


@inner
def forward(law: Law, months: Array, d: Array, Z: Array) -> Array:
    """Fill d and Z, unless they are empty, at rising maturities. Returns B at the start of each step."""
    (a, b, mu, rho, cov), norm = law, _norm(law[3])
    if not norm * months[-1] < _MOST_STEPS:
        d[0] = np.nan
        return rho
    m, A, now, done = len(b), 0.0, 0.0, 0
    c, moments = np.zeros((m, _TERMS)), np.zeros((m, _TERMS))
    starts = np.zeros((int(norm * months[-1]) + len(months) + 1, m))
    for k in range(len(months)):
        steps = int((months[k] - now) * norm) + 1
        h = (months[k] - now) / steps
        for _ in range(steps):
            n, rate = _expand(law, h, h * norm, c), a[0]
            _integrate(c, n if len(d) else 0, moments)
            for i in range(m if len(d) else 0):
                rate += mu[i] * moments[i, 0]
                for j in range(m):
                    rate -= cov[i, j] * _dot(c, i, moments, j, n) / 2400
            for i in range(m):
                starts[done, i] = c[i, 0]
                for order in range(n - 1, 0, -1):
                    c[i, 0] += c[i, order]
            A, done = A + h * rate, done + 1
        now = months[k]
        for i in range(m if len(d) else 0):
            d[k], Z[k, i] = A / now, c[i, 0] / now
    return starts[:done]


@inner
def backward(law: Law, months: Array, d_bar: Array, Z_bar: Array, bar: Law) -> None:
    """Add the gradient in the law to `bar`."""
    (_, b, mu, rho, cov), (a_bar, b_bar, mu_bar, rho_bar, cov_bar) = law, bar
    starts = forward(law, months, d_bar[:0], Z_bar[:0])
    m, norm, left, A_bar = len(b), _norm(rho), len(starts), 0.0
    c, moments, c_bar = np.zeros((m, _TERMS)), np.zeros((m, _TERMS)), np.zeros((m, _TERMS))
    for k in range(len(months) - 1, -1, -1):
        length = months[k] - (months[k - 1] if k else 0.0)
        steps, A_bar = int(length * norm) + 1, A_bar + d_bar[k] / months[k]
        h = length / steps
        for i in range(m):
            c_bar[i, 0] += Z_bar[k, i] / months[k]
        for _ in range(steps):
            left, weight = left - 1, h * A_bar
            for i in range(m):
                c[i, 0] = starts[left, i]
            n = _expand(law, h, h * norm, c)
            _integrate(c, n, moments)
            a_bar[0] += weight
            for i in range(m):
                mu_bar[i] += weight * moments[i, 0]
                later = c_bar[i, 0]
                for order in range(np.uint64(n)):
                    c_bar[i, order] = later + weight * mu[i] * _HILBERT[order]
                for j in range(m):
                    cov_bar[i, j] -= weight * _dot(c, i, moments, j, n) / 2400
                    pull = weight * (cov[i, j] + cov[j, i]) / 2400
                    for order in range(np.uint64(n)):
                        c_bar[i, order] -= pull * moments[j, order]
            for order in range(n - 1, 0, -1):
                for i in range(m):
                    own = c_bar[i, order] * (h * _HILBERT[order - 1])
                    b_bar[i] += own if order == 1 else 0.0
                    for j in range(m):
                        rho_bar[j, i] += own * c[j, order - 1]
                        c_bar[j, order - 1] += own * rho[j, i]
