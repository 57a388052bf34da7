"""From each model's forecasts to a backtest's scores, with its combinations and its benchmark."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from tsdsl.api.estimator import Progress
from tsdsl.backtesting.combination import combined
from tsdsl.backtesting.confidence_set import with_confidence_set
from tsdsl.backtesting.rivals import disputed, paired, walk_as_model
from tsdsl.backtesting.scoring import RANDOM_WALK, score
from tsdsl.diagnostics import announce, fault, suggest, warning
from tsdsl.experiments.origins import Plan

Periods = dict[str, pd.DatetimeIndex]


@dataclass(frozen=True)
class Contest:
    plans: Mapping[str, Plan]
    combinations: list[str]
    against: str | None


def make_contest(plans: Mapping[str, Plan], against: str | None) -> Contest:
    """Checks the names before anything is fitted."""
    methods: list[str] = list(
        dict.fromkeys(method for plan in plans.values() for method in plan.options.combine or ())
    )
    if methods and len(plans) < 2:
        help = "give two specs or more, or a grid; this one is scored alone"
        announce([warning("TS720", "one model makes no combination", help)])
        methods = []
    for name in methods:
        if name in plans:
            message = f'a model and a combination are both named "{name}"'
            raise fault("TS702", message, "give the spec another `name`")
    known = [*plans, *methods, RANDOM_WALK]
    if against is not None and against not in known:
        raise fault("TS702", f'no model is named "{against}"', suggest(str(against), known))
    return Contest(plans, methods, against)


def judge(
    contest: Contest, forecasts: pd.DataFrame, failures: pd.DataFrame, progress: Progress
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The scores, and the forecasts with their combinations."""
    against, members = contest.against or RANDOM_WALK, list(contest.plans)
    if series := disputed(forecasts):
        message = f'the models have different data for "{series[0]}"'
        help = "give them the same data, or leave it out of backtest.series"
        if contest.combinations or against != RANDOM_WALK:
            raise fault("TS721", message, help)
        announce([warning("TS721", f"{message}, so it has no confidence set", help)])
    periods = {name: _periods(plan) for name, plan in contest.plans.items()}
    failed = {name: int((failures["name"] == name).sum()) for name in members}
    every: Periods = {}
    for period, dates in (item for own in periods.values() for item in own.items()):
        every[period] = pd.DatetimeIndex(dates.union(every.get(period, dates)))
    for method in contest.combinations:
        periods[method], failed[method] = every, failures["origin"].nunique()
        if len(made := combined(forecasts, members, method)):
            forecasts = pd.concat([forecasts, made], ignore_index=True)
        else:
            message = f'"{method}" is empty: no forecast was made by every model'
            announce([warning("TS722", message, "give them the same origins, horizons and series")])
    if against == RANDOM_WALK:
        scores = _against_walk(forecasts, periods, failed)
    else:
        scores = _against_model(forecasts, periods | {RANDOM_WALK: every}, failed, against)
    if len(scores) and (len(members) > 1 or contest.against):
        scores = with_confidence_set(scores, forecasts, every, progress)
    return scores, forecasts


def _periods(plan: Plan) -> Periods:
    periods = {"all": plan.sample.dates}
    for first, last in plan.options.periods:
        periods[f"{first} to {last}"] = plan.sample.dates[plan.sample.rows_in(first, last)]
    return periods


def _against_walk(
    forecasts: pd.DataFrame, periods: Mapping[str, Periods], failed: Mapping[str, int]
) -> pd.DataFrame:
    records, walks = [], []
    for name, own in periods.items():
        for model, walk in score(forecasts[forecasts["name"] == name], own, failed[name]):
            records.append({"name": name} | model)
            walks.append({"name": RANDOM_WALK} | walk)
    if not records:
        return pd.DataFrame(columns=["name"])
    longest = pd.DataFrame(walks).sort_values("n", ascending=False, kind="stable")
    longest = longest.drop_duplicates(["period", "horizon", "series"]).sort_index()
    return pd.concat([pd.DataFrame(records), longest], ignore_index=True)


def _against_model(
    forecasts: pd.DataFrame, periods: Mapping[str, Periods], failed: Mapping[str, int], against: str
) -> pd.DataFrame:
    benchmark, records = forecasts[forecasts["name"] == against], []
    if benchmark.empty:
        help = "name another, or run without --against to see why; finished work is kept"
        raise fault("TS722", f'"{against}" made no forecast to compare with', help)
    for name, own in periods.items():
        rows = forecasts[forecasts["name"] == name]
        both = paired(walk_as_model(benchmark) if name == RANDOM_WALK else rows, benchmark)
        if len(both) < len(rows):
            count = f"{len(rows) - len(both)} of {len(rows)}"
            message = f'{name}: {count} forecasts are not scored, as "{against}" lacks them'
            announce([warning("TS722", message, "give both the same origins, horizons and series")])
        for model, _ in score(both, own, failed.get(name, 0)):
            records.append({"name": name} | model | {"against": against})
    return pd.DataFrame(records) if records else pd.DataFrame(columns=["name"])
