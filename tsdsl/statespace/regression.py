"""Least squares and principal components on panels with gaps, for start values."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tsdsl.arrays import Array


def cross_section(y: Array, Z: Array, weights: Array | None = None) -> Array:
    """Regress each row of y (n, N) on Z (N, k). A row with fewer than k values gives NaN."""
    root = np.ones(len(Z)) if weights is None else np.sqrt(weights)
    Z, y, present = Z * root[:, None], y * root, ~np.isnan(y)
    result = np.where(present, y, 0.0) @ np.linalg.pinv(Z, rcond=1e-10).T
    gappy = ~present.all(axis=1)
    if gappy.any():
        k = Z.shape[1]
        moments = (present[gappy] @ (Z[:, :, None] * Z[:, None]).reshape(len(Z), -1)).reshape(
            -1, k, k
        )
        ridge = 1e-12 * (Z**2).sum(axis=0) + 1e-300
        right = np.where(present[gappy], y[gappy], 0.0) @ Z
        result[gappy] = np.linalg.solve(moments + np.diag(ridge), right[..., None])[..., 0]
        result[present.sum(axis=1) < k] = np.nan
    return np.asarray(result)


def shows_all(y: Array, Z: Array) -> Array:
    """Whether each row of y says as much of the factors as a row without gaps."""
    patterns, which = np.unique(~np.isnan(y), axis=0, return_inverse=True)
    return np.asarray(np.linalg.matrix_rank(patterns[..., None] * Z) == np.linalg.matrix_rank(Z))[
        which
    ]


def principal_loadings(y: Array, k: int) -> Array:
    """The k leading eigenvectors of y's second moments, with its gaps filled by the fit."""
    gaps = np.isnan(y)
    filled = np.where(gaps, column_means(y), y)
    for _ in range(10 if gaps.any() else 1):
        vectors = np.linalg.eigh(filled.T @ filled)[1][:, : -k - 1 : -1]
        if gaps.any():
            fit = cross_section(y, vectors) @ vectors.T
            filled = np.where(gaps & ~np.isnan(fit), fit, filled)
    return np.asarray(vectors)


def column_means(y: Array) -> Array:
    """Means over the values present; zero for a column that has none."""
    return np.asarray(np.nansum(y, axis=0) / np.maximum((~np.isnan(y)).sum(axis=0), 1))


def lagged_states(factors: Array, layout: Sequence[tuple[int, int]]) -> Array:
    """The state at each date, with NaN where its lags reach before the sample."""
    states = np.full((len(factors), len(layout)), np.nan)
    for column, (factor, lag) in enumerate(layout):
        states[lag:, column] = factors[: max(len(factors) - lag, 0), factor]
    return states


def autocorrelation(errors: Array, pooled: bool = False) -> Array:
    """Of each column about zero, or of all. It is a half where no two values are neighbours."""
    products, axis = errors[1:] * errors[:-1], None if pooled else 0
    squares = np.nansum((errors[1:] ** 2 + errors[:-1] ** 2) / 2, axis)
    found = np.nansum(products, axis) / np.maximum(squares, 1e-300)
    return np.where(squares > 0, found.clip(-0.99, 0.99), 0.5)
