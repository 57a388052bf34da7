"""How series are quoted: each is a linear function of one curve's yields at some maturities."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsdsl.arrays import Array
from tsdsl.statespace.measurement import forward_weights


class Quote(NamedTuple):
    months: Array
    of: Callable[[Array], Array]
    """From the yields' intercepts or loadings to the series'."""


def zero_yield(months: float) -> Quote:
    return Quote(np.array([months]), np.copy)


def forward_rates(starts: Array, length: float) -> Quote:
    months, weights = forward_weights(starts, length)
    return Quote(months, partial(np.matmul, weights))


def averaging(starts: Array, length: float, months: Array) -> Array:
    """(months, starts): a yield as the mean of a spline through the forward rates, flat beyond them."""
    from scipy.interpolate import CubicSpline

    if len(starts) < 2:
        return np.ones((len(months), 1))
    middles, (nodes, weights) = starts + length / 2, np.polynomial.legendre.leggauss(48)
    spline = CubicSpline(middles, np.eye(len(starts)), bc_type="natural")
    points = np.clip(months[:, None] * (nodes + 1) / 2, middles[0], middles[-1])
    return np.asarray(weights / 2 @ spline(points))


def rough_yields(forwards: Array, starts: Array, length: float) -> Array:
    """Near enough to the yields at those maturities for start values and portfolios."""
    filled = pd.DataFrame(forwards).interpolate(axis=1, limit_direction="both").to_numpy()
    return np.asarray(filled @ averaging(starts, length, starts).T)
