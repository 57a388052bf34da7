"""What a table or figure of bonds or par yields must say, if its numbers are not to mislead."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from tsdsl.analysis.draws import Draws
from tsdsl.analysis.points import parse_forward
from tsdsl.data.bonds.rough import covered
from tsdsl.diagnostics import Diagnostic, listing, warning
from tsdsl.labels import parse_maturity
from tsdsl.statespace.form import Form

STAND_INS = "stand-ins for bonds: zero yields estimated from each date's quotes alone"


def stand_ins(form: Form) -> str:
    return f"The data of {listing(form.bonds)} are {STAND_INS}." if form.bonds else ""


def not_par(form: Form) -> str:
    if not form.pars:
        return ""
    return f"These are zero-coupon rates, and not the par yields that {listing(form.pars)} quotes."


def noted(table: pd.DataFrame, remark: str) -> pd.DataFrame:
    if remark:
        table.attrs["note"] = f"{table.attrs.get('note', '')} {remark}".strip()
    return table


def _reach(label: str) -> float | None:
    """The months to the end of a yield or a forward rate."""
    spans = parse_forward(label) or (parse_maturity(label),)
    return sum(filter(None, spans)) or None


def beyond_the_bonds(
    draws: Draws, table: pd.DataFrame, series: Iterable[str] | None = None
) -> list[Diagnostic]:
    """Of a table by `date`, and by `series` unless those are given. The future has the last bonds."""
    found = []
    for name, panel in draws.model.data.panels.items():
        if not (panel.bonds and "date" in table and (series or "series" in table)):
            continue
        own = table[table["panel"] == name] if "panel" in table else table
        labels = (str(each).removeprefix(f"{name}.") for each in series or own["series"].unique())
        points = {label: months for label in labels if (months := _reach(label))}
        if own.empty or not points:
            continue
        rows = np.flatnonzero(np.isin(draws.form.dates, own["date"].unique()))
        rows = rows if rows.size else panel.bonds.rows[-1:]
        outside = ~covered(panel.bonds, np.array([*points.values()]))[rows]
        outside &= draws.has_curve(name)[rows, None]
        if not outside.any():
            continue
        last = rows[outside.any(axis=1)][-1]
        counts = [
            label + (f" on {count} of {len(rows)} dates" if len(rows) > 1 else "")
            for label, count in zip(points, outside.sum(axis=0), strict=True)
            if count
        ]
        shortest, longest = panel.bonds.spans[last] / 12
        span = (
            f"they run from {shortest:.1f} to {longest:.1f} years" if longest > 0 else "it has none"
        )
        message = (
            f"the curve is extrapolated beyond the bonds of {name} at {listing(counts, 4)}; "
            f"in {draws.model.data.label(last)} {span}"
        )
        found.append(
            warning("TS531", message, "trust those values little: no price bears them out")
        )
    return found
