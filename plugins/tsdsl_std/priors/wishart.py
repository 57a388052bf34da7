"""Priors on a covariance matrix."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from tsdsl.api import Array, Context, Diagnostic, Prior, Values


class InverseWishart(Prior):
    """An inverse Wishart density on a covariance matrix, with mean scale / (df - size - 1)."""

    scope: ClassVar[Literal["covariance", "shocks"]] = "covariance"

    df: PositiveFloat | None = Field(
        None,
        description="The degrees of freedom, above the size less one. Default: the size plus two.",
    )
    scale: PositiveFloat | list[PositiveFloat] | list[list[float]] | Literal["data"] = Field(
        description="The scale matrix, its diagonal, or one number for the whole diagonal. "
        'With "data", the prior is centred on the least-squares estimate.'
    )

    def as_inverse_wishart(self, size: int) -> tuple[float, Array]:
        if size not in self._scales:
            self._scales[size] = self._checked_scale(size)
        return self.df or size + 2.0, self._scales[size]

    def scaled_to(self, start: Values, name: str) -> Prior:
        if self.scale != "data":
            return self
        cov = start["shocks.cov" if name == "shocks" else name]
        df = self.df or len(cov) + 2.0
        scale = max(df - len(cov) - 1, 1.0) * (cov + cov.T) / 2
        return self.model_validate(
            self.model_dump() | {"df": df, "scale": scale.tolist()} | self._mean(start)
        )

    def _mean(self, start: Values) -> dict[str, list[float]]:
        return {}

    @cached_property
    def _scales(self) -> dict[int, Array]:
        return {}

    def _checked_scale(self, size: int) -> Array:
        scale = np.array(1.0 if self.scale == "data" else self.scale)
        scale = scale if scale.ndim == 2 else np.eye(size) * scale
        if (
            scale.shape != (size, size)
            or (scale != scale.T).any()
            or np.linalg.eigvalsh(scale)[0] <= 0
        ):
            raise ValueError(f"scale must be a positive definite {size} × {size} matrix")
        if self.df and self.df <= size - 1:
            raise ValueError(f"df must be above {size - 1}")
        return scale

    def log_density(self, value: Array) -> Array:
        df, scale = self.as_inverse_wishart(len(value))
        spread = (df + len(value) + 1) * np.linalg.slogdet(value)[1]
        result: Array = -0.5 * (spread + np.linalg.solve(value, scale).trace())
        return result

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        from tsdsl_std.mcmc.conjugate import draw_inverse_wishart

        return draw_inverse_wishart(*self.as_inverse_wishart(shape[0]), rng)


class NormalInverseWishart(InverseWishart):
    """On all of `shocks`: cov is inverse Wishart, and the intercept is N(mean, cov / precision)."""

    scope: ClassVar[Literal["shocks"]] = "shocks"

    mean: float | list[float] = Field(0.0, description="The intercept's mean.")
    precision: PositiveFloat = Field(5.0, description="How many shocks the mean is worth.")

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        try:
            if ctx.has_data:
                self.as_inverse_wishart(len(self.centre(len(ctx.factors))))
        except ValueError as error:
            message = f"the prior does not suit {len(ctx.factors)} factors: {error}"
            yield Diagnostic(
                "TS120", message, "correct its mean, df or scale", ("priors", "shocks")
            )

    def _mean(self, start: Values) -> dict[str, list[float]]:
        mean = start.get("shocks.mean", start.get("dynamics.intercept"))
        return {} if mean is None or "mean" in self.model_fields_set else {"mean": mean.tolist()}

    def centre(self, size: int) -> Array:
        return np.zeros(size) + self.mean

    def as_tied_mean(self, size: int) -> tuple[Array, float]:
        return self.centre(size), self.precision

    def draw_table(self, values: Values, rng: np.random.Generator, ctx: Context) -> Values:
        cov = self.draw(rng, (len(ctx.factors),))
        intercept = rng.multivariate_normal(self.centre(len(cov)), cov / self.precision)
        return {"shocks.cov": cov, "dynamics.intercept": intercept}

    def table_density(self, values: Values, ctx: Context) -> Array:
        cov = values["shocks.cov"]
        density = self.log_density(cov)
        if "dynamics.intercept" in values:
            gap = values["dynamics.intercept"] - self.centre(len(cov))
            density -= 0.5 * self.precision * gap @ np.linalg.solve(cov, gap)
            density -= 0.5 * np.linalg.slogdet(cov)[1]
        return density
