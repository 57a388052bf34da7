"""The steps of a graph that lead from some inputs to some outputs, ready to run."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tsdsl.arrays import Array
from tsdsl.graph.calls import Call, Described, compiled
from tsdsl.graph.codes import CALL, FIELDS
from tsdsl.graph.tracing import Graph, Step

_NO_SEEDS, _ONE = np.empty(0), np.ones(1)
raised: list[BaseException] = []
"""By Python code that the interpreter called, until the interpreter returns."""


class Program:
    """It takes its inputs flattened and joined, and gives its outputs in the same way."""

    def __init__(self, graph: Graph, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        from tsdsl.graph.interpreter import run

        made = [graph.slots(each) for each in outputs]
        ends = np.cumsum([0, *(each.size for each in made)]).tolist()
        self._spans = [(slice(*ends[i : i + 2]), each.shape) for i, each in enumerate(made)]
        given = np.concatenate([np.empty(0, int), *map(graph.slots, inputs)], axis=None)
        wanted = np.concatenate(made, axis=None)
        self.size, self.count, self._run = given.size, wanted.size, run
        self._memory = np.zeros((2, graph.size))
        for first, values in graph.constants:
            self._memory[0, first : first + len(values)] = values
        rows, index, used = [], [given, wanted], given.size + wanted.size
        self._held: list[Any] = []
        for step in _needed(graph, given, wanted):
            detail = self._call(step.detail) if step.code == CALL else step.detail or (0, 0)
            rows.append((*step[:3], used, used + step.a.size, *detail))
            index += [step.a, step.b]
            used += step.a.size + step.b.size
        self._steps = np.array(rows, np.int64).reshape(-1, 7)
        self._index = np.concatenate(index).astype(np.uint32)

    def _call(self, call: Call) -> tuple[int, int]:
        table, own = np.concatenate([call.layout, call.constants.table]), len(call.layout)
        table[:own:FIELDS] += self._memory.ctypes.data + 8 * call.first
        table[1:own:FIELDS] = table[:own:FIELDS] + self._memory.strides[0]
        self._held += [call, table]
        operation = compiled(call.operation) if isinstance(call.operation, str) else call.operation
        return operation.address, table.ctypes.data

    def run(self, x: Array, seeds: Array = _NO_SEEDS, data: Described | None = None) -> Array:
        """The outputs, then the gradient of their sum weighted by any seeds. NaN if rejected."""
        x, out = np.ascontiguousarray(x, float), np.empty(self.count + self.size)
        if x.shape != (self.size,) or len(seeds) > self.count:
            raise ValueError(f"{self.size} numbers are needed, not an array of shape {x.shape}")
        address = data.address if data else 0
        if not self._run(self._steps, self._index, self._memory, x, seeds, out, address):
            out[:] = np.nan
        if raised:
            error, raised[:] = raised[0], []
            raise error
        return out

    def split(self, out: Array) -> list[Array]:
        return [out[span].reshape(shape) for span, shape in self._spans]

    def __call__(self, x: Array) -> list[Array]:
        return self.split(self.run(x))

    def value(self, x: Array, data: Described | None = None) -> float:
        """The first output, or minus infinity."""
        value = self.run(x, _NO_SEEDS, data).item(0)
        return value if math.isfinite(value) else -np.inf

    def gradient(self, x: Array, data: Described | None = None) -> tuple[float, Array]:
        """The first output and its gradient, or minus infinity and zeros."""
        out = self.run(x, _ONE, data)
        if math.isfinite(out.dot(out)):
            return out.item(0), out[self.count :]
        return -np.inf, np.zeros(self.size)

    def jacobian(self, x: Array) -> Array:
        rows = [self.run(x, seeds)[self.count :] for seeds in np.eye(self.count)]
        return np.array(rows).reshape(self.count, self.size)

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError("a program holds addresses, and cannot leave its process")


def _needed(graph: Graph, given: Array, wanted: Array) -> list[Step]:
    live, computed, steps = np.zeros(graph.size, bool), np.ones(graph.size, bool), []
    live[wanted], computed[given] = True, False
    for step in reversed(graph.steps):
        if step.size and computed[step.out] and live[step.out : step.out + step.size].any():
            live[step.a] = live[step.b] = True
            steps.append(step)
    return steps[::-1]
