"""Where each key and value stands in a TOML text. tomllib keeps no positions."""

from __future__ import annotations

import re
import tomllib
from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

from tsdsl.diagnostics import Key, Span

_TOKEN = re.compile(
    r"""
    (?P<skip>[ \t\r]+|\#[^\n]*)
  | \"\"\"(?:[^"\\]|\\.|"(?!""))*+\"{3,5}
  | '''(?:[^']|'(?!''))*+'{3,5}
  | "(?:[^"\\\n]|\\.)*+"
  | '[^'\n]*'
  | [\w+:-]+
  | .
    """,
    re.VERBOSE | re.DOTALL,
)


class Place(NamedTuple):
    key: Span
    value: Span


class _Token(NamedTuple):
    text: str
    start: int
    end: int


def address(key: Key) -> str:
    """One spelling for a place, whether its dotted keys were quoted or not."""
    return ".".join(map(str, key))


def locate(text: str, file: str) -> dict[str, Place]:
    """The place of every key and array item, by `address`. Invalid TOML gives what it can."""
    return _Locator(text, file).places


class _Locator:
    def __init__(self, text: str, file: str) -> None:
        self.file, self.lines = file, text.split("\n")
        self.line_starts = [0, *(found.end() for found in re.finditer("\n", text))]
        self.tokens: Iterator[_Token] = (
            _Token(found[0], *found.span()) for found in _TOKEN.finditer(text) if not found["skip"]
        )
        self.token = self.previous = self.last = _Token("", len(text), len(text))
        self.places: dict[str, Place] = {}
        self._advance()
        table: Key = ()
        while self.token.text:
            if self.token.text == "[":
                self._skip("[")
                start = self.token.start
                table = self._key(())
                span = self._span(start, self.previous.end)
                self.places[address(table)] = Place(
                    self.places.get(address(table), [span])[0], span
                )
            elif self.token.text != "\n":
                self._pair(table)
            while self.token.text not in ("\n", ""):
                self._advance()
            self._advance()

    def _advance(self) -> None:
        self.previous, self.token = self.token, next(self.tokens, self.last)

    def _skip(self, *texts: str) -> None:
        while self.token.text in texts:
            self._advance()

    def _span(self, start: int, end: int) -> Span:
        line = bisect_right(self.line_starts, start) - 1
        column, text = start - self.line_starts[line], self.lines[line].rstrip("\r")
        return Span(
            self.file, line + 1, column + 1, max(1, min(end - start, len(text) - column)), text
        )

    def _key(self, table: Key) -> Key:
        while True:
            name = self.token.text
            if name.startswith(("'", '"')):
                try:
                    name = tomllib.loads(f"k = {name}")["k"]
                except tomllib.TOMLDecodeError:
                    name = ""
            table = (*table, name)
            span = self._span(self.token.start, self.token.end)
            self.places.setdefault(address(table), Place(span, span))
            self._advance()
            if self.token.text != ".":
                return table
            self._advance()

    def _pair(self, table: Key) -> None:
        key = self._key(table)
        if self.token.text == "=":
            self._advance()
            self._value(key)

    def _value(self, key: Key) -> None:
        start, opening = self.token.start, self.token.text
        if opening in ("[", "{") and len(key) < 100:
            self._advance()
            self._skip("\n")
            index = 0
            while self.token.text not in ("]", "}", ""):
                if opening == "[":
                    self._value((*key, index))
                else:
                    self._pair(key)
                index += 1
                self._skip(",", "\n")
            self._advance()
        else:
            while self.token.text not in (",", "]", "}", "\n", ""):
                self._advance()
        span = self._span(start, self.previous.end)
        self.places[address(key)] = Place(self.places.get(address(key), [span])[0], span)
