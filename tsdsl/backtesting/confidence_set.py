"""The model confidence set: the models whose forecasts cannot be told from the best."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr

from tsdsl.api.estimator import Progress
from tsdsl.arrays import Array
from tsdsl.backtesting.rivals import squared_errors
from tsdsl.backtesting.scoring import tied

MCS_SIZE = 0.1
_RESAMPLES, _SEED = 1000, 0
_FEWEST, _FEWEST_PER_STEP = 12, 6  # with fewer forecasts, a set can drop almost no model


def mcs_p_values(losses: Array, horizon: int, resamples: int = _RESAMPLES) -> Array:
    """Of Hansen, Lunde and Nason (2011), for losses that are (dates, models)."""
    # The test divides by the deviation of each difference, so equal forecasts enter once.
    first = [next(i for i, other in enumerate(losses.T) if tied(own, other)) for own in losses.T]
    distinct, place = np.unique(losses[:, first], axis=1, return_inverse=True)
    if distinct.shape[1] == 1:
        return np.ones(losses.shape[1])
    block = max(horizon, round(len(losses) ** (1 / 3)))
    p = range_p_values(distinct, block, resamples)[place.ravel()]
    p = np.maximum(p, 0.5 / resamples)  # zero would claim more than the resamples can show
    # The bootstrap takes its variance as known. Each p-value is read again as a Student's t.
    share, freedom = _bootstrap_variance(len(losses), horizon, block)
    return np.asarray(2 * stdtr(freedom, ndtri(p / 2) * np.sqrt(share)))


def range_p_values(losses: Array, block: int, resamples: int) -> Array:
    """Drop the worst model until one is left. Each gets the largest p-value up to its turn."""
    means = losses.mean(axis=0)
    errors = _resampled_means(losses, block, resamples) - means
    gaps, drawn = means[:, None] - means, errors[:, :, None] - errors[:, None]
    sd = np.sqrt((drawn**2).mean(axis=0) + np.eye(len(means)))
    gaps, drawn = gaps / sd, drawn / sd
    p, left, largest = np.ones(len(means)), list(range(len(means))), 0.0
    while len(left) > 1:
        pairs = np.ix_(left, left)
        beaten = drawn[:, *pairs].max(axis=(1, 2)) > gaps[pairs].max()
        largest = max(largest, beaten.mean())
        p[left.pop(gaps[pairs].max(axis=1).argmax())] = largest
    return p


def _resampled_means(losses: Array, block: int, resamples: int) -> Array:
    """By the stationary bootstrap: runs of dates, of mean length `block`, that wrap around."""
    n, rng, means = len(losses), np.random.default_rng(_SEED), []
    dates = np.arange(n)
    for _ in range(resamples):
        starts, is_new = rng.integers(n, size=n), rng.random(n) <= 1 / block
        began = np.maximum.accumulate(dates * is_new)
        means.append(np.bincount((starts[began] + dates - began) % n, minlength=n) @ losses / n)
    return np.array(means)


def _bootstrap_variance(n: int, horizon: int, block: int) -> tuple[float, float]:
    """The share of a mean's variance that the stationary bootstrap finds, and its degrees of freedom.

    The losses are taken to be sums of `horizon` shocks, the most overlap that efficient forecasts
    have. The bootstrap's variance is a weighted sum of their periodogram (Politis and Romano,
    1994), so it is nearly a scaled chi-squared (Satterthwaite, 1946).
    """
    lags, stay = np.arange(n), 1 - 1 / block
    kernel = (1 - lags / n) * stay**lags + lags / n * stay ** (n - lags)
    spectrum = np.abs(np.fft.fft(np.ones(horizon) / horizon, n)) ** 2
    terms = (np.fft.fft(kernel).real * spectrum)[1:] / n  # centring removes frequency zero
    return terms.sum(), terms.sum() ** 2 / (terms @ terms)


def with_confidence_set(
    scores: pd.DataFrame,
    forecasts: pd.DataFrame,
    periods: Mapping[str, pd.DatetimeIndex],
    progress: Progress,
) -> pd.DataFrame:
    """Adds `mcs_p` and `in_mcs`, which are missing where there are too few forecasts."""
    found: dict[tuple[Any, ...], float] = {}
    cells = squared_errors(forecasts).groupby(["horizon", "series"])
    for done, ((horizon, series), losses) in enumerate(cells):
        progress("confidence sets", done, len(cells))
        steps = int(str(horizon))
        fewest = max(_FEWEST, _FEWEST_PER_STEP * steps)
        for period, dates in periods.items():
            inside = losses[losses.index.get_level_values("date").isin(dates)]
            common = inside.loc[:, inside.count() >= fewest].dropna()
            if len(common) >= fewest and common.shape[1] > 1:
                values = mcs_p_values(common.to_numpy(float), steps)
                for name, value in zip(common.columns, values, strict=True):
                    found[name, period, horizon, series] = value
    keys = scores[["name", "period", "horizon", "series"]].itertuples(index=False, name=None)
    p = pd.Series([found.get(key, np.nan) for key in keys], scores.index, float)
    return scores.assign(mcs_p=p, in_mcs=(p >= MCS_SIZE).astype("boolean").mask(p.isna()))
