"""Compiles a spec, and hands it to its estimator."""

from __future__ import annotations

import os
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from tsdsl.analysis.record import amended
from tsdsl.api import Estimate, Job
from tsdsl.api.estimator import Details, Progress
from tsdsl.data.sample import Frames, load_dataset
from tsdsl.diagnostics import TsdslError, announce, fault
from tsdsl.fit.assess import assess
from tsdsl.fit.mending import mended
from tsdsl.fit.selection import select
from tsdsl.kernels.jit import noting_compilation
from tsdsl.model.model import Model
from tsdsl.model.numerics import numerics
from tsdsl.result import Result
from tsdsl.spec.spec import Spec
from tsdsl.storage.runs import checkpoint_file, fingerprint


def fit(
    model: Model,
    standard_errors: bool,
    progress: Progress,
    jobs: int | None,
    checkpoint: str | os.PathLike[str] | None,
    resume: bool,
) -> Result:
    """`Model.fit`."""
    file = None if checkpoint is None else checkpoint_file(Path(checkpoint), model)
    seed = model.spec.tables.estimator.seed
    result = run(model, Job(seed, None, standard_errors, progress, jobs, file, resume))
    announce(result.changed_defaults + result.doubts)
    return result


def compile(spec: Spec, data: Frames | None = None) -> Model:
    """Read a spec's data, and build its model.

    Parameters
    ----------
    spec
        One model, not a grid.
    data
        DataFrames by panel, with a row for each date. Each replaces that panel's `path`.
        A model of one panel takes its DataFrame alone.

    Returns
    -------
    Model

    Examples
    --------
    >>> tsdsl.compile(tsdsl.load("dns.toml"))
    Model('dns': 324 dates, 6 series, 25 parameters)
    """
    if not isinstance(spec, Spec):
        raise fault(
            "TS001", f"a {type(spec).__name__} is no spec", "read one with tsdsl.load(path)"
        )
    with spec.source.located():
        if spec.is_grid:
            message = f"the spec is a grid of {len(spec.cells)} models"
            help = f'use `tsdsl compare`, or pick one: --cell "{next(iter(spec.cells))}", or spec.cells[...]'
            raise fault("TS106", message, help, ("grid",))
        return Model(spec, load_dataset(spec, {} if data is None else data))


def run(model: Model, job: Job, hold_law: bool = False) -> Result:
    """`hold_law` keeps the first state's law, as models that are compared must share it."""

    def compiling() -> None:
        job.progress("compiling the filter (first run only)", 0, None)

    def again(spec: Spec) -> Result:
        other = type(model)(spec, model.data, settled.constants)
        return unmended(other, replace(job, start=None, checkpoint=None))

    with model.spec.source.located(), numerics(), noting_compilation(compiling):
        _require_censoring(model)
        if model.spec.structure.estimator.plugin.uses_likelihood:
            model.traces.loglik()  # so that loading its kernels is not timed
        began = time.perf_counter()
        settled, tables = select(model, job, unmended)
        result = mended(unmended(settled, job), again, hold_law)
    if tables:
        result = amended(result, details=result.details | {"selection": tables})
    if result.model is not model:
        result = amended(result, fingerprint=fingerprint(model))
    return amended(result, seconds=time.perf_counter() - began)


def _require_censoring(model: Model) -> None:
    """The default estimator would take yields at a `lower_bound` at face value."""
    if "kind" not in model.spec.tables.estimator.model_fields_set and model.censored().any():
        message = f"{model.censored().sum()} yields are censored, which only a sampler allows for"
        help = "set estimator.kind to one that samples; or state any other to fit them as they are"
        raise fault("TS506", message, help, ("estimator", "kind"))


def unmended(model: Model, job: Job) -> Result:
    estimator = model.spec.structure.estimator
    try:
        estimate = estimator.call(estimator.plugin.run, model, job)
    except TsdslError as error:
        redundant = [
            replace(found, severity="error") for found in model.warnings if found.code == "TS420"
        ]
        if redundant and error.diagnostics[0].code in ("TS205", "TS206", "TS305"):
            raise TsdslError(*redundant) from error
        raise
    if problem := _defect(estimate, model):
        raise estimator.defect(f"returned {problem}")
    if model.spec.structure.has_dynamics:
        model.traces.require_faithful(estimate.values)
    return assess(model, estimate, job.start is None or job.standard_errors)


def _defect(estimate: object, model: Model) -> str | None:
    if not isinstance(estimate, Estimate):
        return f"a {type(estimate).__name__}, not an Estimate"
    for name, param in model.space.params.items():
        if name not in estimate.values:
            return f'no value for "{name}"'
        value = estimate.values[name]
        if np.shape(value) != param.shape:
            return f'"{name}" of shape {np.shape(value)}, not {param.shape}'
        if not np.isfinite(value).all():
            return f'"{name}" with NaN or infinity'
    try:
        Details.model_validate(estimate.details)
    except ValidationError as error:
        return (
            f'details whose "{error.errors()[0]["loc"][0]}" is not what tsdsl shows under that name'
        )
    for name in () if model.assembly.has_dynamics else (*model.form.factors, *model.space.names):
        if len(estimate.details.get("by_date", {}).get(name, ())) != len(model.form.dates):
            return f'no "{name}" for each date in details["by_date"]'
    square = (model.space.size,) * 2
    if estimate.covariance is not None and np.shape(estimate.covariance) != square:
        return f"a covariance of shape {np.shape(estimate.covariance)}, not {square}"
    exempt = estimate.posterior or not model.spec.structure.estimator.plugin.uses_likelihood
    if not (exempt or np.isfinite(model.loglik_at(estimate.values))):
        return "values at which the model has no likelihood"
    return None
