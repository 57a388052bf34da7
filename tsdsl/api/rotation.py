"""Rotations: the restrictions that single out one basis for a group of factors."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from tsdsl.api.context import Context
from tsdsl.api.plugin import Plugin
from tsdsl.api.system import System
from tsdsl.params.supports import Array


class Pin(NamedTuple):
    """One restriction: an entry has a value or, if that is None, is positive.

    `name` is a parameter such as `shocks.cov`, or `loadings` for the loading of a series on a
    factor, whichever block holds it.
    """

    name: str
    labels: tuple[str, ...]
    value: float | None


class Rotation(Plugin):
    """Its context holds the group's factors, and the series of the panel that defines them."""

    def advice(self, ctx: Context) -> str | None:
        """What to change if the model turns out not to be identified."""
        return None

    def pins(self, ctx: Context) -> Iterable[Pin]:
        return ()

    def normalise(self, system: System, ctx: Context) -> Array | None:
        """Rows R (the group's factors × all factors) such that R f meets the pins.

        `system` holds the series of the group's panel only. None leaves the factors as they are.
        """
        return None
