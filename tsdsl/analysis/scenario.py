"""Reads the future values that a forecast is to be conditional on."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsdsl.analysis.points import parse_forward
from tsdsl.analysis.question import ZERO, Question
from tsdsl.arrays import Array
from tsdsl.data.dataset import period_ends
from tsdsl.data.files.headers import stated_maturity
from tsdsl.data.files.layout import Table
from tsdsl.data.files.reader import read_files, read_frame
from tsdsl.data.files.units import HIGHEST_YIELD, LOWEST_YIELD
from tsdsl.diagnostics import TsdslError, announce, fault, raise_errors, suggest, warning
from tsdsl.labels import find_label, format_maturity
from tsdsl.spec.schema import DataTable
from tsdsl.statespace.bounded import Bounded
from tsdsl.statespace.forecast import Scenario

Given = pd.DataFrame | pd.Series | Mapping[str, Any] | str | os.PathLike[str]
_MOST_GIVEN = 2000
_FAR, _IMPOSSIBLE = 6.0, 1e4  # in the forecast's own deviations


def read_scenario(
    question: Question, given: Given, dates: pd.DatetimeIndex, shocks: Iterable[str] | None
) -> None:
    """A row for each date and a column for each series, in the model's units. Gaps are left free."""
    data, table = question.draws.model.data, _table(given, dates)
    raise_errors(table.faults.values())
    columns = []
    for header in table.headers:
        is_point = header.partition(".")[0] in data.panels  # such as us.9Y
        at = question.column(header if is_point else _meant(header, data.series), "TS704")
        if at in columns:
            raise fault("TS704", f'the series "{header}" is given twice', "remove one")
        columns.append(at)
    # What is shown is what is held, unless no smooth curve could go through so many values.
    if len(columns) <= question.draws.form.r:
        columns = [question.smoothed.get(at, at) for at in columns]
    steps = dates.get_indexer(period_ends(table.dates, data.frequency))
    rows, which = np.nonzero(~np.isnan(table.values))
    used = steps[np.unique(rows)]
    span = f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"
    if (used < 0).any():
        stray = table.dates[np.unique(rows)[used < 0][0]]
        message = f"the row of {stray:%Y-%m-%d} lies outside the forecast's dates, {span}"
        raise fault("TS704", message, "remove that row, or raise the horizon")
    if not 0 < len(rows) <= _MOST_GIVEN or len(set(used)) < len(used):
        message = f"give from 1 to {_MOST_GIVEN} values, with one row for each period from {span}"
        raise fault("TS704", message, "remove the other rows")
    cells = steps[rows], np.array(columns)[which], table.values[rows, which]
    question.scenario = Scenario(*cells, _moving(question.draws.form.factors, shocks))
    _check_scale(question, question.scenario, dates)


def _meant(header: str, series: tuple[str, ...]) -> str | float:
    """1Y3M is a forward rate, as in `series`. Only a model's own 15M yield may go by that name."""
    months = stated_maturity(header)
    if months is None or header.endswith(ZERO) or find_label(header, series) is not None:
        return header
    if forward := parse_forward(header):
        adds_up = months == sum(filter(None, forward))
        return months if adds_up and find_label(months, series) is not None else header
    return format_maturity(months)


def _moving(factors: tuple[str, ...], shocks: Iterable[str] | None) -> Array | None:
    """None for all of them."""
    named = set(factors if shocks is None else [shocks] if isinstance(shocks, str) else shocks)
    for name in named - set(factors) if named else [""]:
        raise fault("TS704", f'no shock is named "{name}"', suggest(name, factors))
    return None if named == set(factors) else np.isin(factors, list(named))


