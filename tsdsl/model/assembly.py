"""From parameter values to state-space arrays, and from a gradient in those arrays back again."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tsdsl.api import ArbitrageFree, ShockPath
from tsdsl.data.dataset import Dataset
from tsdsl.kernels.draws import laws_by_date
from tsdsl.kernels.kalman import Arrays
from tsdsl.model.anchoring import Anchoring
from tsdsl.model.initial import InitialLaw
from tsdsl.model.node import Node
from tsdsl.model.portfolios import Portfolios
from tsdsl.params.param import Values
from tsdsl.params.supports import Array
from tsdsl.spec.outline import Outline


@dataclass
class BlockNode:
    node: Node
    panel: str
    rows: slice
    columns: Array  # the states that the block loads on
    anchoring: Anchoring | None


@dataclass
class Tape:
    """What one pass through the parts built, kept for the pass back."""

    values: Values
    inputs: dict[Node, Values]
    built: dict[Node, Values]
    arrays: Arrays


class Assembly:
    """The core's share of a model: lag padding, intercepts, shifts, noise and the initial law."""

    def __init__(
        self, outline: Outline, data: Dataset, shift_rows: list[int], anchored: Values
    ) -> None:
        ctx = outline.dynamics.ctx
        self.layout, self.initial = ctx.layout, InitialLaw(ctx.initial, ctx.layout)
        self.n_dates, self.n_series = data.y.shape
        self.r, self.m = r, m = len(ctx.factors), len(self.layout)
        self.shift_rows = shift_rows
        square = {
            "shock_cov": (r, r),
            "intercept": (r,),
            "transition": (r, m),
            "trend": (r, r),
            "mean": (r,),
        }
        self.shocks, self.dynamics = Node(outline.shocks, square), Node(outline.dynamics, square)
        self.blocks = []
        for name, slot in outline.blocks.items():
            panel = outline.structure.blocks[name].panel
            columns = np.array([ctx.states.index(state) for state in slot.ctx.states])
            N = len(slot.ctx.series)
            node = Node(slot, {"d": (N,), "Z": (N, len(columns))})
            anchoring = Anchoring(anchored[slot.prefix]) if slot.prefix in anchored else None
            self.blocks.append(BlockNode(node, panel, data.columns(panel), columns, anchoring))
        self.observed = {  # the column of the data that holds each observed factor
            ctx.factors.index(factor): data.columns(table.observed).start + i
            for group, table in outline.tables.factors.items()
            if table.observed
            for i, factor in enumerate(outline.groups[group])
        }
        self.k = 1 + max([*self.observed, *(int(b.columns.max()) for b in self.blocks)])
        self._Z = np.zeros((self.n_series, self.k))
        self._Z[list(self.observed.values()), list(self.observed)] = 1.0
        self._T = np.zeros((m, m))
        for state, (factor, lag) in enumerate(self.layout[r:], r):
            self._T[state, self.layout.index((factor, lag - 1))] = 1.0
        self.intercepts, self.noises = (
            {
                name: data.columns(p)
                for p in data.panels
                if (name := form.format(p)) in outline.params
            }
            for form in ("intercepts.{}", "noise.{}.sd")
        )
        self.portfolios = Portfolios(outline, data)
        self.noisy = self.portfolios.noisy
        self.priced = [b for b in self.blocks if isinstance(b.node.part, ArbitrageFree)]

    @property
    def nodes(self) -> list[Node]:
        return [self.shocks, self.dynamics, *(block.node for block in self.blocks)]

    def run_parts(
        self, values: Values, validate: bool = False
    ) -> tuple[dict[Node, Values], dict[Node, Values]]:
        """The inputs and the outputs of every part."""
        inputs, built = {}, {}
        provided: Values = {}
        for node in self.nodes:
            inputs[node] = p = node.inputs(values, provided)
            built[node] = node.validate(p) if validate else node.build(p)
            if node is self.shocks or node is self.dynamics:
                provided.update(built[node])
        return inputs, built

    def all_inputs(self, node: Node, values: Values) -> Values:
        """A block's parameters, with everything that the shocks and dynamics provide."""
        inputs, built = self.run_parts(values)
        return built[self.shocks] | built[self.dynamics] | inputs[node]

    def measurement(self, values: Values, built: dict[Node, Values]) -> tuple[Array, Array, Array]:
        """d, Z and h, for the series or portfolios that the filter sees."""
        d, Z, sd = np.zeros(self.n_series), self._Z.copy(), np.zeros(self.n_series)
        for block in self.blocks:
            made = built[block.node]
            Z[block.rows, block.columns] = (
                block.anchoring.apply(made["Z"]) if block.anchoring else made["Z"]
            )
            if "d" in made:
                d[block.rows] += made["d"]
        for name, rows in self.intercepts.items():
            d[rows] += values[name]
        for name, rows in self.noises.items():
            sd[rows] = values[name]
        return self.portfolios.of(d), self.portfolios.of(Z), sd * sd * self.noisy

    def of_series(self, values: Values) -> tuple[Array, Array]:
        """d and Z for the series themselves."""
        d, Z, _ = self.measurement(values, self.run_parts(values)[1])
        return self.portfolios.back(d), self.portfolios.back(Z)

    def dynamics_at(self, values: Values) -> Values:
        """What the dynamics build."""
        needs = (
            self.shocks.build(self.shocks.inputs(values, {})) if self.dynamics.part.needs else {}
        )
        return self.dynamics.build(self.dynamics.inputs(values, needs))

    def _transition(self, made: Values) -> tuple[Array, Array, Array]:
        r, m = self.r, self.m
        T, c, Q = self._T.copy(), np.zeros((1, m)), np.zeros((1, m, m))
        T[:r], c[0, :r], Q[0, :r, :r] = made["transition"], made["intercept"], made["shock_cov"]
        return T, c, Q

    def first_state(self, values: Values) -> tuple[Array, Array, Array | None]:
        """Its mean and variance, and the projection of the factors on any common trends in it."""
        made = self.shocks.build(self.shocks.inputs(values, {})) | self.dynamics_at(values)
        T, c, Q = self._transition(made)
        trends = self.initial.stack @ made["trend"] if "trend" in made else None
        return *self.initial.moments(T, c[0], Q[0], made), trends

    def along(self, c: Array, path: ShockPath, n: int) -> tuple[Array, Array]:
        """c and Q for n dates, the last of which have the shocks of a path."""
        means = np.zeros(path.covs.shape[:2]) if path.means is None else path.means
        return laws_by_date(c[0], n, path.labels, path.covs, path.scales, means)

    def build(self, values: Values, path: ShockPath | None = None) -> Tape:
        """The system, given a path of the shocks' laws, or else with their average law."""
        inputs, built = self.run_parts(values)
        r, made = self.r, built[self.shocks] | built[self.dynamics]
        T, c, Q = self._transition(made)
        a1, P1 = self.initial.moments(T, c[0], Q[0], made)
        if path:
            c, Q = self.along(c, path, self.n_dates)
        elif "shock_mean" in made:
            c[0, :r] += made["shock_mean"]
        if self.shift_rows:
            c = c if path else c.repeat(self.n_dates, axis=0)
            c[self.shift_rows, :r] += values["dynamics.shift"]
        return Tape(
            values, inputs, built, Arrays(*self.measurement(values, built), c, T, Q, a1, P1)
        )

    def pullback(self, tape: Tape, bar: Arrays) -> Values:
        """The gradient in every parameter array, from that in the system."""
        r, system = self.r, tape.arrays
        d_bar, Z_bar = self.portfolios.pullback(bar.d), self.portfolios.pullback(bar.Z)
        grads = {name: d_bar[rows] for name, rows in self.intercepts.items()}
        for name, rows in self.noises.items():
            sd = tape.values[name]
            grads[name] = 2 * sd * (bar.h[rows] if sd.ndim else bar.h[rows] @ self.noisy[rows])
        c_bar = bar.c.sum(axis=0) if len(bar.c) > 1 else bar.c[0]
        if self.shift_rows:
            grads["dynamics.shift"] = bar.c[self.shift_rows, :r]
        pending = self.initial.pullback(system, bar, c_bar, tape.built[self.dynamics])
        for block in self.blocks:
            given = {"Z": Z_bar[block.rows, block.columns]}
            if block.anchoring:
                given["Z"] = block.anchoring.pullback(tape.built[block.node]["Z"], given["Z"])
            if "d" in tape.built[block.node]:
                given["d"] = d_bar[block.rows]
            _pull(block.node, tape, given, grads, pending)
        for node in (self.dynamics, self.shocks):
            given = {
                name: pending.pop(name) if name in pending else np.zeros(value.shape)
                for name, value in tape.built[node].items()
            }
            _pull(node, tape, given, grads, pending)
        return grads


def _pull(node: Node, tape: Tape, given: Values, grads: Values, pending: Values) -> None:
    """File a part's gradient under its parameters, and under the arrays that it needed."""
    for name, grad in node.pullback(tape.inputs[node], given).items():
        if name in node.names:
            grads[node.names[name]] = grad
        else:
            pending[name] = pending[name] + grad if name in pending else grad
