"""Posterior draws, as a sampling estimator returns them."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tsdsl.api.mixing import FEWEST_EFFECTIVE, MOST_RHAT, ess_and_rhat
from tsdsl.arrays import Array


@dataclass(frozen=True, eq=False)
class Posterior:
    """The first two axes are chains and draws."""

    entries: Array
    """Every parameter entry, in the order of `space.names`."""
    last_state: Array
    """NaN for the draws that an update by the first release passed over."""
    carry: Array
    """What the shocks need in order to go on beyond the sample."""
    kept: Array
    """The draws whose paths were kept."""
    paths: Array
    """(chains, kept draws, dates, columns): the states, then the `extras`."""
    path_means: Array
    """(dates, columns), over all draws."""
    extras: tuple[str, ...]
    """The names of other series by date: volatilities, clusters, shadow yields."""
    stats: dict[str, Array] = field(default_factory=dict)
    """Of the sampler at each draw, by ArviZ's names, such as `acceptance_rate`."""

    @cached_property
    def mixing(self) -> tuple[Array, Array, Array]:
        """For each entry: its bulk ESS and R-hat, NaN if it never moves, and whether they pass."""
        moving = np.ptp(self.entries, axis=(0, 1)) > 0
        draws, half = self.entries[..., moving], self.entries.shape[1] // 2
        if len(draws) == 1:  # a lone chain is compared with itself
            draws = draws[0, : 2 * half].reshape(2, half, -1)
        ess, rhat = np.full((2, len(moving)), np.nan)
        if moving.any():
            ess[moving], rhat[moving] = ess_and_rhat(draws)
        return ess, rhat, (rhat < MOST_RHAT) & (ess > FEWEST_EFFECTIVE)
