"""Operations on whole arrays, which the interpreter calls by address.

Each is a function of `(table, data, mode)`. The table describes its inputs, then its outputs, then
its constants; `data` describes the panel. It rejects a point by making its first output NaN. Only
those that a model uses are compiled.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, cached_property, lru_cache
from importlib import import_module
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from tsdsl.arrays import Array
from tsdsl.graph.codes import CALL, COPY, FIELDS, FORWARD
from tsdsl.graph.tracing import Traced, graph_of

Shape = tuple[int, ...]


class Call(NamedTuple):
    operation: Any
    """A name under `operations`, or an object with an `address`."""
    first: int
    layout: Array
    """The table of the inputs and outputs, if that first slot were at address zero."""
    constants: Described


def fields(address: int, gradient: int, shape: Shape) -> tuple[int, ...]:
    return (address, gradient, *shape, 1, 1, 1)[:5]


class Described:
    """Arrays with the table that describes them, which holds for as long as this is kept."""

    def __init__(self, arrays: Sequence[Array]) -> None:
        self.arrays = [np.asarray(each, order="C") for each in arrays]
        rows = [fields(each.ctypes.data, 0, each.shape) for each in self.arrays]
        self.table = np.array(rows, np.int64).ravel()

    @cached_property
    def address(self) -> int:
        return self.table.ctypes.data

    def __reduce__(self) -> tuple[Any, ...]:
        return Described, (self.arrays,)  # in another process they lie elsewhere


@cache
def compiled(name: str) -> Any:
    module, function = name.split(".")
    operation = getattr(import_module(f"tsdsl.graph.operations.{module}"), function)
    return import_module("tsdsl.graph.operations").compiled(operation)


@lru_cache(maxsize=256)
def _layout(shapes: tuple[Shape, ...]) -> tuple[Array, list[tuple[slice, Shape]]]:
    """Of arrays that lie one after another from address zero: their table, and their places."""
    ends = [0, *accumulate(map(math.prod, shapes))]
    table = np.array([fields(8 * at, 0, shape) for at, shape in zip(ends, shapes, strict=False)])
    return table.ravel(), [(slice(*ends[i : i + 2]), shape) for i, shape in enumerate(shapes)]


def apply(
    operation: Any,
    inputs: Sequence[Any],
    shapes: Sequence[Shape],
    constants: Sequence[Array] = (),
    data: Described | None = None,
) -> list[Any]:
    """The outputs of an operation, which may be a name under `operations`. Plain in, plain out."""
    if (graph := graph_of(*inputs)) is None:
        layout, spans = _layout((*map(np.shape, inputs), *shapes))
        memory, held = np.zeros(spans[-1][0].stop), Described(constants)
        np.concatenate(inputs, axis=None, out=memory[: spans[len(inputs)][0].start])
        table = np.concatenate([layout, held.table])
        table[: len(layout) : FIELDS] += memory.ctypes.data
        compiled(operation).ctypes(table.ctypes.data, data.address if data else 0, FORWARD)
        return [memory[span].reshape(shape) for span, shape in spans[len(inputs) :]]
    slots, first = [graph.slots(each) for each in inputs], graph.size
    gathered = graph.step(COPY, np.concatenate(slots, axis=None)).at
    layout, spans = _layout((*(each.shape for each in slots), *shapes))
    at = np.arange(first, first + spans[-1][0].stop)
    call = Call(operation, first, layout, Described(constants))
    graph.step(CALL, gathered, shape=(at.size - gathered.size,), detail=call)
    return [Traced(graph, at[span].reshape(shape)) for span, shape in spans[len(slots) :]]
