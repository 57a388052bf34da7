"""The covariance of maximum likelihood estimates."""

from __future__ import annotations

import numpy as np

from tsdsl.api import Array, Problem, Values
from tsdsl_std.estimators.ml.bfgs import Bfgs

_STEP = 1e-4  # in standard errors
_MOST_ROOT = 0.97  # of the prewhitening, which would else divide by almost zero


def information_root(model: Problem, top: Bfgs, values: Values) -> Array | None:
    """In the coordinates x, a root of the inverse observed information, given what is on a bound."""
    space = model.space
    if top.basis is None or top.curvature is None:
        return None if space.size else np.empty((0, 0))
    pinned = space.at_bound(values)
    pinned[model.identification(values).pivots] = (
        True  # what is identified does not depend on these
    )
    natural = space.jacobian(top.x) @ top.basis
    held = np.vstack([top.basis[pinned], model.condition_gradients(values) @ natural])
    movable = np.linalg.qr(held.T, mode="complete")[0][:, len(held) :]
    heights, vectors = np.linalg.eigh(movable.T @ top.curvature @ movable)
    if heights.size and heights[0] < 1e-4:
        return None
    return np.asarray(top.basis @ movable @ (vectors / np.sqrt(heights)))


def scores_by_date(model: Problem, x: Array, directions: Array) -> Array:
    """(dates, directions): the slope of each date's log density, by differences."""

    def densities(x: Array) -> Array:
        return model.at(model.space.unpack(x)).loglik_by_date(model.observations)

    at_top = densities(x)
    scores = np.empty((len(at_top), directions.shape[1]))
    for i, step in enumerate(_STEP * directions.T):
        try:
            scores[:, i] = densities(x + step) - at_top
        except (ArithmeticError, np.linalg.LinAlgError):  # as beyond the unit circle
            scores[:, i] = at_top - densities(x - step)
    return scores / _STEP


def long_run_covariance(terms: Array) -> Array:
    """Of the sums of the columns, which may be serially correlated.

    Each is prewhitened by its own first autocorrelation (Andrews and Monahan, 1992), and what is
    left gets Bartlett weights, at the lags of Newey and West (1994).
    """
    terms, n = terms - terms.mean(axis=0), len(terms)
    root = (terms[1:] * terms[:-1]).sum(axis=0) / ((terms[:-1] ** 2).sum(axis=0) + 1e-300)
    root = np.clip(root + (1 + 3 * root) / n, -_MOST_ROOT, _MOST_ROOT)  # less Kendall's bias
    white = np.vstack([terms[0] * np.sqrt(1 - root**2), terms[1:] - root * terms[:-1]]) / (1 - root)
    width = 1 + int(4 * (n / 100) ** (2 / 9))
    # Bartlett's weights are those of overlapping sums.
    totals = np.pad(white, [(width, width - 1), (0, 0)]).cumsum(axis=0)
    sums = totals[width:] - totals[:-width]
    return np.asarray(sums.T @ sums * (n / (n - width) / width))


def at_least(plain: Array, robust: Array, few: Array) -> Array:
    """The sandwich, raised to the `plain` covariance for parameters that rest on a few dates.

    The fit leaves those dates no residual, so their scores show too little variance. Beside the
    `few` that are known to be such, any counts whose variance is under half its plain one.
    """
    few = few | (robust.diagonal() < plain.diagonal() / 2)
    few &= plain.diagonal() > 0
    scale = np.eye(len(plain))[:, few] / np.sqrt(plain.diagonal()[few])
    sizes, axes = np.linalg.eigh(scale.T @ plain @ scale)
    white = scale @ (axes[:, sizes > 1e-10] / np.sqrt(sizes[sizes > 1e-10]))
    ratios, axes = np.linalg.eigh(white.T @ robust @ white)
    lacking = plain @ white @ axes * np.sqrt(np.maximum(1 - ratios, 0))
    return np.asarray(robust + lacking @ lacking.T)


def loading_errors(model: Problem, values: Values, covariance: Array) -> Array:
    """The standard errors of d and Z by the delta method, as the tables' bands are made."""
    space, scale = model.space, np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    variances, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    entries, changes = space.flatten(values), []
    for direction in (vectors * np.sqrt(np.maximum(variances, 0))).T:
        step = np.zeros(len(entries))
        step[space.free] = _STEP * scale * direction
        up, down = (model.at(space.unflatten(entries + s)).arrays for s in (step, -step))
        changes.append(np.column_stack([up.d - down.d, up.Z - down.Z]) / (2 * _STEP))
    return np.asarray(np.linalg.norm(changes, axis=0))
