"""Routines on small dense matrices, for which a call to BLAS costs more than the work."""

from __future__ import annotations

import numpy as np

from tsdsl.arrays import Array
from tsdsl.kernels.jit import inner, kernel


@kernel
def multiply(A: Array, B: Array, out: Array) -> None:
    """Write A B into `out`, passing over the zeros of A: companion matrices have many."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = 0.0
        for k in range(A.shape[1]):
            a = A[i, k]
            if a != 0.0:
                for j in range(out.shape[1]):
                    out[i, j] += a * B[k, j]


@kernel
def product(A: Array, B: Array) -> Array:
    result = np.empty((A.shape[0], B.shape[1]))
    multiply(A, B, result)
    return result


@inner
def transposed(A: Array) -> Array:
    result = np.empty((A.shape[1], A.shape[0]))
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            result[j, i] = A[i, j]
    return result


@inner
def solve(A: Array, B: Array) -> tuple[Array, float, float]:
    """A⁻¹B by elimination with row pivots; the determinant's sign, and its log size or NaN."""
    n, U, X, sign, size = len(A), A.copy(), B.copy(), 1.0, 0.0
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            best = i if abs(U[i, k]) > abs(U[best, k]) else best
        pivot = U[best, k]
        sign = -sign if (best != k) != (pivot < 0) else sign
        size += np.log(abs(pivot)) if pivot else np.nan
        for M in (X, U):
            for j in range(M.shape[1]):
                M[best, j], M[k, j] = M[k, j], M[best, j]
        for i in range(k + 1, n):
            factor = U[i, k] / pivot
            for M in (X, U):
                for j in range(M.shape[1]):
                    M[i, j] -= factor * M[k, j]
    for i in range(n - 1, -1, -1):
        for j in range(X.shape[1]):
            for k in range(i + 1, n):
                X[i, j] -= U[i, k] * X[k, j]
            X[i, j] /= U[i, i]
    return X, sign, size


@kernel
def inverse(A: Array) -> Array:
    """A singular matrix gives NaN or infinity."""
    identity = np.zeros(A.shape)
    for i in range(len(A)):
        identity[i, i] = 1.0
    return solve(A, identity)[0]


@kernel
def expm(A: Array) -> Array:
    """By a Taylor series after halving A to a norm of 1/2 or less, and squaring back."""
    n, norm, halvings = len(A), 0.0, 0
    for value in A.flat:
        norm += value * value
    while norm > 0.25 and halvings < 100:
        norm, halvings = norm / 4, halvings + 1
    result, last = np.zeros((n, n)), np.zeros((n, n))
    for order in range(15, 0, -1):
        multiply(A, result, last)
        for i in range(n):
            for j in range(n):
                result[i, j] = (i == j) + last[i, j] * 0.5**halvings / order
    for _ in range(halvings):
        multiply(result, result, last)
        result, last = last, result
    return result


@inner
def sandwich(A: Array, S: Array, half: Array, out: Array) -> None:
    """Write A S A' into `out` for a symmetric S, and leave A S in `half`."""
    multiply(A, S, half)
    for i in range(out.shape[0]):
        for j in range(i + 1):
            total = 0.0
            for k in range(A.shape[1]):
                total += half[i, k] * A[j, k]
            out[i, j] = total
            out[j, i] = total


@kernel
def cholesky(A: Array, L: Array) -> bool:
    """Write into L the lower factor of A's leading block of L's size. False if not definite."""
    n = np.uint64(len(L))
    for j in range(n):
        total = A[j, j]
        for k in range(j):
            total -= L[j, k] * L[j, k]
        if not total > 0.0:
            return False
        L[j, j] = np.sqrt(total)
        scale = 1.0 / L[j, j]
        for i in range(j + np.uint64(1), n):  # no entry of a column waits on another
            total = A[i, j]
            for k in range(j):
                total -= L[i, k] * L[j, k]
            L[i, j], L[j, i] = total * scale, 0.0
    return True


@inner
def replace_settled(old: Array, new: Array) -> bool:
    """Copy a variance over its last value, and say if they differed by rounding alone."""
    m = len(new)
    largest = 0.0
    for i in range(m):
        largest = max(largest, new[i, i])
    settled = True
    for i in range(m):
        for j in range(m):
            change = abs(new[i, j] - old[i, j]) - 1e-15 * largest
            if not (change <= 0.0 or change * change <= 1e-25 * new[i, i] * new[j, j]):
                settled = False
            old[i, j] = new[i, j]
    return settled


@kernel
def stationary_moments(T: Array, c: Array, Q: Array) -> tuple[bool, Array, Array]:
    """Solve a = c + T a and P = T P T' + Q by doubling. The flag is false if T is not stable."""
    m = len(T)
    a, P, power = c.copy(), Q.copy(), T.copy()
    step, half, term = np.empty(m), np.empty((m, m)), np.empty((m, m))
    for _ in range(34):
        sandwich(power, P, half, term)
        for i in range(m):
            step[i] = 0.0
            for j in range(m):
                step[i] += power[i, j] * a[j]
                P[i, j] += term[i, j]
        multiply(power, power, half)
        size = 0.0
        for i in range(m):
            a[i] += step[i]
            for j in range(m):
                power[i, j] = half[i, j]
                size += abs(half[i, j])
        if size < 1e-17:
            return True, a, P
        if not size < 1e100:
            break
    return False, a, P
