"""Fits several models, and ranks them."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from tsdsl.analysis.ranking import Entrant, entrants_of, rank, rivals_of
from tsdsl.api import Job
from tsdsl.api.estimator import Progress, no_progress
from tsdsl.data.sample import Frames, own_frames
from tsdsl.diagnostics import Diagnostic, TsdslError, announce, fault, suggest
from tsdsl.experiments import shelf
from tsdsl.experiments.executors import as_finished
from tsdsl.results.fitting import Model, compile, run
from tsdsl.results.result import Result
from tsdsl.spec.spec import Candidate, Spec, with_presample


@dataclass(frozen=True, eq=False)
class Comparison:
    table: pd.DataFrame
    """Posteriors by `log_evidence`, then the others by AIC. A model that failed has an `error`."""
    results: dict[str, Result]
    failures: dict[str, tuple[Diagnostic, ...]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    """Which runs were not saved where their names suggest, and which were moved."""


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
    entrants = entrants_of(_entrants(models, {} if data is None else data))
    rivals = rivals_of(entrants, against) if against else {}
    notes: list[str] = []
    for entrant in entrants:
        if entrant.model and not entrant.result and out is not None:
            entrant.result = shelf.find(entrant.model, Path(out))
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
    announce(found for result in results.values() for found in result.doubts)
    failures = {e.name: e.faults for e in entrants if e.faults}
    return Comparison(rank(entrants, rivals, training, progress), results, failures, tuple(notes))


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
    return [item if isinstance(item, Result) else _compiled(item, frames, rows) for item in items]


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
        return run(model, Job(model.spec.tables.estimator.seed, jobs=jobs))
    except TsdslError as error:
        return error
