"""The Kalman filter on collapsed series: variances first, as they need no data, then means.

With F = L L' the variance of the prediction error, a *slot* stores L⁻¹, the whitened loadings
W = L⁻¹ R, the gain B = W P and the filtered variance P - B'B. Once the variances have
converged, dates share a slot until the pattern of gaps or Q changes.
"""

from __future__ import annotations

import numpy as np

from tsdsl.arrays import Array
from tsdsl.kernels.dense import replace_settled, sandwich
from tsdsl.kernels.jit import kernel


@kernel
def filter_variances(
    pattern: Array, R: Array, sizes: Array, T: Array, Q: Array, P1: Array
) -> tuple[float, Array, Array, Array, Array, Array]:
    """Returns -½ Σ log|F| (-inf if an F is singular), each date's slot, L⁻¹, W, B and P - B'B.

    Q is (1, m, m), or (n, m, m) with Q[t] the variance of the shock that arrives at t.
    """
    n, m = len(pattern), len(T)
    width, k = R.shape[1], R.shape[2]
    slot = np.empty(n, np.int64)
    whiten, W = np.empty((n, width, width)), np.empty((n, width, k))
    B, filtered = np.empty((n, width, m)), np.empty((n, m, m))
    P, half, ahead, updated = P1.copy(), np.empty((m, m)), np.empty((m, m)), np.empty((m, m))
    s, settled, total, term = -1, False, 0.0, 0.0
    for t in range(n):
        g, q = pattern[t], min(t + 1, len(Q) - 1)
        if settled and len(Q) > 1:
            for i in range(m):
                for j in range(i + 1):
                    settled = settled and Q[q, i, j] == Q[t, i, j]
        if not (settled and g == pattern[t - 1]):
            s += 1
            term = 0.0
            for i in range(m):
                for j in range(m):
                    updated[i, j] = P[i, j]
            # One series at a time: this is the Cholesky factorisation of F, row by row.
            for a in range(sizes[g, 1]):
                f = 1.0 if a < sizes[g, 0] else 0.0
                unconditional = 0.0
                for i in range(m):
                    gain = 0.0
                    for j in range(k):
                        gain += updated[i, j] * R[g, a, j]
                    B[s, a, i] = gain
                for j in range(k):
                    f += R[g, a, j] * B[s, a, j]
                    unconditional += R[g, a, j] * R[g, a, j] * P[j, j]
                    W[s, a, j] = R[g, a, j]
                if not (f > 1e-14 * unconditional and f < np.inf):
                    return -np.inf, slot, whiten, W, B, filtered
                for b in range(width):
                    whiten[s, a, b] = 1.0 if a == b else 0.0
                for b in range(a):
                    shared = 0.0
                    for j in range(k):
                        shared += R[g, a, j] * B[s, b, j]
                    for j in range(k):
                        W[s, a, j] -= shared * W[s, b, j]
                    for j in range(b + 1):
                        whiten[s, a, j] -= shared * whiten[s, b, j]
                scale = 1.0 / np.sqrt(f)
                term += np.log(scale)
                for j in range(k):
                    W[s, a, j] *= scale
                for b in range(a + 1):
                    whiten[s, a, b] *= scale
                for i in range(m):
                    B[s, a, i] *= scale
                for i in range(m):
                    for j in range(m):
                        updated[i, j] -= B[s, a, i] * B[s, a, j]
            sandwich(T, updated, half, ahead)
            for i in range(m):
                for j in range(m):
                    filtered[s, i, j] = updated[i, j]
                    ahead[i, j] += Q[q, i, j]
            settled = replace_settled(P, ahead)
        slot[t] = s
        total += term
    return total, slot, whiten, W, B, filtered


@kernel
def filter_means(
    collapsed: Array,
    pattern: Array,
    position: Array,
    sizes: Array,
    c: Array,
    T: Array,
    a1: Array,
    slot: Array,
    whiten: Array,
    W: Array,
    B: Array,
) -> tuple[float, Array, Array]:
    """Returns -½ Σ w'w, the whitened prediction errors w (n, p) and the filtered states (n, m).

    c is (1, m), or (n, m) with c[t] the intercept of the state at t.
    """
    n, m, k = len(pattern), len(T), W.shape[2]
    errors, states = np.empty((n, W.shape[1])), np.empty((n, m))
    a = a1.copy()
    square = 0.0
    for t in range(n):
        s, at = np.uint64(slot[t]), np.uint64(position[t])
        for i in range(m):
            states[t, i] = a[i]
        for b in range(sizes[pattern[t], 1]):
            w = 0.0
            for j in range(b + 1):
                w += whiten[s, b, j] * collapsed[j, at]
            for j in range(k):
                w -= W[s, b, j] * a[j]
            errors[t, b] = w
            square += w * w
            for i in range(m):
                states[t, i] += B[s, b, i] * w
        ahead = np.uint64(min(t + 1, len(c) - 1))
        for i in range(m):
            total = c[ahead, i]
            for j in range(m):
                total += T[i, j] * states[t, j]
            a[i] = total
    return -0.5 * square, errors, states


@kernel
def densities_by_date(
    omitted: Array,
    pattern: Array,
    position: Array,
    sizes: Array,
    slot: Array,
    whiten: Array,
    errors: Array,
) -> Array:
    """Each date's log density given the dates before. `omitted` is by sorted date."""
    density, last, scale = np.empty(len(pattern)), -1, 0.0
    for t in range(len(pattern)):
        if slot[t] != last:
            last, scale = slot[t], 0.0
            for b in range(sizes[pattern[t], 1]):
                scale += np.log(whiten[last, b, b])
        density[t] = omitted[position[t]] + scale
        for b in range(sizes[pattern[t], 1]):
            density[t] -= 0.5 * errors[t, b] * errors[t, b]
    return density
