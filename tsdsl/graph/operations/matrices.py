"""Linear systems, Cholesky factors, exponentials and Lyapunov equations."""

from __future__ import annotations

import numpy as np

from tsdsl.graph.codes import BACKWARD
from tsdsl.graph.operations import GRADIENT, VALUE, add, copy, matrix, vector
from tsdsl.kernels import dense
from tsdsl.kernels.dense import product, transposed


def solve(table: int, data: int, mode: int) -> None:
    """A, B → log |det A|, its sign, A⁻¹B."""
    A = matrix(table, 0, VALUE)
    if mode != BACKWARD:
        X, sign, size = dense.solve(A, matrix(table, 1, VALUE))
        vector(table, 2, VALUE)[0], vector(table, 3, VALUE)[0] = size, sign
        copy(X, vector(table, 4, VALUE))
        return
    B_bar = dense.solve(transposed(A), matrix(table, 4, GRADIENT))[0]
    add(B_bar, 1.0, vector(table, 1, GRADIENT))
    add(product(B_bar, transposed(matrix(table, 4, VALUE))), -1.0, vector(table, 0, GRADIENT))
    weight = vector(table, 2, GRADIENT)[0]
    if weight != 0.0:
        add(dense.inverse(transposed(A)), weight, vector(table, 0, GRADIENT))


def cholesky(table: int, data: int, mode: int) -> None:
    """A → L, from A's lower triangle."""
    L = matrix(table, 1, VALUE)
    if mode != BACKWARD:
        if not dense.cholesky(matrix(table, 0, VALUE), L):
            L[0, 0] = np.nan
        return
    lower, inverse = product(transposed(L), matrix(table, 1, GRADIENT)), dense.inverse(L)
    for i in range(len(L)):
        for j in range(i, len(L)):
            lower[i, j] *= 0.5 if i == j else 0.0
    both, A_bar = product(transposed(inverse), product(lower, inverse)), matrix(table, 0, GRADIENT)
    for i in range(len(L)):
        for j in range(i + 1):
            A_bar[i, j] += both[i, j] + (both[j, i] if j < i else 0.0)


def expm(table: int, data: int, mode: int) -> None:
    """A → exp(A). The adjoint is a corner of the exponential of a matrix twice the size."""
    A = matrix(table, 0, VALUE)
    if mode != BACKWARD:
        copy(dense.expm(A), vector(table, 1, VALUE))
        return
    n, E_bar, size = len(A), matrix(table, 1, GRADIENT), 1e-300
    for value in vector(table, 1, GRADIENT):
        size += 8 * abs(value)
    doubled = np.zeros((2 * n, 2 * n))
    for i in range(n):
        for j in range(n):
            doubled[i, j] = doubled[n + i, n + j] = A[j, i]
            doubled[i, n + j] = E_bar[i, j] / size
    whole, A_bar = dense.expm(doubled), matrix(table, 0, GRADIENT)
    for i in range(n):
        for j in range(n):
            A_bar[i, j] += size * whole[i, n + j]


def stationary(table: int, data: int, mode: int) -> None:
    """T, c, Q → a, P, with a = c + T a and P = T P T' + Q."""
    T = matrix(table, 0, VALUE)
    if mode != BACKWARD:
        stable, a, P = dense.stationary_moments(T, vector(table, 1, VALUE), matrix(table, 2, VALUE))
        a[0] = a[0] if stable else np.nan
        copy(a, vector(table, 3, VALUE))
        copy(P, vector(table, 4, VALUE))
        return
    twice = transposed(matrix(table, 4, GRADIENT))
    for i in range(len(T)):
        for j in range(i + 1):
            twice[i, j] = twice[j, i] = twice[i, j] + twice[j, i]
    _, c_bar, twice = dense.stationary_moments(transposed(T), vector(table, 3, GRADIENT), twice)
    T_bar, a = product(twice, product(T, matrix(table, 4, VALUE))), vector(table, 3, VALUE)
    for i in range(len(T)):
        for j in range(len(T)):
            T_bar[i, j] += c_bar[i] * a[j]
    add(T_bar, 1.0, vector(table, 0, GRADIENT))
    add(c_bar, 1.0, vector(table, 1, GRADIENT))
    add(twice, 0.5, vector(table, 2, GRADIENT))
