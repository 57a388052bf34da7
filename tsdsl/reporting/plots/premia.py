"""Figures of term premia, expected rates and excess returns."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, cast

import pandas as pd

from tsdsl.analysis import expectations, premia, shadow
from tsdsl.analysis.caveats import beyond_the_bonds, not_par
from tsdsl.analysis.draws import Draws
from tsdsl.analysis.panels import by_curve, only, prefix, stacked
from tsdsl.analysis.points import parse_points, usual_points
from tsdsl.diagnostics import TsdslError, fault
from tsdsl.labels import parse_period
from tsdsl.reporting.plots import style
from tsdsl.reporting.plots.style import BLUE, GREY, INK, ORANGE, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Overlay: TypeAlias = "pd.Series[float] | pd.DataFrame"


class View(NamedTuple):
    """What a user chooses of a figure by date."""

    start: Any = None
    end: Any = None
    ax: Axes | None = None
    overlay: Overlay | None = None
    panel: str | None = None

    def within(self, table: pd.DataFrame) -> pd.DataFrame:
        first, last = _bounds(self.start)[0], _bounds(self.end)[1]
        if (shown := table[table["date"].between(first, last)]).empty:
            span = f"{table['date'].min():%Y-%m-%d} to {table['date'].max():%Y-%m-%d}"
            raise fault("TS409", f"those dates lie outside {span}", "choose others")
        return shown

    def axes(self, count: int, columns: int, height: float = 2.5) -> tuple[Figure, list[Axes]]:
        if self.ax is None:
            return style.grid(count, columns, height)
        return cast("Figure", self.ax.figure), [self.ax] * count

    def overlaid(self, ax: Axes, dates: Any, labels: list[str], own: list[str]) -> None:
        """Those series that are named for one of `own`, or for none of the `labels`."""
        if self.overlay is None:
            return
        frame = pd.DataFrame(self.overlay)
        if not isinstance(frame.index, pd.DatetimeIndex):
            raise fault("TS403", "the overlay has no dates", "give it a DatetimeIndex")
        frame = frame[(frame.index >= min(dates)) & (frame.index <= max(dates))]
        for name, dashes in zip(frame, ("--", ":", "-.") * len(frame.columns), strict=False):
            if _label(name) in own or _label(name) not in labels:
                line, text = (
                    frame[name].dropna(),
                    literal(name if name and not _label(name) else "overlay"),
                )
                ax.plot(line.index, line, dashes, color=INK, linewidth=1, label=text)
        if ax.get_legend_handles_labels()[0]:
            style.legend(ax)


def _bounds(date: Any) -> tuple[pd.Timestamp, pd.Timestamp]:
    if date is None:
        return pd.Timestamp.min, pd.Timestamp.max
    if (span := parse_period(str(date)[:10])) is None:
        raise fault(
            "TS409", f'"{date}" is not a date', 'write it like "2020", "2020-03" or "2020-03-16"'
        )
    return pd.Timestamp(span[0]), pd.Timestamp(span[1])


def _label(name: object) -> str | None:
    """That of a point, such as 10Y or us.10Y."""
    panel, _, rest = str(name).partition(".")
    if rest and panel.isidentifier():
        return (label := _label(rest)) and f"{panel}.{label}"
    try:
        return parse_points([str(name)]).labels[0]
    except TsdslError:
        return None


def _named(table: pd.DataFrame) -> pd.DataFrame:
    """Where there are several curves, each series is called after its own."""
    return (
        table.assign(series=table["panel"] + "." + table["series"]) if "panel" in table else table
    )


def _curves(draws: Draws, names: list[str], view: View) -> dict[str, str]:
    """Each curve of a figure, and how its titles start. One axis has room for one."""
    if view.ax is not None:
        only(names)
    return {name: f"{literal(name)}: " if prefix(draws, name) else "" for name in names}


def usual_premia(draws: Draws, name: str) -> list[str]:
    return usual_points(draws.form.maturities[name]).labels


def plot_premia(
    draws: Draws, maturities: Iterable[str | float] | None, view: View, count: int | None = None
) -> Figure:
    tables = {
        name: premia.term_premia(draws, own or usual_premia(draws, name), name, count)
        for name, own in by_curve(premia.priced_curves(draws.ssm, view.panel), maturities).items()
    }
    table = stacked(draws, tables)
    figure = style.remark(draw_premia(table, view), not_par(draws.form))
    return style.warn(figure, beyond_the_bonds(draws, view.within(table)))


def draw_premia(table: pd.DataFrame, view: View) -> Figure:
    forwards = {s for s in table["series"].unique() if parse_points([s]).starts[0]}
    table = view.within(_named(table).assign(is_forward=table["series"].isin(forwards)))
    labels = list(table["series"].unique())
    if view.ax is not None:
        for i, (label, rows) in enumerate(table.groupby("series", sort=False)):
            style.band(view.ax, rows["date"], rows, "premium", style.colour(i), literal(label))
        style.zero_line(view.ax)
        style.label(view.ax, "Term premium", y="percent")
        view.overlaid(view.ax, table["date"], labels, labels)
        style.legend(view.ax)
        return cast("Figure", view.ax.figure)
    figure, axes = style.grid(2 * len(labels), 2, 1.9)
    for label, left, right in zip(labels, axes[::2], axes[1::2], strict=True):
        rows = table[table["series"] == label]
        priced = "shadow" if "shadow" in rows and rows["shadow"].notna().any() else "fitted"
        left.plot(rows["date"], rows[priced], color=INK, linewidth=1, label=priced)
        left.plot(rows["date"], rows["risk_neutral"], c=ORANGE, linewidth=1, label="risk-neutral")
        style.zero_line(right)
        style.band(right, rows["date"], rows, "premium")
        view.overlaid(right, rows["date"], labels, [label])
        rate = "forward rate" if rows["is_forward"].iloc[0] else "yield"
        for ax, what in ((left, rate), (right, "term premium")):
            style.label(ax, f"{literal(label)} {what}", y="percent" if ax is left else "")
            style.date_axis(ax)
    style.legend(axes[0])
    return figure


def plot_together(fits: Mapping[str, Draws]) -> Figure:
    """Several models' premia, at the maturities that the shortest of their curves reaches."""
    curves = {
        f"{run}: {name}" if prefix(draws, name) else run: (draws, name)
        for run, draws in fits.items()
        for name in premia.priced_panels(draws.ssm)
    }
    labels = min((usual_premia(*curve) for curve in curves.values()), key=len)
    tables = {key: premia.term_premia(draws, labels, name) for key, (draws, name) in curves.items()}
    figure = draw_together(tables, "date")
    for key, (draws, name) in curves.items():
        style.warn(figure, beyond_the_bonds(draws, tables[key].assign(panel=name)))
    return figure


