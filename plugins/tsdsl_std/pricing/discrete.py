"""Gaussian bond prices when time moves in the sample's own steps."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import numpy as np

from tsdsl.api import ArbitrageFree, Array, Context, Diagnostic, System, Values, listing, warning


class Law(NamedTuple):
    """rate = a + b'x and x' = mu + rho x + N(0, cov), or a gradient in those."""

    a: Array | float
    b: Array
    mu: Array
    rho: Array
    cov: Array


class Prices:
    """Yields d + Z x, in percent a year, at maturities in months."""

    def __init__(self, law: Law, maturities: Array, step: float) -> None:
        from tsdsl_std.pricing import riccati

        b, mu, rho, cov = (np.array(value, float, order="C") for value in law[1:])
        self._inputs = (mu, rho, cov, step / 2400, maturities / step)
        self.d, self.Z, self._B = riccati.forward(float(law.a), b, *self._inputs)

    def pullback(self, d_bar: Array, Z_bar: Array) -> Law:
        from tsdsl_std.pricing import riccati

        bars = np.array(d_bar, order="C"), np.array(Z_bar, order="C")
        return Law(*riccati.backward(*self._inputs, self._B, *bars))


def own_block(matrix: Array, ctx: Context) -> Array:
    """The rows and columns of a matrix over all factors that belong to a block."""
    return matrix.take(ctx.positions, 0).take(ctx.positions, 1)


def spread_block(block: Array, like: Array, ctx: Context) -> Array:
    """The reverse of `own_block`, with zeros elsewhere."""
    result = np.zeros(like.shape)
    rows = np.array(ctx.positions)
    result[rows[:, None], rows] = block
    return result


def state_columns(system: System, ctx: Context) -> list[int]:
    return [system.states.index(state) for state in ctx.states]


class DiscreteTime(ArbitrageFree):
    needs: ClassVar[tuple[str, ...]] = ("shock_cov",)

    @abstractmethod
    def pricing_law(self, p: Values, ctx: Context) -> Law:
        """The short rate, and the risk-neutral dynamics of the block's states."""

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        periods = np.round(ctx.maturities / ctx.step, 3)
        if odd := [s for s, n in zip(ctx.series, periods, strict=False) if n % 1]:
            message = f"not whole periods of the sample: {listing(odd)}"
            help = (
                "they are priced with a flat forward rate within the period; finer data avoid that"
            )
            yield warning("TS306", message, help, (*ctx.key, "kind"))

    def short_rate(self, p: Values, ctx: Context) -> tuple[Array, Array]:
        law = self.pricing_law(p, ctx)
        return np.asarray(law.a), law.b

    def risk_neutral(self, p: Values, system: System, maturities: Array, ctx: Context) -> Values:
        a, own = self.short_rate(p, ctx)
        b = np.zeros(len(system.T))
        b[state_columns(system, ctx)] = own
        prices = Prices(Law(a, b, system.drift, system.T, system.Q), maturities, ctx.step)
        return {"d": prices.d, "Z": prices.Z}

    def prices_of_risk(self, p: Values, system: System, ctx: Context) -> Array:
        law, r, rows = self.pricing_law(p, ctx), len(ctx.factors), list(ctx.positions)
        gap = np.column_stack([system.drift[rows] - law.mu[:r], system.T[rows]])
        gap[:, 1 + np.array(state_columns(system, ctx))] -= law.rho[:r]
        return np.asarray(np.linalg.solve(np.linalg.cholesky(law.cov[:r, :r]), gap))

    def objection(self, p: Values, ctx: Context) -> str | None:
        """Maturities that are multiples of n periods reveal only the n-th power of each root."""
        spacing = max(1, int(np.gcd.reduce(np.rint(ctx.maturities / ctx.step).astype(int))))
        roots = np.linalg.eigvals(self.pricing_law(p, ctx).rho)
        leading = roots[np.argsort(-np.abs(roots))[: len(ctx.factors)]]
        if ((np.abs(np.angle(leading)) > np.pi / spacing) & (np.abs(leading) > 0.2)).any():
            return f"a risk-neutral root is aliased: it turns by more than π/{spacing} a period"
        return None
