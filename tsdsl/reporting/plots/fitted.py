"""Figures of a fitted model. Bands hold 90%, and a big model shows a selection of its series."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import compress, product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tsdsl.analysis import curve, descriptive, forecast, history, responses
from tsdsl.analysis.caveats import beyond_the_bonds, stand_ins
from tsdsl.analysis.panels import by_panel, curves, picked, prefix, series_labels
from tsdsl.analysis.portfolio import in_money
from tsdsl.analysis.prior_predictive import prior_draws
from tsdsl.analysis.record import Fit, draws_of
from tsdsl.analysis.scenario import Given
from tsdsl.diagnostics import fault, listing, suggest
from tsdsl.reporting.plots import style
from tsdsl.reporting.plots.style import BLUE, GREY, INK, ORANGE, literal, spread

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from tsdsl.data.dataset import Dataset, Panel

MOST_AXES = 12
MATURITY = "maturity (months)"
_QUOTED = (3, 6, 12, 24, 36, 60, 84, 120, 240, 360)  # months


def plot_loadings(result: Fit, panel: str | None = None) -> Figure:
    """Each panel's loadings on each factor that it depends on."""
    data, factors = result.model.data, result.system.factors
    panels, r = _measured_panels(result, "loadings", panel), len(factors)
    loadings = draws_of(result).summarise(lambda draw: draw.ssm.system.Z[:, :r])
    table = pd.DataFrame(loadings.columns("loading"))
    pairs = [
        (name, factor, rows)
        for name in panels
        for j, factor in enumerate(factors)
        if (rows := table.iloc[j::r].iloc[data.columns(name)])["loading"].abs().max() > 1e-10
    ]
    if not pairs:
        raise fault("TS703", "every loading is zero", "free some of them")
    shown = spread(pairs, MOST_AXES)
    figure, axes = style.grid(len(shown))
    for ax, (name, factor, rows) in zip(axes, shown, strict=True):
        own, named = data.panels[name], panels[1:] or panel
        title = f"{literal(name, 16)} on {literal(factor, 20)}" if named else literal(factor)
        style.zero_line(ax)
        if own.maturities.size > 1:
            order = np.argsort(own.maturities)
            style.band(ax, own.maturities[order], rows.iloc[order], "loading")
            ax.plot(own.maturities, rows["loading"], ".", color=BLUE, markersize=4)
            style.label(ax, title, MATURITY)
        else:
            places = np.arange(len(rows))
            ax.vlines(places, rows["q05"], rows["q95"], color=BLUE, alpha=0.4)
            ax.plot(places, rows["loading"], ".", color=BLUE)
            style.series_axis(ax, own.series)
            style.label(ax, title)
    style.say_shown(figure, len(shown), len(pairs), "sets of loadings")
    return figure


def plot_factors(result: Fit) -> Figure:
    """The factors given all the data."""
    draws = draws_of(result)
    return by_date(curve.path_table(draws), list(draws.form.factors), "mean", "factors")


