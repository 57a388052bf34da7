"""The hot loops, in numba. Arrays go in and out; callers validate."""

from tsdsl.kernels.draws import cholesky
from tsdsl.kernels.jit import kernel, multiply
from tsdsl.kernels.kalman import Arrays, Kalman

__all__ = ["Arrays", "Kalman", "cholesky", "kernel", "multiply"]
