"""`tsdsl report`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from tsdsl.cli import batch
from tsdsl.cli.options import (
    GivenOption,
    PortfolioOption,
    ShocksOption,
    SinceOption,
    listed,
    told_apart,
)
from tsdsl.cli.output import note, progress, reopened
from tsdsl.diagnostics import TsdslError


def report(
    runs: Annotated[
        list[Path],
        typer.Argument(metavar="RUN...", help="Saved runs or backtests.", show_default=False),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: report.html, or note.html.")
    ] = None,
    as_note: Annotated[
        bool, typer.Option("--note", help="Two printed pages: the latest rates and their changes.")
    ] = False,
    since: SinceOption = None,
    sections: Annotated[
        str | None,
        typer.Option(metavar="premia,fit", help="Only these, each by a word of its heading."),
    ] = None,
    given: GivenOption = None,
    shocks: ShocksOption = None,
    portfolio: PortfolioOption = None,
    horizon: Annotated[int, typer.Option(metavar="H", help="For a scenario or a portfolio.")] = 12,
) -> None:
    """Write saved runs and backtests up as one HTML page that needs no network."""
    if as_note and (sections or given or shocks or portfolio):
        raise typer.BadParameter("--note takes none of --sections, --given, --shocks, --portfolio")
    if since and not as_note:
        raise typer.BadParameter("--since needs --note")
    from tsdsl.comparison.ranking import shown_as
    from tsdsl.reporting.page import check_target, page, write
    from tsdsl.reporting.scenario_section import Outlook
    from tsdsl.storage.backtests import MANIFEST, Backtest, open_backtest

    out = out or Path("note.html" if as_note else "report.html")
    check_target(out)
    if as_note:
        write(_note([run for run in runs if not (run / MANIFEST).is_file()] or runs, since), out)
        note(f"Wrote {out}")
        return
    opened = [open_backtest(run) if (run / MANIFEST).is_file() else reopened(run) for run in runs]
    # A backtest and a run may share a name: their chapters' titles differ.
    keys = [f"{run.name}.backtest" if isinstance(run, Backtest) else run.name for run in opened]
    for i, (run, name) in enumerate(zip(opened, told_apart(keys, runs), strict=True)):
        if name != keys[i]:
            opened[i] = (
                replace(run, name=name) if isinstance(run, Backtest) else shown_as(run, name)
            )
    outlook = Outlook(horizon, given, listed(shocks), portfolio)
    write(page(opened, progress, outlook, listed(sections)), out)
    note(f"Wrote {out}")


def _note(runs: list[Path], since: Path | None) -> str:
    """A model that is new this time has no earlier run, and the note says so."""
    from tsdsl.fit.reopen import open_run
    from tsdsl.reporting.note import note_page
    from tsdsl.storage.places import earlier_run, without_kept

    folders, earlier, faults = batch.named(without_kept(runs)), {}, []
    results = {name: open_run(folder) for name, folder in folders.items()}
    if since is None:
        return note_page(results, None, progress)
    for name, folder in folders.items():
        try:
            earlier[name] = earlier_run(folder, since)
        except TsdslError as error:
            faults.append(error)
    if not earlier:
        raise faults[0]
    return note_page(results, {name: open_run(old) for name, old in earlier.items()}, progress)
