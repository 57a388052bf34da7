"""Samples from a fitted model, each of which is fitted again."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from tsdsl.analysis.forecast import future_dates
from tsdsl.analysis.reach import within_reach
from tsdsl.analysis.record import draws_of
from tsdsl.api import Job, LatentShocks
from tsdsl.arrays import Array, Values
from tsdsl.data.dataset import Dataset
from tsdsl.data.sample import read_sample
from tsdsl.data.simulated import marked
from tsdsl.diagnostics import Diagnostic, TsdslError, fault, listing
from tsdsl.fit.running import unmended
from tsdsl.fit.selection import select
from tsdsl.model.assembly import no_dynamics
from tsdsl.model.model import Model
from tsdsl.model.numerics import numerics
from tsdsl.model.traces import Traces
from tsdsl.result import Result
from tsdsl.spec.spec import Spec


@dataclass(frozen=True)
class Design:
    """Both models hold the real data, at the samples' length, and what was made from them."""

    source: Model
    values: Values
    first_states: Array | None
    fitted: Model
    seed: int

    def sample(self, rng: np.random.Generator) -> Array:
        y = self.source.data.y
        drawn = self.source.at(self.values).simulate(len(y), rng, self.first_states)[1]
        return np.where(np.isnan(y), np.nan, np.maximum(drawn, self.source.form.floors))

    def refit(self, number: int) -> Result:
        """From its own start values, and with none of the mending that would change the model."""
        rng, fitted = np.random.default_rng([self.seed, number]), self.fitted
        with numerics():
            if fitted.spec.structure.estimator.plugin.uses_likelihood:
                fitted.restated(next(fitted.starts()))  # so that the samples share its trace
            return unmended(_on(fitted, self.sample(rng)), Job(int(rng.integers(2**32)), jobs=1))


def _on(fitted: Model, y: Array) -> Model:
    """`with_data` keeps the traces, but also the real series that start values are made from."""
    shared = fitted.with_data(y)
    anew = Model(fitted.spec, shared.data, fitted.constants)
    if fitted.form.observed:  # the parts' contexts hold those series
        traces = Traces(anew.assembly, anew.space, fitted.conditions)
        return _with_priors(anew.but(traces=traces), fitted)
    outline = copy(fitted.outline)
    outline.panels = anew.outline.panels
    return shared.but(outline=outline)


def replicate(design: Design, numbers: range) -> list[Array | Diagnostic]:
    """For each sample: the estimates over the ends of their 95% intervals, or why it has none."""
    outcomes: list[Array | Diagnostic] = []
    for number in numbers:
        try:
            outcomes.append(_outcome(design.refit(number)))
        except TsdslError as error:
            outcomes.append(error.diagnostics[0])
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            outcomes.append(Diagnostic("TS305", str(error), "simplify the model"))
    return outcomes


def _outcome(result: Result) -> Array | Diagnostic:
    if not result.converged:
        return next(d for d in result.doubts if d.code in ("TS501", "TS504", "TS505"))
    if result.posterior:
        ends = np.quantile(result.posterior.entries, [0.025, 0.975], axis=(0, 1))
        return np.vstack([result.params["estimate"], ends])
    return np.asarray(result.params[["estimate", "lower", "upper"]], float).T


def require_a_law(run: Result) -> None:
    model = run.model
    if not model.spec.structure.has_dynamics:
        raise no_dynamics()
    if model.form.bonds:
        cause, help = "the quotes of bonds are not simulated", "fit the run's `zeros`, and use that"
    elif isinstance(model.shocks.part, LatentShocks):
        cause = "its parameters do not settle the law of shocks with latent variables"
        help = "use a run with Gaussian shocks; --fit may name a spec with others"
    elif not model.spec.structure.estimator.plugin.uses_likelihood:
        cause = f'estimator "{run.estimator}" gives no law for the data'
        help = "use a run that has a likelihood; --fit may name this spec"
    else:
        return
    raise fault("TS750", f"no samples can be drawn from this run: {cause}", help)


def on_the_same_data(run: Result, spec: Spec) -> Model:
    """Any options that a family selects are settled once, on the real data."""
    own, data = run.model, run.model.data
    if not isinstance(spec, Spec) or spec.is_grid:
        raise fault("TS750", "the samples are fitted by one spec", "give one that is no grid")
    with spec.source.located():
        if list(spec.tables.data) != list(data.panels):
            message = f"the spec must have the run's panels: {listing(data.panels)}"
            raise fault("TS750", message, "let it extend the run's spec", ("data",))
        if not spec.structure.has_dynamics:
            raise no_dynamics()
        read = read_sample(spec, marked(data.frame, own.spec, data))
        for name, panel in data.panels.items():
            table = spec.tables.data[name]
            scaled = table.standardize == (panel.scale is not None)
            if not (scaled and read.panels[name].series == panel.series):
                message = f"the spec must use the run's series as it does: {listing(panel.series)}"
                help = "give it the same `columns` and `standardize`"
                raise fault("TS750", message, help, ("data", name))
        ours, theirs = (each.resolved().get("loadings", {}) for each in (own.spec, spec))
        alike = {f"loadings.{name}" for name, table in theirs.items() if table == ours.get(name)}
        constants = {part: made for part, made in own.constants.items() if part in alike}
        bounds = {n: replace(p, bound=read.panels[n].bound) for n, p in data.panels.items()}
        model = Model(spec, replace(data, panels=bounds, taken=read.taken), constants)
        with numerics():
            return select(model, Job(spec.tables.estimator.seed), unmended)[0]


def make_design(run: Result, fitted: Model, periods: int, seed: int) -> Design:
    within_reach(draws_of(run), periods)
    form = run.model.form
    # Only the stationary law says where a sample starts. Under another, it starts as the real one.
    first = None if form.initial == "stationary" else run.states[: form.first]
    return Design(
        _of_length(run.model, periods), run.point, first, _of_length(fitted, periods), seed
    )


def _of_length(model: Model, periods: int) -> Model:
    data = _stretched(model.data, periods)
    for at in np.flatnonzero((~np.isnan(data.y)).sum(axis=0) < 3)[:1]:
        message = f'{periods} periods leave series "{data.series[at]}" with under three values'
        raise fault("TS701", message, "ask for more periods")
    return _with_priors(Model(model.spec, data, model.constants), model)


def _with_priors(model: Model, like: Model) -> Model:
    """The default priors are scaled by the data, and would else differ from sample to sample."""
    sampled = model.spec.structure.estimator.plugin.uses_priors
    return model.but(priors=like.priors) if sampled else model


def _stretched(data: Dataset, periods: int) -> Dataset:
    """The rows are repeated, and so are their gaps. A lower bound stays where it ended."""
    rows, n = np.arange(periods), len(data.dates)
    dates = data.dates.append(future_dates(data, periods - n)) if periods > n else data.dates
    panels = {
        name: replace(
            panel,
            values=panel.values[rows % n],
            regressor=None,
            bound=None if panel.bound is None else panel.bound[np.minimum(rows, n - 1)],
        )
        for name, panel in data.panels.items()
    }
    return Dataset(dates[:periods], data.frequency, panels, taken=data.taken)  # type: ignore[arg-type]
