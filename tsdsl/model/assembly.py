"""From parameter values to a state space. The same code runs on plain arrays, and is traced."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from tsdsl.api import ArbitrageFree, Indexed, Measurement, NonlinearLoadings
from tsdsl.api.capabilities import UNDER_Q
from tsdsl.api.hooks import StandIn
from tsdsl.arrays import Array, Values
from tsdsl.data.dataset import Dataset
from tsdsl.diagnostics import TsdslError, fault
from tsdsl.kernels.kalman import Arrays
from tsdsl.model import laws
from tsdsl.model.node import Node
from tsdsl.model.series.anchoring import Anchoring
from tsdsl.model.series.measurements import (
    Built,
    FamilyIndexation,
    FamilyPricing,
    LoadingsBlock,
    curve_at,
)
from tsdsl.model.series.nonlinear import Bounds, Function, Tape
from tsdsl.model.series.quoted import Quoted
from tsdsl.model.series.targets import Target, inflation_of
from tsdsl.model.state import factor_block, joined
from tsdsl.spec.outline import Outline
from tsdsl.statespace.autocorrelated import AutocorrelatedStateSpace
from tsdsl.statespace.form import Form
from tsdsl.statespace.measurement import Linear
from tsdsl.statespace.quotes import forward_rates
from tsdsl.statespace.state_space import StateSpace

if TYPE_CHECKING:
    from tsdsl.statespace.extended import Nonlinear


def no_dynamics() -> TsdslError:
    message = "each date is fitted alone, so the model has no dynamics, likelihood or forecasts"
    return fault("TS703", message, "remove estimator.kind, to fit all the dates together")


class Assembly:
    """The core's share of a model: lag padding, intercepts, shifts, noise and the initial law."""

    def __init__(
        self,
        outline: Outline,
        form: Form,
        anchored: Values,
        data: Dataset,
        stand_ins: Mapping[str, StandIn],
    ) -> None:
        self.form, r, m = form, form.r, len(form.layout)
        square = {
            "shock_cov": (r, r),
            "intercept": (r,),
            "shock_mean": (r,),
            "transition": (r, m),
            "trend": (r, r),
            "mean": (r,),
        }
        shocked = (len(outline.shocks.ctx.factors),) * 2
        self.shocks = Node(outline.shocks, square | {"shock_cov": shocked})
        self.dynamics = Node(outline.dynamics, square)
        self.has_dynamics, self.blocks = outline.structure.has_dynamics, []
        for name, slot in outline.blocks.items():
            panel = outline.structure.blocks[name].panel
            columns = np.array([form.states.index(state) for state in slot.ctx.states])
            N = len(slot.ctx.series)
            shapes, length = {"d": (N,), "Z": (N, len(columns))}, form.forwards.get(panel)
            quote = None
            if length is not None and slot.part.capabilities.needs_maturities:
                quote = forward_rates(slot.ctx.maturities, length)
            node = Node(slot, shapes, quote, stand_ins.get(slot.prefix))
            anchoring = Anchoring(anchored[slot.prefix]) if slot.prefix in anchored else None
            self.blocks.append(LoadingsBlock(node, panel, form.panels[panel], columns, anchoring))
        self.blocks.sort(key=lambda b: (b.forecasts, b.indexed))  # they need the others' loadings
        by_panel = {block.panel: block.node for block in self.blocks}
        self._nominal = {
            b.node.slot: by_panel[b.node.part.of]
            for b in self.blocks
            if isinstance(b.node.part, Indexed)
        }
        saved = outline.structure.saved
        self.targets = {
            b.node: Target(b, self.blocks, data, saved) for b in self.blocks if b.forecasts
        }
        self._targets = {node.slot: target for node, target in self.targets.items()} | {
            b.node.slot: inflation_of(b, self.blocks, data) for b in self.blocks if b.indexed
        }
        self.nodes: list[Node[Any]] = [
            self.shocks,
            self.dynamics,
            *(target.node for target in self.targets.values() if target.node),
            *(block.node for block in self.blocks),
        ]
        self._fixed = [b for b in self.blocks if b.node.part.capabilities.fixed_factors]
        self.k = 1 + max([*form.observed, *(int(b.columns.max()) for b in self.blocks)])
        self.nonlinear: Bounds | Function | Quoted | None = None
        if form.quotes:
            self.nonlinear = Quoted(self.blocks, form, self.k)
        elif form.passes:
            own = [b for b in self.blocks if isinstance(b.node.part, NonlinearLoadings)]
            self.nonlinear = (
                Function(own[0]) if own else Bounds(self.blocks, self.targets, form, self.k)
            )
        self.nodes += self.nonlinear.nodes if self.nonlinear else ()
        self._Z = np.zeros((len(form.series), self.k))
        self._Z[list(form.observed.values()), list(form.observed)] = 1.0

    def run_parts(self, values: Values, validate: bool = False, count: int | None = None) -> Tape:
        """Of the first `count` parts, or of all."""
        if not self.has_dynamics:
            raise no_dynamics()
        tape = Tape(values, {}, {}, {}, {})
        for node in self.nodes[:count]:
            if node is self.dynamics and set(UNDER_Q) & set(node.part.needs):
                self._lend_the_law(tape)
            tape.inputs[node] = p = node.inputs(values, tape.provided)
            if target := self._targets.get(node.slot):
                p |= target.arrays(tape.built, *self.loadings(tape))
            if nominal := self._nominal.get(node.slot):
                p |= laws.for_a_curve(nominal, tape.inputs[nominal], tape.provided)
            tape.built[node] = built = node.build(p)
            if validate:
                node.require_finite(built)
            if node is self.shocks or node is self.dynamics:
                tape.provided.update(built)
        return tape

    def _lend_the_law(self, tape: Tape) -> None:
        """The short rate's intercept rests on a covariance that the dynamics may yet add to."""
        own, cov = np.array(self.shocks.ctx.positions), np.zeros((self.form.r,) * 2, like=tape.like)
        cov[own[:, None], own] = tape.provided["shock_cov"]
        tape.provided.update(laws.for_the_dynamics(self.blocks, self.form, tape.values, cov))
        if "rate_intercept" in self.dynamics.part.needs:
            cov = self.dynamics.build(self.dynamics.inputs(tape.values, tape.provided)).get(
                "shock_cov", cov
            )
            tape.provided.update(laws.for_the_dynamics(self.blocks, self.form, tape.values, cov))

    def loadings(self, tape: Tape) -> tuple[Array, Array]:
        """d and Z of the series, on the first k states."""
        like = tape.like
        d, Z = np.zeros(len(self._Z), like=like), np.zeros(self._Z.shape, like=like)
        Z[:] = self._Z
        for block in self.blocks:
            if (made := tape.built.get(block.node)) is None:
                break  # a forecast, which waits for its target
            own = block.anchoring.apply(made["Z"]) if block.anchoring else made["Z"]
            Z[block.rows, block.columns] = own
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
                FamilyPricing(b, tape.provided | tape.inputs[b.node], ssm, tape.rates)
                for b in own
                if isinstance(b.node.part, ArbitrageFree)
            )
            panels[name] = Linear(
                d[rows], Z[rows], curve if name in form.maturities else None, next(pricings, None)
            )
            for block in (block for block in own if block.indexed):
                linked = FamilyIndexation(block, tape.inputs[block.node], form.m)
                panels[name] = replace(panels[name], indexation=linked)  # type: ignore[type-var]
        if self.nonlinear:
            self.nonlinear.measure(panels, tape, ssm.form, _law(ssm.arrays))
        return panels

    def arrays(self, tape: Tape) -> Arrays:
        """With the shocks' average law."""
        form, values, like = self.form, tape.values, tape.like
        c, T, Q, a1, P1 = joined([factor_block(form, tape.provided, like)], like)
        c = c[None]
        if form.shift_rows:
            c = c.repeat(len(form.dates), axis=0)
            c[form.shift_rows, : form.r] += values["dynamics.shift"]
        (d, Z), sd = self.loadings(tape), np.zeros(len(self._Z), like=like)
        for name, rows in form.noises.items():
            sd[rows] = values[name]
        if form.roots:
            roots = self.roots(values, like)
            sd = sd / np.sqrt(1 - roots * roots)
        d, Z, h = form.portfolios.of(d), form.portfolios.of(Z), np.where(form.noisy, sd * sd, 0.0)
        for block in self._fixed:
            rows = block.rows.start + np.arange(len(block.columns))
            d[rows], Z[rows] = block.node.ctx.constants["origin"], np.eye(self.k)[block.columns]
        return Arrays(d, Z, h, c, T, Q[None], a1, P1)

    def roots(self, values: Values, like: Array) -> Array:
        """Of each series' error."""
        roots = np.zeros(len(self._Z), like=like)
        for name, rows in self.form.roots.items():
            roots[rows] = values[name]
        return np.where(self.form.noisy, roots, 0.0)

    def state_space(
        self, values: Values, arrays: Arrays, shock_mean: Array, nonlinear: Nonlinear | None
    ) -> StateSpace:
        measure = _Measure(self, dict(values))
        if self.form.roots:
            roots = self.roots(values, arrays.h)
            return AutocorrelatedStateSpace(self.form, arrays, measure, shock_mean, roots=roots)
        if nonlinear is None:
            return StateSpace(self.form, arrays, measure, shock_mean)
        from tsdsl.statespace.extended import ExtendedStateSpace
        from tsdsl.statespace.quoted import QuotedStateSpace

        kind = QuotedStateSpace if self.form.quotes else ExtendedStateSpace
        return kind(self.form, arrays, measure, shock_mean, nonlinear=nonlinear)

    def build(self, tape: Tape) -> StateSpace:
        """Of plain or traced values."""
        arrays, mean = self.arrays(tape), tape.provided.get("shock_mean", np.zeros(self.form.r))
        nonlinear = self.nonlinear.build(tape, _law(arrays)) if self.nonlinear else None
        return self.state_space(tape.values, arrays, mean, nonlinear)


@dataclass
class _Measure:
    """The parts run once for all the state spaces that share their values, as a bootstrap's do."""

    assembly: Assembly
    values: Values

    @cached_property
    def built(self) -> tuple[Tape, Array, Array]:
        tape = self.assembly.run_parts(self.values)
        return tape, *self.assembly.loadings(tape)

    def __call__(self, ssm: StateSpace) -> dict[str, Measurement]:
        return self.assembly.measure(*self.built, ssm)


def _law(s: Arrays) -> tuple[Array, Array, Array]:
    """c, T and Q, without any shifts."""
    return s.c[0], s.T, s.Q[-1]
