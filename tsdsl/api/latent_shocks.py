"""Shocks that are Gaussian only given latent variables: mixtures and stochastic volatility."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from tsdsl.api.context import Context
from tsdsl.api.parts import Shocks
from tsdsl.params.param import Values
from tsdsl.params.supports import Array

if TYPE_CHECKING:
    from tsdsl.model.priors import Priors


class ShockPath(NamedTuple):
    """Shock t is N(means[labels[t]], scales[t] covs[labels[t]]). The last one is the last date's."""

    labels: Array
    covs: Array
    scales: Array
    means: Array | None = None
    mean_prior: tuple[Array, float] | None = None
    """(m, k) if each mean is N(m, its cov / k). They are then drawn with the dynamics, in place."""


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

    @abstractmethod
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

    def by_date(self, latent: Values, p: Values, ctx: Context) -> dict[str, Array]:
        """Series to summarise, by name, with a value for each shock."""
        return {}

    def pullback(self, p: Values, grads: Values, ctx: Context) -> Values:
        return {name: np.zeros(value.shape) for name, value in p.items()}  # `step` draws them all
