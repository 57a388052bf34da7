"""Rotations: the restrictions that single out one basis for a group of factors."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from tsdsl.api.context import Context
from tsdsl.api.plugin import Plugin
from tsdsl.arrays import Array
from tsdsl.diagnostics import Diagnostic
from tsdsl.statespace.system import System


class Pin(NamedTuple):
    """One restriction: an entry has a value or, if that is None, is positive.

    `name` is a parameter such as `shocks.cov`, or `loadings` for the loading of a series on a
    factor, whichever block holds it.
    """

    name: str
    labels: tuple[str, ...]
    value: float | None


class Condition(NamedTuple):
    """A restriction on one series: intercept × its d + Σ weight × its loading = value."""

    series: str
    intercept: float
    loadings: Mapping[str, float]  # by state
    value: float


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

    def shift(self, system: System, ctx: Context) -> Array | None:
        """What to add to the group's factors, once they are normalised, to meet the restrictions."""
        return None

    def conditions(self, ctx: Context) -> Iterable[Condition]:
        """Restrictions on loadings that are not parameters themselves."""
        return ()

    def check_fixed(self, fixed: Mapping[str, float], ctx: Context) -> Iterable[Diagnostic]:
        """Faults in how this rotation goes with the model's fixed entries, by their full names."""
        return ()
