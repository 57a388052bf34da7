"""Lists of records as text, JSON, CSV, Markdown or LaTeX. Users' labels stay text in each."""

from __future__ import annotations

import csv
import datetime as dt
import json
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import StrEnum
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from tsdsl.diagnostics import printable

if TYPE_CHECKING:
    import pandas as pd

Record = Mapping[Any, Any]

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
# Underscores are markup unless they have a letter or digit on both sides.
_MARKUP = re.compile(r"[\\|`*<>\[$&~^]|\b_+|_+\b")
_HYPHENS = re.compile("(?<=-)(?=[-–])")  # which LaTeX would join into a dash
_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi mathit{o} pi rho "
    "varsigma sigma tau upsilon phi chi psi omega"
)
_LATEX |= {"–": "--", '"': "''", "`": r"\`{}", "ß": r"\ss{}", "ø": r"\o{}"}
_LATEX |= {chr(ord("α") + i): f"$\\{name}$" for i, name in enumerate(_GREEK.split())}


class Format(StrEnum):
    text = "text"
    json = "json"
    csv = "csv"
    markdown = "markdown"
    latex = "latex"


def plain(value: Any) -> Any:
    """A value as JSON can hold it: ISO dates, and null for what is missing or not finite."""
    if type(value) is float:  # most cells of a long table
        return value if math.isfinite(value) else None
    if type(value) in (str, int):
        return value
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, dt.date):
        return value.isoformat()[:10] if value == value else None
    return None if isinstance(value, float) and not math.isfinite(value) else value


def records_of(frame: pd.DataFrame) -> Sequence[Record]:
    columns = [
        _listed(own.dt.strftime("%Y-%m-%d") if own.dtype.kind == "M" else own)
        for _, own in frame.items()
    ]
    names = list(frame.columns)
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def _listed(column: pd.Series[Any]) -> list[Any]:
    return list(column.astype(object).where(column.notna(), None).tolist())


def to_json(value: Any) -> str:
    return json.dumps(plain(value), indent=2, allow_nan=False)


def guard(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def to_csv(rows: Sequence[Sequence[Any]]) -> str:
    # The writer quotes only the line breaks that its own lines end with, so it is given both.
    lines: list[str] = []
    writer = csv.writer(SimpleNamespace(write=lines.append), lineterminator="\r\n")
    for row in rows:
        writer.writerow(guard(cell) if isinstance(cell, str) else plain(cell) for cell in row)
    return "".join(f"{line[:-2]}\n" for line in lines)


def align(rows: Sequence[Sequence[str]], left: int | set[int] = 1) -> str:
    """Columns of text. `left` counts the first columns that align left, or lists them."""
    return "\n".join(_aligned(rows, set(range(left)) if isinstance(left, int) else left))


def _aligned(rows: Sequence[Sequence[str]], left: set[int]) -> list[str]:
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join(
            cell.ljust(widths[i]) if i in left else cell.rjust(widths[i])
            for i, cell in enumerate(row)
        ).rstrip()
        for row in cells
    ]


def as_text(records: Sequence[Record]) -> tuple[list[list[str]], set[int]]:
    """A header and rows of rounded texts, and the columns that are not numbers."""
    columns, words = [], set()
    for i, name in enumerate(dict.fromkeys(key for record in records for key in record)):
        values = [plain(record.get(name)) for record in records]
        largest = max((abs(v) for v in values if isinstance(v, float)), default=0)
        decimals = 2 if largest >= 100 else 3 if largest >= 1 else 4
        columns.append([str(name), *(_cell(value, decimals) for value in values)])
        if any(isinstance(value, str) for value in values):
            words.add(i)
    return [list(row) for row in zip(*columns, strict=True)], words


def _cell(value: Any, decimals: int) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:z.{decimals}f}"
    return "" if value is None else str(value)


def _escaped(markup: re.Match[str]) -> str:
    return "".join(f"\\{c}" for c in markup[0])


def latex_text(text: str, breakable: bool = False) -> str:
    """Users' text, in ASCII. What pdflatex has no glyph for is written as its code point."""
    between = r"\allowbreak{}" if breakable else ""
    words = (between.join(map(_latex_sign, part)) for part in _HYPHENS.split(printable(text)))
    return "{}".join(words)


def _latex_sign(c: str) -> str:
    if c in _LATEX or c.isascii():
        return _LATEX.get(c, c)
    base, *marks = list(unicodedata.normalize("NFD", c))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"(U+{ord(c):04X})"


def latex_row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def render(records: Sequence[Record], format: Format) -> str:
    if format is Format.json:
        return to_json(records)
    if format is Format.csv:
        names = list(dict.fromkeys(key for record in records for key in record))
        return to_csv([names, *([r.get(name) for name in names] for r in records)]).rstrip("\n")
    return "\n".join(laid_out([records], {}, format)) if records else ""


def laid_out(pieces: Iterable[Sequence[Record]], widest: Record, format: Format) -> Iterator[str]:
    """Text, Markdown or LaTeX, a piece at a time. `widest` sets the widths and decimals of all."""
    for n, records in enumerate(pieces):
        rows, words = as_text([*records, {**records[0], **widest}])
        columns = range(len(rows[0]))
        if format is Format.text:
            header, *body, _ = _aligned(rows, words)
            head = [header]
        elif format is Format.markdown:
            header, *body, _ = map(_markdown_row, rows)
            head = [header, _markdown_row([":--" if i in words else "--:" for i in columns])]
        else:
            header, *body, _ = (latex_row(map(latex_text, row)) for row in rows)
            sides = "".join("l" if i in words else "r" for i in columns)
            head = [r"\begin{tabular}{" + sides + "}", r"\hline", header, r"\hline"]
        yield "\n".join(body if n else head + body)
    if format is Format.latex:
        yield "\\hline\n\\end{tabular}"


def _markdown_row(row: Sequence[str]) -> str:
    return f"| {' | '.join(_MARKUP.sub(_escaped, printable(cell)) for cell in row)} |"
