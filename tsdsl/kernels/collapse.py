"""Collapse N series to as many as there are loaded states (Jungbacker and Koopman, 2008).

With H^(-1/2) Z = U R for orthonormal U, the series U' H^(-1/2) (y - d) = R x + N(0, I) hold all
that the data say about the states. What U leaves out is white noise. Series without noise pass
through unchanged. This is done once for each pattern of gaps.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tsdsl.arrays import Array
from tsdsl.kernels.jit import inner, kernel


class Packed(NamedTuple):
    """A panel with its dates grouped by their pattern of gaps, and the gaps taken out."""

    values: Array  # pattern by pattern, then series by series
    series: Array  # the series present, pattern by pattern
    starts: Array  # (patterns + 1, 3): where each begins in `values`, `series` and sorted dates
    pattern: Array  # (n,) by date
    position: Array  # (n,) each date's place among the sorted dates


def pack(y: Array) -> Packed:
    """Group the rows of y, (n, N), by the series that they lack."""
    present = ~np.isnan(y)
    numbers: dict[bytes, int] = {}
    rows = np.packbits(present, axis=1)
    pattern = np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows], np.int64)
    order = np.argsort(pattern, kind="stable")
    values, series, sizes = [], [], [(0, 0, 0)]
    for dates in np.split(order, np.cumsum(np.bincount(pattern))[:-1]):
        columns = np.flatnonzero(present[dates[0]])
        values.append(y[dates][:, columns].T.ravel())
        series.append(columns)
        sizes.append((columns.size * dates.size, columns.size, dates.size))
    starts = np.cumsum(np.array(sizes, np.int64), axis=0)
    return Packed(
        np.concatenate(values), np.concatenate(series), starts, pattern, np.argsort(order)
    )


@inner
def _householder(A: Array, n: int, U: Array) -> None:
    """QR of the n × k matrix whose columns are the rows of A.

    R[i, j] is left in A[j, i], and the orthonormal columns in the rows of U.
    """
    k = len(A)
    q = min(n, k)
    for j in range(q):  # U holds the reflections at first
        norm = 0.0
        for i in range(j, n):
            norm += A[j, i] * A[j, i]
        norm = np.sqrt(norm) if A[j, j] >= 0.0 else -np.sqrt(norm)
        scale = 1.0 / np.sqrt(norm * (norm + A[j, j])) if norm != 0.0 else 0.0
        A[j, j] += norm
        for i in range(n):
            U[j, i] = A[j, i] * scale if i >= j else 0.0
            if i >= j:
                A[j, i] = -norm if i == j else 0.0
        for other in range(j + 1, k):
            dot = 0.0
            for i in range(n):
                dot += U[j, i] * A[other, i]
            for i in range(n):
                A[other, i] -= dot * U[j, i]
    for j in range(q - 1, -1, -1):
        pivot = U[j, j]
        for i in range(n):
            U[j, i] *= -pivot
        U[j, j] += 1.0
        for earlier in range(j - 1, -1, -1):
            dot = 0.0
            for i in range(n):
                dot += U[earlier, i] * U[j, i]
            for i in range(n):
                U[j, i] -= dot * U[earlier, i]


@kernel
def factorise(series: Array, starts: Array, Z: Array, h: Array) -> tuple[Array, Array, Array]:
    """The collapsed system of each pattern, for Z of shape (N, k).

    Returns U (one row for each entry of `series`), R (patterns, p, k), and for each pattern the
    number of collapsed series with noise and in all.
    """
    N, k = Z.shape
    patterns = len(starts) - 1
    p = k
    for i in range(N):
        p += h[i] == 0.0
    p = min(p, N)
    U, R = np.zeros((len(series), p)), np.zeros((patterns, p, k))
    sizes = np.empty((patterns, 2), np.int64)
    scaled, basis = np.empty((k, N)), np.empty((k, N))
    for g in range(patterns):
        n = np.int64(0)
        for row in range(starts[g, 1], starts[g + 1, 1]):
            i = series[row]
            if h[i] != 0.0:
                for j in range(k):
                    scaled[j, n] = Z[i, j] / np.sqrt(h[i])
                n += 1
        _householder(scaled, n, basis)  # type: ignore[arg-type]
        q = min(int(n), k)
        for a in range(q):
            for j in range(k):
                R[g, a, j] = scaled[j, a]
        noisy, size = 0, q
        for row in range(starts[g, 1], starts[g + 1, 1]):
            i = series[row]
            if h[i] != 0.0:
                for a in range(q):
                    U[row, a] = basis[a, noisy]
                noisy += 1
            else:
                U[row, size] = 1.0
                for j in range(k):
                    R[g, size, j] = Z[i, j]
                size += 1
        sizes[g, 0], sizes[g, 1] = q, size
    return U, R, sizes


@inner
def _remainder(
    y: Array, first: int, d: float, weight: float, u: Array, fit: Array, at: int, out: Array
) -> None:
    """out = weight (y - d) - u' fit, over a run of dates that starts at y[first] and fit[:, at]."""
    # Unsigned indices spare numba the test for negative ones, which would stop vectorisation.
    start, offset = np.uint64(first), np.uint64(at)
    for t in range(np.uint64(len(out))):
        out[t] = (y[start + t] - d) * weight
    for a in range(len(u)):
        loading = u[a]
        if loading != 0.0:
            for t in range(np.uint64(len(out))):
                out[t] -= loading * fit[a, offset + t]


