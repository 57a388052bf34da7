"""Chooses a block for each parameter, from what the parts need of one another."""

from __future__ import annotations

import numpy as np

from tsdsl.api import Block, DynamicsPrior, LatentShocks, Problem
from tsdsl_std.estimators.gibbs.blocks.coefficients import Coefficients
from tsdsl_std.estimators.gibbs.blocks.faint_noise import MarginalNoise
from tsdsl_std.estimators.gibbs.blocks.jumps import ModeJumps
from tsdsl_std.estimators.gibbs.blocks.metropolis import MarginalMetropolis
from tsdsl_std.estimators.gibbs.blocks.noise import Noise
from tsdsl_std.estimators.gibbs.blocks.ordered import OrderedMetropolis
from tsdsl_std.estimators.gibbs.blocks.reversion import Reversion
from tsdsl_std.estimators.gibbs.blocks.sheared import ShearedMetropolis
from tsdsl_std.estimators.gibbs.blocks.shocks import ShockCovariance
from tsdsl_std.estimators.gibbs.blocks.states import Level, States
from tsdsl_std.estimators.gibbs.blocks.tobit import ShadowYields
from tsdsl_std.mcmc.forms import entry_places, refusal, shocks_are_their_covariance, tied_intercept


def plan_blocks(model: Problem) -> list[Block]:
    """In the order of a sweep. The states are drawn straight after what integrates them out."""
    form, space, latent = model.form, model.space, isinstance(model.shocks.part, LatentShocks)
    _refuse_what_cannot_be_sampled(model, latent)
    if form.passes:  # no conditional is standard, so all is drawn on the filter's likelihood
        return _with_jumps(model, [*_metropolis(model, []), States(model)])
    needed = {need for block in model.loadings for need in block.part.needs}
    blocks = _unless_entangled(model, _dynamics_blocks(model, needed))
    conditional = bool(blocks)
    if (
        any(isinstance(block, Coefficients) for block in blocks)
        and (level := Level(model)).possible
        and space.entangled.isdisjoint(form.intercepts)
    ):
        blocks.append(level)
    if latent or not (needed or model.dynamics.part.needs or model.priors.on_table("dynamics")):
        blocks += _shocks_blocks(model, conditional)
    blocks += [
        Noise(model, n) for n, rows in form.noises.items() if rows not in form.roots.values()
    ]
    if not form.roots:  # a family's own blocks take the noise to be white
        for family in model.loadings:  # after the noise, whose draw takes the loadings as they were
            blocks += family.part.gibbs_blocks(model, family.ctx)
    if form.censored(model.observations.series).any():
        blocks.append(ShadowYields(model))
    blocks += [MarginalNoise(model, n) for n in form.noises if len(space.coordinates(n)) > 2]
    blocks = [block for block in blocks if space.entangled.isdisjoint(block.names)]
    without_states = _metropolis(model, blocks) + [b for b in blocks if b.integrates_states]
    with_states = [b for b in blocks if not b.integrates_states]
    return _with_jumps(model, [*without_states, States(model), *with_states])


def _unless_entangled(model: Problem, blocks: list[Block]) -> list[Block]:
    """A conjugate draw ignores what else a formula makes its parameters do."""
    levels = model.form.intercepts if any(b.moves_level is not None for b in blocks) else ()
    names = [*levels, *(name for block in blocks for name in block.names)]
    return blocks if model.space.entangled.isdisjoint(names) else []


def _with_jumps(model: Problem, blocks: list[Block]) -> list[Block]:
    """They hold what a part's own block draws, since its prior may rest on latent variables."""
    if not any(isinstance(block, MarginalMetropolis) for block in blocks):
        return blocks  # the start then seeks no peaks
    plain = (MarginalMetropolis, Coefficients, Reversion, ShockCovariance, Noise)
    names = {name for block in blocks if isinstance(block, plain) for name in block.names}
    moved = tuple(n for n in model.space.params if n in names and model.space.coordinates(n).size)
    return [ModeJumps(model, moved), *blocks]


