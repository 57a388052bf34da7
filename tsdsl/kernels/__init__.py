"""The hot loops, in numba. Arrays go in and out; callers validate."""
