"""What is asked of a forecast: which series, which points of the curve, and under what scenario."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from tsdsl.analysis.draws import Draws
from tsdsl.analysis.panels import check_units, curves, picked, prefix, series_labels
from tsdsl.analysis.points import Points, parse_points
from tsdsl.arrays import Array
from tsdsl.diagnostics import TsdslError, fault, listing, suggest
from tsdsl.labels import find_label
from tsdsl.statespace.forecast import Forecast, Scenario
from tsdsl.statespace.measurement import Linear, Measurement, Stacked

SHORT = "short"
_NEAR_ZERO = np.array([1e-5])  # months
YIELD = " yield"  # the curve's own yield, and not an observed series of that name
ZERO = " zero"  # the same, beside par yields


class Point(NamedTuple):
    """A rate on one curve, which has no noise. In months."""

    panel: str
    start: float
    length: float
    label: str


class Question:
    """Its columns are the model's series, then the points that it was asked for, then any states."""

    def __init__(
        self, draws: Draws, series: Iterable[str | float] | None = None, panel: str | None = None
    ) -> None:
        self.draws, self.panel, self.points = draws, panel, list[Point]()
        self.scenario: Scenario | None = None
        self.series, self.with_states = series_labels(draws), False
        self.smoothed: dict[int, int] = {}
        """For the observed series that are shown as points of their curve: those columns."""
        self.shown = list(range(len(draws.form.series)))
        if panel is not None:
            picked(list(draws.form.panels), panel)
            self.shown = self.shown[draws.form.panels[panel]]
        if series is not None:
            named = [series] if isinstance(series, str) else series
            asked = [at for name in named for at in self._columns(name, "TS703")]
            self._smooth(asked)
            self.shown = list(dict.fromkeys(self.smoothed.get(at, at) for at in asked))

    @property
    def labels(self) -> list[str]:
        return [*self.series, *(point.label for point in self.points)]

    def column(self, name: str | float, code: str) -> int:
        """Of a series, or else of a point of one curve, which is added if it is new."""
        first, *others = self._columns(name, code)
        if others:
            help = f"name one of: {listing(self.labels[at] for at in (first, *others))}"
            raise fault(code, f'"{name}" is a point of several curves', help)
        if (label := self.labels[first]).endswith(ZERO) and not str(name).endswith(ZERO):
            message = f'"{name}" is not among the model\'s par yields'
            raise fault(code, message, f'name one of those, or write "{label}" for a zero yield')
        return first

    def _columns(self, name: str | float, code: str) -> list[int]:
        form, text = self.draws.form, str(name).strip()
        if self.panel and (at := self._of_panel(self.panel, text)) is not None:
            return [at]
        if (at := find_label(text, tuple(self.series))) is not None:
            return [at]
        panel, _, rest = text.partition(".")
        if panel in form.panels:
            names, text = [panel], rest
        else:
            names = [] if self.panel else curves(self.draws)
        found = [at for each in names if (at := self._of_panel(each, text)) is not None]
        if not found:
            message = f'the series "{name}" is not in the model, nor a point of its curve'
            raise fault(code, message, suggest(str(name), self.series))
        return found

    def _of_panel(self, panel: str, name: str) -> int | None:
        form, curve = self.draws.form, self.draws.ssm.panels[panel]
        series, first = self.draws.model.data.panels[panel].series, form.panels[panel].start
        if (at := find_label(name, series)) is not None:
            return int(first + at)
        try:
            short = Points(np.zeros(1), np.array([curve.pricing.period if curve.pricing else 0.0]))
            points = (
                short
                if name == SHORT
                else parse_points([name.removesuffix(YIELD).removesuffix(ZERO)])
            )
            points.on(curve.at)
        except TsdslError:
            return None
        check_units(self.draws, panel)
        if name == SHORT and not curve.pricing:
            _require_limit(points.on(curve.at), curve.at(_NEAR_ZERO), self.draws.states[-1])
        label = SHORT if name == SHORT else points.labels[0]
        if name != SHORT and not points.starts.any():
            label += YIELD if panel in form.forwards else ZERO if panel in form.pars else ""
        if label in series:
            label = self.series[first + series.index(label)]
        else:
            label = prefix(self.draws, panel) + label
        return self._added(Point(panel, points.starts[0], points.lengths[0], label))

    def _added(self, point: Point) -> int:
        if point not in self.points:
            self.points.append(point)
        return len(self.draws.form.series) + self.points.index(point)

    def _smooth(self, asked: list[int]) -> None:
        """Beside other points of their curve, observed series lose their noise, which would kink it."""
        form = self.draws.form
        for panel in dict.fromkeys(p.panel for p in self.points if p.panel not in form.pars):
            for at, months in enumerate(form.maturities[panel], form.panels[panel].start):
                if at in asked:
                    start, length = (
                        (months, form.forwards[panel]) if panel in form.forwards else (0, months)
                    )
                    self.smoothed[at] = self._added(Point(panel, start, length, self.series[at]))

    def by_column(self, values: Array) -> Array:
        """From a value for each series. A point has that of its curve's first series."""
        firsts = [self.draws.form.panels[point.panel].start for point in self.points]
        return np.concatenate([values, values[firsts]])

    @property
    def floors(self) -> Array:
        """Of censored yields, for every column but the states."""
        return self.by_column(self.draws.form.floors)

    def put(self, future: Forecast, given: bool = True) -> Forecast:
        parts, m = [future.measurement], future.form.m
        for panel, points in groupby(self.points, lambda point: point.panel):
            spans = np.array([(point.start, point.length) for point in points], float)
            parts.append(future.widened(Points(*spans.T).on(future.panels[panel].at)))
        if self.with_states:
            parts.append(future.widened(Linear(np.zeros(m), np.eye(m))))
        scenario = self.scenario if given else None
        if len(parts) == 1 and scenario is None:
            return future
        return replace(future, measurement=Stacked(parts), given=scenario)


def _require_limit(short: Measurement, nearest: Measurement, x: Array) -> None:
    """The short rate is extrapolated, which suits only loadings that are smooth at zero."""
    if not np.abs(short.mean(x) - nearest.mean(x))[0] < 0.005:
        message = "the curve is not smooth at a maturity of zero, so it gives no short rate"
        raise fault("TS703", message, "name a short yield, such as 1M")
