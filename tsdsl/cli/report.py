"""`tsdsl report`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from tsdsl.cli.options import GivenOption, PortfolioOption, ShocksOption, listed, told_apart
from tsdsl.cli.output import note, progress, reopened


def report(
    runs: Annotated[
        list[Path],
        typer.Argument(metavar="RUN...", help="Saved runs or backtests.", show_default=False),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The page.")] = Path("report.html"),
    given: GivenOption = None,
    shocks: ShocksOption = None,
    portfolio: PortfolioOption = None,
    horizon: Annotated[int, typer.Option(metavar="H", help="For a scenario or a portfolio.")] = 12,
) -> None:
    """Write saved runs and backtests up as one HTML page that needs no network."""
    from tsdsl.comparison.ranking import shown_as
    from tsdsl.reporting.page import check_target, page, write
    from tsdsl.reporting.scenario_section import Outlook
    from tsdsl.storage.backtests import MANIFEST, Backtest, open_backtest

    check_target(out)
    opened = [open_backtest(run) if (run / MANIFEST).is_file() else reopened(run) for run in runs]
    # A backtest and a run may share a name: their chapters' titles differ.
    keys = [f"{run.name}.backtest" if isinstance(run, Backtest) else run.name for run in opened]
    for i, (run, name) in enumerate(zip(opened, told_apart(keys, runs), strict=True)):
        if name != keys[i]:
            opened[i] = (
                replace(run, name=name) if isinstance(run, Backtest) else shown_as(run, name)
            )
    write(page(opened, progress, Outlook(horizon, given, listed(shocks), portfolio)), out)
    note(f"Wrote {out}")
