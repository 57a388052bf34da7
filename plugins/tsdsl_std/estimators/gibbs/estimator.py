"""The Gibbs estimator."""

from __future__ import annotations

import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from tsdsl.api import Block, Chain, Estimate, Estimator, Job, Posterior, Problem
from tsdsl.limits import LIMITS, within

_DRAWS, _MOST_DRAWS = 2500, 20_000
_OUTPUT = "numbers in the output"
_KEPT_PATHS = 250  # for each chain
_KEPT_NUMBERS = 2_000_000  # in each chain's paths


class Gibbs(Estimator):
    """Posterior draws by Gibbs sampling, with Metropolis steps where no conditional is standard."""

    uses_priors: ClassVar[bool] = True

    chains: int = Field(4, ge=1, le=64, description="Independent chains.")
    warmup: int = Field(
        1000, ge=0, le=10**7, description="Sweeps that tune each chain, and are discarded."
    )
    draws: int | None = Field(
        None,
        ge=8,
        le=10**7,
        description=f"Draws kept from each chain. Default: {_DRAWS:,}, doubled until the chains "
        f"have mixed, up to {_MOST_DRAWS:,}.",
    )
    thin: int = Field(1, ge=1, le=10**4, description="Sweeps for each draw.")
    keep_paths: bool = Field(False, description="Keep every draw's path, not 250 from each chain.")

    def plan(self, model: Problem) -> list[str]:
        from tsdsl_std.estimators.gibbs.plan import plan_blocks

        return [block.describe() for block in plan_blocks(model)]

    def begin(self, model: Problem, job: Job) -> tuple[Chain, list[Block]]:
        from tsdsl_std.estimators.gibbs.plan import plan_blocks
        from tsdsl_std.estimators.gibbs.starts import first_chains

        blocks = plan_blocks(model)
        return first_chains(model, blocks, job, 1)[0], blocks

    def refilter(self, model: Problem, posterior: Posterior) -> Posterior:
        from tsdsl_std.estimators.gibbs.refilter import refilter

        return refilter(model, posterior)

    def _sizes(self, model: Problem, draws: int) -> tuple[int, int]:
        """The draws from one kept path to the next, and the numbers in the output."""
        form = model.form
        shadows = int(form.censored(model.observations.series).any(axis=0).sum())
        path = len(form.dates) * (form.m + form.r + shadows)
        kept = draws if self.keep_paths else max(10, min(_KEPT_PATHS, _KEPT_NUMBERS // path))
        size = self.chains * (draws * (len(model.space.names) + 500) + kept * path)
        return math.ceil(draws / kept), size

    def _may_go_on(self, model: Problem, posterior: Posterior) -> bool:
        space, more = model.space, 2 * posterior.entries.shape[1]
        if self.draws or more > _MOST_DRAWS or self._sizes(model, more)[1] > LIMITS[_OUTPUT]:
            return False
        own = [space.coordinates(name) for name, p in space.params.items() if not p.derived]
        return not all(posterior.mixing[2][space.free[at]].all() for at in own)

    def run(self, model: Problem, job: Job) -> Estimate:
        from tsdsl_std.estimators.gibbs.driver import load_checkpoint, run_chains
        from tsdsl_std.estimators.gibbs.plan import plan_blocks
        from tsdsl_std.estimators.gibbs.pooling import pool
        from tsdsl_std.estimators.gibbs.recording import Schedule, freeze
        from tsdsl_std.estimators.gibbs.starts import first_chains

        every, size = self._sizes(model, self.draws or _DRAWS)
        help = "keep fewer draws, with `thin` for a longer run, and leave keep_paths off"
        within(_OUTPUT, size, help, ("estimator", "draws"))
        first = Schedule(self.warmup, self.draws or _DRAWS, self.thin, every)
        blocks = plan_blocks(model)
        if job.resume and job.checkpoint and job.checkpoint.exists():
            chains = load_checkpoint(job.checkpoint, self.chains)
        else:
            chains = [freeze(chain, {}) for chain in first_chains(model, blocks, job, self.chains)]
        while True:
            times = int(chains[0].get("times", 1))  # in the chains, so that a checkpoint has it
            every = 1 if self.keep_paths else times * first.path_every
            schedule = first._replace(draws=times * first.draws, path_every=every)
            run_chains(model, blocks, chains, schedule, job)
            found = pool(model, chains, schedule)
            if not (found.posterior and self._may_go_on(model, found.posterior)):
                return found
            for chain in chains:
                chain["times"] = np.array(2 * times)
                chain["out:paths"] = chain["out:paths"][:: 1 if self.keep_paths else 2]