def plot_fit(result: Fit, only: str | None = None) -> Figure:
    """For each panel: the errors by maturity, and the data beside the fit."""
    data, start = result.model.data, result.model.presample
    panels, fitted = _measured_panels(result, "errors of fit", only), result.fitted
    labels = series_labels(draws_of(result))
    fitted = fitted.set_axis(data.dates).set_axis(data.series, axis=1)
    figure, axes = style.grid(3 * len(panels), height=2.8)
    for i, name in enumerate(panels):
        first, sizes, last = axes[3 * i : 3 * i + 3]
        panel, own = data.panels[name], data.columns(name)
        actual, fit = data.frame.iloc[start:, own], fitted.iloc[start:, own]
        fit = fit[draws_of(result).has_curve(name)[start:]].reindex(fit.index)
        scale, unit, level = (100, "basis points", "percent") if panel.in_percent else (1, "", "")
        errors = scale * (actual - fit)
        rmse = ((errors**2).mean() ** 0.5).to_numpy()
        curve = bool(panel.maturities.size)
        x = panel.maturities if curve else np.arange(len(panel.series))
        order, examples = np.argsort(x), [(last, "Largest", np.nanargmax(rmse))]
        style.zero_line(sizes)
        for y, colour, text in ((rmse, BLUE, "RMSE"), (errors.mean().to_numpy(), ORANGE, "mean")):
            sizes.plot(x[order], y[order], ".-" if curve else ".", color=colour, label=text)
        style.label(sizes, f"{literal(name, 16)}: data − fit", MATURITY * curve, unit)
        style.legend(sizes)
        if not curve:
            style.series_axis(sizes, panel.series)
        if panel.in_percent:
            average = fit.where(actual.notna()).mean()
            first.plot(x, actual.mean(), "o", color=INK, markersize=3)
            first.plot(x[order], average.iloc[order], color=BLUE)
            whose = f" of {literal(name, 16)}" if prefix(draws_of(result), name) else ""
            style.label(first, f"The average curve{whose}", MATURITY, level)
        else:  # the averages of unlike or standardised series say nothing
            examples.append((first, "Smallest", np.nanargmin(rmse)))
        for ax, which, j in examples:
            ax.plot(actual.iloc[:, int(j)], ".", color=INK, markersize=2)
            ax.plot(fit.iloc[:, int(j)], color=BLUE, linewidth=0.9)
            style.label(ax, f"{which} RMSE: {literal(labels[own][j], 18)}", y=level)
            style.date_axis(ax)
    return style.remark(figure, stand_ins(result.model.form))


def plot_forecast(
    result: Fit,
    horizon: int = 24,
    given: Given | None = None,
    shocks: Iterable[str] | None = None,
    series: Iterable[str | float] | None = None,
    panel: str | None = None,
) -> Figure:
    series = series if series is None or isinstance(series, str) else list(series)
    ahead = partial(forecast.forecast, draws_of(result), horizon, series=series, panel=panel)
    return draw_forecast(result, ahead(given, shocks=shocks), None if given is None else ahead())


def draw_forecast(result: Fit, table: pd.DataFrame, baseline: pd.DataFrame | None = None) -> Figure:
    """Fan charts that go on from the recent data. A scenario's stands beside the baseline's."""
    labels = list(table["series"].unique())
    own = series_labels(draws_of(result))
    shown = representative(result, 6) if labels == own else spread(labels, 6)
    past = result.model.data.frame.set_axis(own, axis=1).iloc[
        -max(2 * int(table["horizon"].max()), 24) :
    ]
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
    style.say_shown(figure, len(shown), len(labels), "series")
    style.remark(figure, stand_ins(result.model.form))
    return style.warn(
        figure, beyond_the_bonds(draws_of(result), table[table["series"].isin(shown)])
    )


def plot_history(
    result: Fit, premia: Iterable[str | float] | None = None, panel: str | None = None
) -> Figure:
    """The shocks' shares are stacked about zero. Their sum is the value less its `initial` path."""
    table = history.history(draws := draws_of(result), premia, panel)
    shown = representative(result, 4, panel) if premia is None else list(table["series"].unique())
    suffix = "" if premia is None else " term premium"
    figure, axes = style.grid(len(shown), 2)
    for series, ax in zip(shown, axes, strict=True):
        rows = table[(table["series"] == series) & (table["shock"] != history.INITIAL)]
        if "panel" in rows and (own := rows["panel"].iloc[0]):
            rows = rows[rows["date"].isin(draws.form.dates[draws.has_curve(own)])]
        names = list(rows["shock"].unique())
        parts, dates = (
            rows["contribution"].to_numpy().reshape(-1, len(names)).T,
            rows["date"].unique(),
        )
        colours = style.colours(len(names))
        ax.stackplot(
            dates, np.maximum(parts, 0), colors=colours, labels=names, alpha=0.8, linewidth=0
        )
        ax.stackplot(dates, np.minimum(parts, 0), colors=colours, alpha=0.8, linewidth=0)
        ax.plot(dates, parts.sum(axis=0), color=INK, linewidth=0.9, label="all shocks")
        style.label(ax, literal(series) + suffix)
        style.date_axis(ax)
    handles, texts = axes[0].get_legend_handles_labels()
    style.legend_below(figure, dict(zip(texts, handles, strict=True)), 5)
    return figure


