"""The hot loops, in numba. Arrays go in and out; callers validate."""

from tsdsl.kernels.dense import cholesky, multiply
from tsdsl.kernels.jit import kernel
from tsdsl.kernels.kalman import Arrays, sample_states

__all__ = ["Arrays", "cholesky", "kernel", "multiply", "sample_states"]
