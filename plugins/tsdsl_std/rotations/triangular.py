"""Identification by orthonormal shocks."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tsdsl.api import Array, Context, Pin, System
from tsdsl_std.rotations.anchors import ChosenSeries


def unit_shocks(ctx: Context) -> Iterator[Pin]:
    for i, row in enumerate(ctx.factors):
        for column in ctx.factors[i:]:
            yield Pin("shocks.cov", (row, column), float(row == column))


class Triangular(ChosenSeries):
    """The group's shocks are orthonormal, and chosen series load on it in a lower triangle."""

    def pins(self, ctx: Context) -> Iterator[Pin]:
        for i, row in enumerate(self.rows(ctx)):
            for j, factor in enumerate(ctx.factors[i:]):
                yield Pin("loadings", (ctx.series[row], factor), 0.0 if j else None)
        yield from unit_shocks(ctx)
        yield from self.spillover_pins(ctx)

    def normalise(self, system: System, ctx: Context) -> Array:
        signals, r = self.signals(system, ctx), len(system.factors)
        root = np.linalg.cholesky(signals @ system.Q[:r, :r] @ signals.T)
        return np.asarray(np.linalg.solve(root, signals))
