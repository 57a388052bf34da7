"""Arbitrage-free Nelson-Siegel loadings (Christensen, Diebold and Rudebusch, 2007)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tsdsl.api import Array, Context, Diagnostic, Param, Values
from tsdsl_std.loadings.nelson_siegel import (
    NelsonSiegel,
    decay_gradient,
    nelson_siegel,
    require_factors,
)
from tsdsl_std.pricing.continuous import ContinuousTime


class Afns(ContinuousTime):
    """Nelson-Siegel loadings, with the convexity term that rules out arbitrage."""

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        return require_factors(ctx, "AFNS", (3,))

    def params(self, ctx: Context) -> dict[str, Param]:
        return NelsonSiegel().params(ctx)

    def start(self, data: Array, ctx: Context) -> list[Values]:
        return NelsonSiegel().start(data, ctx)

    def loadings(self, p: Values, maturities: Array, ctx: Context) -> Array:
        return nelson_siegel(p["decay"] * maturities)

    def loadings_pullback(self, p: Values, maturities: Array, Z_bar: Array, ctx: Context) -> Values:
        return {"decay": decay_gradient(p["decay"], maturities, Z_bar[:, 1], Z_bar[:, 2])}

    def short_rate(self, p: Values, ctx: Context) -> tuple[Array, Array]:
        return np.zeros(()), np.array([1.0, 1.0, 0.0])

    def pricing_drift(self, p: Values, ctx: Context) -> tuple[Array, Array]:
        return np.zeros(3), p["decay"] * np.array([[0, 0, 0], [0, 1, -1], [0, 0, 1]])

    def equations(self, ctx: Context) -> list[str]:
        return [
            *NelsonSiegel().equations(ctx),
            "d(τ) = -∫ s² Z(s)' cov Z(s) ds / (2400 τ), over 0 to τ",
        ]
