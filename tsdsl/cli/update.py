"""`tsdsl update`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from tsdsl.cli import batch
from tsdsl.cli.options import FormatOption, JobsOption, RunPaths, Settings
from tsdsl.cli.output import note, print_frame, warn
from tsdsl.diagnostics import Diagnostic, announce
from tsdsl.tables import Format

if TYPE_CHECKING:
    import pandas as pd


class _Updated(NamedTuple):
    factors: pd.DataFrame
    """On the new dates."""
    warnings: list[Diagnostic]
    summary: str


def update(
    runs: RunPaths,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to save it, or them. Default: in place."),
    ] = None,
    jobs: JobsOption = None,
    settings: Settings = None,
    format: FormatOption = Format.text,
) -> None:
    """Read the data again, and filter the new dates with the parameters frozen. Prints their factors."""
    if len(runs) == 1:
        one = _update(runs[0], out, settings or [])
        print_frame(one.factors, format)
        warn(one.warnings)
        note(one.summary)
        return
    from tsdsl.storage.places import folders_for, without_kept

    given = batch.named(without_kept(runs))
    targets = folders_for(list(given), out) if out else [None] * len(given)
    tasks = {
        name: (run, target, settings or [])
        for (name, run), target in zip(given.items(), targets, strict=True)
    }
    outcomes = batch.run_all("updating", _update, tasks, jobs)
    done = {name: outcome.value for name, outcome in outcomes.items() if outcome.value}
    if done:
        print_frame(batch.together({name: own.factors for name, own in done.items()}), format)
    for name, own in done.items():
        note(f"{name}: {own.summary}")
    raise typer.Exit(1 if batch.tell(outcomes) else 0)


def _update(run: Path, out: Path | None, settings: list[str]) -> _Updated:
    from tsdsl.fit import update
    from tsdsl.fit.reopen import open_run
    from tsdsl.storage.places import save_keeping

    old = open_run(run)
    new = update.update(old, set=settings)
    saved = f"Saved in {out or run}" if out or new is not old else "Nothing has changed."
    if out and out.resolve() != run.resolve():
        if kept := save_keeping(new, out):
            note(f"{out} held another run, which is now in {kept}")
    elif new is not old:
        new.save(run)
    news = [found for found in new.warnings if found in new.doubts or found not in old.warnings]
    announce(news)
    # An unfinished period's row is new again when the period goes on.
    added = new.factors[~new.factors.index.isin(old.model.data.dates)]
    table = added.rename(columns={"date": "date (series)"}).reset_index()  # an early run's factor
    return _Updated(table, news, f"{len(added)} new dates, to {new.model.data.label(-1)}. {saved}")
