"""Loadings that the spec writes out."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from tsdsl.api import Context, Diagnostic, Formula, Loadings, Param, Values, listing

_parsed = lru_cache(maxsize=1024)(Formula.parse)


class Written(Loadings):
    """Each factor's loading is a formula in `tau`, the maturity in months."""

    variables: ClassVar[tuple[str, ...]] = ("tau",)

    on: dict[str, str | float] = Field(
        min_length=1, description="The loading of each factor. One that is left out has none."
    )
    intercept: str | float | None = Field(None, description="A formula that is added to the curve.")

    def formulas(self) -> dict[tuple[str | int, ...], str | float]:
        found: dict[tuple[str | int, ...], str | float]
        found = {("on", factor): text for factor, text in self.on.items()}
        if self.intercept is not None:
            found["intercept",] = self.intercept
        return found

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        for factor in (factor for factor in self.on if factor not in ctx.states):
            help = f"choose from {listing(ctx.states)}, or add its group to `factors`"
            yield ctx.fault(f'this block has no factor "{factor}"', help, "on", factor)

    def params(self, ctx: Context) -> dict[str, Param]:
        return {}

    def build(self, p: Values, ctx: Context) -> Values:
        names, zero = p | {"tau": ctx.maturities}, np.zeros(len(ctx.maturities))

        def at(text: str | float) -> Any:
            return _parsed(text).at(names) + zero

        with np.errstate(all="ignore"):
            made = {"Z": np.stack([at(self.on.get(state, 0.0)) for state in ctx.states], axis=1)}
            return made if self.intercept is None else made | {"d": at(self.intercept)}

    def equations(self, ctx: Context) -> Iterator[str]:
        for key, text in self.formulas().items():
            yield f"{f'Z(tau)[{key[1]}]' if key[0] == 'on' else 'd(tau)'} = {_parsed(text)}"
