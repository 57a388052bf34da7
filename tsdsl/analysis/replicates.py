"""Models that the sample might as well have given, for bands around a point estimate."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tsdsl.analysis.draws import Draw, Draws
from tsdsl.arrays import Array
from tsdsl.diagnostics import fault
from tsdsl.graph.opaque import REJECTED
from tsdsl.kernels.draws import square_root
from tsdsl.limits import within
from tsdsl.statespace.state_space import StateSpace

FEWEST_DRAWS = 20
_LEFT_OUT = "the choice of model and sample"
_PRICES_LEFT_OUT = f"errors in the factors and in the pricing parameters, and {_LEFT_OUT}"


class Replicates(NamedTuple):
    draws: list[Draw]
    same_curve: bool
    """Whether all have the estimate's fitted curve, and differ in their dynamics alone."""
    note: str


def replicates(draws: Draws, count: int | None, seed: int | None) -> Replicates | None:
    """A posterior's own draws; for a point estimate, `count` new ones if that is given."""
    if draws.are_sampled:
        return Replicates(list(draws), False, "")
    if count is None:
        return None
    if count < FEWEST_DRAWS:
        raise fault("TS701", f"{count} draws cannot give a 90% band", "ask for 1000 or so")
    within("draws for a band", count, "ask for fewer")
    model, estimator = draws.model, draws.model.spec.structure.estimator
    rng = np.random.default_rng(model.spec.tables.estimator.seed if seed is None else seed)
    if draws.estimated_through:
        model = model.on_rows(slice(draws.known))
    laws = estimator.call(estimator.plugin.bootstrap, model, draws.point, count, rng)
    if laws is None:
        return _normal(draws, count, rng)
    ssm, states = next(iter(draws))
    note = f"The bands are from {count} bootstrap samples of the dynamics."
    found = [Draw(_with_dynamics(ssm, law), states) for law in laws]
    return Replicates(found, True, f"{note} They leave out {_PRICES_LEFT_OUT}.")


def _with_dynamics(ssm: StateSpace, law: Array) -> StateSpace:
    c, T = ssm.arrays.c.copy(), ssm.arrays.T.copy()
    c[:, : len(law)], T[: len(law)] = law[:, 0], law[:, 1:]
    return replace(ssm, arrays=ssm.arrays._replace(c=c, T=T))


def _normal(draws: Draws, count: int, rng: np.random.Generator) -> Replicates:
    """Of the dynamics alone, unless they share parameters with the prices."""
    model, space, covariance = draws.model, draws.model.space, draws.covariance
    if covariance is None:
        message = "these dynamics cannot be bootstrapped, and the fit has no standard errors"
        raise fault(
            "TS703", message, "fit the model by maximum likelihood, or sample its posterior"
        )
    needed = {n for b in model.assembly.blocks if not b.forecasts for n in b.node.part.needs}
    apart = not needed & (set(model.dynamics.part.provides) - {"diffusion_cov"})
    means = sum(len(space.coordinates(f"dynamics.{name}")) for name in ("intercept", "mean"))
    # Where the factors' means are pinned, the long-run rate is among the prices' parameters.
    apart &= not space.entangled and means >= len(model.dynamics.ctx.priced)
    moving = np.array([name.startswith("dynamics.") or not apart for name in space.free_names])
    moving &= covariance.diagonal() > 0
    scale = np.sqrt(covariance.diagonal()[moving])
    root = square_root(covariance[np.ix_(moving, moving)] / scale / scale[:, None])
    estimates, states, found, tried = space.flatten(draws.point), draws.states, list[Draw](), 0
    while len(found) < count and tried < 5 * count:
        entries, tried = estimates.copy(), tried + 1
        entries[space.free[moving]] += scale * (root @ rng.standard_normal(len(scale)))
        with suppress(*REJECTED):
            if space.admits(values := space.unflatten(entries)):
                ssm = model.at(values)
                found.append(draws.drawn(ssm, states if apart else None))
    if len(found) < count:
        message = "most draws about these estimates are explosive, or no model at all"
        raise fault("TS703", message, "sample the posterior for bands, or use a longer sample")
    what = "the dynamics' estimates" if apart else "the estimates"
    note = f"The bands are from {count} normal draws about {what}"
    if tried > 1.005 * count:
        note += f", after {1 - count / tried:.0%} had no stationary law"
    left_out = _PRICES_LEFT_OUT if apart else f"errors in the factors, and {_LEFT_OUT}"
    return Replicates(found, apart, f"{note}. They leave out the estimates' bias, {left_out}.")
