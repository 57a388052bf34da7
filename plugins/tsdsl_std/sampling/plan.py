"""Chooses a block for each parameter, from what the parts need of one another."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tsdsl.api import Diagnostic, LatentShocks, TsdslError
from tsdsl_std.dynamics.cvar import CointegratedVar
from tsdsl_std.priors.wishart import intercept_prior
from tsdsl_std.sampling.chain import Block
from tsdsl_std.sampling.coefficients import Coefficients
from tsdsl_std.sampling.error_correction import ErrorCorrection, Location, TrendStart
from tsdsl_std.sampling.forms import entry_places, shocks_are_their_covariance
from tsdsl_std.sampling.integrated import Integrated
from tsdsl_std.sampling.levelled import Levelled
from tsdsl_std.sampling.noise import FaintNoise, Noise
from tsdsl_std.sampling.shocks import OwnShocks, ShockCovariance
from tsdsl_std.sampling.states import Level, States

if TYPE_CHECKING:
    from tsdsl.api import Problem


def refusal(message: str, help: str, *key: str) -> TsdslError:
    return TsdslError(Diagnostic("TS301", message, help, key))


def plan_blocks(model: Problem) -> list[Block]:
    """In the order of a sweep. The states are drawn straight after what integrates them out."""
    assembly, space = model.assembly, model.space
    latent = isinstance(assembly.shocks.part, LatentShocks)
    _refuse_what_cannot_be_sampled(model, latent)
    needed = {need for block in assembly.blocks for need in block.node.part.needs}
    unread = not needed & set(assembly.dynamics.part.provides)
    places = entry_places(model) if unread else None
    without_states: list[Block] = []
    given_states: list[Block] = []
    levelled = None  # the factors whose level, carried by intercepts, the dynamics' block moves
    if joint := model.outline.joint_prior:
        given_states.append(joint.named.call("block", model, joint.ctx))
    elif places is not None:
        given_states.append(Coefficients(model, places))
    elif unread and type(assembly.dynamics.part) is CointegratedVar:
        location, stationary = Location(model), model.spec.structure.initial == "stationary"
        if location.is_free or not stationary:
            given_states.append(ErrorCorrection(model, location))
            if stationary and assembly.dynamics.part.unit_roots(assembly.dynamics.ctx):
                without_states.append(TrendStart(location))
            levelled = ~location.own if location.intercepts else None
    conditional = bool(given_states)
    if places is not None and assembly.intercepts and (level := Level(model)).possible:
        given_states.append(level)
    if latent:
        given_states.append(OwnShocks(model))
    elif not joint and _covariance_is_conjugate(model, conditional, needed):
        given_states.append(ShockCovariance(model))
    given_states += [Noise(model, name) for name in assembly.noises]
    if model.censored().any():
        from tsdsl_std.sampling.censoring import ShadowYields

        given_states.append(ShadowYields(model))
    drawn = {name for block in given_states for name in block.names}
    rest = tuple(
        name for name in space.params if name not in drawn and space.coordinates(name).size
    )
    if joint and "shocks.cov" in rest:
        raise refusal(
            "the prior on the dynamics does not draw shocks.cov", "remove that prior", "priors"
        )
    if rest:
        block = Integrated(model, rest) if levelled is None else Levelled(model, rest, levelled)
        without_states[:0] = [block] * bool(block.at.size)
    without_states += [
        FaintNoise(model, name) for name in assembly.noises if len(space.coordinates(name)) > 2
    ]
    return [*without_states, States(model), *given_states]


def _covariance_is_conjugate(model: Problem, conditional: bool, needed: set[str]) -> bool:
    """Not if prices or dynamics read it, or if a stationary law's dynamics have no block of their own."""
    param, priors = model.space.params.get("shocks.cov"), model.priors
    prior = priors.tables.get("shocks") or priors.matrices.get("shocks.cov")
    return bool(
        param
        and shocks_are_their_covariance(model)
        and not (needed or model.assembly.dynamics.part.needs)
        and (conditional or model.spec.structure.initial != "stationary")
        and len(model.space.coordinates("shocks.cov")) == param.shape[0] * (param.shape[0] + 1) // 2
        and not priors.terms["shocks.cov"]
        and prior
        and prior.call("as_inverse_wishart", param.shape[0])
    )


def _refuse_what_cannot_be_sampled(model: Problem, latent: bool) -> None:
    assembly, first = model.assembly, model.presample
    if latent and intercept_prior(model):
        help = 'put inverse_wishart on "shocks.cov", and a normal prior on "dynamics.intercept"'
        raise refusal(
            "normal_inverse_wishart needs one covariance to tie the intercept to",
            help,
            "priors",
            "shocks",
        )
    exact = ~assembly.noisy
    depth = 1 + max(lag for _, lag in assembly.layout)
    revealed = (
        exact.sum() >= assembly.r and not np.isnan(assembly.portfolios.y[:first, exact]).any()
    )
    if first and not (revealed and first >= depth and model.spec.structure.initial != "stationary"):
        message = "gibbs conditions on a presample only if those rows reveal the whole state"
        help = 'start the sample where it has no gaps, or set dynamics.initial = "wide" with no presample'
        raise refusal(message, help, "sample", "presample")
    drawable = assembly.noisy.copy()
    drawable[list(assembly.observed.values())] = not assembly.blocks and first > 0
    if (model.censored() & (~drawable | (assembly.portfolios.matrix is not None))).any():
        message = "a yield at the lower bound must have noise, or be part of a VAR of yields alone"
        raise refusal(message, "remove `exact`, or the lower bound", "noise")
