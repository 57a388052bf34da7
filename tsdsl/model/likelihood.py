"""A spec bound to its data: the state space at any values, its likelihood and its score."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Self

import numpy as np

from tsdsl.api import ShockPath, System
from tsdsl.api.problem import Placed
from tsdsl.data.dataset import Dataset, Panel
from tsdsl.data.headers import stated_maturity
from tsdsl.diagnostics import Diagnostic, fault, raise_errors
from tsdsl.kernels.kalman import Arrays
from tsdsl.labels import MONTHS_PER_STEP
from tsdsl.model.assembly import Assembly
from tsdsl.model.conditions import PENALTY, Conditions
from tsdsl.model.form import form_of, shift_rows
from tsdsl.model.forwards import rough_yields
from tsdsl.model.initial import NotStationary
from tsdsl.model.restated import Restatement
from tsdsl.params.param import Values
from tsdsl.params.space import ParamSpace
from tsdsl.params.supports import Array
from tsdsl.spec.outline import Outline, PanelView, SampleView
from tsdsl.spec.priors import assign_priors
from tsdsl.spec.restrictions import restrict
from tsdsl.spec.spec import Spec
from tsdsl.statespace.observations import Observations
from tsdsl.statespace.state_space import StateSpace

REJECTED = (np.linalg.LinAlgError, ArithmeticError)


def _view(panel: Panel, length: float | None) -> PanelView:
    yields = panel.values
    if length is not None and panel.maturities.size:
        yields = rough_yields(panel.values, panel.maturities, length)
    unread = (s for s in panel.series if not (panel.maturities.size or stated_maturity(s)))
    return PanelView(
        panel.series, panel.maturities, panel.values, yields, tuple(unread), panel.bound
    )


class Likelihood:
    """`tsdsl.api.Problem` describes the methods that estimators use."""

    _restatement: Restatement | None = None  # what made this model, if `restated` did

    def __init__(
        self, spec: Spec, data: Dataset, constants: Mapping[str, Values] | None = None
    ) -> None:
        spec = data.settled(spec)
        self.spec, self.data = spec, data
        self.presample = spec.structure.presample
        with spec.source.located():
            rows = shift_rows(spec.tables.dynamics.shifts, data, self.presample)
            sample = SampleView(
                {n: _view(p, spec.tables.data[n].forward_months) for n, p in data.panels.items()},
                MONTHS_PER_STEP[data.frequency],
                tuple(map(data.label, rows)),
                constants or {},
            )
            self.outline = outline = Outline(spec.tables, spec.structure, sample)
            self.restrictions = restrict(outline)
            assign_priors(outline)
            raise_errors([*outline.faults, *self._size_faults()])
            self.form = form_of(outline, data, rows)
            self.assembly = Assembly(outline, self.form, self.restrictions.anchored, data)
            self.conditions = Conditions(outline, data, self.assembly.k)
        found = map(spec.source.place, [*data.warnings, *outline.faults])
        self.warnings = list(dict.fromkeys([*spec.warnings, *found]))
        charts = {
            slot.prefix: chart
            for slot in outline.parts
            if (chart := slot.named.call(slot.part.chart, slot.ctx))
        }
        self.space = ParamSpace(
            outline.params, self.restrictions.fixed, self.restrictions.positives, charts
        )
        self.shocks: Placed = self.assembly.shocks
        self.dynamics: Placed = self.assembly.dynamics
        self.loadings: Sequence[Placed] = [block.node for block in self.assembly.blocks]
        self.observations = Observations(data.y, self.form)

    def _size_faults(self) -> Iterator[Diagnostic]:
        fewest = 2 * (len(self.outline.dynamics.ctx.states) + len(self.outline.factors)) + 2
        if self.presample and self.n_dates < fewest:
            message = (
                f"the presample leaves {max(self.n_dates, 0)} dates, and the model needs {fewest}"
            )
            yield Diagnostic("TS411", message, "use a longer sample", ("sample", "presample"))

    @property
    def n_dates(self) -> int:
        """The dates that are scored."""
        return len(self.data.dates) - self.presample

    def at(self, values: Values, path: ShockPath | None = None) -> StateSpace:
        """The model at some parameter values.

        Parameters
        ----------
        values
            An array for each parameter, such as `result.values` or `model.values_from({...})`.
        path
            The law of each shock, for shocks with latent variables. By default, their average.

        Returns
        -------
        StateSpace

        Examples
        --------
        >>> slower = model.at(result.values | {"loadings.yields.decay": np.array(0.06)})
        >>> round(slower.loglik(model.observations))
        253
        """
        return self.assembly.build(self.assembly.run_parts(values), path)

    def system_at(self, values: Values) -> System:
        try:
            return self.at(values).system
        except NotStationary:
            message = "the dynamics have a root of one or more, so no stationary initial law"
            raise fault("TS305", message, 'set dynamics.initial = "wide"') from None

    def transition(self, values: Values) -> tuple[Array, Array]:
        node = self.assembly.dynamics
        if node.part.needs:
            made = self.assembly.run_parts(values, count=2).provided
        else:
            made = node.build(node.inputs(values, {}))
        return made["intercept"], made["transition"]

    def first_state(self, values: Values) -> tuple[Array, Array, Array | None]:
        return self.assembly.first_state(values)

    def loglik_at(self, values: Values, path: ShockPath | None = None) -> float:
        try:
            if self.space.admits(values):
                return self.at(values, path).loglik(self.observations)
        except REJECTED:
            pass
        return -np.inf

    def objective(
        self,
        x: Array,
        penalty: tuple[float, Array | float] = (PENALTY, 0.0),
        path: ShockPath | None = None,
    ) -> tuple[float, Array]:
        try:
            values = self.space.unpack(x)
            if self.space.admits(values):
                tape = self.assembly.run_parts(values)
                ssm = self.assembly.build(tape, path)
                loglik, bar = ssm.score(self.observations)
                if self.conditions:
                    gap = self.conditions.residuals(ssm.arrays) - penalty[1]
                    loglik -= 0.5 * penalty[0] * float(gap @ gap)
                    self.conditions.add_gradient(bar, -penalty[0] * gap)
                grads = self.assembly.pullback(tape, ssm, bar)
                if self._restatement:
                    loglik -= self._restatement.penalise(values, grads)
                gradient = self.space.pullback(x, values, grads)
                if math.isfinite(loglik + gradient.sum()):
                    return loglik, gradient
        except REJECTED:
            pass
        return -np.inf, np.zeros(len(x))

    def restated(self, near: Values) -> tuple[Self, Restatement] | None:
        nodes = [b.node for b in self.assembly.blocks if b.panel not in self.form.forwards]
        stand_ins = {n: found for n in nodes if (found := n.named.call(n.part.stand_in, n.ctx))}
        others = self.form.passes or any(target.node for target in self.assembly.targets.values())
        if not stand_ins or others:
            return None
        change = Restatement(self.assembly, self.space, self.restrictions.positives, stand_ins)
        twin = copy.copy(self)
        twin.assembly, twin.space, twin._restatement = change.assembly, change.space, change
        try:
            inside = change.enter(near)
            same = [
                change.leave(inside),
                *(change.turned(near, [f]) for f in change.signed_factors()),
            ]
        except REJECTED:
            return None
        # Not so at a singular point, or if [fixed] or the dynamics tell a factor from its negative.
        heights = [twin.loglik_at(inside), *map(self.loglik_at, same)]
        holds = np.allclose(heights, self.loglik_at(near), rtol=1e-6, atol=0.01) and all(
            np.array_equal(self.space.impose(name, values[name]), values[name])
            for values in same
            for name in self.space.params
        )
        return (twin, change) if holds else None

    def condition_residuals(self, values: Values) -> Array:
        return self.conditions.residuals(self.at(values).arrays) if self.conditions else np.empty(0)

    def condition_gradients(self, values: Values) -> Array:
        rows = [np.empty((0, self.space.size))]
        for unit in np.eye(len(self.conditions)):
            tape = self.assembly.run_parts(values)
            ssm = self.assembly.build(tape)
            bar = self.conditions.add_gradient(Arrays(*map(np.zeros_like, ssm.arrays)), unit)
            rows.append(self.space.natural_gradient(self.assembly.pullback(tape, ssm, bar)))
        return np.vstack(rows)

    def objection(self, values: Values) -> str | None:
        for node, p in self.assembly.run_parts(values).inputs.items():
            if reason := node.named.call(node.part.objection, p, node.ctx):
                return str(reason)
        return None
