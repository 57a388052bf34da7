"""Loadings that are not linear in the factors."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from tsdsl.api.context import Context
from tsdsl.api.parts import Loadings
from tsdsl.arrays import Array, Values


class NonlinearLoadings(Loadings):
    """The series are a function of the block's states, and of a vector `theta` of coefficients.

    tsdsl compiles `measure` and `adjoint` with numba, so they may use only what numba can.
    Their argument `level` is zero; a lower bound has its date's value there.
    """

    provides: ClassVar[tuple[str, ...]] = ("Z", "theta")
    passes: ClassVar[int] = 1
    """The filter's, unless a spec sets them."""

    @abstractmethod
    def coefficients(self, p: Values, ctx: Context) -> Array:
        """`theta`, from the parameters and the context's maturities."""

    @staticmethod
    @abstractmethod
    def measure(x: Array, theta: Array, level: float, g: Array, H: Array) -> None:
        """Fill `g` with the series, and `H` (series × states) with their derivatives in x."""

    @staticmethod
    @abstractmethod
    def adjoint(
        x: Array,
        theta: Array,
        level: float,
        g_bar: Array,
        H_bar: Array,
        x_bar: Array,
        theta_bar: Array,
    ) -> None:
        """Add to `x_bar` the gradient of sum(H_bar * H), which holds second derivatives alone.

        Add to `theta_bar` that of g_bar @ g + sum(H_bar * H), for entries that depend on parameters.
        """

    @abstractmethod
    def paths(self, data: Array, ctx: Context) -> list[Array]:
        """For start values: rough factors by date, one set for each likely peak, best first."""

    def build(self, p: Values, ctx: Context) -> Values:
        rows = len(ctx.maturities) or len(ctx.series)
        return {"Z": np.zeros((rows, len(ctx.states))), "theta": self.coefficients(p, ctx)}
