"""The density of later dates given the first ones, with the parameters integrated out."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

import numpy as np

from tsdsl.analysis.draws import Draw
from tsdsl.analysis.prior_predictive import prior_sample
from tsdsl.analysis.record import Fit, details_of
from tsdsl.api import Job, LatentShocks, Posterior
from tsdsl.api.estimator import Progress, no_progress
from tsdsl.arrays import Array, Values
from tsdsl.comparison.bridge import Integral, integrate
from tsdsl.diagnostics import Diagnostic, TsdslError, fault, listing, warning
from tsdsl.graph.opaque import REJECTED
from tsdsl.model.model import Model
from tsdsl.model.particles import log_densities
from tsdsl.params.supports import Floored

_MOST_DRAWS, _MOST_RUNS = 6000, 5
_PROPOSALS, _FEWEST_PROPOSALS = 3000, 300
_PARTICLE_DATES = 15_000_000  # the work allowed for the proposals of one integral
_NOISE = 0.4  # the variance of the log-likelihood that particles are added to reach
_CONDITIONS = 1e4  # a rotation's conditions hold as a normal prior of this precision
_UNSURE = 1.0


@dataclass(frozen=True)
class Evidence:
    log_evidence: float
    se: float
    """The Monte Carlo error."""
    training: int
    """The first dates, which are conditioned on."""
    note: str = ""
    warnings: tuple[Diagnostic, ...] = field(default=())

    def record(self) -> dict[str, Any]:
        return {"log_evidence": self.log_evidence, "se": self.se, "training": self.training}


def _refusal(message: str, help: str) -> TsdslError:
    return fault("TS711", f"there is no evidence: {message}", help)


def evidence(fit: Fit, training: int | None = None, progress: Progress = no_progress) -> Evidence:
    model, posterior, n = fit.model, fit.posterior, len(fit.model.data.dates)
    if posterior is None:
        raise _refusal(f'estimator "{fit.estimator}" has no posterior', "use one that samples")
    _require_a_likelihood(fit, posterior)
    training = max(n // 5, model.form.first + 2) if training is None else training
    if not 0 <= training < n:
        raise fault(
            "TS701", f"cannot train on {training} of {n} dates", f"choose from 0 to {n - 1}"
        )
    seed = model.spec.tables.estimator.seed
    rng = np.random.default_rng([seed, training])
    with np.errstate(all="ignore"):
        if training <= model.presample:
            early = _of_the_prior(model, rng)
        else:
            early = _of_a_training_sample(fit, training, rng, progress)
        runs = chain([posterior], _runs(model, fit.point, rng, progress))
        whole = _of_a_posterior(model, runs, rng, progress)
    log, se = whole.log - early.log, math.hypot(whole.se, early.se)
    if not math.isfinite(log + se):
        raise _refusal("the draws do not cover the posterior", "raise estimator.draws")
    found = []
    if se > _UNSURE:
        message = (
            f"the evidence has a Monte Carlo error of {se:.1f}, and may be further off than that"
        )
        found.append(warning("TS712", message, "raise estimator.draws, or train on more dates"))
    return Evidence(log, se, training, _note(model, training), tuple(found))


def _require_a_likelihood(fit: Fit, posterior: Posterior) -> None:
    model, shocks = fit.model, fit.model.shocks.part
    if model.censored().any():
        raise _refusal("censored yields have no likelihood here", "use `bound` for `lower_bound`")
    if through := details_of(fit).estimated_through:
        raise _refusal(f"the draws have seen the data only to {through}", "fit the spec again")
    if isinstance(shocks, LatentShocks) and not shocks.can_filter(posterior.carry):
        message = f'shocks "{model.shocks.kind}" have a memory, and no way to filter it'
        raise _refusal(message, "their author must define `advance`")


def _note(model: Model, training: int) -> str:
    from_data = list(model.priors.from_data)
    if not from_data:
        return ""
    return (
        f"The priors of {listing(from_data, 4)} are scaled by the sample, which uses it twice"
        + (": that matters little after a training sample." if training > model.presample else ".")
    )


class _Density:
    """Of a model's sampled parameters in their unconstrained coordinates, then any hidden ones."""

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        self.model, self.space, self.rng, self.particles = model, model.space, rng, 0
        self.squares: Array | None = None
        params = model.space.params
        self.names = [name for name, param in params.items() if not param.derived]
        self.at, self.start = self._places(self.names), model.space.pack(next(model.starts()))
        # The negative of such a coordinate gives the same deviation.
        self.mirrored = self._places(
            [n for n in self.names if isinstance(params[n].support, Floored)]
        )

    def _places(self, names: list[str]) -> Array:
        return np.concatenate([np.empty(0, int), *map(self.space.coordinates, names)])

    def coordinates(self, entries: Array) -> Array:
        return np.array([self.space.pack(self.space.unflatten(draw))[self.at] for draw in entries])

    def prior(self, u: Array) -> float:
        return self._prior(u)[0]

    def _prior(self, u: Array) -> tuple[float, Values]:
        x, space, model = self.start.copy(), self.space, self.model
        x[self.at] = u[: len(self.at)]
        values = space.unpack(x)
        with suppress(*REJECTED):
            if (x[self.mirrored] > 0).all() and space.admits(values):
                if model.form.initial == "stationary":
                    model.first_state(values)
                log = model.priors.log_density(values, self.names)
                log += space.log_jacobian(x, values, self.names)
                return (log if math.isfinite(log) else -np.inf), values
        return -np.inf, values

    def __call__(self, u: Array) -> float:
        (log, values), model = self._prior(u), self.model
        if log == -np.inf:
            return log
        with suppress(*REJECTED):
            if model.conditions:
                log -= 0.5 * _CONDITIONS * float((model.condition_residuals(values) ** 2).sum())
            if not self.particles:
                return log + model.loglik_at(values)
            hints = self.squares, u[len(self.at) :] if len(u) > len(self.at) else None
            found = log_densities(model, values, model.priors, self.particles, self.rng, hints)
            return log + float(found.sum())
        return -np.inf


