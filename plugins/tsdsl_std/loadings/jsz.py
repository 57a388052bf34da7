"""The canonical form of Joslin, Singleton and Zhu (2011), whose factors are yield portfolios."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from tsdsl.api import (
    Array,
    Capabilities,
    Context,
    Descending,
    Diagnostic,
    DiscretePrices,
    DiscreteTime,
    Law,
    Maturity,
    Param,
    TsdslError,
    Values,
)

_MONTHLY_ROOTS = (0.0, -0.003, -0.008, -0.016, -0.03, -0.05, -0.08, -0.13, -0.2, -0.35)


def principal_weights(data: Array, count: int) -> Array:
    """The leading eigenvectors of the yields' covariance, each positive at the longest maturity."""
    vectors = np.linalg.eigh(np.cov(data[~np.isnan(data).any(axis=1)].T))[1][:, : -count - 1 : -1]
    return np.asarray((vectors * np.where(vectors[-1] < 0, -1, 1)).T)


def root_param(count: int, step: float) -> Param:
    monthly = -np.geomspace(0.002, 0.2, count) if count > 1 else np.array([-0.002])
    return Param([[str(i + 1) for i in range(count)]], Descending(), (1 + monthly) ** step - 1)


class Jsz(DiscreteTime):
    """No-arbitrage loadings on portfolios of yields, set by the risk-neutral roots and one drift."""

    capabilities: ClassVar[Capabilities] = Capabilities(default_mean="model", portfolios=True)

    portfolios: Literal["pca"] | list[Maturity] = Field(
        "pca", description="The leading principal components, or one maturity for each factor."
    )

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        yield from super().check(ctx)
        r = len(ctx.factors)
        if ctx.observed:
            help = "leave them out of `factors`: they then enter the dynamics, unspanned"
            yield ctx.fault("jsz prices yields with portfolios only, not observed factors", help)
        elif (
            self.portfolios != "pca" and not len(set(self.portfolios)) == len(self.portfolios) == r
        ):
            yield ctx.fault(
                f"{r} factors need {r} different maturities", "give one for each", "portfolios"
            )
        elif ctx.has_data and len(ctx.series) <= r:
            message = f"{len(ctx.series)} maturities cannot identify the prices of {r} factors"
            yield ctx.fault(message, "add maturities, or use fewer factors")

    def prepare(self, data: Array, ctx: Context) -> Values:
        if (~np.isnan(data).any(axis=1)).sum() < 3 * len(ctx.factors) + 3:
            raise TsdslError(
                ctx.fault("too few dates have every maturity", "leave out those with long gaps")
            )
        if self.portfolios == "pca":
            return {"weights": principal_weights(data, len(ctx.factors))}
        rows = [ctx.find_series(label, "portfolios", i) for i, label in enumerate(self.portfolios)]
        return {"weights": np.eye(len(ctx.series))[rows]}

    def observe(self, ctx: Context) -> Array:
        W = ctx.constants["weights"]
        return np.vstack([W, np.linalg.svd(W)[2][len(W) :]])

    def params(self, ctx: Context) -> dict[str, Param]:
        return {"roots": root_param(len(ctx.factors), ctx.step), "k_inf": Param()}

    def _latent(self, p: Values, months: Array, ctx: Context) -> tuple[Values, Law]:
        """The yields at these maturities, and the law of the portfolios, from that of latent states.

        Their rho is bidiagonal so that the roots may be close or equal. Its upper diagonal scales
        the later states, which would else grow as powers of the maturity.
        """
        W, cov, r = ctx.constants["weights"], ctx.own(p["shock_cov"]), len(ctx.factors)
        first, own = np.eye(r)[0], len(ctx.maturities)
        rho = np.diag(1 + p["roots"]) + np.eye(r, k=1) * (ctx.step / 30)
        law = Law(0.0, first, p["k_inf"] * first, rho, np.zeros((r, r)))
        M = W @ DiscretePrices(law, ctx.maturities, ctx.step).Z
        U, both = np.linalg.inv(M), np.concatenate([ctx.maturities, months])
        latent = DiscretePrices(law._replace(cov=U @ cov @ U.T), both, ctx.step)
        origin, Z, rho = W @ latent.d[:own], latent.Z[own:] @ U, M @ rho @ U
        mu = M @ law.mu + origin - rho @ origin
        return {"d": latent.d[own:] - Z @ origin, "Z": Z}, Law(-U[0] @ origin, U[0], mu, rho, cov)

    def build(self, p: Values, ctx: Context) -> Values:
        return self.curve(p, ctx.maturities, ctx)

    def curve(self, p: Values, maturities: Array, ctx: Context) -> Values:
        return self._latent(p, maturities, ctx)[0]

    def pricing_law(self, p: Values, ctx: Context) -> Law:
        return self._latent(p, np.empty(0), ctx)[1]

    def start(self, data: Array, ctx: Context) -> list[Values]:
        """The roots on a grid that fit the cross-sections best, each with its best drift."""
        y, W, r = data[~np.isnan(data).any(axis=1)], ctx.constants["weights"], len(ctx.factors)
        mean, spread = y.mean(axis=0), np.linalg.qr(y - y.mean(axis=0), mode="r")
        cov = np.atleast_2d(np.cov(np.diff(y @ W.T, axis=0).T))
        cov = ctx.spread(cov, np.zeros((max(ctx.positions) + 1,) * 2))

        def with_drift(roots: Array) -> Values:
            base, unit = (
                self.build({"roots": roots, "k_inf": np.array(k), "shock_cov": cov}, ctx)
                for k in (0.0, 1.0)
            )
            shape, gap = unit["d"] - base["d"], mean - base["d"] - base["Z"] @ W @ mean
            return {"roots": roots, "k_inf": np.asarray(shape @ gap / (shape @ shape))}

        grid, starts = (
            (1 + np.array(_MONTHLY_ROOTS)) ** ctx.step,
            [root_param(r, ctx.step).default()],
        )
        if sets := list(itertools.combinations(range(len(grid)), r)):
            law = Law(0.0, grid**0, 0 * grid, np.diag(grid), np.diag(0 * grid))
            shapes = DiscretePrices(law, ctx.maturities, ctx.step).Z.T[sets]
            Z = np.linalg.solve(shapes @ W.T, shapes)
            errors = ((spread - spread @ W.T @ Z) ** 2).sum(axis=(1, 2))
            starts.insert(0, grid[list(sets[errors.argmin()])] - 1)
        return list(map(with_drift, starts))

    def equations(self, ctx: Context) -> list[str]:
        return [
            "f = W y, without the noise. The short rate is the sum of latent states, which under Q",
            "move by I + diag(roots) with the drift (k_inf, 0, …). So W Z = I and W d = 0.",
        ]
