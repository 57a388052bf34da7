"""A model at given parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tsdsl.arrays import Array
from tsdsl.diagnostics import fault
from tsdsl.graph.calls import apply
from tsdsl.graph.program import Program
from tsdsl.graph.tracing import Graph
from tsdsl.kernels.collapse import Packed
from tsdsl.kernels.kalman import Arrays, Kalman, sample_states
from tsdsl.statespace.forecast import Forecast, Scenario
from tsdsl.statespace.form import Form, ShockPath
from tsdsl.statespace.measurement import Measurement, Stacked
from tsdsl.statespace.observations import Observations
from tsdsl.statespace.simulate import along, draw_noise, draw_path
from tsdsl.statespace.system import System

Data = Observations | ArrayLike


class Filtered(NamedTuple):
    """What is known at each date."""

    means: Array
    """(dates, states), given the data up to each date."""
    variances: Array
    errors: Array
    """(dates, series): the data less their forecast from the date before."""
    error_variances: Array
    loglik: Array
    """By date, the log density given the earlier dates. It is zero in the presample."""


class Smoothed(NamedTuple):
    """The law of the states by date: from `smooth`, given all the data."""

    means: Array
    variances: Array


@dataclass(frozen=True, eq=False, repr=False)
class StateSpace:
    """y[t] = mean(x[t]) + noise, and x[t] = c + T x[t-1] + shock. `Model.at` makes one.

    Data `y` are an array or DataFrame of the model's series, from its first date on, with NaN in
    gaps. `model.observations` is the model's own data, laid out in advance.

    Examples
    --------
    >>> ssm = model.at(result.values)
    >>> filtered = ssm.filter(result.data)
    >>> round(float(filtered.loglik.sum()), 2)
    545.63
    >>> ssm.panels["yields"].at(np.array([24.0, 84.0])).mean(filtered.means[-1]).round(2)
    array([10.02,  9.  ])
    """

    form: Form
    arrays: Arrays
    """What the filter works on: d, Z, h, c, T, Q, a1 and P1, for any portfolios of the series."""
    measure: Callable[[StateSpace], Mapping[str, Measurement]]
    shock_mean: Array | float = 0.0
    """The share of c that is the shocks' own mean."""

    @cached_property
    def panels(self) -> Mapping[str, Measurement]:
        """The measurement of each panel."""
        return self.measure(self)

    @cached_property
    def measurement(self) -> Measurement:
        """That of all the series."""
        first, *others = self.panels.values()
        return Stacked([first, *others]) if others else first

    @cached_property
    def system(self) -> System:
        """The labelled arrays: under a lower bound, of the shadow series.

        Other nonlinear series are linearised at the first state's mean.
        """
        form, (_, _, h, c, T, Q, a1, P1) = self.form, self.arrays
        linear = self.measurement.linear(a1)
        d, Z, mixing = linear.d, linear.Z, form.portfolios.inverse if form.portfolios else None
        c, Q = (law[0] if len(law) == 1 else law for law in (c, Q))
        rates = [
            panel.pricing.short_rate().Z[0].copy()
            for panel in self.panels.values()
            if panel.pricing
        ]
        rate = reduce(lambda a, b: np.where(a != 0, a, b), rates) if rates else None
        labels = form.series, form.factors, form.layout
        return System(d.copy(), Z.copy(), h, c, T, Q, a1, P1, *labels, mixing, rate)

    def _observed(self, y: Data) -> Observations:
        if isinstance(y, Observations):
            return y
        y, N = np.asarray(y, float), len(self.form.series)
        most = max(len(self.arrays.c), len(self.arrays.Q))
        if y.ndim != 2 or y.shape[1] != N or not len(y) or len(y) > most > 1:
            message = f"data of shape {y.shape} do not suit a model of {N} series"
            raise fault("TS705", message, "give a row for each date and a column for each series")
        return Observations(y, self.form)

    def _kalman(self, data: Packed) -> Kalman:
        s, n = self.arrays, len(data.pattern)
        if len(s.c) > n or len(s.Q) > n:
            s = s._replace(c=s.c[:n], Q=s.Q[:n])
        return Kalman(s, data)

    def loglik(self, y: Data) -> float:
        """The log density of the data after the presample; minus infinity if they have none."""
        total = float(self.filtered_by(self.arrays, self._observed(y)))
        return total if math.isfinite(total) else -np.inf

    def filtered_by(self, arrays: Arrays, y: Observations | None = None) -> Array:
        """The filter as an operation. A traced one is given its data when it runs."""
        result: Array = apply("linear.loglik", arrays, [()], data=y.described if y else None)[0]
        return result

    def loglik_by_date(self, y: Data) -> Array:
        """Each scored date's log density, given the dates before."""
        y = self._observed(y)
        return np.asarray(self._densities(y) + y.log_jacobians)[self.form.presample :]

    def _densities(self, y: Observations) -> Array:
        return self._kalman(y.packed).densities(y.packed.values)[1]

    def score(self, y: Data) -> tuple[float, Arrays]:
        """The log-likelihood, and its exact gradient in each of `arrays`."""
        graph, y = Graph(), self._observed(y)
        arrays = Arrays(*map(graph.variable, self.arrays))
        program = Program(graph, arrays, [self.filtered_by(arrays, y)])
        flat = np.concatenate(self.arrays, axis=None)
        total, gradient = program.gradient(flat, y.described)
        if total == -np.inf:
            raise np.linalg.LinAlgError("the data have no density under this system")
        pieces = np.split(gradient, np.cumsum([each.size for each in arrays])[:-1])
        bar = Arrays(*(own.reshape(each.shape) for own, each in zip(pieces, arrays, strict=True)))
        return total, bar._replace(Q=bar.Q[:1])

    def filter(self, y: Data) -> Filtered:
        """The Kalman filter.

        Raises
        ------
        numpy.linalg.LinAlgError
            If the data have no density, as when more series lack noise than there are shocks.
        """
        y = self._observed(y)
        (ahead, spread), (means, variances), loglik = self._filtered(y)
        s, dates = (
            self.arrays,
            self.form.dates[np.minimum(np.arange(len(y.y)), len(self.form.dates) - 1)],
        )
        Z, noise = (
            self.measurement.jacobian(ahead, dates),
            self.form.portfolios.noise_variances(s.h),
        )
        loglik += y.log_jacobians
        loglik[: self.form.presample] = 0.0
        errors = y.series - self.measurement.mean(ahead, dates)
        return Filtered(means, variances, errors, ((Z @ spread) * Z).sum(axis=2) + noise, loglik)

    def _filtered(self, y: Observations) -> tuple[Smoothed, Smoothed, Array]:
        """The predicted and the filtered moments, and the log densities."""
        kalman = self._kalman(y.packed)
        (means, loglik), variances = kalman.densities(y.packed.values), kalman.filtered[kalman.slot]
        return _predicted(kalman.system, means, variances), Smoothed(means, variances), loglik

    def smooth(self, y: Data) -> Smoothed:
        """The Kalman smoother."""
        data = self._observed(y).packed
        kalman = self._kalman(data)
        return Smoothed(kalman.smoothed_means(data.values), kalman.smoothed_variances())

    def predict(self, y: Array, dates: Array) -> Smoothed:
        """Each date's state, given the dates before. The data may run on beyond the sample."""
        s, more = self.arrays, len(y) - len(self.arrays.c)
        if len(s.c) > 1 and more > 0:  # no shift falls on the first date
            s = s._replace(c=np.vstack([s.c, s.c[:1].repeat(more, axis=0)]))
        longer = replace(self, form=replace(self.form, dates=dates), arrays=s)
        return longer._filtered(Observations(y, longer.form))[0]

    def update(self, predicted: Smoothed, rows: Array, y: Array, dates: Array) -> Smoothed:
        """The state given each row of y, from the prediction that `rows` picks for it."""
        from tsdsl.kernels.nowcast import update_each

        s, seen = self.arrays, np.ascontiguousarray(self.form.portfolios.of_data(y))
        return Smoothed(*update_each(*predicted, rows, seen, s.d[None], s.Z[None], s.h))

    def ahead(self, x: Array, steps: int) -> tuple[Array, Array]:
        """The mean of the state so many steps after each x, and its variance."""
        s = self.arrays
        power, drift, variance = np.eye(len(s.T)), np.zeros(len(s.T)), np.zeros(s.T.shape)
        for _ in range(steps):
            power, drift = s.T @ power, s.c[0] + s.T @ drift
            variance = s.T @ variance @ s.T.T + s.Q[-1]
        return drift + x @ power.T, variance

    def draw_states(self, y: Data, rng: np.random.Generator) -> Array:
        """A path from the law of the states given all the data: the simulation smoother."""
        return sample_states(self.arrays, self._observed(y).packed, self.form.r, rng)

    def simulate(
        self, n: int, rng: np.random.Generator, known: Array | None = None
    ) -> tuple[Array, Array]:
        """The states and the series at the first n dates. `known` fixes the first rows of states."""
        states = draw_path(self.arrays, n, self.form.r, rng, known)
        signal = self.measurement.mean(states, self.form.dates[:n])
        return states, signal + self._noise(n, rng)

    def _noise(self, n: int, rng: np.random.Generator) -> Array:
        return draw_noise(self.arrays, self.form, n, rng)

    def forecast(
        self,
        mean: Array,
        variance: Array,
        horizon: int,
        given: Scenario | None = None,
        shocks: ShockPath | None = None,
        data: Data | None = None,
    ) -> Forecast:
        """The law of the dates after one whose state is N(mean, variance).

        Parameters
        ----------
        given
            Future values to condition on.
        shocks
            The law of each future shock, in place of their average one.
        data
            Those up to that date. Only errors that have a root need them.

        Returns
        -------
        Forecast
            Its `moments()` are the series' means and variances, and `draw(rng)` is one path.
        """
        s = self.arrays
        c, Q = s.c[:1], s.Q[-1:]  # no shift falls on the first date
        if shocks:
            intercept = c[0].copy()
            intercept[: self.form.r] -= self.shock_mean
            c, Q = along(intercept, shocks, horizon + 1)
        future = s._replace(c=c, Q=Q, a1=mean, P1=variance)
        return Forecast(future, self.form, self.measurement, horizon, given, self.panels)

    def responses(self, steps: int) -> Array:
        """(steps, states, shocks): the effect of one standard deviation, in Cholesky order."""
        r, s = self.form.r, self.arrays
        effects = np.zeros((steps, self.form.m, r))
        cov = s.Q[-1, :r, :r]  # which may be singular but for rounding
        effects[0, :r] = np.linalg.cholesky(cov + 1e-14 * cov.trace() * np.eye(r))
        for step in range(1, steps):
            effects[step] = s.T @ effects[step - 1]
        return effects


def _predicted(s: Arrays, means: Array, variances: Array) -> Smoothed:
    """From the filtered moments."""
    c, Q = np.broadcast_to(s.c, means.shape), np.broadcast_to(s.Q, variances.shape)
    return Smoothed(
        np.vstack([s.a1, c[1:] + means[:-1] @ s.T.T]),
        np.concatenate([s.P1[None], s.T @ variances[:-1] @ s.T.T + Q[1:]]),
    )
