"""The exponential of a small matrix. scipy's costs more in overhead than a whole filter pass."""

from __future__ import annotations

import numpy as np

from tsdsl.api import Array
from tsdsl.kernels import kernel, multiply


@kernel
def expm(A: Array) -> Array:
    """By a Taylor series after halving A to a norm of 1/2 or less, and squaring back."""
    n, norm, halvings = len(A), 0.0, 0
    for value in A.flat:
        norm += value * value
    while norm > 0.25 and halvings < 100:
        norm, halvings = norm / 4, halvings + 1
    result, product = np.zeros((n, n)), np.zeros((n, n))
    for order in range(15, 0, -1):
        multiply(A, result, product)
        for i in range(n):
            for j in range(n):
                result[i, j] = (i == j) + product[i, j] * 0.5**halvings / order
    for _ in range(halvings):
        multiply(result, result, product)
        result, product = product, result
    return result
