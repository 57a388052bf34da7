"""Recursive forecasts of several models, scored against the random walk or one of them."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from tsdsl.analysis.caveats import STAND_INS
from tsdsl.api.estimator import Progress, no_progress
from tsdsl.backtesting.scoring import BY_OWN_LAW, RANDOM_WALK, doubts_of, with_scores
from tsdsl.data.sample import Frames, finish, own_frames, read_sample
from tsdsl.diagnostics import Diagnostic, announce, fault, warning
from tsdsl.experiments.contest import judge, make_contest
from tsdsl.experiments.executors import as_finished
from tsdsl.experiments.finished import Backtest
from tsdsl.experiments.origins import Plan, make_plan, run_block
from tsdsl.model.assembly import no_dynamics
from tsdsl.model.model import Model
from tsdsl.paths import notes
from tsdsl.spec.spec import Spec
from tsdsl.storage import backtests as store
from tsdsl.storage.runs import digest
from tsdsl.tables import plain

_FORECASTS = [
    "origin",
    "date",
    "horizon",
    "series",
    "actual",
    "mean",
    "sd",
    "q05",
    "q50",
    "q95",
    "walk_mean",
    "walk_sd",
    "converged",
    "warnings",
]
_PARAMS = ["origin", "parameter", "estimate", "q05", "q95"]
_LAYOUT = 4  # of a block's records; those of another are not used again


def backtest(
    specs: Spec | Iterable[Spec],
    data: Frames | None = None,
    *,
    against: str | None = None,
    out: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Backtest:
    """Forecast from each origin of each spec's `[backtest]`, and score the forecasts.

    Parameters
    ----------
    specs
        A spec or a grid, or several.
    data
        DataFrames by panel, in place of the files.
    against
        The model or combination that ratios and tests are against. Default: the random walk.
    out
        A folder to save in. Work that it holds already is not done again.
    jobs
        The most processes to use.
    scheduler
        The address of a Dask scheduler to work on.
    progress
        Called as `progress(activity, done, total)`.

    Returns
    -------
    Backtest
        Its tables are `scores`, `forecasts`, `failures`, `premia` and `params`.
        `plot_loss()` and `to_latex()` set the models side by side.

    Examples
    --------
    >>> spec = tsdsl.load("dns.toml", set=['backtest.origins=["1978-01", "1978-06"]'])
    >>> scores = tsdsl.backtest([spec], out="runs/trial").scores
    >>> scores.query("series == '10Y'")[["name", "n", "rmsfe"]].round(2)
               name  n  rmsfe
    5           dns  6   0.18
    11  random walk  6   0.12
    >>> len(tsdsl.open_backtest("runs/trial").forecasts)
    36
    """
    specs = list(specs) if isinstance(specs, Iterable) else [specs]
    if not specs or not all(isinstance(spec, Spec) for spec in specs):
        raise fault("TS001", "a backtest takes specs", "read them with tsdsl.load(path)")
    plans, name = _plans(specs, {} if data is None else data), "+".join(spec.name for spec in specs)
    contest = make_contest(plans, against)
    folder = None if out is None else Path(out)
    if folder:
        store.claim(folder, name)
    tasks = [(plan, block) for plan in plans.values() for block in plan.blocks]
    keys = [_fingerprint(*task) for task in tasks]
    done = [store.load_block(folder, key) if folder else None for key in keys]
    pending, total = (
        [i for i, block in enumerate(done) if block is None],
        sum(len(block) for _, block in tasks),
    )

    def report() -> None:
        progress(
            "origins",
            sum(len(task[1]) for task, block in zip(tasks, done, strict=True) if block),
            total,
        )

    report()
    for i, block in as_finished(run_block, [tasks[i] for i in pending], jobs, scheduler):
        done[pending[i]] = plain(block)
        if folder:
            store.save_block(folder, keys[pending[i]], block)
        report()
    parts = [
        _tables(plan, [block for (own, _), block in zip(tasks, done, strict=True) if own is plan])
        for plan in plans.values()
    ]
    forecasts, failures, premia, params = (
        pd.concat(tables, ignore_index=True) for tables in zip(*parts, strict=True)
    )
    scores, forecasts = judge(contest, forecasts, failures, progress)
    for table in (scores, forecasts, premia):
        _say_panels(table, plans)
    if any(panel.bonds for plan in plans.values() for panel in plan.sample.panels.values()):
        forecasts["outcomes"] = STAND_INS
        notes.info("The outcomes are %s.", STAND_INS)
    result = Backtest(name, scores, forecasts, failures, premia, params)
    if folder and forecasts.empty and store.is_finished(folder):
        message = f"no origin gave a forecast, so {folder} keeps its earlier results"
        announce([warning("TS724", message, "mend the cause, and run it again")])
    elif folder:
        store.save(folder, result, {name: plan.spec.resolved() for name, plan in plans.items()})
        notes.info("Saved in %s", folder)
    announce([*doubts_of(forecasts), *_unscored(plans, result)])
    return result


def _say_panels(table: pd.DataFrame, plans: dict[str, Plan]) -> None:
    """Where series are named after their curves, as in `us.10Y`, the table gains `panel`."""
    names = {name for plan in plans.values() for name in plan.sample.panels}
    labels = table["series"].unique() if "series" in table else ()
    if owners := {own: name for own in labels for name in names if own.startswith(f"{name}.")}:
        table.insert(list(table).index("series"), "panel", table["series"].map(owners))


def _unscored(plans: dict[str, Plan], result: Backtest) -> Iterator[Diagnostic]:
    for name, plan in plans.items():
        own = result.forecasts[result.forecasts["name"] == name]
        scored = own["date"][own["actual"].notna()]
        if scored.empty and (len(own) or name not in set(result.failures["name"])):
            message = f"{name}: no origin has an outcome yet, so there are no scores"
            yield warning("TS725", message, "start the origins earlier, or wait for more data")
        for first, last in plan.options.periods if len(scored) else ():
            if not scored.isin(plan.sample.dates[plan.sample.rows_in(first, last)]).any():
                message = f"{name}: the period {first} to {last} holds no target, so has no scores"
                help = f"choose one within {scored.min():%Y-%m-%d} to {scored.max():%Y-%m-%d}"
                yield plan.spec.source.place(
                    warning("TS726", message, help, ("backtest", "periods"))
                )


def _plans(specs: list[Spec], frames: Frames) -> dict[str, Plan]:
    plans: dict[str, Plan] = {}
    for spec in (cell for each in specs for cell in each.cells.values()):
        if spec.name in (*plans, RANDOM_WALK):
            raise fault(
                "TS702", f'two models are named "{spec.name}"', "give each spec its own `name`"
            )
        if not spec.structure.has_dynamics:
            raise no_dynamics()
        with spec.source.located():
            sample = read_sample(spec, own_frames(spec, frames))
            # A fault in the spec is told once, not at each origin.
            Model(spec, finish(spec, sample))
            plans[spec.name] = make_plan(sample.settled(spec), sample)
            announce(
                found for found in sample.warnings if found.code in ("TS416", "TS424", "TS441")
            )
    return plans


def _fingerprint(plan: Plan, block: range) -> str:
    """Of all that decides a block's forecasts. Combinations are made afterwards."""
    tables = plan.spec.resolved() | {"backtest": plan.options.model_dump(exclude={"combine"})}
    return digest(plan.spec, tables, plan.sample.digest(), block.start, block.stop, _LAYOUT)[:24]


