"""Ranking all entries at once gives what ArviZ gives one by one."""

import numpy as np
import pytest
from arviz_stats.base import array_stats

from tsdsl.api.mixing import ess_and_rhat


@pytest.mark.parametrize(("chains", "count"), [(2, 3), (2, 7), (2, 8), (3, 101), (4, 400)])
def test_they_are_arvizs(chains, count):
    draws = np.random.default_rng(count).normal(size=(chains, count, 6))
    draws[..., 1] = draws[..., 1].cumsum(axis=1)
    draws[..., 2] = draws[..., 2].round()  # ties
    draws[0, :, 3] *= 5  # only the tails disagree
    draws[..., 4] = np.arange(chains)[:, None]  # stuck
    draws[0, 0, 5] = np.nan
    with np.errstate(all="ignore"):
        wanted = [f(draws, chain_axis=0, draw_axis=1) for f in (array_stats.ess, array_stats.rhat)]
        np.testing.assert_allclose(ess_and_rhat(draws), wanted, rtol=1e-10)
