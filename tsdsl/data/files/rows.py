"""Tells the rows of data from those above and below them. None with numbers is lost unsaid."""

from __future__ import annotations

import re
from typing import NamedTuple

from tsdsl.data.files.dates import is_date
from tsdsl.data.files.grid import Cells, Row, cell
from tsdsl.data.files.headers import stated_maturity
from tsdsl.data.files.numbers import GAPS, is_value, looks_numeric
from tsdsl.data.files.shapes import SAMPLE
from tsdsl.diagnostics import Diagnostic, Key, TsdslError

_BROKEN_CELL = re.compile(r"#{3,}|#[A-Z/0]+[!?]|#N/A.*")
_MARKS = re.compile(r"^[\W_]+|\W*(\([^()]*\)|\[.*\]|[^\W\d]{1,12})?\W*$")  # *, (p), est.


class Parts(NamedTuple):
    above: list[Row]
    body: list[Row]
    below: list[Row]
    at: int  # the column of dates


def split_rows(cells: Cells, date_format: str | None, key: Key) -> Parts:
    rows, at = cells.rows, _column_of_dates(cells.rows, date_format)
    marks = [is_date(cell(row, at), date_format) for _, row in rows]
    start = _after_lone_dates(rows, marks, at)
    runs = [i for i in range(start, len(rows) - 1) if marks[i] and marks[i + 1]]
    runs = runs or [i - 1 for i, mark in enumerate(marks) if mark and i > start][:1]  # a single row
    if not runs:
        how = f'that fit date_format "{date_format}"' if date_format else "that tsdsl knows"
        help = "give one row for each date, and a date_format if the dates are unusual"
        message = f"{cells.source} has no column of dates {how}"
        raise TsdslError(cells.found("TS403", message, help, key))
    data_like = {i for i, (_, row) in enumerate(rows) if _like_data(row, at, marks[i])}
    first, last = runs[0] + (not marks[runs[0]]), max([runs[-1] + 1, *data_like])
    while first - 1 in data_like or (
        first - 2 in data_like and marks[first - 2] and _same_form(rows, first)
    ):
        first -= 1
    body, heads = [], {tuple(row) for _, row in rows[:first]}
    for mark, (line, row) in zip(marks[first : last + 1], rows[first : last + 1], strict=True):
        if mark:
            body.append((line, row))
        elif _is_comment(row) or tuple(row) in heads:
            continue
        elif any(map(is_value, row)):
            message = f'"{cell(row, at)}" in {cells.row_word} {line} is not a date'
            help = f"correct or remove the {cells.row_word}, or give date_format"
            raise TsdslError(cells.found("TS403", message, help, key, (line, at)))
        elif body and _is_new_header(row, rows[:first], at):
            message = f"{cells.row_word} {line} starts a second table, with other headers"
            help = "give each table a file of its own, and list them in `path`"
            raise TsdslError(cells.found("TS402", message, help, key, (line, at)))
    return Parts(rows[:first], body, rows[last + 1 :], at)


def undated(
    cells: Cells, rows: list[Row], at: int, numeric: list[int], key: Key
) -> list[Diagnostic]:
    """A warning of those rows that have numbers under most series."""
    lost = [
        (line, cell(row, at))
        for line, row in rows
        if 2 * sum(is_value(cell(row, j)) for j in numeric) >= len(numeric) and not _is_comment(row)
    ]
    if not lost:
        return []
    line, text = lost[0]
    more = f", like {len(lost) - 1} more" if len(lost) > 1 else ""
    message = (
        f'{cells.row_word} {line} has numbers, but "{text[:40]}" is no date: it is left out{more}'
    )
    help = "give it a date if it is an observation, or else remove it"
    return [cells.found("TS427", message, help, key, (line, at), "warning")]


def _column_of_dates(rows: list[Row], date_format: str | None) -> int:
    sample = [row for _, row in rows[:SAMPLE]]
    width = max(map(len, sample), default=1)
    found = {
        j: [row[j] for row in sample if j < len(row) and is_date(row[j], date_format)]
        for j in [*range(min(width, 40)), width - 1]
    }
    most = max(map(len, found.values()))
    likely = [j for j, texts in found.items() if len(texts) >= 0.9 * most]
    # Digits alone can be a date or a value, so dates that are spelt out come first.
    return min(
        likely, key=lambda j: (len(set(found[j])) < 2, all(map(looks_numeric, found[j][:1])))
    )


def _after_lone_dates(rows: list[Row], marks: list[bool], at: int) -> int:
    """Where the headers may start: dates above them, such as a query's first and last, are notes."""
    start = 0
    for i, (_, row) in enumerate(rows):
        others = [text for j, text in enumerate(row) if j != at and text.lower() not in GAPS]
        if marks[i] and any(map(is_value, others)):
            return start
        if others and not marks[i] and not any(map(is_value, others[:1])):
            start = i
    return 0


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("#") and not _BROKEN_CELL.fullmatch(row[0])


def _same_form(rows: list[Row], i: int) -> bool:
    """Whether the row before has numbers in the same columns, as one whose date is lost does."""
    before, own = ([is_value(text) for text in row[1:]] for _, row in rows[i - 1 : i + 1])
    return any(own) and before == own


def _like_data(row: list[str], at: int, dated: bool) -> bool:
    """Numbers beside something with a year in it: a row of data, even if its date is mistyped."""
    text, beside = cell(row, at), row[at + 1 : at + 3]
    if re.fullmatch(r"[\w/. -]{0,12}\d{4}[\w/. -]{0,8}", text) and any(map(is_value, beside)):
        return True
    if re.search(r"[^\W\d]{5}", cell(row, at + 1)) or _is_comment(row):  # a sentence
        return False
    numbers = any(is_value(other) for j, other in enumerate(row) if j != at)
    return numbers and (dated or is_date(_MARKS.sub("", text[:60])))


def _is_new_header(row: list[str], above: list[Row], at: int) -> bool:
    """Not a remark or a repeated header, but other names for the columns."""
    names = {j: text for j, text in enumerate(row) if j != at and text.lower() not in GAPS}
    for _, old in above:
        if all(cell(old, j).lower() == text.lower() for j, text in names.items()):
            return False
    same_corner = any(cell(old, at) == cell(row, at) != "" for _, old in above)
    return bool(names) and (same_corner or all(map(stated_maturity, names.values())))
