"""A fit as HTML, for notebooks and the report. Users' labels stay text."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from html import escape
from itertools import accumulate

import numpy as np

from tsdsl.analysis.record import Fit
from tsdsl.diagnostics import Diagnostic, printable
from tsdsl.reporting import facts

MOST_ROWS, MOST_COLUMNS = 20, 7
# Inline, because notebooks drop style sheets.
_ALERT = "border-left:4px solid {0};background:{0}18;padding:.5em .9em;margin:.6em 0"
_PAGE, _WRAPPED = 135, 45  # characters across the page, and in a cell before it wraps
_WRAP = ' class="long"'
_LEFT = ' style="text-align:left"'


def text(value: object) -> str:
    # Notebooks typeset what lies between two dollar signs, unless an element parts them.
    return escape(printable(str(value))).replace("$", "<span>$</span>")


def table(rows: Sequence[Sequence[str]], left: Collection[int] = (0,), caption: str = "") -> str:
    """A header and rows of texts. The columns in `left` hold words.

    A table that is too wide for the page is set in parts, which repeat its first column.
    """
    widths = [min(max(map(len, column)), _WRAPPED) + 3 for column in zip(*rows, strict=False)]
    if sum(widths) > _PAGE and len(widths) > 2:
        fitting = max(2, sum(total <= _PAGE for total in accumulate(widths)))
        first = table([row[:fitting] for row in rows], left, caption)
        moved = {0} & set(left) | {i - fitting + 1 for i in left if i >= fitting}
        return first + table([[row[0], *row[fitting:]] for row in rows], moved)

    def line(row: Sequence[str], tag: str) -> str:
        cells = (
            f"<{tag}{_LEFT * (i in left)}{_WRAP * (len(c) > _WRAPPED)}>{text(c)}</{tag}>"
            for i, c in enumerate(row)
        )
        return f"<tr>{''.join(cells)}</tr>"

    title = f"<caption>{text(caption)}</caption>" if caption else ""
    body = "\n".join(line(row, "td") for row in rows[1:])
    head = f"<thead>{line(rows[0], 'th')}</thead>"
    return f'<div class="table"><table>{title}{head}<tbody>{body}</tbody></table></div>'


def folded(summary: str, content: str) -> str:
    return f"<details><summary>{text(summary)}</summary>{content}</details>"


def alert(headline: str, details: Iterable[str] = (), grave: bool = False) -> str:
    style = _ALERT.format("#c62828" if grave else "#c98a00")
    lines = "".join(f"<br>{text(line)}" for line in details)
    return f'<div role="alert" style="{style}"><strong>{text(headline)}</strong>{lines}</div>'


def diagnostic(found: Diagnostic, grave: bool = False) -> str:
    return alert(f"{found.code}: {found.message}", [*found.notes, f"Help: {found.help}"], grave)


def result_html(result: Fit) -> str:
    """The headline facts, warnings and parameters."""
    parts = [warnings(result), headline(result), parameters(result)]
    return f"<div><h3>{text(result.name)}</h3>{''.join(parts)}</div>"


def warnings(result: Fit) -> str:
    parts = []
    if not result.converged:
        parts.append(alert("NOT CONVERGED", ["Do not rely on these numbers."], grave=True))
    if not result.identified:
        reason = "Other values of some parameters fit the data equally well."
        parts.append(alert("NOT IDENTIFIED", [reason], grave=True))
    return "".join([*parts, *(diagnostic(w, w in result.doubts) for w in result.warnings)])


def headline(result: Fit) -> str:
    rows = facts.headline(result)
    lines = (f"<tr><th{_LEFT}>{k}</th><td{_LEFT}>{text(v)}</td></tr>" for k, v in rows.items())
    return f'<table class="facts">{"".join(lines)}</table>'


def parameters(result: Fit) -> str:
    """Matrices as matrices, and vectors with the same labels side by side."""
    tables = "".join(
        folded(", ".join(filter(None, rows[0][: 1 if rows[0][0] else None])), table(rows))
        if len(rows) > MOST_ROWS + 1 or len(rows[0]) > MOST_COLUMNS + 1
        else table(rows)
        for rows in _parameter_tables(result)
    )
    return f'<p class="note">{facts.legend(result)}</p><div class="tables">{tables}</div>'


def _parameter_tables(result: Fit) -> Iterator[list[list[str]]]:
    texts = facts.parameter_cells(result)
    scalars, matrices = [], []
    vectors: dict[tuple[str, ...], dict[str, list[str]]] = {}
    for name, param in result.model.space.params.items():
        cells = texts[name]
        if not param.named().any():
            continue
        if not param.labels:
            scalars.append([name, cells.item()])
        elif len(param.labels) == 1:
            vectors.setdefault(tuple(param.labels[0]), {})[name] = list(cells)
        else:
            heads = [
                ", ".join(axis[i] for axis, i in zip(param.labels, at, strict=False))
                for at in np.ndindex(*param.shape[:-1])
            ]
            body = zip(heads, cells.reshape(len(heads), -1), strict=True)
            matrices.append([[name, *param.labels[-1]], *([head, *row] for head, row in body)])
    if scalars:
        yield [["parameter", "estimate"], *scalars]
    yield from matrices
    for labels, columns in sorted(vectors.items(), key=lambda item: len(item[0])):
        yield [["", *columns], *map(list, zip(labels, *columns.values(), strict=True))]
