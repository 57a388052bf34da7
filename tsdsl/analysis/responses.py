"""Impulse responses and variance shares, for shocks ordered as the factors are."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from tsdsl.analysis.draws import Draw, Draws
from tsdsl.analysis.panels import by_panel
from tsdsl.analysis.premia import premium_of
from tsdsl.analysis.reach import within_reach
from tsdsl.arrays import Array
from tsdsl.diagnostics import fault
from tsdsl.labels import parse_period
from tsdsl.limits import within
from tsdsl.statespace.form import Form
from tsdsl.statespace.measurement import Measurement

_KEYS = ["horizon", "series", "shock"]


def _latent(form: Form) -> dict[str, int]:
    """The factors that are not series themselves."""
    return {factor: i for i, factor in enumerate(form.factors) if factor not in form.series}


def responses(draw: Draw, steps: int, row: int = -1, of: Measurement | None = None) -> Array:
    """(steps, series then latent factors, shocks), from impact on; or those `of` other series.

    In a nonlinear model, each is the change in a forecast from the state in that row.
    """
    ssm, x = draw.ssm, draw.states[row]
    effects, measurement, s = ssm.responses(steps), of or ssm.measurement, ssm.arrays
    if not ssm.form.is_linear:
        dates, variance, changes = ssm.form.dates[[row]], np.zeros(s.T.shape), []
        for effect in effects:
            means = measurement.expectation(np.vstack([x, x + effect.T])[:, None], variance, dates)
            changes.append((means[1:, 0] - means[0]).T)
            x, variance = s.c[0] + s.T @ x, s.T @ variance @ s.T.T + s.Q[-1]
        series = np.array(changes)
    else:
        series = measurement.jacobian(x) @ effects
    return (
        series if of else np.concatenate([series, effects[:, list(_latent(ssm.form).values())]], 1)
    )


def row_of(draws: Draws, date: object) -> int:
    """The last row of a date such as 2012 or 2012-06; by default, the sample's."""
    data = draws.model.data
    if date is None:
        return -1
    if not (parse_period(text := str(date)[:10]) and len(rows := data.rows_in(text))):
        message = f'"{date}" is no date of the sample, {data.label(0)} to {data.label(-1)}'
        raise fault("TS409", message, f'name one, such as "{data.label(-1)}"')
    return int(rows[-1])


def _dated(table: pd.DataFrame, form: Form, row: int) -> pd.DataFrame:
    return table.assign(date=form.dates[row]) if not form.is_linear else table


def without_idle_shocks(draws: Draws, table: pd.DataFrame) -> pd.DataFrame:
    """Without the rows of factors that have no shock."""
    idle = set(draws.form.factors) - set(draws.shocked)
    return table[~table["shock"].isin(idle)].reset_index(drop=True) if idle else table


def _check_size(draws: Draws, rows: int) -> None:
    within("rows of responses or expectations", rows, "use a shorter horizon")
    within("numbers in the output", rows * len(list(draws)), "use a shorter horizon")


def impulse_responses(
    draws: Draws,
    horizon: int,
    date: object = None,
    premia: Iterable[str | float] | None = None,
    panel: str | None = None,
) -> pd.DataFrame:
    form, steps, row = draws.form, within_reach(draws, horizon) + 1, row_of(draws, date)
    labels, measure = [*form.series, *_latent(form)], None
    if premia is not None:
        (labels, measure), panel = premium_of(draws, premia, panel), None
    _check_size(draws, steps * len(labels) * form.r)
    found = draws.summarise(
        lambda draw: responses(draw, steps, row, measure(draw.ssm) if measure else None)
    )
    keys, columns = [range(steps), labels, form.factors], found.columns("response")
    table = pd.DataFrame(columns, pd.MultiIndex.from_product(keys, names=_KEYS)).reset_index()
    return by_panel(draws, _dated(without_idle_shocks(draws, table), form, row), panel)


def variance_shares(draws: Draws, horizon: int, date: object = None) -> pd.DataFrame:
    row = row_of(draws, date)
    form, groups, steps = draws.form, draws.model.outline.groups, within_reach(draws, horizon)
    _check_size(draws, steps * (len(form.series) + len(_latent(form))) * (form.r + len(groups)))
    members = np.array([[f in group for group in groups.values()] for f in form.factors], float)

    def shares(draw: Draw) -> Array:
        squares = np.cumsum(responses(draw, steps, row) ** 2, axis=0)
        total = squares.sum(axis=2, keepdims=True)
        by_shock = np.divide(squares, total, out=np.full(squares.shape, np.nan), where=total > 0)
        return np.concatenate([by_shock, by_shock @ members], axis=2)

    keys = [range(1, steps + 1), [*form.series, *_latent(form)], [*form.factors, *groups]]
    index = pd.MultiIndex.from_product(keys, names=_KEYS)
    table = pd.DataFrame(draws.summarise(shares).columns("share"), index).clip(0, 1)
    levels = ["factor"] * form.r + ["group"] * len(groups)
    table.insert(0, "level", levels * (len(table) // len(levels)))
    return _dated(without_idle_shocks(draws, table.reset_index()), form, row)
