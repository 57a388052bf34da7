"""Forecasts: exact for one Gaussian system, and simulated over posterior draws."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice, repeat
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsdsl.analysis.caveats import noted
from tsdsl.analysis.draws import Draws
from tsdsl.analysis.panels import by_panel
from tsdsl.analysis.question import ZERO, Question
from tsdsl.analysis.reach import within_reach
from tsdsl.analysis.scenario import Given, read_scenario
from tsdsl.analysis.simulated import Paths, kept_steps, keys_of
from tsdsl.arrays import Array
from tsdsl.data.dataset import PERIOD_CODES, Dataset, period_ends
from tsdsl.diagnostics import announce, fault, listing, warning
from tsdsl.labels import MONTHS_PER_STEP
from tsdsl.limits import checked_horizon, within
from tsdsl.statespace.forecast import Forecast

QUANTILES = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}
POSTERIOR_PATHS = 2000
_ROWS_IN_A_PIECE = 10_000
_FEWEST_EFFECTIVE = 100


def future_dates(data: Dataset, horizon: int) -> pd.DatetimeIndex:
    """The next periods' last days; for daily data, the next weekdays."""
    checked_horizon(horizon)
    if data.frequency == "daily":
        days = pd.bdate_range(data.dates[-1] + pd.Timedelta(days=1), periods=horizon)
        return period_ends(days, "daily")
    periods = pd.period_range(
        data.dates[-1], periods=horizon + 1, freq=PERIOD_CODES[data.frequency]
    )
    return period_ends(periods[1:].to_timestamp(), data.frequency)


def from_today(data: Dataset, horizon: int) -> pd.DatetimeIndex:
    """The last date, and those whole periods after it, as they are discounted."""
    dates, today = future_dates(data, horizon), data.dates[-1]
    if today < data.periods[-1]:  # an unfinished period
        months = int(MONTHS_PER_STEP[data.frequency])
        step = pd.DateOffset(months=months) if months else pd.DateOffset(weeks=1)
        dates = pd.DatetimeIndex([today + step * h for h in range(1, horizon + 1)]).as_unit("s")
    return pd.DatetimeIndex(data.dates[-1:].append(dates))


def generator(draws: Draws, seed: int | None) -> np.random.Generator:
    return np.random.default_rng(draws.model.spec.tables.estimator.seed if seed is None else seed)


class Futures(NamedTuple):
    laws: Iterator[Forecast]
    effective: float | None = None
    """Under a scenario, how many of a posterior's draws its weights are worth."""

    def marked(self, table: pd.DataFrame) -> pd.DataFrame:
        if self.effective is not None:
            table.attrs["effective_draws"] = self.effective
            table.attrs["note"] = (
                "The draws are weighted by how likely they make the scenario, and are worth "
                f"{self.effective:.0f}."
            )
        return table


def asked(
    draws: Draws,
    dates: pd.DatetimeIndex,
    given: Given | None = None,
    shocks: Iterable[str] | None = None,
    series: Iterable[str | float] | None = None,
    panel: str | None = None,
) -> Question:
    within_reach(draws, len(dates))
    question = Question(draws, series, panel)
    if given is not None:
        read_scenario(question, given, dates, shocks)
    elif shocks is not None:
        raise fault("TS704", "shocks are named, but no scenario for them to meet", "give one too")
    return question


def futures_of(
    draws: Draws, horizon: int, count: int, question: Question, rng: np.random.Generator
) -> Futures:
    """A scenario is news about the parameters and volatilities too, so a posterior is reweighted.

    One that only some shocks meet is an experiment, and no news.
    """
    if exact := draws.exact_future(horizon):
        return Futures(repeat(question.put(exact), count))
    if question.scenario is None or question.scenario.moving is not None:
        return Futures(map(question.put, draws.futures(horizon, count, rng)))
    laws = list(map(question.put, draws.futures(horizon, POSTERIOR_PATHS, rng)))
    logs = np.array([law.log_density() for law in laws])
    weights = np.exp(logs - np.logaddexp.reduce(logs))
    effective = float(min(1, draws.count / len(laws)) / (weights @ weights))
    if effective < min(_FEWEST_EFFECTIVE, draws.count / 2):
        message = f"the scenario is so unlikely that it leaves {effective:.0f} effective draws"
        announce([warning("TS713", message, "trust its bands little, or give fewer values")])
    picks = np.searchsorted(np.cumsum(weights)[:-1], (np.arange(count) + rng.random()) / count)
    return Futures((laws[i] for i in rng.permutation(picks)), effective)


