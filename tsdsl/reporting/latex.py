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
    symbols: Sequence[str] = ()
    """LaTeX to set before each row's name."""
    together: int = 1
    """So many rows stay on one page."""


def table(
    caption: str, panels: Sequence[Panel], notes: str, legend: str = "", length: int = _LINES
) -> str:
    """Panels too wide for the page are cut in pieces, and a long table goes on overleaf.

    `legend` is LaTeX that ends the notes, and `length` counts the lines of a page.
    """
    width = min(_COLUMNS, max(len(panel.columns) for panel in panels))
    pages, room = list[list[str]](), 0
    for lines, height in (piece for panel in panels for piece in _pieces(panel, width, length)):
        if height > room:
            pages.append([])
            room = length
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
            rf"\par\smallskip\parbox{{\linewidth}}{{\emph{{Notes.}} {latex_text(notes)}{legend}}}",
            r"\end{table}",
        ]
    return "\n".join([*out, r"\tsdslend", ""])


def _pieces(panel: Panel, width: int, length: int) -> Iterator[tuple[list[str], int]]:
    """Lines of LaTeX that fit on a page, and about how many lines they print."""
    heights, step = [-(-len(name) // _NAME) or 1 for name, _ in panel.rows], panel.together
    tallest = max(sum(heights[i : i + step]) for i in range(0, len(heights), step))
    most, spare = step * max(1, (length - 3) // tallest), _COLUMNS / width
    symbols = panel.symbols or [""] * len(heights)
    for left in range(0, len(panel.columns), width):
        across = slice(left, left + width)
        names = [
            _fitted(name, int(_HEADING * spare), round(0.085 * spare, 3)) + r"\hspace{1.3em}"
            for name in panel.columns[across]
        ]
        for top in range(0, len(panel.rows), most):
            rows = panel.rows[top : top + most]
            lines = [
                rf"\multicolumn{{{width + 1}}}{{@{{}}l}}{{\emph{{{latex_text(panel.title)}}}}} \\",
                latex_row(["", *names]),
                rf"\cmidrule{{2-{len(names) + 1}}}",
            ]
            for symbol, (name, cells) in zip(symbols[top:], rows, strict=False):
                texts = [symbol + _fitted(name, _NAME, 0.26), *map(_cell, cells[across])]
                lines.append(latex_row(texts))
            yield lines, 3 + sum(heights[top : top + most])


def _fitted(text: str, most: int, share: float) -> str:
    if len(text) <= most and text.isascii():
        return f"{{{latex_text(text)}}}"  # braced, or \\ would take a leading * as its own
    return rf"\parbox[t]{{{share}\linewidth}}{{\raggedright {latex_text(text, True)}\strut}}"


def _cell(cell: Cell) -> str:
    number = rf"\textbf{{{cell.number}}}" if cell.marked else cell.number
    return number + rf"\makebox[1.3em][l]{{$^{{{cell.stars}}}$}}"
