"""Common stochastic volatility (Carriero, Clark and Marcellino, 2020)."""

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
    covariance,
)
from tsdsl_std.shocks.volatility.log_variance import (
    LAW,
    continue_paths,
    filtered,
    law_params,
    moving_average,
    update_law,
    update_paths,
)


class CommonVolatility(LatentShocks):
    """One AR(1) log variance, zero at the first shock, scales the whole covariance."""

    def params(self, ctx: Context) -> dict[str, Param]:
        cov = Param([ctx.factors] * 2, covariance, 0.1 * np.eye(len(ctx.factors)))
        derived = {
            "mean_log_variance": Param(derived=True),
            "mean_scale": Param(start=1.0, derived=True),
        }
        return {"cov": cov} | law_params((), 0.025**0.5) | derived

    def build(self, p: Values, ctx: Context) -> Values:
        return {"shock_cov": p["mean_scale"] * p["cov"]}

    def start(self, residuals: Array, ctx: Context) -> Values:
        if 0 < np.isnan(ctx.fixed["cov"]).sum() < ctx.fixed["cov"].size:
            message = "common volatility cannot have a covariance with only some entries fixed"
            help = "fix all of shocks.cov or none, and identify the factors by their loadings"
            raise TsdslError(Diagnostic("TS301", message, help, (*ctx.key, "kind")))
        return {"cov": residuals.T @ residuals / len(residuals)}

    def init(self, residuals: Array, p: Values, ctx: Context) -> Values:
        """A smooth path through the shocks' sizes."""
        sizes = (residuals * np.linalg.solve(p["cov"], residuals.T).T).mean(axis=1)
        h = moving_average(np.log(sizes + 0.1), 3)
        h[0] = 0.0
        return {"h": h[None]}

    def path(self, latent: Values, p: Values, ctx: Context) -> ShockPath:
        return ShockPath(
            np.zeros(latent["h"].size, np.int64), p["cov"][None], np.exp(latent["h"][0])
        )

    def step(
        self,
        latent: Values,
        p: Values,
        residuals: Array,
        priors: Priors,
        rng: np.random.Generator,
        ctx: Context,
    ) -> None:
        from tsdsl_std.mcmc.conjugate import whitened_squares

        squares = whitened_squares(residuals, p["cov"])
        update_paths(latent["h"], squares[None], len(ctx.factors), p, 0.0, 2, rng)
        update_law(latent["h"], p, priors, rng)
        if priors.on_table("dynamics") is None and np.isnan(ctx.fixed["cov"]).all():
            self._draw_covariance(latent, p, residuals, priors, rng, ctx)
        p["mean_log_variance"], p["mean_scale"] = (
            latent["h"].sum() / len(squares),
            np.exp(latent["h"]).sum() / len(squares),
        )

    def raise_level(
        self, latent: Values, p: Values, by: float, priors: Priors
    ) -> tuple[Values, Values, float]:
        """The path after its first date raised, the intercept with it, and the gain in their prior.

        The level of h trades off against the scale of cov, and mixes slowly without such a move.
        """
        from tsdsl_std.shocks.volatility.kernels import squared_errors

        h, higher = latent["h"], latent["h"] + by
        higher[0, 0] = h[0, 0]
        old, persistence, variance = (float(p[name]) for name in LAW)
        new, gain = old, 0.0
        for prior, _ in priors.on_entries("shocks.vol_intercept"):  # none if it is fixed
            new += by * (1 - persistence)
            after, before = prior.log_density(np.array([new, old]))
            gain = after - before
        errors = squared_errors(higher[0], new, persistence) - squared_errors(
            h[0], old, persistence
        )
        return {"h": higher}, {"vol_intercept": np.array(new)}, gain - 0.5 * errors / variance

    def _draw_covariance(
        self,
        latent: Values,
        p: Values,
        residuals: Array,
        priors: Priors,
        rng: np.random.Generator,
        ctx: Context,
    ) -> None:
        """Move the level of h with the covariance integrated out, then draw the covariance."""
        from tsdsl_std.mcmc.conjugate import draw_inverse_wishart

        if not (prior := priors.as_inverse_wishart("shocks.cov")):
            message = "common volatility needs an inverse Wishart prior on shocks.cov"
            raise TsdslError(Diagnostic("TS120", message, "change the prior", ("priors",)))
        (df, scale), (n, r) = prior, residuals.shape

        def spread(h: Array) -> Array:
            return np.asarray(scale + (residuals.T * np.exp(-h)) @ residuals)

        def marginal(h: Array) -> float:
            return float(-0.5 * (r * h.sum() + (df + n) * np.linalg.slogdet(spread(h))[1]))

        higher, changes, gain = self.raise_level(latent, p, 0.5 * rng.standard_normal(), priors)
        if -rng.standard_exponential() < gain + marginal(higher["h"]) - marginal(latent["h"]):
            latent |= higher
            p |= changes
        p["cov"] = draw_inverse_wishart(df + n, spread(latent["h"]), rng)

    def by_date(self, latent: Values, p: Values, ctx: Context) -> dict[str, Array]:
        """Relative to its own average, as only the first shock sets the level of h."""
        h = latent["h"][0]
        return {"relative_volatility": np.exp(0.5 * (h - h.sum() / len(h)))}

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
        h = continue_paths(np.zeros(1) if carry is None else carry, p, steps, rng)[:, 0]
        return self.path(
            {"h": (np.concatenate([[0.0], h[:-1]]) if carry is None else h)[None]}, p, ctx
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
        return filtered(data, p, 0.0, p["cov"][None], np.linalg.inv(p["cov"])[None], count, rng)

    def equations(self, ctx: Context) -> list[str]:
        return [
            "shock[t] ~ N(0, exp(h[t]) cov), with h zero at the first shock",
            "h[t] = vol_intercept + vol_persistence h[t-1] + N(0, vol_variance)",
        ]
