"""A cointegrated vector autoregression, or VECM."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
from pydantic import Field

from tsdsl.api import (
    Array,
    Block,
    Context,
    Diagnostic,
    Dynamics,
    FactorPath,
    Param,
    Problem,
    Values,
)
from tsdsl_std.dynamics.var import spectral_radius


class CointegratedVar(Dynamics):
    """An error-correction model, in which the factors share common trends.

    The last `rank` rows of β are the identity, so the first factors carry the trends.
    """

    lags: int = Field(1, ge=1, le=60, description="The order of the autoregression in levels.")
    rank: int | None = Field(
        None, ge=0, description="The stationary relations. Default: one fewer than the factors."
    )

    @property
    def order(self) -> int:
        return self.lags

    def _rank(self, ctx: Context) -> int:
        return len(ctx.factors) - 1 if self.rank is None else self.rank

    def unit_roots(self, ctx: Context) -> int:
        return len(ctx.factors) - self._rank(ctx)

    def defaults(self, ctx: Context) -> dict[str, int]:
        return {"rank": self._rank(ctx)}

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        if self.unit_roots(ctx) < 0:
            r = len(ctx.factors)
            yield ctx.fault(f"{r} factors have at most {r} relations", f"use 0 to {r}", "rank")

    def params(self, ctx: Context) -> dict[str, Param]:
        relations = [str(i + 1) for i in range(self._rank(ctx))]
        params = {
            "alpha": Param(
                [ctx.factors, relations],
                start=-0.1 * np.eye(len(ctx.factors))[:, self.unit_roots(ctx) :],
            ),
            "beta": Param([ctx.factors[: self.unit_roots(ctx)], relations]),
        }
        params |= {f"gamma{lag}": Param([ctx.factors] * 2) for lag in range(1, self.lags)}
        carried = np.array([factor in ctx.with_intercept for factor in ctx.factors])
        # The trends start freely, so only the relations have a mean.
        if ctx.initial != "stationary":
            carried[: self.unit_roots(ctx)] = False
        return params | ({"mean": Param([ctx.factors], mask=carried)} if carried.any() else {})

    def _pieces(self, p: Values) -> tuple[Array, Array, Array, Array]:
        """β, (β'α)⁻¹, the projection on the trends, and the mean."""
        r, rank = p["alpha"].shape
        beta = np.concatenate([p["beta"], np.eye(rank)])
        inverse = np.linalg.inv(beta.T @ p["alpha"])
        return beta, inverse, np.eye(r) - p["alpha"] @ inverse @ beta.T, p.get("mean", np.zeros(r))

    def build(self, p: Values, ctx: Context) -> Values:
        beta, _, trend, mean = self._pieces(p)
        r, pull = len(mean), p["alpha"] @ beta.T
        steps = [-np.eye(r) - pull, *(p[f"gamma{lag}"] for lag in range(1, self.lags)), 0 * pull]
        lags = [later - earlier for earlier, later in itertools.pairwise(steps)]
        unused = np.zeros((r, sum(ctx.depths) - r * self.lags))
        transition = np.concatenate([*lags, unused], axis=1)
        return {"transition": transition, "intercept": -pull @ mean, "trend": trend, "mean": mean}

    def start(self, path: FactorPath, ctx: Context) -> list[Values]:
        """Johansen's reduced-rank regression, then each other likely choice of which roots are one."""
        r, rank, mean = len(ctx.factors), self._rank(ctx), path.current.mean(axis=0)
        past = path.lagged[:, : r * self.lags]
        change, level, earlier = (
            path.current - past[:, :r],
            past[:, :r] - mean,
            past[:, :-r] - past[:, r:],
        )
        own, other = (x - earlier @ np.linalg.lstsq(earlier, x)[0] for x in (change, level))
        basis, root = np.linalg.qr(other)
        canonical = np.linalg.solve(root, np.linalg.svd(basis.T @ np.linalg.qr(own)[0])[0])
        speeds, modes = np.linalg.eig(np.linalg.lstsq(other, own)[0])
        modes = np.where(speeds.imag < 0, modes.imag, modes.real)[:, np.argsort(speeds.real)]
        choices = itertools.islice(itertools.combinations(range(r), rank), 2 if 0 < rank < r else 0)
        starts = []
        for relations in (canonical[:, :rank], *(modes[:, list(choice)] for choice in choices)):
            beta = relations @ np.linalg.pinv(relations[r - rank :])
            fit = np.linalg.lstsq(np.hstack([level @ beta, earlier]), change)[0].T
            p = {"alpha": fit[:, :rank], "beta": beta[: r - rank]}
            p |= {
                f"gamma{j + 1}": fit[:, rank + j * r : rank + (j + 1) * r]
                for j in range(self.lags - 1)
            }
            starts.append(self._centred(self._stabilised(p, beta, ctx), mean, path.first, ctx))
        return starts

    def _stabilised(self, p: Values, beta: Array, ctx: Context) -> Values:
        """Blend with a mild pull toward the relations until no root lies outside the circle."""
        safe = -0.05 * np.linalg.pinv(beta).T
        for _ in range(40 if ctx.initial == "stationary" else 0):
            if spectral_radius(self.build(p, ctx)["transition"], ctx) < 1 + 1e-8:
                break
            p = {name: value if name == "beta" else 0.9 * value for name, value in p.items()}
            p["alpha"] = p["alpha"] + 0.1 * safe
        return p

    def _centred(self, p: Values, mean: Array, first: Array, ctx: Context) -> Values:
        beta, _, trend, _ = self._pieces(p)
        if ctx.initial == "stationary":
            return p | {"mean": mean + trend @ (first - mean)}
        return p | {"mean": np.concatenate([np.zeros(len(p["beta"])), mean @ beta])}

    def gibbs_blocks(self, model: Problem, ctx: Context) -> list[Block]:
        from tsdsl_std.dynamics.vecm_blocks import vecm_blocks

        # A subclass keeps these blocks as long as it still is this model.
        declared, rng = CointegratedVar.params(self, ctx), np.random.default_rng(0)
        p = {name: rng.normal(size=param.shape) for name, param in declared.items()}
        if list(declared) != list(model.dynamics.names) or self.needs:
            return []
        own, plain = self.build(p, ctx), CointegratedVar.build(self, p, ctx)
        same = all(np.array_equal(own.get(name, ()), value) for name, value in plain.items())
        return vecm_blocks(model, self.lags) if same else []

    def equations(self, ctx: Context) -> list[str]:
        level = "(f[t-1] - mean)" if ctx.with_intercept else "f[t-1]"
        terms = "".join(f" + gamma{lag} Δf[t-{lag}]" for lag in range(1, self.lags))
        return [f"Δf[t] = alpha β' {level}{terms} + shock[t], with β = [beta; I]"]
