"""Gaussian shocks."""

from __future__ import annotations

from typing import Literal

import numpy as np
from pydantic import Field

from tsdsl.api import Array, Context, Param, Shocks, Values, covariance


class Gaussian(Shocks):
    """Normal shocks with a constant covariance."""

    structure: Literal["full", "groups", "diagonal"] = Field(
        "full", description="Of the covariance. Under `groups` it is zero between factor groups."
    )

    def params(self, ctx: Context) -> dict[str, Param]:
        start, mask = 0.1 * np.eye(len(ctx.factors)), ctx.linked(self.structure)
        return {"cov": Param([ctx.factors] * 2, covariance, start, mask)}

    def build(self, p: Values, ctx: Context) -> Values:
        return {"shock_cov": p["cov"]}

    def start(self, residuals: Array, ctx: Context) -> Values:
        return {"cov": residuals.T @ residuals / len(residuals)}

    def equations(self, ctx: Context) -> list[str]:
        return ["shock[t] ~ N(0, cov)"]
