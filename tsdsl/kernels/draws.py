"""Random draws in the hot path. Callers supply the standard normals."""

from __future__ import annotations

import numpy as np

from tsdsl.kernels.jit import kernel
from tsdsl.params.supports import Array


def square_root(cov: Array) -> Array:
    """A factor F with F F' = cov, for any positive semidefinite matrices."""
    values, vectors = np.linalg.eigh(cov)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0))[..., None, :])


@kernel
def cholesky(A: Array, L: Array) -> bool:
    """Write into L the lower factor of A's leading block of L's size. False if not definite."""
    for i in range(len(L)):
        for j in range(i + 1):
            total = A[i, j]
            for k in range(j):
                total -= L[i, k] * L[j, k]
            if i > j:
                L[i, j], L[j, i] = total / L[j, j], 0.0
            elif total > 0.0:
                L[i, i] = np.sqrt(total)
            else:
                return False
    return True


@kernel
def simulate_states(c: Array, T: Array, Q: Array, first: Array, normals: Array) -> Array:
    """A path of x[t] = c[t] + T x[t-1] + N(0, Q[t]) from `first`, with shocks on the first r states."""
    (n, r), m = normals.shape, len(T)
    path, block, root = np.zeros((n, m)), np.zeros((r, r)), np.zeros((r, r))
    for i in range(m):
        path[0, i] = first[i]
    for t in range(1, n):
        q, same = min(t, len(Q) - 1), True
        for i in range(r):
            for j in range(i + 1):
                same = same and block[i, j] == Q[q, i, j]
                block[i, j] = Q[q, i, j]
        if not same:
            cholesky(block, root)
        for i in range(m):
            total = c[min(t, len(c) - 1), i]
            for j in range(m):
                total += T[i, j] * path[t - 1, j]
            for j in range(i + 1 if i < r else 0):
                total += root[i, j] * normals[t, j]
            path[t, i] = total
    return path


@kernel
def subtract_signal(
    collapsed: Array,
    pattern: Array,
    position: Array,
    R: Array,
    sizes: Array,
    path: Array,
    normals: Array,
) -> None:
    """Take off the collapsed series, in place, those that a simulated path would give."""
    for t in range(len(pattern)):
        g = pattern[t]
        for a in range(sizes[g, 1]):
            total = normals[t, a] if a < sizes[g, 0] else 0.0
            for j in range(R.shape[2]):
                total += R[g, a, j] * path[t, j]
            collapsed[a, position[t]] -= total
