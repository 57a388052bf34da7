"""Draws of the states and of the noise."""

from __future__ import annotations

import numpy as np

from tsdsl.arrays import Array
from tsdsl.kernels.draws import laws_by_date, simulate_states, square_root
from tsdsl.kernels.kalman import Arrays
from tsdsl.statespace.form import Form, ShockPath


def along(c: Array, path: ShockPath, n: int) -> tuple[Array, Array]:
    """c and Q for n dates, the last of which have the shocks of a path."""
    means = np.zeros(path.covs.shape[:2]) if path.means is None else path.means
    return laws_by_date(c, n, path.labels, path.covs, path.scales, means)


def draw_path(s: Arrays, n: int, r: int, rng: np.random.Generator, known: Array | None) -> Array:
    """n states, of which the first may be known, for shocks on the first r entries."""
    if known is None:
        spread = square_root(s.P1) @ rng.standard_normal(len(s.a1)) if s.P1.any() else 0.0
        known = (s.a1 + spread)[None]
    last = len(known) - 1
    c, Q = (law[last:] if len(law) > 1 else law for law in (s.c, s.Q))
    path = simulate_states(c, s.T, Q, np.array(known[last]), rng.standard_normal((n - last, r)))
    return np.vstack([known[:last], path])


def draw_paths(s: Arrays, n: int, count: int, rng: np.random.Generator) -> Array:
    """Many paths of n states at once: (count, n, states)."""
    roots, states = square_root(s.Q[:n]), rng.standard_normal((n, count, len(s.T)))
    states[0] = s.a1 + states[0] @ square_root(s.P1).T
    for t in range(1, n):
        shock = states[t] @ roots[min(t, len(roots) - 1)].T
        states[t] = s.c[min(t, len(s.c) - 1)] + states[t - 1] @ s.T.T + shock
    return states.swapaxes(0, 1)


def draw_noise(s: Arrays, form: Form, n: int, rng: np.random.Generator) -> Array:
    return form.portfolios.back((np.sqrt(s.h) * rng.standard_normal((n, len(s.h)))).T).T


def draw_panels(s: Arrays, n: int, count: int, rng: np.random.Generator) -> Array:
    """Many short panels as the filter sees them, (count, n, N), with no kernel to compile."""
    signal = s.d + draw_paths(s, n, count, rng)[..., : s.Z.shape[1]] @ s.Z.T
    return np.asarray(signal + np.sqrt(s.h) * rng.standard_normal(signal.shape))
