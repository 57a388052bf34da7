"""Metropolis on the Kalman likelihood, for ordered entries that may meet, as roots do."""

from __future__ import annotations

import numpy as np

from tsdsl.api import Array, Chain, Problem
from tsdsl_std.estimators.gibbs.blocks.metropolis import MarginalMetropolis


class OrderedMetropolis(MarginalMetropolis):
    """Moves the entries themselves, on paths that bounce where two of them meet.

    The model's coordinates are the first entry and the logarithms of the gaps. Those of a gap that
    may close have a long, bent tail, in which chains stick.
    """

    def __init__(self, model: Problem, names: tuple[str, ...]) -> None:
        super().__init__(model, names)
        self.plain = MarginalMetropolis(model, names)
        own = [self.space.coordinates(name)[1:] for name in self.space.falling if name in names]
        self.gaps, same = (
            np.flatnonzero(np.isin(self.at, np.concatenate(own))),
            np.eye(len(self.at)),
        )
        self.walls = same[self.gaps - 1] - same[self.gaps]

    def prepare(self, chain: Chain) -> None:
        """In the model's coordinates, as no gap is closed at their mode."""
        self.plain.prepare(chain)
        u, basis = (
            self.space.pack(chain.values)[self.at],
            self.adaptation.basis(chain.tuning).copy(),
        )
        for i in self.gaps:
            basis[i] = basis[i - 1] - np.exp(u[i]) * basis[i]
        self.adaptation.begin(chain.tuning, basis, self.adaptation.size(chain.tuning))

    def _position(self, x: Array) -> Array:
        u = super()._position(x)
        for i in self.gaps:
            u[i] = u[i - 1] - np.exp(u[i])
        return u

    def _moved(self, x: Array, u: Array) -> Array:
        u = u.copy()
        u[self.gaps] = np.log(self.walls @ u)
        return super()._moved(x, u)

    def _density(self, chain: Chain, x: Array, u: Array) -> float:
        if not ((gaps := self.walls @ u) > 0).all():
            return -np.inf
        return float(super()._density(chain, x, u) - np.log(gaps).sum())

    def _with_force(self, chain: Chain, x: Array, u: Array) -> tuple[float, Array]:
        if not ((gaps := self.walls @ u) > 0).all():
            return -np.inf, 0 * u
        density, force = super()._with_force(chain, x, u)
        slopes, force[self.gaps] = (force[self.gaps] - 1) / gaps, 0.0
        return density - np.log(gaps).sum(), force + slopes @ self.walls
