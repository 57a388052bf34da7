"""Sets models' forecasts against each other: a benchmark, the confidence set, cumulative loss."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr

from tsdsl.analysis.scoring import RANDOM_WALK, Z90
from tsdsl.api.estimator import Progress
from tsdsl.params.supports import Array

KEYS = ["origin", "date", "horizon", "series"]  # of one forecast
MCS_SIZE = 0.1
_RESAMPLES, _SEED = 1000, 0
_FEWEST, _FEWEST_PER_STEP = 12, 6  # with fewer forecasts, a set drops too many good models
_BENCHMARKED = ["mean", "sd", "log_score", "crps", "law_log_score", "joint_log_score"]


def disputed(forecasts: pd.DataFrame) -> list[str]:
    """The series whose outcomes differ between models, so that their errors cannot be compared."""
    outcomes = forecasts.groupby(["series", "date"], sort=False)["actual"].agg(["min", "max"])
    differ = ~np.isclose(outcomes["min"], outcomes["max"], equal_nan=True)
    return list(outcomes.index[differ].unique("series"))


def walk_as_model(rows: pd.DataFrame) -> pd.DataFrame:
    """The random walk's forecasts where a model made these."""
    mean, reach = rows["walk_mean"], Z90 * rows["walk_sd"]
    own = {name: rows[f"walk_{name}"] for name in _BENCHMARKED if name in rows}
    walk = rows.assign(**own, q05=mean - reach, q50=mean, q95=mean + reach)
    return walk.assign(name=RANDOM_WALK, law_crps=rows["walk_crps"])


def paired(rows: pd.DataFrame, benchmark: pd.DataFrame) -> pd.DataFrame:
    """The forecasts that both made, with the benchmark's in the random walk's columns."""
    both = rows.merge(benchmark, on=KEYS, suffixes=("", "_b"))
    # At a lower bound a log score is of a chance, which compares only with the same event's.
    # The random walk is floored as each model is, so its scores tell where they are unlike.
    floored = ~np.isclose(both["walk_law_log_score"], both["walk_log_score"])
    floored |= ~np.isclose(both["walk_law_log_score_b"], both["walk_log_score_b"])
    unlike = floored & ~np.isclose(both["walk_law_log_score"], both["walk_law_log_score_b"])
    apart = pd.Series(unlike & both["actual"].notna())
    jointly = apart.groupby([both["origin"], both["horizon"]]).transform("any")
    jointly |= set(rows["series"]) != set(benchmark["series"])
    both["law_log_score_b"] = both["law_log_score_b"].mask(apart)
    both["joint_log_score_b"] = both["joint_log_score_b"].mask(jointly)
    theirs = {f"walk_{name}": both[f"{name}_b"] for name in (*_BENCHMARKED, "law_crps")}
    return both[rows.columns].assign(**theirs)


def squared_errors(forecasts: pd.DataFrame) -> pd.DataFrame:
    """A column for each model and the random walk, and a row for each forecast with an outcome."""
    known = forecasts.dropna(subset=["actual", "walk_sd"])
    known = known[~known["series"].isin(disputed(known))]
    every = pd.concat([known, walk_as_model(known.drop_duplicates(KEYS))], ignore_index=True)
    losses = every.assign(loss=(every["actual"] - every["mean"]) ** 2)
    wide = losses.pivot(index=KEYS, columns="name", values="loss")
    return wide.reindex(columns=list(every["name"].unique())).sort_index()


def cumulative_loss(forecasts: pd.DataFrame, against: str) -> pd.DataFrame:
    """Running sums of each model's squared error less the benchmark's, where both have one."""
    losses = squared_errors(forecasts)
    if against not in losses:
        return pd.DataFrame(columns=["name", *KEYS, "loss"])
    excess = losses.drop(columns=against).sub(losses[against], axis=0)
    sums = excess.groupby(["horizon", "series"]).cumsum()
    table = sums.melt(value_name="loss", var_name="name", ignore_index=False).dropna()
    return table.reset_index()[["name", *KEYS, "loss"]]


def mcs_p_values(losses: Array, horizon: int, resamples: int = _RESAMPLES) -> Array:
    """Of Hansen, Lunde and Nason (2011), for losses that are (dates, models)."""
    from arch.bootstrap import MCS  # which takes seconds

    # The test divides by the deviation of each difference, so equal forecasts enter once.
    distinct, place = np.unique(losses, axis=1, return_inverse=True)
    if distinct.shape[1] == 1:
        return np.ones(losses.shape[1])
    block = max(horizon, round(len(losses) ** (1 / 3)))
    test = MCS(distinct, MCS_SIZE, resamples, block, seed=_SEED)
    test.compute()
    p = np.asarray(test.pvalues["Pvalue"].sort_index(), float)[place.ravel()]
    p = np.maximum(p, 0.5 / resamples)  # zero would claim more than the resamples can show
    # The bootstrap takes its variance as known. Each p-value is read again as a Student's t.
    share, freedom = _bootstrap_variance(len(losses), horizon, block)
    return np.asarray(2 * stdtr(freedom, ndtri(p / 2) * np.sqrt(share)))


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
