"""Moves of the noise with the states integrated out."""

from __future__ import annotations

import math

import numpy as np

from tsdsl.api import Array, Block, Chain, Problem, StateSpace
from tsdsl.kernels import Arrays

_REVIEW_EVERY = 20  # sweeps of the warm-up
_SETTLED = 110  # sweeps, after which the noise has left its start values
_FAINT = 0.45  # the share of a series' noise that is left in its smoothed residual
_TRIES, _MOST_TRIES = 3, 8  # in a sweep: for each faint series, and in all
_STRIDE = 2.4  # of the random walk, in deviations of the variance
_TO_THE_FLOOR = 0.35  # the share of proposals that are uniform in the logarithm


class MarginalNoise(Block):
    """The states follow a series of faint noise so closely that, given them, it can barely move.

    The likelihood is near normal in the variance, and flat from there down to the floor, where
    Jeffreys' prior can put much mass. So a proposal is a random step in the variance, or else a draw
    from that plateau. The other series' noise follows, to take up what this one sheds.

    The warm-up finds such series. If there are none, the block costs nothing.
    """

    integrates_states = True

    def __init__(self, model: Problem, name: str) -> None:
        self.name, self.rows = name, model.form.noises[name]
        self.noisy = model.form.noisy[self.rows]
        self.free = model.space.is_free(name) & self.noisy
        self.floor = model.space.params[name].support.lower ** 2
        self.counts = (~np.isnan(model.observations.series[:, self.rows])).sum(axis=0)
        self.conjugate = model.priors.as_inverse_gamma(name)

    def describe(self) -> str:
        return f"{self.name}, where the warm-up finds it faint: Metropolis, states integrated out"

    def _review(self, chain: Chain, sweep: int) -> None:
        """Shape the proposals by the information in a date's series, given the neighbouring states."""
        tuning, name, system = chain.tuning, self.name, chain.state_space().arrays
        k, free = system.Z.shape[1], self.rows.start + np.flatnonzero(self.free)
        average = tuning.get(f"{name}.average", system.h)
        average = average + (system.h - average) * 2 / (2 + sweep // _REVIEW_EVERY)
        tuning[f"{name}.average"] = average
        signal = 0.5 * system.Z @ system.Q.mean(axis=0)[:k, :k] @ system.Z.T
        variance = signal + np.diag(average + 1e-10 * signal.diagonal() + 1e-300)
        precision, h = np.linalg.inv(variance)[np.ix_(free, free)], average[free]
        left = precision * np.sqrt(np.outer(h, h))
        faint = np.flatnonzero(left.diagonal() < _FAINT)  # the others move well given the states
        if sweep > _SETTLED:  # a place is kept, unless the start values won it
            faint = np.union1d(tuning.get(f"{name}.faint", faint), faint)
        counts = np.maximum(self.counts[self.free], 1)
        information = 0.5 * np.minimum.outer(counts, counts) * left**2  # in the relative variances
        # The ridge holds still a series that is on its own plateau.
        spreads, slopes = np.zeros(len(faint)), np.zeros((len(faint), len(self.free)))
        for row, i in enumerate(faint):
            ridge = np.where(np.arange(len(h)) == i, 1e-12 * information[i, i] + 1e-30, 2.0)
            column = np.linalg.solve(information + np.diag(ridge), np.eye(len(h))[i])
            spreads[row] = h[i] * math.sqrt(column[i])
            slopes[row, self.free] = column / (column[i] * h[i])
        tuning |= {f"{name}.faint": faint, f"{name}.spreads": spreads, f"{name}.slopes": slopes}

    def _log_proposal(self, to: float, start: float, spread: float) -> float:
        """The density of the logarithm of a proposed variance. The walk reflects at zero."""
        stride, top = _STRIDE * spread, self.floor + spread
        walk = sum(math.exp(-0.5 * ((to - s) / stride) ** 2) for s in (start, -start))
        walk *= (1 - _TO_THE_FLOOR) * to / (stride * math.sqrt(2 * math.pi))
        return math.log(walk + _TO_THE_FLOOR * (to < top) / math.log(top / self.floor) + 1e-300)

    def _log_prior(self, chain: Chain, sd: Array) -> float:
        """Of the logarithms of the free deviations."""
        shape, scale, whole = self.conjugate
        own = sd[self.free]
        if whole:
            return -float(2 * shape[self.free] @ np.log(own) + scale[self.free] @ own**-2)
        return float(chain.model.priors.entrywise(self.name, sd).sum() + np.log(own).sum())

    def step(self, chain: Chain, adapting: int) -> None:
        if adapting % _REVIEW_EVERY == 1 and self.free.any():
            self._review(chain, adapting)
        name, tuning, rng = self.name, chain.tuning, chain.rng
        if not len(faint := tuning.get(f"{name}.faint", ())):
            return
        ssm, data, sd = chain.state_space(), chain.model.observations, chain.values[name]
        level, places = ssm.loglik(data) + self._log_prior(chain, sd), np.flatnonzero(self.free)
        first = rng.integers(len(faint))
        for turn in range(min(_TRIES * len(faint), _MOST_TRIES)):
            row = (first + turn) % len(faint)
            at, spread = places[faint[row]], float(tuning[f"{name}.spreads"][row])
            old = float(sd[at]) ** 2
            if rng.random() < _TO_THE_FLOOR:
                new = self.floor * (1 + spread / self.floor) ** rng.random()
            else:
                new = abs(old + _STRIDE * spread * rng.standard_normal())
            moved = sd * np.exp(0.5 * (new - old) * tuning[f"{name}.slopes"][row])
            moved[at] = math.sqrt(new)
            if not moved[places].min() ** 2 > self.floor:
                continue
            h = ssm.arrays.h.copy()
            h[self.rows] = moved * moved * self.noisy
            trial = StateSpace(ssm.form, Arrays(*ssm.arrays[:2], h, *ssm.arrays[3:]), ssm.measure)
            density = trial.loglik(data) + self._log_prior(chain, moved)
            back = self._log_proposal(old, new, spread) - self._log_proposal(new, old, spread)
            if chain.accepts(density - level + back):
                sd, level = moved, density
        chain.values = chain.values | {name: sd}
