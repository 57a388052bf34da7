"""States and latent variables on new data, for parameter draws that stay as they are."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tsdsl.api import Array, Posterior
from tsdsl_std.sampling.censoring import ShadowYields
from tsdsl_std.sampling.chain import Block, Chain
from tsdsl_std.sampling.recording import by_date, carry_of
from tsdsl_std.sampling.shocks import OwnShocks
from tsdsl_std.sampling.starts import begin_latent
from tsdsl_std.sampling.states import States

if TYPE_CHECKING:
    from tsdsl.api import Problem

_DRAWS = 200  # at most; and at most every sixth, as neighbours add little
_SETTLING, _SWEEPS = 40, 3  # for the first draw, and for each later one


def refilter(model: Problem, old: Posterior) -> Posterior:
    """Exact under Gaussian shocks. Latent variables get a few sweeps from the last draw's."""
    chains, draws = old.entries.shape[:2]
    kept = np.unique(
        np.linspace(0, draws - 1, max(min(_DRAWS // chains, draws // 6), 2)).astype(int)
    )
    chain = Chain(
        model,
        model.space.unflatten(old.entries[0, 0]),
        np.random.default_rng(model.spec.tables.estimator.seed),
    )
    begin_latent(chain)
    blocks: list[Block] = [States(model), *([OwnShocks(model)] if chain.has_latent else [])]
    blocks += [ShadowYields(model)] if model.censored_columns.size else []
    last_state, carry, paths = (
        np.full_like(old.last_state, np.nan),
        np.zeros_like(old.carry),
        list[Array](),
    )
    for i in range(chains):
        for j in kept:
            values = model.space.unflatten(old.entries[i, j])
            for _ in range(1 if len(blocks) == 1 else _SWEEPS if paths else _SETTLING):
                for block in blocks:
                    chain.values = values
                    block.step(chain, 0)
            chain.values = values
            last_state[i, j], carry[i, j] = chain.states[-1], carry_of(chain)
            paths.append(by_date(chain)[1])
    stacked = np.reshape(paths, (chains, len(kept), *paths[0].shape))
    return Posterior(
        old.entries,
        last_state,
        carry,
        kept,
        stacked,
        stacked.mean(axis=(0, 1)),
        by_date(chain)[0],
    )
