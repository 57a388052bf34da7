"""MkDocs hooks that let one Markdown source serve both a forge and a site without a network."""

import html
import logging
import re
from typing import Any

from latex2mathml.converter import convert

log = logging.getLogger("mkdocs.hooks")  # a warning here fails `mkdocs build --strict`

OUTSIDE_LINK = re.compile(r"\[([^\]]+)\]\(\.\./([^)#]+)[^)]*\)")
EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Name a file outside docs/ by its path: the site has no copy of it to link to."""
    return OUTSIDE_LINK.sub(r"\1 (`\2` in the repository)", markdown)


def on_page_content(content: str, **_: Any) -> str:
    """Turn TeX into MathML, which browsers typeset without scripts."""
    return EQUATION.sub(typeset, content)


def typeset(match: re.Match[str]) -> str:
    tag, tex = match[1], html.unescape(match[2])
    mathml = convert(tex, display="block" if tag == "div" else "inline")
    mathml = mathml.replace("<mi>∼</mi>", "<mo>∼</mo>")  # a relation, with space around it
    if unknown := re.findall(r"\\[A-Za-z]+", mathml):  # the converter passes them on as text
        log.warning("Unknown TeX %s in: %s", ", ".join(unknown), tex)
    return f'<{tag} class="equation">{mathml}</{tag}>'
