"""An affine model's risk-neutral roots, and their characteristic polynomial.

A polynomial covers real, repeated and complex roots alike. It is monic, in (root - 1) / `unit`,
and is held as its other coefficients, highest power first, on the last axis of an array.
"""

from __future__ import annotations

import numpy as np

from tsdsl.api import Array, Context

# The most that a root may multiply a loading by, up to the longest maturity. It multiplies the
# rounding errors of `rate` and `q_lag1` as much, and this leaves the yields six digits.
_MOST_GROWTH = 1e10
_MOST_GROWTH_WITH_LAGS = 1e8  # their effects cancel to two more digits


class Roots:
    def __init__(self, ctx: Context) -> None:
        self.unit = ctx.step / 30  # a tenth a quarter
        self.periods = ctx.maturities / ctx.step
        self.spacing = max(1, int(np.gcd.reduce(np.rint(self.periods).astype(int))))
        self.growth = _MOST_GROWTH if max(ctx.depths) == 1 else _MOST_GROWTH_WITH_LAGS
        self.ceiling = float(self.growth ** (1 / self.periods[-1]))

    def companion(self, polynomial: Array) -> Array:
        """A transition with these roots."""
        size = polynomial.shape[-1]
        shift = np.zeros((*polynomial.shape, size), like=polynomial) + np.eye(size, k=1)
        shift[..., -1, :] = -polynomial[..., ::-1]
        return np.eye(size) + self.unit * shift

    def of(self, polynomial: Array) -> Array:
        return np.linalg.eigvals(self.companion(polynomial)).astype(complex)

    def polynomial(self, roots: Array) -> Array:
        return np.asarray(np.poly((roots - 1) / self.unit)[1:].real)

    def excess(self, roots: Array) -> Array:
        """For each root, the logarithm of its growth over the most allowed; or zero."""
        return np.asarray(self.periods[-1] * np.log(np.maximum(np.abs(roots) / self.ceiling, 1)))

    def excess_slopes(self, roots: Array) -> Array:
        """(roots, coefficients): the derivative of `excess`, for distinct roots over the ceiling."""
        x = (roots - 1) / self.unit
        derivative = (x[:, None] - x + np.eye(len(x))).prod(axis=1)
        moves = -self.unit * np.vander(x) / (derivative * roots)[:, None]
        return np.asarray(
            np.where(self.excess(roots)[:, None] > 0, self.periods[-1] * moves.real, 0)
        )

    def unaliased(self, roots: Array) -> Array:
        """The roots that turn least, of those with the same powers at the maturities."""
        angles = np.where(roots.imag == 0, 0, np.angle(roots**self.spacing) / self.spacing)
        return np.asarray(np.abs(roots) * np.exp(1j * angles))

    def sawtooth(self, roots: Array) -> Array:
        """Which roots make nearly half a turn from one maturity to the next.

        The maturities then catch under a third of the curve's swings, which are free to be huge.
        """
        turning = np.abs(np.angle(roots)) * self.spacing > 0.9 * np.pi
        return np.asarray(turning & (roots.imag != 0) & (np.abs(roots) > 0.2))
