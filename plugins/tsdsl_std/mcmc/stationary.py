"""Steps for dynamics whose conditional is a normal law, tilted by the first state's density.

That density can reject nearly every proposal, so the kernels make many. Each is a Crank-Nicolson
step (Cotter et al., 2013), which keeps the normal law and is accepted on the tilt alone.
"""

from __future__ import annotations

import numpy as np

from tsdsl.api import Array
from tsdsl.kernels import cholesky, expm, kernel, multiply, stationary_moments
from tsdsl_std.mcmc.conjugate import lower_inverse, normal_density

# The share of a fresh draw in each proposal, by turns. Small ones move where the tilt is steep.
_FRESH = (1.0, 0.6, 1.0, 0.3)


@kernel
def whitened_law(precision: Array, linear: Array, x: Array) -> tuple[Array, Array, Array]:
    """N(precision⁻¹ linear, precision⁻¹) as centre + z @ root, and the z of x. NaN if it is none."""
    n = len(x)
    L, centre, z = np.zeros((n, n)), np.zeros(n), np.zeros(n)
    if not cholesky(precision, L):
        L[:] = np.nan
    root = lower_inverse(L)
    for i in range(n):
        own = 0.0
        for j in range(n):
            own += root[i, j] * linear[j]
            z[i] += L[j, i] * x[j]
        z[i] -= own
        for j in range(n):
            centre[j] += own * root[i, j]
    return centre, root, z


@kernel
def _propose(centre: Array, root: Array, z: Array, normals: Array, turn: int, x: Array) -> None:
    """Turn `normals` into the proposal's z, and write the proposal into x."""
    fresh = _FRESH[turn % len(_FRESH)]
    for j in range(len(z)):
        x[j] = centre[j]
    for i in range(len(z)):
        normals[i] = np.sqrt(1 - fresh * fresh) * z[i] + fresh * normals[i]
        for j in range(i + 1):
            x[j] += normals[i] * root[i, j]


@kernel
def _first_state_density(T: Array, c: Array, Q: Array, state: Array) -> float:
    stable, mean, P = stationary_moments(T, c, Q)
    return normal_density(state - mean, P) if stable else -np.inf


@kernel
def walk_coefficients(
    law: tuple[Array, Array, Array],
    system: tuple[Array, Array, Array],
    rows: Array,
    columns: Array,
    x: Array,
    state: Array,
    normals: Array,
    thresholds: Array,
) -> Array:
    """The free entries x of [c, T] after a step for each row of `normals`. `system` is T, c and Q."""
    (centre, root, z), T, c, Q = law, system[0].copy(), system[1].copy(), system[2]
    level, trial = _first_state_density(T, c, Q, state), x.copy()
    for turn in range(len(normals)):
        _propose(centre, root, z, normals[turn], turn, trial)
        for i in range(len(x)):
            if columns[i] == 0:
                c[rows[i]] = trial[i]
            elif columns[i] <= len(T):  # the later ones are shifts
                T[rows[i], columns[i] - 1] = trial[i]
        density = _first_state_density(T, c, Q, state)
        if density - level > -thresholds[turn]:
            x, z, level = trial.copy(), normals[turn], density
    return x


@kernel
def discretise(reversion: Array, cov: Array) -> tuple[Array, Array]:
    """T and Q of an Ornstein-Uhlenbeck process over one unit of time, by Van Loan's exponential."""
    r = len(cov)
    blocks, T, Q = np.zeros((2 * r, 2 * r)), np.empty((r, r)), np.zeros((r, r))
    for i in range(r):
        for j in range(r):
            blocks[i, j], blocks[r + j, r + i] = reversion[i, j], -reversion[i, j]
            blocks[i, r + j] = cov[i, j]
    exponential = expm(blocks)
    for i in range(r):
        for j in range(r):
            T[i, j] = exponential[r + j, r + i]
            for k in range(r):
                Q[i, j] += exponential[r + k, r + i] * exponential[k, r + j]
    return T, Q


@kernel
def _path_density(reversion: Array, cov: Array, moments: Array, n: int, first: Array) -> float:
    """`moments` are the sums of products of the n pairs (state, next state), less their mean."""
    r, (T, Q) = len(cov), discretise(reversion, cov)
    root, errors = np.empty((r, r)), np.zeros((r, 2 * r))
    if not cholesky(Q, root):
        return -np.inf
    whitening, total = lower_inverse(root), _first_state_density(T, np.zeros(r), Q, first)
    for i in range(r):
        total -= n * np.log(root[i, i])
        for j in range(r):
            errors[i, r + j] = whitening[i, j]
            for k in range(r):
                errors[i, j] -= whitening[i, k] * T[k, j]
    weighted = np.empty((r, 2 * r))
    multiply(errors, moments, weighted)
    for i in range(r):
        for j in range(2 * r):
            total -= 0.5 * weighted[i, j] * errors[i, j]
    return total


@kernel
def walk_reversion(
    law: tuple[Array, Array, Array],
    reversion: Array,
    free: Array,
    prior: tuple[Array, Array],
    path: tuple[Array, Array, int, Array],
    normals: Array,
    thresholds: Array,
) -> Array:
    """The reversion after a step for each row of `normals`. `law` need only be near its own.

    `prior` has the means and precisions of the free entries; `path` is for `_path_density`.
    """
    (centre, root, z), r = law, len(reversion)
    level, trial, x, tried = 0.0, reversion.copy(), np.empty(len(free)), z
    for turn in range(-1, len(normals)):  # the first pass finds the level of the start
        if turn >= 0:
            tried = normals[turn]
            _propose(centre, root, z, tried, turn, x)
            for i in range(len(free)):
                trial[free[i] // r, free[i] % r] = x[i]
        tilt = _path_density(trial, *path)
        for i in range(len(free)):
            gap = trial[free[i] // r, free[i] % r] - prior[0][i]
            tilt += 0.5 * (tried[i] * tried[i] - prior[1][i] * gap * gap)
        if turn < 0 or tilt - level > -thresholds[turn]:
            reversion, z, level = trial.copy(), tried, tilt
    return reversion
