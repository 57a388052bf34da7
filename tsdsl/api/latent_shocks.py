"""Shocks that are Gaussian only given latent variables: mixtures and stochastic volatility."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from tsdsl.api.context import Context
from tsdsl.api.gibbs import Block, Chain
from tsdsl.api.parts import Shocks
from tsdsl.api.priors import Priors
from tsdsl.api.problem import Problem
from tsdsl.arrays import Array, Values
from tsdsl.diagnostics import listing
from tsdsl.statespace.form import ShockPath
from tsdsl.statespace.reduced import Reduced


class LatentShocks(Shocks):
    """`build` returns `shock_cov`, and maybe `shock_mean`, as averages over the sample.

    They describe the fit, and no other part may price with them. `latent` is a dict of arrays.
    """

    provides: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def init(self, residuals: Array, p: Values, ctx: Context) -> Values:
        """The first latent variables, from estimated shocks (dates × factors)."""

    @abstractmethod
    def path(self, latent: Values, p: Values, ctx: Context) -> ShockPath:
        """The law of each shock, given the latent variables."""

    def gibbs_blocks(self, model: Problem, ctx: Context) -> list[Block]:
        """They must draw the latent variables and every parameter. The default calls `step`."""
        return [_OwnStep(model)]

    def step(
        self,
        latent: Values,
        p: Values,
        residuals: Array,
        priors: Priors,
        rng: np.random.Generator,
        ctx: Context,
    ) -> None:
        """Draw the latent variables and the parameters, derived ones too, into the two dicts."""
        raise NotImplementedError("latent shocks must define `step` or `gibbs_blocks`")

    @abstractmethod
    def carry(self, latent: Values, p: Values, priors: Priors, ctx: Context) -> Array:
        """What `simulate` needs of the latent variables, as a vector of constant length."""

    @abstractmethod
    def simulate(
        self,
        carry: Array | None,
        p: Values,
        steps: int,
        priors: Priors,
        rng: np.random.Generator,
        ctx: Context,
    ) -> ShockPath:
        """The law of the shocks after the sample or, with no `carry`, from the prior."""

    def advance(
        self,
        carry: Array | None,
        p: Values,
        count: int,
        priors: Priors,
        rng: np.random.Generator,
        ctx: Context,
    ) -> tuple[Array, ShockPath]:
        """For the likelihood: one more date for so many particles, from the prior if it is the first.

        Returns their new carries, a row each, and the law of each one's shock. The default suits
        shocks whose carry never changes, as they are then independent.
        """
        return np.zeros((count, 0)), self.simulate(None, p, count, priors, rng, ctx)

    def particle_filter(
        self,
        data: Reduced,
        p: Values,
        count: int,
        priors: Priors,
        rng: np.random.Generator,
        ctx: Context,
    ) -> Array | None:
        """A better filter than `advance` gives: each date's log density, given the dates before.

        The product of the densities must be unbiased.
        """
        return None

    def can_filter(self, carries: Array) -> bool:
        """Whether those two hooks give the likelihood, to judge by some draws' carries."""
        hooks = ("advance", "particle_filter")
        own = any(getattr(type(self), hook) is not getattr(LatentShocks, hook) for hook in hooks)
        return own or bool((carries == carries[:1, :1]).all())

    def hidden(
        self, carries: Array, rng: np.random.Generator, ctx: Context
    ) -> tuple[Array, Array] | None:
        """Latent variables that hold for all dates, for the evidence to treat as parameters.

        From the draws' carries: the rows of those that have one form, and their coordinates. Given
        such a point, `particle_filter` must add its log prior density, and keep to that form.
        """
        return None

    def hidden_parameters(self, p: Values, ctx: Context) -> int:
        """How many numbers among the latent variables hold for all dates, as a cluster's mean does."""
        return 0

    def by_date(self, latent: Values, p: Values, ctx: Context) -> dict[str, Array]:
        """Series to summarise, by name, with a value for each shock."""
        return {}


class _OwnStep(Block):
    def __init__(self, model: Problem) -> None:
        self.names, self.kind = tuple(model.shocks.names.values()), model.shocks.kind

    def describe(self) -> str:
        return f"{listing(self.names)} and the shocks' latent variables: the step of {self.kind}"

    def step(self, chain: Chain, adapting: int) -> None:
        shocks, priors = chain.model.shocks, chain.model.priors
        p = {own: chain.values[name] for own, name in shocks.names.items()}
        shocks.part.step(chain.latent, p, chain.residuals(), priors, chain.rng, shocks.ctx)
        chain.values = chain.values | {name: p[own] for own, name in shocks.names.items()}
