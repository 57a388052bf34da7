"""A change of basis that gives chosen series of a parametric family chosen loadings."""

from __future__ import annotations

import numpy as np

from tsdsl.arrays import Array


class Anchoring:
    def __init__(self, target: Array) -> None:
        """`target` has the shape of the block's loadings, and is NaN outside a square of them."""
        pinned = ~np.isnan(target)
        self.rows, self.columns = (np.flatnonzero(pinned.any(axis=axis)) for axis in (1, 0))
        self.square = np.ix_(self.rows, self.columns)
        self.values = target[self.square]

    def apply(self, Z: Array, own: Array | None = None) -> Array:
        """Z in the new basis. `own` is the block's loadings, if Z is for other maturities."""
        basis = np.linalg.solve((Z if own is None else own)[self.square], self.values)
        result = Z.copy()
        result[:, self.columns] = Z[:, self.columns] @ basis
        return result
