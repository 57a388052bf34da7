"""Forecasts: exact for one Gaussian system, and simulated over posterior draws."""

from __future__ import annotations

from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tsdsl.analysis.ahead import Ahead, Scenario
from tsdsl.analysis.filtering import filtered_moments
from tsdsl.analysis.scenario import Given, read_scenario
from tsdsl.data.dataset import PERIOD_CODES, Dataset, period_ends
from tsdsl.limits import within
from tsdsl.params.supports import Array

if TYPE_CHECKING:
    from tsdsl.runs.result import Result

QUANTILES = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}
POSTERIOR_PATHS = 2000


def future_dates(data: Dataset, horizon: int) -> pd.DatetimeIndex:
    """The next periods' last days; for daily data, the next weekdays."""
    if data.frequency == "daily":
        days = pd.bdate_range(data.dates[-1] + pd.Timedelta(days=1), periods=horizon)
        return period_ends(days, "daily")
    periods = pd.period_range(
        data.dates[-1], periods=horizon + 1, freq=PERIOD_CODES[data.frequency]
    )
    return period_ends(periods[1:].to_timestamp(), data.frequency)


def _from_the_filter(result: Result, horizon: int, rng: np.random.Generator) -> Ahead:
    means, variances = filtered_moments(result)
    return Ahead(result.model, result.values, (means[-1], variances[-1]), None, horizon, rng)


def draw_paths(
    result: Result, horizon: int, count: int, scenario: Scenario | None, seed: int | None
) -> Array:
    """(paths, horizon, series), floored at any lower bound. The floor is never fed back."""
    model, posterior = result.model, result.posterior
    within(
        "numbers in the output",
        10 * count * horizon * len(model.data.series),
        "ask for fewer paths or periods",
    )
    rng = np.random.default_rng(model.spec.tables.estimator.seed if seed is None else seed)
    if posterior is None:
        ahead = _from_the_filter(result, horizon, rng)
        gain = ahead.gain(scenario)[0] if scenario else None
        paths = [ahead.draw_given(scenario, gain) for _ in range(count)]
    else:
        usable = rng.permutation(np.argwhere(~np.isnan(posterior.last_state[..., 0])))
        known, paths = np.zeros((model.assembly.m,) * 2), []
        for at in map(tuple, np.resize(usable, (count, 2))):
            values, start = (
                model.space.unflatten(posterior.entries[at]),
                (posterior.last_state[at], known),
            )
            paths.append(
                Ahead(model, values, start, posterior.carry[at], horizon, rng).draw_given(scenario)
            )
    return np.asarray(np.maximum(paths, model.lower_bounds))


def _floored_moments(mean: Array, sd: Array, bounds: Array) -> tuple[Array, Array]:
    """Those of max(N(mean, sd²), bound)."""
    from scipy.special import ndtr

    z = np.clip((mean - bounds) / np.maximum(sd, 1e-12), -30, 30)
    above, density = ndtr(z), np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)
    excess = z * above + density
    variance = (z * z + 1) * above + z * density - excess**2
    return np.maximum(mean + sd * (excess - z), bounds), sd * np.sqrt(np.maximum(variance, 0))


def forecast(
    result: Result, horizon: int, given: Given | None = None, paths: int = POSTERIOR_PATHS
) -> pd.DataFrame:
    model, dates = result.model, future_dates(result.model.data, horizon)
    scenario = None if given is None else read_scenario(model, given, dates)
    if result.posterior:
        drawn = draw_paths(result, horizon, paths, scenario, None)
        mean, sd, bands = (
            drawn.mean(axis=0),
            drawn.std(axis=0),
            np.quantile(drawn, [*QUANTILES.values()], axis=0),
        )
    else:
        ahead = _from_the_filter(result, horizon, np.random.default_rng(0))
        mean, variance = ahead.moments()
        if scenario:
            (gain, cov), cells = ahead.gain(scenario), (scenario.steps, scenario.series)
            mean, variance = (
                mean + gain @ (scenario.values - mean[cells]),
                variance - (gain * cov).sum(axis=2),
            )
            mean[cells], variance[cells] = scenario.values, 0.0
        sd = np.sqrt(np.maximum(variance, 0))
        bands = np.maximum(
            [mean + NormalDist().inv_cdf(p) * sd for p in QUANTILES.values()], model.lower_bounds
        )
        if np.isfinite(model.lower_bounds).any():
            mean, sd = _floored_moments(mean, sd, model.lower_bounds)
    columns = {"mean": mean, "sd": sd, **dict(zip(QUANTILES, bands, strict=True))}
    return pd.DataFrame(
        _keys(model.data, dates) | {name: value.ravel() for name, value in columns.items()}
    )


def forecast_paths(
    result: Result, horizon: int, count: int, given: Given | None, seed: int | None
) -> pd.DataFrame:
    dates = future_dates(result.model.data, horizon)
    scenario = None if given is None else read_scenario(result.model, given, dates)
    paths, keys = (
        draw_paths(result, horizon, count, scenario, seed),
        pd.DataFrame(_keys(result.model.data, dates)),
    )
    table = keys.iloc[np.tile(np.arange(len(keys)), count)].reset_index(drop=True)
    table.insert(0, "path", np.arange(1, count + 1).repeat(len(keys)))
    return table.assign(value=paths.ravel())


def _keys(data: Dataset, dates: pd.DatetimeIndex) -> dict[str, object]:
    steps, N = np.arange(1, len(dates) + 1), len(data.series)
    return {"date": dates.repeat(N), "horizon": steps.repeat(N), "series": data.series * len(dates)}
