"""`tsdsl simulate`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from tsdsl.cli.options import CellOption, FormatOption, Settings, load_cell
from tsdsl.cli.output import note, print_frame, reopened, warn
from tsdsl.limits import LIMITS
from tsdsl.tables import Format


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
    seed: Annotated[int | None, typer.Option(min=0, help="Default: the spec's.")] = None,
    cell: CellOption = None,
    settings: Settings = None,
    format: FormatOption = Format.text,
) -> None:
    """Draw a panel from a fitted model, or from a spec's priors. That spec can fit it."""
    from tsdsl.data.files.dates import LAST_YEAR

    if prior:
        from tsdsl.analysis.prior_predictive import simulate_prior
        from tsdsl.data.simulated import marked
        from tsdsl.fit.running import compile
        from tsdsl.model.numerics import numerics

        model = compile(load_cell(path, settings, cell))
        with model.spec.source.located(), numerics():
            panel, notes = simulate_prior(model, periods, seed)
        warn(notes)
        panel = marked(panel, model.spec, model.data)
    elif settings or cell:
        raise typer.BadParameter("--set and --cell change a spec, so they need --prior")
    else:
        panel = reopened(path).simulate(periods, seed)
    table = panel.rename(columns={"date": "date (series)"}).rename_axis("date").reset_index()
    if format in (Format.csv, Format.text):  # which a spec can read
        table[panel.index.name] = 1
    print_frame(table, format)
    if (readable := (table["date"].dt.year <= LAST_YEAR).sum()) < periods:
        note(
            f"No date after {LAST_YEAR} is read from a file, so for a fit ask for {readable} periods."
        )
