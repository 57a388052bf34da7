"""Moves of the noise with the states integrated out."""

from __future__ import annotations

import math

import numpy as np

from tsdsl.api import Block, Chain, Problem

_REVIEW_EVERY = 20  # sweeps of the warm-up
_SETTLED = 110  # sweeps, after which the noise has left its start values
_FAINT = 0.45  # the share of a series' noise that is left in its smoothed residual
_TRIES, _MOST_TRIES = 5, 12  # in a sweep: for each faint series, and in all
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
        walk = math.exp(-0.5 * ((to - start) / stride) ** 2) + math.exp(
            -0.5 * ((to + start) / stride) ** 2
        )
        walk *= (1 - _TO_THE_FLOOR) * to / (stride * math.sqrt(2 * math.pi))
        return math.log(walk + _TO_THE_FLOOR * (to < top) / math.log(top / self.floor) + 1e-300)

    def step(self, chain: Chain, adapting: int) -> None:
        if adapting % _REVIEW_EVERY == 1 and self.free.any():
            self._review(chain, adapting)
        name, tuning, rng = self.name, chain.tuning, chain.rng
        if not len(faint := tuning.get(f"{name}.faint", ())):
            return
        sd, places = chain.values[name], np.flatnonzero(self.free)
        density_at = chain.model.varying(chain.values, name, chain.given())
        spreads, slopes = tuning[f"{name}.spreads"].tolist(), tuning[f"{name}.slopes"]
        level, first, tries = (
            density_at(sd),
            int(rng.integers(len(faint))),
            min(_TRIES * len(faint), _MOST_TRIES),
        )
        draws = np.vstack(
            [rng.random((2, tries)), rng.standard_normal(tries), rng.standard_exponential(tries)]
        )
        for turn, (which, uniform, normal, threshold) in enumerate(draws.T.tolist(), first):
            row = turn % len(faint)
            at, spread = places[faint[row]], spreads[row]
            old = sd.item(at) ** 2
            if which < _TO_THE_FLOOR:
                new = self.floor * (1 + spread / self.floor) ** uniform
            else:
                new = abs(old + _STRIDE * spread * normal)
            change = 0.5 * (new - old) * slopes[row]  # in the logarithms of the deviations
            change[at] = 0.5 * math.log(new / old + 1e-300)
            moved = sd * np.exp(change)
            if not min(moved[places].tolist()) ** 2 > self.floor:
                continue
            density = density_at(moved)
            back = self._log_proposal(old, new, spread) - self._log_proposal(new, old, spread)
            if density - level + back + sum(change.tolist()) > -threshold:
                sd, level = moved, density
        chain.values = chain.values | {name: sd}