@kernel
def project(
    y: Array, series: Array, starts: Array, d: Array, h: Array, U: Array, sizes: Array
) -> tuple[Array, float]:
    """The collapsed series, (p, n) by sorted date, and the log density of all that they omit."""
    collapsed = np.zeros((U.shape[1], starts[-1, 2]))
    buffer = np.empty(starts[-1, 2])
    deviance = 0.0
    for g in range(len(starts) - 1):
        at = starts[g, 2]
        n = starts[g + 1, 2] - at
        rows = starts[g + 1, 1] - starts[g, 1]
        for r in range(rows):
            row = starts[g, 1] + r
            i = series[row]
            variance = h[i] if h[i] != 0.0 else 1.0
            deviance += n * np.log(2 * np.pi * variance)
            first, offset, mean = np.uint64(starts[g, 0] + r * n), np.uint64(at), d[i]
            for a in range(sizes[g, 1]):
                loading = U[row, a] / np.sqrt(variance)
                if loading != 0.0:
                    for t in range(np.uint64(n)):
                        collapsed[a, offset + t] += loading * (y[first + t] - mean)
        rest = buffer[:n]
        for r in range(rows if rows > sizes[g, 1] else 0):
            row = starts[g, 1] + r
            i = series[row]
            if h[i] != 0.0:
                weight = 1.0 / np.sqrt(h[i])
                _remainder(y, starts[g, 0] + r * n, d[i], weight, U[row], collapsed, at, rest)
                for t in range(np.uint64(n)):
                    deviance += rest[t] * rest[t]
    return collapsed, -0.5 * deviance


@kernel
def omitted_by_date(
    y: Array, series: Array, starts: Array, d: Array, h: Array, U: Array, collapsed: Array
) -> Array:
    """By sorted date, the log density of all that the collapsed series omit."""
    density, buffer = np.zeros(starts[-1, 2]), np.empty(starts[-1, 2])
    for g in range(len(starts) - 1):
        at = starts[g, 2]
        n = starts[g + 1, 2] - at
        rest, own = buffer[:n], density[at : at + n]
        for r in range(starts[g + 1, 1] - starts[g, 1]):
            row = starts[g, 1] + r
            i = series[row]
            variance = h[i] if h[i] != 0.0 else 1.0
            constant = np.log(2 * np.pi * variance)
            _remainder(y, starts[g, 0] + r * n, d[i], variance**-0.5, U[row], collapsed, at, rest)
            for t in range(np.uint64(n)):
                own[t] -= 0.5 * (constant + rest[t] * rest[t])
    return density


@inner
def measurement_score(
    y: Array,
    series: Array,
    starts: Array,
    d: Array,
    h: Array,
    U: Array,
    fit: Array,
    states: Array,
    D: Array,
    G: Array,
) -> tuple[Array, Array, Array]:
    """The score in d, Z and h, from the smoothed collapsed system.

    `fit` (p, n) is the collapsed series less their smoothing errors, and `states` (k, n) the
    smoothed states, both by sorted date. D and G come from `smooth_variances`.
    """
    N, k, p = len(d), len(states), U.shape[1]
    d_bar, Z_bar, h_bar = np.zeros(N), np.zeros((N, k)), np.zeros(N)
    buffer = np.empty(starts[-1, 2])
    for g in range(len(starts) - 1):
        at = starts[g, 2]
        n = starts[g + 1, 2] - at
        error, offset = buffer[:n], np.uint64(at)
        for r in range(starts[g + 1, 1] - starts[g, 1]):
            row = starts[g, 1] + r
            i = series[row]
            weight = 1.0 / np.sqrt(h[i]) if h[i] != 0.0 else 1.0
            _remainder(y, starts[g, 0] + r * n, d[i], weight, U[row], fit, at, error)
            total, square, expected = 0.0, 0.0, 1.0 * n
            for t in range(np.uint64(n)):
                total += error[t]
                square += error[t] * error[t]
            for a in range(p):
                expected -= n * U[row, a] * U[row, a]
                for b in range(p):
                    expected += U[row, a] * D[g, a, b] * U[row, b]
            d_bar[i] += weight * total
            h_bar[i] += 0.5 * weight * weight * (square - expected)
            for j in range(k):
                total = 0.0
                for t in range(np.uint64(n)):
                    total += error[t] * states[j, offset + t]
                for a in range(p):
                    total -= U[row, a] * G[g, a, j]
                Z_bar[i, j] += weight * total
    return d_bar, Z_bar, h_bar