def _tables(plan: Plan, blocks: list[Any]) -> list[pd.DataFrame]:
    """One model's forecasts, failures, premia and parameters."""
    numbers = dict.fromkeys([*_FORECASTS[4:-2], *BY_OWN_LAW], float)
    forecasts = pd.DataFrame(
        [row for block in blocks for row in block[0]], columns=[*_FORECASTS, *BY_OWN_LAW]
    ).astype(numbers)
    forecasts["warnings"] = forecasts["warnings"].astype(object).fillna("").astype(str)
    failures = pd.DataFrame(
        [row for block in blocks for row in block[1]], columns=["origin", "code", "message"]
    )
    forecasts = with_scores(store.dated(forecasts))
    # The columns of earlier releases keep their places.
    forecasts = forecasts[[*forecasts.columns.drop(list(BY_OWN_LAW)), *BY_OWN_LAW]]
    params = pd.DataFrame([row for block in blocks for row in block[3]], columns=_PARAMS)
    tables = [
        forecasts,
        store.dated(failures),
        store.dated(pd.DataFrame([row for block in blocks for row in block[2]])),
        store.dated(params.astype(dict.fromkeys(_PARAMS[2:], float))),
    ]
    for table in tables:
        table.insert(0, "name", plan.spec.name)
    return tables
