"""What an arbitrage-free model expects: the path of the short rate, and bonds' excess returns."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tsdsl.analysis.caveats import beyond_the_bonds
from tsdsl.analysis.curve import by_date_and_series, parse_maturities
from tsdsl.analysis.draws import Draw, Draws
from tsdsl.analysis.panels import Maturities
from tsdsl.analysis.points import Points
from tsdsl.analysis.premia import pricing_of
from tsdsl.analysis.reach import within_reach
from tsdsl.arrays import Array
from tsdsl.diagnostics import Diagnostic, fault
from tsdsl.labels import format_maturity
from tsdsl.limits import within

_POINTS = 500  # priced at once: the weights of forward rates grow as their square


def short_rate_path(
    draws: Draws, horizon: int, name: str, rows: slice = slice(None)
) -> pd.DataFrame:
    dates = draws.form.dates[rows]
    steps, step = np.arange(within_reach(draws, horizon) + 1), draws.model.dynamics.ctx.step
    within("rows of responses or expectations", len(dates) * len(steps), "use a shorter horizon")
    period = pricing_of(draws.ssm, name).period
    starts = np.split(steps * step, steps[_POINTS::_POINTS])
    pieces = [Points(own, np.full(len(own), period)) for own in starts]

    def both(draw: Draw) -> Array:
        curves, x = (
            (pricing_of(draw.ssm, name).expected, draw.ssm.panels[name].at),
            draw.states[rows],
        )
        return np.array(
            [np.hstack([p.on(curve).mean(x, dates) for p in pieces]) for curve in curves]
        )

    expected, forward = draws.mean(both).reshape(2, -1)
    keys = {"date": dates.repeat(len(steps)), "horizon": np.tile(steps, len(dates))}
    return pd.DataFrame(keys | {"expected": expected, "forward": forward})


def beyond_its_bonds(draws: Draws, path: pd.DataFrame) -> list[Diagnostic]:
    """Of the last forward rate in a `short_rate_path`."""
    months = max(round(path["horizon"].max() * draws.model.dynamics.ctx.step), 1)
    return beyond_the_bonds(draws, path, [format_maturity(months)])


def excess_returns(draws: Draws, maturities: Maturities, name: str, horizon: int) -> pd.DataFrame:
    """Log returns over the holding period, less its own yield, at an annual rate."""
    form = draws.form
    held = within_reach(draws, horizon) * draws.model.dynamics.ctx.step
    own = form.maturities[name]
    months = own[own > held + 1e-3] if maturities is None else parse_maturities(maturities)
    if not months.size or months.min() <= held + 1e-3:
        message = f"a bond must outlive the holding period of {format_maturity(round(held, 2))}"
        raise fault("TS703", message, "use a shorter horizon, or longer maturities")
    # The yields at which it is bought, funded and sold.
    needed = np.array([months, np.full(len(months), held), months - held])

    def yields(draw: Draw) -> Array:
        curve = draw.ssm.panels[name]
        later = curve.at(needed[2]).expectation(*draw.ssm.ahead(draw.states, horizon), form.dates)
        now = curve.at(needed.ravel()).mean(draw.states, form.dates)
        return np.array([*np.split(now, 3, axis=1), later])

    *fitted, later = draws.mean(yields)
    seen = np.array(fitted)
    if name not in (*form.forwards, *form.quotes):  # the data are zero yields
        places = np.abs(needed[..., None] - own).argmin(axis=-1)
        data = draws.model.data.panels[name].values[:, places].swapaxes(0, 1)
        # A mix of observed and fitted yields would multiply the errors of fit by the maturity.
        seen = np.where((np.abs(own[places] - needed) < 1e-3).all(axis=0), data, seen)
    seen[:, np.isnan(draws.model.data.panels[name].values).all(axis=1)] = np.nan
    sold = np.full(later.shape, np.nan)
    sold[:-horizon] = seen[2, horizon:]

    def excess(bought: Array, funded: Array, sold: Array) -> Array:
        return np.asarray((months * bought - needed[2] * sold) / held - funded)

    columns = {
        "expected": excess(fitted[0], fitted[1], later),
        "realised": excess(seen[0], seen[1], sold),
    }
    return by_date_and_series(form, list(map(format_maturity, months)), **columns)
