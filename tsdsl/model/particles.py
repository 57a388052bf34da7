"""The likelihood under shocks with latent variables, by a particle filter (Chen and Liu, 2000)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tsdsl.api import LatentShocks, Priors
from tsdsl.arrays import Array, Values
from tsdsl.statespace.observations import Observations
from tsdsl.statespace.reduced import Reduced
from tsdsl.statespace.state_space import StateSpace

if TYPE_CHECKING:
    from tsdsl.model.model import Model


def log_densities(
    model: Model,
    values: Values,
    priors: Priors,
    count: int,
    rng: np.random.Generator,
    hints: tuple[Array | None, Array | None] | None = None,
) -> Array:
    """By date, given the earlier dates. Their product estimates the likelihood without bias.

    With the `squares` and `hidden` of a `Reduced` as hints, only that product has a meaning.
    """
    ssm, node, first = model.at(values), model.assembly.shocks, model.form.first
    assert isinstance(node.part, LatentShocks)
    result, p = model.observations.log_jacobians.copy(), node.inputs(values, {})
    head = ssm.filter(model.observations.series[:first])
    data, rest = _reduced(ssm, model.observations, head.means[-1], head.variances[-1])
    data = data._replace(squares=hints[0], hidden=hints[1]) if hints else data
    own = node.named.call(node.part.particle_filter, data, p, count, priors, rng, node.ctx)
    if own is None:
        own = node.named.call(_bank, node.part, data, p, count, priors, rng, model)
    result[:first] = head.loglik
    result[first:] += rest + own
    return np.where(np.isnan(result), -np.inf, result)


def _reduced(
    ssm: StateSpace, seen: Observations, mean: Array, variance: Array
) -> tuple[Reduced, Array]:
    """With the log density, by date, of what the reduction leaves out."""
    form, s, first = ssm.form, ssm.arrays, ssm.form.first
    y, Z = seen.y - s.d, np.pad(s.Z, ((0, 0), (0, form.m - s.Z.shape[1])))
    c = np.array(np.broadcast_to(s.c, (len(y), form.m))[first:])
    c[:, : form.r] -= ssm.shock_mean
    if (
        len(form.observed) == form.r == len(form.series)
        and not np.isnan(y).any()
        and form.presample > form.layout[-1][1]
    ):
        # The shocks are data, so no particle need carry the lags.
        states, r = ssm.filter(seen).means, form.r
        shocks = (states[first:] - c - states[first - 1 : -1] @ s.T.T)[:, :r].copy()
        zeros, same = np.zeros((r, r)), np.zeros(len(c), np.int64)
        known = Reduced(
            shocks, same, np.eye(r)[None], zeros[:1], 0 * shocks, zeros, zeros[0], zeros
        )
        return known, np.zeros(len(c))
    y, gaps = y[first:], np.isnan(y[first:])
    patterns, which = (
        np.unique(gaps, axis=0, return_inverse=True)
        if gaps.any()
        else (gaps[:1], np.zeros(len(y), int))
    )
    width, which = min(len(Z), form.m + int((s.h == 0).sum())), which.ravel()
    H, h = np.zeros((len(patterns), width, form.m)), np.zeros((len(patterns), width))
    reduced, rest = np.full((len(y), width), np.nan), np.zeros(len(y))
    for k, missing in enumerate(patterns):
        rows, exact, noisy = which == k, ~missing & (s.h == 0), ~missing & (s.h > 0)
        sd = np.sqrt(s.h[noisy])
        basis, R = np.linalg.qr(Z[noisy] / sd[:, None])
        white, ends = y[rows][:, noisy] / sd, (len(R), len(R) + exact.sum())
        H[k, : ends[1]], h[k, : ends[0]] = np.vstack([R, Z[exact]]), 1.0
        reduced[rows, : ends[1]] = np.hstack([white @ basis, y[rows][:, exact]])
        left = ((white - white @ basis @ basis.T) ** 2).sum(axis=1)
        rest[rows] = -0.5 * (left + (len(sd) - len(R)) * np.log(2 * np.pi)) - np.log(sd).sum()
    return Reduced(reduced, which, H, h, c, s.T, mean.copy(), variance.copy()), rest


def _bank(
    shocks: LatentShocks,
    data: Reduced,
    p: Values,
    count: int,
    priors: Priors,
    rng: np.random.Generator,
    model: Model,
) -> Array:
    """Each particle draws the shocks' latent variables from their law, and has a Kalman filter."""
    from tsdsl.kernels.particles import Proposal, run_bank

    carry, ctx = None, model.shocks.ctx

    def propose(t: int, picks: Array, uniforms: Array) -> Proposal:
        nonlocal carry
        kept = None if carry is None else carry.take(picks, 0)
        carry, path = shocks.advance(kept, p, count, priors, rng, ctx)
        labels, covs, scales, centres = path[:4]
        if not len(labels) == len(scales) == len(carry) == count or labels.max() >= len(covs):
            raise ValueError("`advance` must give a label, a scale and a carry for each particle")
        law = labels, covs, scales, np.zeros(covs.shape[:2]) if centres is None else centres
        return picks, law, np.zeros(count), uniforms[t]

    uniforms, picks = rng.random(len(data.y)), np.zeros(count, np.int64)
    return np.asarray(run_bank.py_func(data.arrays, propose, uniforms, picks))
