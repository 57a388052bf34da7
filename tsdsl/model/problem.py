"""A spec bound to its data: what an estimator works on."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tsdsl.api import LatentShocks, ShockPath, System
from tsdsl.data.dataset import Dataset
from tsdsl.diagnostics import Diagnostic, fault, raise_errors
from tsdsl.kernels.kalman import Arrays
from tsdsl.labels import MONTHS_PER_STEP
from tsdsl.model.assembly import Assembly
from tsdsl.model.conditions import PENALTY, Conditions
from tsdsl.model.identification import Identification, identify
from tsdsl.model.initial import NotStationary
from tsdsl.model.likelihood import Likelihood
from tsdsl.model.node import Node
from tsdsl.model.priors import Priors
from tsdsl.model.shifts import shift_rows
from tsdsl.model.simulate import continue_states, draw_series
from tsdsl.model.starts import Starts
from tsdsl.params.param import Values
from tsdsl.params.selectors import Selector
from tsdsl.params.space import ParamSpace
from tsdsl.params.supports import Array
from tsdsl.spec.outline import Outline, PanelView, SampleView
from tsdsl.spec.priors import assign_priors
from tsdsl.spec.restrictions import restrict
from tsdsl.spec.spec import Spec

Params = Mapping[str, float | Array] | pd.Series | pd.DataFrame
"""Values by selector, such as `model.start` or `result.params`."""

_REJECTED = (np.linalg.LinAlgError, ArithmeticError)


class Problem:
    """`values` are parameter arrays by name, and `x` is their unconstrained vector in `space`."""

    def __init__(
        self, spec: Spec, data: Dataset, constants: Mapping[str, Values] | None = None
    ) -> None:
        self.spec, self.data = spec, data
        self.presample = spec.structure.presample
        with spec.source.located():
            rows = shift_rows(spec.tables.dynamics.shifts, data, self.presample)
            sample = SampleView(
                {n: PanelView(p.series, p.maturities, p.values) for n, p in data.panels.items()},
                MONTHS_PER_STEP[data.frequency],
                tuple(map(data.label, rows)),
                constants or {},
            )
            self.outline = outline = Outline(spec.tables, spec.structure, sample)
            self.restrictions = restrict(outline)
            assign_priors(outline)
            raise_errors([*outline.faults, *self._size_faults()])
        self.warnings = list(map(spec.source.place, [*data.warnings, *outline.faults]))
        self.warnings = list(dict.fromkeys([*spec.warnings, *self.warnings]))
        slots = (outline.shocks, outline.dynamics, *outline.blocks.values())
        charts = {
            slot.prefix: chart for slot in slots if (chart := slot.named.call("chart", slot.ctx))
        }
        self.space = ParamSpace(
            outline.params, self.restrictions.fixed, self.restrictions.positives, charts
        )
        with spec.source.located():
            self.assembly = Assembly(outline, data, rows, self.restrictions.anchored)
            self.conditions = Conditions(outline, data, self.assembly.k)
        portfolios = self.assembly.portfolios
        self.likelihood = Likelihood(portfolios.y, self.presample, portfolios.log_jacobian)
        bounds = [spec.tables.data[name].lower_bound for name in data.panels]
        sizes = [len(panel.series) for panel in data.panels.values()]
        self.lower_bounds = np.repeat(
            [-np.inf if bound is None else bound for bound in bounds], sizes
        )
        self.censored_columns = np.flatnonzero(self.censored().any(axis=0))
        self._starts = Starts(self)
        self._identified: tuple[Values, Identification] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_identified": None}

    def censored(self) -> Array:
        """Where a scored yield is at or below its lower bound."""
        found: Array = self.data.y <= self.lower_bounds
        found[: self.presample] = False
        return found

    @cached_property
    def priors(self) -> Priors:
        with self.spec.source.located():
            assigned = assign_priors(self.outline, defaults=True)
            raise_errors(self.outline.faults)
            return Priors(self.outline, self.space, assigned, next(self.starts()))

    @cached_property
    def gaussian_twin(self) -> Problem:
        """The model without hyperparameters, and with Gaussian shocks if its own are not."""
        latent = isinstance(self.assembly.shocks.part, LatentShocks)
        if not (latent or self.outline.joint_prior):
            return self
        raw = {name: table for name, table in self.spec.resolved().items() if name != "priors"}
        gone = ("priors.", "shocks.") if latent else ("priors.",)
        for table in ("fixed", "start"):
            raw[table] = {k: v for k, v in raw.get(table, {}).items() if not k.startswith(gone)}
        return Problem(Spec(**raw | ({"shocks": {}} if latent else {})), self.data, self.constants)

    def replicate(
        self, system: Arrays, states: Array, first: int, rng: np.random.Generator
    ) -> Array:
        """A panel that shares these states before the date `first`, and is simulated from it on."""
        later = system._replace(
            **{k: v[first - 1 :] for k in "cQ" if len(v := getattr(system, k)) > 1}
        )
        path = continue_states(
            later, states[first - 1], len(states) - first + 1, self.assembly.r, rng
        )
        y = draw_series(system, np.vstack([states[: first - 1], path]), rng)
        return self.assembly.portfolios.back(y.T).T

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

    @property
    def constants(self) -> dict[str, Values]:
        """What the parts made from the sample."""
        slots = self.outline.blocks.values()
        return {slot.prefix: dict(slot.ctx.constants) for slot in slots if slot.ctx.constants}

    def loglik_at(
        self, values: Values, path: ShockPath | None = None, likelihood: Likelihood | None = None
    ) -> float:
        """The log-likelihood; minus infinity where the model has none."""
        try:
            if self.space.admits(values):
                return (likelihood or self.likelihood).value(
                    self.assembly.build(values, path).arrays
                )
        except _REJECTED:
            pass
        return -np.inf

    def objective(
        self,
        x: Array,
        penalty: tuple[float, Array | float] = (PENALTY, 0.0),
        path: ShockPath | None = None,
        likelihood: Likelihood | None = None,
    ) -> tuple[float, Array]:
        """The log-likelihood and its exact gradient in x; minus infinity where there is none.

        If a rotation has conditions, a penalty (weight, offsets) on their residuals is taken off.
        A sampler may give the shocks' path, and a likelihood for completed data.
        """
        try:
            values = self.space.unpack(x)
            if self.space.admits(values):
                tape = self.assembly.build(values, path)
                loglik, bar = (likelihood or self.likelihood).score(tape.arrays)
                if self.conditions:
                    gap = self.conditions.residuals(tape.arrays) - penalty[1]
                    loglik -= 0.5 * penalty[0] * float(gap @ gap)
                    self.conditions.add_gradient(bar, -penalty[0] * gap)
                gradient = self.space.pullback(x, values, self.assembly.pullback(tape, bar))
                if np.isfinite(loglik + gradient.sum()):
                    return loglik, gradient
        except _REJECTED:
            pass
        return -np.inf, np.zeros(len(x))

    def condition_residuals(self, values: Values) -> Array:
        return self.conditions.residuals(self.assembly.build(values).arrays)

    def condition_gradients(self, values: Values) -> Array:
        """(conditions, free entries): the Jacobian of the residuals on the natural scale."""
        rows = [np.empty((0, self.space.size))]
        for unit in np.eye(len(self.conditions)):
            tape = self.assembly.build(values)
            bar = self.conditions.add_gradient(Arrays(*map(np.zeros_like, tape.arrays)), unit)
            rows.append(self.space.natural_gradient(self.assembly.pullback(tape, bar)))
        return np.vstack(rows)

    def objection(self, values: Values) -> str | None:
        """Why a part finds these values senseless, if one does."""
        for node, p in self.assembly.run_parts(values)[0].items():
            if reason := node.slot.named.call("objection", p, node.ctx):
                return str(reason)
        return None

    def starts(self) -> Iterator[Values]:
        """Two-step estimates, one for each likely peak, made as they are asked for."""
        return iter(self._starts)

    @property
    def start(self) -> pd.Series[float]:
        """The first start values, by parameter name."""
        entries = self.space.flatten(next(self.starts()))
        return pd.Series(entries, index=pd.Index(self.space.names, name="parameter"), name="start")

    def values_from(self, params: Params) -> Values:
        """Parameter arrays from values by selector. What is not given keeps its start value."""
        if isinstance(params, pd.DataFrame):
            params = params["estimate"]
        if isinstance(params, pd.Series) and list(params.index) == self.space.names:
            return self.space.unflatten(params.to_numpy(float))
        values = {name: np.array(value) for name, value in next(self.starts()).items()}
        for text, value in params.items():
            selector = Selector.parse(str(text))
            param = selector.find(self.space.params, derived=True)
            selector.assign(values[selector.name], value, param, self.outline.groups)
        return values

    def system(self, params: Params) -> System:
        """The labelled state-space arrays at some parameter values."""
        return self.system_at(self.values_from(params))

    def loglik(self, params: Params) -> float:
        return self.loglik_at(self.values_from(params))

    def system_at(self, values: Values) -> System:
        try:
            tape = self.assembly.build(values)
            return self.label(tape.arrays, tape.inputs)
        except NotStationary:
            message = "the dynamics have a root of one or more, so no stationary initial law"
            raise fault("TS305", message, 'set dynamics.initial = "wide"') from None

    def label(self, arrays: Arrays, inputs: Mapping[Node, Values]) -> System:
        assembly, (d, Z, h, c, T, Q, a1, P1) = self.assembly, arrays
        back, rate = assembly.portfolios.back, None
        for block in assembly.priced[:1]:
            rate = np.zeros(len(T))
            rate[block.columns] = block.node.part.short_rate(inputs[block.node], block.node.ctx)[1]
        Z = np.hstack([back(Z), np.zeros((len(Z), len(T) - Z.shape[1]))])
        c, Q = (value[0] if len(value) == 1 else value for value in (c, Q))
        labels = self.data.series, self.outline.factors, tuple(assembly.layout)
        return System(back(d), Z, h, c, T, Q, a1, P1, *labels, assembly.portfolios.inverse, rate)

    def identification(self, values: Values) -> Identification:
        """The flat directions of the likelihood at a point."""
        if not (self._identified and self._identified[0] is values):
            self._identified = values, identify(self, values)
        return self._identified[1]
