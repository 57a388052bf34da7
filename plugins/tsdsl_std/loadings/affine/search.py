"""Finds the peaks of an affine model's profile likelihood, from many random roots at once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tsdsl.api import Array, Context, Values
from tsdsl_std.loadings.affine.profile import Profile, solve
from tsdsl_std.loadings.affine.yields import YieldForm, separate
from tsdsl_std.rotations.canonical import revealing_series

_ROUNDS = (
    (192, 6),
    (96, 10),
    (32, 30),
)  # how many of the best trials go on, and for how many steps
_SAME_PEAK = 0.1
_WITHIN_REACH = 20.0  # of the best, for a peak that what the profile leaves out might lift
_STEP = 1e-4


def peaks(yields: Array, ctx: Context) -> Iterator[Values]:
    """Distinct peaks, best first, with latent shocks of unit variance and no lags in the rate."""
    observed = np.isin(ctx.factors, ctx.observed)
    plain = replace(ctx, depths=(1,) * len(observed), positions=tuple(range(len(observed))))
    form, order = YieldForm(observed & separate(ctx), plain), np.argsort(~observed, kind="stable")
    exact = revealing_series(ctx, int((~observed).sum()))
    try:
        profile = Profile(_whole_rows(yields, ctx), exact, form, ctx)
    except np.linalg.LinAlgError:  # too few dates, or a series that repeats another
        return
    rng, sizes = np.random.default_rng(ctx.seed), [len(group) for group in form.groups]
    trials = np.array([_draw(profile, sizes, rng) for _ in range(_ROUNDS[0][0])])
    for count, steps in _ROUNDS:
        trials = _descend(profile, trials[:count], steps)
        trials = np.array([_unaliased(profile, sizes, trial) for trial in trials])
        sensible = [not _sawtooth(profile, sizes, trial) for trial in trials]
        trials = trials[sensible] if any(sensible) else trials
    found = profile.fit(trials, *profile.first_scales(len(trials)))
    for _ in range(4):
        found = profile.fit(trials, found.noise, found.shocks)
    cov, last = np.eye(len(order)), -np.inf
    cov[np.ix_(observed, observed)] = profile.cov[: profile.o, : profile.o]
    for best in np.argsort(found.deviance):
        if last + _SAME_PEAK < found.deviance[best] < found.deviance.min() + _WITHIN_REACH:
            last, polynomial = found.deviance[best], np.empty(len(order))
            polynomial[np.concatenate(form.groups)] = trials[best]
            Z = found.Z[best][:, np.argsort(order)]
            coordinates = form.coordinates(polynomial, found.d[best], Z)
            yield form.to_params(coordinates | {"shock_cov": cov}, plain)


def _whole_rows(yields: Array, ctx: Context) -> Array:
    """If most dates have gaps, those are bridged along the curve."""
    seen, months = ~np.isnan(yields), ctx.maturities
    if seen.all(axis=1).mean() > 0.5:
        return yields
    filled = yields.copy()
    for t in np.flatnonzero(seen.sum(axis=1) > len(ctx.factors)):
        filled[t] = np.interp(months, months[seen[t]], yields[t, seen[t]], np.nan, np.nan)
    return filled


def _draw(profile: Profile, sizes: list[int], rng: np.random.Generator) -> Array:
    """Roots like a level, a slope and a curvature, then any. Some neighbours become complex pairs."""
    ranges = [(-0.3, 0.2), (-2.5, -0.5), (-0.5, 1.5), *[(-5.0, 1.0)] * profile.k]
    latent = [rng.uniform(*ranges[i]) for i in range(len(profile.exact))]
    drawn, polynomials = np.array([*rng.uniform(-4, 5, profile.o), *latent], complex), []
    for group in np.split(drawn, np.cumsum(sizes)[:-1]):
        for pair in rng.permutation(len(group))[: len(group) // 2 * 2].reshape(-1, 2):
            if rng.random() < 0.4:
                group[pair] = group[pair].mean() + rng.uniform(0, 7) * np.array([1j, -1j])
        polynomials.append(np.poly(group)[1:].real)
    return np.concatenate(polynomials)


def _unaliased(profile: Profile, sizes: list[int], trial: Array) -> Array:
    roots, groups = profile.roots, np.split(trial, np.cumsum(sizes)[:-1])
    return np.concatenate([roots.polynomial(roots.unaliased(roots.of(g))) for g in groups])


def _sawtooth(profile: Profile, sizes: list[int], trial: Array) -> bool:
    roots, groups = profile.roots, np.split(trial, np.cumsum(sizes)[:-1])
    return any(roots.sawtooth(roots.of(group)).any() for group in groups)


def _descend(profile: Profile, trials: Array, steps: int) -> Array:
    """Levenberg-Marquardt steps for every trial until it settles. The best come first."""
    (count, k), trials = trials.shape, trials.copy()
    first = profile.fit(trials, *profile.first_scales(count))
    deviance, noise, shocks = first.deviance, first.noise, first.shocks
    damping, active = np.full(count, 1e-2), np.flatnonzero(np.isfinite(deviance))
    for _ in range(steps):
        if not active.size:
            break
        x, scales = trials[active], (noise[active], shocks[active])
        size = 1 + np.abs(x)
        around = x[:, None] + _STEP * size[:, None] * np.eye(k + 1, k, -1)
        near = profile.fit(around.reshape(-1, k), *(s.repeat(k + 1, axis=0) for s in scales))
        residuals = np.nan_to_num(near.residuals.reshape(len(x), k + 1, -1), posinf=0, neginf=0)
        slopes = (residuals[:, 1:] - residuals[:, :1]) / _STEP
        # Three dampings are tried at once, as an evaluation's cost is mostly overhead.
        tried = damping[active, None] * np.array([0.05, 1.0, 20.0])
        normal = (slopes @ slopes.mT)[:, None] + profile.n * tried[..., None, None] * np.eye(k)
        moves = solve(normal, (slopes @ residuals[:, 0, :, None])[:, None])[..., 0]
        moved = (x[:, None] - size[:, None] * np.nan_to_num(moves).clip(-1, 1)).reshape(-1, k)
        ahead = profile.fit(moved, *(s.repeat(3, axis=0) for s in scales))
        best = 3 * np.arange(len(x)) + ahead.deviance.reshape(-1, 3).argmin(axis=1)
        gain = deviance[active] - ahead.deviance[best]
        damping[active] = np.where(gain > 0, tried.ravel()[best].clip(1e-9), 400 * damping[active])
        kept, best = active[gain > 0], best[gain > 0]
        trials[kept], deviance[kept] = moved[best], ahead.deviance[best]
        noise[kept], shocks[kept] = ahead.noise[best], ahead.shocks[best]
        active = active[np.where(gain > 0, gain > 1e-3, damping[active] < 1e4)]
    return trials[np.argsort(deviance)]
