"""The parts of a model. They are built in the order shocks, dynamics, loadings."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

from tsdsl.api.capabilities import Capabilities, settle
from tsdsl.api.context import Context, FactorPath
from tsdsl.api.hooks import ChangesBasis, Guides, ReadsData, Samples
from tsdsl.api.plugin import Plugin
from tsdsl.arrays import Array, Values
from tsdsl.diagnostics import Key
from tsdsl.params.param import Param


class Part(Plugin, Guides, Samples):
    """A pure map from parameters, and the arrays that it `needs`, to named arrays."""

    capabilities: ClassVar[Capabilities] = Capabilities()
    variables: ClassVar[tuple[str, ...]] = ()
    """The names in its `formulas` to which the part itself gives values."""

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        settle(cls, ChangesBasis)

    @abstractmethod
    def params(self, ctx: Context) -> Mapping[str, Param]:
        """The part's parameters, by their own names."""

    @abstractmethod
    def build(self, p: Values, ctx: Context) -> Values:
        """The arrays that the part provides. `p` holds its parameters and its needs.

        It is traced once, with arrays that record what numpy does to them. If it takes the `float`
        of one, branches on one or hands one to another library, it is called at each point instead.
        """

    def owns(self) -> tuple[str, ...]:
        """The factor groups that are the part's own. By default no other block loads on them.

        If the dynamics own a group they give it its shocks, and the shocks see only the others.
        """
        return ()

    def formulas(self) -> Mapping[Key, str | float]:
        """The options that are formulas, by their keys. `p` then holds each name that they use."""
        return {}

    def pullback(self, p: Values, grads: Values, ctx: Context) -> Values:
        """Turn a gradient in the built arrays into one in any or all of `p`.

        It serves, in place of differences, only if `build` cannot be traced.
        """
        return {}


class Loadings(Part, ChangesBasis, ReadsData):
    """One block of y = d + Z x + noise. `build` returns `Z` (series × states) and maybe `d`."""

    provides: ClassVar[tuple[str, ...]] = ("Z",)

    # A subclass may set these in place of the fields of `capabilities`.
    needs_maturities: ClassVar[bool]
    default_mean: ClassVar[str]
    default_rotation: ClassVar[str | None]
    loads_on_observed: ClassVar[bool]
    factor_means: ClassVar[bool]

    def start(self, data: Array, ctx: Context) -> list[Values]:
        """Start values for any of the parameters: one set for each likely peak, best first.

        A key may also be a selector, for another part's parameter that the loadings depend on.
        """
        return [{}]

    def curve(self, p: Values, maturities: Array, ctx: Context) -> Values | None:
        """What `build` would return for other maturities; None if the family is not a curve.

        The default suits a family whose every row depends on its own maturity alone.
        """
        if not self.capabilities.needs_maturities:
            return None
        return self.build(p, replace(ctx, maturities=maturities))

    def curve_pullback(self, p: Values, grads: Values, maturities: Array, ctx: Context) -> Values:
        """What `pullback` is to `build`, for `curve`. Forward rates and surveys use it."""
        return (
            {}
            if self.defines("curve")
            else self.pullback(p, grads, replace(ctx, maturities=maturities))
        )

    def target(self, ctx: Context) -> str:
        """`forecasts`: a series of the model, or a maturity of its curve.

        `build` is given its intercept as `p["target_d"]`, and its loadings as `p["target_Z"]`.
        """
        raise NotImplementedError("loadings that are forecasts must name their target")

    def horizons(self, ctx: Context) -> Array:
        """`forecasts`: each series' weights on 0, 1, … steps ahead. A lower bound needs them."""
        raise NotImplementedError("forecasts of a bounded yield must state their horizons")

    def apart(self, ctx: Context) -> tuple[str, ...]:
        """Factors whose entries with the block's others are zero in the dynamics and the shocks."""
        return ()

    def defines(self, hook: str) -> bool:
        return getattr(type(self), hook) is not getattr(Loadings, hook)


class Dynamics(Part):
    """f[t] = intercept + transition x[t-1] + shock, with x the factors and their lags.

    `build` returns `transition` (factors × states) and `intercept`, which must be zero for the
    factors that are not in `ctx.with_intercept`. With unit roots it adds `trend`, the projection of
    the factors on their common trends, and `mean`, where those start. It may add `first`, a matrix
    that replaces the identity in the wide law of the first state.
    """

    provides: ClassVar[tuple[str, ...]] = ("transition", "intercept")

    @property
    def order(self) -> int:
        """How many past values of every factor the transition uses."""
        return 1

    def beside(self, families: Sequence[Loadings]) -> Dynamics:
        """The part to use with these loadings, if it depends on them."""
        return self

    def groups(self, latent: Mapping[str, tuple[str, ...]]) -> Mapping[str, list[str]]:
        """Latent factors that the part adds to those of the spec, by group."""
        return {}

    def completed(self, factors: Array, ctx: Context) -> Array:
        """The factors by date, with least-squares or rough paths for the latent ones that it owns."""
        return factors

    def priors(self, start: Values, ctx: Context) -> Mapping[str, Mapping[str, Any]]:
        """Default priors that take their scale from the model's start values, by full name."""
        return {}

    def unit_roots(self, ctx: Context) -> int:
        """How many roots are one by construction. A test across such counts is not chi-squared."""
        return 0

    def start(self, path: FactorPath, ctx: Context) -> list[Values]:
        """Start values for any of the parameters: one set for each likely peak, best first.

        `ctx.constants` holds the arrays that the part needs, at the start values so far. If it
        owns factors, `parallel` there is the factors' move in a parallel shift of the curves.
        """
        return [{}]


class Shocks(Part):
    """The law of the factors' shocks. `build` returns `shock_cov` (factors × factors)."""

    provides: ClassVar[tuple[str, ...]] = ("shock_cov",)

    @property
    def has_mean(self) -> bool:
        """Whether the shocks carry the factors' mean, in place of the dynamics' intercept."""
        return False

    def start(self, residuals: Array, ctx: Context) -> Values:
        """Start values for any of the parameters, from estimated shocks (dates × factors)."""
        return {}
