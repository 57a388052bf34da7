"""The loadings of Adrian, Crump and Moench (2013), and the regressions that estimate them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from tsdsl.api import (
    Array,
    Capabilities,
    Context,
    Diagnostic,
    DiscreteTime,
    Law,
    Maturity,
    Param,
    System,
    TsdslError,
    Values,
    format_maturity,
    listing,
    parse_maturity,
    positive,
)
from tsdsl_std.loadings.jsz import principal_weights

_RETURNS = np.array([6.0, *range(12, 121, 12)])
_LATEST_START = 12.0  # months; from there, extrapolation moves US premia by 10 to 20 bp
_LEAST_SHARE = 1e-13  # of the first component's variance; less is rounding


class Regressions(NamedTuple):
    params: Values
    transition: Array
    shock_cov: Array
    remark: str = ""


class Acm(DiscreteTime):
    """No-arbitrage loadings on principal components, from regressions of bond returns."""

    capabilities: ClassVar[Capabilities] = Capabilities(
        default_mean="model", factor_means=False, portfolios=True, fixed_factors=True
    )

    returns: list[Maturity] | None = Field(
        None, description="The bonds whose returns are priced. Default: 6M, and 1Y to 10Y by years."
    )
    components_from: Maturity = Field(
        "3M", description="The shortest maturity in the principal components."
    )

    def _returns(self, ctx: Context) -> Array:
        if self.returns:
            return np.unique(np.array([parse_maturity(m) for m in self.returns], float))
        first, last = ctx.maturities[0] + ctx.step, ctx.maturities[-1]
        return np.asarray(_RETURNS[(first <= _RETURNS) & (last >= _RETURNS)])

    def _in_components(self, ctx: Context) -> Array:
        return np.asarray(ctx.maturities >= (parse_maturity(self.components_from) or 0))

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        if ctx.observed:
            yield ctx.fault("acm prices principal components only", "remove the observed factors")
        if not ctx.has_data or not ctx.maturities.size:
            return
        r, held = len(ctx.factors), self._returns(ctx)
        first = max(ctx.step, ctx.maturities[0])
        needed = np.unique([first, *held, *(held - ctx.step)])
        if ctx.step < 1:
            help = 'set sample.frequency = "monthly"; `analyze --frequency daily` gives the days'
            yield ctx.fault("acm is estimated on monthly or quarterly returns", help)
        elif first > _LATEST_START:
            message = f"the curve starts at {format_maturity(first)}, too far from the short rate"
            yield ctx.fault(message, 'add yields of a year or less, or use kind = "jsz"')
        elif (held <= ctx.step).any():
            message = "a bond that matures within a step has no excess return"
            yield ctx.fault(message, "name longer maturities", "returns")
        elif missing := [format_maturity(m) for m in needed if m not in ctx.maturities]:
            span = f"{np.ceil(first):g}M..120M"
            help = f'set columns = ["{span}"], with interpolate = true if the file lacks some'
            yield ctx.fault(f"the returns need yields at {listing(missing)}", help)
        elif min(len(held), self._in_components(ctx).sum()) < r:
            message = f"{len(held)} returns on these maturities cannot price {r} factors"
            yield ctx.fault(message, "use fewer factors, or add maturities to `returns`")

    def prepare(self, data: Array, ctx: Context) -> Values:
        r, used = len(ctx.factors), self._in_components(ctx)
        if np.isnan(data).any() or len(data) < 4 * r + 4:
            message = f"acm needs at least {4 * r + 4} dates, and every yield on each of them"
            help = "use a longer sample, or fewer factors"
            if gappy := [
                s for s, own in zip(ctx.series, data.T, strict=True) if np.isnan(own).any()
            ]:
                help = (
                    f"{listing(gappy)} have gaps: cut the sample or the columns to leave them out"
                )
            raise TsdslError(ctx.fault(message, help))
        weights = np.zeros((r, len(used)))
        weights[:, used] = principal_weights(data[:, used], r)
        variances = np.var(data @ weights.T, axis=0)
        if (real := int((variances > _LEAST_SHARE * variances[0]).sum())) < r:
            message = f"these yields move in only {real} directions, too few for {r} factors"
            raise TsdslError(ctx.fault(message, f"use at most {real}"))
        return {"weights": weights, "origin": weights @ data.mean(axis=0)}

    def observe(self, ctx: Context) -> Array:
        W = ctx.constants["weights"]
        return np.vstack([W, np.linalg.qr(W.T, mode="complete")[0].T[len(W) :]])

    def params(self, ctx: Context) -> dict[str, Param]:
        factors = ctx.factors
        return {
            "rate": Param(),
            "rate_loadings": Param([factors]),
            "q_intercept": Param([factors]),
            "q_lag1": Param([factors, factors], start=0.9 * np.eye(len(factors))),
            "return_sd": Param(support=positive, start=1.0),
        }

    def pricing_law(self, p: Values, ctx: Context) -> Law:
        cov = ctx.own(p["shock_cov"])
        return Law(p["rate"], p["rate_loadings"], p["q_intercept"], p["q_lag1"], cov)

    def build(self, p: Values, ctx: Context) -> Values:
        return _with_return_errors(super().build(p, ctx), p, ctx.maturities, ctx)

    def risk_neutral(self, p: Values, system: System, maturities: Array, ctx: Context) -> Values:
        made = super().risk_neutral(p, system, maturities, ctx)
        return _with_return_errors(made, p, maturities, ctx)

    def objection(self, p: Values, ctx: Context) -> None:
        """Regressions have one answer, and no other peak to prefer."""

    def start(self, data: Array, ctx: Context) -> list[Values]:
        return [self.regress(data, ctx).params]

    def regress(self, y: Array, ctx: Context) -> Regressions:
        """The factors' intercept is dropped, as it is for the New York Fed's series."""
        X = y @ ctx.constants["weights"].T - ctx.constants["origin"]
        known, r = np.column_stack([np.ones(len(X)), X]), X.shape[1]
        F = np.linalg.lstsq(known[:-1], X[1:])[0][1:].T
        shocks = X[1:] - X[:-1] @ F.T
        cov = np.atleast_2d(np.cov(shocks.T))

        def at(months: Array) -> Array:
            return y[:, np.searchsorted(ctx.maturities, months)]

        held, short = self._returns(ctx), at(np.array([ctx.step]))
        if remark := _extrapolation(ctx):
            first, second = ctx.maturities[:2]
            short = short - (y[:, 1:2] - short) * (first - ctx.step) / (second - first)
        n = held / ctx.step
        excess = n * at(held)[:-1] - (n - 1) * at(held - ctx.step)[1:] - short[:-1]
        regressors = np.column_stack([known[:-1], shocks])
        fit = np.linalg.lstsq(regressors, excess)[0].T
        variance = np.mean((excess - regressors @ fit.T) ** 2)
        beta = fit[:, 1 + r :]
        fit[:, 0] += (((beta @ cov) * beta).sum(axis=1) + variance) * ctx.step / 2400
        prices = np.linalg.lstsq(beta, fit[:, : 1 + r])[0]
        rate = np.linalg.lstsq(known, short[:, 0])[0]
        params = {
            "rate": np.asarray(rate[0]),
            "rate_loadings": rate[1:],
            "q_intercept": -prices[:, 0],
            "q_lag1": F - prices[:, 1:],
            "return_sd": np.asarray(max(np.sqrt(variance), 1e-12)),
        }
        return Regressions(params, F, cov, remark)

    def equations(self, ctx: Context) -> list[str]:
        lines = [
            "f = W (y - its mean), the principal components. The short rate is rate + rate_loadings'f.",
            "Under Q, f[t] = q_intercept + q_lag1 f[t-1] + shock[t]. Returns have errors of return_sd.",
        ]
        return [*lines, f"Here {remark}."] if (remark := _extrapolation(ctx)) else lines


def _extrapolation(ctx: Context) -> str:
    """What stands in for the one-period yield, if the curve starts later."""
    if ctx.maturities.size < 2 or ctx.maturities[0] <= ctx.step:
        return ""
    short, first, second = map(format_maturity, (ctx.step, *ctx.maturities[:2]))
    return f"the {short} yield is extrapolated along the line through {first} and {second}"


def _with_return_errors(made: Values, p: Values, months: Array, ctx: Context) -> Values:
    """Their variance adds convexity in every period of a bond's life but the last."""
    share = np.maximum(1 - ctx.step / months, 0)
    return made | {"d": made["d"] - share * p["return_sd"] ** 2 * ctx.step / 2400}