def _dynamics_blocks(model: Problem, needed: set[str]) -> list[Block]:
    joint, dynamics = model.priors.on_table("dynamics"), model.dynamics
    if isinstance(joint, DynamicsPrior):
        return [joint.block(model, model.priors.ctx)]
    read = needed & set(dynamics.part.provides)
    if not read and (own := list(dynamics.part.gibbs_blocks(model, dynamics.ctx))):
        return own
    if read <= {"diffusion_cov"} and not joint and Reversion.suits(model):
        return [Reversion(model)]
    if read:
        return []
    places = entry_places(model)
    return [] if places is None else [Coefficients(model, places)]


def _shocks_blocks(model: Problem, conditional: bool) -> list[Block]:
    """No inverse Wishart proposal if a stationary law's dynamics have no block of their own."""
    if own := list(model.shocks.part.gibbs_blocks(model, model.shocks.ctx)):
        return own
    r = model.form.r
    if (
        shocks_are_their_covariance(model)
        and (conditional or model.form.initial != "stationary")
        and len(model.space.coordinates("shocks.cov")) == r * (r + 1) // 2
        and (prior := model.priors.as_inverse_wishart("shocks.cov"))
    ):
        return [ShockCovariance(model, *prior)]
    return []


def _metropolis(model: Problem, blocks: list[Block]) -> list[Block]:
    """For the parameters that no other block draws."""
    space, drawn = model.space, {name for block in blocks for name in block.names}
    if unknown := drawn - space.params.keys():
        message = f"a part's Gibbs block draws {min(unknown)}, which the model lacks"
        raise refusal(message, "its author must give parameters their full names", "estimator")
    rest = tuple(n for n in space.params if n not in drawn and space.coordinates(n).size)
    if model.priors.on_table("dynamics") and "shocks.cov" in rest:
        message = "the prior on the dynamics does not draw shocks.cov"
        raise refusal(message, "remove that prior", "priors")
    if isinstance(model.shocks.part, LatentShocks) and (
        left := set(model.shocks.names.values()) - drawn
    ):
        message = f"no block of the shocks draws {min(left)}"
        raise refusal(message, "their author must add it to a block's `names`", "shocks", "kind")
    if not rest:
        return []
    level = next((b.moves_level for b in blocks if b.moves_level is not None), None)
    plain = MarginalMetropolis if set(rest).isdisjoint(space.falling) else OrderedMetropolis
    block = plain(model, rest) if level is None else ShearedMetropolis(model, rest, level)
    return [block] if block.at.size else []


def _refuse_what_cannot_be_sampled(model: Problem, latent: bool) -> None:
    form, first = model.form, model.form.presample
    own = ("shocks.",) * latent + ("shocks.", "dynamics.") * bool(model.priors.on_table("dynamics"))
    if names := [name for name in model.space.entangled if name.startswith(own)]:
        message = f"{min(names)} is drawn by a block of its own, so no formula may tie or read it"
        raise refusal(message, "fix it instead, or use Gaussian shocks and plain priors", "tied")
    if latent and tied_intercept(model):
        help = 'put inverse_wishart on "shocks.cov", and a normal prior on "dynamics.intercept"'
        raise refusal(
            "normal_inverse_wishart needs one covariance to tie the intercept to",
            help,
            "priors",
            "shocks",
        )
    exact = ~form.noisy
    depth = 1 + max(lag for _, lag in form.layout)
    revealed = exact.sum() >= form.r and not np.isnan(model.observations.y[:first, exact]).any()
    if first and not (revealed and first >= depth and model.form.initial != "stationary"):
        message = "gibbs conditions on a presample only if those rows reveal the whole state"
        help = 'start the sample where it has no gaps, or set dynamics.initial = "wide" with no presample'
        raise refusal(message, help, "sample", "presample")
    drawable = form.noisy.copy()
    drawable[list(form.observed.values())] = not model.loadings and first > 0
    if (model.form.censored(model.observations.series) & (~drawable | bool(form.portfolios))).any():
        message = "a yield at the lower bound must have noise, or be part of a VAR of yields alone"
        raise refusal(message, "remove `exact`, or the lower bound", "noise")