def draw_together(tables: Mapping[str, pd.DataFrame], date: str) -> Figure:
    labels = list(dict.fromkeys(label for t in tables.values() for label in t["series"].unique()))
    figure, axes = style.grid(len(labels), 2)
    for label, ax in zip(labels, axes, strict=True):
        style.zero_line(ax)
        for (name, table), colour in zip(tables.items(), style.colours(len(tables)), strict=True):
            rows = table[table["series"] == label]
            ax.plot(rows[date], rows["premium"], color=colour, linewidth=1, label=literal(name))
        style.label(ax, f"{literal(label)} term premium", y="percent")
        style.date_axis(ax)
    if len(tables) > len(style.COLOURS):  # too many to stand within an axis
        style.legend_below(figure, dict(zip(tables, axes[0].lines[1:], strict=True)), 5)
    else:
        style.legend(axes[0])
    return figure


def plot_expectations(draws: Draws, horizon: int, view: View) -> Figure:
    """From the view's last date."""
    curves = _curves(draws, premia.priced_curves(draws.ssm, view.panel), view)
    row = view.within(pd.DataFrame({"date": draws.form.dates})).index[-1]
    figure, axes = view.axes(len(curves), 2, 3.0)
    for (name, title), ax in zip(curves.items(), axes, strict=True):
        rows = expectations.short_rate_path(draws, horizon, name, slice(row, row + 1))
        years = rows["horizon"] * draws.model.dynamics.ctx.step / 12
        ax.plot(years, rows["expected"], color=ORANGE, linewidth=1.4, label="expected short rate")
        ax.plot(years, rows["forward"], color=INK, linewidth=1.2, label="forward rate")
        style.label(ax, f"{title}From {rows['date'].iloc[0]:%Y-%m-%d}", "years ahead", "percent")
        style.warn(figure, expectations.beyond_its_bonds(draws, rows.assign(panel=name)))
    style.legend(axes[0])
    return figure


def plot_returns(
    draws: Draws, horizon: int | None, maturities: Iterable[str | float] | None, view: View
) -> Figure:
    """By default over a year, on the longest of the usual bonds."""
    horizon, tables = horizon or round(12 / draws.model.dynamics.ctx.step), {}
    asked = by_curve(premia.priced_curves(draws.ssm, view.panel), maturities)
    for name in _curves(draws, list(asked), view):
        points = usual_points(draws.form.maturities[name])
        usual = points.lengths[points.starts == 0][-2 if view.ax is None else -1 :]
        tables[name] = expectations.excess_returns(draws, asked[name] or usual, name, horizon)
    table = view.within(_named(stacked(draws, tables)))
    groups = list(table.groupby("series", sort=False))
    figure, axes = view.axes(len(groups), 2)
    for (label, rows), ax in zip(groups, axes, strict=True):
        style.zero_line(ax)
        ax.plot(rows["date"], rows["realised"], color=GREY, linewidth=0.8, label="realised")
        ax.plot(rows["date"], rows["expected"], color=BLUE, linewidth=1.4, label="expected")
        style.label(ax, f"{literal(label)} excess return", y="percent a year")
        style.date_axis(ax)
    style.legend(axes[0])
    return style.warn(figure, beyond_the_bonds(draws, table))


def plot_shadow(draws: Draws, view: View) -> Figure:
    curves = _curves(draws, shadow.bounded_panels(draws.ssm, view.panel), view)
    figure, axes = view.axes(2 * len(curves), 1, 2.6)
    for (name, title), top, bottom in zip(curves.items(), axes[::2], axes[1::2], strict=True):
        _draw_shadow(draws, name, title, view, top, bottom)
    return figure


def _draw_shadow(draws: Draws, name: str, title: str, view: View, top: Axes, bottom: Axes) -> None:
    table = view.within(shadow.shadow_rates(draws, name))
    top.plot(table["date"], table["bound"], color=GREY, linewidth=1, label="bound")
    style.band(top, table["date"], table, "smoothed", name="" if draws.are_filtered else "smoothed")
    top.plot(table["date"], table["filtered"], color=ORANGE, linewidth=0.8, label="filtered")
    view.overlaid(top, table["date"], [], [])
    style.label(top, f"{title}Shadow rate", y="percent")
    style.legend(top)
    style.date_axis(top)
    if view.ax is None:
        quartiles = table.rename(columns=lambda name: name.removeprefix("liftoff_"))
        style.band(bottom, table["date"], quartiles[["q25", "q50", "q75"]], "q50")
        style.label(bottom, f"{title}Time to lift-off: median and quartiles", y="months")
        style.date_axis(bottom)
