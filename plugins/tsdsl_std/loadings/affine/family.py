"""The Gaussian affine model with observed and latent factors (Pericoli and Taboga, 2007)."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from tsdsl.api import (
    Array,
    Capabilities,
    Chart,
    Context,
    ContinuousTime,
    DiscretePrices,
    DiscreteTime,
    Law,
    Param,
    Values,
)
from tsdsl_std.dynamics.var import companion, lag_params, split_lags
from tsdsl_std.loadings.affine.roots import Roots
from tsdsl_std.loadings.affine.search import peaks
from tsdsl_std.loadings.affine.yields import YieldForm, separate, yield_form

_PEAKS_OFFERED = 4
_WILD_RATE = 5.0  # times the largest shock to a yield; only the yields are seen


class Affine(DiscreteTime):
    """A short rate affine in the state, which follows an unrestricted VAR under Q."""

    capabilities: ClassVar[Capabilities] = Capabilities(
        default_mean="model", default_rotation="canonical", loads_on_observed=True, rotates=True
    )

    time: Literal["discrete", "continuous"] = Field(
        "discrete",
        description="In continuous time, the law has `q_reversion` in place of `q_lag1`.",
    )

    @classmethod
    def model_validate(cls, obj: Any, **options: Any) -> Any:
        family = ContinuousAffine if obj.get("time") == "continuous" else cls
        return family(**obj)

    def params(self, ctx: Context) -> dict[str, Param]:
        rate = {"rate_intercept": Param(), "rate": Param([ctx.states], start=0.5)}
        return rate | {"q_intercept": Param([ctx.factors])} | lag_params(ctx, "q_lag")

    def pricing_law(self, p: Values, ctx: Context) -> Law:
        r, m = len(ctx.factors), len(p["rate"])
        mu, cov = np.zeros(m, like=p["rate"]), np.zeros((m, m), like=p["rate"])
        mu[:r], cov[:r, :r] = p["q_intercept"], ctx.own(p["shock_cov"])
        lags = np.concatenate([p[f"q_lag{lag + 1}"] for lag in range(max(ctx.depths))], axis=1)
        return Law(p["rate_intercept"], p["rate"], mu, companion(lags, ctx) if m > r else lags, cov)

    def _entries(self, law: Law, ctx: Context) -> Values:
        r = len(ctx.factors)
        rate = {"rate_intercept": np.asarray(law.a), "rate": law.b}
        return rate | {"q_intercept": law.mu[:r]} | split_lags(law.rho[:r], ctx, "q_lag")

    def rotate(self, p: Values, R: Array, shift: Array, ctx: Context) -> Values:
        return self._entries(_moved(self.pricing_law(p, ctx), R, shift, ctx.layout), ctx)

    def chart(self, ctx: Context) -> Chart | None:
        free = [
            i
            for i, f in enumerate(ctx.factors)
            if f in ctx.observed and np.isnan(ctx.fixed["rate"][i])
        ]
        return _LongLoadings(self, free, ctx) if free and separate(ctx) else None

    def objection(self, p: Values, ctx: Context) -> str | None:
        if reason := super().objection(p, ctx):
            return reason
        law, r = self.pricing_law(p, ctx), len(ctx.factors)
        roots = np.linalg.eigvals(law.rho)
        if Roots(ctx).sawtooth(roots[np.argsort(-np.abs(roots))[:r]]).any():
            return "a risk-neutral root is all but aliased, and the curve swings between maturities"
        loadings = np.vstack([law.b, self.price(law, ctx).Z])
        rate, *yields = np.sqrt(((loadings @ law.cov) * loadings).sum(axis=1))
        if rate > _WILD_RATE * max(yields):
            return f"the short rate moves {rate / max(yields):.0f} times as much as any yield"
        return None

    def stand_in(self, ctx: Context) -> YieldForm | None:
        return yield_form(ctx)

    def start(self, data: Array, ctx: Context) -> list[Values]:
        if len(ctx.observed) == len(ctx.factors):
            return [self._regression_start(data, ctx)]
        lags = len(ctx.states) - len(ctx.factors)
        stated = (
            ~np.isnan(ctx.fixed["rate"][: len(ctx.factors)]) | ctx.tied["rate"][: len(ctx.factors)]
        )
        if stated.all() or ctx.tied["q_lag1"].any() or len(ctx.series) <= len(ctx.factors) + 1:
            return [self._plain_start(slowest, ctx) for slowest in (0.002, 0.01)]
        best = islice(peaks(data, ctx), _PEAKS_OFFERED)
        return [p | {"rate": np.pad(p["rate"], (0, lags))} for p in best]

    def _plain_start(self, slowest: float, ctx: Context) -> Values:
        """Distinct roots, for a law that the search cannot find: a written one, or on few yields."""
        latent = ~np.isin(ctx.factors, ctx.observed)
        speeds, rate = np.full(len(latent), 0.1), np.zeros(len(ctx.states))
        speeds[latent] = np.geomspace(slowest, 12 * slowest**0.75, latent.sum())
        rate[: len(latent)] = 0.5 * latent
        feeds = 0.02 * np.eye(len(latent), k=1) * np.outer(latent, latent)
        return {"rate": rate, "q_lag1": np.diag(np.exp(-ctx.step * speeds)) + feeds}

    def _regression_start(self, data: Array, ctx: Context) -> Values:
        """With no latent factor: the short rate is the shortest yield's regression on the others."""
        rows = np.column_stack([np.ones(len(data)), ctx.observed_data, data[:, 0]])
        rows = rows[~np.isnan(rows).any(axis=1)]
        fit = np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]
        return {
            "rate_intercept": fit[0],
            "rate": np.pad(fit[1:], (0, len(ctx.states) - len(fit) + 1)),
        }

    def equations(self, ctx: Context) -> list[str]:
        terms = " + ".join(f"q_lag{lag} f[t-{lag}]" for lag in range(1, max(ctx.depths) + 1))
        return [
            "short rate[t] = rate_intercept + rate' x[t]",
            f"under Q: f[t] = q_intercept + {terms} + shock[t]; d and Z by the Riccati recursion",
        ]


