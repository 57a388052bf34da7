"""State draws from their precision matrix, which is block tridiagonal.

One Cholesky pass replaces the filter, the simulation and the smoother. It needs a shock on every
state and noise on every series.
"""

from __future__ import annotations

import numpy as np

from tsdsl.arrays import Array
from tsdsl.kernels.dense import cholesky, multiply
from tsdsl.kernels.jit import kernel


@kernel
def _invert(cov: Array, root: Array, out: Array) -> bool:
    """False if it is too near to singular. `root` is room to work in."""
    if not cholesky(cov, root):
        return False
    for i in range(len(cov) - 1, -1, -1):
        if root[i, i] * root[i, i] < 1e-8 * cov[i, i]:
            return False
        scale = 1.0 / root[i, i]
        for j in range(len(cov) - 1, i - 1, -1):
            total = scale if i == j else 0.0
            for a in range(i + 1, len(cov)):
                total -= root[a, i] * out[a, j]
            out[i, j] = out[j, i] = total * scale
    return True


@kernel
def draw_banded(
    collapsed: Array,
    pattern: Array,
    position: Array,
    R: Array,
    c: Array,
    T: Array,
    Q: Array,
    a1: Array,
    P1: Array,
    x: Array,
    states: tuple[int, ...],
) -> bool:
    """Turn the standard normals x (n, m) into states. False if a variance is singular.

    `states` has m entries: a tuple's length is known to the compiler, which then unrolls the loops.
    """
    n, m, (p, k) = len(x), len(states), R.shape[1:]
    S, W, WT, work = np.empty((m, m)), np.empty((m, m)), np.empty((m, m)), np.empty((m, m))
    RR, b, u = np.zeros((len(R), m, m)), np.zeros(m), np.empty(m)
    L, C = np.empty((n, m, m)), np.empty((n, m, m))  # L holds the reciprocals of its diagonal
    if not _invert(P1, work, S):
        return False
    for i in range(m):
        for j in range(m):
            b[i] += S[i, j] * a1[j]
            for gaps in range(len(R) if max(i, j) < k else 0):
                for a in range(p):
                    RR[gaps, i, j] += R[gaps, a, i] * R[gaps, a, j]
    for t in range(n):
        g, at = np.uint64(pattern[t]), np.uint64(position[t])
        ahead, same = np.uint64(min(t + 1, len(c) - 1)), t > 0
        for i in range(m if t + 1 < len(Q) else 0):
            for j in range(m):
                same &= Q[t + 1, i, j] == Q[t, i, j]
        if t == n - 1:
            W[:], WT[:] = 0.0, 0.0
        elif not same:
            if not _invert(Q[min(t + 1, len(Q) - 1)], work, W):
                return False
            multiply(W, T, WT)
        for i in range(m):
            total = b[i]
            for a in range(p if i < k else 0):
                total += R[g, a, i] * collapsed[a, at]
            for j in range(m):
                total -= WT[j, i] * c[ahead, j]
                C[t, i, j] = WT[j, i]
            for j in range(i + 1):
                entry = S[i, j] + RR[g, i, j]
                for a in range(m):
                    entry += T[a, i] * WT[a, j]
                for a in range(j):
                    entry -= L[t, i, a] * L[t, j, a]
                if i == j and not entry > 0.0:
                    return False
                L[t, i, j] = entry * L[t, j, j] if i > j else 1.0 / np.sqrt(entry)
            for a in range(i):
                total -= L[t, i, a] * u[a]
                for j in range(m):
                    C[t, i, j] -= L[t, i, a] * C[t, a, j]
            u[i] = total * L[t, i, i]
            x[t, i] += u[i]
            for j in range(m):
                C[t, i, j] *= L[t, i, i]
        for i in range(m):
            total = 0.0
            for a in range(m):
                total += W[i, a] * c[ahead, a] + C[t, a, i] * u[a]
            b[i] = total
            for j in range(i + 1):
                entry = W[i, j]
                for a in range(m):
                    entry -= C[t, a, i] * C[t, a, j]
                S[i, j] = entry
    for t in range(n - 1, -1, -1):
        for i in range(m - 1, -1, -1):
            total = x[t, i]
            for j in range(m if t < n - 1 else 0):
                total += C[t, i, j] * x[t + 1, j]
            for j in range(i + 1, m):
                total -= L[t, j, i] * x[t, j]
            x[t, i] = total * L[t, i, i]
    return True
