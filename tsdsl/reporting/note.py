"""The note: two printed pages of the latest rates, their changes and the causes."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tsdsl.analysis.caveats import not_par
from tsdsl.analysis.panels import curves, picked
from tsdsl.analysis.record import Fit, details_of, draws_of
from tsdsl.analysis.revisions import CAUSES, revisions
from tsdsl.api.estimator import Progress
from tsdsl.diagnostics import TsdslError, announce, listing, warning
from tsdsl.reporting.elements import image, note
from tsdsl.reporting.html import text
from tsdsl.reporting.latest import Latest, latest, since_the_date_before, since_the_run
from tsdsl.reporting.page import document
from tsdsl.reporting.plots import style
from tsdsl.reporting.style import NOTE_CSS
from tsdsl.reporting.subjects import Curve, by_market
from tsdsl.version import __version__

_QUANTITIES = {"fitted": "yield", "expected": "expected rate", "premium": "term premium"}
_LINES, _LINES_OF_A_HEADING = 43, 6  # on the first page
_FIGURES_HEIGHT, _MOST_DOUBTS = 6.6, 6  # inches, and items: together they fill the second


def note_page(
    results: Mapping[str, Fit], earlier: Mapping[str, Fit] | None, progress: Progress
) -> str:
    """Both are by name. Without earlier runs, the changes are over the last period."""
    entries: dict[Curve, Latest] = {}
    for i, (name, fit) in enumerate(results.items()):
        progress("reading the runs", i, len(results))
        entries |= {own.curve: own for own in _entries(name, fit, earlier)}
    announce(
        replace(found, message=f"{own.name}: {found.message}")
        for own in entries.values()
        for found in own.doubts
    )
    every = list(entries.values())
    groups = [[entries[curve] for curve in group] for group in by_market(entries)]
    markets = list(zip(_titles(groups), groups, strict=True))
    # As many maturities as leave the tables on one page.
    room = (_LINES - _LINES_OF_A_HEADING * len(groups)) // len(every)
    height = float(np.clip(_FIGURES_HEIGHT / len(groups) - 0.15, 1.1, 2.6))
    priced = any("premium" in own.history for own in every)
    title = "Yields and term premia" if priced else "Yields"
    first, *later = sorted({own.date for own in every})
    ends = f"between {_day(first)} and {_day(later[-1])}" if later else f"on {_day(first)}"
    body = [f"<h1>{title}</h1>", note(f"The data end {ends}.")]
    if doubted := sum(bool(own.doubts) for own in every):
        body.append(f"<p><b>† marks {doubted} of {len(every)} estimates: see the doubts.</b></p>")
    for name, group in markets:
        table = _table(group, room, earlier is not None)
        body.append(f"<section><h2>{text(name)}</h2><p>{text(_lead(group))}</p>{table}</section>")
    body += [note(_legend(every, priced, earlier is not None)), '<div class="figures">']
    for name, group in markets:
        progress(f"drawing {name}", 0, None)
        body.append(image(_figure(name, group, height), _samples(group)))
    body += ["</div>", _doubts(every), note(f"Made with tsdsl {__version__}.")]
    return document(title, NOTE_CSS, "\n".join(body))


def _entries(name: str, fit: Fit, earlier: Mapping[str, Fit] | None) -> list[Latest]:
    found = [latest(name, Curve(fit, panel)) for panel in picked(curves(draws_of(fit)), None)]
    if earlier is None:
        return list(map(since_the_date_before, found))
    doubt = warning("TS603", "it has no earlier run, so no changes", "put one in the folder")
    if name in earlier:
        points = [f"{own.curve.panel}.{point}" for own in found for point in own.points]
        try:
            changes = revisions(fit, earlier[name], points, None)
            return [since_the_run(own, earlier[name], *changes) for own in found]
        except TsdslError as error:
            doubt = replace(error.diagnostics[0], severity="warning")
    return [replace(own, doubts=[*own.doubts, doubt]) for own in found]


def _titles(groups: list[list[Latest]]) -> list[str]:
    """The words that a curve's runs, and no others, have in their names; or else its file."""
    words = [[re.split(r"[\s_:,./-]+", own.name) for own in group] for group in groups]
    titles = []
    for group, names in zip(groups, words, strict=True):
        others = {word for each in words if each is not names for name in each for word in name}
        shared = [w for w in names[0] if all(w in name for name in names) and w not in others]
        fit, panel = group[0].curve
        path = fit.model.spec.tables.data[panel].path or panel
        titles.append(" ".join(shared) or Path(path if isinstance(path, str) else path[0]).stem)
    return titles


