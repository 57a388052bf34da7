"""Reads a portfolio's cash flows from a file, a DataFrame or a dict."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsdsl.arrays import Array
from tsdsl.data.files.cells import frame_cells, read_cells
from tsdsl.data.files.columns import in_unit, unit_in
from tsdsl.data.files.grid import Cells, Row, cell
from tsdsl.data.files.headers import is_bare, stated_maturity
from tsdsl.data.files.numbers import is_value, parse_number, uses_decimal_comma
from tsdsl.diagnostics import TsdslError, fault
from tsdsl.limits import within

CashFlows = pd.DataFrame | Mapping[Any, float] | str | os.PathLike[str]

_LAYOUT = 'give the columns "maturity" and "amount", with a row such as 10Y,100 for each cash flow'
_POINTED = re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+")


class Flows(NamedTuple):
    months: Array
    amounts: Array


def read_flows(given: CashFlows) -> Flows:
    """In a dict, as in a spec, a bare number is months. A table has to say."""
    if isinstance(given, Mapping):
        given = pd.DataFrame({"maturity (months)": list(given), "amount": list(given.values())})
    cells = _cells(given)
    top = next((i for i, (_, row) in enumerate(cells.rows) if _columns(row)), len(cells.rows))
    header = cells.rows[top][1] if top < len(cells.rows) else ["maturity", "amount"]
    when, how_much = _columns(header)
    rows = [
        (line, row)
        for line, row in cells.rows[top + 1 :]
        if not (row == header or row[0].startswith("#") or _is_remark(row, when))
    ]
    if not rows:
        raise fault("TS714", f"{cells.source}: no cash flows were found", _LAYOUT)
    for line, row in rows:
        if any(row[len(header) :]) or len(row) <= max(when, how_much):
            raise fault("TS714", f"{cells.source}: row {line} does not suit the header", _LAYOUT)
    comma, unit = _decimal_comma(cells, rows, how_much), unit_in(header[when], in_corner=False)
    flows: dict[float, float] = {}
    for line, row in rows:
        maturity, text = row[when], row[how_much]
        if not is_bare(maturity):
            months = stated_maturity(maturity)
        elif unit:
            months = in_unit(maturity, unit)
        else:
            message = f'{cells.source}: "{maturity}" in row {line} could be months or years'
            help = 'head the column "maturity (years)" or "maturity (months)", or write 6M and 2Y'
            raise fault("TS714", message, help)
        amount = parse_number(text, comma)
        if months is None or amount is None or not np.isfinite(amount):
            found, what = (maturity, "maturity") if months is None else (text, "plain number")
            message = f'{cells.source}: row {line} has "{found}", which is no {what}'
            raise fault("TS714", message, _LAYOUT)
        flows[months] = flows.get(months, 0.0) + amount
    return Flows(*np.array(sorted(flows.items())).T)


def _cells(given: pd.DataFrame | str | os.PathLike[str]) -> Cells:
    if isinstance(given, pd.DataFrame):
        return frame_cells(given.reset_index(drop="maturity" in given), "the cash flows")
    file = Path(given)
    if not file.is_file():
        raise fault("TS714", f"cannot read {file}: there is no such file", "check the path")
    within("bytes of data in a panel", file.stat().st_size, "add up the flows of each date")
    try:
        return read_cells(file, None, (), merit=_merit)
    except TsdslError as error:
        message = error.diagnostics[0].message
        raise fault("TS714", message, f"save it as CSV, and {_LAYOUT}") from None


def _merit(rows: list[Row]) -> int:
    return 3 if any(_columns(row) for _, row in rows) else 0


def _columns(row: list[str]) -> tuple[int, ...]:
    """Those of the maturities and the amounts, if this is the header."""
    names = [
        re.sub(r"[ _]*(\(.*\)|\[.*\]|\bin \w+)$", "", text.lower().lstrip("# ")) for text in row
    ]
    wanted = ("maturity", "amount")
    return tuple(map(names.index, wanted)) if all(names.count(n) == 1 for n in wanted) else ()


def _is_remark(row: list[str], when: int) -> bool:
    """A line of words alone. With a digit where a maturity belongs, it may be a broken flow."""
    text = cell(row, when)
    is_flow = stated_maturity(text) or re.match(r"\W*\d", text) or any(map(is_value, row))
    return sum(map(bool, row)) == 1 and not is_flow


def _decimal_comma(cells: Cells, rows: list[Row], column: int) -> bool:
    amounts = [row[column] for _, row in rows]
    marked = [text for text in amounts if re.search("[.,]", text)]
    comma: bool | None
    # Where commas do not part the cells, they may be the decimal mark, and points the grouping.
    if marked and cells.separator in (";", "\t", "|") and all(map(_POINTED.fullmatch, marked)):
        comma = any(text.count(".") > 1 for text in marked) or None
    else:
        comma = uses_decimal_comma(amounts, False)
    if comma is None:
        line = rows[amounts.index(marked[0])][0]
        message = f'{cells.source}: "{marked[0]}" in row {line} could have decimals or thousands'
        raise fault("TS714", message, "write 25750 with no grouping, and 25.750 as 25.7500")
    return comma
