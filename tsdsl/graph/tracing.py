"""Records what numpy code does to its inputs.

Every number has a *slot* in one buffer, and a traced array is an array of slots. So whatever only
moves entries about, such as indexing or stacking, is done once, here, and costs nothing later.
Slot 0 holds zero. A traced array has no value, so no branch can depend on one unnoticed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partialmethod
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from tsdsl.arrays import Array
from tsdsl.graph.codes import COPY


class Untraceable(TypeError):
    """The code asked for what a graph cannot record. The message says what."""


class Step(NamedTuple):
    code: int
    out: int
    size: int
    a: Array
    b: Array
    detail: Any = None
    """For a product, its inner length and its columns; for a call, its `Call`."""


class Graph:
    def __init__(self) -> None:
        self.size = 1
        self.steps: list[Step] = []
        self.constants: list[tuple[int, Array]] = []
        self.variables: list[tuple[Array, Array]] = []  # slots, and a typical value for each
        self.refusals: list[str] = []  # kept, as the traced code may catch the exception

    def _new(self, shape: tuple[int, ...]) -> Array:
        first, self.size = self.size, self.size + math.prod(shape)
        return np.arange(first, self.size).reshape(shape)

    def variable(self, typical: Array, source: Any = None) -> Any:
        """An input of programs. Those that start earlier get it from `source`."""
        at = self._new(typical.shape) if source is None else self.step(COPY, self.slots(source)).at
        self.variables.append((at.ravel(), typical.ravel()))
        return Traced(self, at)

    def step(
        self,
        code: int,
        a: Array,
        b: Array | None = None,
        shape: tuple[int, ...] | None = None,
        detail: Any = None,
    ) -> Traced:
        """By default the result has the shape of the slots `a`."""
        first, at = self.size, self._new(a.shape if shape is None else shape)
        a = a.flatten()
        self.steps.append(Step(code, first, at.size, a, a if b is None else b.flatten(), detail))
        return Traced(self, at)

    def slots(self, value: Any) -> Array:
        """Of a traced array, a constant, or lists and object arrays that mix the two."""
        if isinstance(value, Traced):
            return value.at
        if isinstance(value, list | tuple) and value:
            return np.array([self.slots(each) for each in value])
        value = np.asarray(value)
        if value.dtype == object:
            return np.array([self.slots(each) for each in value.flat], int).reshape(value.shape)
        if value.dtype.kind not in "biuf":
            self.refuse(f"numbers of type {value.dtype}")
        self.constants.append((self.size, value.astype(float).ravel()))
        return np.asarray(self._new(value.shape) * (value != 0))

    def refuse(self, what: str) -> NoReturn:
        self.refusals.append(what)
        raise Untraceable(what)


def graph_of(*values: Any) -> Graph | None:
    """That of the first traced value among these, if there is one."""
    for value in values:
        if isinstance(value, Traced):
            return value.graph
        if isinstance(value, np.ndarray) and value.dtype.hasobject:
            value = list(value.flat)
        if type(value) in (list, tuple) and (found := graph_of(*value)):
            return found
    return None


class Traced(NDArrayOperatorsMixin):
    __slots__ = ("at", "graph")
    dtype = np.dtype(object)  # so that np.zeros(shape, x.dtype) can hold traced entries

    def __init__(self, graph: Graph, at: Any) -> None:
        self.graph, self.at = graph, np.asarray(at)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        (out,) = options.pop("out", (None,))
        if method == "outer":
            first, second = (Traced(self.graph, self.graph.slots(each)) for each in inputs)
            return ufunc(first[(..., *[None] * second.ndim)], second)
        if method != "__call__":
            self.graph.refuse(f"np.{ufunc.__name__}.{method}")
        result = self.__array_function__(ufunc, (), inputs, options)
        if out is None or not out.ndim:  # an entry is a number, which `+=` does not change
            return result
        if not isinstance(out, Traced):
            out[...] = np.asarray(result, out.dtype)
            return out
        out.at[...] = result.at
        return out

    def __array_function__(self, function: Any, _: Any, args: Sequence[Any], options: Any) -> Any:
        from tsdsl.graph.functions import RULES

        if (rule := RULES.get(function)) is None:
            self.graph.refuse(f"np.{function.__name__}")
        return rule(self.graph, *args, **options)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        if dtype is not None and dtype != self.dtype:
            self.graph.refuse("writing a parameter into an array of floats")
        entries = (Traced(self.graph, slot) for slot in self.at.flat)
        made = np.fromiter(entries, object, self.size).reshape(self.shape)
        made.flags.writeable = bool(copy)  # a write to it would not reach this array
        return made

    def __bool__(self) -> bool:
        self.graph.refuse("a branch on a parameter")

    def __float__(self) -> float:
        self.graph.refuse("the float of a parameter")

    def __len__(self) -> int:
        return len(self.at)

    def __iter__(self) -> Iterator[Traced]:
        return (Traced(self.graph, at) for at in self.at)

    def __getitem__(self, index: Any) -> Traced:
        return Traced(self.graph, self.at[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        self.at[index] = self.graph.slots(value)

    def __getattr__(self, name: str) -> Any:
        """An array's attributes, and the methods by which an object array computes."""
        if name in ("shape", "ndim", "size"):
            return getattr(self.at, name)
        if name in ("T", "mT", "real"):
            return Traced(self.graph, getattr(self.at, name))
        if name.startswith("_") or not callable(function := getattr(np, name, None)):
            raise AttributeError(name)
        return lambda *args, **options: function(self, *args, **options)

    def _moved(self, method: str, *args: Any, **options: Any) -> Traced:
        return Traced(self.graph, getattr(self.at, method)(*args, **options))

    reshape: Callable[..., Traced] = partialmethod(_moved, "reshape")  # type: ignore[assignment]
    transpose: Callable[..., Traced] = partialmethod(_moved, "transpose")  # type: ignore[assignment]
    flatten: Callable[..., Traced] = partialmethod(_moved, "flatten")  # type: ignore[assignment]
