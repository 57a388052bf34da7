"""Knows a file that has its headers and no rows yet, as on the first day of a month."""

from __future__ import annotations

from pathlib import Path

from tsdsl.data.cells import read_cells
from tsdsl.data.table import Table
from tsdsl.diagnostics import TsdslError
from tsdsl.spec.schema import DataTable


def has_no_rows(file: Path, options: DataTable, like: Table) -> bool:
    """Whether it has the headers of another file, and below them at most footnotes."""
    try:
        rows = read_cells(file, options.sheet, ()).rows
    except TsdslError:
        return False
    filled = [[cell.strip() for cell in row if cell.strip()] for _, row in rows]
    last = next((row for row in reversed(filled) if len(row) > 1), [])
    return last[-len(like.headers) :] == like.headers
