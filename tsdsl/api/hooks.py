"""The optional hooks of parts, by purpose. Each has a default that opts out."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from tsdsl.api.context import Context
from tsdsl.api.gibbs import Block
from tsdsl.api.problem import Problem
from tsdsl.arrays import Array, Values
from tsdsl.diagnostics import Diagnostic
from tsdsl.params.chart import Chart

if TYPE_CHECKING:
    import pandas as pd


class StandIn(Protocol):
    """A block of loadings in other coordinates, from which it builds the same d and Z.

    Unlike a chart, it builds them without passing through the declared parameters, and so keeps
    the digits that those would lose. The coordinates have the parameters' names, shapes and fixed
    entries, and may be any number. Each method is also given the arrays that the block needs.
    """

    def from_params(self, p: Values, ctx: Context) -> Values:
        """The coordinates."""

    def to_params(self, p: Values, ctx: Context) -> Values:
        """The declared parameters, from coordinates."""

    def build(self, p: Values, ctx: Context) -> Values:
        """What the block builds, from coordinates."""

    def overstep(self, p: Values, ctx: Context) -> tuple[str, float, Values] | None:
        """None, unless the coordinates pass a bound beyond which the parameters lose their digits.

        Then: what rests on the bound, a smooth penalty on the log-likelihood, and its gradient.
        """


class Guides:
    """What any part may tell estimators and readers."""

    def chart(self, ctx: Context) -> Chart | None:
        """Other coordinates for estimators to work in. Results are in the declared ones."""
        return None

    def objection(self, p: Values, ctx: Context) -> str | None:
        """Why these values make no sense, whatever their likelihood. Estimators pass over them."""
        return None

    def cautions(self, p: Values, ctx: Context) -> Iterable[Diagnostic]:
        """Warnings about a fit's estimates of the part's own parameters."""
        return ()

    def equations(self, ctx: Context) -> Iterable[str]:
        """The part's equations in plain text, for `tsdsl show`."""
        return ()


class Samples:
    """A part that has its own steps in a Gibbs sampler."""

    def gibbs_blocks(self, model: Problem, ctx: Context) -> Iterable[Block]:
        """Blocks for any of the part's parameters. Metropolis steps draw those that are left.

        The sampler does not ask a part for them if another part needs its arrays.
        """
        return ()


class ChangesBasis:
    """Loadings whose factors have no fixed meaning. Each hook goes with a capability."""

    def match(self, Z: Array, ctx: Context) -> Values | None:
        """`free`: the parameters that come closest to Z.

        Such a family names its loadings `matrix`, labelled by series and state, so that a
        rotation can pin them.
        """
        return None

    def rotate(self, p: Values, R: Array, shift: Array, ctx: Context) -> Values | None:
        """`rotates`: the parameters that give the same series from the factors R f + shift."""
        return None

    def stand_in(self, ctx: Context) -> StandIn | None:
        """`rotates`, optionally: coordinates in which to seek the top and test identification."""
        return None

    def observe(self, ctx: Context) -> Array | None:
        """`portfolios`: invertible weights on the series, a row for each factor first."""
        return None


class Trial(NamedTuple):
    """A loading family, fitted with trial options."""

    part: Any
    ctx: Context
    params: Values
    covariance: pd.DataFrame | None  # of all free entries, by their full names


class Selection(NamedTuple):
    options: Mapping[str, Any]
    table: list[dict[str, Any]]  # records to keep with the run


class ReadsData:
    """Loadings that the sample has a say in, before the fit."""

    def prepare(self, data: Array, ctx: Context) -> Values:
        """Constants made from the panel (dates × series, NaN in gaps), for `ctx.constants`."""
        return {}

    def select(self, fit: Callable[..., Trial], ctx: Context) -> Selection | None:
        """Settle options by trial fits. `fit(options, **other_tables)` makes one."""
        return None
