"""Coded faults and warnings: what went wrong, where, and what to do next."""

from __future__ import annotations

import difflib
import inspect
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import groupby
from operator import not_
from typing import Any, Literal

Key = tuple[str | int, ...]
Severity = Literal["error", "warning"]

HIDDEN = "***"
# A faulty address is the one that gets printed, so these ask for little of an address's syntax.
_AFTER_SCHEME = r"(?:://|\bhttps?:/(?!/))"
_VALUE = r"""([^&\s"]*[^&\s"',:\]}])"""  # without the punctuation that follows it in a message
_SECRETS = (
    rf'{_AFTER_SCHEME}([^/"\n]{{1,2000}})@',  # a user, and any password
    rf'{_AFTER_SCHEME}([^/\s:"]{{0,200}}:\S{{0,2000}})@',  # a password that holds a slash
    r'(?<![\w.%+-])([\w.%+-]+:[^\s/\\"]{1,2000})@',  # one with no scheme before it
    rf"""[?&][\w.%$:\[\]-]+ ?= ?['"]?{_VALUE}""",  # a query's value
    rf'{_AFTER_SCHEME}[^\s?"]{{0,2000}}\?(?![^&\s"=]* ?= ?[^=&\s"]){_VALUE}',  # one with no name
)


@dataclass(frozen=True)
class Span:
    """A stretch of one line of a file. Lines and columns count from 1."""

    file: str
    line: int = 1
    column: int = 1
    length: int = 1
    text: str = ""


@dataclass(frozen=True)
class Diagnostic:
    """One fault. `key` is its place in the spec, from which a `span` is found later."""

    code: str
    message: str
    help: str
    key: Key = ()
    severity: Severity = "error"
    on_key: bool = False  # underline the key, not its value
    span: Span | None = None
    notes: tuple[str, ...] = ()
    inside: tuple[int, int] | None = None  # the characters at fault, if the value is a text

    def __post_init__(self) -> None:
        """Any text may quote an address, so its secrets are taken out here, once for all."""
        span = self.span and replace(
            self.span, file=redacted(self.span.file), text=redacted(self.span.text, aligned=True)
        )
        texts = {"message": redacted(self.message), "help": redacted(self.help)}
        vars(self).update(texts, span=span, notes=tuple(map(redacted, self.notes)))

    def record(self) -> dict[str, Any]:
        """The JSON form."""
        span = self.span
        return {
            "code": self.code,
            "severity": self.severity,
            "message": self.message,
            "help": self.help,
            "file": span.file if span else None,
            "line": span.line if span else None,
            "column": span.column if span else None,
            "notes": list(self.notes),
        }

    def __str__(self) -> str:
        lines = [f"{self.severity}[{self.code}]: {self.message}"]
        if span := self.span:
            lines.append(f"  --> {span.file}:{span.line}:{span.column}")
            lines += _excerpt(span) if span.text else []
        elif self.key:
            lines.append(f"  --> {dotted(self.key)}")
        lines += [f"note: {note}" for note in self.notes]
        lines.append(f"help: {self.help}")
        return "\n".join(printable(line) for line in lines)


class TsdslError(Exception):
    """Every fault found in a spec, data file, plugin or run."""

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__(*diagnostics)
        self.diagnostics = diagnostics

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.diagnostics))


class TsdslWarning(UserWarning):
    """A reason to doubt a result's numbers. `diagnostic` has its code, cause and remedy."""

    def __init__(self, diagnostic: Diagnostic) -> None:
        super().__init__(diagnostic)
        self.diagnostic = diagnostic


def announce(diagnostics: Iterable[Diagnostic]) -> None:
    """As Python warnings, from the line of the caller's own code."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("tsdsl."):
        frame, level = frame.f_back, level + 1
    for diagnostic in diagnostics:
        warnings.warn(TsdslWarning(diagnostic), stacklevel=level)


def fault(code: str, message: str, help: str, key: Key = ()) -> TsdslError:
    """An error to raise."""
    return TsdslError(Diagnostic(code, message, help, key))


def warning(code: str, message: str, help: str, key: Key = ()) -> Diagnostic:
    return Diagnostic(code, message, help, key, "warning")


def raise_errors(diagnostics: Iterable[Diagnostic]) -> None:
    found = list(diagnostics)
    if any(d.severity == "error" for d in found):
        raise TsdslError(*found)


def dotted(key: Key) -> str:
    return ".".join(part for part in key if isinstance(part, str))


def listing(names: Iterable[object], most: int = 8) -> str:
    """Names for a message, cut short when there are many."""
    items = [str(name) for name in names]
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def suggest(word: str, options: Iterable[str]) -> str:
    """Help for a name that is not among `options`."""
    by_lower = {option.lower(): option for option in options}
    if close := difflib.get_close_matches(word.lower()[:200], by_lower, n=1):
        return f'did you mean "{by_lower[close[0]]}"?'
    return f"choose from: {listing(by_lower.values(), 20)}" if by_lower else "remove it"


def printable(text: str) -> str:
    """Users' text without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() else " " for c in text)


def redacted(text: str, aligned: bool = False) -> str:
    """Without any address's user, password or query values. `aligned` keeps each column's place."""
    if not re.search("[@?&]", text):
        return text
    kept: list[str | None] = list(text)
    for found in (found for secret in _SECRETS for found in re.finditer(secret, text)):
        kept[found.start(1) : found.end(1)] = [None] * len(found[1])
    if aligned:
        return "".join(c or "*" for c in kept)
    return "".join(
        HIDDEN if gone else "".join(filter(None, run)) for gone, run in groupby(kept, not_)
    )


def _excerpt(span: Span) -> list[str]:
    skip = max(0, span.column - 81)
    text = span.text[skip : skip + 160]
    indent = span.column - 1 - skip
    number = str(span.line)
    marks = "^" * max(1, min(span.length, len(text) - indent))
    return [f"{number} | {text}", f"{' ' * len(number)} | {' ' * indent}{marks}"]
