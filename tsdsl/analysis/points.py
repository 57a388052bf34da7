"""Points of a curve as users name them: yields such as 10Y, and forward rates such as 5Y5Y."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from tsdsl.arrays import Array
from tsdsl.diagnostics import fault
from tsdsl.labels import format_maturity, parse_maturity
from tsdsl.statespace.measurement import Combined, Measurement, forward_weights

USUAL = ("2Y", "5Y", "10Y", "5Y5Y")
_FORWARD = re.compile(r"([\d.]+[my]) ?x? ?([\d.]+[my])", re.IGNORECASE)


class Points(NamedTuple):
    """In months. A yield starts at zero."""

    starts: Array
    lengths: Array

    @classmethod
    def of_yields(cls, months: Array) -> Points:
        return cls(np.zeros(len(months)), months)

    @property
    def labels(self) -> list[str]:
        return [
            (format_maturity(start) if start else "") + format_maturity(length)
            for start, length in zip(self.starts.tolist(), self.lengths.tolist(), strict=True)
        ]

    def on(self, curve: Callable[[Array], Measurement]) -> Measurement:
        """From yields at any maturities."""
        if not self.starts.any() and self.lengths.all():
            return curve(self.lengths)
        months, weights = forward_weights(self.starts, self.lengths)
        return Combined(curve(months), weights)


def parse_forward(text: str) -> tuple[float | None, ...] | None:
    """The start and the length of 5Y5Y, in months. None if it is not written so."""
    found = _FORWARD.fullmatch(text.strip())
    return tuple(map(parse_maturity, found.groups())) if found else None


def parse_points(typed: Iterable[str | float]) -> Points:
    pairs = []
    for value in [typed] if isinstance(typed, str) else typed:
        pair = parse_forward(str(value)) or (0, parse_maturity(value))
        if None in pair:
            help = "write it like 3M, 10Y or 18; or 5Y5Y for the five years that start in five"
            raise fault("TS703", f'"{value}" is not a maturity', help)
        pairs.append(pair)
    if not pairs:
        raise fault("TS703", "no maturity is named", "name some, such as 2Y and 10Y")
    return Points(*np.array(pairs, float).T)


def usual_points(maturities: Array) -> Points:
    """Those that central banks quote, as far as the curve reaches; else its longest yield."""
    usual = parse_points(USUAL)
    inside = usual.starts + usual.lengths <= maturities[-1]
    if not inside.any():
        return Points.of_yields(maturities[-1:])
    return Points(usual.starts[inside], usual.lengths[inside])
