"""Forecasts of a Gaussian system."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np
import pandas as pd

from tsdsl.data.dataset import PERIOD_CODES, Dataset, period_ends
from tsdsl.kernels.kalman import Kalman
from tsdsl.model.problem import Problem
from tsdsl.params.param import Values

QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}


def future_dates(data: Dataset, horizon: int) -> pd.DatetimeIndex:
    """The next periods' last days; for daily data, the next weekdays."""
    if data.frequency == "daily":
        return pd.bdate_range(data.dates[-1] + pd.Timedelta(days=1), periods=horizon)
    periods = pd.period_range(
        data.dates[-1], periods=horizon + 1, freq=PERIOD_CODES[data.frequency]
    )
    return period_ends(periods[1:].to_timestamp(), data.frequency)


def gaussian_forecast(model: Problem, values: Values, horizon: int) -> pd.DataFrame:
    tape, data = model.assembly.build(values), model.likelihood.data
    s = model.label(tape.arrays, tape.inputs)
    means, variances = Kalman(tape.arrays, data).filtered_moments(data.values)
    a, P, c = means[-1], variances[-1], tape.arrays.c[0]  # no shift falls on the first date
    mean, sd = np.empty((2, horizon, len(s.d)))
    for step in range(horizon):
        a, P = c + s.T @ a, s.T @ P @ s.T.T + s.Q
        mean[step], sd[step] = (
            s.d + s.Z @ a,
            np.sqrt(((s.Z @ P) * s.Z).sum(axis=1) + s.noise_cov().diagonal()),
        )
    table = {
        "date": future_dates(model.data, horizon).repeat(len(s.d)),
        "horizon": np.arange(1, horizon + 1).repeat(len(s.d)),
        "series": s.series * horizon,
        "mean": mean.ravel(),
        "sd": sd.ravel(),
    }
    bands = {name: (mean + NormalDist().inv_cdf(p) * sd).ravel() for name, p in QUANTILES.items()}
    return pd.DataFrame(table | bands)
