"""What a plugin may know of the model around it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from tsdsl.arrays import Array
from tsdsl.diagnostics import Diagnostic, Key, TsdslError, suggest
from tsdsl.labels import find_label, lag_label
from tsdsl.statespace.form import Initial

Mean = Literal["series", "factors", "model"]


@dataclass(frozen=True, eq=False)
class Context:
    """Labels and settings for one plugin in one model.

    A loadings block or a rotation sees its own factors and panel. Dynamics, shocks and
    estimators see all factors and no panel.
    """

    key: Key
    """The plugin's table in the spec."""
    factors: tuple[str, ...]
    depths: tuple[int, ...]
    """For each factor, how many of its values (the current one, then lags) the part works on."""
    positions: tuple[int, ...] = ()
    """Where these factors stand among all of the model's."""
    observed: tuple[str, ...] = ()
    """The factors that are data."""
    observed_data: Array = field(default_factory=lambda: np.empty((0, 0)))
    """Their values: (dates, observed factors)."""
    with_intercept: tuple[str, ...] = ()
    """The factors whose mean the dynamics must carry."""
    initial: Initial = "stationary"
    presample: int = 0
    step: float = 1.0
    """Months from one date to the next."""
    seed: int = 0
    sampled: bool = False
    """Whether the estimator uses priors."""
    has_data: bool = True
    """False under `tsdsl check`: `series` and `maturities` are empty, and `step` is a guess."""
    series: tuple[str, ...] = ()
    maturities: Array = field(default_factory=lambda: np.empty(0))
    """Months, one for each series; empty if the panel is not a curve."""
    mean: Mean = "series"
    exact: tuple[str, ...] = ()
    """The series that have no noise."""
    anchors: tuple[str, ...] = ()
    """The series whose loadings a rotation pins."""
    spillovers: tuple[str, ...] = ()
    """For a rotation: other groups' factors that could be added to this group's."""
    block: str = ""
    """For a rotation: the table of the loadings block that defines the group."""
    first_row: Mapping[str, float] = field(default_factory=dict)
    """For a rotation: the panel at the first date that has the block's lags."""
    first_state: Mapping[str, float] = field(default_factory=dict)
    """For a rotation: the block's observed states at that date."""
    usual_rotation: str = "none"
    """For a rotation: the kind that the group would have by default."""
    constants: Mapping[str, Array] = field(default_factory=dict)
    """What the plugin's `prepare` returned."""
    fixed: Mapping[str, Array] = field(default_factory=dict)
    """The part's fixed entries, NaN where free. It is empty while `params` runs."""
    tied: Mapping[str, Array] = field(default_factory=dict)
    """Which of the part's entries are computed by a formula. They are NaN in `fixed`."""
    groups: tuple[str, ...] = ()
    """The group of each factor."""
    priced: tuple[str, ...] = ()
    """For dynamics: the factors to which a loading family gives a risk-neutral law.
    For a rotation: its factors, if the dynamics rest on that law or on end points."""
    apart: tuple[str, ...] = ()
    """For dynamics: the factors that a loadings block keeps independent of its others."""
    panel: str = ""
    """The name of the panel that holds `series`."""
    parts: Mapping[str, Any] = field(default_factory=dict)
    """For an estimator: the model's parts, by their tables."""

    @property
    def layout(self) -> list[tuple[int, int]]:
        """The (factor, lag) of each state: all factors, then their first lags, and so on."""
        lags = range(max(self.depths, default=0))
        return [(i, lag) for lag in lags for i, depth in enumerate(self.depths) if lag < depth]

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(lag_label(self.factors[i], lag) for i, lag in self.layout)

    def own(self, matrix: Array) -> Array:
        """The rows and columns of a matrix over all factors that are this part's."""
        return matrix.take(self.positions, 0).take(self.positions, 1)

    def spread(self, own: Array, like: Array) -> Array:
        """The reverse of `own`, with zeros elsewhere."""
        result, rows = np.zeros(like.shape), np.array(self.positions)
        result[rows[:, None], rows] = own
        return result

    def linked(self, structure: str) -> Array:
        """Which pairs of factors a "full", "groups" or "diagonal" matrix joins."""
        sets = {"full": [""] * len(self.factors), "groups": self.groups, "diagonal": self.factors}
        return np.equal.outer(sets[structure], sets[structure]).astype(bool)

    def fault(self, message: str, help: str, *option: str | int) -> Diagnostic:
        """A fault at one of the plugin's options, or by default at its `kind`."""
        return Diagnostic("TS302", message, help, (*self.key, *(option or ("kind",))))

    def find_series(self, label: str, *option: str | int) -> int:
        """The position of a series that an option names."""
        at = find_label(label, self.series)
        if at is None:
            message = f'the panel has no series "{label}"'
            raise TsdslError(self.fault(message, suggest(label, self.series), *option))
        return at


class FactorPath(NamedTuple):
    """Estimated factors laid out for a regression, without gaps or dates that have shifts."""

    current: Array  # (n, factors)
    lagged: Array  # (n, states): the state one date earlier
    first: Array  # (factors,): the factors at the first date
