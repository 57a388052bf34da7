"""Surveys, as noisy observations of the model's own forecasts."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from tsdsl.api import (
    Array,
    Capabilities,
    Context,
    Diagnostic,
    DiscretePrices,
    Label,
    Law,
    Loadings,
    Param,
    Values,
    forward_weights,
    listing,
)
from tsdsl_std.dynamics.var import companion

Months = Annotated[int, Field(ge=0, le=1200)]


class Expectation(Loadings):
    """Forecasts of a yield or of another series, averaged over some months ahead."""

    needs: ClassVar[tuple[str, ...]] = ("transition", "intercept")
    provides: ClassVar[tuple[str, ...]] = ("d", "Z")
    capabilities: ClassVar[Capabilities] = Capabilities(
        needs_maturities=False, default_mean="model", forecasts=True
    )

    of: Label = Field(description="A maturity of the curve, or any series of the model.")
    ahead: dict[str, Months | Annotated[list[Months], Field(min_length=2, max_length=2)]] = Field(
        description="For each column: the months ahead, or the first and last of those averaged."
    )

    def target(self, ctx: Context) -> str:
        return self.of

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        for name, span in self.ahead.items():
            if isinstance(span, list) and span[0] > span[1]:
                yield ctx.fault(f"{name} ends before it starts", "swap the two", "ahead", name)
            elif ctx.has_data:
                ctx.find_series(name, "ahead", name)
        if ctx.has_data:
            given = {ctx.find_series(name) for name in self.ahead}
            if missing := [name for i, name in enumerate(ctx.series) if i not in given]:
                help = "add them to `ahead`, or pick the panel's `columns`"
                yield ctx.fault(f"no horizon is given for {listing(missing)}", help, "ahead")

    def prepare(self, data: Array, ctx: Context) -> Values:
        spans = np.empty((len(ctx.series), 2))
        for name, span in self.ahead.items():
            spans[ctx.find_series(name)] = span
        # The step that is j months ahead stands for the months around j, and runs from j here.
        first, last = np.maximum(spans + np.array([-0.5, 0.5]) + ctx.step / 2, [0, ctx.step]).T
        months, weights = forward_weights(first, last - first)
        return {"months": months, "weights": weights}

    def horizons(self, ctx: Context) -> Array:
        periods = ctx.constants["months"][:, None] / ctx.step
        averages = np.clip(periods - np.arange(np.ceil(periods.max())), 0, 1) / periods
        return np.asarray(ctx.constants["weights"] @ averages)

    def params(self, ctx: Context) -> dict[str, Param]:
        return {}

    def _means(self, p: Values, ctx: Context) -> DiscretePrices:
        """Without risk, a yield is the mean of the expected rates, and any series can be the rate."""
        T = companion(p["transition"], ctx)
        c = np.concatenate([p["intercept"], np.zeros(len(T) - len(ctx.factors))])
        law = Law(p["target_d"], p["target_Z"], c, T, np.zeros(T.shape))
        return DiscretePrices(law, ctx.constants["months"], ctx.step)

    def build(self, p: Values, ctx: Context) -> Values:
        means, weights = self._means(p, ctx), ctx.constants["weights"]
        return {"d": weights @ means.d, "Z": weights @ means.Z}

    def equations(self, ctx: Context) -> list[str]:
        spans = (f"{name} over {span}" for name, span in self.ahead.items())
        return [f"The mean of E[{self.of}] under the dynamics, by months ahead: {listing(spans)}."]
