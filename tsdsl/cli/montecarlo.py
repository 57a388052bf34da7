"""`tsdsl montecarlo`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from tsdsl.cli.options import (
    CellOption,
    FormatOption,
    JobsOption,
    RunPath,
    SchedulerOption,
    Settings,
    load_cell,
)
from tsdsl.cli.output import print_frame, progress
from tsdsl.tables import Format


def montecarlo(
    run: RunPath,
    replications: Annotated[int, typer.Option(min=2, metavar="N", help="How many samples.")],
    periods: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Their length. Default: the run's.")
    ] = None,
    fit: Annotated[
        Path | None, typer.Option(metavar="SPEC", help="What fits them. Default: the run's spec.")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Default: the run's.")] = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    cell: CellOption = None,
    settings: Settings = None,
    format: FormatOption = Format.text,
) -> None:
    """Draw samples from a run and fit each: the estimates' bias, spread and coverage."""
    if (settings or cell) and not fit:
        raise typer.BadParameter("--set and --cell change a spec, so they need --fit")
    spec = load_cell(fit, settings, cell) if fit else None
    from joblib import cpu_count

    from tsdsl.experiments.montecarlo import montecarlo as study
    from tsdsl.fit.reopen import open_run

    found = study(
        open_run(run),
        replications,
        periods=periods,
        fit=spec,
        seed=seed,
        jobs=jobs or cpu_count(),
        scheduler=scheduler,
        progress=progress,
    )
    print_frame(found.table, format)
