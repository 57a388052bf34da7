"""Factors that revert to an end point which moves."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tsdsl.api import (
    ArbitrageFree,
    Array,
    Capabilities,
    Chart,
    Context,
    Diagnostic,
    Dynamics,
    FactorPath,
    Loadings,
    Param,
    Values,
    positive,
    stationary_law,
    warning,
)
from tsdsl_std.dynamics.var import restricted_least_squares

_ADDED = "endpoints"  # the group of smoothed end points
_SLOWEST = 0.99  # a quarter: the root of the gaps beyond which they are a trend themselves
_ROUGH_GAIN = 0.05  # a month


def _smoothed(x: Array, gain: float) -> Array:
    """Each row's weighted mean of the earlier ones, from the first that is known. Gaps are passed over."""
    means = np.empty(x.shape)
    means[0] = x[~np.isnan(x).any(axis=1)][0]
    for t in range(1, len(x)):
        means[t] = means[t - 1] + gain * np.nan_to_num(x[t - 1] - means[t - 1])
    return means


def _if_stable(p: Values, ctx: Context) -> Array | float:
    """Zero. It rejects a draw whose gaps are unstable: they would have no end point."""
    if not ctx.sampled:
        return 0.0
    mean, _ = stationary_law(p["lag1"], np.zeros(len(p["lag1"])), p["shock_cov"])
    return 0 * mean[:1]


def _reverting(F: Array) -> Array:
    return np.asarray(F * min(1.0, _SLOWEST / np.abs(np.linalg.eigvals(F)).max()))


