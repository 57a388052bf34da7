"""Reads the zero curve that a scenario set is to start from."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsdsl.analysis.curve import parse_maturities
from tsdsl.analysis.draws import Draws
from tsdsl.arrays import Array
from tsdsl.data.files.cells import read_cells
from tsdsl.data.files.columns import in_unit, read_columns, unit_in
from tsdsl.data.files.grid import Cells, Row, cell
from tsdsl.data.files.headers import QUOTED, is_bare, stated_maturity, stated_quote
from tsdsl.data.files.numbers import parse_number, uses_decimal_comma
from tsdsl.data.files.reader import read_files
from tsdsl.data.files.units import HIGHEST_YIELD, LOWEST_YIELD, likely_units
from tsdsl.data.quotes import continuous, from_prices
from tsdsl.diagnostics import Diagnostic, TsdslError, fault, warning
from tsdsl.limits import within
from tsdsl.spec.schema import DataTable

Match = str | os.PathLike[str] | Mapping[Any, float] | pd.Series
_LAYOUT = 'give two columns, such as "maturity (years)" and "rate (annual compounding)"'
_MATURITY = re.compile(r"(maturity|tenor|term)\b(?! structure)", re.IGNORECASE)
_COMPOUNDING = {
    "continuous": "continuous",
    "semiannual": "semi.?annual",
    "simple": "simpl[ey]",
    "annual": r"\bannual(ly)?\b",
}


class ZeroCurve(NamedTuple):
    months: Array
    yields: Array
    """In percent, continuously compounded."""
    name: str
    is_observed: bool = False
    warnings: tuple[Diagnostic, ...] = ()


def read_match(draws: Draws, panel: str, match: Match) -> ZeroCurve:
    if isinstance(match, Mapping | pd.Series):
        rates = pd.to_numeric(pd.Series(match), errors="coerce")
        return _checked(parse_maturities(rates.index), rates.to_numpy(float), "the given curve")
    if not isinstance(match, str | os.PathLike):
        message = f"a {type(match).__name__} is no curve to match"
        raise fault("TS730", message, "give a Series of zero yields by maturity, or a path")
    if match != "today":
        return _from_file(Path(match))
    data, form = draws.model.data, draws.form
    seen = ~np.isnan(yields := data.panels[panel].values[-1])
    if panel in (*form.forwards, *form.quotes) or not seen.any():
        message = f'panel "{panel}" has no observed zero yields in {data.label(-1)}'
        raise fault("TS730", message, "match a file of zero yields, or keep the fitted curve")
    return ZeroCurve(form.maturities[panel][seen], yields[seen], "the observed curve", True)


def _checked(months: Array, yields: Array, name: str) -> ZeroCurve:
    if not len(months) or len(set(months)) < len(months):
        raise fault("TS730", f"{name} must give one rate for each maturity", _LAYOUT)
    for i in np.flatnonzero(~((yields > LOWEST_YIELD) & (yields < HIGHEST_YIELD)))[:1]:
        message = f"{name} has a yield of {yields[i]:g}% at {months[i]:g} months"
        raise fault("TS730", message, "correct it: yields are numbers, in percent")
    return ZeroCurve(np.sort(months), yields[months.argsort()], name)


def _from_file(file: Path) -> ZeroCurve:
    if not file.is_file():
        raise fault("TS730", f'there is no file "{file}"', 'give "today", or the path of a curve')
    within("bytes of data in a panel", file.stat().st_size, "keep one curve in the file")
    cells = read_cells(file, None, (), merit=lambda rows: 0 if _header(rows) is None else 3)
    top = _header(cells.rows)
    months, values, header, titles = _by_date(file) if top is None else _by_maturity(cells, top)
    # A title may call a report annual, so it counts only where it speaks of the rates.
    said = " ".join([header, *(t for t in titles if "compound" in t.lower())]).lower()
    said = said.replace("_", " ")
    quote = stated_quote(said) or ("price" if "price" in said else None)
    quote = quote or stated_quote(" ".join(titles)) or "zero"
    if quote == "price":
        return _checked(months, from_prices(values, months), str(file))
    if quote != "zero":
        raise fault("TS730", f"{file} holds {QUOTED[quote]}", "give zero yields, or prices")
    if "decimal" in said:
        if likely_units(values) != "decimal":
            message = (
                f"the rates of {file} reach {np.abs(values).max():g}, which is unlike decimals"
            )
            raise fault("TS730", message, 'remove "decimal" from their header')
        values = 100 * values
    elif not re.search("per.?cent|%", said) and likely_units(values) != "percent":
        message = f"the rates of {file} reach {np.abs(values).max():g}, which is unlike percent"
        raise fault("TS730", message, 'add "decimal" or "percent" to their header')
    stated = [name for name, words in _COMPOUNDING.items() if re.search(words, said)]
    compounding = stated[0] if stated else "continuous"
    name = f"{file} ({compounding} compounding)"
    curve = _checked(months, continuous(values, compounding, months), name)
    message = f"{file} does not state its compounding, and is read as continuous"
    help = 'add "annual compounding", as regulators use, or "continuous" to the rates\' header'
    return curve if stated else curve._replace(warnings=(warning("TS731", message, help),))


def _header(rows: list[Row]) -> int | None:
    """The row that names a column of maturities, beside no maturities of its own."""
    for i, (_, row) in enumerate(rows):
        named = [text.replace("_", " ") for text in row if text]
        is_wide = any(is_bare(text) or stated_maturity(text) for text in named)
        if len(named) > 1 and any(map(_MATURITY.match, named)) and not is_wide:
            return i
    return None


def _by_maturity(cells: Cells, top: int) -> tuple[Array, Array, str, list[str]]:
    """The months and the values, with the values' header and the lines above it."""
    header = cells.rows[top][1]
    named = [i for i, text in enumerate(header) if text]
    if len(named) > 2:
        raise fault("TS730", f"{cells.source} has {len(named)} columns", _LAYOUT)
    when, rate = named if _MATURITY.match(header[named[0]].replace("_", " ")) else named[::-1]
    rows = [(n, row) for n, row in cells.rows[top + 1 :] if any(row[1:]) or row[0][:1].isdigit()]
    comma = uses_decimal_comma([cell(row, rate) for _, row in rows], False) is not False
    unit, pairs = unit_in(header[when], in_corner=False), []
    for line, row in rows:
        text = cell(row, when)
        if is_bare(text) and not unit:
            message = f'{cells.source}: "{text}" in row {line} could be months or years'
            raise fault("TS730", message, _LAYOUT)
        months = in_unit(text, unit) if unit and is_bare(text) else stated_maturity(text)
        pairs.append((months, parse_number(cell(row, rate), comma)))
        if None in pairs[-1] or any(row[len(header) :]):
            message = f"{cells.source}: row {line} is not a maturity and a rate"
            raise fault("TS730", message, "correct it, or remove it")
    titles = [" ".join(row) for _, row in cells.rows[:top]]
    maturities, values = np.array(pairs, float).reshape(-1, 2).T
    return maturities, values, header[rate], titles


def _by_date(file: Path) -> tuple[Array, Array, str, list[str]]:
    """The same, from the latest row of a file that is laid out as data are."""
    try:
        table = read_files([file], DataTable(), ())
        columns = read_columns(table, DataTable(), ())
    except TsdslError as error:
        raise fault("TS730", error.diagnostics[0].message, _LAYOUT) from None
    months = np.array([column.months for column in columns], float)
    values = table.values[table.dates.argmax()]
    used = ~np.isnan(months + values)
    quotes = [QUOTED[c.quote] for c, own in zip(columns, used, strict=True) if own and c.quote]
    return months[used], values[used], " ".join([*table.headers, *quotes]), list(table.notes)
