"""Bonds and par yields in the chain from parameters to a state space."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from tsdsl.arrays import Array
from tsdsl.model.node import Node
from tsdsl.model.series.floor import Dynamics
from tsdsl.model.series.measurements import LoadingsBlock
from tsdsl.model.series.nonlinear import Tape
from tsdsl.statespace.cash_flows import Par
from tsdsl.statespace.form import Form
from tsdsl.statespace.measurement import Linear, Measurement
from tsdsl.statespace.quotes import Quote

if TYPE_CHECKING:
    from tsdsl.statespace.extended import Nonlinear


def exponents(months: Array) -> Quote:
    """Maturity × yield / 1200. Of many payment times, by cubics through the nearest whole months."""
    if len(months) <= max(100.0, months[-1]):
        return Quote(
            months, partial(_weighted, np.arange(len(months))[:, None], months[:, None] / 1200)
        )
    near = np.maximum(months.astype(int) - 1, 0)[:, None] + np.arange(4)
    gaps = months[:, None] - near
    lagrange = np.column_stack([np.delete(gaps, i, 1).prod(axis=1) for i in range(4)]) / [
        -6,
        2,
        -2,
        6,
    ]
    weighted = partial(_weighted, np.maximum(near - 1, 0), lagrange * near / 1200)
    return Quote(np.arange(1.0, near.max() + 1), weighted)


def _weighted(places: Array, weights: Array, yields: Array) -> Any:
    weights = weights if yields.ndim == 1 else weights[..., None]
    first, *rest = (weights[:, i] * yields[places[:, i]] for i in range(places.shape[1]))
    return sum(rest, first)


class Quoted:
    """Each quoted panel's discount function, from all the blocks that load on it."""

    def __init__(self, blocks: list[LoadingsBlock], form: Form, k: int) -> None:
        self.form, self.k, self.blocks = form, k, dict[Node[Any], LoadingsBlock]()
        for block in (block for block in blocks if block.panel in form.quotes):
            months = form.quotes[block.panel].months
            shapes = {"d": months.shape, "Z": (len(months), len(block.columns))}
            self.blocks[Node(block.node.slot, shapes, exponents(months))] = block
        self.nodes = list(self.blocks)

    def _exponents(self, tape: Tape, panel: str) -> Array:
        """A row (a, B) for each payment time."""
        rows = np.zeros((len(self.form.quotes[panel].months), 1 + self.k), like=tape.like)
        for node, block in self.blocks.items():
            if block.panel == panel:
                made, turn = tape.built[node], block.anchoring
                Z = turn.apply(made["Z"], tape.built[block.node]["Z"]) if turn else made["Z"]
                rows[:, 1 + block.columns] = Z
                if "d" in made:
                    rows[:, 0] += made["d"]
        return rows

    def build(self, tape: Tape, law: Dynamics) -> Nonlinear:
        from tsdsl.graph.operations.quotes import adjoint, measure
        from tsdsl.statespace.extended import Nonlinear

        quotes = self.form.quotes
        thetas = [self._exponents(tape, panel).ravel() for panel in quotes]
        ends = np.cumsum([0, *map(len, thetas)])
        rows = np.cumsum([len(self.form.series), *(own.width for own in quotes.values())])
        pieces = np.column_stack([ends[:-1], ends[1:], rows[:-1], rows[1:]])
        return Nonlinear(
            measure, adjoint, np.concatenate(thetas), pieces, np.arange(self.k), (*quotes,)
        )

    def measure(
        self, panels: dict[str, Measurement], tape: Tape, form: Form, law: Dynamics
    ) -> None:
        """The series of a panel of bonds are zero yields, and stay as they are."""
        for name in form.pars:
            rows, zeros = (
                np.pad(self._exponents(tape, name), ((0, 0), (0, form.m - self.k))),
                panels[name],
            )
            panels[name] = Par(
                zeros,
                form.quotes[name],
                Linear(rows[:, 0], rows[:, 1:]),
                zeros.pricing,
                zeros.indexation,
            )
