"""A fit's draws on days between its dates. Each day updates what the period before predicted."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from tsdsl.analysis.draws import Draw, Draws
from tsdsl.arrays import Array
from tsdsl.data.days import Days
from tsdsl.diagnostics import fault
from tsdsl.statespace.state_space import Smoothed, StateSpace

_MOST_NUMBERS = 10_000_000  # in the states of all a posterior's draws
_FEWEST_DRAWS = 100


class OnDays(Draws):
    are_filtered = True

    def __init__(self, fit: Draws, days: Days, panel: str) -> None:
        super().__init__(fit.model, fit.point)
        self.fit, self.days, self.covariance = fit, days, fit.covariance
        self.only_panel = panel
        self.are_sampled, self.estimated_through = fit.are_sampled, fit.estimated_through
        self.form = replace(fit.form, dates=days.dates.to_numpy(), bound_paths=days.bounds)
        for rows, _ in self.form.portfolios.weights:
            gaps = np.isnan(days.y[:, rows])
            for row in np.flatnonzero(gaps.any(axis=1) & ~gaps.all(axis=1))[:1]:
                message = (
                    f"exact portfolios need every series, and {days.dates[row]:%Y-%m-%d} has gaps"
                )
                raise fault("TS413", message, "fill them, or remove such days")

    def moments(self, ssm: StateSpace) -> Smoothed:
        """Of each day's state. Periods before the sample do not bear on it, as in the fit."""
        days, ssm, parts = self.days, replace(ssm, form=self.form), []
        if days.first:
            unshifted = replace(ssm, arrays=ssm.arrays._replace(c=ssm.arrays.c[:1]))
            parts.append(unshifted.predict(days.history[: days.first], days.periods.to_numpy()))
        parts.append(ssm.predict(days.history[days.first :], days.periods[days.first :].to_numpy()))
        means, variances = (np.concatenate(each) for each in zip(*parts, strict=True))
        return ssm.update(Smoothed(means, variances), days.rows, days.y, self.form.dates)

    def drawn(self, ssm: StateSpace, states: Array | None = None) -> Draw:
        states = self.moments(ssm).means if states is None else states
        return Draw(replace(ssm, form=self.form), states)

    def filtered(self, draw: Draw) -> Draw:
        return draw

    def state_variances(self, draw: Draw) -> Array:
        return self.moments(draw.ssm).variances

    @cached_property
    def _draws(self) -> list[Draw]:
        if not self.are_sampled:
            return [self.drawn(self.fit.ssm)]
        most = max(_FEWEST_DRAWS, _MOST_NUMBERS // (len(self.form.dates) * self.form.m**2))
        return [self.drawn(draw.ssm) for draw in self.fit.some(most)]

    def __iter__(self) -> Iterator[Draw]:
        return iter(self._draws)

    @cached_property
    def states(self) -> Array:
        return self.mean(lambda draw: draw.states)

    @property
    def floors(self) -> Array:
        return self.fit.floors