def _of_the_prior(model: Model, rng: np.random.Generator) -> Integral:
    """Its mass, as the supports and the unit circle leave it."""
    if model.conditions:
        raise _refusal("the rotation's conditions are no proper prior", "use a training sample")
    entries, improper = prior_sample(model, 2000, rng)
    if improper:
        message = (
            f"the priors of {listing(improper)} are improper, so there is no marginal likelihood"
        )
        raise fault(
            "TS122", message, "give them proper priors, or use a training sample", ("priors",)
        )
    x = (density := _Density(model, rng)).coordinates(entries)
    exact = all(
        model.space.is_free(name).all() or not model.space.is_free(name).any()
        for name in model.priors.matrices
    )
    if not x.size:
        return Integral(0.0, 0.0)
    return integrate(density.prior, x, _PROPOSALS, 0.0 if exact else None, rng)


def _of_a_training_sample(
    fit: Fit, count: int, rng: np.random.Generator, progress: Progress
) -> Integral:
    model = fit.model
    if (last := max(model.form.shift_rows, default=-1)) >= count:
        message = "the training sample ends before a shift, whose prior it cannot scale"
        raise _refusal(message, f"use --training 0, or at least {last + 1}")
    short = model.on_first(count)
    return _of_a_posterior(short, _runs(short, fit.point, rng, progress), rng, progress)


def _runs(
    model: Model, start: Values, rng: np.random.Generator, progress: Progress
) -> Iterator[Posterior]:
    """Fresh runs of the model's sampler, as many as are asked for."""
    estimator = model.spec.structure.estimator

    def sampling(_: str, done: int, total: int | None) -> None:
        progress(f"sampling {len(model.data.dates)} dates", done, total)

    while True:
        job = Job(int(rng.integers(2**31)), start, False, sampling)
        found = estimator.call(estimator.plugin.run, model, job)
        assert found.posterior is not None
        yield found.posterior


