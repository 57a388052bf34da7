"""Metropolis kernels, which see nothing of a model but a log density.

The columns of `basis` are the proposals' directions: about one posterior deviation each.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tsdsl.api import Array

_MOST_LEAPS = 12
_MOST_BOUNCES = 100
_DIVERGENT = 1000.0  # an error in energy that no integrator makes on a smooth density


class Move(NamedTuple):
    position: Array
    log_density: float
    accepted: bool
    acceptance: float
    """The probability with which the proposal was to be taken."""
    diverged: bool = False


def decide(
    old: tuple[Array, float], new: tuple[Array, float], gain: float, rng: np.random.Generator
) -> Move:
    taken = -rng.standard_exponential() < gain
    return Move(*(new if taken else old), taken, math.exp(min(gain, 0.0)) if gain == gain else 0.0)


def random_walk(
    log_density: Callable[[Array], float],
    position: Array,
    level: float,
    basis: Array,
    size: float,
    rng: np.random.Generator,
) -> Move:
    """One step from a position whose log density is `level`."""
    proposal = position + basis.dot(rng.normal(0.0, size, basis.shape[1]))
    density = log_density(proposal)
    return decide((position, level), (proposal, density), density - level, rng)


def _bounced(
    u: Array, momentum: Array, time: float, basis: Array, walls: Array
) -> tuple[Array, Array]:
    """A drift that is mirrored at each wall it meets (Neal, 2011). NaN if it is caught in a corner."""
    for _ in range(_MOST_BOUNCES):
        velocity = basis @ momentum
        if (through := walls @ (end := u + time * velocity) < 0).any():
            times = -(walls[through] @ u) / (walls[through] @ velocity)
            normal, first = walls[through][times.argmin()] @ basis, times.min()
            u, time = u + first * velocity, time - first
            momentum = momentum - 2 * normal * (normal @ momentum) / (normal @ normal)
        else:
            return end, momentum
    return np.nan * u, momentum


def hmc(
    log_density: Callable[[Array], tuple[float, Array]],
    position: Array,
    basis: Array,
    size: float,
    rng: np.random.Generator,
    start: tuple[float, Array] | None = None,
    reach: float = 1.0,
    walls: Array | None = None,
) -> Move:
    """Hamiltonian Monte Carlo. A gradient that is only near the truth costs efficiency alone.

    Kicks and drifts are sized so that a leap turns a standard normal law exactly, by the angle
    `size`. Near that law, one leap of a right angle gives an independent draw.
    A path that leaves the density's support counts as a divergence. `start` is the density and
    its gradient at `position`, if they are at hand. Paths are `reach` times their usual length.
    They bounce so as to keep `walls @ position` positive.
    """
    size *= rng.uniform(0.5, 1.1)  # short steps get through where the curvature is high
    kick, drift = math.tan(size / 2), math.sin(size)
    momentum, (level, force) = rng.standard_normal(len(position)), start or log_density(position)
    u, density, before = position, level, level - 0.5 * momentum @ momentum
    for _ in range(math.ceil(reach * min(_MOST_LEAPS, rng.uniform(0.5, 1.7) / size))):
        momentum = momentum + kick * force @ basis
        if walls is None:
            u = u + drift * basis @ momentum
        else:
            u, momentum = _bounced(u, momentum, drift, basis, walls)
        density, force = log_density(u)
        if not np.isfinite(density):
            break
        momentum = momentum + kick * force @ basis
    gain = float(density - 0.5 * momentum @ momentum - before)
    return decide((position, level), (u, density), gain, rng)._replace(
        diverged=not gain > -_DIVERGENT
    )
