"""Arbitrage-free Nelson-Siegel loadings (Christensen, Diebold and Rudebusch, 2007)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tsdsl.api import Array, Context, ContinuousTime, Diagnostic, Law, Param, Values
from tsdsl_std.loadings.nelson_siegel import (
    NelsonSiegel,
    require_factors,
)

_RATE = np.array([1.0, 1.0, 0.0])
_PULL = np.array([[0.0, 0.0, 0.0], [0.0, -1.0, 1.0], [0.0, 0.0, -1.0]])


class Afns(ContinuousTime):
    """Nelson-Siegel loadings, with the convexity term that rules out arbitrage."""

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        return require_factors(ctx, "AFNS", (3,))

    def params(self, ctx: Context) -> dict[str, Param]:
        return NelsonSiegel().params(ctx)

    def start(self, data: Array, ctx: Context) -> list[Values]:
        return NelsonSiegel().start(data, ctx)

    def pricing_law(self, p: Values, ctx: Context) -> Law:
        return Law(0.0, _RATE, np.zeros(3), p["decay"] * _PULL, ctx.own(p["diffusion_cov"]))

    def equations(self, ctx: Context) -> list[str]:
        return [
            *NelsonSiegel().equations(ctx),
            "d(τ) = -∫ s² Z(s)' cov Z(s) ds / (2400 τ), over 0 to τ",
        ]