def _draws(
    density: _Density, runs: Iterator[Posterior], rng: np.random.Generator
) -> tuple[Array, Integral]:
    """Their coordinates, and the posterior's share of the form that their hidden variables have.

    That form may be rare, so further runs of the sampler are pooled until it has enough draws.
    """
    model, node, pooled = density.model, density.model.shocks, list[Posterior]()
    for run in islice(runs, _MOST_RUNS):
        pooled.append(run)
        entries = np.vstack([own for posterior in pooled for own in posterior.entries])
        rows, hidden = np.arange(len(entries)), np.empty((len(entries), 0))
        if isinstance(node.part, LatentShocks):
            density.squares = _mean_squares(model, run)
            carries = np.vstack([own for posterior in pooled for own in posterior.carry])
            rows, hidden = node.part.hidden(carries, rng, node.ctx) or (rows, hidden)
        every = -(-len(rows) // _MOST_DRAWS)
        draws = np.hstack([density.coordinates(entries[rows[::every]]), hidden[::every]])
        if len(draws) >= 10 * draws.shape[1] + 80:
            return draws, _share(rows, len(entries)) if hidden.size else Integral(0.0, 0.0)
        if not hidden.size:
            break
    message = f"{len(draws)} draws are too few for {draws.shape[1]} parameters"
    raise _refusal(message, "raise estimator.draws")


def _of_a_posterior(
    model: Model, runs: Iterator[Posterior], rng: np.random.Generator, progress: Progress
) -> Integral:
    density, latent = _Density(model, rng), isinstance(model.shocks.part, LatentShocks)
    draws, share = _draws(density, runs, rng)
    count, noise = min(_PROPOSALS, len(draws)), 0.0
    if latent:
        noise = _enough_particles(density, draws)
        affordable = _PARTICLE_DATES // (density.particles * len(model.form.dates))
        count = min(count, max(affordable, _FEWEST_PROPOSALS))
    done = 0

    def counted(u: Array) -> float:
        nonlocal done
        progress("integrating", done := done + 1, None)
        return density(u)

    if not draws.shape[1]:
        logs = np.array([counted(draws[0]) for _ in range(count if latent else 1)])
        weights = np.exp(logs - logs.max())
        return Integral(
            logs.max() + math.log(weights.mean()),
            weights.std() / weights.mean() / math.sqrt(len(logs)),
        )
    whole = integrate(counted, draws, count, noise if noise < 1 else None, rng)
    # Very noisy weights hide their own error, as the few that matter are seldom drawn.
    least = math.sqrt(min(np.expm1(noise) / count, noise)) if math.isfinite(noise) else 0.0
    return Integral(whole.log - share.log, math.hypot(max(whole.se, least), share.se))


def _share(rows: Array, total: int) -> Integral:
    batches = np.bincount(rows * 40 // total, minlength=40) * 40 / len(rows)
    return Integral(math.log(len(rows) / total), float(batches.std(ddof=1)) / math.sqrt(40))


def _enough_particles(density: _Density, draws: Array) -> float:
    """Sets them, and returns the variance of the log-likelihood that is left."""
    for density.particles in (8, 24, 72, 200, 600):
        logs = np.array([[density(u) for _ in range(4)] for u in draws[:: len(draws) // 12]])
        noise = float(np.nan_to_num(np.nanmedian(logs.var(axis=1, ddof=1)) / 0.79, nan=np.inf))
        if noise < _NOISE:
            break
    return noise


def _mean_squares(model: Model, posterior: Posterior) -> Array:
    """(shocks, factors, factors): the posterior mean of each shock's outer product."""
    form, squares = model.form, []
    for entries, paths in zip(posterior.entries, posterior.paths, strict=True):
        for i in range(0, len(posterior.kept), -(-len(posterior.kept) // 50)):
            ssm = model.at(model.space.unflatten(entries[posterior.kept[i]]))
            shocks = Draw(ssm, paths[i, :, : form.m]).shocks()[:, : form.r]
            squares.append(shocks[:, :, None] * shocks[:, None])
    return np.asarray(np.mean(squares, axis=0))
