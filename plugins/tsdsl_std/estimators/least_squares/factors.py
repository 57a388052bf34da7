"""Factors from each date's cross-section, and their regressions on their own past by horizon."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tsdsl.api import Array, Diagnostic, Problem, TsdslError, Values

_EXACT = 1e8  # the weight of a series without noise


class Regressed(NamedTuple):
    """The state by date."""

    means: Array
    variances: Array
    seen: Array
    """Where the data alone show it. Elsewhere it leans on the smoother."""


def regressed(model: Problem, values: Values) -> Regressed:
    """Regress the smoother's errors, so that a factor which a date does not show keeps its value."""
    form, ssm = model.form, model.at(values)
    x, V = ssm.smooth(model.observations)
    errors = form.portfolios.of_data(model.observations.series - ssm.measurement.mean(x))
    Z = form.portfolios.of(np.array(ssm.measurement.jacobian(x[0])))
    latent = [j for j in range(form.r) if j not in form.observed]
    patterns, which = np.unique(~np.isnan(errors), axis=0, return_inverse=True)
    slopes = Z[:, latent]
    # As when the model was fitted: surveys are left out, and a panel counts by how well it fits.
    weights = np.where(form.noisy, 1.0, _EXACT) * model.observations.panel_weights(errors, slopes)
    for block in model.loadings:
        weights[form.panels[block.ctx.panel]] *= not block.part.capabilities.forecasts
    present, errors, roots = patterns[which], np.nan_to_num(errors), patterns * np.sqrt(weights)
    gain = np.zeros((len(patterns), form.m, len(Z)))
    gain[:, latent] = np.linalg.pinv(roots[..., None] * slopes, 1e-10) * roots[:, None]
    kept = np.tile(np.eye(form.m), (len(patterns), 1, 1))
    kept[..., latent] -= gain @ slopes
    V = kept[which] @ V @ kept[which].mT + (gain * ssm.arrays.h @ gain.mT)[which]
    change = np.einsum("tji,ti->tj", gain[which], errors)
    shown = (np.abs(kept).max(axis=2) < 1e-6)[which]
    shown[:, list(form.observed)] = present[:, list(form.observed.values())]
    means, seen = x.copy(), np.zeros(x.shape, bool)
    for state, (factor, lag) in enumerate(form.layout):
        means[lag:, state] += change[: len(x) - lag, factor]
        seen[lag:, state] = shown[: len(x) - lag, factor]
    if model.dynamics.part.owns():
        means[:, : form.r] = model.dynamics.part.completed(means[:, : form.r], model.dynamics.ctx)
    return Regressed(means, V, seen)


def direct(path: Regressed, used: Array, horizon: int, known: int) -> tuple[Array, Array]:
    """The state's mean and variance at each step, from pairs among the first `known` dates.

    `used` says which of the intercept and the states are in each factor's regression.
    """
    (x, V, seen), (r, m) = path, (len(used), path.means.shape[1])
    X, doubt = np.column_stack([np.ones(len(x)), x]), V[-1] * np.outer(~seen[-1], ~seen[-1])
    starts = np.flatnonzero(seen[:known, used[:, 1:].any(axis=0)].all(axis=1))
    ends = np.flatnonzero(seen[:known, :r].all(axis=1))
    means, variances = np.zeros((horizon, m)), np.zeros((horizon, m, m))
    for h in range(1, horizon + 1):
        rows = starts[np.isin(starts + h, ends)]
        # Pairs that span less than the horizon all overlap, and their residuals show nothing.
        if len(rows) < max(h, used.sum(axis=1).max() + r + 1):
            message = (
                f"only {len(rows)} pairs of dates lie {h} apart, too few for a direct forecast"
            )
            help = "use a shorter horizon, a longer sample, or iterated forecasts"
            raise TsdslError(Diagnostic("TS701", message, help))
        B = np.zeros(used.shape)
        for i, own in enumerate(used):
            B[i, own] = np.linalg.lstsq(X[rows][:, own], x[rows + h, i])[0]
        errors = x[rows + h, :r] - X[rows] @ B.T
        means[h - 1, :r] = B @ X[-1]
        variances[h - 1, :r, :r] = errors.T @ errors / len(rows) + B[:, 1:] @ doubt @ B[:, 1:].T
    return means, variances
