"""A table in panels as LaTeX with booktabs, which pdflatex compiles alone or inside a paper."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tsdsl.tables import latex_row, latex_text

_COLUMNS, _LINES = 6, 34  # of numbers across a page, and down it
_NAME, _HEADING = 22, 7  # characters that fit on a line of their column
# LaTeX sets \@nodocument to \relax at \begin{document}.
# By its first two lines, a later table knows that it may replace the file.
OPENING = r"""% Compile this file alone, or \input it in a paper that loads booktabs.
\expandafter\ifx\csname @nodocument\endcsname\relax
  \def\tsdslend{}
\else
  \documentclass{article}
  \usepackage{booktabs}
  \def\tsdslend{\end{document}}
  \begin{document}
\fi"""


class Cell(NamedTuple):
    number: str = ""
    stars: str = ""
    marked: bool = False


class Panel(NamedTuple):
    title: str
    columns: list[str]
    rows: list[tuple[str, list[Cell]]]


def table(caption: str, panels: Sequence[Panel], notes: str) -> str:
    """Panels too wide for the page are cut in pieces, and a long table goes on overleaf."""
    width = min(_COLUMNS, max(len(panel.columns) for panel in panels))
    pages, room = list[list[str]](), 0
    for lines, height in (piece for panel in panels for piece in _pieces(panel, width)):
        if height > room:
            pages.append([])
            room = _LINES
        pages[-1] += [r"\midrule" if pages[-1] else r"\toprule", *lines]
        room -= height
    out = [OPENING]
    for i, lines in enumerate(pages):
        if i:
            out += [r"\clearpage", r"\addtocounter{table}{-1}"]
        out += [
            r"\begin{table}[!htbp]\centering\footnotesize",
            rf"\caption{{{latex_text(caption)}{' (continued)' if i else ''}}}\smallskip",
            r"\begin{tabular*}{\linewidth}{@{\extracolsep{\fill}}l" + "@{}r" * width + "@{}}",
            *lines,
            r"\bottomrule",
            r"\end{tabular*}",
            rf"\par\smallskip\parbox{{\linewidth}}{{\emph{{Notes.}} {latex_text(notes)}}}",
            r"\end{table}",
        ]
    return "\n".join([*out, r"\tsdslend", ""])


def _pieces(panel: Panel, width: int) -> Iterator[tuple[list[str], int]]:
    """Lines of LaTeX that fit on a page, and about how many lines they print."""
    tallest = max(-(-len(name) // _NAME) for name, _ in panel.rows)
    most = max(1, (_LINES - 3) // tallest)
    for left in range(0, len(panel.columns), width):
        across = slice(left, left + width)
        names = [
            _fitted(name, _HEADING, 0.085) + r"\hspace{1.3em}" for name in panel.columns[across]
        ]
        for top in range(0, len(panel.rows), most):
            rows = panel.rows[top : top + most]
            lines = [
                rf"\multicolumn{{{width + 1}}}{{@{{}}l}}{{\emph{{{latex_text(panel.title)}}}}} \\",
                latex_row(["", *names]),
                rf"\cmidrule{{2-{len(names) + 1}}}",
            ]
            for name, cells in rows:
                texts = [_fitted(name, _NAME, 0.26), *map(_cell, cells[across])]
                lines.append(latex_row(texts))
            yield lines, 3 + sum(-(-len(name) // _NAME) for name, _ in rows)


def _fitted(text: str, most: int, share: float) -> str:
    if len(text) <= most and text.isascii():
        return f"{{{latex_text(text)}}}"  # braced, or \\ would take a leading * as its own
    return rf"\parbox[t]{{{share}\linewidth}}{{\raggedright {latex_text(text, True)}\strut}}"


def _cell(cell: Cell) -> str:
    number = rf"\textbf{{{cell.number}}}" if cell.marked else cell.number
    return number + rf"\makebox[1.3em][l]{{$^{{{cell.stars}}}$}}"
