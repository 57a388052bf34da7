"""Where each yield is expected to settle, and how far from there it is."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from tsdsl.analysis.curve import by_date_and_series
from tsdsl.analysis.draws import Draws
from tsdsl.analysis.panels import Maturities, check_units
from tsdsl.analysis.points import Points, parse_points
from tsdsl.diagnostics import fault
from tsdsl.statespace.measurement import Linear, Stacked
from tsdsl.statespace.state_space import StateSpace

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
    now = Stacked([*rate, points.on(curve.at)]).linear(ssm.arrays.a1)
    d, Z = now.mean(limit.d), now.Z @ limit.Z
    return Linear(np.concatenate([d, now.d - d]), np.vstack([Z, now.Z - Z]))


def endpoint_table(draws: Draws, maturities: Maturities, name: str) -> pd.DataFrame:
    check_units(draws, name)
    if draws.form.passes and not draws.form.quotes:
        message = (
            "the limit of a nonlinear curve's forecasts is not its value at the factors' limit"
        )
        raise fault("TS703", message, "use `forecast` with a long horizon")
    own = draws.form.maturities[name]
    points = Points.of_yields(own) if maturities is None else parse_points(maturities)
    with_rate = maturities is None and draws.ssm.panels[name].pricing is not None
    found = draws.of_states(partial(_ends, name, points, with_rate))
    if np.isnan(found.mean).any():
        message = "the forecasts can explode or drift, so they have no end point"
        raise fault("TS703", message, "use a longer sample, or dynamics that revert")
    (ends, gaps), (low, _), (high, _) = (
        np.split(np.array(a), 2, axis=1) for a in (found.mean, found.q05, found.q95)
    )
    labels = ["short"] * with_rate + points.labels
    return by_date_and_series(draws.form, labels, endpoint=ends, gap=gaps, q05=low, q95=high)
