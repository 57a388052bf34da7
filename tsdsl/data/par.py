"""Zero yields from par yields."""

from __future__ import annotations

import numpy as np

from tsdsl.params.supports import Array


def bootstrap(par: Array, months: Array) -> Array:
    """Continuously compounded zero yields, in percent, from par yields with half-yearly coupons.

    Up to six months a yield is simple interest. Between maturities, par yields are linear. A date
    uses the maturities that it has, and a yield that no price fits comes out as NaN.
    """
    zeros, present = np.full(par.shape, np.nan), ~np.isnan(par)
    patterns, which = np.unique(present, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        if pattern.any():
            cells = np.ix_(which.ravel() == number, pattern)
            with np.errstate(all="ignore"):
                zeros[cells] = 100 * _complete(par[cells] / 100, months[pattern] / 12)
    return zeros


def _interpolation(at: Array, knots: Array) -> Array:
    order = np.argsort(knots)
    return np.array([np.interp(at, knots[order], unit[order]) for unit in np.eye(len(knots))])


def _complete(par: Array, years: Array) -> Array:
    grid = 0.5 * np.arange(1, np.ceil(2 * years.max()) + 1)
    coupons, annuity = par @ _interpolation(grid, years) / 2, np.zeros(len(par))
    on_grid = np.empty(coupons.shape)
    for i, maturity in enumerate(grid):
        discount = (1 - coupons[:, i] * annuity) / (1 + coupons[:, i])
        annuity, on_grid[:, i] = annuity + discount, -np.log(discount) / maturity
    return np.where(
        years <= 0.5, np.log1p(par * years) / years, on_grid @ _interpolation(years, grid)
    )
