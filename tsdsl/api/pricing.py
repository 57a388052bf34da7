"""Loading families that rule out arbitrage, and so have prices of risk and term premia."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

from tsdsl.api.context import Context, Mean
from tsdsl.api.parts import Loadings
from tsdsl.api.system import System
from tsdsl.params.param import Values
from tsdsl.params.supports import Array


class ArbitrageFree(Loadings):
    """In these methods `p` holds all that the shocks and dynamics provide, not only the needs."""

    provides: ClassVar[tuple[str, ...]] = ("d", "Z")
    default_mean: ClassVar[Mean] = "model"

    @abstractmethod
    def short_rate(self, p: Values, ctx: Context) -> tuple[Array, Array]:
        """Its intercept, and its loadings on the block's states."""

    @abstractmethod
    def risk_neutral(self, p: Values, system: System, maturities: Array, ctx: Context) -> Values:
        """`d`, and `Z` on all the system's states, of yields priced with the actual dynamics."""

    @abstractmethod
    def prices_of_risk(self, p: Values, system: System, ctx: Context) -> Array:
        """For each of the block's shocks: a constant, then a slope on each of the system's states."""
