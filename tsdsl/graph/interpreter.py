"""The one kernel that runs every graph. A model is data to it, and so compiles nothing."""

from __future__ import annotations

import math

import numpy as np

from tsdsl.arrays import Array
from tsdsl.graph import codes as op
from tsdsl.kernels.jit import call, inner, kernel


@inner
def _value(code: int, x: float, y: float) -> float:
    match code:
        case op.ADD:
            return x + y
        case op.SUBTRACT:
            return x - y
        case op.MULTIPLY:
            return x * y
        case op.DIVIDE:
            return x / y
        case op.POWER:
            return x * x if y == 2.0 else math.pow(x, y)
        case op.LESS:
            return 1.0 if x < y else 0.0
        case op.KEEP:
            return x if y != 0.0 else 0.0
        case op.EXP:
            return math.exp(x)
        case op.EXPM1:
            return math.expm1(x)
        case op.LOG:
            return math.log(x)
        case op.LOG1P:
            return math.log1p(x)
        case op.SQRT:
            return math.sqrt(x)
        case op.TANH:
            return math.tanh(x)
        case op.SIN:
            return math.sin(x)
    return math.cos(x)


@inner
def _slopes(code: int, x: float, y: float, z: float) -> tuple[float, float]:
    """Of z = f(x, y), in x and in y."""
    match code:
        case op.ADD:
            return 1.0, 1.0
        case op.SUBTRACT:
            return 1.0, -1.0
        case op.MULTIPLY:
            return y, x
        case op.DIVIDE:
            return 1 / y, -z / y
        case op.POWER:
            return y * math.pow(x, y - 1) if y != 0.0 else 0.0, z * math.log(x) if z != 0.0 else 0.0
        case op.LESS:
            return 0.0, 0.0
        case op.KEEP:
            return 1.0 if y != 0.0 else 0.0, 0.0
        case op.EXP:
            return z, 0.0
        case op.EXPM1:
            return z + 1, 0.0
        case op.LOG:
            return 1 / x, 0.0
        case op.LOG1P:
            return 1 / (1 + x), 0.0
        case op.SQRT:
            return 0.5 / z, 0.0
        case op.TANH:
            return 1 - z * z, 0.0
        case op.SIN:
            return math.cos(x), 0.0
    return -math.sin(x), 0.0


@kernel
def run(
    steps: Array, index: Array, memory: Array, x: Array, seeds: Array, out: Array, data: int
) -> bool:
    """Write the outputs at x into `out`; then, given `seeds`, the gradient of seeds · outputs.

    `memory` has a row of values and one of gradients. `index` lists the slots of the inputs, of the
    outputs, and of each step's operands. A row of `steps` is a code, the first slot and size of the
    result, where its operands are listed, and two details. False means that the point is rejected.
    """
    w, bar, count = memory[0], memory[1], len(out) - len(x)
    for i in range(len(x)):
        w[index[i]] = x[i]
    for i in range(len(bar) if len(seeds) else 0):
        bar[i] = 0.0
    for s in range(len(steps)):
        code, at, size, a, b, k, m = steps[s]
        if code == op.CALL:
            call(k, (m, data, np.int64(op.PREPARE if len(seeds) else op.FORWARD)))
            if w[at] != w[at]:
                return False
        elif code == op.COPY:
            for i in range(size):
                w[at + i] = w[index[a + i]]
        elif code == op.MATMUL:
            for i in range(size):
                row, column, total = a + i // m * k, b + i % m, 0.0
                for j in range(k):
                    total += w[index[row + j]] * w[index[column + j * m]]
                w[at + i] = total
        else:
            for i in range(size):
                w[at + i] = _value(code, w[index[a + i]], w[index[b + i]])
    for i in range(count):
        out[i] = w[index[len(x) + i]]
    for i in range(len(seeds)):
        bar[index[len(x) + i]] += seeds[i]
    for s in range(len(steps) - 1 if len(seeds) else -1, -1, -1):
        code, at, size, a, b, k, m = steps[s]
        if code == op.CALL:
            call(k, (m, data, np.int64(op.BACKWARD)))
            continue
        for i in range(size):
            g = bar[at + i]
            if g == 0.0:  # so that NaN in a branch that was not taken stays there
                continue
            if code == op.COPY:
                bar[index[a + i]] += g
            elif code == op.MATMUL:
                row, column = a + i // m * k, b + i % m
                for j in range(k):
                    left, right = index[row + j], index[column + j * m]
                    bar[left] += g * w[right]
                    bar[right] += g * w[left]
            else:
                left, right = index[a + i], index[b + i]
                by_left, by_right = _slopes(code, w[left], w[right], w[at + i])
                bar[left] += g * by_left if by_left else 0.0  # g is infinite below sqrt(0 * x)
                bar[right] += g * by_right if by_right else 0.0
    for i in range(len(x) if len(seeds) else 0):
        out[count + i] = bar[index[i]]
    return True
