"""Nelson-Siegel loadings."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tsdsl.api import Array, Context, Diagnostic, Loadings, Param, Values, positive
from tsdsl_std.loadings.cross_section import CrossSection

_USUAL_DECAYS = (0.02, 0.06, 0.15)
_HUMP = 1.7933  # decay × maturity where the curvature loading peaks


def nelson_siegel(x: Array) -> Array:
    """The level, slope and curvature loadings at x = decay × maturity, on a new last axis."""
    slope = np.expm1(back := -x) / back
    return np.stack([np.ones(x.shape), slope, slope - np.exp(back)], axis=-1)


def decay_grid(maturities: Array, size: int) -> Array:
    """Decays whose humps run from beyond the longest maturity to the shortest."""
    least, most = _HUMP / (3 * maturities.max()), _HUMP / max(maturities.min(), 1.0)
    result: Array = least * (most / least) ** (np.arange(size) / (size - 1))
    return result


def likely_decays(data: Array, ctx: Context, factors: int = 3) -> list[float]:
    """Each local minimum of the cross-sectional error, best first, and then the usual values."""
    grid = decay_grid(ctx.maturities, 40)
    trials = nelson_siegel(grid[:, None] * ctx.maturities)[..., :factors]
    errors = CrossSection(data, ctx).squared_errors(trials)
    left, middle, right = errors[:-2], errors[1:-1], errors[2:]
    dips = sorted(np.flatnonzero((middle < left) & (middle < right)), key=middle.__getitem__)
    found = []
    for i in dips[:4]:  # the vertex of the parabola through three points of the grid
        offset = 0.5 * (left[i] - right[i]) / (left[i] - 2 * middle[i] + right[i])
        found.append(float(grid[i + 1] * (grid[1] / grid[0]) ** offset))
    usual = [decay for decay in _USUAL_DECAYS if all(abs(np.log(decay / x)) > 0.25 for x in found)]
    return found + sorted(usual, key=lambda decay: float(np.interp(decay, grid, errors)))


def require_factors(ctx: Context, family: str, counts: tuple[int, ...]) -> Iterator[Diagnostic]:
    if len(ctx.states) not in counts:
        wanted = " or ".join(map(str, counts))
        message = f"{family} loadings take {wanted} factors, and this block has {len(ctx.states)}"
        yield ctx.fault(message, "change the factor group, or name the right one under `factors`")


class NelsonSiegel(Loadings):
    """Level, slope and curvature, as in Diebold and Li (2006). Two factors omit the curvature."""

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        return require_factors(ctx, "Nelson-Siegel", (2, 3))

    def params(self, ctx: Context) -> dict[str, Param]:
        prior = {"kind": "uniform", "lower": 0.01, "upper": 0.3}
        return {"decay": Param(support=positive, start=0.0609, prior=prior)}

    def build(self, p: Values, ctx: Context) -> Values:
        return {"Z": nelson_siegel(p["decay"] * ctx.maturities)[:, : len(ctx.factors)]}

    def start(self, data: Array, ctx: Context) -> list[Values]:
        return [{"decay": np.array(decay)} for decay in likely_decays(data, ctx, len(ctx.factors))]

    def equations(self, ctx: Context) -> list[str]:
        row = ", ".join(["1", "s(τ)", "s(τ) - exp(-decay τ)"][: len(ctx.factors)])
        return [f"Z(τ) = [{row}], with s(τ) = (1 - exp(-decay τ)) / (decay τ)"]
