"""What a model's state spaces have in common, whatever its parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from tsdsl.arrays import Array
from tsdsl.labels import lag_label
from tsdsl.statespace.cash_flows import Quotes
from tsdsl.statespace.portfolios import Portfolios

Initial = Literal["stationary", "conditional", "wide"]


class ShockPath(NamedTuple):
    """Shock t is N(means[labels[t]], scales[t] covs[labels[t]]). The last one is the last date's."""

    labels: Array
    covs: Array
    scales: Array
    means: Array | None = None
    mean_prior: tuple[Array, float] | None = None
    """(m, k) if each mean is N(m, its cov / k). They are then drawn with the dynamics, in place."""
    centre_sd: float = 0.0
    """If positive, that m is zero, and the means have one more term in common: N(0, centre_sd²)."""


@dataclass(frozen=True, eq=False)
class Form:
    """The labels and layout of a model: n dates, N series, r factors and m states."""

    dates: Array
    series: tuple[str, ...]
    factors: tuple[str, ...]
    layout: tuple[tuple[int, int], ...]
    """The (factor, lag) of each state: all factors, then their first lags, and so on."""
    panels: Mapping[str, slice]
    """Where each panel lies among the series."""
    maturities: Mapping[str, Array]
    """Months, for the panels that are curves."""
    forwards: Mapping[str, float]
    """For the curves that are forward rates and not yields: their length in months."""
    initial: Initial
    presample: int
    """The first rows, which are conditioned on and not scored."""
    observed: Mapping[int, int]
    """For each factor that is data, its series."""
    noisy: Array
    """For each series, or portfolio in its place: whether it has noise."""
    intercepts: Mapping[str, slice]
    """The series of each `intercepts.PANEL` parameter."""
    noises: Mapping[str, slice]
    """The series of each `noise.PANEL.sd` parameter."""
    shift_rows: list[int]
    """The dates at which the shocks gain a row of `dynamics.shift`."""
    floors: Array
    """For each series, the `lower_bound` at which it is censored, or minus infinity."""
    portfolios: Portfolios
    passes: int = 0
    """Of the extended Kalman filter, at each date. A linear model has none."""
    bound_paths: Mapping[str, tuple[Array, Array]] = field(default_factory=dict)
    """For the panels whose lower bound changes: dates, and its value from each on."""
    quotes: Mapping[str, Quotes] = field(default_factory=dict)
    """For the panels that are fitted as bonds or par yields: their cash flows."""
    roots: Mapping[str, slice] = field(default_factory=dict)
    """The series of each `noise.PANEL.root` parameter."""
    one_root: bool = False
    """Whether all the series share one."""
    gaps: Array | int = 0
    """If there are roots: the `gap_kinds` of the data."""

    @cached_property
    def r(self) -> int:
        return len(self.factors)

    @cached_property
    def m(self) -> int:
        return len(self.layout)

    @cached_property
    def bonds(self) -> list[str]:
        """The panels whose series are zero yields that stand for bonds, which the filter sees."""
        return [name for name, own in self.quotes.items() if own.yields is not None]

    @cached_property
    def pars(self) -> list[str]:
        """The panels whose series are par yields, though the points of their curves are zero yields."""
        return [name for name in self.quotes if name not in self.bonds]

    @property
    def is_linear(self) -> bool:
        """Whether all the series are linear in the state, whatever the filter sees."""
        return not self.passes or 0 < len(self.bonds) == len(self.quotes)

    @cached_property
    def states(self) -> tuple[str, ...]:
        return tuple(lag_label(self.factors[i], lag) for i, lag in self.layout)

    @cached_property
    def stack(self) -> Array:
        """(m, r): repeats a vector over the factors for each of their lags."""
        return np.eye(self.r)[[factor for factor, _ in self.layout]]

    @cached_property
    def ageing(self) -> Array:
        """The rows of the transition that make each lag of the value before it."""
        earlier = [self.layout.index((factor, lag - 1)) for factor, lag in self.layout[self.r :]]
        return np.eye(len(self.layout))[earlier]

    @cached_property
    def rooted(self) -> Array:
        """The series whose errors have a root."""
        series = np.arange(len(self.series))
        return np.array([i for rows in self.roots.values() for i in series[rows] if self.noisy[i]])

    def split(self, gaps: Array) -> tuple[Array, Array]:
        """Those of them whose errors are carried as states, and those that are differenced."""
        carried = gaps[self.rooted] > 1
        return self.rooted[carried], self.rooted[~carried]

    @property
    def first(self) -> int:
        """The first date whose shock is scored."""
        return max(1, self.presample)

    def censored(self, y: Array) -> Array:
        """Where a scored value is at or below its floor."""
        found: Array = y <= self.floors
        found[: self.presample] = False
        return found