class ContinuousAffine(ContinuousTime):
    """Under Q, df = (q_intercept - q_reversion f) dt + dW."""

    capabilities: ClassVar[Capabilities] = Affine.capabilities

    time: Literal["continuous"] = "continuous"

    def params(self, ctx: Context) -> dict[str, Param]:
        params, own = Affine().params(ctx), np.eye(len(ctx.factors))
        del params["q_lag1"]
        return params | {"q_reversion": Param([ctx.factors] * 2, start=0.05 * own)}

    def pricing_law(self, p: Values, ctx: Context) -> Law:
        cov = ctx.own(p["diffusion_cov"])
        return Law(p["rate_intercept"], p["rate"], p["q_intercept"], -p["q_reversion"], cov)

    def rotate(self, p: Values, R: Array, shift: Array, ctx: Context) -> Values:
        law = _moved(self.pricing_law(p, ctx), R, shift, ctx.layout)
        rate = {"rate_intercept": np.asarray(law.a), "rate": law.b}
        return rate | {"q_intercept": law.mu - shift, "q_reversion": -law.rho}

    def start(self, data: Array, ctx: Context) -> list[Values]:
        """Those in discrete time, with a Padé approximation to their logarithms."""
        eye = np.eye(len(ctx.factors))
        fixed = {**ctx.fixed, "q_lag1": eye - ctx.step * ctx.fixed["q_reversion"]}
        tied = {**ctx.tied, "q_lag1": ctx.tied["q_reversion"]}
        offers = Affine().start(data, replace(ctx, fixed=fixed, tied=tied))
        for offer in (offer for offer in offers if "q_lag1" in offer):
            per_month = 2 * np.linalg.inv(eye + offer["q_lag1"]) / ctx.step
            offer["q_reversion"] = per_month @ (eye - offer.pop("q_lag1"))
            offer["q_intercept"] = per_month @ offer.get("q_intercept", 0 * eye[0])
        return offers

    def equations(self, ctx: Context) -> list[str]:
        return [
            "short rate = rate_intercept + rate' f",
            "under Q: df = (q_intercept - q_reversion f) dt + dW; d and Z by the Riccati equations",
        ]


class _LongLoadings(Chart):
    """The longest yield's loadings on the observed factors, in place of the short rate's.

    On their own under Q these factors can have a root near 1.5, which the short rate must all but
    miss. In its loadings that is a curved ridge a millionth wide.
    """

    def __init__(self, family: Affine, rows: list[int], ctx: Context) -> None:
        self.family, self.rows, self.ctx = family, rows, ctx
        self.no_shocks = {"shock_cov": np.zeros((max(ctx.positions) + 1,) * 2)}

    def _prices(self, law: Law, rate: Array) -> DiscretePrices:
        return DiscretePrices(law._replace(b=rate), self.ctx.maturities[-1:], self.ctx.step)

    def _linear(self, p: Values) -> tuple[Law, Array]:
        """The law, and the derivative of the long loadings in the entries that they replace."""
        law = self.family.pricing_law(p | self.no_shocks, self.ctx)
        units = np.eye(len(law.b))[self.rows]
        return law, np.column_stack([self._prices(law, unit).Z[0, self.rows] for unit in units])

    def log_jacobian(self, p: Values) -> Array:
        result: Array = -np.linalg.slogdet(self._linear(p)[1])[1]
        return result

    def from_params(self, p: Values) -> Values:
        rate = p["rate"].copy()
        rate[self.rows] = self._prices(self._linear(p)[0], rate).Z[0, self.rows]
        return {"rate": rate}

    def to_params(self, coordinates: Values) -> Values:
        (law, slope), rate = self._linear(coordinates), coordinates["rate"].copy()
        rate[self.rows] = 0.0
        rest = self._prices(law, rate).Z[0, self.rows]
        rate[self.rows] = np.linalg.solve(slope, coordinates["rate"][self.rows] - rest)
        return {"rate": rate}


def _moved(law: Law, R: Array, shift: Array, layout: list[tuple[int, int]]) -> Law:
    """The same prices with R f + shift as the factors."""
    factor, lag = np.array(layout).T
    M, s = R[np.ix_(factor, factor)] * (lag[:, None] == lag), shift[factor]
    inverse = np.linalg.inv(M)
    b, rho = law.b @ inverse, M @ law.rho @ inverse
    return Law(law.a - b @ s, b, M @ law.mu + s - rho @ s, rho, M @ law.cov @ M.T)
