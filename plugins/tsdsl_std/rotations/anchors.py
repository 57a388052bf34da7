"""Identification by the loadings of chosen series."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from pydantic import Field

from tsdsl.api import Array, Context, Diagnostic, Label, Pin, Rotation, System


class ChosenSeries(Rotation):
    """A rotation that restricts the loadings of as many series as there are factors."""

    series: list[Label] | None = Field(
        None,
        description="One series for each factor. Default: the first, the last, and evenly spaced "
        "ones between.",
    )
    spillover: Literal["zero", "free"] = Field(
        "zero", description="The loadings of these series on other groups' factors."
    )

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        r = len(ctx.factors)
        if self.series is not None and len(self.series) != r:
            message = f"{r} factors need {r} series, not {len(self.series)}"
            yield ctx.fault(message, "name one series for each factor", "series")
        elif ctx.has_data and len(ctx.series) >= r > len(set(self.rows(ctx))):
            yield ctx.fault("a series is named twice", "name different series", "series")

    def defaults(self, ctx: Context) -> dict[str, Any]:
        return {"series": [ctx.series[row] for row in self.rows(ctx)]}

    def advice(self, ctx: Context) -> str | None:
        open_spillover = self.spillover == "free" and ctx.spillovers
        return f'set {".".join(map(str, ctx.key))}.spillover = "zero"' if open_spillover else None

    def rows(self, ctx: Context) -> list[int]:
        if self.series is None:
            spaced = np.linspace(0, len(ctx.series) - 1, len(ctx.factors))
            return [int(position + 0.5) for position in spaced]
        return [ctx.find_series(label, "series", i) for i, label in enumerate(self.series)]

    def spillover_pins(self, ctx: Context) -> Iterator[Pin]:
        for row in self.rows(ctx) if self.spillover == "zero" else ():
            for factor in ctx.spillovers:
                yield Pin("loadings", (ctx.series[row], factor), 0.0)

    def signals(self, system: System, ctx: Context) -> Array:
        """The chosen series' loadings on the factors that the new ones are made of."""
        mixed = ctx.factors + (ctx.spillovers if self.spillover == "zero" else ())
        used = np.array([factor in mixed for factor in system.factors])
        return np.asarray(system.Z[self.rows(ctx), : len(used)] * used)


class Anchors(ChosenSeries):
    """Chosen series have known loadings: by default, each factor is one of them without noise."""

    values: list[list[float]] | Literal["family"] | None = Field(
        None,
        description='Their loadings, a row for each series. Default: the identity. "family" keeps '
        "a parametric family's own, and only zeroes the spillover.",
    )

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        yield from super().check(ctx)
        r = len(ctx.factors)
        if not isinstance(self.values, list):
            return
        if [len(row) for row in self.values] != [r] * r:
            yield ctx.fault(
                f"values must be {r} rows of {r}", "give a row for each series", "values"
            )
        elif np.linalg.matrix_rank(self.values) < r:
            yield ctx.fault(
                "values is singular", "give rows that are linearly independent", "values"
            )

    def _target(self, ctx: Context) -> Array:
        return np.eye(len(ctx.factors)) if self.values is None else np.array(self.values)

    def pins(self, ctx: Context) -> Iterator[Pin]:
        yield from self.spillover_pins(ctx)
        if self.values == "family":
            return
        for row, values in zip(self.rows(ctx), self._target(ctx), strict=True):
            for factor, value in zip(ctx.factors, values, strict=True):
                yield Pin("loadings", (ctx.series[row], factor), float(value))

    def normalise(self, system: System, ctx: Context) -> Array:
        signals = self.signals(system, ctx)
        own = [system.factors.index(factor) for factor in ctx.factors]
        target = signals[:, own] if self.values == "family" else self._target(ctx)
        return np.asarray(np.linalg.solve(target, signals))
