"""`tsdsl compare`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from tsdsl.cli.fit import NOT_CONVERGED
from tsdsl.cli.options import (
    FormatOption,
    JobsOption,
    SchedulerOption,
    Settings,
    TrainingOption,
    told_apart,
)
from tsdsl.cli.output import note, print_frame, print_table, progress, say, warn
from tsdsl.spec.spec import load_candidates
from tsdsl.tables import Format


def compare(
    paths: Annotated[
        list[Path], typer.Argument(metavar="SPEC_OR_RUN...", help="Specs, grids and saved runs.")
    ],
    against: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Test against this model, or these grid labels."),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to keep the runs.")] = Path(
        "runs"
    ),
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    settings: Settings = None,
    format: FormatOption = Format.text,
    training: TrainingOption = None,
    params: Annotated[
        bool, typer.Option("--params", help="Print the estimates side by side instead.")
    ] = False,
) -> None:
    """Fit what is not fitted, and rank posteriors by evidence and other models by AIC."""
    from tsdsl.comparison.estimates import as_records
    from tsdsl.comparison.ranking import label_column, shown_as
    from tsdsl.experiments import comparing as compare
    from tsdsl.fit.reopen import open_run

    models: list[Any] = []
    folders: list[Path | None] = []
    for path in paths:
        given = [open_run(path)] if path.is_dir() else load_candidates(path, settings or ())
        models += given
        folders += [path if path.is_dir() else None] * len(given)
    for i, name in enumerate(told_apart([model.name for model in models], folders)):
        if folders[i]:
            models[i] = shown_as(models[i], name)
    found = compare.compare(
        models,
        against=against,
        out=out,
        jobs=jobs or 1,
        scheduler=scheduler,
        progress=progress,
        training=training,
        params=params,
    )
    if format in (Format.csv, Format.json):
        print_frame(found.table, format)
    elif not params:
        axes = {
            label_column(axis, bool(against))
            for model in models
            for axis in getattr(model, "labels", ())
        }
        # The names say these.
        print_frame(
            found.table.drop(columns=[*axes - {"name"}, "against"], errors="ignore"), format
        )
    elif found.results and format is Format.latex:
        say(found.to_latex(), end="")
    elif found.results:
        print_table(as_records(found.results), format)
    for text in found.notes:
        note(text)
    said = {name: result.warnings for name, result in found.results.items()} | found.failures
    for name, diagnostics in said.items():
        if diagnostics:
            note(f"\nIn {name}:")
            warn(diagnostics)
    converged = all(result.converged for result in found.results.values())
    raise typer.Exit(1 if found.failures else 0 if converged else NOT_CONVERGED)
