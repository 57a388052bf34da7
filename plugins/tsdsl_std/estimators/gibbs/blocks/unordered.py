"""Metropolis on the Kalman likelihood, for ordered entries that may meet, as roots do."""

from __future__ import annotations

import numpy as np

from tsdsl.api import Array, Chain, Problem
from tsdsl_std.estimators.gibbs.blocks.metropolis import MarginalMetropolis

_RANKS = "marginal.ranks"


class UnorderedMetropolis(MarginalMetropolis):
    """Moves the entries themselves, lets them cross, and takes the density of the sorted vector.

    The logarithm of a gap that may close has a long, bent tail, in which chains stick. The
    proposals are not symmetric in the entries, so their order stays part of the chain's state.
    """

    def __init__(self, model: Problem, names: tuple[str, ...]) -> None:
        super().__init__(model, names)
        own = (self.space.coordinates(name) for name in self.space.falling if name in names)
        places = (np.flatnonzero(np.isin(self.at, at)) for at in own)
        self.spans = [slice(at[0], at[-1] + 1) for at in places]

    def _sorted(self, v: Array) -> tuple[Array, Array, float]:
        """The first entries and the logarithms of the gaps; each entry's rank; the log Jacobian."""
        u, ranks, stretch = v.copy(), np.arange(len(v)), 0.0
        for span in self.spans:
            order = span.start + (-v[span]).argsort()
            ranks[order], own = ranks[span].copy(), v[order]
            gaps = np.log(np.maximum(own[:-1] - own[1:], 1e-9))
            u[span], stretch = [own[0], *gaps], stretch - gaps.sum()
        return u, ranks, stretch

    def _position(self, chain: Chain, x: Array) -> Array:
        v = x[self.at]
        for span in self.spans:
            v[span] = np.cumsum([v[span][0], *-np.exp(v[span][1:])])
        return np.asarray(v[chain.tuning[_RANKS]] if _RANKS in chain.tuning else v)

    def _take(self, chain: Chain, x: Array, u: Array) -> None:
        u, chain.tuning[_RANKS], _ = self._sorted(u)
        super()._take(chain, x, u)

    def _density(self, chain: Chain, x: Array, u: Array) -> float:
        u, _, stretch = self._sorted(u)
        return super()._density(chain, x, u) + stretch

    def _with_force(self, chain: Chain, x: Array, u: Array) -> tuple[float, Array]:
        u, ranks, stretch = self._sorted(u)
        density, force = super()._with_force(chain, x, u)
        for span in self.spans:
            own = force[span]
            own[1:] = (1 - own[1:]) * np.exp(-u[span][1:])
            own[:-1] -= own[1:]
        return density + stretch, force[ranks]
