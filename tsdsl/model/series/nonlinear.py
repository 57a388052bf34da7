"""The nonlinear share of a model's measurement: lower bounds, or a family's own function."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tsdsl.api import ArbitrageFree, Measurement, NonlinearLoadings
from tsdsl.arrays import Array, Values
from tsdsl.diagnostics import fault
from tsdsl.model.node import Node
from tsdsl.model.series.floor import Dynamics, Floor
from tsdsl.model.series.measurements import LoadingsBlock
from tsdsl.model.series.targets import Target
from tsdsl.statespace.form import Form
from tsdsl.statespace.measurement import Linear

if TYPE_CHECKING:
    from tsdsl.statespace.extended import Nonlinear


class Tape(NamedTuple):
    """What one pass through the parts was given and built."""

    values: Values
    inputs: dict[Node[Any], Values]
    built: dict[Node[Any], Values]
    provided: Values  # by the shocks and the dynamics
    rates: dict[Node[Any], Linear]  # each family's short rate, once it is asked for

    @property
    def like(self) -> Array:
        """For `np.zeros`, so that it can hold traced entries if these are traced."""
        return np.ravel(next(iter(self.values.values())))


class Bounds:
    """Each bounded curve, and the forecasts of its yields."""

    def __init__(
        self, blocks: list[LoadingsBlock], targets: Mapping[Node[Any], Target], form: Form, k: int
    ) -> None:
        self.k, self.floors = k, list[Floor]()
        for curve in blocks:
            if isinstance(curve.node.part, ArbitrageFree) and curve.node.part.bound is not None:
                if curve.anchoring:
                    message = "a bound cannot follow loadings that a rotation turns"
                    raise fault(
                        "TS301", message, "remove the rotation", (*curve.node.named.key, "bound")
                    )
                self.floors.append(Floor(curve, curve, form, k))
                for block in blocks:
                    if (target := targets.get(block.node)) and target.panel == curve.panel:
                        self.floors.append(Floor(curve, block, form, k, target.maturity))
        self.nodes: list[Node[Any]] = [floor.node for floor in self.floors]

    def build(self, tape: Tape, law: Dynamics) -> Nonlinear:
        from tsdsl.kernels import options
        from tsdsl.statespace.extended import Nonlinear

        thetas = [
            f.coefficients(f.puts(tape.built, tape.provided, law), tape.values) for f in self.floors
        ]
        ends = np.cumsum([0, *map(len, thetas)])
        pieces = [
            (*ends[i : i + 2], f.block.rows.start, f.block.rows.stop)
            for i, f in enumerate(self.floors)
        ]
        panels = tuple(floor.curve.panel for floor in self.floors)
        theta, columns = np.concatenate(thetas), np.arange(self.k)
        return Nonlinear(options.measure, options.adjoint, theta, np.array(pieces), columns, panels)

    def measure(
        self, panels: dict[str, Measurement], tape: Tape, form: Form, law: Dynamics
    ) -> None:
        for floor in self.floors:
            puts, name = floor.puts(tape.built, tape.provided, law), floor.block.panel
            panels[name] = floor.measurement(panels[name], puts, tape.values, tape.provided, form)


@dataclass(frozen=True, eq=False)
class Added(Measurement):
    """Linear series, plus a family's function."""

    part: Measurement
    function: Nonlinear
    curve: Callable[[Array], Measurement] | None = None

    def _added(self, x: Array) -> tuple[Array, Array]:
        rows, count = x.reshape(-1, x.shape[-1]), int(self.function.pieces[0, 3])
        g, H = self.function.added(rows, np.zeros((len(rows), 1)), count)
        return g.reshape(*x.shape[:-1], count), H.reshape(*x.shape[:-1], *H.shape[1:])

    def mean(self, x: Array, dates: Array | None = None) -> Array:
        return np.asarray(self.part.mean(x) + self._added(x)[0])

    def jacobian(self, x: Array, dates: Array | None = None) -> Array:
        return np.asarray(self.part.jacobian(x) + self._added(x)[1])

    def at(self, maturities: Array) -> Measurement:
        return self.curve(maturities) if self.curve else super().at(maturities)


class Function:
    """The one block whose family has a measurement function of its own."""

    def __init__(self, block: LoadingsBlock) -> None:
        assert isinstance(block.node.part, NonlinearLoadings)
        self.block, self.family, self.nodes = block, block.node.part, list[Node[Any]]()

    def _on(self, theta: Array, rows: slice) -> Nonlinear:
        from tsdsl.statespace.extended import Nonlinear

        pieces, theta = np.array([[0, len(theta), rows.start, rows.stop]]), 1.0 * theta
        return Nonlinear(
            self.family.measure, self.family.adjoint, theta, pieces, self.block.columns, ("",)
        )

    def build(self, tape: Tape, law: Dynamics | None = None) -> Nonlinear:
        return self._on(tape.built[self.block.node]["theta"], self.block.rows)

    def measure(
        self, panels: dict[str, Measurement], tape: Tape, form: Form, law: Dynamics
    ) -> None:
        node, shadow = self.block.node, panels[self.block.panel]
        own = self._on(tape.built[node]["theta"], slice(0, len(node.ctx.series)))
        curve = (
            partial(self._at, tape.inputs[node], shadow)
            if isinstance(shadow, Linear) and shadow.curve
            else None
        )
        panels[self.block.panel] = Added(shadow, own, curve)

    def _at(self, p: Values, shadow: Measurement, months: Array) -> Measurement:
        node = self.block.node
        made = node.named.call(node.part.curve, p, months, node.ctx)
        assert made is not None
        return Added(shadow.at(months), self._on(made["theta"], slice(0, len(months))))
