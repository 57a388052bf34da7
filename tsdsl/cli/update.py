"""`tsdsl update`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from tsdsl.cli.options import FormatOption, RunPath, Settings
from tsdsl.cli.output import note, print_frame, warn
from tsdsl.tables import Format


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
    print_frame(added.rename(columns={"date": "date (series)"}).reset_index(), format)
    warn(found for found in new.warnings if found in new.doubts or found not in old.warnings)
    saved = f"Saved in {out or run}" if out or new is not old else "Nothing has changed."
    note(f"{len(added)} new dates, to {new.model.data.label(-1)}. {saved}")
