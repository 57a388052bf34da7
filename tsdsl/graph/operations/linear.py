"""The Kalman filter: d, Z, h, c, T, Q, a1, P1 → the log-likelihood."""

from __future__ import annotations

import numpy as np

from tsdsl.arrays import Array
from tsdsl.graph.codes import BACKWARD, PREPARE
from tsdsl.graph.operations import (
    GRADIENT,
    VALUE,
    add,
    integer_rows,
    integers,
    matrix,
    stack,
    vector,
)
from tsdsl.kernels.collapse import factorise, measurement_score, project
from tsdsl.kernels.filter import filter_means, filter_variances
from tsdsl.kernels.jit import inner
from tsdsl.kernels.smoother import smooth_means, smooth_variances, transition_score


@inner
def system(table: int) -> tuple[Array, Array, Array, Array, Array, Array, Array, Array]:
    d, Z, h = vector(table, 0, VALUE), matrix(table, 1, VALUE), vector(table, 2, VALUE)
    c, T, Q = matrix(table, 3, VALUE), matrix(table, 4, VALUE), stack(table, 5, VALUE)
    return d, Z, h, c, T, Q, vector(table, 6, VALUE), matrix(table, 7, VALUE)


@inner
def weigh(table: int, inputs: int) -> None:
    """A filter leaves its score in its inputs' gradients as it goes forward. This scales that."""
    weight = vector(table, inputs, GRADIENT)[0]
    for k in range(inputs if weight != 1.0 else 0):
        gradient = vector(table, k, GRADIENT)
        for i in range(len(gradient)):
            gradient[i] *= weight


def loglik(table: int, data: int, mode: int) -> None:
    """The data are a constant to add, then two packed panels: all the rows, and the presample."""
    if mode == BACKWARD:
        weigh(table, 8)
        return
    (d, Z, h, c, T, Q, a1, P1), total = system(table), vector(table, 8, VALUE)
    total[0] = vector(data, 0, VALUE)[0]
    for first in range(1, 7, 5):
        y, series = vector(data, first, VALUE), integers(data, first + 1, VALUE)
        starts, pattern = integer_rows(data, first + 2, VALUE), integers(data, first + 3, VALUE)
        position = integers(data, first + 4, VALUE)
        if len(position) == 0:
            return
        sign = 1.0 if first == 1 else -1.0
        U, R, sizes = factorise(series, starts, Z, h)
        scale, slot, whiten, W, B, P = filter_variances(pattern, R, sizes, T, Q, P1)
        if not scale > -np.inf:
            total[0] = np.nan
            return
        seen, rest = project(y, series, starts, d, h, U, sizes)
        fit, errors, x = filter_means(seen, pattern, position, sizes, c, T, a1, slot, whiten, W, B)
        total[0] += sign * (scale + rest + fit)
        if mode != PREPARE:
            continue
        r, loaded = smooth_means(
            seen, pattern, position, sizes, T, slot, whiten, W, B, P, errors, x
        )
        D, G, N, cross, N1 = smooth_variances(pattern, sizes, T, slot, whiten, W, B, P, P[:0])
        d_bar, Z_bar, h_bar = measurement_score(y, series, starts, d, h, U, seen, loaded, D, G)
        c_bar, T_bar, Q_bar, a1_bar, P1_bar = transition_score(r, x, N, cross, N1, len(c))
        add_score(table, (d_bar, Z_bar, h_bar, c_bar, T_bar, Q_bar, a1_bar, P1_bar), sign)


@inner
def add_score(table: int, score: tuple[Array, ...], sign: float) -> None:
    """That in Q is for a change shared by all dates, and goes to the first."""
    add(score[0], sign, vector(table, 0, GRADIENT))
    add(score[1], sign, vector(table, 1, GRADIENT))
    add(score[2], sign, vector(table, 2, GRADIENT))
    add(score[3], sign, vector(table, 3, GRADIENT))
    add(score[4], sign, vector(table, 4, GRADIENT))
    add(score[5][0], sign, vector(table, 5, GRADIENT))
    add(score[6], sign, vector(table, 6, GRADIENT))
    add(score[7], sign, vector(table, 7, GRADIENT))
