"""Where each yield is expected to settle, and how far from there it is."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from tsdsl.analysis.curve import by_date_and_series
from tsdsl.analysis.draws import Draw, Draws
from tsdsl.analysis.panels import Maturities, check_units, curves, prefix
from tsdsl.analysis.points import Points, parse_points, usual_points
from tsdsl.arrays import Array
from tsdsl.diagnostics import fault
from tsdsl.statespace.measurement import Linear, Stacked
from tsdsl.statespace.state_space import StateSpace

SHORT = "short"
_DOUBLINGS = 20  # of the horizon


def settled(ssm: StateSpace) -> Linear:
    """The limit of the state's forecasts, as a function of the state. NaN if they have none."""
    s = ssm.arrays
    step = np.block([[s.T, s.c[0][:, None]], [np.zeros(len(s.T)), 1.0]])
    with np.errstate(all="ignore"):
        limit = np.linalg.matrix_power(step, 2**_DOUBLINGS)
        if not np.abs(step @ limit - limit).max() < 1e-7:
            limit = np.full(step.shape, np.nan)
    return Linear(limit[:-1, -1], limit[:-1, :-1])


def _ends(name: str, points: Points, with_rate: bool, ssm: StateSpace) -> Linear:
    """The end points, then the gaps."""
    curve, limit = ssm.panels[name], settled(ssm)
    rate = [curve.pricing.short_rate()] if with_rate and curve.pricing else []
    yields = [points.on(curve.at)] if points.labels else []
    now = Stacked([*rate, *yields]).linear(ssm.arrays.a1)
    d, Z = now.mean(limit.d), now.Z @ limit.Z
    return Linear(np.concatenate([d, now.d - d]), np.vstack([Z, now.Z - Z]))


def with_short_rates(draws: Draws, names: list[str], typed: Maturities) -> Maturities:
    """A bare `short` is asked only of the curves that have a short rate, if any has."""
    if typed is None:
        return None
    own = [f"{name}.{SHORT}" for name in names if draws.ssm.panels[name].pricing] or [SHORT]
    points = [typed] if isinstance(typed, str) else typed
    return [each for point in points for each in (own if point == SHORT else [point])]


def endpoint_table(draws: Draws, maturities: Maturities, name: str) -> pd.DataFrame:
    check_units(draws, name)
    if draws.form.passes and not draws.form.quotes:
        message = (
            "the limit of a nonlinear curve's forecasts is not its value at the factors' limit"
        )
        raise fault("TS703", message, "use `forecast` with a long horizon")
    typed = draws.form.maturities[name].tolist() if maturities is None else list(maturities)
    priced = draws.ssm.panels[name].pricing is not None
    with_rate = priced and (maturities is None or SHORT in typed)
    rest = [point for point in typed if not (with_rate and point == SHORT)]
    points = parse_points(rest) if rest else Points.of_yields(np.empty(0))
    found = draws.of_states(partial(_ends, name, points, with_rate))
    if np.isnan(found.mean).any():
        message = "the forecasts can explode or drift, so they have no end point"
        raise fault("TS703", message, "use a longer sample, or dynamics that revert")
    (ends, gaps), (low, _), (high, _) = (
        np.split(np.array(a), 2, axis=1) for a in (found.mean, found.q05, found.q95)
    )
    labels = [SHORT] * with_rate + points.labels
    return by_date_and_series(draws.form, labels, endpoint=ends, gap=gaps, q05=low, q95=high)


def usual_ends(draws: Draws, name: str) -> list[str]:
    """The short end of a curve, and the yields that central banks quote."""
    own = draws.form.maturities[name]
    usual = usual_points(own)
    first = [SHORT] if draws.ssm.panels[name].pricing else Points.of_yields(own[:1]).labels
    return list(dict.fromkeys(first + Points.of_yields(usual.lengths[usual.starts == 0]).labels))


def on_the_trend(draws: Draws) -> pd.DataFrame:
    """The end points of the factors and the usual yields, as a constant and a slope on the one trend.

    It is empty unless they move with one factor alone.
    """
    form, moving = draws.form, np.flatnonzero(np.abs(settled(draws.ssm).Z).max(axis=0) > 1e-7)
    if len(moving) != 1 or form.passes:
        return pd.DataFrame()
    others = [i for i in range(form.r) if i != moving[0]]
    points = {name: usual_points(form.maturities[name]) for name in curves(draws)}

    def coefficients(draw: Draw) -> Array:
        limit = settled(draw.ssm)
        rows = [np.column_stack([limit.d, limit.Z[:, moving]])[others]]
        for name, own in points.items():
            ends = _ends(name, own, False, draw.ssm)
            rows.append(np.column_stack([ends.d, ends.Z[:, moving]])[: len(own.labels)])
        return np.vstack(rows).ravel()

    labels = [form.factors[i] for i in others]
    labels += [prefix(draws, name) + label for name, own in points.items() for label in own.labels]
    terms, found = ["constant", form.states[moving[0]]], draws.summarise(coefficients)
    index = pd.MultiIndex.from_product([labels, terms], names=["series", "term"])
    return pd.DataFrame({"estimate": found.mean, "sd": found.sd}, index)
