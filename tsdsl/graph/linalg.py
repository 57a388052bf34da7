"""Matrix functions that take plain and traced arrays alike."""

from __future__ import annotations

from typing import Any

import numpy as np

from tsdsl.arrays import Array
from tsdsl.graph.calls import apply


class NotStationary(ArithmeticError):
    """The dynamics have no stationary law."""


def solve(A: Array, B: Array) -> tuple[Array, Array, Array]:
    """A⁻¹B, the sign of A's determinant, and the logarithm of its size."""
    if np.ndim(A) != 2 or np.ndim(B) > 2 or len({*np.shape(A), len(B)}) > 1:
        raise ValueError(f"shapes {np.shape(A)} and {np.shape(B)} make no linear system")
    size, sign, X = apply("matrices.solve", [A, B], [(), (), np.shape(B)])
    return X, sign, size


def _square(operation: str, A: Array) -> Any:
    if np.shape(A) != (len(A), len(A)):
        raise ValueError(f"a matrix of shape {np.shape(A)} is not square")
    return apply(operation, [A], [np.shape(A)])[0] if len(A) else A


def cholesky(A: Array) -> Array:
    result: Array = _square("matrices.cholesky", A)
    return result


def expm(A: Array) -> Array:
    """The exponential of a matrix. Unlike scipy's, it can be traced."""
    result: Array = _square("matrices.expm", A)
    return result


def stationary_law(T: Array, c: Array, Q: Array) -> tuple[Array, Array]:
    """The mean and variance of x = c + T x + N(0, Q)."""
    mean, variance = apply("matrices.stationary", [T, c, Q], [np.shape(c), np.shape(Q)])
    if isinstance(mean, np.ndarray) and np.isnan(mean[0]):
        raise NotStationary
    return mean, variance