def _table(given: Given, dates: pd.DatetimeIndex) -> Table:
    if isinstance(given, Mapping):
        given = pd.DataFrame({name: _by_date(name, path, dates) for name, path in given.items()})
    if isinstance(given, pd.Series) and given.name is None:
        raise fault(
            "TS704", "the given Series has no name", 'name it after a series: .rename("3M")'
        )
    if not isinstance(given, str | os.PathLike):
        return read_frame(given, DataTable(), ())
    if not Path(given).is_file():
        raise fault("TS401", f'there is no file "{given}"', "check the path of the given values")
    try:
        return read_files([Path(given)], DataTable(), ())
    except TsdslError as error:
        help = "write each date like 2031-03-31, or 2031-03"  # a scenario has no `date_format`
        raise TsdslError(
            *(replace(d, help=help) if d.code == "TS403" else d for d in error.diagnostics)
        ) from None


def _by_date(name: str, path: Any, dates: pd.DatetimeIndex) -> pd.Series[float]:
    """Values by date, or a list of them from the first future date on."""
    try:
        if isinstance(path, Mapping | pd.Series):
            series = pd.Series(path, dtype=float)
            return series.set_axis(pd.DatetimeIndex([pd.Timestamp(str(d)) for d in series.index]))
        values = np.atleast_1d(np.array(path, float))
        return pd.Series(values, dates[: len(values)])
    except (TypeError, ValueError):
        message = f'the values given for "{name}" are not numbers by date, within the horizon'
        raise fault("TS704", message, 'give a list, or a dict like {"2031-03": 4.5}') from None


def _check_scale(question: Question, scenario: Scenario, dates: pd.DatetimeIndex) -> None:
    """Like data, and against the spread of the forecast without them."""
    draws, (steps, series, values, moving) = question.draws, scenario
    panels, future = draws.model.data.panels, draws.next_dates(len(dates))
    in_percent = question.by_column(
        np.concatenate([[p.in_percent] * len(p.series) for p in panels.values()])
    )
    mean, variance = question.put(future, given=False).moments()
    if not draws.form.is_linear:  # at the bound, the tangent has almost no spread
        drawn = question.put(future, given=False).sample(500, np.random.default_rng(0))
        mean, variance = drawn.mean(axis=0), drawn.var(axis=0)
    sd = np.sqrt(variance)

    def described(i: int) -> str:
        cell = steps[i], series[i]
        return (
            f"{question.labels[series[i]]} is given as {values[i]:g} on {dates[steps[i]]:%Y-%m-%d}, "
            f"where the forecast is {mean[cell]:.3g} with a deviation of {sd[cell]:.2g}"
        )

    distance = np.abs(values - mean[steps, series]) / sd[steps, series]
    no_yield = in_percent[series] & ((values < LOWEST_YIELD) | (values > HIGHEST_YIELD))
    for i in np.flatnonzero(no_yield | ~(distance < _IMPOSSIBLE))[:1]:
        raise fault("TS704", described(i), "correct it: yields are in percent")
    floors = draws.form.floors.copy()
    for name, panel in draws.ssm.panels.items():
        if isinstance(panel, Bounded):
            floors[draws.form.panels[name]] = panel.bound.on(None)
    floors = question.by_column(floors)
    for i in np.flatnonzero(values < floors[series])[:1]:
        raise fault("TS704", f"{described(i)}, and below its lower bound", "raise it to the bound")
    if distance.max() > _FAR:
        help = "check its units: yields are in percent. The model knows nothing of such moves"
        announce([warning("TS710", described(int(distance.argmax())), help)])
    elif draws.form.is_linear:
        pull = np.abs(question.put(future).moments()[0] - mean) / sd
        if pull.max() > _FAR:
            name = question.labels[int(pull.max(axis=0).argmax())]
            cause = (
                "the given values disagree so much"
                if moving is None
                else "those shocks must be so large"
            )
            message = f"{cause} that {name} moves by {pull.max():.0f} deviations"
            help = (
                "give fewer series, or values that lie on one curve"
                if moving is None
                else "let other shocks move too"
            )
            announce([warning("TS710", message, help)])
