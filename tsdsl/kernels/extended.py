"""The iterated extended Kalman filter, its smoother and its adjoint.

The series are d + Z x, plus what a measurement function adds to some of their rows. They are
observed one at a time, all linearised at one point z, and each pass starts again from the
prediction with z at the last pass's answer. The function and its adjoint are passed by address, so
these kernels are compiled once for all models.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np

from tsdsl.arrays import Array
from tsdsl.kernels.jit import by_address, call, inner, kernel

_VECTOR, _MATRIX = numba.float64[::1], numba.float64[:, ::1]
_MEASURE = numba.void(_VECTOR, _VECTOR, numba.float64, _VECTOR, _MATRIX)
_ADJOINT = numba.void(_VECTOR, _VECTOR, numba.float64, _VECTOR, _MATRIX, _VECTOR, _VECTOR)


def address(function: Callable[..., None], is_adjoint: bool = False) -> int:
    return int(by_address(function, _ADJOINT if is_adjoint else _MEASURE).address)


class Pass(NamedTuple):
    """All that the filter did, by date and pass, for the way back."""

    loglik: Array  # (n,)
    ahead: Array  # (n, m)
    spread: Array  # (n, m, m)
    means: Array  # (n, passes, m)
    variances: Array  # (n, passes, m, m)
    H: Array  # (n, passes, N, m)
    p: Array  # (n, passes, N, m): P H, before each series
    v: Array  # (n, passes, N): NaN in gaps
    f: Array


@inner
def _any_seen(row: Array, first: int, last: int) -> bool:
    for i in range(first, last):  # noqa: SIM110
        if not np.isnan(row[i]):
            return True
    return False


@kernel
def evaluate(
    measure: int, theta: Array, pieces: Array, levels: Array, x: Array, N: int
) -> tuple[Array, Array]:
    """What the function adds to the series at each row of x, and its Jacobian.

    A row of `pieces` holds the ends of its coefficients in `theta`, then those of its series.
    """
    g, H = np.zeros((len(x), N)), np.zeros((len(x), N, x.shape[1]))
    for t in range(len(x)):
        for q in range(len(pieces)):
            a, b, first, last = pieces[q]
            call(measure, (x[t], theta[a:b], levels[t, q], g[t, first:last], H[t, first:last]))
    return g, H


@kernel
def forward(
    measure: int,
    theta: Array,
    pieces: Array,
    columns: Array,
    levels: Array,
    y: Array,
    system: tuple[Array, ...],
    passes: int,
) -> tuple[Array, ...]:
    d, Z, h, c, T, Q, a1, P1 = system
    (n, N), m, k = y.shape, len(T), len(columns)
    loglik, ahead, spread = np.zeros(n), np.empty((n, m)), np.empty((n, m, m))
    means, variances = np.empty((n, passes, m)), np.empty((n, passes, m, m))
    Hs, ps = np.zeros((n, passes, N, m)), np.empty((n, passes, N, m))
    vs, fs = np.full((n, passes, N), np.nan), np.empty((n, passes, N))
    z, own, g, G = np.empty(m), np.empty(k), np.zeros(N), np.zeros((N, k))
    x, P, p, TP = np.empty(m), np.empty((m, m)), np.empty(m), np.empty((m, m))
    for t in range(n):
        for a in range(m):
            total = c[min(t, len(c) - 1), a] if t else a1[a]
            for b in range(m if t else 0):
                total += T[a, b] * x[b]
                product = 0.0
                for j in range(m):
                    product += T[a, j] * P[j, b]
                TP[a, b] = product
            ahead[t, a] = z[a] = total
        for a in range(m):
            for b in range(a + 1):
                total = Q[min(t, len(Q) - 1), a, b] if t else P1[a, b]
                for j in range(m if t else 0):
                    total += TP[a, j] * T[b, j]
                spread[t, a, b] = spread[t, b, a] = total
        for turn in range(passes):
            for j in range(k):
                own[j] = z[columns[j]]
            for q in range(len(pieces)):
                start, end, first, last = pieces[q]
                if _any_seen(y[t], first, last):
                    call(
                        measure, (own, theta[start:end], levels[t, q], g[first:last], G[first:last])
                    )
            for a in range(m):
                x[a] = ahead[t, a]
                for b in range(m):
                    P[a, b] = spread[t, a, b]
            for i in range(N):
                if np.isnan(y[t, i]):
                    continue
                v, f = y[t, i] - d[i] - g[i], h[i]
                for a in range(Z.shape[1]):
                    Hs[t, turn, i, a] = Z[i, a]
                    v -= Z[i, a] * x[a]
                for j in range(k):
                    Hs[t, turn, i, columns[j]] += G[i, j]
                    v -= G[i, j] * (x[columns[j]] - own[j])
                for a in range(m):
                    total = 0.0
                    for b in range(m):
                        total += P[a, b] * Hs[t, turn, i, b]
                    ps[t, turn, i, a] = p[a] = total
                    f += Hs[t, turn, i, a] * total
                if not f > 0:
                    loglik[t] = -np.inf
                    return loglik, ahead, spread, means, variances, Hs, ps, vs, fs
                vs[t, turn, i], fs[t, turn, i], inverse = v, f, 1 / f
                for a in range(m):
                    x[a] += p[a] * v * inverse
                    for b in range(m):
                        P[a, b] -= p[a] * p[b] * inverse
                if turn == passes - 1:
                    loglik[t] -= 0.5 * (math.log(2 * math.pi * f) + v * v * inverse)
            for a in range(m):
                means[t, turn, a] = z[a] = x[a]
                for b in range(m):
                    variances[t, turn, a, b] = P[a, b]
    return loglik, ahead, spread, means, variances, Hs, ps, vs, fs


@inner
def backward(
    adjoint: int,
    theta: Array,
    pieces: Array,
    columns: Array,
    levels: Array,
    system: tuple[Array, ...],
    done: tuple[Array, ...],
    first_scored: int,
) -> tuple[Array, ...]:
    """The gradient in each array of the system, then in `theta`."""
    d, Z, h, c, T, _, _, _ = system
    _, ahead, _, means, variances, Hs, ps, vs, fs = done
    (n, passes, N, m), k = Hs.shape, len(columns)
    d_bar, Z_bar, h_bar, c_bar = (
        np.zeros(len(d)),
        np.zeros(Z.shape),
        np.zeros(len(h)),
        np.zeros(c.shape),
    )
    T_bar, Q_bar, theta_bar = np.zeros((m, m)), np.zeros((1, m, m)), np.zeros(len(theta))
    x_bar, P_bar, ahead_bar, spread_bar = (
        np.zeros(m),
        np.zeros((m, m)),
        np.zeros(m),
        np.zeros((m, m)),
    )
    x, P, z, p_bar, H_bar = np.empty(m), np.empty((m, m)), np.empty(m), np.empty(m), np.empty(m)
    own, own_bar, g_bar, G_bar, work = (
        np.empty(k),
        np.empty(k),
        np.empty(N),
        np.empty((N, k)),
        np.empty((m, m)),
    )
    for t in range(n - 1, -1, -1):
        ahead_bar.fill(0.0)
        spread_bar.fill(0.0)
        for turn in range(passes - 1, -1, -1):
            scored = 1.0 if turn == passes - 1 and t >= first_scored else 0.0
            for a in range(m):
                x[a], z[a] = means[t, turn, a], means[t, turn - 1, a] if turn else ahead[t, a]
                for b in range(m):
                    P[a, b] = variances[t, turn, a, b]
            g_bar.fill(0.0)
            G_bar.fill(0.0)
            for i in range(N - 1, -1, -1):
                if np.isnan(vs[t, turn, i]):
                    continue
                inverse = 1 / fs[t, turn, i]
                e, gain, bend = vs[t, turn, i] * inverse, 0.0, 0.0
                for a in range(m):
                    p, total = ps[t, turn, i, a], 0.0
                    x[a] -= p * e
                    gain += x_bar[a] * p * inverse
                    for b in range(m):
                        P[a, b] += p * ps[t, turn, i, b] * inverse
                        total += P_bar[a, b] * ps[t, turn, i, b]
                    p_bar[a] = e * x_bar[a] - 2 * total * inverse
                    bend += total * p * inverse * inverse
                v_bar, f_bar = gain - scored * e, bend - gain * e + scored * (e * e - inverse) / 2
                for a in range(m):
                    p_bar[a] += f_bar * Hs[t, turn, i, a]
                for a in range(m):
                    total = f_bar * ps[t, turn, i, a] - v_bar * (x[a] - z[a])
                    for b in range(m):
                        total += P[a, b] * p_bar[b]
                        P_bar[a, b] += (
                            p_bar[a] * Hs[t, turn, i, b] + Hs[t, turn, i, a] * p_bar[b]
                        ) / 2
                    H_bar[a] = total
                    x_bar[a] -= v_bar * Hs[t, turn, i, a]
                g_bar[i] = -v_bar
                d_bar[i] -= v_bar
                h_bar[i] += f_bar
                for a in range(Z.shape[1]):
                    Z_bar[i, a] += H_bar[a] - v_bar * z[a]
                for j in range(k):
                    G_bar[i, j] = H_bar[columns[j]]
            for j in range(k):
                own[j], own_bar[j] = z[columns[j]], 0.0
            for q in range(len(pieces)):
                start, end, first, last = pieces[q]
                if _any_seen(vs[t, turn], first, last):
                    given = (
                        own,
                        theta[start:end],
                        levels[t, q],
                        g_bar[first:last],
                        G_bar[first:last],
                    )
                    call(adjoint, given + (own_bar, theta_bar[start:end]))  # noqa: RUF005
            for a in range(m):
                ahead_bar[a] += x_bar[a]
                x_bar[a] = 0.0
                for b in range(m):
                    spread_bar[a, b] += P_bar[a, b]
                    P_bar[a, b] = 0.0
            for j in range(k):  # the point of linearisation is the pass before's answer
                x_bar[columns[j]] = own_bar[j]
        for a in range(m):
            ahead_bar[a] += x_bar[a]
        if not t:
            break
        for a in range(m):
            c_bar[min(t, len(c) - 1), a] += ahead_bar[a]
            for b in range(m):
                Q_bar[0, a, b] += spread_bar[a, b]
                total = 0.0
                for j in range(m):
                    total += spread_bar[a, j] * T[j, b]
                work[a, b] = total
        for a in range(m):
            x_bar[a] = 0.0
            for b in range(m):
                x_bar[a] += T[b, a] * ahead_bar[b]
                slope, total = ahead_bar[a] * means[t - 1, passes - 1, b], 0.0
                for j in range(m):
                    slope += 2 * work[a, j] * variances[t - 1, passes - 1, j, b]
                    total += T[j, a] * work[j, b]
                T_bar[a, b] += slope
                P_bar[a, b] = total
    return d_bar, Z_bar, h_bar, c_bar, T_bar, Q_bar, ahead_bar, spread_bar, theta_bar
