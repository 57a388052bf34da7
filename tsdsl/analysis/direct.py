"""Forecasts that an estimator makes for each horizon apart, which join into no path."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tsdsl.arrays import Array
from tsdsl.diagnostics import TsdslError, fault
from tsdsl.statespace.forecast import Forecast


@dataclass(frozen=True, eq=False, repr=False)
class DirectForecast(Forecast):
    by_step: tuple[Array, Array] = field(kw_only=True)
    """The state's means and variances."""

    def __post_init__(self) -> None:
        if self.given:
            raise _undefined("scenarios")

    @cached_property
    def _states(self) -> tuple[Array, Array]:
        return self.by_step

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        raise _undefined("paths, on which a portfolio's return depends")

    def draw(self, rng: np.random.Generator) -> Array:
        raise _undefined("paths")


def _undefined(what: str) -> TsdslError:
    message = f"direct forecasts take each horizon apart, so they give no {what}"
    return fault("TS703", message, "fit the spec again with iterated forecasts")
