"""A Metropolis kernel that jumps between known modes of a log density."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from tsdsl.api import Array
from tsdsl_std.mcmc.metropolis import Move, decide

_SAME_MODE = 1.0  # deviations apart
_NEGLIGIBLE = 20.0  # in log mass; wide, since the curvature says nothing of a plateau beside a mode
_RAREST = 0.05  # the chance of a proposal toward a far lighter mode


class Modes(NamedTuple):
    """Normal approximations, heaviest first. A point belongs to the one that is densest there."""

    centres: Array
    roots: Array
    """Of the covariances."""
    whitenings: Array
    """The roots' inverses."""
    log_volumes: Array
    log_masses: Array

    @classmethod
    def of(cls, peaks: Sequence[tuple[Array, float, Array]]) -> Self:
        """From each one's place, log density and any root of its covariance. Repeats are dropped."""
        kept: list[tuple[Array, Array, Array, float, float]] = []
        weighed = [(level + np.linalg.slogdet(basis)[1], x, basis) for x, level, basis in peaks]
        weighed.sort(key=lambda peak: -peak[0])
        scale = np.linalg.norm(weighed[0][2], axis=1)[:, None]
        for mass, x, basis in weighed:
            if mass > weighed[0][0] - _NEGLIGIBLE and all(
                np.linalg.norm(whitening @ (x - centre)) > _SAME_MODE
                for centre, _, whitening, *_ in kept
            ):
                # Symmetric roots in common units, so that a jump turns no more than it must.
                vectors, spreads, _ = np.linalg.svd(basis / scale)
                root = scale * (vectors * spreads) @ vectors.T
                kept.append((x, root, np.linalg.inv(root), np.linalg.slogdet(root)[1], mass))
        return cls(*(np.array(column) for column in zip(*kept, strict=True)))

    def home(self, position: Array) -> int:
        z = (self.whitenings @ (position - self.centres)[:, :, None])[:, :, 0]
        return int(np.argmin(0.5 * (z * z).sum(axis=1) + self.log_volumes))

    def carried(self, position: Array, home: int, to: int) -> Array:
        """The point that lies about one mode as `position` does about another."""
        z = self.whitenings[home] @ (position - self.centres[home])
        return np.asarray(self.centres[to] + self.roots[to] @ z)

    def log_chance(self, home: int, to: int) -> float:
        """Of trying a jump. One that would seldom be taken is seldom worth its densities."""
        return float(min(0.0, max(math.log(_RAREST), self.log_masses[to] - self.log_masses[home])))

    def log_correction(self, home: int, to: int) -> float:
        """The jump's Jacobian, and the odds of trying it backward."""
        jacobian = float(self.log_volumes[to] - self.log_volumes[home])
        return jacobian + self.log_chance(to, home) - self.log_chance(home, to)


def jump(
    log_density: Callable[[Array], float], position: Array, modes: Modes, rng: np.random.Generator
) -> Move | None:
    """Propose the matching point about another mode. None if no jump was tried."""
    home, count = modes.home(position), len(modes.centres)
    to = (home + int(rng.integers(1, count))) % count
    if -rng.standard_exponential() > modes.log_chance(home, to):
        return None
    proposal, level = modes.carried(position, home, to), log_density(position)
    # From a point that belongs to any other mode, no jump leads back.
    density = log_density(proposal) if modes.home(proposal) == to else -math.inf
    gain = density - level + modes.log_correction(home, to)
    return decide((position, level), (proposal, density), gain, rng)
