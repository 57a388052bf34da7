"""The backward pass: smoothed states, and the sums from which the exact score is read.

r[t] and N[t] are the usual smoothing cumulants for the state at t (Durbin and Koopman, 2001).
Nothing is inverted, so Q, P1 and the noise may be singular.
"""

from __future__ import annotations

import numpy as np

from tsdsl.arrays import Array
from tsdsl.kernels.dense import multiply, replace_settled, sandwich
from tsdsl.kernels.jit import inner, kernel


@kernel
def smooth_means(
    collapsed: Array,
    pattern: Array,
    position: Array,
    sizes: Array,
    T: Array,
    slot: Array,
    whiten: Array,
    W: Array,
    B: Array,
    filtered: Array,
    errors: Array,
    states: Array,
) -> tuple[Array, Array]:
    """Turn filtered `states` into smoothed ones, and take the smoothing errors off `collapsed`.

    Both change in place. Returns r (n, m) and the loaded states (k, n) by sorted date.
    """
    n, m, k = len(pattern), len(T), W.shape[2]
    r, loaded = np.empty((n, m)), np.empty((k, n))
    back = np.zeros(m)  # T' r[t + 1]
    for step in range(n):
        t = np.uint64(n - 1 - step)
        s, at = np.uint64(slot[t]), np.uint64(position[t])
        for i in range(m):
            total = states[t, i]
            for j in range(m):
                total += filtered[s, i, j] * back[j]
            states[t, i] = total
            r[t, i] = back[i]
        for j in range(k):
            loaded[j, at] = states[t, j]
        for b in range(sizes[pattern[t], 1]):
            e = errors[t, b]
            for i in range(m):
                e -= B[s, b, i] * back[i]
            for j in range(k):
                r[t, j] += W[s, b, j] * e
            for j in range(b + 1):
                collapsed[j, at] -= whiten[s, b, j] * e
        for j in range(m):
            total = 0.0
            for i in range(m):
                total += T[i, j] * r[t, i]
            back[j] = total
    return r, loaded


@kernel
def smooth_variances(
    pattern: Array,
    sizes: Array,
    T: Array,
    slot: Array,
    whiten: Array,
    W: Array,
    B: Array,
    filtered: Array,
    variances: Array,
) -> tuple[Array, Array, Array, Array, Array]:
    """The parts of the score that do not depend on the data.

    Returns, summed over the dates of each pattern, the variance D of the smoothing errors and
    their covariance G with the state's error; then Σ N[t], Σ N[t] T P[t-1|t-1] (both over t > 0)
    and N[0]. If `variances` has a row for each date, the smoothed variances are written to it.
    """
    n, m = len(pattern), len(T)
    width, k = W.shape[1], W.shape[2]
    D, G = np.zeros((len(sizes), width, width)), np.zeros((len(sizes), width, k))
    N, N_sum, cross_sum = np.zeros((m, m)), np.zeros((m, m)), np.zeros((m, m))
    T_t, P, omega, half = np.empty((m, m)), np.empty((m, m)), np.empty((m, m)), np.empty((m, m))
    cross, keep, earlier = np.empty((m, m)), np.empty((m, m)), np.empty((m, m))
    K, K_omega = np.empty((width, m)), np.empty((width, m))  # K = F⁻¹ R P
    for i in range(m):
        for j in range(m):
            T_t[i, j] = T[j, i]
    t = n - 1
    while t >= 0:
        s, g = slot[t], pattern[t]
        p = sizes[g, 1]
        sandwich(T_t, N, half, omega)
        for i in range(m):
            for j in range(m):
                P[i, j] = filtered[s, i, j]
                keep[i, j] = 1.0 if i == j else 0.0
        multiply(P, half, cross)  # the transpose of N T P
        for a in range(p):
            for j in range(k):
                for i in range(m):
                    keep[j, i] -= W[s, a, j] * B[s, a, i]
        sandwich(keep, omega, half, earlier)
        for a in range(width):
            for i in range(m):
                K[a, i] = 0.0
                for b in range(a, p):
                    K[a, i] += whiten[s, b, a] * B[s, b, i]
        multiply(K, omega, K_omega)
        for a in range(p):
            for i in range(k):
                for j in range(k):
                    earlier[i, j] += W[s, a, i] * W[s, a, j]
        count = 1  # the dates that repeat this step
        if replace_settled(N, earlier):
            while t - count >= 0 and slot[t - count] == s:
                count += 1
        for a in range(p):
            for b in range(p):
                total = 0.0
                for i in range(max(a, b), p):
                    total += whiten[s, i, a] * whiten[s, i, b]
                for i in range(m):
                    total += K_omega[a, i] * K[b, i]
                D[g, a, b] += count * total
            for j in range(k):
                total = K[a, j]
                for i in range(m):
                    total -= K_omega[a, i] * P[j, i]
                G[g, a, j] += count * total
        for i in range(m):
            for j in range(m):
                N_sum[i, j] += (count - 1 if count > t else count) * N[i, j]
                cross_sum[i, j] += count * cross[j, i]
        if len(variances):
            sandwich(P, omega, half, cross)
            for date in range(t - count + 1, t + 1):
                for i in range(m):
                    for j in range(m):
                        variances[date, i, j] = P[i, j] - cross[i, j]
        t -= count
    return D, G, N_sum, cross_sum, N


@inner
def transition_score(
    r: Array, states: Array, N_sum: Array, cross_sum: Array, N_first: Array, c_rows: int
) -> tuple[Array, Array, Array, Array, Array]:
    """The score in c, T, Q, a1 and P1. That in Q is for a change shared by all dates."""
    n, m = r.shape
    c, T, Q = np.zeros((c_rows, m)), np.empty((m, m)), np.empty((1, m, m))
    a1, P1 = np.empty(m), np.empty((m, m))
    for i in range(m):
        a1[i] = r[0, i]
        for t in range(1, n):
            c[min(t, c_rows - 1), i] += r[t, i]
        for j in range(m):
            with_state, with_self = 0.0, 0.0
            for t in range(n - 1):
                with_state += r[t + 1, i] * states[t, j]
                with_self += r[t + 1, i] * r[t + 1, j]
            T[i, j] = with_state - cross_sum[i, j]
            Q[0, i, j] = 0.5 * (with_self - N_sum[i, j])
            P1[i, j] = 0.5 * (r[0, i] * r[0, j] - N_first[i, j])
    return c, T, Q, a1, P1
