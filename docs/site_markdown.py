"""A Markdown extension that lets one source serve both a forge and a site without a network."""

import html
import re

from latex2mathml.converter import convert
from markdown import Extension
from markdown.postprocessors import Postprocessor
from markdown.preprocessors import Preprocessor

OUTSIDE_LINK = re.compile(r"\[([^\]]+)\]\((?:\.\./|(?=CHANGELOG))([^)#]+)[^)]*\)")
EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


class Links(Preprocessor):
    """The site has no copy of a file outside docs/, and its README sits among the pages."""

    def run(self, lines: list[str]) -> list[str]:
        text = OUTSIDE_LINK.sub(r"\1 (`\2` in the repository)", "\n".join(lines))
        return text.replace("](docs/", "](").split("\n")


class Equations(Postprocessor):
    """Turns TeX into MathML, which browsers typeset without scripts."""

    def run(self, text: str) -> str:
        return EQUATION.sub(typeset, text)


def typeset(match: re.Match[str]) -> str:
    tag, tex = match[1], html.unescape(match[2])
    mathml = convert(tex, display="block" if tag == "div" else "inline")
    mathml = mathml.replace("<mi>∼</mi>", "<mo>∼</mo>")  # a relation, with space around it
    if unknown := re.findall(r"\\[A-Za-z]+", mathml):  # the converter passes them on as text
        raise ValueError(f"Unknown TeX {', '.join(unknown)} in: {tex}")
    return f'<{tag} class="equation">{mathml}</{tag}>'


class Site(Extension):
    def extendMarkdown(self, md) -> None:
        # Higher runs first: links wait for the README's inclusion (32) and code fences (25).
        md.preprocessors.register(Links(md), "site_links", 24)
        md.postprocessors.register(Equations(md), "site_equations", 0)
