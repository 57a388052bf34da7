"""Results go to standard output; progress and warnings go to standard error."""

from __future__ import annotations

import errno
import logging
import math
import os
import sys
import textwrap
import threading
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tsdsl.diagnostics import Diagnostic, TsdslError, TsdslWarning, announce, printable
from tsdsl.paths import notes
from tsdsl.tables import Format, Record, laid_out, records_of, render, to_csv, to_json

if TYPE_CHECKING:
    import pandas as pd

    from tsdsl.result import Result


_PATIENCE = 0.7  # seconds before a spinner shows
_said: set[tuple[str, str]] = set()


def warn(diagnostics: Iterable[Diagnostic]) -> None:
    sys.stdout.flush()
    for diagnostic in diagnostics:
        _said.add((diagnostic.code, diagnostic.message))
        print(diagnostic, end="\n\n", file=sys.stderr)


def explained(error: Exception) -> tuple[Diagnostic, ...]:
    if os.environ.get("TSDSL_DEBUG"):
        raise error
    return error.diagnostics if isinstance(error, TsdslError) else (_unexpected(error),)


def _unexpected(error: Exception) -> Diagnostic:
    if isinstance(error, MemoryError):
        return Diagnostic("TS005", "the machine ran out of memory", "use a smaller model or sample")
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        message = f"cannot write {error.filename or 'the output'}: {error.strerror}"
        return Diagnostic("TS602", message, "free some space, and run it again")
    help = "please report it, with the traceback that TSDSL_DEBUG=1 shows"
    return Diagnostic("TS900", f"tsdsl failed unexpectedly: {type(error).__name__}: {error}", help)


@contextmanager
def printing_warnings() -> Iterator[None]:
    """What tsdsl announces as Python warnings is printed as diagnostics, unless it was already."""
    pending, usual = list[Diagnostic](), warnings.showwarning

    def show(message: Warning | str, *where: Any, **more: Any) -> None:
        if isinstance(message, TsdslWarning):
            pending.append(message.diagnostic)
        else:
            usual(message, *where, **more)

    _said.clear()
    with warnings.catch_warnings(action="always", category=TsdslWarning):
        warnings.showwarning = show
        try:
            yield
        finally:
            warn(found for found in pending if (found.code, found.message) not in _said)


def note(text: str) -> None:
    sys.stdout.flush()
    print(printable(text), file=sys.stderr)


class _Noting(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


@contextmanager
def printing_notes() -> Iterator[None]:
    """Which files were read and kept."""
    notes.setLevel(logging.INFO)
    notes.addHandler(handler := _Noting())
    try:
        yield
    finally:
        notes.removeHandler(handler)


def say(text: str, end: str = "\n") -> None:
    """Results end the work, and so the spinner."""
    _activity.stop()
    print(text, end=end)


def print_table(records: Sequence[Record], format: Format) -> None:
    say(render(records, format))


def in_shape(table: pd.DataFrame, wide: bool) -> pd.DataFrame:
    from tsdsl.analysis.wide import flattened, widened

    return flattened(widened(table)) if wide else table


def print_frame(frame: pd.DataFrame, format: Format) -> None:
    print_table(records_of(frame), format)
    if remark := frame.attrs.get("note"):
        note(remark)


def print_pieces(pieces: Iterable[pd.DataFrame], widest: Record, format: Format) -> None:
    """One long table, a piece at a time. `widest` sets the columns' widths and decimals."""
    first = next(pieces := iter(pieces))
    pieces = chain([first], pieces)
    if format is Format.json:
        for i, piece in enumerate(pieces):
            items = ",\n".join(map(to_json, records_of(piece)))
            say((",\n" if i else "[\n") + textwrap.indent(items, "  "), end="")
        say("\n]")
    elif format is Format.csv:
        say(to_csv([list(first.columns)]), end="")
        for piece in pieces:
            say(_csv_body(piece))
    else:
        for text in laid_out(map(records_of, pieces), widest, format):
            say(text)
    if remark := first.attrs.get("note"):
        note(remark)


def _csv_body(frame: pd.DataFrame) -> str:
    """The rows as `render` writes them, but with each label quoted once rather than in each row."""
    import numpy as np

    columns = []
    for _, column in frame.items():
        if column.dtype == float:
            columns.append([repr(x) if math.isfinite(x) else "" for x in column.tolist()])
            continue
        codes = column.factorize(use_na_sentinel=False)[0]
        distinct = column.iloc[np.unique(codes, return_index=True)[1]].to_frame()
        # An empty cell follows each, since a row of one empty cell is written with quotes.
        texts = [to_csv([[*cell.values(), ""]])[:-2] for cell in records_of(distinct)]
        columns.append([texts[code] for code in codes.tolist()])
    return "\n".join(map(",".join, zip(*columns, strict=True)))


def reopened(folder: Path) -> Result:
    """A saved run. What makes its numbers unsafe is said again."""
    from tsdsl.fit.reopen import open_run

    result = open_run(folder)
    announce(result.doubts)
    return result


class _Activity:
    """A spinner and a bar on a terminal, and a line now and then in a log; nothing for quick work."""

    def __init__(self, terminal: bool) -> None:
        self.terminal, self.due = terminal, time.monotonic() + 3.0
        self.timer = threading.Timer(_PATIENCE, self._open)
        self.state: dict[str, Any] = {"description": "working", "total": None}
        self.bar: Any = None
        self.announced: set[str] = set()

    def report(self, activity: str, done: int, total: int | None) -> None:
        self.state = {"description": printable(activity), "completed": done, "total": total}
        if self.bar:
            self.bar.update(self.bar.task_ids[0], **self.state)
        if self.terminal or activity in self.announced:
            return
        if activity.startswith("compiling"):
            self.announced.add(activity)
        elif time.monotonic() < self.due:
            return
        self.due = time.monotonic() + 10.0
        note(activity + (f" ({done} of {total})" if total else ""))

    def stop(self) -> None:
        self.timer.cancel()
        if self.timer.is_alive():
            self.timer.join()
        if self.bar:
            self.bar.stop()
            self.bar = None

    def _open(self) -> None:
        from rich import console, progress

        bar = progress.Progress(
            progress.SpinnerColumn("line"),
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TimeElapsedColumn(),
            console=console.Console(stderr=True, soft_wrap=True),
            transient=True,
            redirect_stdout=False,
        )
        bar.add_task(**self.state)
        self.bar = bar
        bar.start()


_activity = _Activity(terminal=False)


@contextmanager
def showing_activity() -> Iterator[None]:
    global _activity
    _activity = _Activity(bool(sys.stderr and sys.stderr.isatty()) and os.getenv("TERM") != "dumb")
    if _activity.terminal:
        _activity.timer.start()
    try:
        yield
    finally:
        _activity.stop()


def progress(activity: str, done: int, total: int | None) -> None:
    _activity.report(activity, done, total)
