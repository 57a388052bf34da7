"""The pieces that sections are made of: figures, tables of frames and notes."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from html import escape

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from tsdsl.reporting import html
from tsdsl.tables import as_text, records_of

_LARGEST_SVG = 250_000  # bytes. A figure of more dates than pixels is far smaller as a bitmap


@dataclass(frozen=True)
class Chapter:
    """All that the page says about one run, backtest or comparison."""

    title: str
    opening: str
    sections: dict[str, str]
    """HTML, by heading."""


def is_asked(heading: str, sections: Collection[str] | None) -> bool:
    """A section is named by its heading, or by any word of it."""
    words = {heading.lower(), *heading.lower().split()}
    return sections is None or any(name.lower() in words for name in sections)


def note(words: str) -> str:
    return f'<p class="note">{html.text(words)}</p>'


def preformatted(lines: list[str]) -> str:
    return "<pre>" + "\n".join(map(html.text, lines)) + "</pre>"


def frame(data: pd.DataFrame, caption: str = "") -> str:
    return html.table(*as_text(records_of(data)), caption) if len(data) else ""


def image(figure: Figure, caption: str) -> str:
    """An SVG inside an `img`, where its ids and styles cannot clash with another's."""
    out, kind = io.BytesIO(), "svg+xml"
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "tsdsl"}),
        warnings.catch_warnings(),
    ):
        # The browser draws the text, and has fonts that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(out, format="svg", metadata={"Date": None})
        if out.tell() > _LARGEST_SVG:
            out, kind = io.BytesIO(), "png"
            figure.savefig(out, format="png", dpi=130)
    source = f"data:image/{kind};base64,{base64.b64encode(out.getvalue()).decode()}"
    return (
        f'<figure><img alt="{escape(caption)}" src="{source}">'
        f"<figcaption>{html.text(caption)}</figcaption></figure>"
    )
