"""Figures of decompositions, scenarios and a portfolio's return."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tsdsl.analysis.history import INITIAL
from tsdsl.reporting import plot_style as style
from tsdsl.reporting.plot_style import BLUE, COLOURS, GREY, INK, ORANGE, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_history(table: pd.DataFrame, shown: list[str], suffix: str = "") -> Figure:
    """The shocks' shares are stacked about zero. Their sum is the value less its `initial` path."""
    figure, axes = style.grid(len(shown), 2)
    for series, ax in zip(shown, axes, strict=True):
        rows = table[(table["series"] == series) & (table["shock"] != INITIAL)]
        names = list(rows["shock"].unique())
        parts, dates = (
            rows["contribution"].to_numpy().reshape(-1, len(names)).T,
            rows["date"].unique(),
        )
        colours = [COLOURS[i % len(COLOURS)] for i in range(len(names))]
        labels = [f" {literal(name)}" for name in names]
        ax.stackplot(
            dates, np.maximum(parts, 0), colors=colours, labels=labels, alpha=0.8, linewidth=0
        )
        ax.stackplot(dates, np.minimum(parts, 0), colors=colours, alpha=0.8, linewidth=0)
        ax.plot(dates, parts.sum(axis=0), color=INK, linewidth=0.9, label="all shocks")
        style.label(ax, literal(series) + suffix)
        style.date_axis(ax)
    style.legend(axes[0])
    return figure


def draw_fans(
    table: pd.DataFrame, baseline: pd.DataFrame | None, past: pd.DataFrame, shown: list[str]
) -> Figure:
    """Fan charts that go on from the recent data. A scenario's stands beside the baseline's."""
    figure, axes = style.grid(len(shown))
    for ax, series in zip(axes, shown, strict=True):
        rows = table[table["series"] == series]
        if series in past:
            ax.plot(past[series].dropna(), color=INK, linewidth=1)
        if baseline is None:
            style.band(ax, rows["date"], rows, "q50")
        else:
            usual = baseline[baseline["series"] == series].drop(columns=["q25", "q75"])
            style.band(ax, usual["date"], usual, "q50", GREY, "baseline")
            style.band(ax, rows["date"], rows, "q50", ORANGE, "scenario")
        if len(rows) == 1:  # a band over one date has no width
            ax.vlines(rows["date"], rows["q05"], rows["q95"], color=BLUE)
        style.label(ax, literal(series))
        style.date_axis(ax)
    if baseline is not None:
        style.legend(axes[0])
    return figure


def draw_portfolio(table: pd.DataFrame, baseline: pd.DataFrame | None) -> Figure:
    """A row for each curve that prices it."""
    curves = list(table["panel"].unique()) if "panel" in table else [""]
    figure, axes = style.grid(2 * len(curves), 2, 3.0)
    for name, returns, exposures in zip(curves, axes[::2], axes[1::2], strict=True):
        rows = table["panel"] == name if name else slice(None)
        usual = None if baseline is None else baseline[rows]
        _draw_returns(table[rows], usual, f"{literal(name)}: " if name else "", returns, exposures)
    return figure


def _draw_returns(
    table: pd.DataFrame, baseline: pd.DataFrame | None, title: str, returns: Axes, exposures: Axes
) -> None:
    if baseline is not None:
        style.band(returns, baseline["horizon"], baseline, "q50", GREY, "baseline")
    colour, name = (BLUE, "median") if baseline is None else (ORANGE, "scenario")
    style.band(returns, table["horizon"], table, "q50", colour, name)
    returns.plot(
        table["horizon"], table["shortfall"], "--", color=colour, linewidth=1, label="shortfall"
    )
    style.zero_line(returns)
    style.label(returns, f"{title}Return", "periods ahead", "percent")
    style.legend(returns)
    first = table.filter(like="exposure[").iloc[0]
    exposures.barh([literal(str(name)[9:-1]) for name in first.index], first, color=BLUE)
    exposures.invert_yaxis()
    style.label(
        exposures,
        "Exposure, one period ahead",
        "percent of today's value, for one unit of the factor",
    )
