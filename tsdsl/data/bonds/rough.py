"""A flexible curve through each date's bonds alone, which no model has a say in.

It finds the quotes that are plainly wrong, and gives zero yields for start values and for judging
forecasts.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from tsdsl.arrays import Array
from tsdsl.data.bonds.flows import MONTHS_A_DAY, Flows
from tsdsl.data.bonds.quoted import Bonds

_DECAYS = np.array([0.006, 0.012, 0.025, 0.05, 0.11, 0.25])
_SPREAD = 20.0  # of the weights on those shapes, a priori, in points
_NOISE = 0.05
# Points beyond which an error has no weight, by round.
_REACHES = (8.0, 4.0, 3.0, 2.0, 1.5, 1.0, 1.0)
_PLAINLY = 0.75  # points: a smaller error may be the market's
_SLIP = 4.0  # the factor by which no true price leaves those around it
_FEWEST = 3


def _median(values: Array, rows: Array) -> Array:
    """For each value, that of its date."""
    return pd.Series(values).groupby(rows).transform("median").to_numpy()


def far_out(errors: Array, rows: Array) -> Array:
    """For each error: eight robust deviations of those of its date."""
    return 8 * 1.4826 * _median(np.abs(errors), rows)


def _shapes(months: Array) -> Array:
    x = months[:, None] * _DECAYS
    return np.column_stack([np.ones(len(x)), -np.expm1(-x) / x])


def _flow_shapes(flows: Flows) -> Array:
    """There are far fewer days than flows."""
    return np.asarray(_shapes(MONTHS_A_DAY * np.arange(1, flows.days.max() + 1))[flows.days - 1])


def _slopes(bonds: Bonds, zeros: Array) -> tuple[Array, Array]:
    """The fitted yields, and their slopes on the shapes, given a zero yield for each flow."""
    flows, (yields, durations), prices = bonds.flows, bonds.yields, bonds.frame["price"].to_numpy()
    values = flows.amounts * np.exp(-flows.months * zeros / 1200)
    V = flows.summed(values)
    slopes = flows.summed((values * flows.months)[:, None] * _flow_shapes(flows))
    return yields + 1200 / durations * np.log(prices / V), slopes / (V * durations)[:, None]


def _moments(bonds: Bonds, H: Array, weights: Array, ridge: float) -> Array:
    """(rows, shapes, shapes): each date's, with the ridge on all but the level."""
    k = H.shape[1]
    moments = np.zeros((bonds.count, k, k))
    np.add.at(moments, bonds.rows, (weights[:, None] * H)[:, :, None] * H[:, None])
    return np.asarray(moments + np.diag([1e-12, *[ridge] * (k - 1)]))


def _regressed(bonds: Bonds, H: Array, y: Array, weights: Array, ridge: float) -> Array:
    """(rows, shapes)."""
    sums = np.zeros((bonds.count, H.shape[1]))
    np.add.at(sums, bonds.rows, (weights * y)[:, None] * H)
    return np.asarray(np.linalg.solve(_moments(bonds, H, weights, ridge), sums[..., None])[..., 0])


def errors(bonds: Bonds) -> Array:
    """Each yield's distance in points from a curve that heeds no outlier.

    The curve begins flat at the median and stiff, and gains freedom as it narrows in on the quotes.
    """
    y, rows = bonds.yields[0], bonds.rows
    H = _slopes(bonds, y.repeat(bonds.flows.counts))[1]
    left: Array = y - _median(y, rows)
    for reach in _REACHES:
        scaled = left / np.maximum(reach, 0.6 * far_out(left, rows))
        weights = np.maximum(1 - scaled**2, 0) ** 2
        x = _regressed(bonds, H, y, weights, (reach / 30) ** 2)
        left = y - (H * x[rows]).sum(axis=1)
    return left


def _slips(bonds: Bonds) -> Array:
    """The errors of prices that leave their bond's own. They need no other bond on their date."""
    own = bonds.frame[["id", "price"]].assign(y=bonds.yields[0])
    around = own.groupby("id")[["price", "y"]].rolling(5, 3, center=True).median()
    around = around.droplevel(0).sort_index()
    slipped = np.abs(np.log(own["price"] / around["price"])) > np.log(_SLIP)
    return np.where(slipped, own["y"] - around["y"], 0.0)


def _unexplained(bonds: Bonds, suspect: Array, noise: Array) -> Array:
    """Whether a quote lies beyond every curve that its date's trusted quotes allow.

    They allow much past their ends, and more where rates are high: a lone bill may be right.
    """
    y, rows, trusted = bonds.yields[0], bonds.rows, 1.0 - suspect
    H = _slopes(bonds, y.repeat(bonds.flows.counts))[1]
    H[:, 1:] *= np.maximum(5, 1.5 * _median(y, rows))[:, None]  # the shapes' spread, a priori
    left = y - (H * _regressed(bonds, H, y, trusted, _NOISE**2)[rows]).sum(axis=1)
    inverse = np.linalg.inv(_moments(bonds, H, trusted, _NOISE**2))[rows]
    doubt = np.maximum(noise, _NOISE) * np.sqrt(np.abs(np.einsum("ni,nij,nj->n", H, inverse, H)))
    return np.asarray(np.abs(left) > np.maximum(_PLAINLY, 4 * doubt))


def gross_errors(bonds: Bonds) -> Array:
    """For each quote that is plainly wrong, its error in points; zero for the others."""
    gross = _slips(bonds)
    rest = bonds.only(gross == 0)
    found = errors(rest)
    far = far_out(found, rest.rows)
    suspect = np.abs(found) > np.maximum(_PLAINLY, far)
    if suspect.any():
        gross[gross == 0] = np.where(suspect & _unexplained(rest, suspect, far / 8), found, 0.0)
    return gross


def covered(bonds: Bonds, months: Array) -> Array:
    """(rows, months): whether a maturity lies among, or near, that date's bonds."""
    shortest, longest = bonds.spans.T[..., None]
    return np.asarray((months >= shortest / 1.25 - 3) & (months <= 1.1 * longest))


def zero_yields(bonds: Bonds, months: Array) -> Array:
    """(rows, months), and NaN where a date's bonds do not show one."""
    y, counts, ones = bonds.yields[0], bonds.flows.counts, np.ones(len(bonds.rows))
    ridge, shapes = (_NOISE / _SPREAD) ** 2, _flow_shapes(bonds.flows)
    x = _regressed(bonds, _slopes(bonds, y.repeat(counts))[1], y, ones, ridge)
    for _ in range(2):  # Gauss-Newton
        fitted, H = _slopes(bonds, (shapes * x[bonds.rows.repeat(counts)]).sum(axis=1))
        x = _regressed(bonds, H, y - fitted + (H * x[bonds.rows]).sum(axis=1), ones, ridge)
    enough = np.bincount(bonds.rows, minlength=bonds.count)[:, None] >= _FEWEST
    return np.where(covered(bonds, months) & enough, x @ _shapes(months).T, np.nan)
