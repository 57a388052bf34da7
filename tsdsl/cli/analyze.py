"""`tsdsl analyze`."""

from __future__ import annotations

from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from tsdsl.cli import batch
from tsdsl.cli.options import (
    FormatOption,
    JobsOption,
    RunPaths,
    SinceOption,
    TrainingOption,
    WideOption,
    listed,
)
from tsdsl.cli.output import in_shape, print_frame, print_pieces, progress, reopened
from tsdsl.diagnostics import fault, listing
from tsdsl.tables import Format


class Analysis(StrEnum):
    premia = "premia"
    inflation = "inflation"
    endpoints = "endpoints"
    irf = "irf"
    fevd = "fevd"
    residuals = "residuals"
    curve = "curve"
    zeros = "zeros"
    bonds = "bonds"
    paths = "paths"
    data = "data"
    correlations = "correlations"
    volatility = "volatility"
    clusters = "clusters"
    trends = "trends"
    expectations = "expectations"
    returns = "returns"
    shadow = "shadow"
    evidence = "evidence"
    priors = "priors"
    history = "history"
    wald = "wald"
    revisions = "revisions"
    martingale = "martingale"


class Days(StrEnum):
    daily = "daily"


_BY_DAY = (Analysis.premia, Analysis.curve, Analysis.shadow, Analysis.expectations)
_OF_SHOCKS = (Analysis.irf, Analysis.history)
_OF_NO_PANEL = (
    Analysis.paths,
    Analysis.clusters,
    Analysis.evidence,
    Analysis.priors,
    Analysis.wald,
)
_ROWS_IN_A_PIECE = 50_000
_PATHS = 10_000


