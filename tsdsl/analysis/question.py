"""What is asked of a forecast: which series, which points of the curve, and under what scenario."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from tsdsl.analysis.curve import curve_panel
from tsdsl.analysis.draws import Draws
from tsdsl.analysis.points import Points, parse_points
from tsdsl.diagnostics import TsdslError, fault, suggest
from tsdsl.labels import find_label
from tsdsl.params.supports import Array
from tsdsl.statespace.forecast import Forecast, Scenario
from tsdsl.statespace.measurement import Linear, Stacked

SHORT = "short"
_YIELD = " yield"  # tells one from the forward rates of a panel, which go by their start


class Question:
    """Its columns are the model's series, then the points that it was asked for, then any states."""

    def __init__(self, draws: Draws, series: Iterable[str | float] | None = None) -> None:
        self.draws, self.labels, self.spans = draws, list(draws.form.series), list[Array]()
        self.scenario: Scenario | None = None
        self.with_states = False
        self.shown = list(range(len(self.labels)))
        if series is not None:
            named = [series] if isinstance(series, str) else list(series)
            self.shown = list(dict.fromkeys(self.column(name, "TS703") for name in named))

    @property
    def panel(self) -> str:
        """The curve: a priced one, if there is one."""
        priced = (name for name, panel in self.draws.ssm.panels.items() if panel.pricing)
        return curve_panel(self.draws.form, next(priced, None))

    def column(self, name: str | float, code: str) -> int:
        """Of a series, or else of a point of the curve, which is added if it is new."""
        if (at := find_label(str(name).strip(), tuple(self.labels))) is not None:
            return at
        try:
            pricing = self.draws.ssm.panels[self.panel].pricing
            short = Points(np.zeros(1), np.array([pricing.period if pricing else 0.0]))
            points = short if name == SHORT else parse_points([str(name).removesuffix(_YIELD)])
            points.on(self.draws.ssm.panels[self.panel].at)
        except TsdslError:
            message = f'the series "{name}" is not in the model, nor a point of its curve'
            raise fault(code, message, suggest(str(name), self.draws.form.series)) from None
        label = SHORT if name == SHORT else points.labels[0]
        if name != SHORT and not points.starts.any() and self.panel in self.draws.form.forwards:
            label += _YIELD
        if label not in self.labels:
            self.labels.append(label)
            self.spans.append(np.ravel(points))
        return self.labels.index(label)

    @property
    def floors(self) -> Array:
        """Of censored yields, for every column but the states."""
        floors = self.draws.form.floors
        curve = floors[self.draws.form.panels[self.panel]][0] if self.spans else 0.0
        return np.concatenate([floors, np.full(len(self.spans), curve)])

    def put(self, future: Forecast, given: bool = True) -> Forecast:
        parts, m = [future.measurement], future.form.m
        if self.spans:
            parts.append(Points(*np.array(self.spans).T).on(future.panels[self.panel].at))
        if self.with_states:
            parts.append(Linear(np.zeros(m), np.eye(m)))
        scenario = self.scenario if given else None
        if len(parts) == 1 and scenario is None:
            return future
        return replace(future, measurement=Stacked(parts), given=scenario)
