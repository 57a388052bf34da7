"""From parameter values to a state space, and from a gradient in its arrays back again."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from tsdsl.api import ArbitrageFree, Loadings, Measurement, NonlinearLoadings, ShockPath
from tsdsl.data.dataset import Dataset
from tsdsl.kernels.kalman import Arrays
from tsdsl.model.anchoring import Anchoring
from tsdsl.model.forwards import ForwardNode
from tsdsl.model.initial import InitialLaw
from tsdsl.model.measurements import Built, FamilyPricing, LoadingsBlock, curve_at
from tsdsl.model.node import Node
from tsdsl.model.nonlinear import Bounds, Function, Tape
from tsdsl.model.targets import Target
from tsdsl.params.param import Values
from tsdsl.params.supports import Array
from tsdsl.spec.outline import Outline
from tsdsl.statespace.form import Form
from tsdsl.statespace.measurement import Linear
from tsdsl.statespace.simulate import along
from tsdsl.statespace.state_space import StateSpace


class Assembly:
    """The core's share of a model: lag padding, intercepts, shifts, noise and the initial law."""

    def __init__(self, outline: Outline, form: Form, anchored: Values, data: Dataset) -> None:
        self.form, self.initial, r, m = form, InitialLaw(form), form.r, form.m
        square = {
            "shock_cov": (r, r),
            "intercept": (r,),
            "shock_mean": (r,),
            "transition": (r, m),
            "trend": (r, r),
            "mean": (r,),
        }
        self.shocks, self.dynamics = Node(outline.shocks, square), Node(outline.dynamics, square)
        self.blocks = []
        for name, slot in outline.blocks.items():
            panel = outline.structure.blocks[name].panel
            columns = np.array([form.states.index(state) for state in slot.ctx.states])
            N = len(slot.ctx.series)
            shapes, length = {"d": (N,), "Z": (N, len(columns))}, form.forwards.get(panel)
            if length is not None and slot.part.capabilities.needs_maturities:
                node: Node[Loadings] = ForwardNode(slot, shapes, length)
            else:
                node = Node(slot, shapes)
            anchoring = Anchoring(anchored[slot.prefix]) if slot.prefix in anchored else None
            self.blocks.append(LoadingsBlock(node, panel, form.panels[panel], columns, anchoring))
        self.blocks.sort(key=lambda block: block.forecasts)  # they need the others' loadings
        self.targets = {b.node: Target(b, self.blocks, data) for b in self.blocks if b.forecasts}
        self.nodes: list[Node[Any]] = [
            self.shocks,
            self.dynamics,
            *(target.node for target in self.targets.values() if target.node),
            *(block.node for block in self.blocks),
        ]
        self._fixed = [b for b in self.blocks if b.node.part.capabilities.fixed_factors]
        self.k = 1 + max([*form.observed, *(int(b.columns.max()) for b in self.blocks)])
        self.nonlinear: Bounds | Function | None = None
        if form.passes:
            own = [b for b in self.blocks if isinstance(b.node.part, NonlinearLoadings)]
            self.nonlinear = (
                Function(own[0]) if own else Bounds(self.blocks, self.targets, form, self.k)
            )
            self.nodes += self.nonlinear.nodes
        self._Z = np.zeros((len(form.series), self.k))
        self._Z[list(form.observed.values()), list(form.observed)] = 1.0
        self._T = np.zeros((m, m))
        for state, (factor, lag) in enumerate(form.layout[r:], r):
            self._T[state, form.layout.index((factor, lag - 1))] = 1.0

    def run_parts(self, values: Values, validate: bool = False, count: int | None = None) -> Tape:
        """Of the first `count` parts, or of all."""
        tape = Tape(values, {}, {}, {})
        for node in self.nodes[:count]:
            tape.inputs[node] = p = node.inputs(values, tape.provided)
            if target := self.targets.get(node):
                p |= target.arrays(tape.built, *self.loadings(tape))
            tape.built[node] = built = node.validate(p) if validate else node.build(p)
            if node is self.shocks or node is self.dynamics:
                tape.provided.update(built)
        return tape

    def loadings(self, tape: Tape) -> tuple[Array, Array]:
        """d and Z of the series, on the first k states."""
        d, Z = np.zeros(len(self._Z)), self._Z.copy()
        for block in self.blocks:
            if (made := tape.built.get(block.node)) is None:
                break  # a forecast, which waits for its target
            Z[block.cells] = block.anchoring.apply(made["Z"]) if block.anchoring else made["Z"]
            if "d" in made:
                d[block.rows] += made["d"]
        for name, rows in self.form.intercepts.items():
            d[rows] += tape.values[name]
        return d, Z

    def measure(self, tape: Tape, d: Array, Z: Array, ssm: StateSpace) -> dict[str, Measurement]:
        form, panels = self.form, dict[str, Measurement]()
        Z = np.concatenate([Z, np.zeros((len(Z), form.m - Z.shape[1]))], axis=1)
        for name, rows in form.panels.items():
            own = [b for b in self.blocks if b.panel == name]
            curve = partial(
                curve_at,
                own=form.maturities.get(name, np.empty(0)),
                blocks=[Built(b, tape.inputs[b.node], tape.built[b.node]) for b in own],
                intercepts=tape.values.get(f"intercepts.{name}", np.zeros(0)),
                m=form.m,
                length=form.forwards.get(name),
            )
            pricings = (
                FamilyPricing(b, tape.provided | tape.inputs[b.node], ssm)
                for b in own
                if isinstance(b.node.part, ArbitrageFree)
            )
            panels[name] = Linear(
                d[rows], Z[rows], curve if name in form.maturities else None, next(pricings, None)
            )
        if self.nonlinear:
            self.nonlinear.measure(panels, tape, ssm.form, _law(ssm.arrays))
        return panels

    def _transition(self, made: Values) -> tuple[Array, Array, Array]:
        r, m = self.form.r, self.form.m
        T, c, Q = self._T.copy(), np.zeros((1, m)), np.zeros((1, m, m))
        T[:r], c[0, :r], Q[0, :r, :r] = made["transition"], made["intercept"], made["shock_cov"]
        if "shock_mean" in made:
            c[0, :r] += made["shock_mean"]
        return T, c, Q

    def first_state(self, values: Values) -> tuple[Array, Array, Array | None]:
        made = self.run_parts(values, count=2).provided
        T, c, Q = self._transition(made)
        trends = self.form.stack @ made["trend"] if "trend" in made else None
        return *self.initial.moments(T, c[0], Q[0], made), trends

    def build(self, tape: Tape, path: ShockPath | None = None) -> StateSpace:
        """Given a path of the shocks' laws, or else with their average law."""
        form, values, made = self.form, tape.values, tape.provided
        T, c, Q = self._transition(made)
        a1, P1 = self.initial.moments(T, c[0], Q[0], made)
        if path:
            c[0, : form.r] = made["intercept"]
            c, Q = along(c[0], path, len(form.dates))
        if form.shift_rows:
            c = c if path else c.repeat(len(form.dates), axis=0)
            c[form.shift_rows, : form.r] += values["dynamics.shift"]
        (d, Z), sd = self.loadings(tape), np.zeros(len(self._Z))
        for name, rows in form.noises.items():
            sd[rows] = values[name]
        seen = form.portfolios.of(d), form.portfolios.of(Z), sd * sd * form.noisy
        for block in self._fixed:
            rows = block.rows.start + np.arange(len(block.columns))
            seen[0][rows] = block.node.ctx.constants["origin"]
            seen[1][rows] = np.eye(self.k)[block.columns]
        measure = partial(self.measure, tape, d, Z)
        arrays, mean = Arrays(*seen, c, T, Q, a1, P1), made.get("shock_mean", 0.0)
        if self.nonlinear is None:
            return StateSpace(form, arrays, measure, mean)
        from tsdsl.statespace.extended import ExtendedStateSpace

        nonlinear = self.nonlinear.build(tape, _law(arrays))
        return ExtendedStateSpace(form, arrays, measure, mean, nonlinear=nonlinear)

    def pullback(self, tape: Tape, ssm: StateSpace, bar: Arrays) -> Values:
        """The gradient in every parameter array, from that in the system."""
        form, system = self.form, ssm.arrays
        for block in self._fixed:
            rows = slice(block.rows.start, block.rows.start + len(block.columns))
            bar.d[rows] = bar.Z[rows] = 0.0
        d_bar, Z_bar = form.portfolios.pullback(bar.d), form.portfolios.pullback(bar.Z)
        grads: Values = {}
        for name, rows in form.noises.items():
            sd = tape.values[name]
            grads[name] = 2 * sd * (bar.h[rows] if sd.ndim else bar.h[rows] @ form.noisy[rows])
        c_bar = bar.c.sum(axis=0) if len(bar.c) > 1 else bar.c[0]
        if form.shift_rows:
            grads["dynamics.shift"] = bar.c[form.shift_rows, : form.r]
        pending = self.initial.pullback(system, bar, c_bar, tape.built[self.dynamics])
        pending["shock_mean"] = pending["intercept"]
        bent: dict[Node[Any], Values] = {}
        if self.nonlinear:
            built = ssm.nonlinear  # type: ignore[attr-defined]
            theta_bar = getattr(bar, "theta", 0 * built.theta)
            bent, rests = self.nonlinear.pullback(tape, built, theta_bar, _law(system))
            for name, grad in (item for rest in rests for item in rest.items()):
                _add(grads if name in tape.values else pending, name, grad)
            for node in self.nonlinear.nodes:
                _pull(node, tape, bent[node], grads, pending)
        for block in reversed(self.blocks):
            given = {"Z": Z_bar[block.cells].copy(), **bent.get(block.node, {})}
            if block.anchoring:
                given["Z"] = block.anchoring.pullback(tape.built[block.node]["Z"], given["Z"])
            if "d" in tape.built[block.node]:
                given["d"] = d_bar[block.rows]
            _pull(block.node, tape, given, grads, pending)
            if target := self.targets.get(block.node):
                given = target.pullback(pending, d_bar, Z_bar)
                if target.node:
                    given = {name: given[name] for name in tape.built[target.node]}
                    _pull(target.node, tape, given, grads, pending)
        grads |= {name: d_bar[rows] for name, rows in form.intercepts.items()}
        for node in (self.dynamics, self.shocks):
            given = {
                name: pending.pop(name) if name in pending else np.zeros(value.shape)
                for name, value in tape.built[node].items()
            }
            _pull(node, tape, given, grads, pending)
        return grads


def _pull(node: Node[Any], tape: Tape, given: Values, grads: Values, pending: Values) -> None:
    """File a part's gradient under its parameters, and under the arrays that it needed."""
    for name, grad in node.pullback(tape.inputs[node], given).items():
        _add(grads if name in node.names else pending, node.names.get(name, name), grad)


def _add(sums: Values, name: str, grad: Array) -> None:
    sums[name] = sums[name] + grad if name in sums else grad


def _law(s: Arrays) -> tuple[Array, Array, Array]:
    """c, T and Q, without any shifts."""
    return s.c[0], s.T, s.Q[-1]
