"""The two-step estimator."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from tsdsl.api import (
    ArbitrageFree,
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
from tsdsl_std.estimators.least_squares.formulas import require_two_steps


class TwoStep(LeastSquares):
    """Least squares date by date, then on the factors' dynamics, as in Diebold and Li (2006)."""

    needs: ClassVar[tuple[str, ...]] = ("shock_cov",)

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        yield from super().check(ctx)
        for part in ctx.parts.values():
            if isinstance(part, NonlinearLoadings) or (
                isinstance(part, ArbitrageFree) and part.bound is not None
            ):
                message = "regressions date by date need series that are linear in the factors"
                yield Diagnostic("TS301", message, 'set estimator.kind = "ml"', (*ctx.key, "kind"))

    def run(self, model: Problem, job: Job) -> Estimate:
        note = "least squares: no standard errors, and the likelihood is not at its maximum"
        self.plan(model)  # it refuses what it cannot do
        values = next(model.starts())
        warnings = tuple(_pulled_in(model, values))
        estimate = Estimate(values, True, None, warnings, {"note": note})
        return self.corrected(model, estimate, job, explosive=bool(warnings))

    def plan(self, model: Problem) -> list[str]:
        require_two_steps(model)
        return [
            "Choose the loadings that fit the cross-sections best, and regress each date on them.",
            "Regress those factors on their past; pull roots inside if the initial law needs it.",
            *self.bias_plan(model),
        ]


def _pulled_in(model: Problem, values: Values) -> Iterator[Diagnostic]:
    """Under the stationary law, the parts shrink explosive roots to give the model a likelihood."""
    ssm, r = model.at(values), model.form.r
    if model.form.initial != "stationary":
        return
    states = ssm.smooth(model.observations).means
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
