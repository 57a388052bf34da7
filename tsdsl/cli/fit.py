"""`tsdsl fit`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from tsdsl.cli.options import CellOption, FormatOption, JobsOption, Settings, SpecPath, load_cell
from tsdsl.cli.output import note, print_frame, progress, say, warn
from tsdsl.diagnostics import TsdslError
from tsdsl.tables import Format, to_json

NOT_CONVERGED = 3
_MANY_PARAMETERS = 2000


def fit(
    path: SpecPath,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to save the run. Default: runs/NAME.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from where sampling was stopped.")
    ] = False,
    jobs: JobsOption = None,
    cell: CellOption = None,
    settings: Settings = None,
    format: FormatOption = Format.text,
) -> None:
    """Estimate a model, print a summary, and save the run."""
    spec = load_cell(path, settings, cell)
    from tsdsl.fit.running import compile
    from tsdsl.storage import places
    from tsdsl.storage import runs as store

    folder = out or places.folder_for(spec.name)
    store.check_target(folder)
    model = compile(spec)
    for panel in spec.structure.noise:
        if (count := len(model.space.coordinates(f"noise.{panel}.sd"))) > _MANY_PARAMETERS:
            note(
                f"{count} noise variances make this fit slow, as its time grows with their cube: "
                f'variance = "common" under [noise.{panel}], or fewer columns, would be quick.'
            )
    checkpoint = store.checkpoint_file(folder, model)
    if resume != checkpoint.exists():
        note(
            "Nothing to resume for this spec and data: starting afresh."
            if resume
            else "Starting afresh, though --resume could go on from a checkpoint."
        )
    try:
        result = model.fit(progress=progress, jobs=jobs, checkpoint=folder, resume=resume)
    except KeyboardInterrupt:
        note("Stopped." + " Add --resume to go on from the last checkpoint." * checkpoint.exists())
        raise typer.Exit(130) from None
    try:
        folder = out or places.folder_for(spec.name)  # another fit may have taken it meanwhile
        kept = places.save_keeping(result, folder)
        checkpoint.unlink(missing_ok=True)
    except TsdslError as error:
        if not checkpoint.exists():
            raise
        hint = ("the draws are kept: the same command with --resume saves them without sampling",)
        raise TsdslError(*(replace(found, notes=hint) for found in error.diagnostics)) from error
    finally:  # the estimates are shown even if they cannot be saved
        if format is Format.json:
            say(to_json(result.to_dict()))
        elif format is Format.text:
            say(result.summary(), end="\n\n")
        else:
            print_frame(result.params.reset_index(), format)
        warn(result.warnings)
    if kept:
        note(f"{folder} held a different fit, which is now in {kept}")
    note(f"Saved in {folder}")
    raise typer.Exit(0 if result.converged else NOT_CONVERGED)
