"""Knows a file that has its headers and no rows yet, as on the first day of a month."""

from __future__ import annotations

import re
from pathlib import Path

from tsdsl.data.files.cells import read_cells
from tsdsl.data.files.table import Table
from tsdsl.diagnostics import TsdslError
from tsdsl.spec.schema import DataTable


def has_no_rows(file: Path, options: DataTable, like: Table) -> bool:
    """Whether it has the headers of another file, and no number below them."""
    try:
        rows = read_cells(file, options.sheet, ()).rows
    except TsdslError:
        return False
    # By words, since with no dates the reader cannot tell the separator.
    words = " ".join(re.findall(r"\w+", " ".join(cell for _, row in rows for cell in row)))
    headers = " ".join(re.findall(r"\w+", " ".join(like.headers)))
    _, found, below = words.partition(headers or "-")
    return bool(found) and not re.search(r"\d", below)
