"""The hot loops, in numba. Arrays go in and out; callers validate."""

from tsdsl.kernels.jit import kernel

__all__ = ["kernel"]
