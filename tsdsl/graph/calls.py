"""Operations on whole arrays, which the interpreter calls by address.

Each is a function of `(table, data, mode)`. The table describes its inputs, then its outputs, then
its constants; `data` describes the panel. It rejects a point by making its first output NaN. Only
those that a model uses are compiled.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from tsdsl.arrays import Array
from tsdsl.graph.codes import CALL, COPY, FORWARD
from tsdsl.graph.tracing import Traced, graph_of

Shape = tuple[int, ...]


class Call(NamedTuple):
    operation: Any
    """With an `address`."""
    arrays: list[tuple[int, Shape]]
    """The first slot and the shape of each input and output."""
    constants: Described


def fields(address: int, gradient: int, shape: Shape) -> tuple[int, ...]:
    return (address, gradient, *shape, 1, 1, 1)[:5]


class Described:
    """Arrays with the table that describes them, which holds for as long as this is kept."""

    def __init__(self, arrays: Sequence[Array]) -> None:
        self.arrays = [np.asarray(each, order="C") for each in arrays]
        rows = [fields(each.ctypes.data, 0, each.shape) for each in self.arrays]
        self.table = np.array(rows, np.int64).ravel()
        self.address: int = self.table.ctypes.data

    def __reduce__(self) -> tuple[Any, ...]:
        return Described, (self.arrays,)  # in another process they lie elsewhere


@cache
def _compiled(name: str) -> Any:
    module, function = name.split(".")
    operation = getattr(import_module(f"tsdsl.graph.operations.{module}"), function)
    return import_module("tsdsl.graph.operations").compiled(operation)


def apply(
    operation: Any,
    inputs: Sequence[Any],
    shapes: Sequence[Shape],
    constants: Sequence[Array] = (),
    data: Described | None = None,
) -> list[Any]:
    """The outputs of an operation, which may be a name under `operations`. Plain in, plain out."""
    operation = _compiled(operation) if isinstance(operation, str) else operation
    if (graph := graph_of(*inputs)) is None:
        outputs = [np.zeros(shape) for shape in shapes]
        given = Described([*(np.asarray(each, float) for each in inputs), *outputs, *constants])
        operation.ctypes(given.address, data.address if data else 0, FORWARD)
        return outputs
    slots, first, arrays = [graph.slots(each) for each in inputs], graph.size, []
    gathered = graph.step(COPY, np.concatenate(slots, axis=None)).at
    for shape in (*(each.shape for each in slots), *shapes):
        arrays.append((first, shape))
        first += math.prod(shape)
    call = Call(operation, arrays, Described(constants))
    graph.step(CALL, gathered, shape=(first - graph.size,), detail=call)
    spans = arrays[len(slots) :]
    return [Traced(graph, np.arange(at, at + math.prod(s)).reshape(s)) for at, s in spans]
