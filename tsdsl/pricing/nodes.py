"""The horizons at which a lower bound is priced, and how rates follow from them.

In discrete time there is a node for each step (Wu and Xia, 2016). In continuous time (Krippner, 2013)
they are Gauss-Legendre points in the root of the maturity. The shadow forward rates at the nodes come
from the Gaussian yields near them, so any family that has a curve has a bound.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import cast

import numpy as np
from numpy.polynomial import legendre

from tsdsl.arrays import Array

FIRST_DEVIATION = 0.05  # in discrete time; at zero the likelihood would jump
_WIDEST = 2.0  # an interval, in the root of months


@dataclass(frozen=True, eq=False)
class Nodes:
    months: Array
    """Where the Gaussian yields are needed."""
    places: Array
    slopes: Array
    """(nodes, a few): the places among them, and the weights, of each shadow forward rate."""
    lengths: Array
    """(intervals, nodes in each): their weights in an integral."""
    partial: Array
    """(intervals, nodes, nodes): the weights of an integral from an interval's start to a node."""
    least: Array
    """The variance of each node, if the shocks had none."""
    averages: Array
    """(maturities, nodes): each yield's weights on them."""

    def forwards(self, yields: Array) -> Array:
        """From the yields' intercepts or loadings."""
        slopes = self.slopes if yields.ndim == 1 else self.slopes[..., None]
        return cast("Array", (slopes * yields[self.places]).sum(axis=1))

    def variances(self, b: Array, cov: Array) -> Array:
        """Of the short rate at each node, under the law that gives it these loadings."""
        rates = ((b @ cov) * b).sum(axis=1).reshape(self.lengths.shape)
        whole = (rates * self.lengths).sum(axis=1)
        total = (np.cumsum(whole) - whole)[:, None] + np.einsum("ijk,ik->ij", self.partial, rates)
        return cast("Array", np.maximum(total.ravel(), 1e-16) + self.least)


@lru_cache(maxsize=32)
def nodes_for(maturities: tuple[float, ...], period: float, order: int = 6) -> Nodes:
    """`period` is the step in months, or zero in continuous time."""
    months = np.array(maturities)
    return _discrete(months, period) if period else _continuous(months, order)


def _discrete(maturities: Array, step: float) -> Nodes:
    periods = maturities / step
    n = np.arange(1.0, np.ceil(periods.max() - 1e-9) + 1)
    slopes = np.arange(len(n))[:, None] - [0, 1], np.column_stack([n, 1 - n])
    averages = np.clip(periods[:, None] - n + 1, 0, 1) / periods[:, None]
    least = (n == 1) * FIRST_DEVIATION**2
    return Nodes(n * step, *slopes, np.ones((len(n), 1)), np.zeros((len(n), 1, 1)), least, averages)


def _continuous(maturities: Array, order: int) -> Nodes:
    given = np.sqrt(np.unique(np.append(maturities.round(10), 0.0))).tolist()
    splits = (np.linspace(a, b, int((b - a) / _WIDEST) + 2)[1:] for a, b in pairwise(given))
    ends = np.hstack([0.0, *splits])
    half, (x, weights) = np.diff(ends)[:, None] / 2, legendre.leggauss(order)
    points = ends[:-1, None] + half * (np.concatenate([[-1.0], x, [1.0]]) + 1)
    roots = points[:, 1:-1]
    # The polynomial through an interval's ends and nodes gives the slope of maturity times yield.
    fit = np.linalg.inv(legendre.legvander(np.concatenate([[-1.0], x, [1.0]]), order + 1))
    derivative = legendre.legval(x, legendre.legder(fit)).T
    blocks = derivative * points[:, None] ** 2 / (2 * roots * half)[:, :, None]
    months, places = np.unique(points.ravel() ** 2, return_inverse=True)
    # The first of those months is zero, where maturity times yield is too.
    slopes = places.reshape(points.shape).repeat(order, axis=0) - 1, blocks.reshape(roots.size, -1)
    integral = legendre.legint(np.linalg.inv(legendre.legvander(x, order - 1)), lbnd=-1)
    partial = legendre.legval(x, integral).T * (2 * roots * half)[:, None]
    lengths = weights * 2 * roots * half
    averages = (roots.ravel() ** 2 < maturities[:, None]) * lengths.ravel() / maturities[:, None]
    return Nodes(months[1:], *slopes, lengths, partial, np.zeros(roots.size), averages)
