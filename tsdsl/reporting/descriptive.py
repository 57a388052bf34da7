"""Figures of the descriptive tables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tsdsl.analysis import descriptive
from tsdsl.analysis.fit import Fit
from tsdsl.diagnostics import fault, listing
from tsdsl.reporting import plot_style as style
from tsdsl.reporting.plot_style import BLUE, literal, spread
from tsdsl.reporting.plots import MATURITY, MOST_AXES, by_date

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tsdsl.data.dataset import Dataset


def plot_surface(result: Fit, panel: str | None = None) -> Figure:
    """Each curve's data over dates and maturities."""
    from matplotlib.figure import Figure

    data = result.model.data
    curves = [name for name, own in data.panels.items() if own.maturities.size > 1]
    if not curves or panel not in (None, *curves):
        help = f"name one of: {listing(curves)}" if curves else "use a panel of yields"
        raise fault("TS703", "there is no such curve of several maturities", help)
    shown = [panel] if panel else curves
    figure = Figure(figsize=(style.WIDTH, 5.5 * len(shown)), layout="constrained")
    for i, name in enumerate(shown, 1):
        ax = figure.add_subplot(len(shown), 1, i, projection="3d")
        _draw_surface(ax, data, name)
        ax.set_title(literal(name) if curves[1:] else "", fontsize=10)
    return figure


def _draw_surface(ax: Any, data: Dataset, name: str) -> None:
    own = data.panels[name]
    order, years = np.argsort(own.maturities), data.dates.year + data.dates.day_of_year / 366
    heights = np.ma.masked_invalid(data.y[:, data.columns(name)][:, order])
    x, y = np.meshgrid(years, own.maturities[order], indexing="ij")
    # As vectors, the facets would make a report several megabytes larger.
    options = {"rcount": 400, "ccount": 20, "cmap": "viridis", "rasterized": True}
    ax.plot_surface(x, y, heights.filled(np.nan), linewidth=0, antialiased=False, **options)
    ax.set_box_aspect((2.4, 1.2, 0.9), zoom=1.15)
    ax.view_init(24, -62)
    ax.tick_params(labelsize=8)
    ax.set_ylabel(MATURITY, fontsize=9)
    ax.set_zlabel("percent" * own.in_percent, fontsize=9)


def plot_correlations(result: Fit) -> Figure:
    """Each factor's correlation with each series."""
    table, factors = descriptive.factor_correlations(result), result.model.form.factors
    shown = spread(factors, MOST_AXES)
    figure, axes = style.grid(len(shown), 1 if len(result.data.columns) > 30 else 3, height=2.2)
    for ax, factor in zip(axes, shown, strict=True):
        rows = table[table["factor"] == factor]
        ax.bar(np.arange(len(rows)), rows["correlation"], color=BLUE)
        ax.set_ylim(-1, 1)
        style.zero_line(ax)
        style.series_axis(ax, list(rows["series"]))
        style.label(ax, literal(factor))
    style.say_shown(figure, len(shown), len(factors), "factors")
    return figure


def plot_series_volatility(result: Fit) -> Figure:
    """The deviation of each series' shock, by date."""
    table = descriptive.series_volatility(result)
    return by_date(table, list(table["series"].unique()), "q50", "series")


def draw_trend_loadings(result: Fit, table: pd.DataFrame) -> Figure:
    """The loadings on the trends and on the stationary components."""
    panels, factors = list(result.model.data.panels.values()), list(table["factor"].unique())
    curve, shown = len(panels) == 1 and panels[0].maturities.size > 0, spread(factors, MOST_AXES)
    x = panels[0].maturities if curve else np.arange(len(result.data.columns))
    order, (figure, axes) = np.argsort(x), style.grid(len(shown))
    for ax, factor in zip(axes, shown, strict=True):
        rows = table[table["factor"] == factor]
        style.zero_line(ax)
        style.band(ax, x[order], rows.iloc[order], "loading")
        style.label(ax, factor, MATURITY * curve)
        if not curve:
            style.series_axis(ax, list(rows["series"]))
    style.say_shown(figure, len(shown), len(factors), "components")
    return figure
