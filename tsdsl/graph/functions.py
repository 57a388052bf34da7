"""numpy's functions on traced arrays. Each rule is given the graph, then numpy's arguments."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from tsdsl.graph import codes, linalg
from tsdsl.graph.tracing import Graph, Traced


def _traced(graph: Graph, value: Any) -> Any:
    return Traced(graph, graph.slots(value))


def _by_entry(code: int, graph: Graph, a: Any, b: Any = None) -> Any:
    if b is None:
        return graph.step(code, graph.slots(a))
    a, b = graph.slots(a), graph.slots(b)
    return graph.step(code, a + 0 * b, b + 0 * a)  # this broadcasts faster than numpy's helper


def _moved(function: Any, graph: Graph, a: Any, *args: Any, **options: Any) -> Any:
    made = function(graph.slots(a), *args, **options)
    return [Traced(graph, at) for at in made] if isinstance(made, list) else Traced(graph, made)


def _joined(function: Any, graph: Graph, arrays: Any, *args: Any, **options: Any) -> Any:
    def slots(each: Any) -> Any:
        nested = function is np.block and isinstance(each, list)
        return list(map(slots, each)) if nested else graph.slots(each)

    return Traced(graph, function(list(map(slots, arrays)), *args, **options))


def _matmul(graph: Graph, a: Any, b: Any) -> Any:
    a, b = graph.slots(a), graph.slots(b)
    if b.ndim > 2:
        left = Traced(graph, np.atleast_2d(a)[..., None])
        product = (left * Traced(graph, b[..., None, :, :])).sum(axis=-2)
        return product if a.ndim > 1 else product[..., 0, :]
    if a.shape[-1] != len(b):
        raise ValueError(f"matrices of shapes {a.shape} and {b.shape} have no product")
    shape = a.shape[:-1] + b.shape[1:]
    return graph.step(codes.MATMUL, a, b, shape, (len(b), math.prod(b.shape[1:])))


def _sum(graph: Graph, a: Any, axis: Any = None, keepdims: bool = False) -> Any:
    at = graph.slots(a)
    axes = tuple(range(at.ndim)) if axis is None else np.atleast_1d(axis).tolist()
    at = np.moveaxis(at, axes, range(-len(axes), 0))
    kept = at.shape[: at.ndim - len(axes)]
    at = at.reshape(*kept, math.prod(at.shape[len(kept) :]))
    total = _matmul(graph, Traced(graph, at), np.ones(at.shape[-1]))
    return np.expand_dims(total, axes) if keepdims else total


def _mean(graph: Graph, a: Any, *args: Any, **options: Any) -> Any:
    total = _sum(graph, a, *args, **options)
    return total * (total.size / np.size(a))


def _cumsum(graph: Graph, a: Any, axis: int | None = None) -> Any:
    """By doubling, which takes few steps and no square matrix."""
    total, reach = np.moveaxis(a.ravel() if axis is None else a, axis or 0, 0).copy(), 1
    while reach < len(total):
        total[reach:], reach = total[reach:] + total[:-reach], 2 * reach
    return np.moveaxis(total, 0, axis or 0)


def _einsum(graph: Graph, subscripts: str, *operands: Any) -> Any:
    given, arrow, wanted = subscripts.replace(" ", "").partition("->")
    if not arrow or "." in subscripts:
        graph.refuse("np.einsum without letters for every axis and for the result")
    letters, factors = wanted + "".join(sorted(set(given) - {",", *wanted})), []
    for own, operand in zip(given.split(","), operands, strict=True):
        at = np.einsum(f"{own}->{''.join(c for c in letters if c in own)}", graph.slots(operand))
        factors.append(Traced(graph, at)[tuple(slice(None) if c in own else None for c in letters)])
    return _sum(
        graph, math.prod(factors[1:], start=factors[0]), tuple(range(len(wanted), len(letters)))
    )


def _where(graph: Graph, condition: Any, a: Any, b: Any) -> Any:
    if not isinstance(condition, Traced):
        return Traced(graph, np.where(condition, graph.slots(a), graph.slots(b)))
    keep = partial(_by_entry, codes.KEEP, graph)
    return keep(a, condition) + keep(b, ~condition)


def _less(graph: Graph, a: Any, b: Any) -> Any:
    """A truth is 1 and a falsehood 0."""
    return _by_entry(codes.LESS, graph, a, b)


def _differs(graph: Graph, a: Any, b: Any) -> Any:
    return _less(graph, a, b) + _less(graph, b, a)


def _diff(graph: Graph, a: Any, axis: int = -1) -> Any:
    return np.delete(a, 0, axis) - np.delete(a, -1, axis)


def _dot(graph: Graph, a: Any, b: Any) -> Any:
    return _matmul(graph, a, b) if np.ndim(a) and np.ndim(b) else _traced(graph, a) * b


def _matrix_power(graph: Graph, a: Any, n: int) -> Any:
    factors = [a if n >= 0 else np.linalg.inv(a)] * abs(n)
    return reduce(np.matmul, factors, _traced(graph, np.eye(len(a))))


def _filled(value: float, graph: Graph, a: Any, dtype: Any = None, shape: Any = None) -> Any:
    return _traced(graph, np.full(np.shape(a) if shape is None else shape, value))


_BY_ENTRY = {
    "add": codes.ADD,
    "subtract": codes.SUBTRACT,
    "multiply": codes.MULTIPLY,
    "divide": codes.DIVIDE,
    "power": codes.POWER,
    "exp": codes.EXP,
    "expm1": codes.EXPM1,
    "log": codes.LOG,
    "log1p": codes.LOG1P,
    "sqrt": codes.SQRT,
    "tanh": codes.TANH,
    "sin": codes.SIN,
    "cos": codes.COS,
}
_MOVES = """reshape ravel transpose swapaxes moveaxis squeeze expand_dims broadcast_to tile repeat
    take diag diagonal tril triu roll flip atleast_1d atleast_2d copy delete split real positive"""
_JOINS = "concatenate stack hstack vstack column_stack block"

RULES: dict[Any, Callable[..., Any]] = {
    **{getattr(np, name): partial(_by_entry, code) for name, code in _BY_ENTRY.items()},
    **{getattr(np, name): partial(_moved, getattr(np, name)) for name in _MOVES.split()},
    **{getattr(np, name): partial(_joined, getattr(np, name)) for name in _JOINS.split()},
    np.pad: lambda g, a, widths: Traced(g, np.pad(a.at, widths)),
    np.append: lambda g, a, b, axis=None: Traced(g, np.append(g.slots(a), g.slots(b), axis)),
    np.shape: lambda g, a: a.shape,
    np.ndim: lambda g, a: a.ndim,
    np.size: lambda g, a: a.size,
    np.result_type: lambda g, *_: Traced.dtype,
    np.zeros: lambda g, shape, dtype=None: Traced(g, np.zeros(shape, int)),
    np.zeros_like: partial(_filled, 0.0),
    np.empty_like: partial(_filled, 0.0),
    np.ones_like: partial(_filled, 1.0),
    np.negative: lambda g, a: 0.0 - a,
    np.square: lambda g, a: a * a,
    np.reciprocal: lambda g, a: 1.0 / a,
    np.cosh: lambda g, a: (np.exp(a) + np.exp(-a)) / 2,
    np.sinh: lambda g, a: (np.expm1(a) - np.expm1(-a)) / 2,
    np.less: _less,
    np.greater: lambda g, a, b: _less(g, b, a),
    np.less_equal: lambda g, a, b: ~_less(g, b, a),
    np.greater_equal: lambda g, a, b: ~_less(g, a, b),
    np.not_equal: _differs,
    np.equal: lambda g, a, b: ~_differs(g, a, b),
    np.invert: lambda g, a: 1.0 - a,
    np.bitwise_and: lambda g, a, b: a * b,
    np.bitwise_or: lambda g, a, b: a + b - a * b,
    np.where: lambda g, condition, a, b: _where(g, np.not_equal(condition, 0), a, b),
    np.absolute: lambda g, a: _where(g, a < 0, -a, a),
    np.maximum: lambda g, a, b: _where(g, _less(g, a, b), b, a),
    np.minimum: lambda g, a, b: _where(g, _less(g, b, a), b, a),
    np.clip: lambda g, a, low, high: np.minimum(np.maximum(a, low), high),
    np.matmul: _matmul,
    np.dot: _dot,
    np.outer: lambda g, a, b: _traced(g, a).reshape(-1, 1) * _traced(g, b).ravel(),
    np.einsum: _einsum,
    np.sum: _sum,
    np.mean: _mean,
    np.cumsum: _cumsum,
    np.diff: _diff,
    np.trace: lambda g, a: a.diagonal().sum(),
    np.linalg.solve: lambda g, a, b: linalg.solve(a, b)[0],
    np.linalg.inv: lambda g, a: linalg.solve(a, np.eye(len(a)))[0],
    np.linalg.slogdet: lambda g, a: linalg.solve(a, np.empty((len(a), 0)))[1:],
    np.linalg.cholesky: lambda g, a: linalg.cholesky(a),
    np.linalg.matrix_power: _matrix_power,
}
