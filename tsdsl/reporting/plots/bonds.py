"""One date's quotes around its curve."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tsdsl.analysis.bonds import CHEAP, FAIR, FAR_OUT, RICH, bond_table, quoted_panels
from tsdsl.analysis.draws import Draws
from tsdsl.analysis.responses import row_of
from tsdsl.arrays import Array
from tsdsl.diagnostics import fault
from tsdsl.reporting.plots import style
from tsdsl.reporting.plots.style import BLUE, COLOURS, GREY, INK, ORANGE, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKS = {
    FAIR: ("o", INK),
    RICH: ("v", ORANGE),
    CHEAP: ("^", COLOURS[2]),
    FAR_OUT: ("X", "#c62828"),
}
_MOST_NAMED = 8


def plot_bonds(draws: Draws, date: object = None, panel: str | None = None) -> Figure:
    """For each curve: the yields, over their errors. By default, on the last date that it has."""
    names = quoted_panels(draws, panel)
    figure, axes = style.grid(2 * len(names), 1, 2.9)
    for name, top, bottom in zip(names, axes[::2], axes[1::2], strict=True):
        table = bond_table(draws, name).dropna()
        row = table.index[-1] if date is None else row_of(draws, date)
        if (quotes := table[table.index == row]).empty:
            raise fault("TS409", f"{name} has no fitted quotes in {date}", "name another date")
        months = np.linspace(quotes["months"].min(), quotes["months"].max(), 200)
        top.plot(months / 12, _zeros(draws, name, months, row), color=BLUE, label="zero curve")
        if name in draws.form.quotes:  # coupons take their yields off that curve
            years, fitted = quotes["months"] / 12, quotes["fitted"]
            top.plot(years, fitted, "_", color=GREY, markersize=9, label="fitted yields")
        _draw_quotes(quotes, top, bottom)
        style.label(top, f"{literal(name)}: {draws.model.data.label(row)}", y="percent")
        style.label(bottom, "Observed less fitted", "years to maturity", "basis points")
        style.legend(top)
    return figure


def _zeros(draws: Draws, name: str, months: Array, row: int) -> Array:
    return draws.mean(lambda draw: draw.ssm.panels[name].at(months).mean(draw.states[row]))


def _draw_quotes(quotes: pd.DataFrame, top: Axes, bottom: Axes) -> None:
    quotes = quotes.assign(years=quotes["months"] / 12, bp=100 * quotes["error"])
    bottom.sharex(top)
    bottom.margins(0.06, 0.2)
    style.zero_line(bottom)
    for verdict, (marker, colour) in _MARKS.items():
        if len(own := quotes[quotes["verdict"] == verdict]):
            size = 3 if verdict == FAIR else 6
            for ax, column in ((top, "observed"), (bottom, "bp")):
                ax.plot(own["years"], own[column], marker, color=colour, ms=size, label=verdict)
    named = quotes[quotes["verdict"] != FAIR].sort_values("bp", key=np.abs).tail(_MOST_NAMED)
    for _, quote in named.iterrows():
        point, text = (quote["years"], quote["bp"]), literal(quote["id"], 24)
        bottom.annotate(text, point, (6, 0), textcoords="offset points", va="center", fontsize=7)
