"""Factors that move in continuous time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from tsdsl.api import (
    Array,
    Capabilities,
    Context,
    Diagnostic,
    Dynamics,
    FactorPath,
    Param,
    Values,
    positive,
    real,
)
from tsdsl_std.dynamics.var import Var

_LEAST_ROOT = 0.02


class Diffusion(Dynamics):
    """An Ornstein-Uhlenbeck process, discretised exactly. Its rates and shocks are per month."""

    needs: ClassVar[tuple[str, ...]] = ("shock_cov",)
    provides: ClassVar[tuple[str, ...]] = (
        *("transition", "intercept", "shock_cov"),
        *("diffusion_cov", "reversion", "mean", "reversion_rates"),
    )

    capabilities: ClassVar[Capabilities] = Capabilities(continuous_time=True)

    structure: Literal["full", "diagonal"] = Field(
        "full", description="Under `diagonal`, each factor reverts to its own mean at its own rate."
    )

    def offers(self) -> tuple[str, ...]:
        return self.provides if self.structure == "diagonal" else self.provides[:-1]

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        if max(ctx.depths) > 1:
            yield ctx.fault("a diffusion has no lags", "remove `lags` from the observed factors")

    def params(self, ctx: Context) -> dict[str, Param]:
        own, diagonal = np.eye(len(ctx.factors), dtype=bool), self.structure == "diagonal"
        support, mask = (positive, own) if diagonal else (real, None)
        params = {"reversion": Param([ctx.factors] * 2, support, 0.05 * own, mask)}
        carried = np.array([factor in ctx.with_intercept for factor in ctx.factors])
        return params | ({"mean": Param([ctx.factors], mask=carried)} if carried.any() else {})

    def _exponential(self, p: Values, ctx: Context) -> tuple[Array, Array, Array]:
        """Van Loan's block matrix, and from its exponential the transition and T⁻¹Q."""
        from tsdsl_std.dynamics.exponential import expm

        r = len(ctx.factors)
        blocks = np.zeros((2 * r, 2 * r))
        blocks[:r, :r], blocks[:r, r:], blocks[r:, r:] = (
            p["reversion"],
            p["shock_cov"],
            -p["reversion"].T,
        )
        exponential = expm(ctx.step * blocks)
        return ctx.step * blocks, exponential[r:, r:].T, exponential[:r, r:]

    def build(self, p: Values, ctx: Context) -> Values:
        _, T, corner = self._exponential(p, ctx)
        mean, Q = p.get("mean", np.zeros(len(T))), T @ corner
        discrete = {"transition": T, "intercept": mean - T @ mean, "shock_cov": 0.5 * (Q + Q.T)}
        rates = {"reversion": p["reversion"], "reversion_rates": p["reversion"].diagonal()}
        return discrete | rates | {"diffusion_cov": p["shock_cov"], "mean": mean}

    def pullback(self, p: Values, grads: Values, ctx: Context) -> Values:
        from tsdsl_std.dynamics.exponential import expm

        blocks, T, corner = self._exponential(p, ctx)
        r, c_bar, Q_bar = (
            len(T),
            grads["intercept"],
            0.5 * (grads["shock_cov"] + grads["shock_cov"].T),
        )
        T_bar = grads["transition"] + Q_bar @ corner.T - c_bar[:, None] * p.get("mean", 0.0)
        # The adjoint of expm is the corner of the exponential of a matrix twice the size.
        doubled = np.zeros((4 * r, 4 * r))
        doubled[:r, 3 * r :], doubled[r : 2 * r, 3 * r :] = T.T @ Q_bar, T_bar.T
        size = np.abs(doubled).max() + 1e-300
        doubled /= size
        doubled[: 2 * r, : 2 * r] = doubled[2 * r :, 2 * r :] = blocks.T
        bar = expm(doubled)[: 2 * r, 2 * r :] * size * ctx.step
        direct = grads["reversion"] + np.diag(grads["reversion_rates"])
        result = {
            "reversion": bar[:r, :r] - bar[r:, r:].T + direct,
            "shock_cov": bar[:r, r:] + grads["diffusion_cov"],
        }
        return result | ({"mean": grads["mean"] + c_bar - c_bar @ T} if "mean" in p else {})

    def start(self, path: FactorPath, ctx: Context) -> list[Values]:
        """A VAR of the demeaned factors, and a Padé approximation to its logarithm."""
        mean, eye = path.current.mean(axis=0), np.eye(len(ctx.factors))
        centred = FactorPath(path.current - mean, path.lagged - mean, path.first)
        zeros = np.where(ctx.fixed["reversion"] * (1 - eye) - eye == 0, 0.0, np.nan)
        plain = replace(ctx, with_intercept=(), initial="stationary", fixed={"lag1": zeros})
        T = Var(structure=self.structure).start(centred, plain)[0]["lag1"]
        return [{"reversion": 2 * np.linalg.solve(eye + T, eye - T) / ctx.step, "mean": mean}]

    def objection(self, p: Values, ctx: Context) -> str | None:
        """The data then show nothing of that variance, and prices are free to bend it."""
        root = np.exp(-ctx.step * np.linalg.eigvals(p["reversion"]).real.max())
        if root < _LEAST_ROOT:
            cure = (
                ', which structure = "diagonal" often prevents' if self.structure == "full" else ""
            )
            return f"the peak is degenerate: a factor dies out at once (a root of {root:.2g}){cure}"
        return None

    def equations(self, ctx: Context) -> list[str]:
        level = "(mean - f)" if ctx.with_intercept else "(-f)"
        return [f"df = reversion {level} dt + dW, with var(dW) = cov dt and t in months"]
