"""Gaussian bond prices when the factors follow a diffusion. Time is in months."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from tsdsl.api import ArbitrageFree, Array, Context, System, Values
from tsdsl_std.pricing.discrete import own_block, spread_block


def _quadrature() -> tuple[Array, Array]:
    """Gauss-Legendre on [0, 1] after squaring, which crowds the nodes where loadings bend."""
    nodes, weights = np.polynomial.legendre.leggauss(32)
    return ((nodes + 1) / 2) ** 2, weights * (nodes + 1) / 2


_NODES, _WEIGHTS = _quadrature()


class ContinuousTime(ArbitrageFree):
    """A family states its yield loadings and risk-neutral drift; the intercepts are integrals."""

    needs: ClassVar[tuple[str, ...]] = ("diffusion_cov",)

    @abstractmethod
    def loadings(self, p: Values, maturities: Array, ctx: Context) -> Array:
        """The loadings at maturities of any shape, on a new last axis."""

    @abstractmethod
    def loadings_pullback(self, p: Values, maturities: Array, Z_bar: Array, ctx: Context) -> Values:
        """The gradient in what `loadings` depends on, for a vector of maturities."""

    @abstractmethod
    def pricing_drift(self, p: Values, ctx: Context) -> tuple[Array, Array]:
        """The risk-neutral drift of the block's factors: an intercept, less a matrix times them."""

    def _durations(self, p: Values, ctx: Context) -> Array:
        """s Z(s) at each maturity's nodes: (maturities, nodes, factors)."""
        s = ctx.maturities[:, None] * _NODES
        return np.asarray(s[..., None] * self.loadings(p, s, ctx))

    def build(self, p: Values, ctx: Context) -> Values:
        b, cov = self._durations(p, ctx), own_block(p["diffusion_cov"], ctx)
        forward = (b * (self.pricing_drift(p, ctx)[0] - b @ cov / 2400)).sum(axis=2)
        d = self.short_rate(p, ctx)[0] + forward @ _WEIGHTS
        return {"d": d, "Z": self.loadings(p, ctx.maturities, ctx)}

    def pullback(self, p: Values, grads: Values, ctx: Context) -> Values:
        b = self._durations(p, ctx).reshape(-1, len(ctx.factors))
        weights, cov = (grads["d"][:, None] * _WEIGHTS).ravel(), own_block(p["diffusion_cov"], ctx)
        s, weighted = (ctx.maturities[:, None] * _NODES).ravel(), b.T * weights
        node_bar = (s * weights)[:, None] * (self.pricing_drift(p, ctx)[0] - b @ cov / 1200)
        everywhere = np.concatenate([ctx.maturities, s]), np.concatenate([grads["Z"], node_bar])
        known = self.loadings_pullback(p, *everywhere, ctx)
        known["diffusion_cov"] = spread_block(-weighted @ b / 2400, p["diffusion_cov"], ctx)
        linear = {
            "rate_intercept": np.asarray(grads["d"].sum()),
            "q_intercept": weighted.sum(axis=1),
        }
        return known | {name: grad for name, grad in linear.items() if name in p}

    def risk_neutral(self, p: Values, system: System, maturities: Array, ctx: Context) -> Values:
        """The mean and variance of the integrated short rate, from the state (f, 1, ∫ rate)."""
        from scipy.linalg import expm

        r, (a, b) = len(system.factors), self.short_rate(p, ctx)
        drift, cov = np.zeros((r + 2, r + 2)), np.pad(p["diffusion_cov"], (0, 2))
        drift[:r, :r], drift[:r, r] = -p["reversion"], p["reversion"] @ p["mean"]
        drift[-1, list(ctx.positions)], drift[-1, r] = b, a
        halvings = (
            12  # Van Loan's formula overflows over a long span, so take a short one and double
        )
        generator = np.block([[-drift, cov], [0 * cov, drift.T]])
        blocks = expm(generator * maturities[:, None, None] / 2**halvings)
        T = blocks[:, r + 2 :, r + 2 :].swapaxes(1, 2)
        Q = T @ blocks[:, : r + 2, r + 2 :]
        for _ in range(halvings):
            T, Q = T @ T, Q + T @ Q @ T.swapaxes(1, 2)
        Z = np.pad(T[:, -1, :r], ((0, 0), (0, len(system.T) - r))) / maturities[:, None]
        return {"d": (T[:, -1, r] - Q[:, -1, -1] / 2400) / maturities, "Z": Z}

    def prices_of_risk(self, p: Values, system: System, ctx: Context) -> Array:
        (intercept, reversion), rows = self.pricing_drift(p, ctx), list(ctx.positions)
        actual = p["reversion"][rows]
        gap = np.column_stack([actual @ p["mean"] - intercept, -actual])
        gap[:, 1 + np.array(rows)] += reversion
        prices = np.linalg.solve(np.linalg.cholesky(own_block(p["diffusion_cov"], ctx)), gap)
        return np.pad(prices, ((0, 0), (0, len(system.T) - len(system.factors))))
