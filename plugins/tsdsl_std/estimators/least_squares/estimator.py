"""What the estimators whose dynamics can be least squares have in common."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import Field

from tsdsl.api import (
    Array,
    Context,
    Diagnostic,
    Estimate,
    Estimator,
    Indexed,
    Job,
    Problem,
    TsdslError,
    Values,
    format_maturity,
    warning,
)
from tsdsl_std.estimators.least_squares.autoregression import Autoregression, kilian, pulled_in
from tsdsl_std.mcmc.forms import entry_places

_NAMES = {"pope": "Pope's formula", "indirect": "indirect inference"}


def not_least_squares(reason: str, remedy: str) -> Diagnostic:
    message = f"`bias` corrects least squares, and here {reason}"
    return Diagnostic("TS301", message, f"remove `bias`, or {remedy}", ("estimator", "bias"))


class LeastSquares(Estimator):
    """An estimator that can correct a VAR for its bias, and bootstrap it."""

    bias: Literal["none", "pope", "indirect"] = Field(
        "none",
        description="Corrects least-squares dynamics for their understated persistence, by Pope's "
        "formula or by indirect inference.",
    )
    bands: Literal["corrected", "plain"] = Field(
        "corrected",
        description="Whether the bootstrap of premia allows for that bias, or fits each sample "
        "only as the data were fitted.",
    )

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        if self.bias == "none":
            return
        for table, part in ctx.parts.items():
            if {"transition", "intercept"} & set(part.needs):
                yield not_least_squares(f"[{table}] bears on the dynamics too", "remove that table")
        if {"trend", "diffusion_cov"} & set(ctx.parts["dynamics"].offers()):
            yield not_least_squares("the dynamics are no plain VAR", 'set dynamics.kind = "var"')

    def bias_plan(self, model: Problem) -> list[str]:
        if self.bias == "none":
            return []
        if equation_groups(model) is None:
            reason = "the dynamics are restricted, shifted, or no plain VAR"
            raise TsdslError(not_least_squares(reason, "use a VAR with nothing fixed in it"))
        if _is_ragged(model):
            reason = "a curve lacks over a tenth of the dates"
            raise TsdslError(not_least_squares(reason, "cut the sample to those that all have"))
        return [f"Correct the dynamics by {_NAMES[self.bias]}, as far as they stay stationary."]

    def corrected(
        self,
        model: Problem,
        found: Estimate,
        job: Job,
        exact: bool = False,
        explosive: bool = False,
    ) -> Estimate:
        """`exact`: the estimate must be least squares on the states. `explosive`: that was so."""
        if not self.bias_plan(model):
            return found
        var, mean = self._autoregression(model, found.values)
        if exact:
            T = var.least_squares()
            gap = np.std(var.z @ (T - var.T)[: var.r].T, axis=0) / var.residuals(T).std(axis=0)
            if found.converged and gap.max() > 1e-3:
                reason = "the likelihood peaks elsewhere, as it does with gaps or diagonal dynamics"
                raise TsdslError(not_least_squares(reason, 'use estimator.kind = "two_step"'))
            var = replace(var, T=T)
        change, share = np.zeros(var.T.shape), 0.0
        if not explosive and np.abs(np.linalg.eigvals(var.T)).max() < 1:
            job.progress("correcting the bias", 0, None)
            change = self._change(var, np.random.default_rng(job.seed))
            share = float(kilian(var.T[None], change[None])[0])
        stages = {
            "least squares": found.values,
            "centred on the sample mean": _with_law(model, found.values, var.T, mean),
            f"{_NAMES[self.bias]}, {share:.0%}": _with_law(
                model, found.values, var.T + share * change, mean
            ),
        }
        *_, values = stages.values()
        records = [each for stage in stages.items() for each in self._stage(model, *stage)]
        return replace(
            found,
            values=values,
            maximised=False,
            warnings=(*found.warnings, *_held_back(share)),
            details=found.details | {"bias": records},
        )

    def _change(self, var: Autoregression, rng: np.random.Generator) -> Array:
        if self.bias == "pope":
            cov = np.atleast_2d(np.cov(var.residuals(var.T).T, bias=True))
            return np.asarray(var.pope(var.T[None], cov[None])[0])
        if not np.isfinite(change := var.indirect(rng)).all():
            message = "indirect inference diverged: the sample is too short for so many states"
            help = 'use bias = "pope", a longer sample, or fewer factors'
            raise TsdslError(Diagnostic("TS301", message, help, ("estimator", "bias")))
        return change

    def bootstrap(
        self, model: Problem, values: Values, count: int, rng: np.random.Generator
    ) -> Array | None:
        """Kilian's (1998) bootstrap: paths under the corrected law are fitted, and corrected in turn.

        Least squares is biased whether or not the estimate was corrected. Pope's formula serves
        for either correction, since indirect inference on each path would take hours.
        """
        if equation_groups(model) is None or _is_ragged(model):
            return None
        var, mean = self._autoregression(model, values)
        shocks = var.residuals(var.T)
        law, corrects = var.T[None], self.bands == "corrected"
        if corrects and self.bias == "none":
            cov = np.atleast_2d(np.cov(shocks.T, bias=True))[None]
            law = pulled_in(_less_biased(var, law, cov), 1.0)
        T, cov, means = var.refits(law[0], shocks - shocks.mean(axis=0), count, rng)
        if corrects or self.bias != "none":
            T = _less_biased(var, T, cov)
        if corrects:
            T = pulled_in(T, 1.0)
        means, F = mean + means, T[:, : var.r]
        intercepts = means[..., None] - F @ (means @ model.form.stack.T)[..., None]
        return np.concatenate([intercepts, F], axis=2)

    def path(self, model: Problem, values: Values) -> Array:
        """The states that the fit reports."""
        return (self.states(model, values) or model.at(values).smooth(model.observations))[0]

    def _autoregression(self, model: Problem, values: Values) -> tuple[Autoregression, Array]:
        """With the factors' sample mean."""
        form, states, T = model.form, self.path(model, values), model.at(values).arrays.T
        mean, first = states[:, : form.r].mean(axis=0), form.layout[-1][1]
        z = states[first:] - form.stack @ mean
        return Autoregression(z, T, form.r, equation_groups(model) or []), mean

    def _stage(self, model: Problem, name: str, values: Values) -> list[dict[str, Any]]:
        """A record for each priced curve, or one of the roots alone."""
        ssm, x, records = model.at(values), self.path(model, values), []
        stage = {"stage": name, "roots": np.abs(ssm.system.roots).tolist()}
        for panel, curve in ssm.panels.items():
            if curve.pricing:
                months = np.minimum(model.form.maturities[panel][-1:], 120.0)
                premia = curve.at(months).mean(x) - curve.pricing.risk_neutral(months).mean(x)
                prefix = f"{panel}." if len(model.form.maturities) > 1 else ""
                levels = {"mean": float(premia.mean()), "last": float(premia[-1, 0])}
                records.append(stage | {"premium": prefix + format_maturity(months[0])} | levels)
        return records or [stage]


