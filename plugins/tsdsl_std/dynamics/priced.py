"""Dynamics written as the risk-neutral law plus prices of risk."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from tsdsl.api import (
    ArbitrageFree,
    Array,
    Context,
    Diagnostic,
    Dynamics,
    FactorPath,
    Loadings,
    Param,
    Values,
    expm,
    listing,
)
from tsdsl_std.dynamics.diffusion import dies_at_once, discretised
from tsdsl_std.dynamics.var import Var, lag_params, spectral_radius, split_lags


class Priced(Dynamics):
    """The loadings' risk-neutral law plus prices of risk. Other factors keep plain VAR rows."""

    needs: ClassVar[tuple[str, ...]] = ("q_transition", "q_intercept")

    lags: int = Field(1, ge=1, le=60, description="The order of the autoregression.")

    @property
    def order(self) -> int:
        return self.lags

    def beside(self, families: Sequence[Loadings]) -> Dynamics:
        flows = any(isinstance(each, ArbitrageFree) and each.is_continuous for each in families)
        return PricedDiffusion(lags=self.lags) if flows else self

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        if centred := [factor for factor in ctx.priced if factor not in ctx.with_intercept]:
            message = f"the intercepts of {listing(centred)} are zero, and so cannot be priced"
            yield ctx.fault(message, 'set identification.mean = "factors" for their panel')

    def params(self, ctx: Context) -> dict[str, Param]:
        priced, params = np.isin(ctx.factors, ctx.priced), {}
        plain = {"intercept": Param([ctx.factors], mask=np.isin(ctx.factors, ctx.with_intercept))}
        for name, param in (plain | lag_params(ctx, "lag")).items():
            params[f"risk_{name}"] = replace(param, start=0.0, mask=(param.present().T & priced).T)
            params[name] = replace(param, mask=(param.present().T & ~priced).T)
        return {name: param for name, param in params.items() if param.present().any()}

    def _summed(self, p: Values, ctx: Context) -> Values:
        """As a VAR names its arrays."""
        law = {"intercept": p["q_intercept"]} | split_lags(p["q_transition"], ctx, "lag")
        return {name: q + p[f"risk_{name}"] + p.get(name, 0.0) for name, q in law.items()}

    def build(self, p: Values, ctx: Context) -> Values:
        return Var(lags=self.lags).build(self._summed(p, ctx), ctx)

    def _least_squares(self, path: FactorPath, fixed: Values, ctx: Context) -> Values:
        return Var(lags=self.lags).start(path, replace(ctx, fixed=fixed))[0]

    def start(self, path: FactorPath, ctx: Context) -> list[Values]:
        params = self.params(ctx)
        known = {name: np.where(p.present(), ctx.fixed[name], 0.0) for name, p in params.items()}
        fit = self._least_squares(path, self._summed({**ctx.constants, **known}, ctx), ctx)
        law = self._summed({**ctx.constants, **dict.fromkeys(params, np.zeros(()))}, ctx)
        fit |= {f"risk_{name}": fit[name] - law[name] for name in law}
        offer = {name: np.where(p.present(), fit[name], 0.0) for name, p in params.items()}
        # Beside fixed rows, shrinking the others may leave a root outside. The law under Q seldom has one.
        for _ in range(10 if ctx.initial == "stationary" else 0):
            if spectral_radius(self.build({**ctx.constants, **offer}, ctx)["transition"], ctx) < 1:
                break
            for name in (name for name in offer if name.startswith("risk_")):
                offer[name] = np.where(np.isnan(known[name]), offer[name] / 2, offer[name])
        return [offer]

    def equations(self, ctx: Context) -> Iterator[str]:
        yield from Var(lags=self.lags).equations(ctx)
        yield f"For {listing(ctx.priced)}: intercept = μ + risk_intercept and lag1 = ρ + risk_lag1,"
        yield "with μ and ρ the law under Q of the first block that prices them."


class PricedDiffusion(Priced):
    """Beside a family in continuous time, the prices of risk add to the drift."""

    needs: ClassVar[tuple[str, ...]] = (*Priced.needs, "shock_cov")
    provides: ClassVar[tuple[str, ...]] = ("transition", "intercept", "shock_cov", "diffusion_cov")

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        yield from super().check(ctx)
        if max(ctx.depths) > 1:
            yield ctx.fault("a diffusion has no lags", "remove `lags`")

    def params(self, ctx: Context) -> dict[str, Param]:
        params = super().params(ctx)
        start: Array = -0.05 * np.eye(len(ctx.factors))
        return {n: replace(p, start=start) if n == "lag1" else p for n, p in params.items()}

    def build(self, p: Values, ctx: Context) -> Values:
        mu, rho = self._summed(p, ctx).values()
        T, Q = discretised(-rho, p["shock_cov"], ctx.step)
        moved = expm(ctx.step * np.block([[rho, mu[:, None]], [np.zeros((1, len(mu) + 1))]]))
        made = {"transition": T, "intercept": moved[:-1, -1], "shock_cov": Q}
        return made | {"diffusion_cov": p["shock_cov"]}

    def objection(self, p: Values, ctx: Context) -> str | None:
        return dies_at_once(-self._summed(p, ctx)["lag1"], ctx.step)

    def _least_squares(self, path: FactorPath, fixed: Values, ctx: Context) -> Values:
        """By Euler steps."""
        still = {"intercept": np.zeros(()), "lag1": np.eye(len(ctx.factors))}
        fit = super()._least_squares(path, {n: still[n] + ctx.step * fixed[n] for n in still}, ctx)
        return {name: (fit[name] - still[name]) / ctx.step for name in still}

    def equations(self, ctx: Context) -> Iterator[str]:
        yield "df = (intercept + lag1 f) dt + dW, with var(dW) = cov dt and t in months"
        yield from list(super().equations(ctx))[1:]
