"""Svensson loadings."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tsdsl.api import Array, Context, Diagnostic, Loadings, Param, Values, positive, warning
from tsdsl_std.loadings.cross_section import CrossSection
from tsdsl_std.loadings.nelson_siegel import (
    decay_grid,
    nelson_siegel,
    require_factors,
)


def _svensson(decays: Array, maturities: Array) -> Array:
    both = nelson_siegel(decays[..., None] * maturities)
    return np.concatenate([both[..., 0, :, :], both[..., 1, :, 2:]], axis=-1)


def merged(decays: Array) -> Array:
    """Whether the pairs on the last axis are so near that the curvatures cannot be told apart."""
    return np.asarray(np.abs(np.log(decays[..., 0] / decays[..., 1])) < 0.05)


class Svensson(Loadings):
    """Nelson-Siegel with a second curvature factor, which has its own decay."""

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        return require_factors(ctx, "Svensson", (4,))

    def params(self, ctx: Context) -> dict[str, Param]:
        return {"decay": Param([("1", "2")], positive, np.array([0.0609, 0.015]))}

    def build(self, p: Values, ctx: Context) -> Values:
        return {"Z": _svensson(p["decay"], ctx.maturities)}

    def start(self, data: Array, ctx: Context) -> list[Values]:
        """The best local minima of the cross-sectional error, then a usual pair in both orders."""
        grid = decay_grid(ctx.maturities, 20)
        pairs = np.stack(np.meshgrid(grid, grid, indexing="ij"), axis=-1)
        errors = CrossSection(data, ctx).squared_errors(
            _svensson(pairs.reshape(-1, 2), ctx.maturities)
        )
        errors = np.where(np.eye(len(grid), dtype=bool), np.inf, errors.reshape(len(grid), -1))
        around = np.lib.stride_tricks.sliding_window_view(np.pad(errors, 1, mode="edge"), (3, 3))
        dips = errors <= around.min(axis=(2, 3))
        found = pairs[dips][np.argsort(errors[dips])[:4]]
        return [{"decay": np.array(pair)} for pair in (*found, (0.06, 0.015), (0.03, 0.15))]

    def cautions(self, p: Values, ctx: Context) -> Iterator[Diagnostic]:
        if merged(p["decay"]):
            message = (
                f"the two decays merge at {p['decay'][0]:.3g}, so the curvatures offset each other"
            )
            yield warning(
                "TS532", message, "use the curve, but not its factors", (*ctx.key, "kind")
            )

    def equations(self, ctx: Context) -> list[str]:
        return [
            "Z(τ) = [1, s1(τ), s1(τ) - exp(-decay[1] τ), s2(τ) - exp(-decay[2] τ)],",
            "with si(τ) = (1 - exp(-decay[i] τ)) / (decay[i] τ)",
        ]
