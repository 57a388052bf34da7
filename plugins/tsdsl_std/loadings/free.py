"""Unrestricted loadings."""

from __future__ import annotations

from typing import ClassVar

from tsdsl.api import Array, Capabilities, Context, Loadings, Param, Values


class Free(Loadings):
    """A parameter for each series and factor."""

    capabilities: ClassVar[Capabilities] = Capabilities(
        needs_maturities=False, default_mean="series", default_rotation="anchors", free=True
    )

    def params(self, ctx: Context) -> dict[str, Param]:
        return {"matrix": Param([ctx.series, ctx.states])}

    def build(self, p: Values, ctx: Context) -> Values:
        return {"Z": p["matrix"]}

    def match(self, Z: Array, ctx: Context) -> Values:
        return {"matrix": Z}

    def equations(self, ctx: Context) -> list[str]:
        return ["Z = matrix"]
