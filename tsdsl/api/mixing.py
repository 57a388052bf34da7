"""Whether chains have mixed."""

from __future__ import annotations

import numpy as np

from tsdsl.arrays import Array

MOST_RHAT = 1.05
FEWEST_EFFECTIVE = 100


def ess_and_rhat(draws: Array) -> tuple[Array, Array]:
    """ArviZ's bulk ESS and rank-normalised split R-hat, of draws by chain, draw and entry.

    Its defaults rank each entry by itself, three times over, and that is most of their time.
    """
    from arviz_stats.base import array_stats

    half = draws.shape[1] // 2
    if half < 4:  # it refuses chains as short as these halves
        axes = {"chain_axis": 0, "draw_axis": 1}
        return array_stats.ess(draws, **axes), array_stats.rhat(draws, **axes)
    split = np.moveaxis(np.concatenate([draws[:, :half], draws[:, -half:]]), -1, 0)
    bulk = _normal_scores(split)
    tail = _normal_scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True)))
    of_bulk, of_tail = (array_stats.rhat(z, method="identity") for z in (bulk, tail))
    return array_stats.ess(bulk, method="identity"), np.where(of_tail > of_bulk, of_tail, of_bulk)


def _normal_scores(draws: Array) -> Array:
    """Blom's scores of each entry's draws, with its chains pooled (Vehtari et al., 2021)."""
    from scipy.special import ndtri
    from scipy.stats import rankdata

    ranks = rankdata(draws.reshape(len(draws), -1), axis=1)
    return np.asarray(ndtri((ranks - 3 / 8) / (ranks.shape[1] + 1 / 4))).reshape(draws.shape)
