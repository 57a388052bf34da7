"""The two-step estimator."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from tsdsl.api import (
    ArbitrageFree,
    Array,
    Context,
    Diagnostic,
    Estimate,
    Job,
    NonlinearLoadings,
    Problem,
    Values,
    warning,
)
from tsdsl_std.estimators.least_squares import LeastSquares
from tsdsl_std.estimators.least_squares.estimator import equation_groups
from tsdsl_std.estimators.least_squares.factors import direct, regressed
from tsdsl_std.estimators.least_squares.formulas import require_two_steps
from tsdsl_std.mcmc.forms import entry_places, refusal


class TwoStep(LeastSquares):
    """Least squares date by date, then on the factors' dynamics, as in Diebold and Li (2006)."""

    needs: ClassVar[tuple[str, ...]] = ("shock_cov",)

    factors: Literal["regressions", "smoothed"] = Field(
        "regressions",
        description="The factors that are reported and forecast from: each date's own, or the "
        "Kalman smoother's.",
    )
    forecasts: Literal["iterated", "direct"] = Field(
        "iterated",
        description="Whether forecasts iterate the dynamics, or regress the factors on their past "
        "once for each horizon.",
    )

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        yield from super().check(ctx)
        if self.forecasts == "direct" and (self.bias, self.factors) != ("none", "regressions"):
            message = "direct forecasts are plain least squares on the regressions' own factors"
            help = "remove `bias` and `factors`, or `forecasts`"
            yield Diagnostic("TS301", message, help, (*ctx.key, "forecasts"))
        for part in ctx.parts.values():
            if isinstance(part, NonlinearLoadings) or (
                isinstance(part, ArbitrageFree) and part.bound is not None
            ):
                message = "regressions date by date need series that are linear in the factors"
                yield Diagnostic("TS301", message, 'set estimator.kind = "ml"', (*ctx.key, "kind"))

    def run(self, model: Problem, job: Job) -> Estimate:
        note = "least squares: no standard errors, and the likelihood is not at its maximum"
        note += "; direct forecasts" if self.forecasts == "direct" else ""
        if any(isinstance(block.part, ArbitrageFree) for block in model.loadings):
            note += "; the law under Q is only the best of a coarse search"
        self.plan(model)  # it refuses what it cannot do
        values = next(model.starts())
        states, _, seen = regressed(model, values)
        if 0 < (count := seen[:, : model.form.r].all(axis=1).sum()) < len(seen):
            note += f"; {count} dates show every factor"
        warnings = tuple(_pulled_in(model, values, states))
        estimate = Estimate(values, True, None, warnings, {"note": note})
        return self.corrected(model, estimate, job, explosive=bool(warnings))

    def states(self, model: Problem, values: Values) -> tuple[Array, Array] | None:
        return regressed(model, values)[:2] if self.factors == "regressions" else None

    def direct(
        self, model: Problem, values: Values, horizon: int, known: int
    ) -> tuple[Array, Array] | None:
        if self.forecasts != "direct":
            return None
        used = np.asarray(entry_places(model)) >= 0
        return direct(regressed(model, values), used, horizon, known)

    def plan(self, model: Problem) -> list[str]:
        require_two_steps(model)
        steps = [
            "Choose the loadings that fit the cross-sections best, and regress each date on them.",
            "Regress those factors on their past; pull roots inside if the initial law needs it.",
            *self.bias_plan(model),
        ]
        if self.forecasts == "direct":
            _require_plain(model)
            steps.append("To forecast, run that regression again for each horizon.")
        return steps


def _require_plain(model: Problem) -> None:
    """A regression over several steps could keep none of these."""
    form, Z = model.form, model.at(next(model.starts())).system.Z
    if equation_groups(model) is None:
        need = "a VAR with nothing fixed, tied or shifted in it, and no surveys"
    elif Z[:, form.r :].any():
        need = "series that load on no lags"
    elif any(f"noise.{panel}.root" in model.space.params for panel in form.panels):
        need = "white noise"
    else:
        return
    help = "make it so, or remove `forecasts`"
    raise refusal(f"direct forecasts need {need}", help, "estimator", "forecasts")


def _pulled_in(model: Problem, values: Values, states: Array) -> Iterator[Diagnostic]:
    """Under the stationary law, the parts shrink explosive roots to give the model a likelihood."""
    ssm, r = model.at(values), model.form.r
    if model.form.initial != "stationary":
        return
    X, T = np.column_stack([states[:-1], np.ones(len(states) - 1)]), ssm.arrays.T.copy()
    for i, used in enumerate(np.column_stack([T[:r], ssm.arrays.c[0, :r]]) != 0):
        row = np.zeros(len(used))
        row[used] = np.linalg.lstsq(X[:, used], states[1:, i])[0]
        T[i] = row[:-1]
    free, kept = (np.abs(np.linalg.eigvals(each)).max() for each in (T, ssm.arrays.T))
    if free > 1 > kept + 1e-6:
        message = f"least squares gives an explosive root of {free:.3f}, which was pulled in to {kept:.3f}"
        help = 'to keep it, set dynamics.initial = "wide"; `ml` finds the best stationary dynamics'
        yield warning("TS509", message, help, ("dynamics", "initial"))
