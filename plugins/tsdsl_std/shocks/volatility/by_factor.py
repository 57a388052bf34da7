"""Stochastic volatility, one for each factor."""

from __future__ import annotations

import numpy as np

from tsdsl.api import (
    Array,
    Context,
    Diagnostic,
    LatentShocks,
    Param,
    Priors,
    Reduced,
    ShockPath,
    TsdslError,
    Values,
)
from tsdsl_std.shocks.dated import spreads
from tsdsl_std.shocks.volatility.log_variance import (
    continue_paths,
    filtered,
    law_params,
    moving_average,
    update_law,
    update_paths,
)

_FIRST_VARIANCE = 10.0  # of the first log variance


def _lower(p: Values) -> Array:
    return p["mixing"] + np.eye(len(p["mixing"]))


class FactorVolatility(LatentShocks):
    """A unit lower-triangular matrix times independent shocks, each with an AR(1) log variance."""

    def params(self, ctx: Context) -> dict[str, Param]:
        mixing = Param([ctx.factors] * 2, mask=np.tri(len(ctx.factors), k=-1, dtype=bool))
        average = Param([ctx.factors], start=0.1, derived=True)
        return {"mixing": mixing} | law_params([ctx.factors], 1.0) | {"mean_variance": average}

    def build(self, p: Values, ctx: Context) -> Values:
        return {"shock_cov": _lower(p) * p["mean_variance"] @ _lower(p).T}

    def start(self, residuals: Array, ctx: Context) -> Values:
        root = np.linalg.cholesky(residuals.T @ residuals / len(residuals))
        variance = root.diagonal() ** 2
        return {
            "mixing": root / root.diagonal(),
            "mean_variance": variance,
            "vol_intercept": 0.1 * np.log(variance),
        }

    def init(self, residuals: Array, p: Values, ctx: Context) -> Values:
        squares = np.linalg.solve(_lower(p), residuals.T) ** 2 + 0.1 * p["mean_variance"][:, None]
        return {"h": np.log([moving_average(row, 6) for row in squares])}

    def path(self, latent: Values, p: Values, ctx: Context) -> ShockPath:
        n, L = latent["h"].shape[1], _lower(p)
        covs = np.exp(latent["h"]).T @ (L.T[:, :, None] * L.T[:, None]).reshape(len(L), -1)
        return ShockPath(np.arange(n), covs.reshape(n, len(L), len(L)), np.ones(n))

    def step(
        self,
        latent: Values,
        p: Values,
        residuals: Array,
        priors: Priors,
        rng: np.random.Generator,
        ctx: Context,
    ) -> None:
        h = latent["h"]
        update_paths(
            h, np.linalg.solve(_lower(p), residuals.T) ** 2, 1, p, _FIRST_VARIANCE, 10, rng
        )
        update_law(h, p, priors, rng)
        self._draw_mixing(h, p, residuals, priors, rng, ctx)
        p["mean_variance"] = np.exp(h).mean(axis=1)

    def _draw_mixing(
        self,
        h: Array,
        p: Values,
        residuals: Array,
        priors: Priors,
        rng: np.random.Generator,
        ctx: Context,
    ) -> None:
        """Each row of the inverse is a weighted regression. Inverting has a Jacobian of one."""
        from tsdsl_std.mcmc.conjugate import normal_from_precision

        free = np.isnan(ctx.fixed["mixing"][np.tril_indices(len(h), -1)])
        if not free.all():
            if free.any():
                message = "shocks.mixing cannot have only some of its entries fixed"
                raise TsdslError(
                    Diagnostic("TS301", message, "fix all or none", (*ctx.key, "kind"))
                )
            return
        for i in range(1, len(h)):
            inverse, weighted = np.linalg.inv(_lower(p)), residuals[:, :i].T * np.exp(-h[i])
            inverse[i, :i] = -normal_from_precision(
                weighted @ residuals[:, :i], weighted @ residuals[:, i], rng.standard_normal(i)
            )
            mixing = np.tril(np.linalg.inv(inverse), -1)
            new, old = (
                priors.log_density({"shocks.mixing": m}, ["shocks.mixing"])
                for m in (mixing, p["mixing"])
            )
            if -rng.standard_exponential() < new - old:
                p["mixing"] = mixing

    def by_date(self, latent: Values, p: Values, ctx: Context) -> dict[str, Array]:
        return spreads(FactorVolatility.path(self, latent, p, ctx).covs, ctx.factors)

    def carry(self, latent: Values, p: Values, priors: Priors, ctx: Context) -> Array:
        return latent["h"][:, -1].copy()

    def simulate(
        self,
        carry: Array | None,
        p: Values,
        steps: int,
        priors: Priors,
        rng: np.random.Generator,
        ctx: Context,
    ) -> ShockPath:
        if carry is not None:
            return self.path({"h": continue_paths(carry, p, steps, rng).T}, p, ctx)
        first = np.sqrt(_FIRST_VARIANCE) * rng.standard_normal(len(ctx.factors))
        return self.path(
            {"h": np.vstack([first, continue_paths(first, p, steps - 1, rng)]).T}, p, ctx
        )

    def particle_filter(
        self,
        data: Reduced,
        p: Values,
        count: int,
        priors: Priors,
        rng: np.random.Generator,
        ctx: Context,
    ) -> Array:
        columns, rows = _lower(p).T, np.linalg.inv(_lower(p))
        covs, sizes = (each[:, :, None] * each[:, None] for each in (columns, rows))
        return filtered(data, p, _FIRST_VARIANCE, covs, sizes, count, rng)

    def equations(self, ctx: Context) -> list[str]:
        return [
            "shock[t] = (I + mixing) e[t], with independent e[t][j] ~ N(0, exp(h[t][j]))",
            "h[t] = vol_intercept + vol_persistence h[t-1] + N(0, vol_variance), from N(0, 10)",
        ]
