"""`tsdsl fit`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from tsdsl.cli.options import FormatOption, JsonFlag, Settings, SpecPath
from tsdsl.cli.output import note, print_table, showing_progress, warn
from tsdsl.spec.spec import load
from tsdsl.tables import Format, to_json

NOT_CONVERGED = 3


def fit(
    path: SpecPath,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to save the run. Default: runs/NAME.")
    ] = None,
    settings: Settings = None,
    format: FormatOption = Format.text,
    json: JsonFlag = False,
) -> None:
    """Estimate a model, print a summary, and save the run."""
    spec = load(path, set=settings or ())
    from tsdsl.runs import store
    from tsdsl.runs.fitting import compile

    folder = out or store.default_folder(spec.name)
    store.check_target(folder)
    with showing_progress() as progress:
        result = compile(spec).fit(progress=progress)
    try:
        result.save(folder)
    finally:  # the estimates are shown even if they cannot be saved
        if json or format is Format.json:
            print(to_json(result.to_dict()))
        elif format is Format.text:
            print(result.summary(), end="\n\n")
        else:
            print_table(result.params.reset_index().to_dict("records"), format, json)
        warn(result.warnings)
    note(f"Saved in {folder}")
    raise typer.Exit(0 if result.converged else NOT_CONVERGED)
