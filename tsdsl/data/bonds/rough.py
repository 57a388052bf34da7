"""A flexible curve through each date's bonds alone, which no model has a say in.

It finds the quotes that are plainly wrong, and gives zero yields for start values and for judging
forecasts.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from tsdsl.arrays import Array
from tsdsl.data.bonds.quoted import Bonds

_DECAYS = np.array([0.006, 0.012, 0.025, 0.05, 0.11, 0.25])
_SPREAD = 20.0  # of the weights on those shapes, a priori, in points
_NOISE = 0.05
_REACHES = (
    8.0,
    4.0,
    3.0,
    2.0,
    1.5,
    1.0,
    1.0,
)  # points beyond which an error has no weight, by round
_PLAINLY = 0.75  # points: a smaller error may be the market's
_FEWEST = 3


def far_out(errors: Array, rows: Array) -> Array:
    """For each error: eight robust deviations of those of its date."""
    return 8 * 1.4826 * pd.Series(np.abs(errors)).groupby(rows).transform("median").to_numpy()


def _shapes(months: Array) -> Array:
    x = months[:, None] * _DECAYS
    return np.column_stack([np.ones(len(x)), -np.expm1(-x) / x])


def _slopes(bonds: Bonds, zeros: Array) -> tuple[Array, Array]:
    """The fitted yields, and their slopes on the shapes, given a zero yield for each flow."""
    flows, (yields, durations), prices = bonds.flows, bonds.yields, bonds.frame["price"].to_numpy()
    values = flows.amounts * np.exp(-flows.months * zeros / 1200)
    V, slopes = (
        flows.summed(values),
        flows.summed((values * flows.months)[:, None] * _shapes(flows.months)),
    )
    return yields + 1200 / durations * np.log(prices / V), slopes / (V * durations)[:, None]


def _regressed(bonds: Bonds, H: Array, y: Array, weights: Array, ridge: float) -> Array:
    """(rows, shapes)."""
    k, weighted = H.shape[1], weights[:, None] * H
    moments = np.zeros((bonds.count, k, k + 1))
    np.add.at(moments, bonds.rows, weighted[:, :, None] * np.column_stack([H, y])[:, None])
    penalty = np.diag([1e-12, *[ridge] * (k - 1)])
    return np.asarray(np.linalg.solve(moments[..., :k] + penalty, moments[..., k:])[..., 0])


def gross_errors(bonds: Bonds) -> Array:
    """For each quote that is plainly wrong, its error in points; zero for the others.

    The curve begins flat at the median and stiff, and gains freedom as it narrows in on the quotes.
    """
    y, rows = bonds.yields[0], bonds.rows
    H = _slopes(bonds, y.repeat(bonds.flows.counts))[1]
    errors = y - pd.Series(y).groupby(rows).transform("median").to_numpy()
    for reach in _REACHES:
        scaled = errors / np.maximum(reach, 0.6 * far_out(errors, rows))
        weights = np.maximum(1 - scaled**2, 0) ** 2
        x = _regressed(bonds, H, y, weights, (reach / 30) ** 2)
        errors = y - (H * x[rows]).sum(axis=1)
    return np.where(np.abs(errors) > np.maximum(_PLAINLY, far_out(errors, rows)), errors, 0.0)


def covered(bonds: Bonds, months: Array) -> Array:
    """(rows, months): whether a maturity lies among, or near, that date's bonds."""
    shortest, longest = bonds.spans.T[..., None]
    return np.asarray((months >= shortest / 1.25 - 3) & (months <= 1.1 * longest))


def zero_yields(bonds: Bonds, months: Array) -> Array:
    """(rows, months), and NaN where a date's bonds do not show one."""
    y, counts, ones = bonds.yields[0], bonds.flows.counts, np.ones(len(bonds.rows))
    ridge, shapes = (_NOISE / _SPREAD) ** 2, _shapes(bonds.flows.months)
    x = _regressed(bonds, _slopes(bonds, y.repeat(counts))[1], y, ones, ridge)
    for _ in range(2):  # Gauss-Newton
        fitted, H = _slopes(bonds, (shapes * x[bonds.rows.repeat(counts)]).sum(axis=1))
        x = _regressed(bonds, H, y - fitted + (H * x[bonds.rows]).sum(axis=1), ones, ridge)
    enough = np.bincount(bonds.rows, minlength=bonds.count)[:, None] >= _FEWEST
    return np.where(covered(bonds, months) & enough, x @ _shapes(months).T, np.nan)
