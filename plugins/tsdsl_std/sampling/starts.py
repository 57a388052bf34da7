"""Where the chains begin."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tsdsl.api import Job, Values
from tsdsl_std.estimators.peaks import PeakSearch
from tsdsl_std.sampling.chain import Block, Chain
from tsdsl_std.sampling.integrated import Integrated
from tsdsl_std.sampling.recording import freeze, thaw
from tsdsl_std.sampling.states import States

if TYPE_CHECKING:
    from tsdsl.api import Problem


def begin_latent(chain: Chain) -> None:
    """Draw the first states under the average shock, and start any latent variables from them."""
    has_latent, chain.has_latent = chain.has_latent, False
    States(chain.model).step(chain, 0)
    if has_latent:
        chain.has_latent = True
        chain.latent = chain.shocks.part.init(
            chain.residuals(), chain.shock_params(), chain.shocks.ctx
        )


def first_states(model: Problem, blocks: list[Block], job: Job, count: int) -> list[Values]:
    """Chains scattered about one likely point. Each has its own stream of random numbers."""
    values, twin = dict(job.start or next(model.starts())), model.gaussian_twin
    # Exact series and trends that start at a point make a spike, which holds no posterior mass.
    spiked = not model.assembly.noisy.all() and model.assembly.first_state(values)[2] is not None
    spiked &= model.spec.structure.initial == "stationary"
    if job.start is None and not spiked and any(isinstance(block, Integrated) for block in blocks):
        top = PeakSearch(twin, Job(job.seed, progress=job.progress), None, 2000).run()
        found = twin.space.unpack(top.x)
        values |= {
            name: value
            for name, value in found.items()
            if name in values and not model.space.params[name].derived
        }
    values = {
        name: model.priors.inside(name, model.space.impose(name, value))
        for name, value in values.items()
    }
    seeds = np.random.SeedSequence(job.seed).spawn(count + 1)
    origin = Chain(model, values, np.random.default_rng(seeds[0]))
    job.progress("preparing the sampler", 0, None)
    begin_latent(origin)
    for block in blocks:
        block.prepare(origin)
    chains = []
    for seed in seeds[1:]:
        chain = thaw(model, freeze(origin, {}))[0]
        chain.rng, chain.states = np.random.default_rng(seed), origin.states
        for block in blocks:
            block.scatter(chain)
        chains.append(freeze(chain, {}))
    return chains
