"""`tsdsl fit`."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from tsdsl.cli import batch
from tsdsl.cli.options import CellOption, FormatOption, JobsOption, Settings, load_cell
from tsdsl.cli.output import note, print_frame, print_table, progress, say, warn
from tsdsl.diagnostics import TsdslError, announce, fault, redacted
from tsdsl.spec.spec import Candidate, Spec, load_candidates
from tsdsl.tables import Format, to_json

NOT_CONVERGED = 3
_MANY_PARAMETERS = 2000


def fit(
    paths: Annotated[
        list[Path], typer.Argument(metavar="SPEC...", help="Specs and grids.", show_default=False)
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Where to save the run, or the folder for several. Default: runs/NAME.",
        ),
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from where sampling was stopped.")
    ] = False,
    jobs: JobsOption = None,
    cell: CellOption = None,
    settings: Settings = None,
    format: FormatOption = Format.text,
) -> None:
    """Estimate models, print a summary, and save the runs."""
    found: list[Candidate] = []
    for path in dict.fromkeys(paths):
        try:
            found += (
                load_cell(path, settings, cell).candidates
                if cell
                else load_candidates(path, settings or ())
            )
        except TsdslError as error:
            found.append(Candidate(redacted(str(path)), {}, None, error.diagnostics))
    if len(found) > 1 or len(paths) > 1:
        _fit_all(found, out or Path("runs"), resume, jobs, format)
    elif found[0].spec:
        _fit_one(found[0].spec, out, resume, jobs, format)
    else:
        raise TsdslError(*found[0].faults)


def _fit_one(spec: Spec, out: Path | None, resume: bool, jobs: int | None, format: Format) -> None:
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


class _Saved(NamedTuple):
    record: dict[str, Any]
    row: dict[str, Any]
    kept: Path | None


def _fit_all(
    candidates: list[Candidate], parent: Path, resume: bool, jobs: int | None, format: Format
) -> None:
    from tsdsl.storage.places import folders_for

    names = [candidate.name for candidate in candidates]
    for name in (name for name in names if names.count(name) > 1):
        message = f'two specs are named "{name}", so one run would replace the other'
        raise fault("TS702", message, "give each spec a `name` of its own")
    tasks = {
        candidate.name: (candidate, folder, resume, jobs, os.getpid())
        for candidate, folder in zip(candidates, folders_for(names, parent), strict=True)
    }
    outcomes = batch.run_all("fitting", _fit_and_save, tasks, jobs)
    saved: dict[str, _Saved] = {name: own.value for name, own in outcomes.items() if own.value}
    if format in (Format.text, Format.json):
        records = []
        for name, (value, diagnostics) in outcomes.items():
            if value is None:
                records.append({"name": name, "converged": False, "error": diagnostics[-1].code})
            else:
                records.append(value.row if format is Format.text else value.record)
        print_table(records, format)
    else:
        params = (
            {"name": name, "parameter": parameter} | columns
            for name, own in saved.items()
            for parameter, columns in own.record["params"].items()
        )
        print_table(list(params), format)
    for own in saved.values():
        if own.kept:
            note(f"{own.row['run']} held a different fit, which is now in {own.kept}")
    if batch.tell(outcomes):
        raise typer.Exit(1)
    raise typer.Exit(0 if all(own.record["converged"] for own in saved.values()) else NOT_CONVERGED)


def _fit_and_save(
    candidate: Candidate, folder: Path, resume: bool, jobs: int | None, parent: int
) -> _Saved:
    from tsdsl.fit.running import compile
    from tsdsl.storage import places, runs

    if candidate.spec is None:
        raise TsdslError(*candidate.faults)
    runs.check_target(folder)
    model = compile(candidate.spec)
    jobs = jobs if os.getpid() == parent else 1  # a worker starts none of its own
    result = model.fit(jobs=jobs, checkpoint=folder, resume=resume)
    announce(result.warnings)
    kept = places.save_keeping(result, folder)
    row = {
        "name": result.name,
        "converged": result.converged,
        "last": model.data.label(-1),
        "loglik": result.loglik,
        "seconds": result.seconds,
        "doubts": " ".join(dict.fromkeys(found.code for found in result.doubts)),
        "run": str(folder),
    }
    return _Saved(result.to_dict(), row, kept)
