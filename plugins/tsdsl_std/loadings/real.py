"""Indexed yields, after D'Amico, Kim and Wei (2018)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pydantic import Field

from tsdsl.api import Array, Context, Diagnostic, Indexed, Label, Law, Param, Support, Values


class Real(Indexed):
    """Indexed yields, priced by the nominal curve's law with inflation and a spread for liquidity."""

    inflation: Label | None = Field(
        None,
        description="The series of each period's inflation, in percent a year. It is required.",
    )
    liquidity: str | None = Field(
        None, description="A group of one factor, which is part of the spread. Default: no spread."
    )
    independent: bool = Field(
        True, description="Whether that factor's dynamics and shocks are apart from the curve's."
    )

    def owns(self) -> tuple[str, ...]:
        return (self.liquidity,) if self.liquidity else ()

    def apart(self, ctx: Context) -> tuple[str, ...]:
        return tuple(f for f in ctx.factors if f not in ctx.priced) if self.independent else ()

    def target(self, ctx: Context) -> str:
        return self.inflation or ""

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        if self.inflation is None:
            message = "without a series of inflation, yields cannot tell it from liquidity"
            yield ctx.fault(
                message, "add a panel of it with free loadings, and name it as `inflation`"
            )
        if max(ctx.depths) > 1:
            yield ctx.fault("the nominal law has lags", "remove `lags` from the observed factors")
        own = [factor for factor in ctx.factors if factor not in ctx.priced]
        if self.liquidity and (len(own) != 1 or own[0] in ctx.observed):
            message = "liquidity is one latent factor, on which the nominal curve does not load"
            yield ctx.fault(message, "give its group count = 1", "liquidity")
        elif self.liquidity and ctx.has_data and len(ctx.series) < 2:
            message = "one indexed maturity cannot tell liquidity from noise"
            yield ctx.fault(message, "add a maturity, or remove `liquidity`", "liquidity")

    def params(self, ctx: Context) -> dict[str, Param]:
        if not self.liquidity:
            return {}
        root = Param(
            support=Support(0.0),
            start=0.97**ctx.step,
            prior={"kind": "uniform", "lower": 0, "upper": 1.1},
        )
        return {"spread": Param([ctx.priced]), "q_intercept": Param(), "q_lag1": root}

    def _yields(self, p: Values, maturities: Array, ctx: Context, liquid: bool) -> Values:
        """An indexed bond is a nominal one under another short rate and drift."""
        nominal, k, like = ctx.parts["of"], len(ctx.factors), p["law_cov"]
        priced = np.isin(ctx.factors, ctx.priced)
        (b, mu), rho = np.zeros((2, k), like=like), np.zeros((k, k), like=like)
        b[priced], mu[priced], rho[np.ix_(priced, priced)] = p["law_b"], p["law_mu"], p["law_rho"]
        if self.liquidity:
            root, months = p["q_lag1"], ctx.step if nominal.is_continuous else 1
            mu[~priced] = p["q_intercept"] / months
            rho[~priced, ~priced] = np.log(root) / months if nominal.is_continuous else root
            if not liquid:
                b[priced], b[~priced] = b[priced] + p["spread"], 1.0
        a, cov, slopes = (
            p["law_a"] - p["target_d"],
            ctx.own(like),
            p["target_Z"][list(ctx.positions)],
        )
        if nominal.is_continuous:
            law = Law(a, b - slopes, mu, rho, cov)
        else:  # the bond grows by the next period's inflation, which is not yet known
            hedge = cov @ slopes * (ctx.step / 1200)
            law = Law(a - slopes @ (mu + hedge / 2), b - slopes @ rho, mu + hedge, rho, cov)
        prices = nominal.price(law, replace(ctx, maturities=maturities))
        return {"d": prices.d, "Z": prices.Z}

    def build(self, p: Values, ctx: Context) -> Values:
        return self._yields(p, ctx.maturities, ctx, liquid=False)

    def real(self, p: Values, maturities: Array, ctx: Context) -> Values:
        return self._yields(p, maturities, ctx, liquid=True)

    def equations(self, ctx: Context) -> Iterator[str]:
        discount = f'the short rate of "{self.of}"' + (" plus s" if self.liquidity else "")
        yield f"A bond grows by {self.inflation}, without its noise, and is discounted at {discount}."
        for factor in (factor for factor in ctx.factors if factor not in ctx.priced):
            yield f"s = spread' f + {factor}"
            yield f"under Q: {factor}[t] = q_intercept + q_lag1 {factor}[t-1] + shock[t]"
