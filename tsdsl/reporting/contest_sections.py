"""A backtest's models side by side: one table, as HTML or LaTeX, and their cumulative losses."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from tsdsl.backtesting.rivals import cumulative_loss
from tsdsl.backtesting.scoring import doubts_of, stars, titled
from tsdsl.diagnostics import fault, suggest
from tsdsl.labels import find_label
from tsdsl.reporting import html, latex
from tsdsl.reporting.latex import Cell, Panel
from tsdsl.reporting.plots import style
from tsdsl.storage.backtests import Backtest
from tsdsl.tables import plain, records_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SERIES, _MOST_HORIZONS, _HTML_COLUMNS = 3, 3, 10


def _panels(backtest: Backtest) -> list[Panel]:
    """For each period and horizon: the benchmark's RMSFE, then each model's ratio to it."""
    scores, against, panels = backtest.scores, backtest.against, []
    series, several = list(scores["series"].unique()), scores["period"].nunique() > 1
    for period, own in scores.groupby("period", sort=False):
        for horizon, rows in own.groupby("horizon"):
            records = {(r["name"], r["series"]): r for r in records_of(rows)}
            body = [
                (
                    f"{name} (RMSFE)" if name == against else name,
                    [_cell(records.get((name, s), {}), name == against) for s in series],
                )
                for name in sorted(rows["name"].unique(), key=lambda name: name != against)
            ]
            title = f"Horizon {horizon!s}"
            if several:
                title += ", all dates" if period == "all" else f", {period!s}"
            if "n" in rows:
                counts = sorted({rows["n"].min(), rows["n"].max()})
                title += f" ({' to '.join(map(str, counts))} forecasts)"
            panels.append(Panel(title, series, body))
    return panels


def _cell(record: Any, benchmark: bool) -> Cell:
    value, p = record.get("rmsfe" if benchmark else "rmsfe_ratio"), record.get("dm_p")
    if value is None:
        return Cell()
    return Cell(f"{value:.3f}", "" if p is None else stars(p), bool(record.get("in_mcs")))


def _notes(backtest: Backtest, mark: str) -> str:
    origins, scores = backtest.forecasts["origin"], backtest.scores
    notes = [
        f"The first row of each panel is the root mean squared forecast error (RMSFE) of "
        f"{titled(backtest.against)}, with yields in percent. The others are ratios to it, on the "
        "forecasts that both made: under 1 is better. Stars mark a one-sided Diebold–Mariano test "
        "at 10% (*), 5% (**) and 1% (***), which needs twice as many forecasts as the horizon."
    ]
    if "in_mcs" in scores and scores["in_mcs"].notna().any():
        notes.append(f"{mark} the 90% model confidence set of Hansen, Lunde and Nason (2011).")
        if scores["in_mcs"].isna().any():
            notes.append("Where forecasts are too few or data differ, no set is formed.")
    if len(origins):
        notes.append(f"Origins run from {plain(origins.min())} to {plain(origins.max())}.")
    if len(backtest.failures):
        notes.append(f"Failed fits, which are left out: {len(backtest.failures)}.")
    if codes := sorted({doubt.code for doubt in doubts_of(backtest.forecasts)}):
        notes.append(f"Some fits have warnings: {', '.join(codes)}.")
    return " ".join(notes)


def latex_table(backtest: Backtest) -> str:
    if backtest.scores.empty:
        raise fault("TS703", "no forecast was scored, so there is no table", "see the failures")
    caption = f"Forecast accuracy relative to {titled(backtest.against)}"
    return latex.table(caption, _panels(backtest), _notes(backtest, "Bold marks"))


def html_table(backtest: Backtest) -> tuple[str, str]:
    """The panels, cut so that none is wider than the page, and their notes."""
    tables = []
    for panel in _panels(backtest):
        for left in range(0, len(panel.columns), _HTML_COLUMNS):
            across = slice(left, left + _HTML_COLUMNS)
            rows = [[name, *map(_text, cells[across])] for name, cells in panel.rows]
            tables.append(html.table([["", *panel.columns[across]], *rows], caption=panel.title))
    return f'<div class="tables scores">{"".join(tables)}</div>', _notes(backtest, "† marks")


def _text(cell: Cell) -> str:
    return cell.number + (("†" if cell.marked else "") + cell.stars).ljust(4)


def plot_loss(
    backtest: Backtest, series: Iterable[str] | None = None, horizons: Iterable[int] | None = None
) -> Figure:
    table = cumulative_loss(backtest.forecasts, backtest.against)
    if table.empty:
        raise fault("TS703", "no forecasts can be compared", "see the backtest's failures")
    scored = [s for s in backtest.forecasts["series"].unique() if (table["series"] == s).any()]
    steps = sorted(map(int, table["horizon"].unique()))
    shown = _chosen(series, scored, _MOST_SERIES, "series")
    ahead = _chosen(horizons, steps, _MOST_HORIZONS, "horizon")
    cells, names = [(h, s) for h in ahead for s in shown], list(table["name"].unique())
    figure, axes = style.grid(len(cells), min(len(shown), 3) if len(shown) > 1 else 3)
    lines = {}
    for ax, (horizon, label) in zip(axes, cells, strict=True):
        style.zero_line(ax)
        inside = table[(table["horizon"] == horizon) & (table["series"] == label)]
        for name, rows in inside.groupby("name", sort=False):
            lap, colour = divmod(names.index(name), len(style.COLOURS))
            (lines[name],) = ax.plot(
                rows["date"],
                rows["loss"],
                color=style.COLOURS[colour],
                linestyle=("-", "--", ":", "-.")[lap % 4],
                marker="." if len(rows) == 1 else "",
                linewidth=1.2,
            )
        style.label(ax, f"{style.literal(label)}, horizon {horizon}")
        style.date_axis(ax, 5)
    figure.supylabel(f"Squared errors less those of {style.literal(backtest.against)}", fontsize=9)
    style.legend_below(figure, lines, 4)
    return style.mark_doubts(figure, [doubt.code for doubt in doubts_of(backtest.forecasts)])


def _chosen(wanted: Any, known: list[Any], most: int, what: str) -> list[Any]:
    if wanted is None:
        return style.spread(known, most)
    labels, chosen = tuple(map(str, known)), []
    for each in [wanted] if isinstance(wanted, str | int) else wanted:
        if (at := find_label(str(each), labels)) is None:
            raise fault("TS703", f'no {what} "{each}" was scored', suggest(str(each), labels))
        chosen.append(known[at])
    return chosen or style.spread(known, most)
