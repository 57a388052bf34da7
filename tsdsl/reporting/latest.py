"""What a note says of one curve of one fit: its recent rates, their changes, and the causes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from tsdsl.analysis.panels import prefix
from tsdsl.analysis.points import parse_points, usual_points
from tsdsl.analysis.record import Fit, draws_of
from tsdsl.analysis.revisions import CAUSES, changed_tables, doubts_of, rates
from tsdsl.diagnostics import Diagnostic
from tsdsl.reporting.subjects import Curve

_YEARS = 10  # that a figure shows
_WORTH_SAYING = ("TS421", "TS518")  # a surprising new value, and long yields that may be mispriced


@dataclass(frozen=True, eq=False)
class Latest:
    name: str
    curve: Curve
    history: dict[str, pd.DataFrame]
    """By quantity: a row for each date, and a column for each point."""
    doubts: list[Diagnostic]
    since: pd.Timestamp | None = None
    changes: dict[tuple[str, str], dict[str, float]] = field(default_factory=dict)
    """By point and quantity: the `change`, and any of its causes."""
    other_model: bool = False

    @property
    def date(self) -> pd.Timestamp:
        return self.curve.fit.model.data.dates[-1]

    @property
    def points(self) -> list[str]:
        return list(self.history["fitted"].columns)

    @property
    def benchmark(self) -> str:
        """The longest yield."""
        return [point for point in self.points if not parse_points([point]).starts[0]][-1]

    def level(self, point: str, quantity: str) -> float:
        return float(self.history[quantity][point].iloc[-1]) if quantity in self.history else np.nan

    def change(self, point: str, quantity: str, part: str = "change") -> float:
        return self.changes.get((point, quantity), {}).get(part, np.nan)


def latest(name: str, curve: Curve) -> Latest:
    draws, dates = draws_of(curve.fit), curve.fit.model.data.dates
    points = usual_points(draws.form.maturities[curve.panel])
    rows = slice(int(dates.searchsorted(dates[-1] - pd.DateOffset(years=_YEARS))), None)
    found = rates(draws, curve.panel, points, rows)
    known = draws.has_curve(curve.panel)[rows, None]
    history = {
        quantity: pd.DataFrame(np.where(known, values, np.nan), dates[rows], points.labels)
        for quantity, values in found.items()
    }
    others = (each for each in curve.fit.warnings if each.code in _WORTH_SAYING)
    doubts = [*curve.fit.doubts, *others, *doubts_of(draws, curve.panel, points, found)]
    title = f"{name}: {curve.panel}" if prefix(draws, curve.panel) else name
    return Latest(title, curve, history, doubts)


def since_the_date_before(own: Latest) -> Latest:
    if len(dates := own.history["fitted"].index) < 2:
        return own
    changes = {
        (str(point), quantity): {"change": float(change)}
        for quantity, table in own.history.items()
        for point, change in table.diff().iloc[-1].items()
    }
    return replace(own, since=dates[-2], changes=changes)


def since_the_run(own: Latest, old: Fit, table: pd.DataFrame, doubts: list[Diagnostic]) -> Latest:
    """`table` has the fit's revisions, and `doubts` are theirs."""
    rows = table[table["panel"] == own.curve.panel] if "panel" in table else table
    changes = {
        (row["series"], row["quantity"]): {"change": row["new"] - row["old"]}
        | {cause: row[cause] for cause in CAUSES}
        for row in rows.to_dict("records")
    }
    codes = {found.code for found in own.doubts}
    return replace(
        own,
        doubts=[*own.doubts, *(found for found in doubts if found.code not in codes)],
        since=old.model.data.dates[-1],
        changes=changes,
        other_model=bool(changed_tables(old, own.curve.fit)),
    )