def _paths(futures: Futures, question: Question, rng: np.random.Generator) -> Iterator[Array]:
    """Each is (horizon, series), floored at any lower bound. The floor is never fed back."""
    floors, shown = question.floors, question.shown
    return (np.maximum(law.draw(rng), floors)[:, shown] for law in futures.laws)


def simulate(draws: Draws, periods: int, seed: int | None) -> pd.DataFrame:
    dates = future_dates(draws.model.data, periods)
    rng, question = generator(draws, seed), asked(draws, dates)
    path = next(_paths(futures_of(draws, periods, 1, question, rng), question, rng))
    return pd.DataFrame(path, dates, question.series)


def _floored_moments(mean: Array, sd: Array, bounds: Array) -> tuple[Array, Array]:
    """Those of max(N(mean, sd²), bound)."""
    from scipy.special import ndtr

    z = np.clip((mean - bounds) / np.maximum(sd, 1e-12), -30, 30)
    above, density = ndtr(z), np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)
    excess = z * above + density
    variance = (z * z + 1) * above + z * density - excess**2
    return np.maximum(mean + sd * (excess - z), bounds), sd * np.sqrt(np.maximum(variance, 0))


def forecast(
    draws: Draws,
    horizon: int,
    given: Given | None = None,
    paths: int = POSTERIOR_PATHS,
    seed: int | None = None,
    *,
    shocks: Iterable[str] | None = None,
    series: Iterable[str | float] | None = None,
    panel: str | None = None,
) -> pd.DataFrame:
    dates, futures = future_dates(draws.model.data, horizon), Futures(iter(()))
    question = asked(draws, dates, given, shocks, series, panel)
    future = draws.exact_future(horizon)
    future, floors = future and question.put(future), question.floors[question.shown]
    if future and draws.form.is_linear:
        mean, variance = (each[:, question.shown] for each in future.moments())
        sd = np.sqrt(np.maximum(variance, 0))
        bands = np.maximum(
            [mean + NormalDist().inv_cdf(p) * sd for p in QUANTILES.values()], floors
        )
        if np.isfinite(floors).any():
            mean, sd = _floored_moments(mean, sd, floors)
    else:
        count = paths * (2 if future and given is None else 1)
        within("values held at once", count * horizon * len(floors), "ask for fewer periods")
        if future:
            drawn = future.sample(count, generator(draws, seed))[..., question.shown]
        else:
            futures = futures_of(draws, horizon, paths, question, rng := generator(draws, seed))
            drawn = np.array(list(_paths(futures, question, rng)))
        mean, sd = drawn.mean(axis=0), drawn.std(axis=0)
        bands = np.quantile(drawn, [*QUANTILES.values()], axis=0)
    columns = {"mean": mean, "sd": sd, **dict(zip(QUANTILES, bands, strict=True))}
    values = {name: value.ravel() for name, value in columns.items()}
    return _noted(futures.marked(_keys(question, dates).assign(**values)), question)


def forecast_paths(
    draws: Draws,
    horizon: int,
    count: int,
    given: Given | None,
    seed: int | None,
    shocks: Iterable[str] | None = None,
    series: Iterable[str | float] | None = None,
    panel: str | None = None,
    every: int = 1,
) -> Paths:
    steps, dates = kept_steps(horizon, every, count)[1:], future_dates(draws.model.data, horizon)
    question = asked(draws, dates, given, shocks, series, panel)
    size = count * horizon * len(question.shown)
    within("numbers in the output", size, "ask for fewer paths or periods")
    futures = futures_of(draws, horizon, count, question, rng := generator(draws, seed))
    paths, keys = _paths(futures, question, rng), _keys(question, dates, every)
    size = max(1, _ROWS_IN_A_PIECE // len(keys))
    pieces = (
        np.array([path[steps - 1] for path in islice(paths, size)]) for _ in range(0, count, size)
    )
    return Paths(_noted(futures.marked(keys), question), count, pieces)


def _noted(table: pd.DataFrame, question: Question) -> pd.DataFrame:
    if question.smoothed:
        names = listing(question.labels[at] for at in question.smoothed)
        remark = f"These are points of a smooth curve, without the noise of the observed {names}."
        noted(table, remark)
    if pars := question.draws.form.pars:
        noted(
            table, f'The yields of {listing(pars)} are par yields, unless named like "10Y{ZERO}".'
        )
    return by_panel(question.draws, table)


def _keys(question: Question, dates: pd.DatetimeIndex, every: int = 1) -> pd.DataFrame:
    steps = np.arange(every, len(dates) + 1, every)
    return keys_of(dates[steps - 1], steps, [question.labels[i] for i in question.shown])
