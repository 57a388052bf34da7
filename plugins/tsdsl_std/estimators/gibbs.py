"""The Gibbs estimator."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import Field

from tsdsl.api import Estimate, Estimator, Job, Posterior, Values, within
from tsdsl_std.estimators.peaks import PeakSearch
from tsdsl_std.sampling.chain import Block, Chain
from tsdsl_std.sampling.driver import load_checkpoint, run_chains
from tsdsl_std.sampling.panel_kernels import shape_statistics
from tsdsl_std.sampling.recording import (
    Schedule,
    begin_latent,
    by_date,
    freeze,
    thaw,
)

if TYPE_CHECKING:
    from tsdsl.api import Problem

_KEPT_PATHS = 250  # for each chain
_KEPT_NUMBERS = 2_000_000  # in each chain's paths


class Gibbs(Estimator):
    """Posterior draws by Gibbs sampling, with Metropolis steps where no conditional is standard."""

    uses_priors: ClassVar[bool] = True

    chains: int = Field(4, ge=1, le=64, description="Independent chains.")
    warmup: int = Field(
        1000, ge=0, le=10**7, description="Sweeps that tune each chain, and are discarded."
    )
    draws: int = Field(2500, ge=8, le=10**7, description="Draws kept from each chain.")
    thin: int = Field(1, ge=1, le=10**4, description="Sweeps for each draw.")
    keep_paths: bool = Field(False, description="Keep every draw's path, not 250 from each chain.")

    def plan(self, model: Problem) -> list[str]:
        from tsdsl_std.sampling.plan import plan_blocks

        return [block.describe() for block in plan_blocks(model)]

    def refilter(self, model: Problem, posterior: Posterior) -> Posterior:
        from tsdsl_std.sampling.refilter import refilter

        return refilter(model, posterior)

    def _schedule(self, model: Problem) -> Schedule:
        path = model.assembly.n_dates * (
            model.assembly.m + model.assembly.r + len(model.censored_columns)
        )
        kept = self.draws if self.keep_paths else max(10, min(_KEPT_PATHS, _KEPT_NUMBERS // path))
        size = self.chains * (self.draws * (len(model.space.names) + 500) + kept * path)
        help = "keep fewer draws, with `thin` for a longer run, and leave keep_paths off"
        within("numbers in the output", size, help, ("estimator", "draws"))
        return Schedule(self.warmup, self.draws, self.thin, math.ceil(self.draws / kept))

    def run(self, model: Problem, job: Job) -> Estimate:
        from tsdsl_std.sampling.plan import plan_blocks

        schedule, blocks = self._schedule(model), plan_blocks(model)
        if job.resume and job.checkpoint and job.checkpoint.exists():
            chains = load_checkpoint(job.checkpoint, self.chains)
        else:
            chains = first_states(model, blocks, job, self.chains)
        run_chains(model, blocks, chains, schedule, job)

        def stacked(name: str) -> Any:
            return np.array([chain[name] for chain in chains])

        posterior = Posterior(
            *map(stacked, ("out:entries", "out:last_state", "out:carry")),
            *(
                np.arange(0, self.draws, schedule.path_every),
                stacked("out:paths"),
                stacked("total:path").mean(axis=0) / self.draws,
            ),
            by_date(thaw(model, chains[0])[0])[0],
        )  # type: ignore[call-arg]
        reached = (stacked("out:replicates") >= shape_statistics(model.data.y)).mean(axis=(0, 1))
        details: dict[str, Any] = {
            "note": f"{self.chains} chains of {self.draws} draws",
            "predictive_p": [
                {"series": series, "skewness": float(skewness), "kurtosis": float(kurtosis)}
                for series, skewness, kurtosis in zip(model.data.series, *reached, strict=True)
            ],
        }
        if "total:density" in chains[0]:
            densities = np.logaddexp.reduce(stacked("total:density")) - np.log(
                stacked("total:densities").sum()
            )
            details["predictive_density"] = float(densities.sum())
        values = model.space.unflatten(posterior.entries.mean(axis=(0, 1)))
        return Estimate(values, converged=True, details=details, posterior=posterior)


def first_states(model: Problem, blocks: list[Block], job: Job, count: int) -> list[Values]:
    """Chains scattered about one likely point. Each has its own stream of random numbers."""
    from tsdsl_std.sampling.integrated import Integrated

    values, twin = dict(job.start or next(model.starts())), model.gaussian_twin
    if job.start is None and any(isinstance(block, Integrated) for block in blocks):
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
