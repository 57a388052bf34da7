"""The parts of a model. They are built in the order shocks, dynamics, loadings."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import ClassVar

from tsdsl.api.context import Context, FactorPath, Mean
from tsdsl.api.plugin import Plugin
from tsdsl.params.param import Param, Values
from tsdsl.params.supports import Array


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

    def equations(self, ctx: Context) -> Iterable[str]:
        """The part's equations in plain text, for `tsdsl show`."""
        return ()


class Loadings(Part):
    """One block of y = d + Z x + noise. `build` returns `Z` (series × states) and maybe `d`."""

    provides: ClassVar[tuple[str, ...]] = ("Z",)

    needs_maturities: ClassVar[bool] = True
    default_mean: ClassVar[Mean] = "factors"
    default_rotation: ClassVar[str | None] = None
    """The rotation that identifies the factors, if the family alone does not."""

    def prepare(self, data: Array, ctx: Context) -> Values:
        """Constants made from the panel (dates × series, NaN in gaps), for `ctx.constants`."""
        return {}

    def start(self, data: Array, ctx: Context) -> list[Values]:
        """Start values for any of the parameters: one set for each likely peak, best first."""
        return [{}]

    def match(self, Z: Array, ctx: Context) -> Values | None:
        """For a family with free loadings, the parameters that come closest to Z.

        Such a family starts from principal components. It names its loadings `matrix`, labelled
        by series and state, so that a rotation can pin them.
        """
        return None

    @property
    def is_free(self) -> bool:
        return type(self).match is not Loadings.match


class Dynamics(Part):
    """f[t] = intercept + transition x[t-1] + shock, with x the factors and their lags.

    `build` returns `transition` (factors × states) and `intercept`.
    """

    provides: ClassVar[tuple[str, ...]] = ("transition", "intercept")

    @property
    def order(self) -> int:
        """How many past values of every factor the transition uses."""
        return 1

    def start(self, path: FactorPath, ctx: Context) -> list[Values]:
        """Start values for any of the parameters: one set for each likely peak, best first."""
        return [{}]


class Shocks(Part):
    """The law of the factors' shocks. `build` returns `shock_cov` (factors × factors)."""

    provides: ClassVar[tuple[str, ...]] = ("shock_cov",)

    def start(self, residuals: Array, ctx: Context) -> Values:
        """Start values for any of the parameters, from estimated shocks (dates × factors)."""
        return {}
