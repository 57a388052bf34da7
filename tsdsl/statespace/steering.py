"""Scenarios in a nonlinear model: each free path is changed as little as will meet them."""

from __future__ import annotations

import numpy as np

from tsdsl.arrays import Array
from tsdsl.kernels.draws import square_root
from tsdsl.kernels.kalman import Arrays
from tsdsl.limits import within
from tsdsl.statespace.measurement import Measurement

_ROUNDS, _CLOSE = 40, 1e-3  # deviations of a shock
_PIECE = 4_000_000  # numbers held at once


def steered(
    states: Array,
    s: Arrays,
    roots: Array,
    measurement: Measurement,
    cells: tuple[Array, Array],
    wanted: Array,
    noise: Array,
) -> Array:
    """Gauss-Newton steps on the standardised shocks. In a linear model that gives the conditional law.

    `states` is (paths, horizon, states), and `wanted` has each path's values in the cells, which
    their `noise` may share in meeting.
    """
    (count, horizon, m), (steps, series), k = states.shape, cells, roots.shape[2]
    size = m + (steps.max() + 1) * k
    within("numbers in the output", 20 * size * horizon * m, "use a shorter horizon")
    effects, last = np.zeros((horizon, m, size)), np.pad(square_root(s.P1), ((0, 0), (0, size - m)))
    for step in range(horizon):
        effects[step] = last = s.T @ last
        if step <= steps.max():
            last[:, m + step * k : m + (step + 1) * k] = roots[min(step + 1, len(roots) - 1)]
            effects[step] = last
    dates, places = np.unique(steps, return_inverse=True)
    moves, each = np.zeros((count, size)), max(1, _PIECE // (len(steps) * size))
    for first in range(0, count, each):
        left = np.arange(first, min(first + each, count))
        for turn in range(_ROUNDS):
            x = states[left][:, dates] + np.tensordot(moves[left], effects[dates], (1, 2))
            misses = wanted[left] - measurement.mean(x)[:, places, series]
            J = np.einsum(
                "pgm,gms->pgs", measurement.jacobian(x)[:, places, series], effects[steps]
            )
            gaps = misses[..., None] + J @ moves[left, :, None]
            pull = np.linalg.solve(J @ J.mT + np.diag(noise + 1e-6), gaps)
            change = (J.mT @ pull)[..., 0] - moves[left]
            # Far below a bound the slope is almost zero, and whole steps would overshoot.
            reach = np.abs(change).max(axis=1, keepdims=True)
            moves[left] += change * (1 if turn < 6 else 0.5) / np.maximum(reach / 2, 1)
            if not (left := left[reach[:, 0] > _CLOSE]).size:
                break
    return np.asarray(states + np.tensordot(moves, effects, (1, 2)))
