"""Fitted values by date: of the series, of the factors, and of the curve at any maturity."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from tsdsl.analysis.draws import Draws
from tsdsl.analysis.panels import Maturities, check_units
from tsdsl.arrays import Array
from tsdsl.data.bonds.rough import covered
from tsdsl.diagnostics import fault
from tsdsl.labels import format_maturity, parse_maturity
from tsdsl.statespace.form import Form


def fitted_values(draws: Draws) -> Array:
    shadow = draws.mean(lambda draw: draw.ssm.measurement.mean(draw.states, draws.form.dates))
    return np.asarray(np.maximum(shadow, draws.floors))


def floored(draws: Draws, panel: str, yields: Array) -> dict[str, Array]:
    """The column `fitted`; and where yields were censored, their `shadow` values too."""
    floor = draws.floors[draws.form.panels[panel]][0]
    return {"fitted": np.maximum(yields, floor)} | ({"shadow": yields} if floor > -np.inf else {})


def path_table(draws: Draws) -> pd.DataFrame:
    names, summary = draws.paths()
    columns = {name: own.copy() for name, own in summary.columns("mean").items()}
    for block in (block for block in draws.model.assembly.blocks if block.indexed):
        # Only the indexed bonds show their liquidity.
        own = np.isin(names, block.node.ctx.factors) & ~np.isin(names, block.node.ctx.priced)
        columns["mean"][np.outer(~draws.has_curve(block.panel), own).ravel()] = np.nan
    return by_date_and_series(draws.form, names, **columns).dropna(ignore_index=True)


def parse_maturities(typed: Iterable[str | float]) -> Array:
    months = []
    for value in typed:
        months.append(parse_maturity(value))
        if months[-1] is None:
            raise fault("TS703", f'"{value}" is not a maturity', "write it like 3M, 10Y or 18")
    return np.array(months, float)


def fitted_curve(draws: Draws, maturities: Maturities, name: str) -> pd.DataFrame:
    form = draws.form
    check_units(draws, name)
    months = form.maturities[name] if maturities is None else parse_maturities(maturities)
    # One-sided, so that the last maturity is not blended with what lies beyond it.
    step = 1e-5 * np.where(months > form.maturities[name][0], -months, months)
    points = np.concatenate([months, months + step, months + 2 * step])
    yields = draws.mean(lambda draw: draw.ssm.panels[name].at(points).mean(draw.states, form.dates))
    level, near, far = np.split(yields, 3, axis=1)
    forward = level + months * (4 * near - far - 3 * level) / (2 * step)
    columns = floored(draws, name, level)
    columns["forward"] = np.where(level < columns["fitted"], columns["fitted"], forward)
    return by_date_and_series(form, list(map(format_maturity, months)), **columns)


def zero_curve(draws: Draws, maturities: Maturities, name: str) -> pd.DataFrame:
    """As another model's data, which must not take an extrapolation for a quote."""
    table, panel = fitted_curve(draws, maturities, name), draws.model.data.panels[name]
    yields = table["fitted"].to_numpy().reshape(len(draws.form.dates), -1)
    labels = list(table["series"][: yields.shape[1]])
    yields = np.where(draws.has_curve(name)[:, None], yields, np.nan)
    if panel.bonds:
        yields = np.where(covered(panel.bonds, parse_maturities(labels)), yields, np.nan)
    return pd.DataFrame(yields, pd.DatetimeIndex(draws.form.dates, name="date"), labels)


def by_date_and_series(form: Form, series: list[str], **columns: Array) -> pd.DataFrame:
    """The table keeps the arrays themselves: a copy would take longer than making them."""
    labels = pd.Index(series).take(np.tile(np.arange(len(series)), len(form.dates)))
    keys = {"date": form.dates.repeat(len(series)), "series": labels}
    return pd.DataFrame(keys | {name: value.ravel() for name, value in columns.items()}, copy=False)
