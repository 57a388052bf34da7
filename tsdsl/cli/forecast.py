"""`tsdsl forecast` and `update`: the commands that go beyond the sample."""

from __future__ import annotations

from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tsdsl.cli.options import (
    FormatOption,
    GivenOption,
    PortfolioOption,
    RunPath,
    Settings,
    ShocksOption,
    listed,
)
from tsdsl.cli.output import note, print_frame, print_pieces, reopened, warn
from tsdsl.diagnostics import announce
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


def update(
    run: RunPath,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to save it. Default: in place.")
    ] = None,
    settings: Settings = None,
    format: FormatOption = Format.text,
) -> None:
    """Read the data again, and filter the new dates with the parameters frozen. Prints their factors."""
    from tsdsl.fit import update
    from tsdsl.fit.reopen import open_run
    from tsdsl.storage.places import save_keeping

    old = open_run(run)
    new = update.update(old, set=settings or ())
    if out and out.resolve() != run.resolve():
        if kept := save_keeping(new, out):
            note(f"{out} held another run, which is now in {kept}")
    elif new is not old:
        new.save(run)
    # An unfinished period's row is new again when the period goes on.
    added = new.factors[~new.factors.index.isin(old.model.data.dates)]
    print_frame(_dated(added), format)
    warn(found for found in new.warnings if found in new.doubts or found not in old.warnings)
    saved = f"Saved in {out or run}" if out or new is not old else "Nothing has changed."
    note(f"{len(added)} new dates, to {new.model.data.label(-1)}. {saved}")


def _dated(table: pd.DataFrame) -> pd.DataFrame:
    """An early run may have a series or a factor that is itself named `date`."""
    return table.rename(columns={"date": "date (series)"}).reset_index()
