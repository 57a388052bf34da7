"""Puts chapters on one page, and writes it."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from html import escape
from pathlib import Path

from tsdsl.analysis.record import Fit
from tsdsl.api.estimator import Progress, no_progress
from tsdsl.comparison.ranking import numbered, shown_as
from tsdsl.diagnostics import fault, listing, printable, suggest
from tsdsl.reporting.backtest_chapter import backtest_chapter
from tsdsl.reporting.elements import Chapter, is_asked
from tsdsl.reporting.html import text
from tsdsl.reporting.run_chapter import comparison_chapter, run_chapter
from tsdsl.reporting.scenario_section import Outlook
from tsdsl.reporting.style import CSS
from tsdsl.storage.atomic import check_file, write_file, writing
from tsdsl.storage.backtests import Backtest
from tsdsl.version import __version__

# By this a later report knows that it may replace the file.
OPENING = "<!doctype html>\n<!-- tsdsl report -->"
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(
    runs: Sequence[Fit | Backtest],
    progress: Progress = no_progress,
    outlook: Outlook | None = None,
    sections: Collection[str] | None = None,
) -> str:
    results = [run for run in runs if isinstance(run, Fit)]
    chapters = [comparison_chapter(results, progress, sections)] if len(results) > 1 else []
    for run in runs:
        chapters.append(
            run_chapter(run, progress, outlook or Outlook(), sections)
            if isinstance(run, Fit)
            else backtest_chapter(run)
        )
    if sections is not None:
        chapters = _cut(chapters, sections)
    links, articles = zip(*(_laid_out(c, f"c{i}") for i, c in enumerate(chapters)), strict=True)
    body = f"""<nav>{"".join(links)}</nav>
<main>{"".join(articles)}
<footer>tsdsl {__version__}. Yields are in percent, maturities in months.</footer>
</main>"""
    return document(listing((run.name for run in runs), 3), CSS, body)


def document(title: str, css: str, body: str) -> str:
    return f"""{OPENING}
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{escape(printable(title))}</title>
<style>{css}</style>
</head>
<body>
{body}
</body>
</html>
"""


def _cut(chapters: list[Chapter], sections: Collection[str]) -> list[Chapter]:
    """Each chapter keeps its opening, which has the warnings."""
    headings = ["Comparison", *(heading for chapter in chapters for heading in chapter.sections)]
    for name in sections:
        if not any(is_asked(heading, [name]) for heading in headings):
            raise fault("TS703", f'the report has no section "{name}"', suggest(name, headings))
    kept = (
        replace(c, sections={h: own for h, own in c.sections.items() if is_asked(h, sections)})
        for c in chapters
    )
    return [chapter for chapter in kept if chapter.opening or chapter.sections] or chapters[:1]


def _laid_out(chapter: Chapter, anchor: str) -> tuple[str, str]:
    """Its links for the table of contents, and its article."""
    links = [f'<a class="chapter" href="#{anchor}">{text(chapter.title)}</a>']
    parts = [f'<h1 id="{anchor}">{text(chapter.title)}</h1>', chapter.opening]
    for i, (heading, content) in enumerate(chapter.sections.items()):
        if content:
            links.append(f'<a href="#{anchor}-{i}">{text(heading)}</a>')
            parts.append(f'<h2 id="{anchor}-{i}">{text(heading)}</h2>\n{content}')
    return "".join(links), "<article>" + "\n".join(parts) + "</article>"


def check_target(file: Path) -> None:
    """Only an earlier report may be replaced."""
    with writing(f"write {file}", "choose another file with --out"):
        check_file(file, OPENING)


def write(content: str, file: Path) -> None:
    """All or nothing."""
    with writing(f"write {file}", "choose another file with --out"):
        write_file(file, content)


def report(
    runs: Fit | Backtest | Iterable[Fit | Backtest], out: str | os.PathLike[str] = "report.html"
) -> Path:
    """Write results and backtests up as one HTML page that needs no network.

    Parameters
    ----------
    runs
        One, or several.
    out
        The page. It replaces an earlier report, and nothing else.

    Returns
    -------
    Path

    Examples
    --------
    >>> tsdsl.report(result, "dns.html").name
    'dns.html'
    """
    given = list(runs) if isinstance(runs, Iterable) else [runs]
    if not given or not all(isinstance(run, Fit | Backtest) for run in given):
        message = "a report takes results and backtests"
        raise fault("TS603", message, "fit the spec first, or open its run with tsdsl.open_run")
    check_target(Path(out))
    names = numbered([run.name + ".backtest" * isinstance(run, Backtest) for run in given])
    given = [shown_as(r, n) if isinstance(r, Fit) else r for r, n in zip(given, names, strict=True)]
    write(page(given), Path(out))
    return Path(out)
