"""The extended filter's measurement of bonds and par yields, with its adjoint.

`theta` has a row (a, B) for each payment time, whose discount factor is exp(-a - B'x). `level` is
the address of the date's `Day`. With flows c, V = Σ c d and G = Σ c d B:

    bond:  g = offset - s log V          H = s G / V
    par:   g = 100 (1 - d[n]) / V        H = (100 d[n] B[n] + g G) / V
"""

from __future__ import annotations

import math

import numpy as np

from tsdsl.arrays import Array
from tsdsl.graph.operations import VALUE, integers, vector
from tsdsl.kernels.jit import inner


@inner
def _discounted(x: Array, theta: Array, nodes: Array) -> Array:
    """A row (d, d B) for each node."""
    k = len(x)
    rows = np.empty((len(nodes), k + 1))
    for j in range(len(nodes)):
        at = nodes[j] * (k + 1)
        exponent = theta[at]
        for a in range(k):
            exponent += theta[at + 1 + a] * x[a]
        rows[j, 0] = math.exp(-exponent)
        for a in range(k):
            rows[j, 1 + a] = rows[j, 0] * theta[at + 1 + a]
    return rows


@inner
def _priced(day: int, rows: Array, g: Array, H: Array) -> Array:
    """Fills g and H, and returns a row (V, G) for each quote."""
    ends, places, amounts = integers(day, 1, VALUE), integers(day, 2, VALUE), vector(day, 3, VALUE)
    offsets, scales = vector(day, 4, VALUE), vector(day, 5, VALUE)
    sums, first = np.empty((len(ends), rows.shape[1])), 0
    for i in range(len(ends)):
        for a in range(rows.shape[1]):
            total = 0.0
            for flow in range(first, ends[i]):
                total += amounts[flow] * rows[places[flow], a]
            sums[i, a] = total
        first, last, V, s = ends[i], places[ends[i] - 1], sums[i, 0], scales[i]
        g[i] = offsets[i] - s * math.log(V) if s else 100 * (1 - rows[last, 0]) / V
        for a in range(1, rows.shape[1]):
            H[i, a - 1] = (s * sums[i, a] if s else 100 * rows[last, a] + g[i] * sums[i, a]) / V
    return sums


def measure(x: Array, theta: Array, level: float, g: Array, H: Array) -> None:
    _priced(int(level), _discounted(x, theta, integers(int(level), 0, VALUE)), g, H)


def adjoint(
    x: Array, theta: Array, level: float, g_bar: Array, H_bar: Array, x_bar: Array, theta_bar: Array
) -> None:
    day, k = int(level), len(x)
    nodes, ends, places = integers(day, 0, VALUE), integers(day, 1, VALUE), integers(day, 2, VALUE)
    amounts, scales = vector(day, 3, VALUE), vector(day, 5, VALUE)
    rows, g, H = _discounted(x, theta, nodes), np.empty(len(ends)), np.empty((len(ends), k))
    sums, rows_bar, first = _priced(day, rows, g, H), np.zeros(rows.shape), 0
    for i in range(len(ends)):
        V, s, last, along, pull = sums[i, 0], scales[i], places[ends[i] - 1], 0.0, g_bar[i]
        for a in range(k):
            along += H_bar[i, a] * H[i, a]
            pull += 0.0 if s else H_bar[i, a] * sums[i, 1 + a] / V
            x_bar[a] -= g_bar[i] * H[i, a]  # the filter takes care of the first derivative
        weight = s if s else g[i]
        for a in range(k + 1):
            sum_bar = (weight * H_bar[i, a - 1] if a else -weight * pull - along) / V
            for flow in range(first, ends[i]):
                rows_bar[places[flow], a] += amounts[flow] * sum_bar
            if not s:
                rows_bar[last, a] += 100 * (H_bar[i, a - 1] if a else -pull) / V
        first = ends[i]
    for j in range(len(nodes)):
        at, exponent_bar = nodes[j] * (k + 1), 0.0
        for a in range(k + 1):
            exponent_bar -= rows_bar[j, a] * rows[j, a]
        theta_bar[at] += exponent_bar
        for a in range(k):
            theta_bar[at + 1 + a] += exponent_bar * x[a] + rows_bar[j, 1 + a] * rows[j, 0]
            x_bar[a] += exponent_bar * theta[at + 1 + a]
