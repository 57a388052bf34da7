"""The blocks of the shocks' parameters."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tsdsl.api import listing
from tsdsl_std.priors.wishart import draw_inverse_wishart, intercept_prior
from tsdsl_std.sampling.chain import Block, Chain

if TYPE_CHECKING:
    from tsdsl.api import Problem


class ShockCovariance(Block):
    names = ("shocks.cov",)

    def __init__(self, model: Problem) -> None:
        prior = model.priors.tables.get("shocks") or model.priors.matrices["shocks.cov"]
        self.df, self.scale = prior.call("as_inverse_wishart", model.assembly.r)
        self.tied, self.stationary = (
            intercept_prior(model),
            model.spec.structure.initial == "stationary",
        )

    def describe(self) -> str:
        if self.stationary:
            return "shocks.cov: an inverse Wishart proposal, accepted on the first state's density"
        return "shocks.cov: an exact inverse Wishart draw"

    def step(self, chain: Chain, adapting: int) -> None:
        shocks = chain.residuals()
        if self.tied:
            gap = chain.values["dynamics.intercept"] - self.tied.centre(len(self.scale))
            shocks = np.vstack([shocks, np.sqrt(self.tied.precision) * gap])
        cov = draw_inverse_wishart(self.df + len(shocks), self.scale + shocks.T @ shocks, chain.rng)
        values = chain.values | {"shocks.cov": cov}
        if chain.accepts(
            chain.first_state_density(values) - chain.first_state_density(chain.values)
        ):
            chain.values = values


class OwnShocks(Block):
    """Shocks with latent variables take their own step."""

    def __init__(self, model: Problem) -> None:
        self.names, self.kind = (
            tuple(model.assembly.shocks.names.values()),
            model.spec.tables.shocks.kind,
        )

    def describe(self) -> str:
        return f"{listing(self.names)} and the shocks' latent variables: the step of {self.kind}"

    def step(self, chain: Chain, adapting: int) -> None:
        node, p = chain.shocks, chain.shock_params()
        node.part.step(chain.latent, p, chain.residuals(), chain.model.priors, chain.rng, node.ctx)
        chain.values = chain.values | {name: p[own] for own, name in node.names.items()}
