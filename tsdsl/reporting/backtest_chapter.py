"""The chapter on a backtest."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tsdsl.backtesting.scoring import doubts_of, stars, titled
from tsdsl.diagnostics import TsdslError
from tsdsl.reporting import html
from tsdsl.reporting.contest_sections import html_table, plot_loss
from tsdsl.reporting.elements import Chapter, frame, image, note
from tsdsl.reporting.plots import style
from tsdsl.reporting.plots.premia import draw_together
from tsdsl.storage.backtests import Backtest
from tsdsl.tables import plain

MOST_SERIES, MOST_PARAMETERS = 20, 12


class Measure(NamedTuple):
    column: str
    title: str
    format: str
    p_value: str = ""


MEASURES = (
    Measure("rmsfe_ratio", "RMSFE ratio", ".3f", "dm_p"),
    Measure("log_score_gain", "Log score gain", "z.3f", "ag_p"),
    Measure("cw_p", "Clark–West p-value", ".3f"),
    Measure("crps_ratio", "CRPS ratio", ".3f"),
    Measure("coverage", "Coverage of the 90% band", ".0%"),
)
BY_LAW = (
    Measure("law_log_score_gain", "Log score gain, by its own law", "z.3f", "law_p"),
    Measure("law_crps_ratio", "CRPS ratio, by its own law", ".3f"),
)
JOINT = Measure("joint_log_score_gain", "Joint log score gain", "z.3f", "joint_p")
LEGEND = (
    "Rows are series and columns are horizons. Ratios under 1 and gains over 0 beat {}. "
    "Stars mark p under 0.10 (*), 0.05 (**) and 0.01 (***), by the Diebold–Mariano test for "
    "RMSFE and the Amisano–Giacomini test for log scores. Scores are those of a normal with the "
    "forecast's mean and deviation, except the joint one and those marked as by its own law."
)


def backtest_chapter(backtest: Backtest) -> Chapter:
    scores, failures = backtest.scores, backtest.failures
    if scores.empty:
        scores = scores.reindex(columns=["name", "period", "rmsfe_ratio"])
    models, against = scores[scores["name"] != backtest.against], titled(backtest.against)
    whole, opening, sections = models[models["period"] == "all"], "", {}
    if len(failures):
        remark = "The scores leave them out; they are listed under Failures."
        opening += html.alert(f"Failed fits: {len(failures)}", [remark], grave=True)
    opening += "".join(map(html.diagnostic, doubts_of(backtest.forecasts)))
    if len(origins := backtest.forecasts["origin"].drop_duplicates().sort_values()):
        span = f"{plain(origins.iloc[0])} to {plain(origins.iloc[-1])}"
        opening += note(f"Forecasts from {len(origins)} origins, {span}.")
    for outcomes in backtest.forecasts.get("outcomes", pd.Series())[:1]:
        opening += note(f"The outcomes are {outcomes}.")
    if whole["rmsfe_ratio"].notna().any():
        table, notes = html_table(backtest)
        sections["Side by side"] = table + note(notes)
        caption = f"RMSFE over that of {against}. Below the line, the model does better."
        sections[f"Against {against}"] = image(_ratios(whole), caption)
        sections["Cumulative loss"] = _losses(backtest)
    for name, rows in models.groupby("name", sort=False):
        periods = (
            _scores(own) if period == "all" else html.folded(f"Period {period}", _scores(own))
            for period, own in rows.groupby("period", sort=False)
        )
        sections[f"Scores of {name}"] = note(LEGEND.format(against)) + "".join(periods)
    walk = scores[(scores["name"] == backtest.against) & (scores["period"] == "all")]
    if len(walk):
        levels = (Measure("rmsfe", "RMSFE", ".3f"), Measure("log_score", "Log score", "z.3f"))
        heading = "The random walk" if against != backtest.against else f"The benchmark, {against}"
        sections[heading] = note("Yields are in percent.") + _tables(walk, levels)
    if len(backtest.premia):
        tables = {str(name): rows for name, rows in backtest.premia.groupby("name", sort=False)}
        caption = "The premium that each origin would have published, from its own data alone."
        sections["Real-time premia"] = image(draw_together(tables, "origin"), caption)
    if len(backtest.params):
        caption = "Each refit's scalar parameters. A posterior's have 90% bands."
        sections["Parameters by origin"] = image(_by_origin(backtest.params), caption)
    sections["Failures"] = frame(failures)
    return Chapter(f"Backtest of {backtest.name}", opening, sections)


def _losses(backtest: Backtest) -> str:
    if "actual" not in backtest.forecasts:
        return ""
    caption = (
        f"Running sums of squared errors, less those of {titled(backtest.against)}, by target "
        "date. Where a line falls, that model is doing better."
    )
    try:
        return image(plot_loss(backtest), caption)
    except TsdslError as error:
        return note(f"There is no figure: {error.diagnostics[0].message}.")


def _scores(rows: pd.DataFrame) -> str:
    if JOINT.column not in rows:  # the first release kept none
        return _tables(rows, MEASURES)
    normal = np.allclose(rows[["law_log_score", "law_crps"]], rows[["log_score", "crps"]])
    together = rows.drop_duplicates("horizon").assign(series="All series")
    return _tables(rows, MEASURES if normal else MEASURES + BY_LAW) + _tables(together, (JOINT,))


def _tables(rows: pd.DataFrame, measures: tuple[Measure, ...]) -> str:
    horizons, series = sorted(rows["horizon"].unique()), rows["series"].unique()
    records = {(r["series"], r["horizon"]): r for r in rows.to_dict("records")}
    tables = []
    for measure in measures:
        if measure.column in rows and rows[measure.column].notna().any():
            body = [[s, *(_cell(records.get((s, h)), measure) for h in horizons)] for s in series]
            header = ["", *(f"h = {h}" for h in horizons)]
            tables.append(html.table([header, *body], caption=measure.title))
    content = f'<div class="tables scores">{"".join(tables)}</div>'
    return html.folded(f"{len(series)} series", content) if len(series) > MOST_SERIES else content


def _cell(record: dict[Any, Any] | None, measure: Measure) -> str:
    if record is None or pd.isna(record[measure.column]):
        return ""
    number = format(record[measure.column], measure.format)
    if not measure.p_value:
        return number
    return number + stars(record[measure.p_value]).ljust(3)  # keeps digits in line


def _ratios(scores: pd.DataFrame) -> Figure:
    horizons = style.spread(sorted(scores["horizon"].unique()), 6)
    series, names = list(scores["series"].unique()), list(scores["name"].unique())
    (figure, axes), lines = style.grid(len(horizons), height=3.0), {}
    for ax, horizon in zip(axes, horizons, strict=True):
        if ax is not axes[0]:
            ax.sharey(axes[0])
        ax.axhline(1, color=style.INK, linewidth=0.8)
        for i, name in enumerate(names):
            rows = scores[(scores["name"] == name) & (scores["horizon"] == horizon)]
            x, y = [series.index(s) for s in rows["series"]], rows["rmsfe_ratio"]
            marker = "os^D"[i // len(style.COLOURS) % 4]
            (lines[name],) = ax.plot(x, y, color=style.colour(i), marker=marker, ms=3, linewidth=1)
        style.series_axis(ax, series)
        style.label(ax, f"Horizon {horizon}", y="RMSFE ratio" if ax is axes[0] else "")
    if len(names) > 1:
        style.legend_below(figure, lines)
    return figure


def _by_origin(params: pd.DataFrame) -> Figure:
    names, models = list(params["parameter"].unique()), list(params["name"].unique())
    shown, lines = names[-MOST_PARAMETERS:], {}  # the priors' come last
    figure, axes = style.grid(len(shown), 2, height=2.0)
    for ax, parameter in zip(axes, shown, strict=True):
        for name, rows in params[params["parameter"] == parameter].groupby("name", sort=False):
            colour = style.colour(models.index(name))
            style.band(ax, rows["origin"], rows, "estimate", colour)
            ax.lines[-1].set(marker=".", markersize=3)  # a single refit makes no line
            lines[name] = ax.lines[-1]
        style.label(ax, style.literal(parameter, 48))
        style.date_axis(ax)
    if len(models) > 1:
        style.legend_below(figure, lines)
    style.say_shown(figure, len(shown), len(names), "parameters")
    return figure
