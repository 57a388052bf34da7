"""The estimator of Adrian, Crump and Moench (2013)."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from tsdsl.api import Context, Diagnostic, Estimate, Job, Loadings, Problem, warning
from tsdsl_std.estimators.least_squares import LeastSquares
from tsdsl_std.estimators.least_squares.autoregression import pulled_in
from tsdsl_std.mcmc.forms import entry_places, refusal, shocks_are_their_covariance

_EXPLOSIVE = 1.005  # a month; a level factor's root lies on either side of one


class ThreeStep(LeastSquares):
    """Regressions of the factors, of bond returns and of the short rate, for `acm` loadings."""

    needs: ClassVar[tuple[str, ...]] = ("shock_cov",)
    uses_likelihood: ClassVar[bool] = False

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        yield from super().check(ctx)
        families = [part for part in ctx.parts.values() if isinstance(part, Loadings)]
        if len(families) != 1 or not hasattr(families[0], "regress") or ctx.observed:
            help = 'use one panel, with loadings of kind = "acm"; or another estimator'
            yield ctx.fault("three_step regresses the bond returns of one curve", help)
        elif max(ctx.depths) > 1 or ctx.initial == "wide":
            help = "remove dynamics.lags and dynamics.initial"
            yield ctx.fault("three_step takes a VAR of one lag, of factors that are known", help)

    def plan(self, model: Problem) -> list[str]:
        space, form, places = model.space, model.form, entry_places(model)
        plain = list(model.dynamics.names) == ["lag1"] and shocks_are_their_covariance(model)
        if not plain or places is None or (places[:, 1:] < 0).any() or form.shift_rows:
            message = "three_step takes a full VAR with Gaussian shocks and no shifts"
            raise refusal(message, "remove [dynamics] and [shocks]", "estimator", "kind")
        if space.size < len(space.names) or form.forwards or form.presample > 1:
            message = "three_step regresses yields on all dates, and can hold no parameter fixed"
            help = 'remove [fixed], quote = "forward" and sample.presample'
            raise refusal(message, help, "estimator", "kind")
        return [
            "Regress the principal components on their past.",
            "Regress excess returns on the components and their shocks; and those slopes on each other.",
            "Regress the short rate on the components.",
            *self.bias_plan(model),
        ]

    def run(self, model: Problem, job: Job) -> Estimate:
        self.plan(model)
        (family,), y, r = model.loadings, model.observations.series, model.form.r
        found = family.part.regress(y, family.ctx)
        values = {family.names[own]: value for own, value in found.params.items()}
        transition = found.transition
        if model.form.initial == "stationary":  # prices do not depend on it
            transition = pulled_in(transition, 0.5 ** (1 / len(y)))
        values |= {"dynamics.lag1": transition, "shocks.cov": found.shock_cov}
        made = family.build(found.params | {"shock_cov": found.shock_cov})
        factors = model.observations.y[:, :r] - family.ctx.constants["origin"]
        errors = y - made["d"] - factors @ made["Z"].T
        (name,) = model.form.noises
        floor = 1.001 * model.space.params[name].support.lower
        values[name] = np.asarray(max(np.sqrt(np.mean(errors**2)), floor))
        warnings = []
        root = np.abs(np.linalg.eigvals(found.params["q_lag1"])).max()
        if root > _EXPLOSIVE**family.ctx.step:
            message = f"the risk-neutral dynamics are explosive, with a root of {root:.3f}"
            help = "use only the observed maturities; fewer factors or a longer sample may cure it"
            warnings.append(warning("TS518", message, help))
        note = "regressions: no likelihood, and no standard errors"
        if found.remark:
            note += f"; {found.remark}"
        estimate = Estimate(values, True, None, tuple(warnings), {"note": note})
        return self.corrected(model, estimate, job)
