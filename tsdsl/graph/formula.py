"""The formulas of a spec. They are parsed into a tree of numpy operations, and never run as code."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tsdsl.diagnostics import Diagnostic, Key, TsdslError, suggest
from tsdsl.limits import LIMITS

FUNCTIONS = ("exp", "expm1", "log", "log1p", "sqrt", "tanh")
_OPERATORS = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide", "^": "power"}
_BINDS = {"+": 1, "-": 1, "*": 2, "/": 2, "negative": 3, "^": 4}
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>  # the name of a block or a panel may hold a hyphen
          (?:(?:loadings|noise)\.[\w-]+\.\w+ | intercepts\.[\w-]+ | [^\W\d]\w*(?:\.\w+)*)
          (?:\s*\[[^\[\]]*\])?)
      | \*\* | \S""",
    re.VERBOSE,
)
_TYPESET = str.maketrans("\u2212\u2013\u00d7\u00b7", "--**")  # as pasted from a paper
_ADVICE = {
    "**": "write a power with ^",
    ",": "write decimals with a point; a function takes one value",
    "[": "name one entry, like dynamics.lag1[level,slope], and group with round brackets",
}
_GRAMMAR = f"a formula has numbers, parameters, + - * / ^, brackets, and {', '.join(FUNCTIONS)}"


@dataclass(frozen=True)
class Formula:
    """A number, a name, or an operation on other formulas. `str` gives text that parses back to it."""

    op: str
    """An operator, a function, or one of number, name and negative."""
    args: tuple[Formula, ...] = ()
    name: str = ""
    constant: float | None = None
    """Its value, if it holds no name."""
    key: Key = field(default=(), compare=False)
    inside: tuple[int, int] = field(default=(0, 0), compare=False)
    depth: int = field(default=1, compare=False)

    @staticmethod
    def parse(text: str | float, key: Key = ()) -> Formula:
        """`key` is the place in the spec at which any fault is marked."""
        if not isinstance(text, str):
            return Formula("number", constant=float(text), key=key)
        return _Parser(text, key).whole()

    def names(self) -> Iterator[Formula]:
        """Each use of a name."""
        if self.name:
            yield self
        for arg in self.args:
            yield from arg.names()

    def at(self, values: Mapping[str, Any]) -> Any:
        """Its value, given a number or an array for each name. They may be traced."""
        if self.constant is not None:
            return self.constant
        if self.name:
            return values[self.name]
        # 1 - exp(x) is in most loadings, and would lose its digits at short maturities.
        if self.op == "-" and self.args[0].constant == 1 and self.args[1].op == "exp":
            return -np.expm1(self.args[1].args[0].at(values))
        return _apply(self.op, [arg.at(values) for arg in self.args])

    def require_finite(self, values: Mapping[str, Any]) -> Any:
        """Refuse the innermost part that has no finite value. Names without a value are passed over."""
        if not self.args:
            return values.get(self.name, self.constant)
        args = [arg.require_finite(values) for arg in self.args]
        if any(arg is None for arg in args):
            return None
        with np.errstate(all="ignore"):
            value = _apply(self.op, args)
        if not np.isfinite(value).all():
            known = {use.name: values[use.name] for use in self.names()}
            where = ", ".join(f"{n} = {float(v):g}" for n, v in known.items() if not np.ndim(v))
            message = f"{_short(str(self))} has no finite value at the start values"
            help = "start elsewhere, under [parameters] or [start], or change the formula"
            raise self.fault("TS132", message + (f" ({where})" if where else ""), help)
        return value

    def fault(self, code: str, message: str, help: str) -> TsdslError:
        return TsdslError(Diagnostic(code, message, help, self.key, inside=self.inside))

    def __str__(self) -> str:
        if not self.args:
            return self.name or repr(self.constant).removesuffix(".0")
        if self.op in FUNCTIONS:
            return f"{self.op}({self.args[0]})"
        binds, power = _BINDS[self.op], self.op == "^"
        if self.op == "negative":
            return f"-{self.args[0]._under(binds)}"
        left, right = self.args[0]._under(binds + power), self.args[1]._under(binds + 1 - 2 * power)
        return f"{left}^{right}" if power else f"{left} {self.op} {right}"

    def _under(self, binds: int) -> str:
        return f"({self})" if _BINDS.get(self.op, binds) < binds else str(self)