def _day(date: pd.Timestamp) -> str:
    return f"{date.day} {date:%B %Y}"


def _span(own: Latest) -> str:
    return _day(own.date) + (f", since {_day(own.since)}" if own.since else "")


def _peers(group: Sequence[Latest]) -> list[Latest]:
    """Those that the opening sentence can speak of together."""
    first = max(group, key=lambda own: (own.date, own.since is not None))
    return [own for own in group if (_span(own), own.benchmark) == (_span(first), first.benchmark)]


def _range(values: Iterable[float], format: str, scale: float = 1.0) -> str:
    known = [scale * value for value in values if np.isfinite(value)]
    ends = (min(known), max(known)) if known else ()
    return " to ".join(dict.fromkeys(_number(end, format) for end in ends))


def _number(value: float, format: str) -> str:
    shown = f"{value:{format}}" if np.isfinite(value) else ""
    return ("0" if shown == "+0" else shown).replace("-", "−")


def _lead(group: Sequence[Latest]) -> str:
    peers, parts = _peers(group), []
    first = peers[0]
    for quantity, words in _QUANTITIES.items():
        if level := _range((own.level(first.benchmark, quantity) for own in peers), "z.2f"):
            change = _range((own.change(first.benchmark, quantity) for own in peers), "+z.0f", 100)
            parts.append(f"{words} {level}%" + (f" ({change} bp)" if change else ""))
    lead = f"On {_day(first.date)}, at {first.benchmark}: {'; '.join(parts) or 'no curve'}."
    if first.since == first.date:
        lead += " There is no new date since the earlier run."
    elif first.since:
        lead += f" Changes are since {_day(first.since)}."
    return lead + (" Ranges are across the models." if len(peers) > 1 else "")


def _table(group: Sequence[Latest], room: int, causes: bool) -> str:
    quantities = [q for q in _QUANTITIES if any(q in own.history for own in group)]
    explained = [q for q in quantities if causes and q != "expected"]
    heads = [(_QUANTITIES[q].capitalize(), ["%", "change"]) for q in quantities]
    heads += [
        (f"{'Yield' if q == 'fitted' else 'Premium'}: change due to", ["revised", "new", "refit"])
        for q in explained
    ]

    def cells(blocks: Iterable[Sequence[str]], tag: str) -> str:
        marked = ((i == 0, cell) for block in blocks for i, cell in enumerate(block))
        return "".join(
            f'<{tag} class="group">{cell}</{tag}>' if first else f"<{tag}>{cell}</{tag}>"
            for first, cell in marked
        )

    def numbers(own: Latest, at: str) -> Iterator[list[str]]:
        for q in quantities:
            yield [_number(own.level(at, q), "z.2f"), _number(100 * own.change(at, q), "+z.0f")]
        for q in explained:
            yield [_number(100 * own.change(at, q, cause), "+z.0f") for cause in CAUSES]

    top = "".join(f'<th class="group" colspan="{len(own)}">{name}</th>' for name, own in heads)
    below = cells((own for _, own in heads), "th")
    parts = [f"<thead><tr><th></th><th></th>{top}</tr><tr><th></th><th></th>{below}</tr></thead>"]
    usual = _span(_peers(group)[0])
    for own in group:
        ends = [own.benchmark] if room < 2 else [own.points[0], own.benchmark]
        points = own.points if room >= len(own.points) else list(dict.fromkeys(ends))
        name = own.name + (" †" if own.doubts else "")
        name += "" if _span(own) == usual else f" ({_span(own)})"
        rows = [f"<td>{at}</td>{cells(numbers(own, at), 'td')}" for at in points]
        rows[0] = f'<td class="name" rowspan="{len(rows)}">{text(name)}</td>{rows[0]}'
        parts.append(f"<tbody>{''.join(f'<tr>{row}</tr>' for row in rows)}</tbody>")
    return f"<table>{''.join(parts)}</table>"


