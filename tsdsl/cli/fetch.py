"""`tsdsl fetch`."""

from __future__ import annotations

import math
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tsdsl.cli.options import FormatOption, Settings
from tsdsl.cli.output import print_table, progress, warn
from tsdsl.diagnostics import Diagnostic, Span, TsdslError, redacted
from tsdsl.paths import nearby
from tsdsl.spec.spec import load_candidates
from tsdsl.tables import Format, Record

if TYPE_CHECKING:
    from tsdsl.data.fetch.destinations import Destination
    from tsdsl.storage.fetching import Fetched


def fetch(
    paths: Annotated[list[Path], typer.Argument(metavar="SPEC...", help="Specs and grids.")],
    timeout: Annotated[
        float,
        typer.Option(min=0.01, max=3600, metavar="SECONDS", help="The longest silence to bear."),
    ] = 60,
    retries: Annotated[
        int, typer.Option(min=0, max=20, metavar="N", help="More tries after a passing failure.")
    ] = 2,
    force: Annotated[
        bool, typer.Option("--force", help="Replace a file even if that loses dates or your edits.")
    ] = False,
    settings: Settings = None,
    format: FormatOption = Format.text,
) -> None:
    """Download each `url` to its `path`. No other command fetches data."""
    if math.isnan(timeout):
        raise typer.BadParameter("it is not a number", param_hint="--timeout")
    wanted, faults = _wanted(paths, settings or [])
    records = []
    if wanted:
        from tsdsl.data.fetch.download import Downloader
        from tsdsl.storage.fetching import fetch_all

        with closing(Downloader(timeout, retries)) as downloader:
            for fetched in fetch_all(wanted, downloader, progress, force):
                records.append(_record(fetched))
                faults += fetched.faults
    if records or format is Format.json:
        print_table(records, format)
    warn(dict.fromkeys(faults))
    raise typer.Exit(1 if not wanted or any(d.severity == "error" for d in faults) else 0)


def _wanted(paths: list[Path], settings: list[str]) -> tuple[list[Destination], list[Diagnostic]]:
    from tsdsl.data.fetch.destinations import destinations

    found: list[Destination | Diagnostic] = []
    without_url = []
    for path in paths:
        before = len(found)
        try:
            for cell in load_candidates(path, settings):
                found += destinations(cell.spec, path.parent) if cell.spec else cell.faults
        except TsdslError as error:
            found += error.diagnostics
        if len(found) == before:
            without_url.append(path)
    wanted = [item for item in found if not isinstance(item, Diagnostic)]
    faults = [item for item in found if isinstance(item, Diagnostic)]
    for path in without_url:
        message = f"no panel of {path} has a `url`"
        help = 'add url = "https://..." beside `path`, or put the file in place yourself'
        span = Span(str(path))
        faults.append(
            Diagnostic("TS430", message, help, (), "warning" if wanted else "error", span=span)
        )
    return wanted, faults


def _record(fetched: Fetched) -> Record:
    file, table = fetched.destination.file, fetched.table
    return {
        "file": str(nearby(file)),
        "status": fetched.status,
        "bytes": None if fetched.faults else file.stat().st_size,
        "series": len(table.headers) if table else None,
        "first": table.dates.min() if table else None,
        "last": table.dates.max() if table else None,
        "url": redacted(fetched.destination.url),
    }