def _apply(op: str, args: list[Any]) -> Any:
    return getattr(np, _OPERATORS.get(op, op))(*args)


def _short(text: str) -> str:
    return f'"{text}"' if len(text) < 60 else f'"{text[:57]}..."'


class _Parser:
    """By precedence climbing."""

    def __init__(self, text: str, key: Key) -> None:
        self.text, self.key, self.tokens = text, key, _TOKEN.finditer(text.translate(_TYPESET))
        self.span, self.word, self.kind = (0, 0), "", ""
        self._within("characters in a formula", len(text), (0, len(text)))
        self._advance()

    def _advance(self) -> None:
        found, self.end = next(self.tokens, None), self.span[1]
        self.span = found.span() if found else (len(self.text), len(self.text) + 1)
        self.word, self.kind = (found[0], found.lastgroup or "") if found else ("", "")

    def _fault(
        self, message: str, help: str, span: tuple[int, int], code: str = "TS130"
    ) -> TsdslError:
        return TsdslError(Diagnostic(code, message, help, self.key, inside=span))

    def _within(self, what: str, size: int, span: tuple[int, int]) -> None:
        if size > LIMITS[what]:
            message = f"{size:,} {what} are more than the limit of {LIMITS[what]:,}"
            help = "name a part of it under [parameters], and give that part under [tied]"
            raise self._fault(message, help, span, "TS005")

    def _unexpected(self, wanted: str) -> TsdslError:
        found = f"has {_short(self.word)}" if self.word else "ends"
        message = f"the formula {found} where {wanted} should come"
        help = "write * between factors" if self.kind or self.word == "(" else _GRAMMAR
        return self._fault(message, _ADVICE.get(self.word, help), self.span)

    def whole(self) -> Formula:
        formula = self._expression(0, 1)
        if self.word:
            raise self._unexpected("an operator")
        return formula

    def _expression(self, binds: int, level: int) -> Formula:
        self._within("levels in a formula", level, self.span)
        start, left = self.span[0], self._operand(level)
        while (op := self.word) in _OPERATORS and _BINDS[op] >= binds:
            self._advance()
            right = self._expression(_BINDS[op] + (op != "^"), level + 1)
            left = self._made(op, (left, right), start)
        return left

    def _operand(self, level: int) -> Formula:
        word, kind, span = self.word, self.kind, self.span
        if not kind and word not in ("(", "-", "+"):
            raise self._unexpected("a number or a name")
        self._advance()
        if word == "(":
            return self._bracketed(level)
        if not kind:
            signed = self._expression(_BINDS["negative"], level + 1)
            return signed if word == "+" else self._made("negative", (signed,), span[0])
        if kind == "number":
            if float(word) == np.inf:
                raise self._fault(f"{_short(word)} is too large", "use a smaller number", span)
            return Formula("number", constant=float(word), key=self.key, inside=span)
        if self.word != "(" and word not in FUNCTIONS:
            return Formula(
                "name", name=re.sub(r"\s*([\[\],])\s*", r"\1", word), key=self.key, inside=span
            )
        if word not in FUNCTIONS:
            help = "write log" if word == "ln" else suggest(word, FUNCTIONS)
            raise self._fault(f"{_short(word)} is not a function", help, span)
        if self.word != "(":
            raise self._fault(f"{word} is a function", f"write {word}(...)", span)
        self._advance()
        return self._made(word, (self._bracketed(level),), span[0])

    def _bracketed(self, level: int) -> Formula:
        inner = self._expression(0, level + 1)
        if self.word != ")":
            raise self._unexpected("an operator or a closing bracket")
        self._advance()
        return inner

    def _made(self, op: str, args: tuple[Formula, ...], start: int) -> Formula:
        span, depth, constant = (start, self.end), 1 + max(arg.depth for arg in args), None
        self._within("levels in a formula", depth, span)
        if all(arg.constant is not None for arg in args):
            with np.errstate(all="ignore"):
                constant = float(_apply(op, [arg.constant for arg in args]))
            if not np.isfinite(constant):
                message = f"{_short(self.text[start : self.end])} has no finite value"
                raise self._fault(message, "change its numbers", span)
        return Formula(op, args, "", constant, self.key, span, depth)
