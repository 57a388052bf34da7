"""Where the chains begin."""

from __future__ import annotations

import numpy as np

from tsdsl.api import Block, Diagnostic, Job, Problem, TsdslError, Values
from tsdsl_std.estimators.gibbs.blocks.jumps import ModeJumps
from tsdsl_std.estimators.gibbs.blocks.states import States
from tsdsl_std.estimators.gibbs.chain import GibbsChain
from tsdsl_std.estimators.gibbs.recording import freeze, thaw
from tsdsl_std.estimators.ml.multistart import Multistart

_MOST_PEAKS = 6
_FAR_BELOW = 40.0  # in log-likelihood


def begin_latent(chain: GibbsChain) -> None:
    """Draw the first states under the average shock, and start any latent variables from them."""
    has_latent, chain.has_latent = chain.has_latent, False
    States(chain.model).step(chain, 0)
    if has_latent:
        chain.has_latent = True
        chain.latent = chain.model.shocks.part.init(
            chain.residuals(), chain.shock_params(), chain.model.shocks.ctx
        )
        if flaw := _flaw(chain):
            message = f'shocks "{chain.model.shocks.kind}" {flaw}'
            raise TsdslError(
                Diagnostic("TS206", message, "report this to their authors", ("shocks", "kind"))
            )


def _flaw(chain: GibbsChain) -> str | None:
    """In what the shocks make of their first latent variables."""
    (labels, covs, scales, *_), (n, r) = chain.path(), chain.residuals().shape
    if np.shape(covs)[1:] != (r, r) or not np.shape(labels) == np.shape(scales) == (n,):
        return f"need a `path` with {n} labels, {n} scales, and covs of shape (labels, {r}, {r})"
    if not (np.isfinite(covs).all() and (np.asarray(scales) > 0).all()):
        return "have a `path` with NaN, or a scale that is not positive"
    shocks = chain.model.shocks
    for name, series in shocks.part.by_date(chain.latent, chain.shock_params(), shocks.ctx).items():
        if np.shape(series) != (n,):
            return f'give "{name}" in `by_date` the shape {np.shape(series)}, not ({n},)'
    return None


def _likely_peaks(model: Problem, job: Job) -> list[Values]:
    """Highest first. A degenerate peak is no place to start, and if the top is one there are none."""
    space, search = model.space, Multistart(model, Job(job.seed, progress=job.progress), None, 2000)
    top = search.run()
    if not space.admits(space.unpack(top.x), strictly=True):
        return []
    near = [p for p in search.peaks[1:_MOST_PEAKS] if p.value > top.value - _FAR_BELOW]
    found = [space.unpack(peak.x) for peak in (top, *near)]
    return [values for values in found if space.admits(values, strictly=True)]


def _allowed(model: Problem, values: Values, peak: Values) -> Values:
    """The values, with those of a peak of the Gaussian twin in their place, inside the priors."""
    space = model.space
    values = values | {n: v for n, v in peak.items() if n in values and not space.params[n].derived}
    return space.settled({n: model.priors.inside(n, space.impose(n, v)) for n, v in values.items()})


def first_chains(model: Problem, blocks: list[Block], job: Job, count: int) -> list[GibbsChain]:
    """Chains scattered about the likely points. Each has its own stream of random numbers."""
    values, twin = dict(job.start or next(model.starts())), model.gaussian_twin
    # Exact series and trends that start at a point make a spike, which holds no posterior mass.
    spiked = not model.form.noisy.all() and model.first_state(values)[2] is not None
    spiked &= model.form.initial == "stationary"
    spiked |= bool(model.dynamics.part.owns())  # nor do the peaks of a trend that only priors find
    jumps = next((block for block in blocks if isinstance(block, ModeJumps)), None)
    found = _likely_peaks(twin, job) if jumps and job.start is None and not spiked else []
    peaks = [_allowed(model, values, peak) for peak in found or [{}]]
    seeds = np.random.SeedSequence(job.seed).spawn(count + 1)
    origin = GibbsChain(model, peaks[0], np.random.default_rng(seeds[0]))
    job.progress("preparing the sampler", 0, None)
    begin_latent(origin)
    if jumps:
        jumps.locate(origin, peaks)
    for block in blocks:
        block.prepare(origin)
    chains = []
    for seed in seeds[1:]:
        chain = thaw(model, freeze(origin, {}))[0]
        chain.rng, chain.states = np.random.default_rng(seed), origin.states
        for block in blocks:
            block.scatter(chain)
        chains.append(chain)
    return chains
