"""The hot loops, in numba. Arrays go in and out; callers validate."""

from tsdsl.kernels import riccati
from tsdsl.kernels.dense import cholesky, expm, inverse, multiply, product, stationary_moments
from tsdsl.kernels.jit import kernel
from tsdsl.kernels.kalman import Arrays, sample_states
from tsdsl.kernels.particles import bank_step, observe, resample

__all__ = [
    "Arrays",
    "bank_step",
    "cholesky",
    "expm",
    "inverse",
    "kernel",
    "multiply",
    "observe",
    "product",
    "resample",
    "riccati",
    "sample_states",
    "stationary_moments",
]
