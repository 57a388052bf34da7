"""The hot loops, in numba. Arrays go in and out; callers validate."""

from tsdsl.kernels import riccati
from tsdsl.kernels.dense import cholesky, expm, inverse, multiply, product, stationary_moments
from tsdsl.kernels.jit import kernel
from tsdsl.kernels.kalman import Arrays, sample_states
from tsdsl.kernels.particles import Proposal, observe, resample, run_bank

__all__ = [
    "Arrays",
    "Proposal",
    "cholesky",
    "expm",
    "inverse",
    "kernel",
    "multiply",
    "observe",
    "product",
    "resample",
    "riccati",
    "run_bank",
    "sample_states",
    "stationary_moments",
]
