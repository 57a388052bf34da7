"""`tsdsl forecast` and `simulate`: the commands that go beyond the sample."""

from __future__ import annotations

from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tsdsl.cli.options import (
    CellOption,
    FormatOption,
    GivenOption,
    PortfolioOption,
    RunPath,
    Settings,
    ShocksOption,
    listed,
    load_cell,
)
from tsdsl.cli.output import print_frame, print_pieces, reopened, warn
from tsdsl.diagnostics import announce
from tsdsl.limits import LIMITS
from tsdsl.tables import Format

if TYPE_CHECKING:
    import pandas as pd

Seed = Annotated[int | None, typer.Option(min=0, help="Default: the spec's.")]


def forecast(
    run: RunPath,
    horizon: Annotated[int, typer.Option(metavar="H", help="Periods ahead.")] = 12,
    given: GivenOption = None,
    paths: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Print N simulated paths instead.")
    ] = None,
    seed: Seed = None,
    format: FormatOption = Format.text,
    series: Annotated[
        str | None,
        typer.Option(metavar="9Y,5Y5Y,short", help="Series, or any points of the curve."),
    ] = None,
    shocks: ShocksOption = None,
    portfolio: PortfolioOption = None,
    panel: Annotated[
        str | None, typer.Option(metavar="NAME", help="One curve. Default: all of them.")
    ] = None,
) -> None:
    """Forecast from a saved run: means and quantiles, paths, or the return on a portfolio."""
    if portfolio and (paths or series):
        raise typer.BadParameter("--portfolio takes neither --paths nor --series")
    result, movers, chosen = reopened(run), listed(shocks), listed(series)
    if portfolio:
        print_frame(
            result.portfolio(portfolio, horizon, given, shocks=movers, seed=seed, panel=panel),
            format,
        )
        return
    if not paths:
        print_frame(
            result.forecast(horizon, given, shocks=movers, series=chosen, panel=panel), format
        )
        return
    from tsdsl.analysis.caveats import beyond_the_bonds
    from tsdsl.analysis.forecast import forecast_paths
    from tsdsl.analysis.record import draws_of

    widest = {"path": paths, "value": -min(3 * float(result.data.abs().max().max()), 99.0)}
    pieces = forecast_paths(draws_of(result), horizon, paths, given, seed, movers, chosen, panel)
    announce(beyond_the_bonds(draws_of(result), first := next(pieces)))
    print_pieces(chain([first], pieces), widest, format)


def simulate(
    path: Annotated[
        Path, typer.Argument(metavar="RUN", help="A saved run, or with --prior a spec.")
    ],
    periods: Annotated[
        int,
        typer.Option(min=1, max=LIMITS["periods ahead"], metavar="N", help="The panel's length."),
    ] = 120,
    prior: Annotated[
        bool, typer.Option("--prior", help="Draw the parameters from the priors.")
    ] = False,
    seed: Seed = None,
    cell: CellOption = None,
    settings: Settings = None,
    format: FormatOption = Format.text,
) -> None:
    """Draw a panel from a fitted model, or from a spec's priors."""
    if prior:
        from tsdsl.analysis.prior_predictive import simulate_prior
        from tsdsl.fit.running import compile
        from tsdsl.model.numerics import numerics

        model = compile(load_cell(path, settings, cell))
        with model.spec.source.located(), numerics():
            panel, notes = simulate_prior(model, periods, seed)
        warn(notes)
    elif settings or cell:
        raise typer.BadParameter("--set and --cell change a spec, so they need --prior")
    else:
        panel = reopened(path).simulate(periods, seed)
    print_frame(_dated(panel), format)


def _dated(table: pd.DataFrame) -> pd.DataFrame:
    """An early run may have a series or a factor that is itself named `date`."""
    return table.rename(columns={"date": "date (series)"}).reset_index()
