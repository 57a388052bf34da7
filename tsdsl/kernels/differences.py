"""Quasi-differences, y[t] - root y[t-1], as further series after the N of a panel."""

from __future__ import annotations

import numpy as np

from tsdsl.arrays import Array
from tsdsl.kernels.jit import inner, kernel


@kernel
def differences(
    y: Array, cells: Array, series: Array, starts: Array, roots: Array, N: int
) -> tuple[Array, Array]:
    """The packed values, and each difference's y[t-1]. `cells` are their places in the flat y."""
    values, earlier, at = np.empty(len(cells)), np.empty(len(cells)), np.uint64(0)
    for g in range(len(starts) - 1):
        for i in series[starts[g, 1] : starts[g + 1, 1]]:
            root, back = (roots[i - N], N) if i >= N else (0.0, 0)
            for _ in range(starts[g + 1, 2] - starts[g, 2]):
                earlier[at] = y[np.uint64(cells[at] - back)]
                values[at] = y[np.uint64(cells[at])] - root * earlier[at]
                at += np.uint64(1)
    return values, earlier


@inner
def root_score(
    y: Array,
    earlier: Array,
    series: Array,
    starts: Array,
    d: Array,
    h: Array,
    U: Array,
    fit: Array,
    sign: float,
    score: Array,
) -> None:
    """Add to `score` what the roots do by way of the data. The rest is as in `measurement_score`."""
    N = len(d) - len(score)
    for g in range(len(starts) - 1):
        n, at = starts[g + 1, 2] - starts[g, 2], np.uint64(starts[g, 2])
        for row in range(starts[g, 1], starts[g + 1, 1]):
            i, first = series[row], np.uint64(starts[g, 0] + (row - starts[g, 1]) * n)
            if i < N:
                continue
            weight, total = 1.0 / np.sqrt(h[i]) if h[i] != 0.0 else 1.0, 0.0
            for t in range(np.uint64(n)):
                total += weight * (y[first + t] - d[i]) * earlier[first + t]
            for a in range(U.shape[1]):
                for t in range(np.uint64(n)):
                    total -= U[row, a] * fit[a, at + t] * earlier[first + t]
            score[i - N] += sign * weight * total
