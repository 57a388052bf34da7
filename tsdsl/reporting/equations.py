"""A model's equations, from the plain text that its parts write, as MathML."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterable, Iterator
from html import escape

from tsdsl.diagnostics import printable

_NUMBER, _NAME = r"\d+(?:\.\d+)?(?:e[-+]?\d+)?(?![^\W²])", r"[^\W²]+(?:\.[^\W²]+)*"
_TOKEN = re.compile(rf'"[^"]*"|{_NUMBER}|{_NAME}|\s+|.')
_CLOSERS = {"(": ")", "[": "]"}
_SIGNS = {"-": "−", "*": "·", "~": "∼"}
_SPACE = '<mspace width="0.25em"></mspace>'
_MOST_BRACKETS = 60


def typeset(lines: Iterable[str]) -> str:
    """Each clause that is an equation is set as one. Lines wrap between clauses."""
    rows = []
    for line in map(printable, lines):
        clauses = "".join(map(_clause, _clauses(_TOKEN.findall(line.strip()))))
        rows.append(f'<p class="{"inner" if line.startswith(" ") else "outer"}">{clauses}</p>')
    return f'<div class="equations">{"".join(rows)}</div>'


def _clauses(tokens: list[str]) -> Iterator[list[str]]:
    """They end at punctuation outside all brackets, which is a clause of its own."""
    depth, clause = 0, list[str]()
    for token, after in zip(tokens, [*tokens[1:], " "], strict=False):
        depth += (token in _CLOSERS) - (token in _CLOSERS.values())
        if not depth and token in (",", ";", ":", ".") and after.isspace():
            yield from (clause, [token])
            clause = []
        else:
            clause.append(token)
    yield clause


def _clause(tokens: list[str]) -> str:
    nested = sum(token in ("(", "[", "^") for token in tokens)
    if not {"=", "~"} & set(tokens) or nested > _MOST_BRACKETS:
        return escape("".join(tokens))
    space, plain = " " if tokens[0].isspace() else "", escape("".join(tokens).strip())
    return f'{space}<math displaystyle="true" alttext="{plain}">{_row(deque(tokens), None)}</math>'


def _row(tokens: deque[str], closer: str | None) -> str:
    items, after_operand = list[str](), False
    while _next(tokens) not in (closer, None):
        if _starts_operand(tokens[0]):
            items += [_SPACE, _power(tokens)] if after_operand else [_power(tokens)]
            after_operand = True
            continue
        sign = tokens.popleft()
        # A fraction takes one operand from each side, so it means what the text did.
        if sign == "/" and after_operand and _starts_operand(_next(tokens)):
            items[-1] = f"<mfrac>{_bare(items[-1])}{_bare(_power(tokens))}</mfrac>"
            continue
        items.append(_sign(sign, prefix=sign == "-" and not after_operand))
        after_operand = False
    return f"<mrow>{''.join(items)}</mrow>"


def _next(tokens: deque[str]) -> str | None:
    while tokens and tokens[0].isspace():
        tokens.popleft()
    return tokens[0] if tokens else None


def _starts_operand(token: str | None) -> bool:
    return token is not None and (token in _CLOSERS or bool(re.match(rf'{_NAME}|".', token)))


def _power(tokens: deque[str]) -> str:
    base = _operand(tokens)
    if _next(tokens) != "^":
        return base
    tokens.popleft()
    minus = _sign(tokens.popleft(), prefix=True) if _next(tokens) == "-" else ""
    if not _starts_operand(_next(tokens)):
        return f"<mrow>{base}{_sign('^')}{minus}</mrow>"
    exponent = _power(tokens)
    return f"<msup>{base}<mrow>{minus}{exponent if minus else _bare(exponent)}</mrow></msup>"


def _operand(tokens: deque[str]) -> str:
    """With the arguments, subscripts and marks that follow it without a space."""
    token = tokens.popleft()
    if token in _CLOSERS:
        item = _bracketed(token, tokens)
    else:
        tag = "mn" if re.fullmatch(_NUMBER, token) else "mtext" if token[0] == '"' else "mi"
        item = f"<{tag}>{escape(token)}</{tag}>"
    while tokens and tokens[0] in ("(", "[", "²", "'"):
        mark = tokens.popleft()
        if mark == "(":
            item = f"<mrow>{item}{_bracketed(mark, tokens)}</mrow>"
        elif mark == "[":
            item = f"<msub>{item}{_inside(mark, tokens)}</msub>"
        else:
            item = f"<msup>{item}{'<mn>2</mn>' if mark == '²' else '<mi>⊤</mi>'}</msup>"
    return item


def _inside(opener: str, tokens: deque[str]) -> str:
    row = _row(tokens, _CLOSERS[opener])
    if tokens:
        tokens.popleft()
    return row


def _bracketed(opener: str, tokens: deque[str]) -> str:
    return f"<mrow>{_sign(opener)}{_inside(opener, tokens)}{_sign(_CLOSERS[opener])}</mrow>"


def _bare(item: str) -> str:
    """Without round brackets about the whole, which a fraction or a power makes needless."""
    start, end = f"<mrow>{_sign('(')}", f"{_sign(')')}</mrow>"
    return item[len(start) : -len(end)] if item.startswith(start) else item


def _sign(sign: str, prefix: bool = False) -> str:
    form = ' form="prefix"' if prefix else ' stretchy="false"'
    return f"<mo{form}>{escape(_SIGNS.get(sign, sign))}</mo>"
