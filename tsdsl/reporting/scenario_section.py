"""The report's sections on a scenario and on a portfolio."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from tsdsl.analysis.forecast import forecast
from tsdsl.analysis.portfolio import Portfolio, in_money
from tsdsl.analysis.record import Fit, draws_of
from tsdsl.diagnostics import TsdslWarning
from tsdsl.reporting import html
from tsdsl.reporting.elements import frame, image
from tsdsl.reporting.plots import fitted as plots
from tsdsl.reporting.plots.style import spread


class Outlook(NamedTuple):
    """What a report is asked of the future."""

    horizon: int = 12
    given: Path | None = None
    shocks: list[str] | None = None
    portfolio: Path | None = None


def outlook_sections(result: Fit, outlook: Outlook) -> dict[str, str]:
    """Warnings about the scenario go on the page too, since its reader sees no terminal."""
    sections = {}
    with warnings.catch_warnings(record=True, action="always", category=TsdslWarning) as caught:
        if outlook.given or outlook.shocks:
            sections["Scenario"] = _scenario(result, outlook)
        if outlook.portfolio:
            sections["Portfolio"] = _portfolio(result, outlook, outlook.portfolio)
    alerts: dict[str, str] = {}
    for each in caught or ():
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
        if isinstance(each.message, TsdslWarning):
            found = each.message.diagnostic
            alerts.setdefault(found.code, html.diagnostic(found, grave=True))
    return {title: "".join(alerts.values()) + content for title, content in sections.items()}


def _scenario(result: Fit, outlook: Outlook) -> str:
    (horizon, given, shocks, _), draws = outlook, draws_of(result)
    table = forecast(draws, horizon, given, shocks=shocks)
    movers = f"the shocks to {', '.join(shocks)} alone" if shocks else "all shocks"
    caption = f"The scenario, met by {movers}, beside the baseline. The outer bands hold 90%. "
    figure = plots.draw_forecast(result, table, forecast(draws, horizon))
    last = html.folded("The scenario's last period", frame(table[table["horizon"] == horizon]))
    return image(figure, caption + table.attrs.get("note", "")) + last


def _portfolio(result: Fit, outlook: Outlook, flows: Path) -> str:
    (horizon, given, shocks, _), draws = outlook, draws_of(result)
    table = Portfolio(draws, flows, horizon, given, shocks).table()
    baseline = Portfolio(draws, flows, horizon).table() if given else None
    what = "The value" if table["mean"].isna().all() else "The return since today"
    caption = f"{what}, with its 90% band. The shortfall is the mean of the worst 5%."
    figure = image(plots.draw_portfolio(table, baseline), caption)
    if baseline is None:
        return figure + _tables(table, "")
    return (
        figure + _tables(table, " under the scenario") + _tables(baseline, " without the scenario")
    )


def _tables(table: pd.DataFrame, case: str) -> str:
    """Some horizons, as tables that stand side by side where they fit."""
    rows = table[table["horizon"].isin(spread(list(table["horizon"].unique()), 7))]
    shown = {f"Value{case}": in_money(rows)}
    if rows["mean"].notna().any():
        shown[f"Return{case}, in percent"] = rows.filter(regex="^(?!value)")
    tables = ""
    for title, own in shown.items():
        exposures = own.filter(like="exposure[")
        tables += frame(own.drop(columns=exposures.columns), title)
        if not exposures.empty:
            exposures = exposures.rename(columns=lambda name: name.removeprefix("exposure"))
            exposures = pd.concat([own.filter(["panel", "date"]), exposures], axis=1)
            tables += frame(exposures, "Exposure to each factor")
    return f'<div class="tables">{tables}</div>'