class Endpoint(Dynamics):
    """The factors revert to a random walk (Bauer and Rudebusch, 2020), or to their own smoothed past."""

    needs: ClassVar[tuple[str, ...]] = ("shock_cov",)
    provides: ClassVar[tuple[str, ...]] = ("transition", "intercept", "shock_cov")
    capabilities: ClassVar[Capabilities] = Capabilities(wanders=True)

    trend: str | None = Field(
        None, description="The group of the one factor that is the random walk."
    )
    anchor: Literal["short_rate", "none"] | None = Field(
        None, description="Whether the trend is the long-run short rate. Default: if there is one."
    )
    gain: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="In place of a trend: the weight of each factor's last value in its end point.",
    )
    structure: Literal["full", "groups", "diagonal"] = Field(
        "full",
        description="Each gap to an end point depends on the past of all, of its group, or of itself.",
    )

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.trend is None) == (self.gain is None) or (self.gain and self.anchor):
            raise ValueError("takes either `trend` and any `anchor`, or `gain`")
        return self

    def beside(self, families: Sequence[Loadings]) -> Dynamics:
        options = self.model_dump(exclude_unset=True)
        if self.gain:
            return Smoothed(**options)
        priced = any(isinstance(family, ArbitrageFree) for family in families)
        anchor = self.anchor or ("short_rate" if priced else "none")
        return (Anchored if anchor == "short_rate" else Endpoint).model_validate(
            options | {"anchor": anchor}
        )

    def owns(self) -> tuple[str, ...]:
        return (self.trend or _ADDED,)

    def groups(self, latent: Mapping[str, tuple[str, ...]]) -> dict[str, list[str]]:
        names = [f"{name}_end" for group, own in latent.items() if group != _ADDED for name in own]
        return {_ADDED: names} if self.gain and names else {}

    def _cycle(self, ctx: Context) -> Array:
        """Which factors revert."""
        return ~np.isin(ctx.groups, self.owns())

    def unit_roots(self, ctx: Context) -> int:
        return int((~self._cycle(ctx)).sum())

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        trends = [f for f, own in zip(ctx.factors, self._cycle(ctx), strict=True) if not own]
        if max(ctx.depths) > 1:
            yield ctx.fault(
                "these dynamics have no lags", "remove `lags` from the observed factors"
            )
        elif self.gain and ctx.observed:
            yield ctx.fault(
                "only latent factors have smoothed end points", "give the series loadings", "gain"
            )
        elif self.trend and (len(trends) != 1 or len(ctx.factors) < 2 or trends[0] in ctx.priced):
            message = "the trend is one factor, beside those that price the curve"
            yield ctx.fault(
                message, "give its group one series or count = 1, and no loadings", "trend"
            )
        elif self.trend and trends[0] not in ctx.observed:
            if self.anchor != "short_rate":
                message = (
                    "a latent trend has no scale or origin without the short rate as its anchor"
                )
                yield ctx.fault(
                    message,
                    "use an arbitrage-free family and its anchor, or observe the trend",
                    "trend",
                )
            if not ctx.sampled:
                message = "the likelihood cannot find a latent trend: peaks of one height lie points apart"
                yield ctx.fault(
                    message,
                    'set estimator.kind = "gibbs", whose priors can; or observe the trend',
                    "trend",
                )

    def _gaps(self, ctx: Context) -> Param:
        cycle = self._cycle(ctx)
        names, mask = (
            np.array(ctx.factors)[cycle].tolist(),
            ctx.linked(self.structure)[np.ix_(cycle, cycle)],
        )
        return Param(
            [names] * 2,
            start=0.8 * np.eye(len(names)),
            mask=mask,
            prior={"kind": "normal", "sd": 1.0},
        )

    def params(self, ctx: Context) -> dict[str, Param]:
        names = (gaps := self._gaps(ctx)).labels[0]
        free = np.array([self.anchor == "none" or name not in ctx.priced[:1] for name in names])
        return {
            "slope": Param([names], start=1.0, mask=free & ~np.isin(names, ctx.apart)),
            "level": Param([names], mask=free & np.isin(names, ctx.with_intercept)),
            "lag1": gaps,
            "trend_sd": Param(support=positive, start=0.3 * np.sqrt(ctx.step / 3)),
        }

    def _end_points(self, p: Values, ctx: Context) -> tuple[Array, Array]:
        """Their slopes on the trend, and their levels."""
        return p["slope"], p["level"]

    def build(self, p: Values, ctx: Context) -> Values:
        cycle, F, (slope, level) = self._cycle(ctx), p["lag1"], self._end_points(p, ctx)
        (T, cov), (c, moved) = (
            np.zeros((2, *[len(cycle)] * 2), like=F),
            np.zeros((2, len(cycle)), like=F),
        )
        own, trend = np.ix_(cycle, cycle), int(cycle.argmin())
        T[own], T[cycle, trend], T[trend, trend] = F, slope - F @ slope, 1.0
        c[cycle], cov[own], moved[cycle], moved[trend] = (
            level - F @ level,
            p["shock_cov"],
            slope,
            1.0,
        )
        return {
            "transition": T,
            "intercept": c + _if_stable(p, ctx),
            "shock_cov": cov + p["trend_sd"] ** 2 * np.outer(moved, moved),
        }

    def _regressed(self, now: Array, before: Array, ctx: Context) -> Array:
        known = np.where(self._gaps(ctx).present(), ctx.fixed["lag1"], 0.0)
        return restricted_least_squares(now, before, known)

    def start(self, path: FactorPath, ctx: Context) -> list[Values]:
        """Yields that move one for one with the trend; and then as least squares has them move."""
        cycle, starts = self._cycle(ctx), list[Values]()
        trend, factors = path.current[:, ~cycle], path.current[:, cycle]
        fitted = np.linalg.lstsq(trend - trend.mean(), factors)[0][0]
        moving = ~np.isin(ctx.factors, ctx.apart)[cycle]
        for guess in (ctx.constants["parallel"][cycle], fitted):
            p = {**ctx.constants, "slope": guess * moving, "level": 0 * guess}
            p["level"] = (factors - trend * self._end_points(p, ctx)[0]).mean(axis=0)
            slope, level = self._end_points(p, ctx)
            now, before = (x[:, cycle] - level - x[:, ~cycle] * slope for x in path[:2])
            F = _reverting(self._regressed(now, before, ctx))
            steps = (path.current - path.lagged)[:, ~cycle]
            sd = (
                {"trend_sd": steps.std() + 1e-6}
                if ctx.factors[cycle.argmin()] in ctx.observed
                else {}
            )
            starts.append({"slope": slope, "level": level, "lag1": F} | sd)
        return starts

    def cautions(self, p: Values, ctx: Context) -> Iterator[Diagnostic]:
        root = np.abs(np.linalg.eigvals(p["lag1"])).max()
        if self.trend and root > _SLOWEST ** (ctx.step / 3):
            message = (
                f"the gaps have a root of {root:.4f}, so the factors barely revert to the trend"
            )
            help = "distrust the end points and the premia: use a longer sample, or another trend"
            yield warning("TS535", message, help, (*ctx.key, "trend"))

    def equations(self, ctx: Context) -> Iterator[str]:
        yield "trend[t] = trend[t-1] + N(0, trend_sd²); the end points are level + slope trend[t]"
        yield "f[t] = end points[t] + gap[t], with gap[t] = lag1 gap[t-1] + shock[t]"


class _WholeVariance(Chart):
    """The factors' whole variance in place of the gaps', which the data see only less the trend's."""

    others = ("shocks.cov",)

    def __init__(self, solved: Array) -> None:
        self.solved = solved

    def _moved(self, p: Values, sign: float) -> Values:
        moves = (p["slope"] + self.solved) * p["trend_sd"]
        return {"shocks.cov": p["shocks.cov"] + sign * np.outer(moves, moves)}

    def to_params(self, coordinates: Values) -> Values:
        return self._moved(coordinates, -1.0)

    def from_params(self, p: Values) -> Values:
        return self._moved(p, 1.0)

    def log_jacobian(self, p: Values) -> float:
        return 0.0


