"""Restrictions that rotations put on the system rather than on single parameters."""

from __future__ import annotations

import numpy as np

from tsdsl.arrays import Array
from tsdsl.data.dataset import Dataset
from tsdsl.kernels.kalman import Arrays
from tsdsl.spec.outline import Outline

# Where the conditions only choose a basis, their penalty is zero at the peak for any weight.
PENALTY = 100.0
PRIOR_PRECISION = 1e4  # with which they hold in a posterior


class Conditions:
    def __init__(self, outline: Outline, data: Dataset, k: int) -> None:
        states, structure = outline.dynamics.ctx.states[:k], outline.structure
        rows, weights, values = [], [], []
        for group, slot in outline.rotations.items():
            first = data.columns(structure.blocks[structure.homes[group]].panel).start
            for condition in slot.named.call(slot.part.conditions, slot.ctx):
                rows.append(first + slot.ctx.series.index(condition.series))
                weights.append(
                    [condition.intercept, *(condition.loadings.get(s, 0.0) for s in states)]
                )
                values.append(condition.value)
        self.rows, self.values = np.array(rows, int), np.array(values)
        self.weights = np.array(weights).reshape(len(rows), 1 + k)

    def __len__(self) -> int:
        return len(self.rows)

    def residuals(self, system: Arrays) -> Array:
        loadings = (self.weights[:, 1:] * system.Z[self.rows]).sum(axis=1)
        result: Array = self.weights[:, 0] * system.d[self.rows] + loadings - self.values
        return result
