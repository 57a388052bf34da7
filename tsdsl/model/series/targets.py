"""What a block of forecasts is about: another series of the model, or a point of its curve."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from tsdsl.api import ArbitrageFree
from tsdsl.arrays import Array, Values
from tsdsl.data.dataset import Dataset
from tsdsl.diagnostics import fault, suggest
from tsdsl.labels import find_label, parse_maturity
from tsdsl.model.node import Node
from tsdsl.model.series.measurements import LoadingsBlock
from tsdsl.statespace.quotes import zero_yield


class Target:
    """Either a `row` of the model's loadings, or what a `node` builds from a family's curve.

    Forecasts are of the series as it was before any standardising.
    """

    def __init__(
        self, block: LoadingsBlock, blocks: list[LoadingsBlock], data: Dataset, saved: bool
    ) -> None:
        own = block.node
        label = own.named.call(own.part.target, own.ctx)
        self.node: Node[Any] | None = None
        self.row, self.centre, self.scale = -1, 0.0, 1.0
        self.panel, self.maturity = "", 0.0
        others = {b.panel for b in blocks if b.forecasts}
        # The series "3M" of a panel of forward rates is not the 3-month yield.
        others |= {b.panel for b in blocks if b.node.quote}
        known: list[str] = []
        for name, panel in data.panels.items():
            if name not in others:
                known += panel.series
                at = find_label(label.removeprefix(f"{name}."), panel.series)
                if at is not None and self.row >= 0:
                    message = f'several panels have a series "{label}"'
                    raise fault("TS302", message, f'write "{name}.{label}"', own.named.key)
                if at is not None:
                    self.row, self.panel = data.columns(name).start + at, name
                    self.maturity = panel.maturities[at] if panel.maturities.size else 0.0
                    if panel.centre is not None and panel.scale is not None:
                        self.centre, self.scale = panel.centre[at], panel.scale[at]
        if self.row < 0:
            curves = _plain_curves(blocks, data)
            curves = [b for b in curves if label.startswith(f"{b.panel}.")] or curves
            months = parse_maturity(label.removeprefix(f"{curves[0].panel}.")) if curves else None
            if months is None or not curves:
                message = f'the model has no series "{label}", and no curve that gives it'
                raise fault("TS302", message, suggest(label, known), own.named.key)
            if len(curves) > 1 and not saved:
                help = f'name one, as in "{curves[0].panel}.{label}"'
                raise fault("TS302", f'several curves give "{label}"', help, own.named.key)
            self.columns, self.panel, self.maturity = curves[0].columns, curves[0].panel, months
            shapes = {"d": (1,), "Z": (1, len(self.columns))}
            self.node = Node(curves[0].node.slot, shapes, zero_yield(months))

    def arrays(self, built: Mapping[Node[Any], Values], d: Array, Z: Array) -> Values:
        if self.node is None:
            intercept = self.centre + self.scale * d[self.row]
            return {"target_d": intercept[...], "target_Z": self.scale * Z[self.row]}
        made, row = built[self.node], np.zeros(Z.shape[1], like=Z)
        row[self.columns] = made["Z"][0]
        return {"target_d": made.get("d", np.zeros(1))[0, ...], "target_Z": row}


def inflation_of(block: LoadingsBlock, blocks: list[LoadingsBlock], data: Dataset) -> Target:
    """An indexed curve can price only an inflation that its own factors move."""
    target = Target(block, blocks, data, False)
    moved = {column for other in blocks if other.panel == target.panel for column in other.columns}
    if target.maturity or not moved or not moved <= set(block.columns):
        message = (
            "inflation must be a series that loads on the nominal curve's factors, and no others"
        )
        help = 'give its panel loadings with kind = "free" and those `factors`'
        raise fault("TS302", message, help, block.node.named.key)
    return target


def _plain_curves(blocks: list[LoadingsBlock], data: Dataset) -> list[LoadingsBlock]:
    """Those that give a yield at any maturity by themselves: the priced ones, if any are."""
    found = [
        block
        for block in blocks
        if block.node.part.capabilities.needs_maturities
        and data.panels[block.panel].in_percent
        and block.node.ctx.mean != "series"
        and not (block.anchoring or block.indexed)
        and sum(other.panel == block.panel for other in blocks) == 1
    ]
    return [block for block in found if isinstance(block.node.part, ArbitrageFree)] or found
