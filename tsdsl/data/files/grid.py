"""Rows of text, which remember where each cell stood in its file."""

from __future__ import annotations

from typing import NamedTuple

from tsdsl.diagnostics import Diagnostic, Key, Severity, Span

Row = tuple[int, list[str]]
NOT_COMPUTED = "=? (a formula that was never computed)"
COMPUTE_HELP = "open the workbook in a spreadsheet and save it, so that its formulas get values"


class Cells(NamedTuple):
    source: str
    rows: list[Row]  # those that are not empty, with their numbers from 1
    separator: str = ""
    sheet: str = ""
    titles: tuple[str, ...] = ()  # lines that were taken off the top
    offset: int = 0  # columns that were cut off the left
    turned: tuple[int, ...] = ()  # if rows were the file's columns, each column's line
    from_1904: bool = False  # whether serial dates count from then

    @property
    def row_word(self) -> str:
        return "column" if self.turned else "row"

    def span(self, line: int, column: int) -> Span:
        if self.turned:
            return Span(self.source, self.turned[min(column, len(self.turned) - 1)], line)
        return Span(self.source, line, self.offset + column + 1)

    def place(self, line: int, column: int) -> str:
        span = self.span(line, column)
        return f"row {span.line}, column {span.column}"

    def found(
        self,
        code: str,
        message: str,
        help: str,
        key: Key,
        at: tuple[int, int] = (1, 0),
        severity: Severity = "error",
    ) -> Diagnostic:
        return Diagnostic(code, message, help, key, severity, span=self.span(*at))


def cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""
