"""The canonical form of an affine model.

Proposition 1 of Pericoli and Taboga (2007) leaves the latent factors free to turn, as turned
shocks are still standard normal. A triangular matrix completes it.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Literal

import numpy as np
from pydantic import Field

from tsdsl.api import Array, Condition, Context, Diagnostic, Pin, Rotation, System, TsdslError
from tsdsl_std.rotations.triangular import unit_shocks


def revealing_series(ctx: Context, count: int) -> list[int]:
    """The exactly priced series if there is one for each latent factor; else evenly spaced ones."""
    if len(ctx.exact) == count:
        return [ctx.series.index(series) for series in ctx.exact]
    return [int(position + 0.5) for position in np.linspace(0, len(ctx.series) - 1, count)]


class Canonical(Rotation):
    """Latent shocks are orthonormal and apart from observed ones, and raise the short rate."""

    triangular: Literal["loadings", "dynamics", "none"] = Field(
        "loadings",
        description="What is lower triangular: the exactly priced yields' loadings on the latent "
        'factors, or their own block of dynamics.lag1. "none" is not identified.',
    )
    origin: Literal["first", "intercept", "none"] | None = Field(
        None,
        description="What is zero: the latent factors at the first date (the default if exact "
        'yields reveal them), or else their intercepts. "none" is not identified.',
    )

    def _origin(self, ctx: Context) -> str:
        if not ctx.with_intercept:
            return "none"
        return self.origin or ("first" if self._may_be_first(ctx) else "intercept")

    def _may_be_first(self, ctx: Context) -> bool:
        """Where the dynamics have no intercept to fix, the first yields serve with their noise."""
        return len(ctx.exact) == len(ctx.factors) or bool(ctx.priced)

    def defaults(self, ctx: Context) -> dict[str, str]:
        return {"origin": self._origin(ctx)}

    def advice(self, ctx: Context) -> str | None:
        unset = [key for key in ("triangular", "origin") if getattr(self, key) == "none"]
        return (
            f"remove {' and '.join(unset)} from [{'.'.join(map(str, ctx.key))}]" if unset else None
        )

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        if ctx.has_data and self._origin(ctx) == "first" and not self._may_be_first(ctx):
            message = "the latent factors' first value is not seen without an exact yield for each"
            yield ctx.fault(message, 'use origin = "intercept"', "origin")

    def check_fixed(self, fixed: Mapping[str, float], ctx: Context) -> Iterator[Diagnostic]:
        pairs = self._above_diagonal(ctx)
        for triangle in (pairs, [pair[::-1] for pair in pairs]):
            zeros = [fixed.get(f"dynamics.lag1[{row},{column}]") == 0 for row, column in triangle]
            if self.triangular == "loadings" and zeros and all(zeros):
                message = "both the loadings and the latent dynamics are triangular; one is enough"
                yield ctx.fault(
                    message,
                    'set triangular = "dynamics" in this rotation',
                    "triangular",
                )

    def _above_diagonal(self, ctx: Context) -> list[tuple[str, str]]:
        return [
            (row, column) for i, row in enumerate(ctx.factors) for column in ctx.factors[i + 1 :]
        ]

    def _rate_is_first_factor(self, ctx: Context) -> bool:
        """The triangle then zeroes the rate's other loadings, and its diagonal gives the signs."""
        first = revealing_series(ctx, len(ctx.factors))[0]
        return self.triangular == "loadings" and bool(ctx.maturities[first] < 1.001 * ctx.step)

    def pins(self, ctx: Context) -> Iterator[Pin]:
        yield from unit_shocks(ctx)
        for factor in ctx.factors:
            if factor == ctx.factors[0] or not self._rate_is_first_factor(ctx):
                yield Pin(f"{ctx.block}.rate", (factor,), None)
            yield from (Pin("shocks.cov", (factor, other), 0.0) for other in ctx.spillovers)
            if self._origin(ctx) == "intercept":
                yield Pin("dynamics.intercept", (factor,), 0.0)
        if self.triangular == "dynamics":
            yield from (Pin("dynamics.lag1", pair, 0.0) for pair in self._above_diagonal(ctx))

    def conditions(self, ctx: Context) -> Iterator[Condition]:
        series = [ctx.series[row] for row in revealing_series(ctx, len(ctx.factors))]
        if self.triangular == "loadings":
            for row, column in self._above_diagonal(ctx):
                yield Condition(series[ctx.factors.index(row)], 0.0, {column: 1.0}, 0.0)
        if self._origin(ctx) == "first":
            if np.isnan([*ctx.first_state.values(), *(ctx.first_row[s] for s in series)]).any():
                message = "the first date has gaps, so the latent factors cannot be zero there"
                raise TsdslError(
                    ctx.fault(message, 'start the sample later, or use origin = "intercept"')
                )
            yield from (Condition(s, 1.0, ctx.first_state, ctx.first_row[s]) for s in series)

    def normalise(self, system: System, ctx: Context) -> Array:
        r = len(system.factors)
        own, others = (
            [system.factors.index(f) for f in names] for names in (ctx.factors, ctx.spillovers)
        )
        Q, R = system.Q[:r, :r], np.eye(r)
        R[np.ix_(own, others)] = -np.linalg.solve(
            Q[np.ix_(others, others)], Q[np.ix_(others, own)]
        ).T
        R[own] = np.linalg.solve(np.linalg.cholesky(R[own] @ Q @ R[own].T), R[own])
        white = system.rotate(R)
        if self.triangular == "loadings":
            R[own] = (
                np.linalg.qr(white.Z[np.ix_(revealing_series(ctx, len(own)), own)].T)[0].T @ R[own]
            )
        elif self.triangular == "dynamics":  # the Schur form, with the diagonal in falling order
            roots, vectors = np.linalg.eig(white.T[np.ix_(own, own)].T)
            vectors = np.where(roots.imag < 0, vectors.imag, vectors.real)[
                :, np.argsort(-roots.real)
            ]
            R[own] = np.linalg.qr(vectors)[0].T @ R[own]
        turned = system.rotate(R)
        signs = turned.Z[revealing_series(ctx, len(own)), own]
        if turned.rate is not None and not self._rate_is_first_factor(ctx):
            signs = turned.rate[own]
        return np.asarray(R[own] * np.where(signs < 0, -1, 1)[:, None])

    def shift(self, system: System, ctx: Context) -> Array | None:
        own = [system.factors.index(factor) for factor in ctx.factors]
        if self._origin(ctx) == "first":
            rows = revealing_series(ctx, len(own))
            state = np.array([ctx.first_state.get(label, 0.0) for label in system.states])
            gap = [ctx.first_row[ctx.series[i]] - system.d[i] - system.Z[i] @ state for i in rows]
            return np.asarray(-np.linalg.solve(system.Z[np.ix_(rows, own)], gap))
        if self._origin(ctx) == "intercept":
            stack = np.array([[factor == j for j in own] for factor, _ in system.layout], float)
            return np.asarray(-np.linalg.solve((stack - system.T @ stack)[own], system.drift[own]))
        return None
