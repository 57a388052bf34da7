"""The breakeven rate, split into expected inflation, its premium and liquidity."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from tsdsl.analysis.curve import by_date_and_series
from tsdsl.analysis.draws import Draws
from tsdsl.analysis.panels import Maturities
from tsdsl.analysis.points import Points, parse_points
from tsdsl.analysis.premia import pricing_of
from tsdsl.arrays import Array
from tsdsl.diagnostics import fault, listing
from tsdsl.pricing.gaussian import DiscretePrices, Law
from tsdsl.statespace.measurement import Combined, Linear, Measurement, Stacked
from tsdsl.statespace.state_space import StateSpace

PARTS = (
    "breakeven",
    "expected_inflation",
    "inflation_premium",
    "liquidity",
    "expected_real",
    "real_premium",
)
_USUAL = ("5Y", "10Y", "5Y5Y")


def indexed_panels(ssm: StateSpace) -> list[str]:
    return [name for name, panel in ssm.panels.items() if panel.indexation]


def indexed_curves(ssm: StateSpace, panel: str | None) -> list[str]:
    """All of them, or the one that is named."""
    if names := [name for name in indexed_panels(ssm) if panel in (None, name)]:
        return names
    known = indexed_panels(ssm)
    help = (
        f"name one of: {listing(known)}"
        if known
        else "add indexed yields, priced by the nominal curve's law"
    )
    raise fault("TS703", f"{repr(panel) if panel else 'the model'} has no indexed yields", help)


def _expected_inflation(ssm: StateSpace, now: Linear, step: float, months: Array) -> Linear:
    """Without risk, a yield is the mean of the expected rates. The rate is the next step's inflation."""
    c, T = ssm.arrays.c[0], ssm.arrays.T
    means = DiscretePrices(Law(now.mean(c)[0], now.Z[0] @ T, c, T, 0 * T), months, step)
    return Linear(means.d, means.Z)


def _parts(panel: str, points: Points, step: float, ssm: StateSpace) -> Measurement:
    """Each of `PARTS` at each point."""
    link = ssm.panels[panel].indexation
    assert link is not None
    curves: tuple[Callable[[Array], Measurement], ...] = (
        ssm.panels[link.nominal].at,
        ssm.panels[panel].at,
        link.real,
        partial(_expected_inflation, ssm, link.inflation, step),
        pricing_of(ssm, link.nominal).expected,
    )
    nominal, indexed, real, inflation, rate = np.eye(len(curves))
    breakeven = nominal - indexed, inflation, nominal - real - inflation, indexed - real
    weights = np.array([*breakeven, rate - inflation, real - rate + inflation])
    return Combined(
        Stacked(list(map(points.on, curves))), np.kron(weights, np.eye(len(points.starts)))
    )


def inflation_table(draws: Draws, maturities: Maturities, name: str) -> pd.DataFrame:
    points = parse_points(_USUAL if maturities is None else maturities)
    found = draws.of_states(partial(_parts, name, points, draws.model.dynamics.ctx.step))
    columns = {
        part + end: own
        for end, whole in (("", found.mean), ("_q05", found.q05), ("_q95", found.q95))
        for part, own in zip(PARTS, np.split(np.array(whole), len(PARTS), axis=1), strict=True)
    }
    # Outside the indexed bonds' own dates, nothing shows their liquidity.
    unseen = ~draws.has_curve(name)
    for column in (column for column in columns if column.startswith(("breakeven", "liquidity"))):
        columns[column][unseen] = np.nan
    return by_date_and_series(draws.form, points.labels, **columns)
