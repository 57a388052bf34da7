"""A vector autoregression."""

from __future__ import annotations

from functools import cache
from itertools import pairwise
from typing import Literal

import numpy as np
from pydantic import Field

from tsdsl.api import Array, Context, Dynamics, FactorPath, Param, Values


def restricted_least_squares(y: Array, X: Array, fixed: Array) -> Array:
    """Coefficients (equations × regressors) by OLS on each equation. `fixed` is NaN where free."""
    if np.isnan(fixed).all():
        return np.asarray(np.linalg.lstsq(X, y)[0].T)
    coefficients = np.nan_to_num(fixed)
    for row, target, free in zip(coefficients, y.T, np.isnan(fixed), strict=True):
        row[free] = np.linalg.lstsq(X[:, free], target - X @ row)[0]
    return np.asarray(coefficients)


def companion(transition: Array, ctx: Context) -> Array:
    """The transition of the whole state, from that of the factors."""
    layout = ctx.layout
    shifts = [[(j, lag + 1) == state for j, lag in layout] for state in layout]
    return np.concatenate([transition, np.array(shifts, float)[len(transition) :]])


def spectral_radius(transition: Array, ctx: Context) -> float:
    return float(np.abs(np.linalg.eigvals(companion(transition, ctx))).max())


def lag_params(ctx: Context, stem: str, structure: str = "full") -> dict[str, Param]:
    """One matrix for each lag, with a column for each factor that the state holds at that lag."""
    params = {}
    for lag in range(max(ctx.depths)):
        columns = [f for f, depth in zip(ctx.factors, ctx.depths, strict=True) if depth > lag]
        start = 0.9 * np.eye(len(columns)) if lag == 0 else 0.0
        mask = ctx.linked(structure)[:, np.array(ctx.depths) > lag]
        prior = {"kind": "normal", "mean": 0.0, "sd": 1.0} if stem == "lag" else None
        params[f"{stem}{lag + 1}"] = Param(
            [ctx.factors, columns], start=start, mask=mask, prior=prior
        )
    return params


@cache
def _lag_columns(depths: tuple[int, ...], stem: str) -> list[tuple[str, slice]]:
    ends = np.cumsum([0, *(sum(depth > lag for depth in depths) for lag in range(max(depths)))])
    return [(f"{stem}{lag}", slice(*span)) for lag, span in enumerate(pairwise(ends.tolist()), 1)]


def split_lags(transition: Array, ctx: Context, stem: str) -> Values:
    """A matrix over the states, cut into the arrays of `lag_params`."""
    return {name: transition[:, columns] for name, columns in _lag_columns(ctx.depths, stem)}


def intercept_param(ctx: Context) -> dict[str, Param]:
    """A vector over the factors whose mean the dynamics carry, if there are any."""
    mask = np.array([factor in ctx.with_intercept for factor in ctx.factors])
    return {"intercept": Param([ctx.factors], mask=mask)} if mask.any() else {}


class Var(Dynamics):
    """A vector autoregression."""

    lags: int = Field(1, ge=1, le=60, description="The order of the autoregression.")
    structure: Literal["full", "groups", "diagonal"] = Field(
        "full", description="Each factor depends on the past of all, of its group, or of itself."
    )

    @property
    def order(self) -> int:
        return self.lags

    def params(self, ctx: Context) -> dict[str, Param]:
        return intercept_param(ctx) | lag_params(ctx, "lag", self.structure)

    def build(self, p: Values, ctx: Context) -> Values:
        lags = [value for name, value in p.items() if name != "intercept"]
        return {
            "transition": np.concatenate(lags, axis=1) if len(lags) > 1 else lags[0],
            "intercept": p["intercept"] if "intercept" in p else np.zeros(len(ctx.factors)),
        }

    def start(self, path: FactorPath, ctx: Context) -> list[Values]:
        params, n = self.params(ctx), len(path.current)
        fixed = [np.where(p.present(), ctx.fixed[name], 0.0) for name, p in params.items()]
        if "intercept" not in params:
            fixed.insert(0, np.zeros(len(ctx.factors)))
        known = np.column_stack(fixed)
        X = np.column_stack([np.ones(n), path.lagged])
        fit = restricted_least_squares(path.current, X, known)
        intercept, transition = fit[:, 0], fit[:, 1:]
        if ctx.initial == "stationary":
            lags = 1 + np.array([lag for _, lag in ctx.layout])
            for _ in range(50):  # fixed entries do not shrink, so once may not be enough
                radius = spectral_radius(transition, ctx)
                if radius < 1 - 0.1 / n:
                    break
                shrunk = transition * ((1 - 1 / n) / radius) ** lags
                transition = np.where(np.isnan(known[:, 1:]), shrunk, transition)
                intercept = (path.current - path.lagged @ transition.T).mean(axis=0)
        return [{"intercept": intercept} | split_lags(transition, ctx, "lag")]

    def equations(self, ctx: Context) -> list[str]:
        terms = [f"lag{lag} f[t-{lag}]" for lag in range(1, max(ctx.depths) + 1)]
        return [f"f[t] = {' + '.join([*intercept_param(ctx), *terms])} + shock[t]"]
