"""Unrestricted loadings."""

from __future__ import annotations

from typing import ClassVar, Literal

from tsdsl.api import Array, Context, Loadings, Param, Values


class Free(Loadings):
    """A parameter for each series and factor."""

    needs_maturities: ClassVar[bool] = False
    default_mean: ClassVar[Literal["series"]] = "series"
    default_rotation: ClassVar[str] = "anchors"

    def params(self, ctx: Context) -> dict[str, Param]:
        return {"matrix": Param([ctx.series, ctx.states])}

    def build(self, p: Values, ctx: Context) -> Values:
        return {"Z": p["matrix"]}

    def pullback(self, p: Values, grads: Values, ctx: Context) -> Values:
        return {"matrix": grads["Z"]}

    def match(self, Z: Array, ctx: Context) -> Values:
        return {"matrix": Z}

    def equations(self, ctx: Context) -> list[str]:
        return ["Z = matrix"]
