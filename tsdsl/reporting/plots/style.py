"""What all figures share: colours, grids of axes, bands and labels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from tsdsl.diagnostics import Diagnostic, printable

if TYPE_CHECKING:  # matplotlib is loaded by the first figure, and not by every fit
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

T = TypeVar("T")

# Told apart with the common kinds of colour blindness.
COLOURS = ("#1f5fa8", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
BLUE, ORANGE = COLOURS[:2]
INK, GREY = "#222222", "#8a8f98"
WIDTH = 10.0  # inches


def colour(i: int) -> str:
    return COLOURS[i % len(COLOURS)]


def colours(count: int) -> list[Any]:
    """So many that differ."""
    from matplotlib import colormaps

    many = colormaps["turbo"](np.linspace(0.05, 0.95, count))
    return list(COLOURS[:count] if count <= len(COLOURS) else many)


def literal(label: object, most: int = 32) -> str:
    """A user's label that fits above an axis, and that matplotlib will not read as a formula."""
    text = printable(str(label))
    return (text if len(text) <= most else f"{text[: most - 1]}…").replace("$", r"\$")


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most so many items, evenly spaced from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[i] for i in places.round().astype(int)]


def grid(count: int, columns: int = 3, height: float = 2.5) -> tuple[Figure, list[Axes]]:
    """A figure with `count` axes, in rows of at most `columns`."""
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    rows = -(-count // columns)
    columns = -(-count // rows)
    figure = Figure(
        figsize=(WIDTH, height * rows + 0.2), layout=ConstrainedLayoutEngine(h_pad=0.08)
    )
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.spines[["left", "bottom"]].set_color(GREY)
        ax.tick_params(labelsize=8, color=GREY)
        ax.grid(color="#e8eaed", linewidth=0.6)
        ax.set_axisbelow(True)
    return figure, axes


def label(ax: Axes, title: str = "", x: str = "", y: str = "") -> None:
    ax.set_title(title, loc="left", fontsize=10)
    ax.set_xlabel(x, fontsize=9)
    ax.set_ylabel(y, fontsize=9)


def legend(ax: Axes) -> None:
    ax.legend(fontsize=8, edgecolor="#d9dce1", framealpha=0.9)


def legend_below(figure: Figure, lines: Mapping[Any, Any], columns: int = 3) -> None:
    names = [f" {literal(name, 48)}" for name in lines]  # a legend hides what starts with "_"
    figure.legend(
        lines.values(), names, loc="outside lower center", ncols=columns, fontsize=8, frameon=False
    )


def date_axis(ax: Axes, most: int = 7) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = AutoDateLocator(minticks=2, maxticks=most)  # type: ignore[no-untyped-call]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    ax.margins(x=0.01)


def series_axis(ax: Axes, series: Sequence[str]) -> None:
    """Names under positions 0, 1, …, thinned until they can be read."""
    places = range(0, len(series), -(-len(series) // 12))
    names = [literal(series[i], 14) for i in places]
    ax.set_xticks(places, names, rotation=45, ha="right", rotation_mode="anchor")
    ax.set_xlim(-0.5, len(series) - 0.5)


def zero_line(ax: Axes) -> None:
    ax.axhline(0, color=GREY, linewidth=0.7)


def band(
    ax: Axes, x: Any, rows: pd.DataFrame, centre: str, colour: str = BLUE, name: str = ""
) -> None:
    """A line, inside the 90% and 50% bands that `rows` has."""
    for low, high in (("q05", "q95"), ("q25", "q75")):
        if low in rows:
            ax.fill_between(x, rows[low], rows[high], color=colour, alpha=0.2, linewidth=0)
    ax.plot(x, rows[centre], color=colour, linewidth=1.2, label=name or None)


def say_shown(figure: Figure, shown: int, total: int, what: str) -> None:
    if shown < total:
        text = f"{shown} of {total} {what}"
        figure.supxlabel(text, x=0.995, ha="right", fontsize=8, color=GREY)


def remark(figure: Figure, *texts: str) -> Figure:
    """Lines at the top, so that a figure which is saved on its own does not lose them."""
    lines = [*figure.get_suptitle().split("\n"), *(literal(text, 190) for text in texts)]
    if any(texts):
        text = "\n".join(dict.fromkeys(filter(None, lines)))
        figure.suptitle(text, x=0.995, ha="right", fontsize=8, color=ORANGE)
    return figure


def warn(figure: Figure, found: Sequence[Diagnostic]) -> Figure:
    return remark(figure, *(f"{each.code}: {each.message}" for each in found))


def mark_doubts(figure: Figure, codes: Sequence[str]) -> Figure:
    listed = ", ".join(dict.fromkeys(codes))
    return remark(figure, f"See this fit's warnings: {listed}" if codes else "")
