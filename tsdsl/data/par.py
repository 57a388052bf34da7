"""Zero yields from par yields."""

from __future__ import annotations

from typing import cast

import numpy as np

from tsdsl.arrays import Array

_MOST_CELLS = 5_000_000


def bootstrap(par: Array, months: Array, frequency: int = 2) -> Array:
    """Continuously compounded zero yields, in percent, from par yields with so many coupons a year.

    Up to the first coupon a yield is simple interest. Between maturities, par yields are linear.
    A date uses the maturities that it has, and a yield that no price fits comes out as NaN.
    """
    zeros, present = np.full(par.shape, np.nan), ~np.isnan(par)
    patterns, which = np.unique(present, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        if pattern.any():
            cells = np.ix_(which.ravel() == number, pattern)
            with np.errstate(all="ignore"):
                zeros[cells] = 100 * _complete(par[cells] / 100, months[pattern] / 12, frequency)
    return zeros


def _interpolation(at: Array, knots: Array) -> Array:
    order = np.argsort(knots)
    return np.array([np.interp(at, knots[order], unit[order]) for unit in np.eye(len(knots))])


def _complete(par: Array, years: Array, frequency: int) -> Array:
    grid = np.arange(1, np.ceil(frequency * years.max()) + 1) / frequency
    if len(par) > 1 and len(par) * len(grid) > _MOST_CELLS:  # daily coupons, on many dates
        return np.vstack([_complete(half, years, frequency) for half in np.array_split(par, 2)])
    coupons, annuity = par @ _interpolation(grid, years) / frequency, np.zeros(len(par))
    on_grid = np.empty(coupons.shape)
    for i, maturity in enumerate(grid):
        discount = (1 - coupons[:, i] * annuity) / (1 + coupons[:, i])
        annuity, on_grid[:, i] = annuity + discount, -np.log(discount) / maturity
    between = np.maximum(1 - frequency * np.abs(grid[:, None] - years), 0)
    return cast(
        "Array", np.where(years <= grid[0], np.log1p(par * years) / years, on_grid @ between)
    )