def plot_irf(
    result: Fit,
    horizon: int = 40,
    date: object = None,
    premia: Iterable[str | float] | None = None,
    panel: str | None = None,
) -> Figure:
    """Responses of some series, in rows, to shocks of one standard deviation, in columns."""
    table, factors = (
        responses.impulse_responses(draws_of(result), horizon, date, premia, panel),
        draws_of(result).shocked,
    )
    # The first shocks of a Cholesky ordering are the ones that move everything.
    series, shocks = representative(result, 4, panel), list(factors[:6])
    if premia is not None:
        table["series"] += " premium"
        series = list(table["series"].unique())
    if "panel" in table:  # but the first six might all be one curve's
        squares = table.assign(size=table["response"] ** 2).pivot_table("size", "shock", "series")
        largest = (squares[series] / squares[series].sum()).max(axis=1).nlargest(6)
        shocks = [factor for factor in factors if factor in largest]
    figure, axes = style.grid(len(series) * len(shocks), len(shocks), height=1.7)
    for i, (ax, (name, shock)) in enumerate(zip(axes, product(series, shocks), strict=True)):
        rows = table[(table["series"] == name) & (table["shock"] == shock)]
        row, column = divmod(i, len(shocks))
        if column:
            ax.sharey(axes[i - column])
        style.zero_line(ax)
        style.band(ax, rows["horizon"], rows, "response")
        style.label(
            ax,
            f"{literal(shock, 16)} shock" if row == 0 else "",
            "periods after" if row == len(series) - 1 else "",
            literal(name, 16) * (column == 0),
        )
    style.say_shown(figure, len(shocks), len(factors), "shocks")
    if "date" in table:
        figure.supylabel(f"Starting from {table['date'].iloc[0]:%Y-%m-%d}", fontsize=9)
    return figure


def plot_volatility(result: Fit) -> Figure:
    """Volatilities, clusters and shadow yields."""
    table = curve.path_table(draws_of(result))
    names = [name for name in table["series"].unique() if name not in result.system.factors]
    if not names:
        message = "the run has no volatilities, clusters or shadow yields"
        raise fault("TS703", message, "sample a model whose shocks vary, or that has a lower bound")
    return by_date(table, names, "mean", "series")


