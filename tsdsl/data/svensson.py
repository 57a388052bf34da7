"""Zero yields from the parameters of Svensson's (1994) curve."""

from __future__ import annotations

import re

import numpy as np

from tsdsl.arrays import Array
from tsdsl.data.files.layout import Table
from tsdsl.diagnostics import Key, TsdslError, fault, listing, raise_errors
from tsdsl.labels import format_maturity

_NAMES = ("BETA0", "BETA1", "BETA2", "BETA3", "TAU1", "TAU2")


def svensson_table(table: Table, months: Array, key: Key) -> Table:
    """The taus are in years. Without BETA3 and TAU2, the curve is Nelson and Siegel's."""
    columns, key = _columns(table, (*key, "quote")), (*key, "quote")
    raise_errors([table.faults[i] for i in columns.values() if i in table.faults])
    p = {name: table.values[:, i, None] for name, i in columns.items()}
    weight = np.nan_to_num(p.get("BETA3", 0.0))
    taus = p["TAU1"], np.where(weight == 0, 1.0, p.get("TAU2", np.nan))
    for row in np.flatnonzero(np.minimum(*taus) <= 0)[:1]:
        message = f"a TAU of {table.dates[row]:%Y-%m-%d} is not positive"
        raise fault("TS415", message, "correct it, or leave the cell empty", key)
    (slope, hump), (_, second) = (_shapes(months / (12 * tau)) for tau in taus)
    yields = p["BETA0"] + p["BETA1"] * slope + p["BETA2"] * hump + weight * second
    level = columns["BETA0"]  # what is said of it, such as its compounding, holds for the yields
    notes = [table.headers[level], *table.header_rows[level], *table.notes]
    labels = list(map(format_maturity, months))
    return Table(table.dates, labels, yields, warnings=table.warnings, notes=notes)


def _shapes(x: Array) -> tuple[Array, Array]:
    slope = -np.expm1(-x) / x
    return slope, slope - np.exp(-x)


def has_parameters(table: Table) -> bool:
    try:
        return bool(_columns(table, ()))
    except TsdslError:
        return False


def _columns(table: Table, key: Key) -> dict[str, int]:
    columns: dict[str, int] = {}
    for name in _NAMES:
        pattern = rf"(?<![A-Z0-9]){name[:-1]}[ _]?{name[-1]}(?![A-Z0-9])"
        pattern += rf"|\.ZST\.{name[0]}{name[-1]}\."  # the Bundesbank's codes
        found = [i for i, header in enumerate(table.headers) if re.search(pattern, header.upper())]
        if len(found) > 1:
            message = f"several columns are {name}: {listing(table.headers[i] for i in found)}"
            raise fault("TS406", message, "keep one curve's parameters in the file", key)
        columns |= dict(zip([name], found, strict=False))
    needed = _NAMES if {"BETA3", "TAU2"} & columns.keys() else ("BETA0", "BETA1", "BETA2", "TAU1")
    if missing := [name for name in needed if name not in columns]:
        help = f"name the columns {listing(_NAMES)}; or remove `quote`, if the file holds yields"
        raise fault("TS404", f"the file has no Svensson parameter {listing(missing)}", help, key)
    return columns
