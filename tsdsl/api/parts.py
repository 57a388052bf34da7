"""The parts of a model. They are built in the order shocks, dynamics, loadings."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from tsdsl.api.context import Context, FactorPath, Mean
from tsdsl.api.plugin import Plugin
from tsdsl.params.chart import Chart
from tsdsl.params.param import Param, Values
from tsdsl.params.supports import Array

if TYPE_CHECKING:
    import pandas as pd


class Part(Plugin):
    """A pure map from parameters, and the arrays that it `needs`, to named arrays."""

    @abstractmethod
    def params(self, ctx: Context) -> Mapping[str, Param]:
        """The part's parameters, by their own names."""

    @abstractmethod
    def build(self, p: Values, ctx: Context) -> Values:
        """The arrays that the part provides. `p` holds its parameters and its needs.

        Entries of `p` that `pullback` does not cover may be complex, for a complex-step
        derivative: avoid `abs`, `float`, `cholesky` and `eigvals` on them.
        """

    def pullback(self, p: Values, grads: Values, ctx: Context) -> Values:
        """Turn a gradient in the built arrays into one in any or all of `p`. It only adds speed."""
        return {}

    def chart(self, ctx: Context) -> Chart | None:
        """Other coordinates for estimators to work in. Results are in the declared ones."""
        return None

    def objection(self, p: Values, ctx: Context) -> str | None:
        """Why these values make no sense, whatever their likelihood. Estimators pass over them."""
        return None

    def equations(self, ctx: Context) -> Iterable[str]:
        """The part's equations in plain text, for `tsdsl show`."""
        return ()


class Trial(NamedTuple):
    """A loading family, fitted with trial options."""

    part: Loadings
    ctx: Context
    params: Values
    covariance: pd.DataFrame | None  # of all free entries, by their full names


class Selection(NamedTuple):
    options: Mapping[str, Any]
    table: list[dict[str, Any]]  # records to keep with the run


class Loadings(Part):
    """One block of y = d + Z x + noise. `build` returns `Z` (series × states) and maybe `d`."""

    provides: ClassVar[tuple[str, ...]] = ("Z",)

    needs_maturities: ClassVar[bool] = True
    default_mean: ClassVar[Mean] = "factors"
    default_rotation: ClassVar[str | None] = None
    """The rotation that identifies the factors, if the family alone does not."""

    loads_on_observed: ClassVar[bool] = False
    """Whether the block's default `factors` include the observed ones."""
    factor_means: ClassVar[bool] = True
    """Under mean = "model": whether the dynamics carry the factors' means."""

    def prepare(self, data: Array, ctx: Context) -> Values:
        """Constants made from the panel (dates × series, NaN in gaps), for `ctx.constants`."""
        return {}

    def start(self, data: Array, ctx: Context) -> list[Values]:
        """Start values for any of the parameters: one set for each likely peak, best first.

        A key may also be a selector, for another part's parameter that the loadings depend on.
        """
        return [{}]

    def observe(self, ctx: Context) -> Array | None:
        """For exact = "portfolios": invertible weights on the series, a row for each factor first."""
        return None

    def rotate(self, p: Values, R: Array, shift: Array, ctx: Context) -> Values | None:
        """The parameters that give the same series from the factors R f + shift, if there are any."""
        return None

    def match(self, Z: Array, ctx: Context) -> Values | None:
        """For a family with free loadings, the parameters that come closest to Z.

        Such a family starts from principal components. It names its loadings `matrix`, labelled
        by series and state, so that a rotation can pin them.
        """
        return None

    def curve(self, p: Values, maturities: Array, ctx: Context) -> Values | None:
        """What `build` would return for other maturities; None if the family is not a curve.

        The default suits a family whose every row depends on its own maturity alone.
        """
        return self.build(p, replace(ctx, maturities=maturities)) if self.needs_maturities else None

    def select(self, fit: Callable[..., Trial], ctx: Context) -> Selection | None:
        """Settle options by trial fits. `fit(options, **other_tables)` makes one."""
        return None

    def defines(self, hook: str) -> bool:
        return getattr(type(self), hook) is not getattr(Loadings, hook)

    @property
    def is_free(self) -> bool:
        return self.defines("match")


class Dynamics(Part):
    """f[t] = intercept + transition x[t-1] + shock, with x the factors and their lags.

    `build` returns `transition` (factors × states) and `intercept`, which must be zero for the
    factors that are not in `ctx.with_intercept`. With unit roots it adds `trend`, the projection of
    the factors on their common trends, and `mean`, where those start.
    """

    provides: ClassVar[tuple[str, ...]] = ("transition", "intercept")

    @property
    def order(self) -> int:
        """How many past values of every factor the transition uses."""
        return 1

    def unit_roots(self, ctx: Context) -> int:
        """How many roots are one by construction. A test across such counts is not chi-squared."""
        return 0

    def start(self, path: FactorPath, ctx: Context) -> list[Values]:
        """Start values for any of the parameters: one set for each likely peak, best first."""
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