def _legend(every: Sequence[Latest], priced: bool, causes: bool) -> str:
    lines = ["Yields are the models' fitted ones. Changes are in basis points, and rounded."]
    if priced:
        lines.append(
            "A yield is the mean short rate that is expected over its life, plus the term premium, "
            "plus convexity, which is not shown. Premia are estimates, and depend on the model."
        )
    lines.append(
        "Each change since the earlier run is split into revised data and new data, both under the "
        "earlier parameters, and the refit of the parameters."
        if causes
        else "Changes are over the last period, by today's estimates."
    )
    if changed := [own.name for own in every if own.other_model]:
        lines.append(f"The refit of {listing(changed)} includes a change of model.")
    if causes and any(own.curve.fit.posterior for own in every):
        lines.append("A posterior's parts have Monte Carlo error.")
    return " ".join(dict.fromkeys([*lines, *(not_par(own.curve.fit.model.form) for own in every)]))


def _figure(title: str, group: Sequence[Latest], height: float) -> Figure:
    quantities = [q for q in _QUANTITIES if any(q in own.history for own in group)]
    figure, axes = style.grid(len(quantities))
    figure.set_size_inches(7.1, height)
    point, lines = _peers(group)[0].benchmark, {}
    for ax, quantity in zip(axes, quantities, strict=True):
        for own, colour in zip(group, style.colours(len(group)), strict=True):
            if quantity in own.history and point in own.points:
                path = own.history[quantity][point]
                (lines[own.name],) = ax.plot(
                    path.index, path, color=colour, linewidth=1, marker=".", markevery=[-1]
                )
        if quantity == "premium":
            style.zero_line(ax)
        words = f"{style.literal(title, 16)}: {point} {_QUANTITIES[quantity]}, %"
        ax.set_title(words, loc="left", fontsize=8.5)
        style.date_axis(ax, 6)
        ax.margins(x=0.03)
    style.legend_below(figure, lines, 4)
    return figure


def _samples(group: Sequence[Latest]) -> str:
    samples: dict[str, list[str]] = {}
    for own in group:
        fit, data = own.curve.fit, own.curve.fit.model.data
        last = details_of(fit).estimated_through or data.label(-1)
        samples.setdefault(f"{data.label(0)} to {last}", []).append(own.name)
    spans = (f"{span} ({listing(names, 4)})" for span, names in samples.items())
    return f"Estimated on {'; '.join(spans if len(samples) > 1 else samples)}."


def _doubts(every: Sequence[Latest]) -> str:
    names: dict[tuple[str, str], dict[str, None]] = {}
    for own in every:
        for found in own.doubts:
            names.setdefault((found.code, found.message), {})[own.name] = None
    if not names:
        return "<h2>Doubts</h2><p>No check of these fits raised any.</p>"
    found_in = [(code, message, listing(own, 12)) for (code, message), own in names.items()]
    items = [f"{who}: {message} ({code})." for code, message, who in found_in[:_MOST_DOUBTS]]
    if rest := found_in[_MOST_DOUBTS:]:
        others = "; ".join(dict.fromkeys(f"{who} ({code})" for code, _, who in rest))
        items.append(f"The full report has {len(rest)} more: {others}.")
    return f"<h2>Doubts</h2><ul>{''.join(f'<li>{text(item)}</li>' for item in items)}</ul>"
