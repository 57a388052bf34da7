"""Maximum likelihood."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from tsdsl.api import Array, Context, Diagnostic, Estimate, Job, Problem, Values, warning
from tsdsl_std.estimators.least_squares import LeastSquares, not_least_squares
from tsdsl_std.estimators.ml.bfgs import Bfgs
from tsdsl_std.estimators.ml.covariance import (
    at_least,
    bartlett_width,
    information_root,
    loading_errors,
    long_run_covariance,
    scores_by_date,
    spacings_of,
)
from tsdsl_std.estimators.ml.multistart import Aids, Multistart

_NOTABLE_GAP = 2.0  # in log-likelihood; an aliased twin of the top is no news
_DETOUR = 40  # iterations
_ON_BOUND = (
    "use these estimates: the likelihood rises a little further, but the parameters would lose "
    "their digits there; fewer factors or more maturities may avoid the bound"
)
_ROUNDED_AWAY = warning(
    "TS501",
    "the fit did not converge: at the top, the parameters are too large to keep their digits",
    "do not use these estimates: simplify the model",
)
_NO_DIGITS = warning(
    "TS503",
    "there are no standard errors: the loadings are so sensitive to the parameters that rounding "
    "in their covariance would decide the bands",
    "use the estimates; fewer factors or more maturities may give standard errors",
)


class MaximumLikelihood(LeastSquares):
    """Exact Gaussian maximum likelihood, with a search among the peaks."""

    needs: ClassVar[tuple[str, ...]] = ("shock_cov",)

    starts: int | None = Field(
        None,
        ge=1,
        le=10_000,
        description="How many starts to climb from. Default: as many as the search needs. "
        "1 turns the search off; any that it leaves over are random.",
    )
    max_iter: int = Field(2000, ge=1, description="The most iterations from one start.")
    errors: Literal["robust", "hessian"] = Field(
        "robust",
        description="The standard errors: a sandwich that allows for serial correlation in the "
        "scores, or those of the observed information alone.",
    )

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        yield from super().check(ctx)
        if self.bias != "none" and ctx.initial != "conditional":
            yield not_least_squares(
                "the factors are filtered, or the first state's law depends on the dynamics",
                'make the factors exact, as with exact = "portfolios" under [noise.PANEL], or use '
                'estimator.kind = "two_step"',
            )

    def run(self, model: Problem, job: Job) -> Estimate:
        self.bias_plan(model)  # it refuses what it cannot correct, before the climb
        return self.corrected(model, self._fit(model, job), job, exact=True)

    def plain_covariance(self, model: Problem, values: Values) -> Array | None:
        return (
            self.model_copy(update={"errors": "hessian"})._fit(model, Job(start=values)).covariance
        )

    def _fit(self, model: Problem, job: Job) -> Estimate:
        restated = model.restated(job.start or next(model.starts()))
        if restated is None:
            return self._maximise(model, job)
        twin, change = restated

        def detour(x: Array) -> Array:
            declared = model.space.pack(change.leave(twin.space.unpack(x)))
            climb = Bfgs.begin(model.objective, declared).ascend(_DETOUR)
            return twin.space.pack(change.enter(model.space.unpack(climb.x)))

        aids = Aids(lambda: map(change.enter, model.starts()), detour)
        found = self._maximise(
            twin, replace(job, start=job.start and change.enter(job.start)), aids
        )
        values, covariance = change.leave(found.values), found.covariance
        warnings, converged = list(found.warnings), found.converged
        if converged and not abs(model.loglik_at(values) - twin.loglik_at(found.values)) < 0.01:
            warnings, converged, covariance = [*warnings, _ROUNDED_AWAY], False, None
        for what in change.bounds(found.values):
            warnings.append(warning("TS502", f"on a bound: {what}", _ON_BOUND))
        if covariance is not None:
            jacobian = change.jacobian(found.values)
            wanted = loading_errors(twin, found.values, covariance)
            covariance = jacobian @ covariance @ jacobian.T
            got = loading_errors(model, values, covariance)
            if not np.allclose(got, wanted, rtol=0.2, atol=0.05 * np.median(wanted)):
                warnings, covariance = [*warnings, _NO_DIGITS], None
        return Estimate(values, converged, covariance, tuple(warnings), found.details, True)

    def _maximise(self, model: Problem, job: Job, aids: Aids | None = None) -> Estimate:
        search = Multistart(model, job, self.starts, self.max_iter, aids)
        best: Bfgs | None = search.run()
        while best:
            top = best
            if job.standard_errors or not top.converged:
                top.settle(self.max_iter)
            best = search.pass_over(top)
        if model.condition_residuals(model.space.unpack(top.x)).size:
            _meet_conditions(model, top, self.max_iter)
        warnings, root, values = [], None, model.space.unpack(top.x)
        if reason := model.objection(values):
            top.converged = False
            help = "do not use these estimates: try another estimator.seed, or fewer factors"
            warnings.append(
                warning("TS504", f"no sensible peak was found; at the best, {reason}", help)
            )
        elif not top.converged:
            message = f"the fit did not converge in {top.iterations} iterations"
            help = "do not use these estimates: raise estimator.max_iter, give [start] values, or "
            warnings.append(warning("TS501", message, help + "simplify the model"))
        elif job.standard_errors and (root := information_root(model, top, values)) is None:
            message = "there are no standard errors: the likelihood is flat in some direction"
            warnings.append(warning("TS503", message, "fix some parameters, or simplify the model"))
        for peak in search.senseless[:1]:
            if peak.value > top.value + _NOTABLE_GAP:
                message = (
                    f"a higher peak, of {peak.value:.2f}, was passed over for this one of "
                    f"{top.value:.2f}: there, {model.objection(model.space.unpack(peak.x))}"
                )
                help = (
                    "use these estimates, the best sensible ones; a simpler model may have one peak"
                )
                warnings.append(warning("TS508", message, help))
        peaks = [peak.value for peak in search.peaks if peak.converged or peak is top]
        details: dict[str, Any] = {
            "starts": search.tried,
            "peaks": peaks,
            "passed_over": [peak.value for peak in search.senseless],
            "iterations": top.iterations,
            "note": _note(search.tried, peaks),
        }
        covariance = None
        if root is not None:
            natural = model.space.jacobian(top.x) @ root
            covariance, details["errors"] = natural @ natural.T, self.errors
            if self.errors == "robust":
                scores = scores_by_date(model, top.x, root) @ natural.T
                robust = long_run_covariance(scores, spacings_of(model.observations.series))
                shifts = np.char.startswith(np.array(model.space.free_names, str), "dynamics.shift")
                covariance = at_least(covariance, robust, shifts)
                details["degrees"] = 1.5 * len(scores) / bartlett_width(len(scores))
        return Estimate(values, top.converged, covariance, tuple(warnings), details, maximised=True)

    def plan(self, model: Problem) -> list[str]:
        search = (
            "Climb from the first two-step estimate only."
            if self.starts == 1
            else "Climb from each two-step estimate, and from a loose short end of a stiff curve. Then "
            "swap small noise variances between neighbours, shrink faintly seen shocks, and drop "
            "unsure noise, while that gains."
        )
        return [
            search,
            f"Each climb is BFGS on the exact score in {model.space.size} coordinates, whitened by "
            "the Hessian.",
            "Confirm the top with the Hessian, and take standard errors from it"
            + (" and from each date's score." if self.errors == "robust" else "."),
            *self.bias_plan(model),
        ]


def _meet_conditions(model: Problem, top: Bfgs, max_iter: int) -> None:
    """An augmented Lagrangian, for conditions that [fixed] lines turn into real restrictions."""
    weight, offsets = 1e3, np.zeros(1)
    for _ in range(15):
        residuals = model.condition_residuals(model.space.unpack(top.x))
        if not top.converged or np.abs(residuals).max() < 1e-4:
            return
        weight, offsets = 3 * weight, (offsets - residuals) / 3
        top.objective = partial(model.objective, penalty=(weight, offsets))
        (top.value, top.gradient), top.curvature = top.objective(top.x), None
        top.ascend(top.iterations + max_iter, 1e-9).settle(top.iterations + max_iter)
    top.converged = False


def _note(starts: int, peaks: list[float]) -> str:
    if starts == 1:
        return "one start, no search for other peaks"
    if len(peaks) < 2:
        return f"1 peak from {starts} starts"
    return f"{len(peaks)} peaks from {starts} starts, the next {peaks[0] - peaks[1]:.2f} lower"
