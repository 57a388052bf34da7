"""Figures of the breakeven rate's parts, and of end points."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING

import pandas as pd

from tsdsl.analysis import endpoints, inflation, review
from tsdsl.analysis.caveats import not_par
from tsdsl.analysis.draws import Draws
from tsdsl.analysis.panels import Maturities, by_curve, curves, picked, prefix
from tsdsl.diagnostics import Diagnostic
from tsdsl.reporting.plots import style
from tsdsl.reporting.plots.premia import View
from tsdsl.reporting.plots.style import BLUE, INK, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Tables = Mapping[str, pd.DataFrame]  # by curve
Check = Callable[[Draws, str, pd.DataFrame], Iterable[Diagnostic]]
_PARTS = ("expected_inflation", "inflation_premium", "liquidity")


def inflation_tables(draws: Draws, maturities: Maturities, panel: str | None) -> Tables:
    asked = by_curve(inflation.indexed_curves(draws.ssm, panel), maturities)
    return {name: inflation.inflation_table(draws, own, name) for name, own in asked.items()}


def endpoint_tables(draws: Draws, maturities: Maturities, panel: str | None) -> Tables:
    return {
        name: endpoints.endpoint_table(draws, own or endpoints.usual_ends(draws, name), name)
        for name, own in by_curve(picked(curves(draws), panel), maturities).items()
    }


def doubts_of(draws: Draws, tables: Tables, check: Check) -> list[Diagnostic]:
    return [found for name, table in tables.items() for found in check(draws, name, table)]


def _band(ax: Axes, rows: pd.DataFrame, part: str, colour: str = BLUE, name: str = "") -> None:
    own = rows.rename(columns=lambda column: column.removeprefix(f"{part}_"))
    style.band(ax, rows["date"], own, part, colour, name)


def _on_one_axis(
    series: Mapping[str, pd.DataFrame], part: str, title: str, view: View, ax: Axes
) -> None:
    for i, (label, rows) in enumerate(series.items()):
        _band(ax, rows, part, style.colour(i), literal(label))
    style.label(ax, title, y="percent")
    view.overlaid(ax, next(iter(series.values()))["date"], [*series], [*series])
    style.legend(ax)


def draw_inflation(draws: Draws, tables: Tables, view: View) -> Figure:
    """A row for each maturity. One axis has room for expected inflation alone."""
    series = {
        f"{name}." * (len(tables) > 1) + str(label): rows
        for name, table in tables.items()
        for label, rows in view.within(table).groupby("series", sort=False)
    }
    figure, axes = view.axes(len(_PARTS) * len(series), len(_PARTS), 2.1)
    if view.ax is not None:
        _on_one_axis(series, _PARTS[0], "Expected inflation", view, view.ax)
    else:
        for i, (label, rows) in enumerate(series.items()):
            _draw_parts(axes[len(_PARTS) * i : len(_PARTS) * (i + 1)], label, rows)
            view.overlaid(axes[len(_PARTS) * i], rows["date"], [*series], [label])
        style.legend(axes[0])
    style.remark(figure, not_par(draws.form))
    return style.warn(figure, doubts_of(draws, tables, review.of_inflation))


def _draw_parts(axes: list[Axes], label: str, rows: pd.DataFrame) -> None:
    first = axes[0]
    first.plot(rows["date"], rows["breakeven"], color=INK, linewidth=0.7, label="breakeven")
    for ax, part in zip(axes, _PARTS, strict=True):
        if ax is not first:
            style.zero_line(ax)
            ax.sharex(first)
        _band(ax, rows, part, name="expected" if ax is first else "")
        title = f"{literal(label)} {part.replace('_', ' ')}"
        style.label(ax, title, y="percent" if ax is first else "")
        style.date_axis(ax, 5)


def draw_endpoints(draws: Draws, tables: Tables, view: View) -> Figure:
    """Each rate, about its end point. One axis has room for the end points alone."""
    series = {
        prefix(draws, name) + str(label): rows
        for name, table in tables.items()
        for label, rows in view.within(
            table[table["date"].isin(draws.form.dates[draws.has_curve(name)])]
        ).groupby("series", sort=False)
    }
    figure, axes = view.axes(len(series), 2)
    if view.ax is not None:
        _on_one_axis(series, "endpoint", "End point", view, view.ax)
    else:
        for ax, (label, rows) in zip(axes, series.items(), strict=True):
            fitted = rows["endpoint"] + rows["gap"]
            ax.plot(rows["date"], fitted, color=INK, linewidth=0.7, label="fitted")
            _band(ax, rows, "endpoint", name="end point")
            view.overlaid(ax, rows["date"], [*series], [label])
            style.label(ax, f"{literal(label)} rate", y="percent")
            style.date_axis(ax)
        style.legend(axes[0])
    style.remark(figure, not_par(draws.form))
    return style.warn(figure, doubts_of(draws, tables, review.of_endpoints))