def analyze(
    runs: RunPaths,
    what: Annotated[Analysis, typer.Argument(help="The table.", show_default=False)],
    maturities: Annotated[
        str | None,
        typer.Option(
            metavar="3M,10Y",
            help="For premia, revisions, inflation and endpoints (also forwards, as 5Y5Y), curve, "
            "zeros, returns and martingale. Default: the observed ones. "
            "For trends: the series that anchor them.",
        ),
    ] = None,
    horizon: Annotated[
        int | None,
        typer.Option(
            help="Periods. Default: 40 for irf and fevd, 120 for expectations, 12 for returns."
        ),
    ] = None,
    format: FormatOption = Format.text,
    draws: Annotated[
        int | None, typer.Option(metavar="N", help="For premia: a 90% band for a point estimate.")
    ] = None,
    frequency: Annotated[
        Days | None,
        typer.Option(help="A row for each day of the data, with the parameters frozen."),
    ] = None,
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The days. Default: the run's own file.")
    ] = None,
    date: Annotated[
        str | None,
        typer.Option(
            help="For bonds: one date. For irf and fevd of a nonlinear model: their start."
        ),
    ] = None,
    training: TrainingOption = None,
    premia: Annotated[
        str | None,
        typer.Option(metavar="10Y,5Y5Y", help="For irf and history: of these term premia."),
    ] = None,
    panel: Annotated[
        str | None, typer.Option(metavar="NAME", help="One curve. Default: all of them.")
    ] = None,
    null: Annotated[
        list[str] | None,
        typer.Option(metavar='"SELECTOR = FORMULA"', help="For wald. Several are tested jointly."),
    ] = None,
    since: SinceOption = None,
    paths: Annotated[
        int | None, typer.Option(min=1, metavar="N", help=f"For martingale. Default: {_PATHS}.")
    ] = None,
    match: Annotated[
        str | None, typer.Option(metavar="today|FILE", help="For martingale: the curve at time 0.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="For martingale. Default: the spec's.")
    ] = None,
    wide: WideOption = False,
    jobs: JobsOption = None,
) -> None:
    """Print one table derived from saved runs. With several, it gains a `name` column."""
    daily = frequency or data
    for option, value, takers in (
        ("--frequency", daily, _BY_DAY),
        ("--draws", draws, [Analysis.premia]),
        ("--premia", premia, _OF_SHOCKS),
        ("--panel", panel, [each for each in Analysis if each not in _OF_NO_PANEL]),
        ("--date", date, [Analysis.irf, Analysis.fevd, Analysis.bonds]),
        ("--null", null, [Analysis.wald]),
        ("--training", training, [Analysis.evidence]),
        ("--since", since, [Analysis.revisions]),
        ("--paths", paths, [Analysis.martingale]),
        ("--match", match, [Analysis.martingale]),
        ("--seed", seed, [Analysis.martingale]),
    ):
        if value is not None and what not in takers:
            raise fault("TS703", f"{what} takes no {option}", f"use it with {listing(takers)}")

    def table_of(run: Path) -> Any:
        result, chosen = reopened(run), maturities.split(",") if maturities else None
        points, steps = listed(premia), 40 if horizon is None else horizon
        dated = result.apply(data, panel) if daily else result
        tables: dict[Analysis, Callable[[], Any]] = {
            Analysis.premia: lambda: dated.premia(chosen, panel, draws=draws),
            Analysis.inflation: lambda: result.inflation(chosen, panel),
            Analysis.endpoints: lambda: result.endpoints(chosen, panel),
            Analysis.irf: lambda: result.irf(steps, date, premia=points, panel=panel),
            Analysis.fevd: lambda: result.fevd(steps, date, panel),
            Analysis.shadow: lambda: dated.shadow(panel),
            Analysis.evidence: lambda: _evidence(result, training),
            Analysis.wald: lambda: result.wald(null or ()),
            Analysis.revisions: lambda: result.revisions(_earlier(run, since), chosen, panel),
            Analysis.martingale: lambda: result.martingale(
                paths or _PATHS, match, chosen, panel, seed
            ),
            Analysis.priors: result.priors,
            Analysis.history: lambda: result.history(points, panel),
            Analysis.paths: result.paths,
            Analysis.data: lambda: result.data_summary(panel=panel),
            Analysis.correlations: lambda: result.correlations(panel),
            Analysis.volatility: lambda: result.series_volatility(panel),
            Analysis.clusters: result.clusters,
            Analysis.trends: lambda: result.trend_loadings(chosen, panel),
            Analysis.residuals: lambda: result.residual_tests(panel),
            Analysis.curve: lambda: dated.curve(chosen, panel),
            Analysis.zeros: lambda: result.zeros(chosen, panel).reset_index(),
            Analysis.bonds: lambda: result.bonds(date, panel),
            Analysis.expectations: lambda: dated.expectations(
                120 if horizon is None else horizon, panel
            ),
            Analysis.returns: lambda: result.excess_returns(
                12 if horizon is None else horizon, chosen, panel
            ),
        }
        return tables[what]()

    if len(runs) == 1:
        _print(in_shape(table_of(runs[0]), wide), format)
        return
    if what is Analysis.revisions:
        from tsdsl.storage.places import without_kept

        runs = without_kept(runs)
    tasks = {name: (run,) for name, run in batch.named(runs).items()}
    outcomes = batch.run_all("analysing", table_of, tasks, jobs)
    if done := {name: own.value for name, own in outcomes.items() if own.value is not None}:
        _print(in_shape(batch.together(done), wide), format)
    raise typer.Exit(1 if batch.tell(outcomes) else 0)


def _earlier(run: Path, since: Path | None) -> Any:
    from tsdsl.fit.reopen import open_run
    from tsdsl.storage.places import earlier_run

    if since is None:
        help = f"name it with --since DIR; --since {run.parent} is the one that this run replaced"
        raise fault("TS703", "revisions need an earlier run", help)
    return open_run(earlier_run(run, since))


def _print(table: Any, format: Format) -> None:
    """A long table goes out in pieces: as text it takes a hundred times the memory."""
    if len(table) <= _ROWS_IN_A_PIECE:
        print_frame(table, format)
        return
    widest = {name: own.max() for name, own in table.select_dtypes("integer").items()}
    widest |= {name: -own.abs().max() for name, own in table.select_dtypes(float).items()}
    words = table.select_dtypes(exclude=["number", "datetime"])
    widest |= {name: max(own.dropna().unique(), key=len) for name, own in words.items()}
    starts = range(0, len(table), _ROWS_IN_A_PIECE)
    print_pieces((table.iloc[i : i + _ROWS_IN_A_PIECE] for i in starts), widest, format)


def _evidence(result: Any, training: int | None) -> Any:
    import pandas as pd

    found = result.evidence(training, progress)
    table = pd.DataFrame([found.record()])
    table.attrs["note"] = found.note
    return table
