"""Geweke's (2004) test that a sampler keeps the joint law of parameters and data."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from tsdsl.api import Job
from tsdsl.arrays import Array
from tsdsl.diagnostics import fault, listing
from tsdsl.graph.opaque import REJECTED
from tsdsl.model.model import Model
from tsdsl.model.numerics import numerics

_WARMUP = 300


def geweke(model: Model, sweeps: int = 2000) -> float:
    """Alternate sweeps with fresh data from the current draw, and compare the draws with the prior.

    Parameters
    ----------
    model
        With a Gibbs estimator and proper priors. Give it about ten dates and three noisy series,
        so that the data say little and the test mixes. Their values set only the start.
    sweeps
        More find smaller mistakes.

    Returns
    -------
    float
        The largest z-score of the first two moments of the parameters' prior ranks. Above 4.5,
        some block is wrong.
    """
    from arviz_stats.base import array_stats

    seed = model.spec.tables.estimator.seed
    rng, estimator, draws = np.random.default_rng(seed + 1), model.spec.structure.estimator, []
    with numerics():
        prior = np.sort(_prior_draws(model, sweeps, rng), axis=0)
        chain, blocks = estimator.call(
            estimator.plugin.begin, model, Job(seed, next(model.starts()))
        )
        for sweep in range(1, sweeps + _WARMUP + 1):
            given = chain.states[: model.presample] if model.presample else None
            chain.use_data(chain.state_space().simulate(len(chain.states), rng, given)[1])
            for block in blocks:
                block.step(chain, sweep if sweep <= _WARMUP else 0)
            draws.append(model.space.flatten(chain.values))
    scores = []
    for i in np.flatnonzero(np.ptp(prior, axis=0) > 0):
        rank = np.searchsorted(prior[:, i], np.array(draws)[_WARMUP:, i]) / len(prior)
        for values, mean, variance in ((rank, 0.5, 1 / 12), ((rank - 0.5) ** 2, 1 / 12, 1 / 180)):
            effective = array_stats.ess(values[None], chain_axis=0, draw_axis=1, method="mean")
            error = np.sqrt(values.var() / effective + variance / len(prior))
            scores.append(abs(values.mean() - mean) / error)
    return float(max(scores))


def _prior_draws(model: Model, count: int, rng: np.random.Generator) -> list[Array]:
    priors, start, draws = model.priors, next(model.starts()), list[Array]()
    tested = [n for n, p in model.space.params.items() if not (p.derived or n in priors.governed)]
    for _ in range(100 * count):
        drawn = {name: priors.draw(name, start[name], rng) for name in tested}
        if improper := [name for name, value in drawn.items() if value is None]:
            message = f"the priors of {listing(improper)} cannot be drawn from"
            raise fault("TS122", message, "give them proper priors", ("priors",))
        values = start | {name: np.asarray(value) for name, value in drawn.items()}
        with suppress(*REJECTED):  # the stationary initial law cuts the priors off
            model.first_state(values)
            if model.space.in_order(values):
                draws.append(model.space.flatten(values))
        if len(draws) == count:
            return draws
    raise fault(
        "TS120", "the priors give almost no stationary dynamics", "tighten them", ("priors",)
    )
