"""A table in panels as LaTeX with booktabs, which pdflatex compiles alone or inside a paper."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tsdsl.diagnostics import printable
from tsdsl.tables import _LATEX

_COLUMNS, _LINES = 6, 34  # of numbers across a page, and down it
_NAME, _HEADING = 22, 7  # characters that fit on a line of their column
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi mathit{o} pi rho "
    "varsigma sigma tau upsilon phi chi psi omega"
)
_SIGNS = _LATEX | {"–": "--", "-": "-{}", '"': "''", "`": r"\`{}", "ß": r"\ss{}", "ø": r"\o{}"}
_SIGNS |= {chr(ord("α") + i): f"$\\{name}$" for i, name in enumerate(_GREEK.split())}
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


def escape(text: str, breakable: bool = False) -> str:
    """Users' text, in ASCII. What pdflatex has no glyph for is written as its code point."""
    return (r"\allowbreak{}" if breakable else "").join(map(_character, printable(text)))


def _character(c: str) -> str:
    if c in _SIGNS or c.isascii():
        return _SIGNS.get(c, c)
    base, *marks = list(unicodedata.normalize("NFD", c))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"(U+{ord(c):04X})"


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
            rf"\caption{{{escape(caption)}{' (continued)' if i else ''}}}\smallskip",
            r"\begin{tabular*}{\linewidth}{@{\extracolsep{\fill}}l" + "@{}r" * width + "@{}}",
            *lines,
            r"\bottomrule",
            r"\end{tabular*}",
            rf"\par\smallskip\parbox{{\linewidth}}{{\emph{{Notes.}} {escape(notes)}}}",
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
                rf"\multicolumn{{{width + 1}}}{{@{{}}l}}{{\emph{{{escape(panel.title)}}}}} \\",
                " & ".join(["", *names]) + r" \\",
                rf"\cmidrule{{2-{len(names) + 1}}}",
            ]
            for name, cells in rows:
                texts = [_fitted(name, _NAME, 0.26), *map(_cell, cells[across])]
                lines.append(" & ".join(texts) + r" \\")
            yield lines, 3 + sum(-(-len(name) // _NAME) for name, _ in rows)


def _fitted(text: str, most: int, share: float) -> str:
    if len(text) <= most and text.isascii():
        return f"{{{escape(text)}}}"  # braced, or \\ would take a leading * as its own
    return rf"\parbox[t]{{{share}\linewidth}}{{\raggedright {escape(text, True)}\strut}}"


def _cell(cell: Cell) -> str:
    number = rf"\textbf{{{cell.number}}}" if cell.marked else cell.number
    return number + rf"\makebox[1.3em][l]{{$^{{{cell.stars}}}$}}"
