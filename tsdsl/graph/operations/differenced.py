"""The Kalman filter on quasi-differences: d, Z, h, c, T, Q, a1, P1, roots → the log-likelihood.

The series beyond the panel's own are y[t] - root y[t-1]. The filter's steps are those of `linear`:
one function for both would make every other model slower to compile.
"""

from __future__ import annotations

import numpy as np

from tsdsl.graph.codes import BACKWARD, PREPARE
from tsdsl.graph.operations import GRADIENT, VALUE, integer_rows, integers, vector
from tsdsl.graph.operations.linear import add_score, system, weigh
from tsdsl.kernels.collapse import factorise, measurement_score, project
from tsdsl.kernels.differences import differences, root_score
from tsdsl.kernels.filter import filter_means, filter_variances
from tsdsl.kernels.smoother import smooth_means, smooth_variances, transition_score


def loglik(table: int, data: int, mode: int) -> None:
    """After the data of `linear` come the packed cells of all the rows, and of the presample."""
    if mode == BACKWARD:
        weigh(table, 9)
        return
    (d, Z, h, c, T, Q, a1, P1), roots = system(table), vector(table, 8, VALUE)
    total, panel = vector(table, 9, VALUE), vector(data, 11, VALUE)
    total[0] = vector(data, 0, VALUE)[0]
    for first in range(12, 18, 5):
        cells, series = integers(data, first, VALUE), integers(data, first + 1, VALUE)
        starts, pattern = integer_rows(data, first + 2, VALUE), integers(data, first + 3, VALUE)
        position = integers(data, first + 4, VALUE)
        if len(position) == 0:
            return
        sign = 1.0 if first == 12 else -1.0
        U, R, sizes = factorise(series, starts, Z, h)
        scale, slot, whiten, W, B, P = filter_variances(pattern, R, sizes, T, Q, P1)
        if not scale > -np.inf:
            total[0] = np.nan
            return
        y, earlier = differences(panel, cells, series, starts, roots, len(d) - len(roots))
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
        root_score(y, earlier, series, starts, d, h, U, seen, sign, vector(table, 8, GRADIENT))
