"""The operations on whole arrays, each with its adjoint, and how they find their operands."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import numba
from numba.extending import intrinsic

from tsdsl.arrays import Array
from tsdsl.graph.codes import FIELDS
from tsdsl.kernels.jit import by_address, inner

VALUE, GRADIENT = 0, 1


def compiled(operation: Callable[[int, int, int], None]) -> Any:
    return by_address(operation, numba.void(numba.int64, numba.int64, numba.int64))


def _reader(dtype: Any, ndim: int) -> Any:
    """A function for kernels: operand k of a table, or its gradient. A vector is any one flattened."""
    kind = numba.types.Array(dtype, ndim, "C")

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (table, k, side), whole = values, values[0].type
        row = builder.gep(
            builder.inttoptr(table, whole.as_pointer()), [builder.mul(k, whole(FIELDS))]
        )
        address, *shape = (
            builder.load(builder.gep(row, [i])) for i in (side, *map(whole, (2, 3, 4)))
        )
        shape = [reduce(builder.mul, shape)] if ndim == 1 else shape[:ndim]
        strides = [reduce(builder.mul, shape[i + 1 :], whole(8)) for i in range(ndim)]
        array = context.make_array(kind)(context, builder)
        data = builder.inttoptr(address, array.data.type)
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=whole(8), meminfo=None
        )
        return array._getvalue()

    return intrinsic(lambda _, table, k, side: (kind(*[numba.int64] * 3), code))


vector, matrix, stack = (_reader(numba.float64, ndim) for ndim in (1, 2, 3))
integers, integer_rows = (_reader(numba.int64, ndim) for ndim in (1, 2))


@inner
def copy(source: Array, target: Array) -> None:
    for i, value in enumerate(source.flat):
        target[i] = value


@inner
def add(source: Array, weight: float, target: Array) -> None:
    for i, value in enumerate(source.flat):
        target[i] += weight * value
