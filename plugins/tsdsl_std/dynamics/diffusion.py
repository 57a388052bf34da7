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
    expm,
    positive,
    real,
)
from tsdsl_std.dynamics.var import Var

_LEAST_ROOT = 0.02


def discretised(reversion: Array, cov: Array, step: float) -> tuple[Array, Array]:
    """The transition T and variance Q of a step. The exponential of Van Loan's matrix has T and T⁻¹Q."""
    r = len(cov)
    whole = expm(step * np.block([[reversion, cov], [np.zeros((r, r)), -reversion.T]]))
    Q = whole[r:, r:].T @ whole[:r, r:]
    return whole[r:, r:].T, 0.5 * (Q + Q.T)


def dies_at_once(reversion: Array, step: float) -> str | None:
    """The data then show nothing of that factor's variance, and prices are free to bend it."""
    if (root := np.exp(-step * np.linalg.eigvals(reversion).real.max())) < _LEAST_ROOT:
        return f"the peak is degenerate: a factor dies out at once (a root of {root:.2g})"
    return None


class Diffusion(Dynamics):
    """An Ornstein-Uhlenbeck process, discretised exactly. Its rates and shocks are per month."""

    needs: ClassVar[tuple[str, ...]] = ("shock_cov",)
    provides: ClassVar[tuple[str, ...]] = (
        *("transition", "intercept", "shock_cov"),
        *("diffusion_cov", "reversion", "mean", "reversion_rates"),
    )

    capabilities: ClassVar[Capabilities] = Capabilities(continuous_time=True)

    structure: Literal["full", "groups", "diagonal"] = Field(
        "full",
        description="Each factor is pulled by all, by those of its group, or by itself alone.",
    )

    def offers(self) -> tuple[str, ...]:
        return self.provides if self.structure == "diagonal" else self.provides[:-1]

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        if max(ctx.depths) > 1:
            yield ctx.fault("a diffusion has no lags", "remove `lags` from the observed factors")

    def params(self, ctx: Context) -> dict[str, Param]:
        support, mask = (
            positive if self.structure == "diagonal" else real,
            ctx.linked(self.structure),
        )
        params = {"reversion": Param([ctx.factors] * 2, support, 0.05 * np.eye(len(mask)), mask)}
        carried = np.array([factor in ctx.with_intercept for factor in ctx.factors])
        return params | ({"mean": Param([ctx.factors], mask=carried)} if carried.any() else {})

    def build(self, p: Values, ctx: Context) -> Values:
        K, cov = p["reversion"], p["shock_cov"]
        (T, Q), mean = discretised(K, cov, ctx.step), p.get("mean", np.zeros(len(K)))
        discrete = {"transition": T, "intercept": mean - T @ mean, "shock_cov": Q}
        rates = {"reversion": K, "reversion_rates": K.diagonal()}
        return discrete | rates | {"diffusion_cov": cov, "mean": mean}

    def start(self, path: FactorPath, ctx: Context) -> list[Values]:
        """A VAR of the demeaned factors, and a Padé approximation to its logarithm."""
        mean, eye = path.current.mean(axis=0), np.eye(len(ctx.factors))
        centred = FactorPath(path.current - mean, path.lagged - mean, path.first)
        zeros = np.where(ctx.fixed["reversion"] * (1 - eye) - eye == 0, 0.0, np.nan)
        plain = replace(ctx, with_intercept=(), initial="stationary", fixed={"lag1": zeros})
        T = Var(structure=self.structure).start(centred, plain)[0]["lag1"]
        return [{"reversion": 2 * np.linalg.solve(eye + T, eye - T) / ctx.step, "mean": mean}]

    def objection(self, p: Values, ctx: Context) -> str | None:
        found, cure = (
            dies_at_once(p["reversion"], ctx.step),
            ', which structure = "diagonal" often prevents',
        )
        return found + cure if found and self.structure == "full" else found

    def equations(self, ctx: Context) -> list[str]:
        level = "(mean - f)" if ctx.with_intercept else "(-f)"
        return [f"df = reversion {level} dt + dW, with var(dW) = cov dt and t in months"]