def _less_biased(var: Autoregression, T: Array, cov: Array) -> Array:
    change = var.pope(T, cov)
    return np.asarray(T + kilian(T, change)[:, None, None] * change)


def _is_ragged(model: Problem) -> bool:
    """Where one of several curves has no data, its factors' path shows too few shocks."""
    form, gaps = model.form, np.isnan(model.observations.series)
    absent = [gaps[:, form.panels[name]].all(axis=1).mean() for name in form.maturities]
    return len(absent) > 1 and max(absent) > 0.1


def equation_groups(model: Problem) -> list[Array] | None:
    """The states of each set of equations, if the dynamics are a free VAR within each set."""
    form, space, places = model.form, model.space, entry_places(model)
    needed = {need for block in model.loadings for need in block.part.needs}
    if (
        places is None
        or form.shift_rows
        or any(isinstance(b.part, Indexed) for b in model.loadings)
        or needed & {"transition", "intercept"}
    ):
        return None
    for name in model.dynamics.names.values():
        if (
            name in space.entangled
            or len(space.coordinates(name)) < space.params[name].named().sum()
        ):
            return None
    used = places[:, 1:] >= 0
    sets = np.unique(used, axis=0)
    apart = (sets.sum(axis=0) == 1).all() and used[form.stack.T > 0].all()
    return list(map(np.flatnonzero, sets[::-1])) if apart else None


def _with_law(model: Problem, values: Values, T: Array, mean: Array) -> Values:
    """The values whose dynamics have this transition, and this mean if they carry one."""
    F, places = T[: len(mean)], entry_places(model)
    assert places is not None
    law = np.column_stack([mean - F @ model.form.stack @ mean, F])
    spans = model.space.spans(model.dynamics.names.values())
    flat = np.concatenate([values[name] for name, _, _ in spans], axis=None)
    flat[places[places >= 0]] = law[places >= 0]
    return values | {name: flat[at].reshape(shape) for name, at, shape in spans}


def _held_back(share: float) -> Iterator[Diagnostic]:
    key = ("estimator", "bias")
    if share == 0:
        message = "the bias was not corrected: least squares has a root at or beyond one already"
        yield warning("TS517", message, "a longer sample may bring the root inside", key)
    elif share < 1:
        message = f"only {share:.0%} of the correction was made: more would be explosive"
        help = "the largest root is now almost one, so long-run expectations follow today's level"
        yield warning("TS517", message, help, key)
