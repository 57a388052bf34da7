"""A spec compiled with its data: the state space at any values, its likelihood and its score."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn, Self, cast

import numpy as np
import pandas as pd

from tsdsl.api import LatentShocks, ShockPath, System
from tsdsl.api.estimator import Progress, no_progress
from tsdsl.api.hooks import Guides
from tsdsl.api.problem import Identification
from tsdsl.arrays import Array, Values
from tsdsl.data.dataset import Dataset
from tsdsl.diagnostics import Diagnostic, fault, raise_errors
from tsdsl.graph.linalg import NotStationary
from tsdsl.model.assembly import Assembly, no_dynamics
from tsdsl.model.conditions import PENALTY, Conditions
from tsdsl.model.form import outlined
from tsdsl.model.identification import identify, identify_generically
from tsdsl.model.node import Node
from tsdsl.model.particles import log_densities
from tsdsl.model.priors import ModelPriors
from tsdsl.model.restated import Restatement, restatement
from tsdsl.model.starts.likely import Starts
from tsdsl.model.traces import Traces, given_laws
from tsdsl.params.selectors import Selector
from tsdsl.params.space import ParamSpace
from tsdsl.spec.outline import Outline
from tsdsl.spec.priors import assign_priors
from tsdsl.spec.restrictions import Restrictions
from tsdsl.spec.spec import Spec
from tsdsl.statespace.forecast import Forecast
from tsdsl.statespace.form import Form
from tsdsl.statespace.observations import Observations, gap_kinds
from tsdsl.statespace.state_space import StateSpace

if TYPE_CHECKING:
    from tsdsl.result import Result

Params = Mapping[str, float | Array] | pd.Series | pd.DataFrame
"""Values by selector, such as `model.start` or `result.params`."""


class Model:
    """A spec compiled with its data. It never changes.

    `tsdsl.api.Problem` describes the methods that estimators use.
    """

    spec: Spec
    data: Dataset
    outline: Outline
    restrictions: Restrictions
    form: Form
    traces: Traces
    observations: Observations

    def __init__(
        self, spec: Spec, data: Dataset, constants: Mapping[str, Values] | None = None
    ) -> None:
        spec = data.settled(spec)
        with spec.source.located():
            outline, known, form = outlined(spec, data, constants or {})
            assembly = Assembly(outline, form, known.anchored, data, {})
            conditions = Conditions(outline, data, assembly.k)
        apart = (
            s
            for s in outline.parts
            if not any(f"{s.prefix}.{n}" in known.entangled for n in s.params)
        )
        charts = {s.prefix: c for s in apart if (c := s.named.call(s.part.chart, s.ctx))}
        space = ParamSpace(
            outline.params, known.fixed, known.positives, charts, known.ties, known.entangled
        )
        vars(self).update(spec=spec, data=data, outline=outline, restrictions=known, form=form)
        traces, observations = Traces(assembly, space, conditions), Observations(data.y, form)
        vars(self).update(traces=traces, observations=observations)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Model never changes: compile another spec")

    def __getstate__(self) -> dict[str, Any]:
        """Without what was found for these data: a half-run generator cannot be sent away."""
        gone = ("_identified", "_starts", "gaussian_twin", "as_zeros")
        return {n: v for n, v in vars(self).items() if n not in gone or isinstance(v, list)}

    def __repr__(self) -> str:
        n, N = self.data.y.shape
        return f"Model({self.spec.name!r}: {n} dates, {N} series, {self.space.size} parameters)"

    def but(self, **changes: Any) -> Self:
        """A copy with some members replaced, which shares the others."""
        other = object.__new__(type(self))
        vars(other).update(self.__getstate__() | changes)
        return other

    @property
    def space(self) -> ParamSpace:
        return self.traces.space

    @property
    def assembly(self) -> Assembly:
        return self.traces.assembly

    @property
    def conditions(self) -> Conditions:
        return self.traces.conditions

    @property
    def shocks(self) -> Node[Any]:
        return self.assembly.shocks

    @property
    def dynamics(self) -> Node[Any]:
        return self.assembly.dynamics

    @property
    def loadings(self) -> Sequence[Node[Any]]:
        return [block.node for block in self.assembly.blocks]

    @property
    def presample(self) -> int:
        return self.form.presample

    @property
    def n_dates(self) -> int:
        """The dates that are scored."""
        return len(self.data.dates) - self.presample

    @property
    def warnings(self) -> list[Diagnostic]:
        found = map(self.spec.source.place, [*self.data.warnings, *self.outline.faults])
        return list(dict.fromkeys([*self.spec.warnings, *found]))

    def fit(
        self,
        *,
        standard_errors: bool = True,
        progress: Progress = no_progress,
        jobs: int | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        resume: bool = False,
    ) -> Result:
        """Run the spec's estimator.

        Parameters
        ----------
        standard_errors
            False saves the time of a Hessian.
        progress
            Called as `progress(activity, done, total)` while it works.
        jobs
            The most processes that a sampler may use. The draws do not depend on it.
        checkpoint
            The folder in which the run is to be saved. A sampler keeps unfinished work beside it.
        resume
            Whether to go on from that work.

        Returns
        -------
        Result

        Examples
        --------
        >>> model.fit()
        Result('dns': ml, log-likelihood 545.63, converged)
        """
        from tsdsl.fit.running import fit  # fitting builds on all the layers above this one

        return fit(self, standard_errors, progress, jobs, checkpoint, resume)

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
        ssm = self.traces.state_space(values)
        return given_laws(ssm, *self.traces.laws(path)) if path else ssm

    def system_at(self, values: Values) -> System:
        try:
            return self.at(values).system
        except NotStationary:
            message = "the dynamics have a root of one or more, so no stationary initial law"
            raise fault("TS305", message, 'set dynamics.initial = "wide"') from None

    def transition(self, values: Values) -> tuple[Array, Array]:
        intercept, slopes = self.traces.provided(values, "intercept", "transition")
        return intercept, slopes

    def first_state(self, values: Values) -> tuple[Array, Array, Array | None]:
        trend = ["trend"] if "trend" in self.traces.plain.tape.provided else []
        mean, variance, *trends = self.traces.provided(values, "a1", "P1", *trend)
        if mean[0] != mean[0]:
            raise NotStationary
        return mean, variance, self.form.stack @ trends[0] if trends else None

    def places(self, array: str) -> Array | None:
        return self.traces.places(array)

    def _with_path(self, inputs: Array, path: ShockPath | None) -> Array:
        return np.concatenate([inputs, *self.traces.laws(path)], axis=None) if path else inputs

    def loglik_at(self, values: Values, path: ShockPath | None = None) -> float:
        inputs = self._with_path(self.space.flatten(values), path)
        return self.traces.loglik(bool(path)).value(inputs, self.observations.described)

    def objective(
        self,
        x: Array,
        penalty: tuple[float, Array | float] = (PENALTY, 0.0),
        path: ShockPath | None = None,
    ) -> tuple[float, Array]:
        inputs, program = x, self.traces.objective(bool(path))
        if count := len(self.conditions):
            inputs = np.concatenate([x, [penalty[0]], np.zeros(count) + penalty[1]])
        inputs = self._with_path(inputs, path)
        value, gradient = program.gradient(inputs, self.observations.described)
        return value, gradient[: len(x)]

    def log_posterior(
        self, x: Array, names: tuple[str, ...], path: ShockPath | None = None, gradient: bool = True
    ) -> tuple[float, Array]:
        program, data = (
            self.traces.posterior(self.priors, names, bool(path)),
            self.observations.described,
        )
        if not gradient:
            return program.value(self._with_path(x, path), data), x[:0]
        value, slopes = program.gradient(self._with_path(x, path), data)
        return value, slopes[: len(x)]

    def varying(
        self, values: Values, name: str, path: ShockPath | None = None
    ) -> Callable[[Array], float]:
        program, data = (
            self.traces.density(self.priors, name, bool(path)),
            self.observations.described,
        )
        inputs, at = self._with_path(self.space.flatten(values), path), self.space.positions[name]
        at = at[present := at >= 0]

        def density(value: Array) -> float:
            inputs[at] = value[present]
            return program.value(inputs, data)

        return density

    @cached_property
    def _restatement(self) -> Restatement | None:
        return restatement(self)

    def restated(self, near: Values) -> tuple[Self, Restatement] | None:
        if change := self._restatement:
            twin = self.but(traces=change.traces, _restatement=None)
            return (twin, change) if change.holds(self, twin, near) else None
        return None

    def condition_residuals(self, values: Values) -> Array:
        if not self.conditions:
            return np.empty(0)
        return self.traces.residuals()(self.space.flatten(values))[0]

    def condition_gradients(self, values: Values) -> Array:
        if not self.conditions:
            return np.empty((0, self.space.size))
        return self.traces.residuals().jacobian(self.space.flatten(values))[:, self.space.free]

    def objection(self, values: Values) -> str | None:
        # A first state far from the data can make a peak of the filter's error.
        if self.form.quotes:
            ssm = self.at(values)
            closer = replace(ssm, form=replace(self.form, passes=self.form.passes + 2))
            if (loss := ssm.loglik(self.observations) - closer.loglik(self.observations)) > 1:
                return f"two more filter.passes lower the log-likelihood by {loss:.1f}"
        if all(type(node.part).objection is Guides.objection for node in self.assembly.nodes):
            return None
        for node, p in self.assembly.run_parts(values).inputs.items():
            p |= node.stand_in.to_params(p, node.ctx) if node.stand_in else {}
            if reason := node.named.call(node.part.objection, p, node.ctx):
                return str(reason)
        return None

    @cached_property
    def as_zeros(self) -> Self:
        """The linear model that takes the series of any quoted panels for zero yields."""
        form = replace(self.form, quotes={}, passes=0)
        assembly = Assembly(self.outline, form, self.restrictions.anchored, self.data, {})
        traces, observations = (
            Traces(assembly, self.space, self.conditions),
            Observations(self.data.y, form),
        )
        panels = {name: replace(panel, bonds=None) for name, panel in self.data.panels.items()}
        return self.but(
            form=form,
            traces=traces,
            observations=observations,
            data=replace(self.data, panels=panels),
        )

    def with_data(self, y: Array) -> Self:
        if self.form.bonds:
            return self.as_zeros.with_data(y)
        panels = {
            n: replace(p, values=y[:, self.form.panels[n]]) for n, p in self.data.panels.items()
        }
        # The default priors are scaled by the first data.
        priors = {"priors": self.priors} if self.spec.structure.estimator.plugin.uses_priors else {}
        data = replace(self.data, panels=panels)
        if self.form.roots and (gap_kinds(y) > self.form.gaps).any():  # it needs more states
            return type(self)(self.spec, data, self.constants).but(**priors)
        return self.but(data=data, observations=Observations(y, self.form), **priors)

    def on_rows(self, rows: slice) -> Model:
        """The same model and constants, on some of its dates."""
        return Model(self.spec, self.data.cut(rows), self.constants)

    def on_first(self, count: int) -> Self:
        """The same model, priors and start values, on a training sample."""
        data, form = self.data.cut(slice(count)), replace(self.form, dates=self.form.dates[:count])
        assembly = Assembly(self.outline, form, self.restrictions.anchored, self.data, {})
        return self.but(
            data=data,
            form=form,
            observations=Observations(data.y, form),
            traces=Traces(assembly, self.space, self.conditions),
            priors=self.priors,
            _starts=[next(self.starts())],
            _restatement=None,
        )

    def loglik_by_date(
        self, params: Params | Values, particles: int = 1000, seed: int = 0
    ) -> Array:
        """Each date's log density, given the dates before. It is zero in the presample.

        Parameters
        ----------
        params
            Values by selector, such as `result.params` or `result.values`.
        particles, seed
            For the particle filter of shocks with latent variables. The product of its densities
            estimates the likelihood without bias.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> round(float(model.loglik_by_date(result.params).sum()), 2)
        545.63
        """
        whole = isinstance(params, dict) and params.keys() == self.space.params.keys()
        values = cast("Values", params) if whole else self.values_from(params)
        if isinstance(self.shocks.part, LatentShocks):
            return log_densities(self, values, self.priors, particles, np.random.default_rng(seed))
        return self.at(values).filter(self.observations).loglik

    def censored(self) -> Array:
        """Where a scored yield is at or below its lower bound."""
        return self.form.censored(self.data.y)

    @cached_property
    def priors(self) -> ModelPriors:
        with self.spec.source.located():
            assigned = assign_priors(self.outline, self.space.ties, next(self.starts()))
            raise_errors(self.outline.faults)
            return ModelPriors(self.outline, self.space, assigned, next(self.starts()))

    def log_prior(self, values: Values) -> float:
        return self.priors.log_density(values, self.space.params)

    @cached_property
    def gaussian_twin(self) -> Model:
        latent = isinstance(self.shocks.part, LatentShocks)
        if not (latent or self.outline.joint_prior):
            return self
        raw = {name: table for name, table in self.spec.resolved().items() if name != "priors"}
        gone = ("priors.", "shocks.") if latent else ("priors.",)
        for table in ("fixed", "tied", "start"):
            raw[table] = {k: v for k, v in raw.get(table, {}).items() if not k.startswith(gone)}
        twin = Spec(**raw | ({"shocks": {}} if latent else {}))
        return Model(twin, self.data, self.constants)

    @property
    def constants(self) -> dict[str, Values]:
        """What the parts made from the sample."""
        slots = self.outline.blocks.values()
        return {slot.prefix: dict(slot.ctx.constants) for slot in slots if slot.ctx.constants}

    @cached_property
    def _starts(self) -> Starts:
        return Starts(self)

    def starts(self) -> Iterator[Values]:
        if not self.assembly.has_dynamics:
            raise no_dynamics()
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
        return self.space.settled(values)

    def system(self, params: Params) -> System:
        """The labelled state-space arrays at some parameter values."""
        return self.system_at(self.values_from(params))

    def loglik(self, params: Params) -> float:
        """The log-likelihood at some parameter values."""
        return self.loglik_at(self.values_from(params))

    def identification(self, values: Values | None = None) -> Identification:
        """The flat directions of the likelihood at a point or, without one, almost everywhere."""
        if values is None:
            return identify_generically(self, next(self.starts()))
        if vars(self).get("_identified", [None])[0] is not values:
            vars(self)["_identified"] = values, identify(self, values)
        return cast("Identification", vars(self)["_identified"][1])

    def forecast_at(
        self,
        values: Values,
        last: tuple[Array, Array],
        carry: Array | None,
        horizon: int,
        rng: np.random.Generator,
        y: Array | None = None,
    ) -> Forecast:
        """From a last state N(mean, variance), after y or the model's own data.

        Any latent variables of the shocks are drawn once.
        """
        node, path = self.assembly.shocks, None
        if isinstance(node.part, LatentShocks):
            p = node.inputs(values, {})
            path = node.named.call(
                node.part.simulate, carry, p, horizon, self.priors, rng, node.ctx
            )
        return self.at(values).forecast(
            *last, horizon, None, path, self.observations if y is None else y
        )
