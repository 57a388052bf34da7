"""Forecasts: exact for one Gaussian system, and simulated over posterior draws."""

from __future__ import annotations

from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tsdsl.api import LatentShocks
from tsdsl.data.dataset import PERIOD_CODES, Dataset, period_ends
from tsdsl.kernels.kalman import Arrays
from tsdsl.model.problem import Problem
from tsdsl.model.simulate import continue_states, draw_series
from tsdsl.params.param import Values
from tsdsl.params.supports import Array

if TYPE_CHECKING:
    from tsdsl.runs.result import Result

QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}
POSTERIOR_PATHS = 2000


def future_dates(data: Dataset, horizon: int) -> pd.DatetimeIndex:
    """The next periods' last days; for daily data, the next weekdays."""
    if data.frequency == "daily":
        return pd.bdate_range(data.dates[-1] + pd.Timedelta(days=1), periods=horizon)
    periods = pd.period_range(
        data.dates[-1], periods=horizon + 1, freq=PERIOD_CODES[data.frequency]
    )
    return period_ends(periods[1:].to_timestamp(), data.frequency)


def system_ahead(
    model: Problem, values: Values, carry: Array | None, horizon: int, rng: np.random.Generator
) -> Arrays:
    """The system for the last date and those after it, with a draw of any latent variables."""
    assembly, node = model.assembly, model.assembly.shocks
    system = assembly.build(values).arrays
    c, Q = system.c[:1], system.Q  # no shift falls on the first date
    if isinstance(node.part, LatentShocks):
        path = node.part.simulate(
            carry, node.inputs(values, {}), horizon, model.priors, rng, node.ctx
        )
        c = np.pad(assembly.dynamics_at(values)["intercept"], (0, assembly.m - assembly.r))[None]
        c, Q = assembly.along(c, path, horizon + 1)
    return system._replace(c=c, Q=Q)


def forecast(result: Result, horizon: int) -> pd.DataFrame:
    model, posterior = result.model, result.posterior
    if posterior:
        rng, (chains, draws) = (
            np.random.default_rng(model.spec.tables.estimator.seed),
            posterior.entries.shape[:2],
        )
        paths = []
        for i in np.linspace(0, chains * draws - 1, POSTERIOR_PATHS).astype(int):
            at = divmod(i, draws)
            system = system_ahead(
                model,
                model.space.unflatten(posterior.entries[at]),
                posterior.carry[at],
                horizon,
                rng,
            )
            states = continue_states(
                system, posterior.last_state[at], horizon + 1, model.assembly.r, rng
            )
            paths.append(model.assembly.portfolios.back(draw_series(system, states[1:], rng).T).T)
        floored = np.maximum(paths, model.lower_bounds)
        mean, sd, bands = (
            floored.mean(axis=0),
            floored.std(axis=0),
            np.quantile(floored, [*QUANTILES.values()], axis=0),
        )
    else:
        s = result.system
        means, variances = result.kalman.filtered_moments(model.likelihood.data.values)
        a, P, (mean, sd) = means[-1], variances[-1], np.empty((2, horizon, len(s.d)))
        for step in range(horizon):
            a, P = s.drift + s.T @ a, s.T @ P @ s.T.T + s.Q
            mean[step], sd[step] = (
                s.d + s.Z @ a,
                np.sqrt(((s.Z @ P) * s.Z).sum(axis=1) + s.noise_cov().diagonal()),
            )
        bands = np.array([mean + NormalDist().inv_cdf(p) * sd for p in QUANTILES.values()])
    series = model.data.series
    table = {
        "date": future_dates(model.data, horizon).repeat(len(series)),
        "horizon": np.arange(1, horizon + 1).repeat(len(series)),
        "series": series * horizon,
        "mean": mean.ravel(),
        "sd": sd.ravel(),
    }
    return pd.DataFrame(
        table | {name: band.ravel() for name, band in zip(QUANTILES, bands, strict=True)}
    )
