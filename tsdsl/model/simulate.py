"""Draws from a state-space system."""

from __future__ import annotations

import numpy as np

from tsdsl.kernels.draws import simulate_states, square_root
from tsdsl.kernels.kalman import Arrays
from tsdsl.params.supports import Array


def draw_states(system: Arrays, n: int, paths: int, rng: np.random.Generator) -> Array:
    """Paths of the state over the first n dates: (paths, n, m)."""
    roots = square_root(system.Q[:n])
    states = rng.standard_normal((n, paths, len(system.T)))
    states[0] = system.a1 + states[0] @ square_root(system.P1).T
    for t in range(1, n):
        shock = states[t] @ roots[min(t, len(roots) - 1)].T
        states[t] = system.c[min(t, len(system.c) - 1)] + states[t - 1] @ system.T.T + shock
    return states.swapaxes(0, 1)


def draw_series(system: Arrays, states: Array, rng: np.random.Generator) -> Array:
    signal = system.d + states[..., : system.Z.shape[1]] @ system.Z.T
    return np.asarray(signal + np.sqrt(system.h) * rng.standard_normal(signal.shape))


def continue_states(
    system: Arrays, first: Array, n: int, r: int, rng: np.random.Generator
) -> Array:
    """n states, of which the first is given, for shocks on the first r entries."""
    return simulate_states(
        system.c, system.T, system.Q, np.array(first), rng.standard_normal((n, r))
    )
