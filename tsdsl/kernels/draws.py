"""Random draws in the hot path. Callers supply the standard normals."""

from __future__ import annotations

import numpy as np

from tsdsl.arrays import Array
from tsdsl.kernels.dense import cholesky
from tsdsl.kernels.jit import kernel


def square_root(cov: Array) -> Array:
    """A factor F with F F' = cov, for any positive semidefinite matrices."""
    values, vectors = np.linalg.eigh(cov)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0))[..., None, :])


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


@kernel
def laws_by_date(
    c: Array, n: int, labels: Array, covs: Array, scales: Array, means: Array
) -> tuple[Array, Array]:
    """The state's intercept and shock variance at n dates, the last of which have these labels."""
    m, r, lead = len(c), covs.shape[1], n - len(labels)
    if not (0 < len(labels) == len(scales) <= n and covs.shape[2] == means.shape[1] == r <= m):
        raise ValueError("the arrays of the shocks' path do not go together")
    intercepts, Q = np.empty((n, m)), np.zeros((n, m, m))
    for t in range(n):
        shock = np.uint64(max(t - lead, 0))
        label, scale = np.uint64(labels[shock]), scales[shock]
        if label >= min(len(covs), len(means)):
            raise IndexError("a shock's label has no covariance or mean")
        for i in range(m):
            intercepts[t, i] = c[i] + (means[label, i] if i < r and t >= lead else 0.0)
        for i in range(r):
            for j in range(r):
                Q[t, i, j] = scale * covs[label, i, j]
    return intercepts, Q
