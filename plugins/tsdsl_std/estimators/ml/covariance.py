"""The covariance of maximum likelihood estimates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tsdsl.api import Array, Problem, Values
from tsdsl_std.estimators.ml.bfgs import Bfgs

_STEP = 1e-4  # in standard errors
_MOST_ROOT = 0.97  # of the prewhitening, which would else divide by almost zero
_LONG_WINDOW = 4  # times the usual one
_FEWEST_VALUES = 20  # of a series, to show a root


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


def bartlett_width(n: int) -> int:
    """One more than the lags of Newey and West (1994)."""
    return 1 + int(4 * (n / 100) ** (2 / 9))


def long_run_covariance(terms: Array, spacings: Sequence[int] = ()) -> Array:
    """Of the sums of the columns, which may be serially correlated.

    Each is prewhitened (Andrews and Monahan, 1992), at one lag and at those of sparse series. A large
    white part that they share hides a lasting contrast from that, so any such get at least the
    variance that a long window shows. Their roots were picked for being large, and would overstate it.
    """
    white = terms = terms - terms.mean(axis=0)
    for lag in (1, *spacings):
        white = _prewhitened(white, lag)
    width, contrasts = bartlett_width(len(terms)), _lasting_contrasts(terms)
    covariance, lasting = _bartlett(white, width), terms @ contrasts
    own = _bartlett(lasting, min(_LONG_WINDOW * width, len(terms) // 3))
    gaps, axes = np.linalg.eigh(own - contrasts.T @ covariance @ contrasts)
    lacking = terms.T @ lasting @ axes * np.sqrt(np.maximum(gaps, 0))
    return np.asarray(covariance + lacking @ lacking.T)


def _bartlett(terms: Array, width: int) -> Array:
    """These weights are those of overlapping sums."""
    n, totals = len(terms), np.pad(terms, [(width, width - 1), (0, 0)]).cumsum(axis=0)
    sums = totals[width:] - totals[:-width]
    return np.asarray(sums.T @ sums * (n / (n - width) / width))


def _prewhitened(terms: Array, lag: int) -> Array:
    """Each column less its autoregression at one lag, and scaled to keep its long-run variance."""
    now, before = terms[lag:], terms[:-lag]
    root = (now * before).sum(axis=0) / ((before**2).sum(axis=0) + 1e-300)
    root = np.clip(
        root + (1 + 3 * root) / len(terms), -_MOST_ROOT, _MOST_ROOT
    )  # less Kendall's bias
    return np.asarray(
        np.vstack([terms[:lag] * np.sqrt(1 - root**2), now - root * before]) / (1 - root)
    )


def _lasting_contrasts(terms: Array) -> Array:
    """Weights on the columns that make orthonormal series, with roots that chance would not give."""
    (n, count), scale = terms.shape, np.linalg.norm(terms, axis=0) + 1e-300
    if not 0 < (by_chance := np.sqrt(2 * count / n)) < 1:
        return np.empty((count, 0))
    basis, sizes, weights = np.linalg.svd(terms / scale, full_matrices=False)
    kept = sizes > 1e-5 * sizes[0]
    ahead = basis[1:, kept].T @ basis[:-1, kept]
    roots, axes = np.linalg.eigh((ahead + ahead.T) / 2)
    weights = np.where(scale > 1e-300, weights[kept], 0.0) / scale
    return np.asarray(weights.T / sizes[kept] @ axes[:, roots > by_chance])


def spacings_of(y: Array) -> list[int]:
    """The usual dates between two values, for the series that are seen only now and then."""
    gaps = (np.diff(np.flatnonzero(seen)) for seen in ~np.isnan(y.T) if not seen.all())
    return sorted({int(np.median(own)) for own in gaps if len(own) >= _FEWEST_VALUES} - {1})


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
