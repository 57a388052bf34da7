"""Knows a list of bonds from a table of series, and finds what its columns hold."""

from __future__ import annotations

import re

from tsdsl.data.files.dates import is_date
from tsdsl.data.files.grid import Cells, cell
from tsdsl.data.files.numbers import GAPS
from tsdsl.diagnostics import Key, fault

HEADER_ROWS = 100  # the header is among so many first rows
PRICE = "price|clean|preis|kurs|prix|pre[cç]io|preço"
YIELD = r"yield|ytm|rate|rendi|taxa"
_MATURITY = "matur|redemption|redeem|vencim|fällig|échéance|scadenza"
_SAMPLE = 1000

Columns = dict[str, list[str]]
"""By header: a sample of the cells, from the whole file."""


def bond_columns(cells: Cells) -> Columns | None:
    """None unless there are redemption dates beside prices or yields, and no curve's tenors."""
    for top, (_, header) in enumerate(cells.rows[:HEADER_ROWS]):
        line = "\n".join(header).lower()
        if not (re.search(_MATURITY, line) and re.search(f"{PRICE}|{YIELD}", line)):
            continue
        body = cells.rows[top + 1 :: 1 + len(cells.rows) // _SAMPLE]
        columns = {name: [cell(row, j) for _, row in body] for j, name in enumerate(header) if name}
        if maturity_among(columns):
            return None if re.search(r"(?m)^(tenor|term)$", line) else columns
    return None


def headed(columns: Columns, words: str, but: str = "$^") -> list[str]:
    """The headers that have some words, and lack others."""
    return [h for h in columns if re.search(words, h.lower()) and not re.search(but, h.lower())]


def holds_dates(texts: list[str]) -> bool:
    filled = [text for text in texts if text.lower() not in GAPS]
    return sum(map(is_date, filled)) > 0.7 * len(filled)


def maturity_among(columns: Columns) -> str | None:
    return next((h for h in headed(columns, _MATURITY) if holds_dates(columns[h])), None)


def refuse_bonds(cells: Cells, key: Key) -> None:
    if columns := bond_columns(cells):
        message = (
            f"{cells.source} looks like a list of bonds, with redemption dates under "
            f'"{maturity_among(columns)}"'
        )
        help = (
            'it needs quote = "bond" and a table `bonds`: `tsdsl init DIR --data FILE` writes both'
        )
        raise fault("TS440", message, help, key)
