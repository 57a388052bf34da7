"""Puts other people's functions in a graph: traced if they can be, and else called as they are."""

from __future__ import annotations

import ctypes
import math
import warnings
from collections.abc import Callable, Hashable
from copy import copy
from typing import Any, NamedTuple, TypeVar

import numpy as np

from tsdsl.arrays import Array, Values
from tsdsl.graph.calls import apply
from tsdsl.graph.codes import BACKWARD, FIELDS
from tsdsl.graph.program import Program, raised
from tsdsl.graph.tracing import Graph, Traced, graph_of

REJECTED = (np.linalg.LinAlgError, ArithmeticError)
T = TypeVar("T")
Function = Callable[[Values], Values]
Pullback = Callable[[Values, Values], Values]
_OPERATION = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)


class _Use(NamedTuple):
    owner: Hashable
    function: Function
    inputs: Values
    outputs: Values


class Recording(Graph):
    """A graph that knows whose code went into it."""

    def __init__(self) -> None:
        super().__init__()
        self.opaque: dict[Hashable, str] = {}
        """Why the code of each of these owners is not traced."""
        self.wrong_pullbacks: dict[Hashable, str] = {}
        self.uses: list[_Use] = []
        self.has_differences = False

    def typical(self, *arrays: Values) -> list[Values]:
        """Their numbers at the variables' typical values."""
        slots, values = zip(*self.variables, strict=True)
        inputs = [Traced(self, at) for at in slots]
        program = Program(self, inputs, [0.0, *(v for own in arrays for v in own.values())])
        found = iter(program(np.concatenate(values))[1:])
        return [{name: next(found) for name in own} for own in arrays]

    def misread(self) -> Hashable | None:
        """An owner whose code gives other numbers than its trace, as it can by asking for a type."""
        uses, self.uses = self.uses, []
        found = self.typical(*(arrays for use in uses for arrays in use[2:])) if uses else []
        for use, p, traced in zip(uses, found[::2], found[1::2], strict=True):
            try:
                plain = use.function(p)
            except REJECTED:
                return use.owner
            if not agree(plain, traced):
                return use.owner
        return None


def agree(plain: Values, traced: Values) -> bool:
    for name, value in traced.items():
        size = np.abs(value[np.isfinite(value)]).max(initial=1e-3)
        own = plain.get(name, np.nan)
        if not ((own == value) | (np.abs(own - value) <= 1e-8 * size)).all():
            return False
    return True


def record(work: Callable[[Recording], T], after: Recording | None = None) -> tuple[Recording, T]:
    """Trace some work, again and again until the trace agrees with all the code in it.

    It goes on from a copy of the graph `after`, whose slots keep their meaning.
    """
    opaque: dict[Hashable, str] = {}
    with np.errstate(all="ignore"):
        while True:
            graph = Recording()
            vars(graph).update({name: copy(own) for name, own in vars(after or graph).items()})
            graph.opaque |= opaque
            result = work(graph)
            if (owner := graph.misread()) is None:
                return graph, result
            opaque = graph.opaque | {owner: "a trace that gives other numbers"}


def through(
    owner: Hashable, function: Function, p: Values, pullback: Pullback | None = None
) -> Values:
    """`function(p)`, for plain or traced arrays. A pullback serves only if it cannot be traced."""
    if not isinstance(graph := graph_of(*p.values()), Recording):
        return function(p)
    p = {name: Traced(graph, graph.slots(value)) for name, value in p.items()}  # type: ignore[misc]
    if owner not in graph.opaque:
        graph.refusals.clear()
        try:
            made = function({name: value.copy() for name, value in p.items()})
            outputs: dict[str, Any] = {n: Traced(graph, graph.slots(v)) for n, v in made.items()}
        except Exception as error:
            graph.refusals.append(f"{type(error.__cause__ or error).__name__} on traced arrays")
        if not graph.refusals:
            graph.uses.append(_Use(owner, function, p, outputs))
            return {name: value.copy() for name, value in outputs.items()}
        graph.opaque[owner] = graph.refusals[0]
    (typical,) = graph.typical(p)
    node = _Opaque(function, pullback, {n: graph.slots(v) for n, v in p.items()}, typical)
    if fault := node.settle_pullback(typical):
        graph.wrong_pullbacks[owner] = fault
    graph.has_differences |= node.has_differences
    found = apply(node, list(p.values()), [(), *node.shapes.values()])
    return dict(zip(node.shapes, found[1:], strict=True))


