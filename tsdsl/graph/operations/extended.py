"""The extended Kalman filter: d, Z, h, c, T, Q, a1, P1, theta → the log-likelihood."""

from __future__ import annotations

import numpy as np

from tsdsl.graph.codes import BACKWARD, PREPARE
from tsdsl.graph.operations import (
    GRADIENT,
    VALUE,
    add,
    integer_rows,
    integers,
    matrix,
    vector,
)
from tsdsl.graph.operations.linear import add_score, system, weigh
from tsdsl.kernels.extended import backward, forward


def loglik(table: int, data: int, mode: int) -> None:
    """The constants are those of the kernels. Of the data, it reads the panel as it is."""
    if mode == BACKWARD:
        weigh(table, 9)
        return
    arrays, theta, total = system(table), vector(table, 8, VALUE), vector(table, 9, VALUE)
    pieces, columns, levels = (
        integer_rows(table, 10, VALUE),
        integers(table, 11, VALUE),
        matrix(table, 12, VALUE),
    )
    measure, adjoint, passes, first = integers(table, 13, VALUE)
    done = forward(measure, theta, pieces, columns, levels, matrix(data, 11, VALUE), arrays, passes)
    total[0] = vector(data, 0, VALUE)[0]
    for t in range(len(done[0])):
        total[0] += done[0][t] * (t >= first) if done[0][t] > -np.inf else np.nan
    if mode == PREPARE and total[0] == total[0]:
        score = backward(adjoint, theta, pieces, columns, levels, arrays, done, first)
        add_score(table, score[:8], 1.0)
        add(score[8], 1.0, vector(table, 8, GRADIENT))