def plot_traces(result: Fit) -> Figure:
    """The chains of the parameters that mix worst."""
    draws = result.draws
    moving = result.params[(draws.max() > draws.min()).to_numpy()].sort_values("ess")
    if moving.empty:
        raise fault("TS703", "no parameter varies over the draws", "free some of them")
    shown = moving.head(6)
    figure, axes = style.grid(len(shown), height=2.2)
    for ax, (name, row) in zip(axes, shown.iterrows(), strict=True):
        chains = draws[name].unstack("chain")
        chains = chains.iloc[:: -(-len(chains) // 500)]
        for i, chain in enumerate(chains):
            ax.plot(chains[chain], color=style.colour(i), linewidth=0.6, alpha=0.8)
        style.label(ax, literal(name, 38), f"draw (ESS {row['ess']:.0f}, R-hat {row['rhat']:.2f})")
    style.say_shown(figure, len(shown), len(moving), "parameters, those with the lowest ESS")
    return figure


def plot_surface(result: Fit, panel: str | None = None) -> Figure:
    """Each curve's data over dates and maturities."""
    from matplotlib.figure import Figure

    data = result.model.data
    names = [name for name, own in data.panels.items() if own.maturities.size > 1]
    if not names or panel not in (None, *names):
        help = f"name one of: {listing(names)}" if names else "use a panel of yields"
        raise fault("TS703", "there is no such curve of several maturities", help)
    shown = [panel] if panel else names
    figure = Figure(figsize=(style.WIDTH, 5.5 * len(shown)), layout="constrained")
    for i, name in enumerate(shown, 1):
        ax = figure.add_subplot(len(shown), 1, i, projection="3d")
        _draw_surface(ax, data, name)
        ax.set_title(literal(name) if names[1:] else "", fontsize=10)
    return style.remark(figure, stand_ins(result.model.form))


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


def plot_correlations(result: Fit, panel: str | None = None) -> Figure:
    """Each factor's correlation with each series."""
    table = by_panel(draws_of(result), descriptive.factor_correlations(result), panel)
    factors = result.model.form.factors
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
    return style.remark(figure, stand_ins(result.model.form))


def plot_series_volatility(result: Fit, panel: str | None = None) -> Figure:
    """The deviation of each series' shock, by date."""
    table = by_panel(draws_of(result), descriptive.series_volatility(result), panel)
    return by_date(table, list(table["series"].unique()), "q50", "series")


def plot_trend_loadings(
    result: Fit, series: Iterable[str | float] | None = None, panel: str | None = None
) -> Figure:
    """By maturity, with a line for each panel, if all are curves."""
    draws, data = draws_of(result), result.model.data
    table = by_panel(draws, descriptive.trend_loadings(draws, series), panel)
    months = {name: data.panels[name].maturities for name in picked(list(data.panels), panel)}
    curve, factors = all(own.size for own in months.values()), list(table["factor"].unique())
    shown = spread(factors, MOST_AXES)
    figure, axes = style.grid(len(shown))
    for ax, factor in zip(axes, shown, strict=True):
        rows, first = table[table["factor"] == factor], 0
        style.zero_line(ax)
        for i, (name, x) in enumerate(months.items() if curve else [("", np.arange(len(rows)))]):
            order, own, first = np.argsort(x), rows.iloc[first:], first + len(x)
            style.band(ax, x[order], own.iloc[order], "loading", style.colour(i), literal(name))
        style.label(ax, factor, MATURITY * curve)
        if not curve:
            style.series_axis(ax, list(rows["series"]))
    if curve and len(data.panels) > 1:
        style.legend(axes[0])
    style.say_shown(figure, len(shown), len(factors), "components")
    return figure


def plot_priors(fit: Fit, parameters: Iterable[str] | None = None) -> Figure:
    """By default, the parameters whose priors the data narrow the least."""
    prior, draws = prior_draws(fit, 4000), fit.draws
    widths = [
        frame[prior.columns].quantile([0.25, 0.75]).diff().iloc[1] for frame in (draws, prior)
    ]
    names = list((widths[0] / widths[1]).sort_values(ascending=False).index[:MOST_AXES])
    if parameters is not None:
        names = [parameters] if isinstance(parameters, str) else list(parameters)
    for name in set(names) - set(prior.columns):
        raise fault("TS104", f'no free parameter is "{name}"', suggest(name, prior.columns))
    if not names:
        raise fault("TS703", "no parameter is free", "remove some from [fixed]")
    figure, axes = style.grid(len(names), 4, 1.9)
    for name, ax in zip(names, axes, strict=True):
        low, high = draws[name].quantile([0.002, 0.998])
        reach = max(high - low, 1e-9)
        edges = np.linspace(low - reach, high + reach, 61).tolist()
        ax.hist(draws[name], edges, density=True, color=style.BLUE, alpha=0.6, label="posterior")
        if prior[name].notna().any():
            counts, own = np.histogram(prior[name], edges[::4])
            ax.stairs(counts / len(prior) / np.diff(own), own, color=style.ORANGE, label="prior")
        ax.set_title(style.literal(name, 38), loc="left", fontsize=8)
        ax.set_yticks([])
    style.legend(axes[0])
    style.say_shown(figure, len(names), len(prior.columns), "parameters")
    return figure


def by_date(table: pd.DataFrame, names: list[str], centre: str, what: str) -> Figure:
    shown = spread(names, MOST_AXES)
    figure, axes = style.grid(len(shown), 1 if len(shown) <= 4 else 2, height=1.7)
    for ax, name in zip(axes, shown, strict=True):
        # Dates without a value stay as gaps, which a line must not bridge.
        rows = table[table["series"] == name].set_index("date").reindex(table["date"].unique())
        style.band(ax, rows.index, rows, centre)
        style.label(ax, literal(name, 48))
        if ax is not axes[0]:
            ax.sharex(axes[0])
        style.date_axis(ax, 10)
    style.say_shown(figure, len(shown), len(names), what)
    return figure


def _measured_panels(result: Fit, what: str, panel: str | None) -> list[str]:
    measured = {block.panel for block in result.model.spec.structure.blocks.values()}
    if not measured:
        message = f"every series is an observed factor, so the model has no {what}"
        raise fault("TS703", message, "fit a model with a [loadings] table")
    return picked([name for name in result.model.data.panels if name in measured], panel)


def representative(result: Fit, most: int, panel: str | None = None) -> list[str]:
    """Series from across each panel. Panels take turns, so a wide one crowds out no other."""
    data, labels = result.model.data, series_labels(draws := draws_of(result))
    most = most if panel else max(most, 2 * len(curves(draws)))  # both ends of each
    panels = picked(list(data.panels), panel)
    own = [_quoted(data.panels[name], labels[data.columns(name)], most) for name in panels]
    turns = [i for n in range(most) for i, names in enumerate(own) if n < len(names)][:most]
    return [series for i, names in enumerate(own) for series in spread(names, turns.count(i))]


def _quoted(panel: Panel, series: Sequence[str], most: int) -> Sequence[str]:
    """Of a dense curve, its ends and the maturities that markets quote: 2Y rather than 25M."""
    if panel.maturities.size <= 2 * len(_QUOTED):
        return series
    wanted = np.isin(panel.maturities, _QUOTED)
    wanted[[0, -1]] = True
    return list(compress(series, wanted)) if wanted.sum() >= most else series


def draw_portfolio(table: pd.DataFrame, baseline: pd.DataFrame | None) -> Figure:
    """A row for each curve that prices it."""
    names = list(table["panel"].unique()) if "panel" in table else [""]
    figure, axes = style.grid(2 * len(names), 2, 3.0)
    for name, returns, exposures in zip(names, axes[::2], axes[1::2], strict=True):
        rows = table["panel"] == name if name else slice(None)
        usual = None if baseline is None else baseline[rows]
        _draw_returns(table[rows], usual, f"{literal(name)}: " if name else "", returns, exposures)
    return figure


def _draw_returns(
    table: pd.DataFrame, baseline: pd.DataFrame | None, title: str, returns: Axes, exposures: Axes
) -> None:
    what, unit, per = "Return", "percent", "percent of today's value"
    if table["mean"].isna().any():  # a deficit has no return
        table, baseline = in_money(table), None if baseline is None else in_money(baseline)
        what, unit, per = "Value", "units of the cash flows", "change in value"
    if baseline is not None:
        style.band(returns, baseline["horizon"], baseline, "q50", GREY, "baseline")
    colour, name = (BLUE, "median") if baseline is None else (ORANGE, "scenario")
    style.band(returns, table["horizon"], table, "q50", colour, name)
    returns.plot(
        table["horizon"], table["shortfall"], "--", color=colour, linewidth=1, label="shortfall"
    )
    style.zero_line(returns)
    style.label(returns, f"{title}{what}", "periods ahead", unit)
    style.legend(returns)
    first = table.filter(regex=r"^exposure\[").iloc[1]
    exposures.barh([literal(str(name)[9:-1]) for name in first.index], first, color=BLUE)
    exposures.invert_yaxis()
    style.label(exposures, "Exposure, one period ahead", f"{per}, for one unit of the factor")
