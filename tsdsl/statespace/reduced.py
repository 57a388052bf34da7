"""The dates that have shocks, with each one's series reduced to a few, for particle filters."""

from __future__ import annotations

from typing import NamedTuple

from tsdsl.arrays import Array


class Reduced(NamedTuple):
    """x[t] = c[t] + T x[t-1] + shock, and y[t] = H x[t] + N(0, diag h), up to y[t]'s first NaN.

    The state before the first of these dates is N(mean, variance).
    """

    y: Array
    pattern: Array
    """For each date, which of the H and h it has."""
    H: Array
    h: Array
    c: Array
    """By date, without any mean of the shocks."""
    T: Array
    mean: Array
    variance: Array
    squares: Array | None = None
    """A hint: the posterior mean of each shock's outer product. A filter may aim its particles by
    it, and then only the sum of its log densities need be right."""
    hidden: Array | None = None
    """A point in the coordinates of the shocks' `hidden`, to condition on."""

    @property
    def arrays(self) -> tuple[Array, ...]:
        """All but the hints, for a kernel."""
        return self.y, self.pattern, self.H, self.h, self.c, self.T, self.mean, self.variance
