"""Ranks models by likelihood, and tests them against one another."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsdsl.api.estimator import Progress, no_progress
from tsdsl.diagnostics import Diagnostic, TsdslError, fault, suggest
from tsdsl.experiments.executors import as_finished
from tsdsl.model.problem import Problem
from tsdsl.runs import store
from tsdsl.runs.fitting import Model, compile
from tsdsl.runs.reopen import open_run
from tsdsl.runs.result import Result
from tsdsl.spec.spec import Candidate, Spec


@dataclass
class Entrant:
    name: str
    labels: dict[str, str]
    model: Problem | None = None
    result: Result | None = None
    faults: tuple[Diagnostic, ...] = ()


@dataclass(frozen=True, eq=False)
class Comparison:
    table: pd.DataFrame
    """One row for each model, lowest AIC first. A model that failed has an `error`."""
    results: dict[str, Result]
    failures: dict[str, tuple[Diagnostic, ...]] = field(default_factory=dict)


def compare(
    models: Iterable[Spec | Result | Candidate],
    *,
    against: str | None = None,
    out: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Comparison:
    """Fit what is not fitted, grids included, and rank the models.

    `against` is a model's name, or grid labels joined by commas; each cell is then tested against
    the cell that has those labels and shares its others. Runs are saved under `out`, where an
    earlier run of the same spec on the same data is used again.
    """
    entrants = list(_entrants(models))
    _require_same_data([e for e in entrants if e.model])
    rivals = _rivals(entrants, against) if against else {}
    folders = {
        e.name: Path(out) / store.default_folder(e.name).name for e in entrants if out is not None
    }
    for entrant in entrants:
        if entrant.model and not entrant.result and folders:
            entrant.result = _saved(entrant.model, folders[entrant.name])
    pending = [e for e in entrants if e.model and not e.result]
    tasks = [(e.model, None if jobs == 1 and not scheduler else 1) for e in pending]
    progress("fitting", 0, len(pending))
    for done, (i, outcome) in enumerate(as_finished(_fit, tasks, jobs, scheduler), 1):
        try:
            if isinstance(outcome, TsdslError):
                raise outcome
            pending[i].result = outcome
            if folders:
                outcome.save(folders[pending[i].name])
        except TsdslError as error:
            pending[i].faults = error.diagnostics
        progress("fitting", done, len(pending))
    records = [_record(e) | (_test(e, rivals.get(e.name)) if against else {}) for e in entrants]
    table = pd.DataFrame(records).sort_values("aic", kind="stable", ignore_index=True)
    counts = [name for name in ("n_params", "df") if name in table]
    return Comparison(
        table.astype(dict.fromkeys(counts, "Int64")),
        {e.name: e.result for e in entrants if e.result},
        {e.name: e.faults for e in entrants if e.faults},
    )


def _entrants(models: Iterable[Spec | Result | Candidate]) -> Iterator[Entrant]:
    taken: set[str] = set()
    for item in models:
        if isinstance(item, Result):
            found = [Entrant(item.name, {}, item.model, item)]
        else:
            found = list(map(_compiled, item.candidates if isinstance(item, Spec) else [item]))
        for entrant in found:
            if entrant.name in taken:
                message = f'two models are named "{entrant.name}"'
                raise fault("TS702", message, "give each spec its own `name`")
            taken.add(entrant.name)
            yield entrant


def _compiled(candidate: Candidate) -> Entrant:
    entrant = Entrant(candidate.name, candidate.labels, faults=candidate.faults)
    try:
        entrant.model = compile(candidate.spec) if candidate.spec else None
    except TsdslError as error:
        entrant.faults = error.diagnostics
    return entrant


def _saved(model: Problem, folder: Path) -> Result | None:
    """An earlier run of the same spec on the same data, unless it is damaged."""
    if (store.read_manifest(folder) or {}).get("fingerprint") == store.fingerprint(model):
        with suppress(TsdslError):
            return open_run(folder)
    return None


def _fit(model: Model, jobs: int | None) -> Result | TsdslError:
    try:
        return model.fit(jobs=jobs)
    except TsdslError as error:
        return error


def _require_same_data(entrants: list[Entrant]) -> None:
    for other in entrants[1:]:
        assert entrants[0].model is not None
        assert other.model is not None
        if difference := _difference(entrants[0].model, other.model):
            raise fault(
                "TS702",
                f'"{entrants[0].name}" and "{other.name}" differ in their {difference[0]}, so their '
                "likelihoods cannot be compared",
                difference[1],
            )


def _difference(a: Problem, b: Problem) -> tuple[str, str] | None:
    if set(a.data.series) != set(b.data.series):
        return "series", "give them the same panels and columns"
    if not a.data.dates.equals(b.data.dates):
        return "dates", "give them the same [sample]"
    if a.presample != b.presample:
        return "presample", f"set sample.presample = {max(a.presample, b.presample)} in both"
    order = [b.data.series.index(series) for series in a.data.series]
    if not np.allclose(a.data.y, b.data.y[:, order], rtol=1e-12, atol=0, equal_nan=True):
        return "values", "give them the same files, units and transforms"
    return None


def _rivals(entrants: list[Entrant], against: str) -> dict[str, Entrant]:
    """For each model, the one to test it against."""
    if named := [e for e in entrants if e.name == against]:
        return {e.name: named[0] for e in entrants}
    wanted = {label.strip() for label in against.split(",")}

    def tags(entrant: Entrant) -> dict[str, str]:
        return {
            axis: tag
            for axis, label in entrant.labels.items()
            for tag in wanted & {label, f"{axis.rpartition('.')[2]}={label}", f"{axis}={label}"}
        }

    bases = [e for e in entrants if set(tags(e).values()) == wanted]
    if not bases:
        known = [e.name for e in entrants] + [
            label for e in entrants for label in e.labels.values()
        ]
        raise fault(
            "TS702", f'no model or grid label is named "{against}"', suggest(against, known)
        )
    return {
        e.name: base
        for e in entrants
        for base in bases
        if len(bases) == 1
        or all(
            e.labels.get(axis) == label
            for axis, label in base.labels.items()
            if axis not in tags(base)
        )
    }


def _record(entrant: Entrant) -> dict[str, Any]:
    result = entrant.result
    record = {"name": entrant.name} | {
        key: getattr(result, key) if result else None
        for key in ("loglik", "n_params", "aic", "bic")
    }
    record["converged"] = bool(result and result.converged)
    record |= {axis: label for axis, label in entrant.labels.items() if axis not in record}
    if result:
        scalars = [name for name, param in result.model.space.params.items() if not param.labels]
        record |= {
            name: float(result.values[name]) for name in scalars if name.startswith("loadings.")
        }
    else:
        record["error"] = f"{entrant.faults[0].code}: {entrant.faults[0].message}"
    return record


def _test(entrant: Entrant, rival: Entrant | None) -> dict[str, Any]:
    """The likelihood-ratio test of the smaller model against the larger."""
    from scipy.special import chdtrc

    test: dict[str, Any] = dict.fromkeys(["against", "lr", "df", "p_value", "note"])
    if not (rival and rival.result and entrant.result) or rival is entrant:
        return test
    small, large = sorted([entrant.result, rival.result], key=lambda result: result.n_params)
    lr, df = 2 * (large.loglik - small.loglik), large.n_params - small.n_params
    test |= {"against": rival.name, "lr": lr, "df": df}
    unit_roots = {
        (slot := result.model.outline.dynamics).named.call("unit_roots", slot.ctx)
        for result in (small, large)
    }
    if not all(result.converged and result.maximised for result in (small, large)):
        return test | {"note": "not both at a maximum"}
    if len(unit_roots) > 1:
        return test | {"note": "cointegration ranks differ: not chi-squared"}
    if len(small.system.factors) != len(large.system.factors):
        return test | {"note": "numbers of factors differ: not chi-squared"}
    if df == 0 or lr < -0.01:
        return test | {"note": "not nested"}
    return test | {"p_value": float(chdtrc(df, max(lr, 0.0)))}