class _Opaque:
    """An operation that is Python. What its pullback leaves out is found by central differences."""

    def __init__(self, function: Function, pullback: Pullback | None, slots: Values, p: Values):
        self.function, self.pullback, self.slots = function, pullback, slots
        self.shapes = {name: np.shape(value) for name, value in function(p).items()}
        self.has_differences = True
        self._callback = _OPERATION(self._run)
        self.address = ctypes.cast(self._callback, ctypes.c_void_p).value

    def _difference(self, p: Values, step: Values, grads: Values) -> float:
        up, down = (
            self.function(p | {n: np.asarray(p[n] + sign * s) for n, s in step.items()})
            for sign in (1, -1)
        )
        return float(sum((grad * (up[n] - down[n])).sum() for n, grad in grads.items())) / 2

    def _gradient(self, p: Values, grads: Values) -> Values:
        known = dict(self.pullback(p, grads)) if self.pullback else {}
        for name in p.keys() - known.keys():
            at, known[name] = self.slots[name], np.zeros(p[name].shape)
            for slot in np.unique(at[at > 0]):  # mirror images share a slot, and move together
                size = 1e-5 * max(np.abs(p[name][at == slot]).max(), 1e-3)
                slope = self._difference(p, {name: size * (at == slot)}, grads) / size
                known[name][at == slot] = slope / (at == slot).sum()
        return known

    def settle_pullback(self, p: Values) -> str | None:
        """Test it along one random direction. If it is wrong, drop it and say how."""
        rng = np.random.default_rng(0)
        grads = {name: rng.normal(size=shape) for name, shape in self.shapes.items()}
        try:
            with warnings.catch_warnings(action="ignore"):
                known = self.pullback(p, grads) if self.pullback else {}
            step = {n: 1e-6 * np.maximum(np.abs(p[n]), 1e-3) * np.sin(self.slots[n]) for n in known}
            terms = np.concatenate([[], *(known[n] * s for n, s in step.items())], axis=None)
            rounding = 1e-13 * sum(np.abs(value).sum() for value in self.function(p).values())
            # A shorter step is the better judge where the function is steeply curved.
            if all(np.shape(known[name]) == p[name].shape for name in known) and any(
                abs(
                    terms.sum()
                    - k * self._difference(p, {n: s / k for n, s in step.items()}, grads)
                )
                <= 1e-5 * np.abs(terms).sum() + rounding
                for k in (1, 100, 10_000)
            ):
                self.has_differences = len(known) < len(p)
                return None
            fault = "disagrees with finite differences"
        except Exception as error:
            fault = f"raised {type(error.__cause__ or error).__name__}"
        self.pullback = None
        return fault if math.isfinite(sum(map(np.sum, self.function(p).values()))) else None

    def _run(self, table: int, data: int, mode: int) -> None:
        shapes = [*(at.shape for at in self.slots.values()), (), *self.shapes.values()]
        rows, n = _at(table, (len(shapes), FIELDS), ctypes.c_int64), len(self.slots)
        values, bars = (
            [_at(r[side], s) for r, s in zip(rows, shapes, strict=True)] for side in (0, 1)
        )
        p = {name: value.copy() for name, value in zip(self.slots, values, strict=False)}
        try:
            if mode == BACKWARD:
                known = self._gradient(p, dict(zip(self.shapes, bars[n + 1 :], strict=True)))
                for name, bar in zip(p, bars, strict=False):
                    bar += known[name]
                return
            values[n][...], made = 0.0, self.function(p)
            for name, value in zip(self.shapes, values[n + 1 :], strict=True):
                value[...] = made[name]
        except BaseException as error:  # it cannot pass through compiled code
            for target in bars[:n] if mode == BACKWARD else [values[n]]:
                target[...] = np.nan
            if not isinstance(error, REJECTED):
                raised.append(error)


def _at(address: int, shape: tuple[int, ...], kind: Any = ctypes.c_double) -> Array:
    return np.frombuffer((kind * math.prod(shape)).from_address(int(address)), kind).reshape(shape)
