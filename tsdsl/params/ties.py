"""Entries that are computed from others."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from tsdsl.arrays import Array, Values
from tsdsl.graph.formula import Formula

Entry = tuple[str, tuple[int, ...]]  # a parameter, and a place in its array
Reads = Mapping[str, Entry]  # by the names that formulas use


def read(reads: Reads, values: Values) -> dict[str, Any]:
    return {text: values[name][at] for text, (name, at) in reads.items()}


class Tie(NamedTuple):
    """Some entries of one parameter, which all equal one formula."""

    name: str
    where: Array
    formula: Formula
    reads: Reads

    def applied(self, values: Values) -> Values:
        """Of plain or traced values."""
        with np.errstate(all="ignore"):
            value = self.formula.at(read(self.reads, values))
        return values | {self.name: np.where(self.where, value, values[self.name])}


def tied_in(ties: Iterable[Tie], name: str, shape: tuple[int, ...]) -> Array:
    """Which entries of one parameter are tied."""
    return np.asarray(
        np.any([np.zeros(shape, bool), *(t.where for t in ties if t.name == name)], 0)
    )
