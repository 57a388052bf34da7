"""A Dirichlet process mixture of normal shocks (Çakmaklı, 2011)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache
from typing import Literal

import numpy as np
from pydantic import Field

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
    positive,
)
from tsdsl_std.shocks.dated import spreads

_CARRIED = 20  # the largest clusters; in forecasts, any others count as new ones
_STRENGTH = 5.0  # how many shocks a cluster's prior mean is worth
_FEW = 4  # clusters; the parameters of more are too vague for a bridge to integrate
_PAPERS_MEAN = (0.05, -0.04, -0.003)


_ones = cache(np.ones)


class DirichletMixture(LatentShocks):
    """Each shock is normal, from one of an unknown number of clusters."""

    mix: Literal["both", "cov"] = Field(
        "both",
        description="What differs by cluster. Under `both`, their means replace the intercept.",
    )
    base: Literal["data", "paper"] = Field(
        "data",
        description="The prior of a cluster, unless [priors] states one: at the scale of the "
        "least-squares shocks, or Çakmaklı's, which suits US yields before 2008.",
    )

    @property
    def has_mean(self) -> bool:
        return self.mix == "both"

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        if self.has_mean and ctx.with_intercept != ctx.factors:
            message = "the clusters' means and the series' intercepts cannot be told apart"
            yield ctx.fault(message, 'set shocks.mix = "cov", or identification.mean = "factors"')

    def params(self, ctx: Context) -> dict[str, Param]:
        r, square = len(ctx.factors), [ctx.factors] * 2
        concentration = {"kind": "beta", "a": 1.0, "b": 1.8, "lower": 0.1, "upper": 3.0}
        scale = "data" if self.base == "data" else r + 2.0
        base = {"kind": "inverse_wishart", "df": r + 2.0, "scale": scale}
        return {
            "concentration": Param((), positive, 0.5, prior=concentration),
            "clusters": Param(start=1.0, derived=True),
            "largest_share": Param(start=1.0, derived=True),
            "largest_variance": Param([ctx.factors], start=0.1, derived=True),
            "cov": Param(square, covariance, 0.1 * np.eye(r), prior=base, derived=True),
        } | ({"mean": Param([ctx.factors], derived=True)} if self.has_mean else {})

    def build(self, p: Values, ctx: Context) -> Values:
        return {"shock_cov": p["cov"]} | ({"shock_mean": p["mean"]} if self.has_mean else {})

    def start(self, residuals: Array, ctx: Context) -> Values:
        return {"cov": np.atleast_2d(np.cov(residuals.T)), "mean": residuals.mean(axis=0)}

    def _base(self, priors: Priors, r: int) -> tuple[Array, float, float, Array]:
        """The centre and strength of the clusters' means, and the df and scale of their covariances."""
        form, stated = priors.as_inverse_wishart("shocks.cov"), priors.on_table("shocks")
        if form is None:
            message = "the mixture needs an inverse Wishart prior on its clusters' covariances"
            raise TsdslError(Diagnostic("TS120", message, "change the prior", ("priors",)))
        centre = np.array(_PAPERS_MEAN) if r == 3 and self.base == "paper" else np.zeros(r)
        usual = centre, _STRENGTH
        mean = (stated and stated.as_tied_mean(r)) or usual if self.has_mean else (np.zeros(r), 0.0)
        return mean[0], float(mean[1]), float(form[0]), form[1]

    def _centre_sd(self, priors: Priors, r: int) -> float:
        """Of the means' centre, if that is unknown: as wide as the intercept of normal shocks.

        A centre taken from the sample would tell the evidence the later dates' intercept.
        """
        stated = priors.on_table("shocks")
        if not self.has_mean or self.base == "paper" or (stated and stated.as_tied_mean(r)):
            return 0.0
        return 10 * max(1.0, float(np.abs(priors.start["shocks.mean"]).max()))

    def init(self, residuals: Array, p: Values, ctx: Context) -> Values:
        """Two clusters: the tenth of the shocks that lie furthest out, and the rest."""
        mean = p.get("mean", np.zeros(len(ctx.factors)))
        distance = ((residuals - mean) ** 2 / p["cov"].diagonal()).sum(axis=1)
        labels = (distance > np.quantile(distance, 0.9)).astype(np.int64)
        return {
            "labels": labels,
            "means": np.array([mean, mean]),
            "covs": np.array([p["cov"], 4 * p["cov"]]),
        }

    def path(self, latent: Values, p: Values, ctx: Context) -> ShockPath:
        labels, covs = latent["labels"], latent["covs"]
        if not self.has_mean:
            return ShockPath(labels, covs, _ones(len(labels)))
        prior = (latent["centre"], float(latent["strength"])) if "centre" in latent else None
        sd = float(latent.get("centre_sd", 0.0))
        return ShockPath(labels, covs, _ones(len(labels)), latent["means"], prior, sd)

    def step(
        self,
        latent: Values,
        p: Values,
        residuals: Array,
        priors: Priors,
        rng: np.random.Generator,
        ctx: Context,
    ) -> None:
        from tsdsl_std.shocks.mixture.kernels import sweep

        if "centre" not in latent:
            base = self._base(priors, len(ctx.factors))
            latent.update(
                zip(("centre", "strength", "df", "scale"), map(np.asarray, base), strict=True)
            )
            latent["centre_sd"] = np.array(self._centre_sd(priors, len(ctx.factors)))
        centre, strength = latent["centre"], float(latent["strength"])
        if sd := float(latent.get("centre_sd", 0.0)):
            centre = _draw_centre(latent["means"], latent["covs"], strength, sd, rng)
        means, covs, sizes = sweep(
            *(
                residuals,
                latent["labels"],
                latent["means"],
                latent["covs"],
                float(p["concentration"]),
            ),
            *(centre, strength, float(latent["df"]), latent["scale"]),
            int(rng.integers(2**32)),
        )
        latent |= {"means": means, "covs": covs, "sizes": sizes}
        if np.isnan(ctx.fixed["concentration"]):
            p["concentration"] = _draw_concentration(
                float(p["concentration"]), len(sizes), len(residuals), priors, rng
            )
        shares = sizes / len(residuals)
        mean = shares.dot(means)
        p["cov"] = covs.T.dot(shares) + ((means - mean).T * shares).dot(means - mean)
        p |= {
            "clusters": np.array(len(sizes) * 1.0),
            "largest_share": shares[0],
            "largest_variance": covs[0].diagonal(),
            "mean": mean,
        }

    def by_date(self, latent: Values, p: Values, ctx: Context) -> dict[str, Array]:
        labels, named = latent["labels"], spreads(latent["covs"], ctx.factors)
        if self.has_mean:
            means = zip(ctx.factors, latent["means"].T, strict=True)
            named |= {f"intercept[{factor}]": row for factor, row in means}
        named["cluster_size"] = np.bincount(labels)
        by_date = {name: by_cluster.take(labels) for name, by_cluster in named.items()}
        return {"outside_largest_cluster": labels > 0} | by_date

    def carry(self, latent: Values, p: Values, priors: Priors, ctx: Context) -> Array:
        """The number of shocks, then each cluster's size, mean and covariance; then any `centre_sd`."""
        r, count = len(ctx.factors), min(_CARRIED, len(latent["sizes"]))
        flat = np.zeros(1 + _CARRIED * (1 + r + r * r))
        flat[0], table = len(latent["labels"]), flat[1:].reshape(_CARRIED, -1)[:count]
        table[:, 0], table[:, 1 : 1 + r] = latent["sizes"][:count], latent["means"][:count]
        table[:, 1 + r :] = latent["covs"][:count].reshape(count, -1)
        return np.append(flat, sd) if (sd := self._centre_sd(priors, r)) else flat

    def simulate(
        self,
        carry: Array | None,
        p: Values,
        steps: int,
        priors: Priors,
        rng: np.random.Generator,
        ctx: Context,
    ) -> ShockPath:
        from tsdsl_std.mcmc.conjugate import draw_inverse_wishart

        r = len(ctx.factors)
        seen, table = 0, np.empty((0, 1 + r + r * r))
        if carry is not None:
            seen, table = carry[0], _unpacked(carry, r)[0]
        table = table[table[:, 0] > 0]
        sizes, means, covs = (
            list(table[:, 0]),
            list(table[:, 1 : 1 + r]),
            list(table[:, 1 + r :].reshape(-1, r, r)),
        )
        labels = np.empty(steps, np.int64)
        for t, u in enumerate(rng.random(steps)):
            labels[t] = k = np.searchsorted(
                np.cumsum(sizes), u * (seen + t + p["concentration"]), "right"
            )
            if k == len(sizes):
                centre, strength, df, scale = self._base(priors, r)
                if sd := self._centre_sd(priors, r):  # with no sample, it is the given mean
                    known = np.array(means), np.array(covs)
                    centre = p["mean"] if carry is None else _draw_centre(*known, strength, sd, rng)
                covs.append(draw_inverse_wishart(df, scale, rng))
                means.append(
                    rng.multivariate_normal(centre, covs[-1] / strength) if strength else centre
                )
                sizes.append(0)
            sizes[k] += 1
        return ShockPath(labels, np.array(covs), np.ones(steps), np.array(means))

    def particle_filter(
        self,
        data: Reduced,
        p: Values,
        count: int,
        priors: Priors,
        rng: np.random.Generator,
        ctx: Context,
    ) -> Array:
        from tsdsl_std.shocks.mixture import finite as finite_mixture
        from tsdsl_std.shocks.mixture import particles as mixture_filter

        base, alpha = self._base(priors, len(ctx.factors)), float(p["concentration"])
        sd = self._centre_sd(priors, len(ctx.factors))
        if data.hidden is None:
            base = (np.array(p["mean"]), *base[1:]) if sd else base
            return mixture_filter.log_densities(data.arrays, alpha, base, count, rng)
        if sd and len(data.hidden) == len(ctx.factors):  # the centre alone
            base = (np.array(data.hidden), *base[1:])
            found = mixture_filter.log_densities(data.arrays, alpha, base, count, rng)
            found[0] -= 0.5 * ((data.hidden / sd) ** 2 + math.log(2 * math.pi * sd**2)).sum()
            return found
        weights, means, covs, prior = finite_mixture.clusters(data.hidden, alpha, len(data.y), base)
        found = finite_mixture.log_densities(data.arrays, weights, means, covs, count, rng)
        found[0] += prior
        if sd:  # that prior is about a centre of zero, and this integrates over the centre
            precision, linear = _centre_law(means, covs, base[1], sd)
            found[0] += 0.5 * linear @ np.linalg.solve(precision, linear)
            found[0] -= 0.5 * np.linalg.slogdet(sd**2 * precision)[1]
        return found

    def hidden(
        self, carries: Array, rng: np.random.Generator, ctx: Context
    ) -> tuple[Array, Array] | None:
        """The fewest clusters that are common: any more are small, and their parameters vague.

        If even those are many, the filter integrates them out, and only their centre is left.
        """
        from tsdsl_std.shocks.mixture.finite import coordinates

        r = len(ctx.factors)
        tables, sd = np.array([_unpacked(c, r)[0] for c in carries]), _unpacked(carries[0], r)[1]
        counts = (tables[..., 0] > 0).sum(axis=1)
        shares = np.bincount(counts)
        if (count := np.argmax(shares >= 0.25 * shares.max())) <= _FEW:
            rows = np.flatnonzero(counts == count)
            return rows, coordinates(tables[rows, :count], r, self.has_mean, rng)
        if not sd:
            return None
        centres = [
            _draw_centre(t[:k, 1 : 1 + r], t[:k, 1 + r :].reshape(k, r, r), _STRENGTH, sd, rng)
            for t, k in zip(tables, counts, strict=True)
        ]
        return np.arange(len(carries)), np.array(centres)

    def hidden_parameters(self, p: Values, ctx: Context) -> int:
        r, clusters = len(ctx.factors), round(float(p["clusters"]))
        return clusters * (1 + r * self.has_mean + r * (r + 1) // 2) - 1

    def equations(self, ctx: Context) -> list[str]:
        pair = "(mean[t], cov[t])" if self.has_mean else "cov[t]"
        papers = "m = (0.05, -0.04, -0.003) for three factors, else 0"
        centre = papers if self.base == "paper" else "a wide normal prior on m"
        tied = f", with mean | cov ~ N(m, cov / 5) and {centre}"
        return [
            f"shock[t] ~ N({'mean[t]' if self.has_mean else 0}, cov[t]); {pair} ~ G ~ DP(concentration, G0)",
            f"G0 is the prior on `shocks`, or else that on shocks.cov{tied if self.has_mean else ''}",
        ]


def _unpacked(carry: Array, r: int) -> tuple[Array, float]:
    """A row for each cluster, and the prior deviation of their centre."""
    end = 1 + _CARRIED * (1 + r + r * r)
    return carry[1:end].reshape(_CARRIED, -1), float(carry[end:].sum())


def _centre_law(means: Array, covs: Array, strength: float, sd: float) -> tuple[Array, Array]:
    """The precision and linear term of the means' centre, given the clusters."""
    weights = strength * np.linalg.inv(covs)
    precision = weights.sum(axis=0) + np.eye(means.shape[1]) / sd**2
    return precision, np.einsum("kij,kj->i", weights, means)


def _draw_centre(
    means: Array, covs: Array, strength: float, sd: float, rng: np.random.Generator
) -> Array:
    from tsdsl_std.mcmc.conjugate import normal_from_precision

    precision, linear = _centre_law(means, covs, strength, sd)
    return normal_from_precision(precision, linear, rng.standard_normal(len(linear)))


def _draw_concentration(
    current: float, clusters: int, n: int, priors: Priors, rng: np.random.Generator
) -> Array:
    """A random walk in its logarithm, which suits any prior."""

    def density(alpha: float) -> float:
        return (clusters + 1) * math.log(alpha) + math.lgamma(alpha) - math.lgamma(alpha + n)

    proposal = current * math.exp(2.2 / math.sqrt(clusters + 1) * rng.standard_normal())
    new, old = priors.on_entries("shocks.concentration")[0][0].log_density(
        np.array([proposal, current])
    )
    taken = -rng.standard_exponential() < new - old + density(proposal) - density(current)
    return np.array(proposal if taken else current)
