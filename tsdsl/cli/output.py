"""Results go to standard output; progress and warnings go to standard error."""

from __future__ import annotations

import logging
import math
import sys
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tsdsl.api.estimator import Progress
from tsdsl.diagnostics import Diagnostic, TsdslWarning, announce, printable
from tsdsl.paths import notes
from tsdsl.tables import Format, Record, records_of, render, to_csv

if TYPE_CHECKING:
    import pandas as pd

    from tsdsl.results.result import Result


_said: set[tuple[str, str]] = set()


def warn(diagnostics: Iterable[Diagnostic]) -> None:
    sys.stdout.flush()
    for diagnostic in diagnostics:
        _said.add((diagnostic.code, diagnostic.message))
        print(diagnostic, end="\n\n", file=sys.stderr)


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


def print_table(records: Sequence[Record], format: Format, json: bool) -> None:
    print(render(records, Format.json if json else format))


def print_frame(frame: pd.DataFrame, format: Format, json: bool) -> None:
    print_table(records_of(frame), format, json)
    if remark := frame.attrs.get("note"):
        note(remark)


def print_pieces(
    pieces: Iterable[pd.DataFrame], widest: Record, format: Format, json: bool
) -> None:
    """One long table, a piece at a time. `widest` sets the columns' widths and decimals."""
    format = Format.json if json else format
    head, tail = {"json": (1, 1), "markdown": (2, 0), "latex": (4, 2)}.get(format, (1, 0))
    padded, closing = format is not Format.json, list[str]()
    for i, piece in enumerate(pieces):
        if format is Format.csv:
            print(("\n" if i else to_csv([list(piece.columns)])) + _csv_body(piece), end="")
            continue
        records = list(records_of(piece))
        lines = render([*records, {**records[0], **widest}] if padded else records, format).split(
            "\n"
        )
        body, closing = (
            lines[head if i else 0 : len(lines) - tail - padded],
            lines[len(lines) - tail :],
        )
        print(("," if format is Format.json else "") + "\n" if i else "", *body[:1], sep="", end="")
        print("".join(f"\n{line}" for line in body[1:]), end="")
    print("", *closing, sep="\n")
    if remark := piece.attrs.get("note"):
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
    from tsdsl.results.reopen import open_run

    result = open_run(folder)
    announce(result.doubts)
    return result


@contextmanager
def showing_progress() -> Iterator[Progress]:
    """A bar on a terminal and a line now and then in a log, but nothing for quick work."""
    with ExitStack() as stack:
        yield _Reporter(stack).report


class _Reporter:
    def __init__(self, stack: ExitStack) -> None:
        self.stack, self.terminal = stack, sys.stderr.isatty()
        self.due = time.monotonic() + (0.7 if self.terminal else 3.0)
        self.bar: Any = None
        self.announced: set[str] = set()

    def report(self, activity: str, done: int, total: int | None) -> None:
        urgent = activity.startswith("compiling") and activity not in self.announced
        if not urgent and (time.monotonic() < self.due or activity in self.announced):
            return
        self.due = time.monotonic() + (0.1 if self.terminal else 10.0)
        if urgent:
            self.announced.add(activity)
        if not self.terminal:
            note(activity + (f" ({done} of {total})" if total else ""))
            return
        self.bar = self.bar or self._open_bar()
        self.bar.update(
            self.bar.task_ids[0], description=printable(activity), completed=done, total=total
        )

    def _open_bar(self) -> Any:
        from rich import console, progress

        bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TimeElapsedColumn(),
            console=console.Console(stderr=True),
            transient=True,
        )
        bar.add_task("", total=None)
        return self.stack.enter_context(bar)
