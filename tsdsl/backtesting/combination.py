"""Combines models' forecasts, with weights that each origin could have known."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tsdsl.arrays import Array
from tsdsl.backtesting.rivals import KEYS
from tsdsl.backtesting.scoring import Z90, with_scores

_LEAST_LOSS = 1e-100  # so that a model which has never erred takes all the weight


def combined(forecasts: pd.DataFrame, members: list[str], method: str) -> pd.DataFrame:
    """Forecasts named `method`, wherever every member made one.

    Their law is the normal with the mean and variance of the weighted mixture of the members',
    so disagreement widens it. It has no law of several series together.
    """
    own = forecasts[forecasts["name"].isin(members)].sort_values("origin", kind="stable")
    own = own[own.groupby(KEYS)["name"].transform("size") == len(members)]
    tables = [own[own["name"] == name].set_index(KEYS) for name in members]
    index = tables[0].index
    means, sds, converged = (
        np.column_stack([table[column].reindex(index) for table in tables])
        for column in ("mean", "sd", "converged")
    )
    rows = tables[0].reset_index()
    weights = np.full(means.shape, 1 / len(members))
    if method == "inverse_mse":
        for at in rows.groupby(["horizon", "series"]).indices.values():
            weights[at] = _inverse_mse(rows.iloc[at], means[at])
    mean = (weights * means).sum(axis=1)
    sd = np.sqrt((weights * (sds**2 + (means - mean[:, None]) ** 2)).sum(axis=1))
    rows = rows.assign(name=method, mean=mean, sd=sd, warnings="")
    rows["converged"] = np.asarray(converged.all(axis=1))
    rows = with_scores(rows.assign(q05=mean - Z90 * sd, q50=mean, q95=mean + Z90 * sd))
    return rows.assign(
        law_log_score=rows["log_score"],
        law_crps=rows["crps"],
        walk_law_log_score=rows["walk_log_score"],
        joint_log_score=np.nan,
        walk_joint_log_score=np.nan,
    )[forecasts.columns]


def _inverse_mse(rows: pd.DataFrame, means: Array) -> Array:
    """Weights (origins, members) of one horizon and series. Equal until an error is known."""
    losses = np.nan_to_num((rows["actual"].to_numpy()[:, None] - means) ** 2)
    sums = np.vstack([np.zeros(means.shape[1]), losses.cumsum(axis=0)])
    # An error is known from its target date on, which is `horizon` periods after its origin.
    known = np.searchsorted(rows["date"].to_numpy(), rows["origin"].to_numpy(), side="right")
    precision = 1 / np.maximum(sums[known], _LEAST_LOSS)
    return np.asarray(precision / precision.sum(axis=1, keepdims=True))
