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
def _expand(law: Law, h: float, reach: float, c: Array, moments: Array) -> int:
    """From B in c[0], fill c so that B(t + u h) = Σ c[k] u^k; and moments[k] = ∫ u^k B du."""
    b, rho, n, size = law[1], law[3], 1, 1.0
    while n < 3 or (size > 1e-17 and n < _TERMS):
        for i in range(len(b)):
            total = b[i] if n == 1 else 0.0
            for j in range(len(b)):
                total += rho[j, i] * c[n - 1, j]
            c[n, i] = total * h / n
        n, size = n + 1, size * reach / (n + 1)
    for k in range(n):
        for i in range(len(b)):
            total = 0.0
            for j in range(n):
                total += c[j, i] * _HILBERT[np.uint64(j + k)]
            moments[k, i] = total
    return n


@inner
def forward(law: Law, months: Array, d: Array, Z: Array) -> Array:
    """Fill d and Z at rising maturities. Returns B at the start of each step."""
    (a, b, mu, rho, cov), norm = law, _norm(law[3])
    if not norm * months[-1] < _MOST_STEPS:
        d[0] = np.nan
        return rho
    m, A, now, done = len(b), 0.0, 0.0, 0
    c, moments = np.zeros((_TERMS, m)), np.zeros((_TERMS, m))
    starts = np.zeros((int(norm * months[-1]) + len(months) + 1, m))
    for k in range(len(months)):
        steps = int((months[k] - now) * norm) + 1
        h = (months[k] - now) / steps
        for _ in range(steps):
            n, rate = _expand(law, h, h * norm, c, moments), a[0]
            for i in range(m):
                rate += mu[i] * moments[0, i]
                for j in range(m):
                    for order in range(n):
                        rate -= cov[i, j] * c[order, i] * moments[order, j] / 2400
            for i in range(m):
                starts[done, i] = c[0, i]
                for order in range(n - 1, 0, -1):
                    c[0, i] += c[order, i]
            A, done = A + h * rate, done + 1
        now, d[k] = months[k], A / months[k]
        for i in range(m):
            Z[k, i] = c[0, i] / now
    return starts[:done]


@inner
def backward(law: Law, months: Array, d_bar: Array, Z_bar: Array, bar: Law) -> None:
    """Add the gradient in the law to `bar`."""
    (_, b, mu, rho, cov), (a_bar, b_bar, mu_bar, rho_bar, cov_bar) = law, bar
    starts = forward(law, months, np.zeros(len(months)), np.zeros(Z_bar.shape))
    m, norm, left, A_bar = len(b), _norm(rho), len(starts), 0.0
    c, moments, c_bar = np.zeros((_TERMS, m)), np.zeros((_TERMS, m)), np.zeros((_TERMS, m))
    for k in range(len(months) - 1, -1, -1):
        length = months[k] - (months[k - 1] if k else 0.0)
        steps, A_bar = int(length * norm) + 1, A_bar + d_bar[k] / months[k]
        h = length / steps
        for i in range(m):
            c_bar[0, i] += Z_bar[k, i] / months[k]
        for _ in range(steps):
            left, weight = left - 1, h * A_bar
            for i in range(m):
                c[0, i] = starts[left, i]
            n = _expand(law, h, h * norm, c, moments)
            a_bar[0] += weight
            for i in range(m):
                mu_bar[i] += weight * moments[0, i]
                for order in range(n - 1, -1, -1):
                    slope = mu[i] * _HILBERT[order]
                    for j in range(m):
                        slope -= (cov[i, j] + cov[j, i]) * moments[order, j] / 2400
                        cov_bar[i, j] -= weight * c[order, i] * moments[order, j] / 2400
                    c_bar[order, i] = c_bar[0, i] + weight * slope
            for order in range(n - 1, 0, -1):
                for i in range(m):
                    own = c_bar[order, i] * h / order
                    b_bar[i] += own if order == 1 else 0.0
                    for j in range(m):
                        rho_bar[j, i] += own * c[order - 1, j]
                        c_bar[order - 1, j] += own * rho[j, i]
