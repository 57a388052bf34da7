"""The multi-factor Vasicek model, as in de Jong (2000)."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from tsdsl.api import Array, Capabilities, Context, ContinuousTime, Diagnostic, Law, Param, Values
from tsdsl_std.loadings.cross_section import CrossSection

_RATES = np.geomspace(0.001, 0.3, 9)


def _decaying(x: Array) -> Array:
    return np.asarray(-np.expm1(-x) / x)


class Vasicek(ContinuousTime):
    """Factors that sum to the short rate, revert alike under P and Q, and have constant risk prices."""

    needs: ClassVar[tuple[str, ...]] = ("diffusion_cov", "reversion_rates")
    capabilities: ClassVar[Capabilities] = Capabilities(default_mean="model", factor_means=False)

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        if ctx.observed or len(ctx.factors) > 6:
            yield ctx.fault("Vasicek loadings take up to six latent factors", "change `factors`")

    def params(self, ctx: Context) -> dict[str, Param]:
        return {"rate_intercept": Param(), "q_intercept": Param([ctx.factors])}

    def pricing_law(self, p: Values, ctx: Context) -> Law:
        rho, cov = -np.diag(p["reversion_rates"].take(ctx.positions)), ctx.own(p["diffusion_cov"])
        return Law(p["rate_intercept"], np.ones(len(rho)), p["q_intercept"], rho, cov)

    def start(self, data: Array, ctx: Context) -> list[Values]:
        """The rates on a grid that fit the cross-sections best, then evenly spread ones."""
        r = len(ctx.factors)
        grid = np.array(list(itertools.combinations(_RATES, r)))
        centred = data - np.nanmean(data, axis=0)
        errors = CrossSection(centred, ctx).squared_errors(
            _decaying(grid[:, None] * ctx.maturities[:, None])
        )
        choices = [
            *grid[np.argsort(errors)[:2]],
            np.geomspace(0.002, 0.1, r),
            np.geomspace(0.001, 0.02, r),
        ]
        return [self._at_rates(rates, data, ctx) for rates in choices]

    def _at_rates(self, rates: Array, data: Array, ctx: Context) -> Values:
        """The intercepts that come closest to the mean curve."""
        r, like = len(rates), np.zeros((max(ctx.positions) + 1,) * 2)
        changes = (
            np.nan_to_num(np.diff(data, axis=0))
            @ np.linalg.pinv(_decaying(ctx.maturities[:, None] * rates)).T
        )
        given = {
            "reversion_rates": ctx.spread(np.diag(rates), like).diagonal(),
            "diffusion_cov": ctx.spread(changes.T @ changes / len(changes) / ctx.step, like),
        }
        base, *moved = (
            self.build(given | {"rate_intercept": x[0], "q_intercept": x[1:]}, ctx)["d"]
            for x in np.eye(r + 2)[:, 1:]
        )
        fit = np.linalg.lstsq((np.array(moved) - base).T, np.nanmean(data, axis=0) - base)[0]
        held = {
            f"dynamics.reversion[{f},{f}]": rate for f, rate in zip(ctx.factors, rates, strict=True)
        }
        return {"rate_intercept": fit[0], "q_intercept": fit[1:], **held}

    def equations(self, ctx: Context) -> list[str]:
        return [
            "short rate = rate_intercept + Σ f; under Q the drift gains q_intercept",
            "Z(τ)[j] = (1 - exp(-κj τ)) / (κj τ), with κ the diagonal of dynamics.reversion",
        ]
