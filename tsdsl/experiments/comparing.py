"""Fits several models, and ranks them."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from tsdsl.api import Job
from tsdsl.api.estimator import Progress, no_progress
from tsdsl.comparison.estimates import side_by_side
from tsdsl.comparison.ranking import Entrant, entrants_of, rank, rivals_of
from tsdsl.data.sample import Frames, own_frames
from tsdsl.diagnostics import Diagnostic, TsdslError, announce, fault, suggest, warning
from tsdsl.experiments import shelf
from tsdsl.experiments.executors import as_finished
from tsdsl.fit.mending import too_persistent, without_presample
from tsdsl.fit.running import compile, run
from tsdsl.graph.opaque import REJECTED
from tsdsl.model.model import Model
from tsdsl.model.numerics import numerics
from tsdsl.reporting.paper_table import latex_table
from tsdsl.result import Result
from tsdsl.spec.spec import Candidate, Spec, with_presample

_ONE_LAW = warning(
    "TS523",
    "all the models give the first state its stationary law, because under the conditional one no "
    "shock to one of them halves within the sample",
    'use these estimates; to fit the other models, set dynamics.initial = "conditional"',
)


@dataclass(frozen=True, eq=False)
class Comparison:
    table: pd.DataFrame
    """Posteriors by `log_evidence`, then the others by AIC. A model that failed has an `error`."""
    results: dict[str, Result]
    failures: dict[str, tuple[Diagnostic, ...]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    """Which runs were not saved where their names suggest, and which were moved."""

    def to_latex(self) -> str:
        """The estimates side by side, as a file that compiles alone or inside a paper."""
        if not self.results:
            raise fault("TS702", "no model was fitted, so there is no table", "see `failures`")
        return latex_table(self.results)


def compare(
    models: Spec | Iterable[Spec | Result | Candidate],
    data: Frames | None = None,
    *,
    against: str | None = None,
    out: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
    training: int | None = None,
    params: bool = False,
) -> Comparison:
    """Fit what is not fitted, grids included, and rank the models.

    Parameters
    ----------
    models
        Specs and results, on the same data. Specs that state no presample all get the largest.
        A repeated name is numbered, as in "dns (2)".
    data
        DataFrames by panel, in place of the specs' files.
    against
        A model's name, or grid labels joined by commas. Each cell is then tested against the cell
        that has those labels and shares its others.
    out
        A folder for the runs. An earlier run of the same spec on the same data is used again,
        and another model's is never replaced.
    jobs
        The most processes to use.
    scheduler
        The address of a Dask scheduler to work on.
    progress
        Called as `progress(activity, done, total)`.
    training
        For posteriors: the dates that their evidence is conditioned on. By default, a fifth.
    params
        The table then has a column for each model, with each `estimate` over its `sd`.
        Nothing is ranked, so the data may differ.

    Returns
    -------
    Comparison
        Its `table` has a row for each model, and its `results` are the fits by name.

    Examples
    --------
    >>> longer = tsdsl.load("dns.toml", set=["name=longer", "dynamics.lags=2"])
    >>> tsdsl.compare([result, longer], against="dns").table[["name", "loglik", "df"]].round(1)
         name  loglik    df
    0  longer   567.7     9
    1     dns   545.6  <NA>
    """
    if params and against:
        message = "a table of parameters tests no model against another"
        raise fault("TS702", message, "leave out --against, or --params")
    entrants = entrants_of(_entrants(models, {} if data is None else data), ranked=not params)
    rivals = rivals_of(entrants, against) if against else {}
    notes: list[str] = []
    for entrant in entrants:
        if entrant.model and not entrant.result and out is not None:
            earlier = shelf.find(entrant.model, Path(out))
            if earlier and earlier.model.presample == entrant.model.presample:  # so of the same law
                entrant.result = earlier
    pending = [e for e in entrants if e.model and not e.result]
    tasks = [(e.model, None if jobs == 1 and not scheduler else 1) for e in pending]
    progress("fitting", 0, len(pending))
    for done, (i, outcome) in enumerate(as_finished(_fit, tasks, jobs, scheduler), 1):
        try:
            if isinstance(outcome, TsdslError):
                raise outcome
            pending[i].result = outcome
            if out is not None:
                notes += shelf.put(outcome, Path(out))
        except TsdslError as error:
            pending[i].faults = error.diagnostics
        progress("fitting", done, len(pending))
    results = {e.name: e.result for e in entrants if isinstance(e.result, Result)}
    announce(
        found for result in results.values() for found in result.changed_defaults + result.doubts
    )
    failures = {e.name: e.faults for e in entrants if e.faults}
    table = side_by_side(results) if params else rank(entrants, rivals, training, progress)
    return Comparison(table, results, failures, tuple(notes))


def _entrants(
    models: Spec | Iterable[Spec | Result | Candidate], frames: Frames
) -> list[Result | Entrant]:
    given = list(models) if isinstance(models, Iterable) else [models]
    if not given or not all(isinstance(item, Spec | Result | Candidate) for item in given):
        help = "read specs with tsdsl.load(path), and saved runs with tsdsl.open_run(folder)"
        raise fault("TS702", "a comparison takes specs and results", help)
    items = [c for item in given for c in (item.candidates if isinstance(item, Spec) else [item])]
    specs = [item.spec for item in items if isinstance(item, Candidate) and item.spec]
    if specs and isinstance(frames, Mapping):
        panels = {name for spec in specs for name in spec.tables.data}
        for name in frames.keys() - panels:
            raise fault("TS104", f'no spec has a panel "{name}"', suggest(name, panels))
    fitted = [item.model.spec for item in items if isinstance(item, Result)]
    rows = max((spec.structure.presample for spec in specs + fitted), default=0)
    found = [item if isinstance(item, Result) else _compiled(item, frames, rows) for item in items]
    return _under_one_law(found)


def _under_one_law(entrants: list[Result | Entrant]) -> list[Result | Entrant]:
    """If least squares shows that one needs the stationary law, all take it, if all can."""
    waiting = [(e, e.model) for e in entrants if isinstance(e, Entrant) and e.model]
    if any(isinstance(e, Result) and e.model.presample for e in entrants):
        return entrants
    specs = [without_presample(model.spec) for _, model in waiting]
    with suppress(TsdslError, *REJECTED), numerics():
        conditional = (m for _, m in waiting if m.form.initial == "conditional")
        if all(specs) and any(too_persistent(m, next(m.starts())) for m in conditional):
            models = [Model(s, m.data) for s, (_, m) in zip(specs, waiting, strict=True) if s]
            for (entrant, _), model in zip(waiting, models, strict=True):
                entrant.model = model
            announce([_ONE_LAW])
    return entrants


def _compiled(candidate: Candidate, frames: Frames, presample: int) -> Entrant:
    entrant = Entrant(candidate.name, candidate.labels, faults=candidate.faults)
    try:
        if spec := candidate.spec:
            entrant.model = compile(with_presample(spec, presample), own_frames(spec, frames))
    except TsdslError as error:
        entrant.faults = error.diagnostics
    return entrant


def _fit(model: Model, jobs: int | None) -> Result | TsdslError:
    try:
        return run(model, Job(model.spec.tables.estimator.seed, jobs=jobs), hold_law=True)
    except TsdslError as error:
        return error
