"""The report's sections on a scenario and on a portfolio."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from tsdsl.analysis.forecast import forecast
from tsdsl.analysis.portfolio import portfolio_returns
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
    table = portfolio_returns(draws, flows, horizon, given, shocks, None)
    baseline = portfolio_returns(draws, flows, horizon, None, None, None) if given else None
    caption = (
        "The return since today, with its 90% band. The shortfall is the mean of the worst 5%."
    )
    figure = image(plots.draw_portfolio(table, baseline), caption)
    if baseline is None:
        return figure + _returns_and_exposures(table, "")
    return (
        figure
        + _returns_and_exposures(table, " under the scenario")
        + _returns_and_exposures(baseline, " without the scenario")
    )


def _returns_and_exposures(table: pd.DataFrame, case: str) -> str:
    """Some horizons, as two tables that stand side by side where they fit."""
    rows = table[table["horizon"].isin(spread(list(table["horizon"].unique()), 6))]
    exposures = rows.filter(like="exposure[")
    returns = rows.drop(columns=exposures.columns)
    exposures = exposures.rename(columns=lambda name: name.removeprefix("exposure"))
    tables = frame(returns, f"Return{case}, in percent") + frame(
        pd.concat([rows.filter(["panel", "date"]), exposures], axis=1), "Exposure to each factor"
    )
    return f'<div class="tables">{tables}</div>'
