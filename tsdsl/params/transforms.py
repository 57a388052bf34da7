"""Maps from unconstrained coordinates to the free entries of one array, and back."""

from __future__ import annotations

from typing import cast

import numpy as np

from tsdsl.arrays import Array
from tsdsl.params.supports import Support


class Cholesky(Support):
    """The upper triangle of a covariance U'U, from U with the logarithms of its diagonal."""

    def __init__(self, blocks: Array) -> None:
        """`blocks` says which entries there are: all, or those within groups."""
        self.size, (self.rows, self.columns) = len(blocks), np.nonzero(np.triu(blocks))
        self.diagonal = self.rows == self.columns

    def constrain(self, u: Array) -> Array:
        factor = np.zeros((self.size, self.size), like=u)
        factor[self.rows, self.columns] = np.where(self.diagonal, np.exp(u), u)
        return (factor.T @ factor)[self.rows, self.columns]

    def unconstrain(self, value: Array) -> Array:
        lower = np.zeros((self.size, self.size))
        lower[self.columns, self.rows] = value * (1 + 1e-14 * self.diagonal)
        u = np.linalg.cholesky(lower)[self.columns, self.rows]
        return cast("Array", np.log(u, out=u, where=self.diagonal))

    def log_slope(self, u: Array) -> Array:
        return cast("Array", u * (self.diagonal * (1 + np.bincount(self.rows)[self.rows])))

    def at_bound(self, value: Array) -> Array:
        """The variance of a shock that the earlier ones explain fully."""
        pivots = np.exp(2 * self.unconstrain(value) * self.diagonal)
        return cast(
            "Array", self.diagonal & (pivots < 1e-6 * np.maximum(value, 1e-3 * value.max()))
        )


class Gaps(Support):
    """A falling vector, from its first entry and the logarithms of its gaps."""

    def constrain(self, u: Array) -> Array:
        return np.cumsum(np.concatenate([u[:1], -np.exp(u[1:])]))

    def unconstrain(self, value: Array) -> Array:
        return np.concatenate([value[:1], np.log(np.maximum(-np.diff(value), 1e-9))])

    def log_slope(self, u: Array) -> Array:
        return u[1:]

    def at_bound(self, value: Array) -> Array:
        return np.concatenate([[False], -np.diff(value) < 0.02 * np.abs(value[1:])])