class Anchored(Endpoint):
    """The short rate's end point is the trend. That gives the first priced factor its slope and level."""

    needs: ClassVar[tuple[str, ...]] = ("shock_cov", "rate", "rate_intercept")

    def _end_points(self, p: Values, ctx: Context) -> tuple[Array, Array]:
        cycle = self._cycle(ctx)
        b, first = p["rate"][cycle], np.array(ctx.factors)[cycle] == ctx.priced[0]
        solved = first / b[first]
        return (
            p["slope"] + solved * (1 - b @ p["slope"]),
            p["level"] - solved * (p["rate_intercept"] + b @ p["level"]),
        )

    def chart(self, ctx: Context) -> Chart | None:
        latent = ctx.factors[self._cycle(ctx).argmin()] not in ctx.observed
        return (
            _WholeVariance(np.isin(self._gaps(ctx).labels[0], ctx.priced[:1])) if latent else None
        )

    def completed(self, factors: Array, ctx: Context) -> Array:
        """A latent trend starts as the short rate, smoothed from both sides."""
        cycle, factors, p = self._cycle(ctx), factors.copy(), ctx.constants
        if ctx.factors[cycle.argmin()] not in ctx.observed:
            rate = p["rate_intercept"] + factors[:, cycle] @ p["rate"][cycle, None]
            gain = _ROUGH_GAIN * ctx.step
            factors[:, ~cycle] = (_smoothed(rate, gain) + _smoothed(rate[::-1], gain)[::-1]) / 2
        return factors

    def priors(self, start: Values, ctx: Context) -> dict[str, dict[str, Any]]:
        """For a latent trend, the authors', with the gaps' variances at the start values as the scale."""
        if ctx.factors[self._cycle(ctx).argmin()] in ctx.observed:
            return {}
        F, params = start["dynamics.lag1"], self.params(ctx)
        spreads = stationary_law(F, 0 * F[0], start["shocks.cov"])[1].diagonal()
        sds = 0.2 * np.sqrt(spreads[:, None] / spreads)[params["lag1"].present()]
        slopes = start["dynamics.slope"][params["slope"].present()].round(2)
        return {
            "dynamics.trend_sd": {
                "kind": "inverse_gamma",
                "shape": 50.0,
                "scale": 4.41 * ctx.step / 3,
            },
            "dynamics.lag1": {"kind": "normal", "mean": 0.0, "sd": sds.tolist()},
            "dynamics.slope": {"kind": "normal", "mean": slopes.tolist(), "sd": 0.2**0.5},
            "dynamics.level": {"kind": "normal", "mean": 0.0, "sd": 5.0},
            "shocks.cov": {
                "kind": "inverse_wishart",
                "df": len(F) + 2.0,
                "scale": spreads.tolist(),
            },
        }

    def equations(self, ctx: Context) -> Iterator[str]:
        yield from super().equations(ctx)
        yield f"The slope and level of {ctx.priced[0]} make the trend the short rate's end point."


class Smoothed(Endpoint):
    """As in van Dijk, Koopman, van der Wel and Wright (2014). An end point has no shock of its own."""

    def params(self, ctx: Context) -> dict[str, Param]:
        return {"lag1": self._gaps(ctx)}

    def build(self, p: Values, ctx: Context) -> Values:
        assert self.gain is not None
        F, gain, eye = p["lag1"], self.gain, np.eye(len(p["lag1"]))
        order = np.argsort(np.argsort(~self._cycle(ctx), kind="stable"))
        made = {
            "transition": np.block(
                [[gain * eye + F, (1 - gain) * eye - F], [gain * eye, (1 - gain) * eye]]
            ),
            "shock_cov": np.pad(p["shock_cov"], (0, len(F))),
            "first": np.tile(eye, (2, 2)),
        }
        return {name: own[np.ix_(order, order)] for name, own in made.items()} | {
            "intercept": np.zeros(len(order)) + _if_stable(p, ctx)
        }

    def completed(self, factors: Array, ctx: Context) -> Array:
        assert self.gain is not None
        cycle, factors = self._cycle(ctx), factors.copy()
        factors[:, ~cycle] = _smoothed(factors[:, cycle], self.gain)
        return factors

    def start(self, path: FactorPath, ctx: Context) -> list[Values]:
        cycle = self._cycle(ctx)
        now, before = (x[:, cycle] - x[:, ~cycle] for x in path[:2])
        F = self._regressed(now, before, ctx)
        return [{"lag1": _reverting(F) if ctx.sampled else F}]

    def equations(self, ctx: Context) -> Iterator[str]:
        yield f"end[t] = {self.gain:g} f[t-1] + (1 - {self.gain:g}) end[t-1], from end[1] = f[1]"
        yield "f[t] = end[t] + lag1 (f[t-1] - end[t-1]) + shock[t]"
