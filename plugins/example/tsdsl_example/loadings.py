"""A loading family: parameters, and one pure map. tsdsl finds the derivative."""

from collections.abc import Iterator

import numpy as np

from tsdsl.api import Array, Context, Diagnostic, Loadings, Param, Values, positive


class BjorkChristensen(Loadings):
    """Nelson-Siegel with a second slope that decays twice as fast (Björk and Christensen, 1999)."""

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        if len(ctx.states) != 4:
            yield ctx.fault("these loadings take four factors", "name four in the factor group")

    def params(self, ctx: Context) -> dict[str, Param]:
        return {"decay": Param(support=positive, start=0.06)}

    def build(self, p: Values, ctx: Context) -> Values:
        x = p["decay"] * ctx.maturities  # may be complex: no abs or float
        slope, fast = -np.expm1(-x) / x, -np.expm1(-2 * x) / (2 * x)
        return {"Z": np.stack([np.ones_like(x), slope, slope - np.exp(-x), fast], axis=1)}

    def start(self, data: Array, ctx: Context) -> list[Values]:
        return [{"decay": np.array(decay)} for decay in (0.06, 0.02, 0.15)]
