"""`tsdsl forecast`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tsdsl.cli.options import (
    FormatOption,
    GivenOption,
    PortfolioOption,
    RunPath,
    ShocksOption,
    WideOption,
    listed,
)
from tsdsl.cli.output import in_shape, note, print_frame, print_pieces, reopened
from tsdsl.diagnostics import announce
from tsdsl.tables import Format

if TYPE_CHECKING:
    pass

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
    measure: Annotated[
        str | None,
        typer.Option(metavar="risk_neutral|physical", help="Make the paths a scenario set."),
    ] = None,
    match: Annotated[
        str | None,
        typer.Option(metavar="today|FILE", help="The curve that a scenario set starts from."),
    ] = None,
    every: Annotated[
        int, typer.Option(min=1, metavar="N", help="Keep every Nth date of the paths.")
    ] = 1,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the paths: .csv, .csv.gz or .nc.")
    ] = None,
    wide: WideOption = False,
) -> None:
    """Forecast from a saved run: means and quantiles, paths, scenario sets, or a portfolio's value."""
    if portfolio and (series or measure or match):
        raise typer.BadParameter("--portfolio takes none of --series, --measure and --match")
    if not paths and (measure or match or every > 1 or out):
        raise typer.BadParameter("--measure, --match, --every and --out need --paths")
    result, movers, chosen = reopened(run), listed(shocks), listed(series)
    if not paths:
        table = (
            result.portfolio(portfolio, horizon, given, shocks=movers, seed=seed, panel=panel)
            if portfolio
            else result.forecast(horizon, given, shocks=movers, series=chosen, panel=panel)
        )
        print_frame(in_shape(table, wide), format)
        return
    from tsdsl.analysis.caveats import beyond_the_bonds
    from tsdsl.analysis.portfolio import Portfolio
    from tsdsl.analysis.record import draws_of
    from tsdsl.analysis.scenario_sets import paths_of
    from tsdsl.storage.streaming import write_paths

    draws, largest = draws_of(result), min(3 * float(result.data.abs().max().max()), 99.0)
    if portfolio:
        book = Portfolio(draws, portfolio, horizon, given, movers, seed, panel)
        found, largest = book.paths(paths, every), 3 * float(abs(book.flows.amounts).sum())
    else:
        found = paths_of(
            draws, horizon, paths, given, seed, movers, chosen, panel, measure, match, every
        )
    announce([*found.warnings, *beyond_the_bonds(draws, found.keys)])
    if out:
        write_paths(found, out, wide)
        note(f"Wrote {paths:,} paths to {out}. {found.keys.attrs.get('note', '')}".strip())
    else:
        widest = {"path": paths} | dict.fromkeys(found.layout(wide)[1], -largest)
        print_pieces(found.tables(wide), widest, format)
