"""A model whose errors are AR(1). To all who read it, its state is still the factors and their lags.

As states, the errors would defeat the collapse. So the filter is given y[t] - root y[t-1], which
loads on one more lag and has white noise. Only a series with a gap between two values needs its
error as a state.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from tsdsl.arrays import Array
from tsdsl.diagnostics import fault
from tsdsl.graph.calls import apply
from tsdsl.kernels.differences import differences
from tsdsl.kernels.draws import simulate_states
from tsdsl.kernels.kalman import Arrays, Kalman
from tsdsl.statespace.forecast import Forecast, Scenario
from tsdsl.statespace.form import ShockPath
from tsdsl.statespace.measurement import Linear
from tsdsl.statespace.observations import Observations
from tsdsl.statespace.state_space import Data, Filtered, Smoothed, StateSpace
from tsdsl.statespace.system import System


@dataclass(frozen=True, eq=False, repr=False)
class AutocorrelatedStateSpace(StateSpace):
    """`arrays.h` holds the errors' stationary variances."""

    roots: Array = field(kw_only=True)
    """For each series, or portfolio in its place."""

    @cached_property
    def system(self) -> System:
        return replace(super().system, noise_roots=self.roots)

    def _widened(self, s: Arrays, carried: Array, differenced: Array) -> Arrays:
        """With states for the errors of some series, and further series for others' differences."""
        (N, k), roots, layout = s.Z.shape, self.roots, list(self.form.layout)
        lags = [(factor, lag + 1) for factor, lag in layout[:k]] if len(differenced) else []
        layout += [state for state in lags if state not in layout]
        before, errors = list(map(layout.index, lags)), len(layout) + np.arange(len(carried))
        m, innovations = len(layout) + len(carried), s.h * (1 - roots * roots)

        def padded(array: Array, *shape: int) -> Array:
            larger: Array = np.zeros(shape, like=s.h)
            larger[tuple(map(slice, array.shape))] = array
            return larger

        d = np.concatenate([s.d, (s.d * (1 - roots))[differenced]])
        Z = padded(
            np.concatenate([s.Z, s.Z[differenced]]), len(d), 1 + max(0, k - 1, *before, *errors)
        )
        h = np.concatenate([s.h, innovations[differenced]])
        T, Q, P1 = padded(s.T, m, m), padded(s.Q, len(s.Q), m, m), padded(s.P1, m, m)
        if before:
            Z[N:, before] -= roots[differenced, None] * s.Z[differenced]
            T[before, np.arange(k)] = 1.0
        Z[carried, errors], h[carried], T[errors, errors] = 1.0, 0.0, roots[carried]
        Q[:, errors, errors], P1[errors, errors] = innovations[carried], s.h[carried]
        return Arrays(d, Z, h, padded(s.c, len(s.c), m), T, Q, padded(s.a1, m), P1)

    def _differenced(self, s: Arrays, gaps: Array) -> tuple[Arrays, slice]:
        """The system that is filtered, and where the form's states are among its own."""
        k, m = s.Z.shape[1], self.form.m
        if gaps.any() or not self.form.one_root:
            return self._widened(s, *self.form.split(gaps)), slice(m)
        # All the series load on x[t] - root x[t-1] alone. With that first, they collapse to k.
        root, own, at = self.roots[0], np.arange(k), np.r_[:k, :m]
        T = np.zeros((k + m, k + m), like=s.h)
        T[:, k:] = s.T[at]
        T[own, k + own] -= root
        d, h = np.append(s.d, s.d * (1 - root)), np.append(s.h, s.h * (1 - root * root))
        Q, P1 = (cov.take(at, -1).take(at, -2) for cov in (s.Q, s.P1))
        return Arrays(d, np.vstack([s.Z, s.Z]), h, s.c.take(at, 1), T, Q, s.a1[at], P1), slice(
            k, None
        )

    @cached_property
    def whole(self) -> StateSpace:
        """The same law of the data, with all the errors as states after the others."""
        s = self._widened(self.arrays, self.form.rooted, np.empty(0, int))
        series = Linear(self.form.portfolios.back(s.d), self.form.portfolios.back(s.Z))
        return StateSpace(self.form, s, lambda _: {"": series}, self.shock_mean)

    def _observed(self, y: Data) -> Observations:
        if isinstance(y, Observations) and y.form is not self.form:
            y = y.series  # another model's may be laid out otherwise
        return super()._observed(y)

    def filtered_by(self, arrays: Arrays, y: Observations | None = None) -> Array:
        gaps = y.gaps if y else np.asarray(self.form.gaps)
        inputs = [*self._differenced(arrays, gaps)[0], self.roots[self.form.split(gaps)[1]]]
        result: Array = apply("differenced.loglik", inputs, [()], data=y.described if y else None)[
            0
        ]
        return result

    def _filter_for(self, y: Observations) -> tuple[Kalman, slice]:
        system, own = self._differenced(self.arrays, y.gaps)
        return Kalman(system, y.cells), own

    def _values(self, y: Observations, panel: Array) -> Array:
        """Those of a panel with the gaps of y, as that filter takes them."""
        roots = self.roots[self.form.split(y.gaps)[1]]
        return differences(panel.ravel(), *y.cells[:3], roots, panel.shape[1])[0]

    def _densities(self, y: Observations) -> Array:
        return self._filter_for(y)[0].densities(self._values(y, y.y))[1]

    def filter(self, y: Data) -> Filtered:
        found = self.whole.filter(y)
        return Filtered(*_of(slice(self.form.m), *found[:2]), *found[2:])

    def _filtered(self, y: Observations) -> tuple[Smoothed, Smoothed, Array]:
        (predicted, filtered, loglik), own = self.whole._filtered(y), slice(self.form.m)
        return _of(own, *predicted), _of(own, *filtered), loglik

    def smooth(self, y: Data) -> Smoothed:
        kalman, own = self._filter_for(y := self._observed(y))
        return _of(own, kalman.smoothed_means(self._values(y, y.y)), kalman.smoothed_variances())

    def update(self, predicted: Smoothed, rows: Array, y: Array, dates: Array) -> Smoothed:
        message = "the errors have a root, which says nothing of the days between the model's dates"
        raise fault(
            "TS703", message, "use `update` for new periods, or fit without noise.PANEL.root"
        )

    def draw_states(self, y: Data, rng: np.random.Generator) -> Array:
        """A simulated path, moved by as much as the data and its own series differ when smoothed."""
        kalman, own = self._filter_for(y := self._observed(y))
        states, series = self.simulate(len(y.y), rng)
        panels = y.y, self.form.portfolios.of_data(series)
        ours, its = (kalman.smoothed_means(self._values(y, panel)) for panel in panels)
        return np.asarray(states + (ours - its)[:, own])

    def _noise(self, n: int, rng: np.random.Generator) -> Array:
        normals, T = rng.standard_normal((n, len(self.roots))), np.diag(self.roots)
        Q = np.diag(1 - self.roots**2)[None]
        errors = simulate_states(0 * T[:1], T, Q, normals[0], normals) * np.sqrt(self.arrays.h)
        return self.form.portfolios.back(errors.T).T

    def _last_errors(self, y: Observations) -> tuple[Array, Array, Array | float]:
        """Given the data and the last state x, they are N(level + slopes x, variance)."""
        s, m, rooted = self.whole.arrays, self.form.m, self.form.rooted
        if not np.isnan(last := y.y[-1, rooted]).any():
            return last - s.d[rooted], -s.Z[rooted, :m], 0.0
        a, P = (by_date[-1] for by_date in self.whole._filtered(y)[1])
        ridge = 1e-13 * s.Q[-1].trace() * np.eye(m)  # for the states that the data reveal
        slopes = np.linalg.solve(P[:m, :m] + ridge, P[:m, m:]).T
        return a[m:] - slopes @ a[:m], slopes, P[m:, m:] - slopes @ P[:m, m:]

    def forecast(
        self,
        mean: Array,
        variance: Array,
        horizon: int,
        given: Scenario | None = None,
        shocks: ShockPath | None = None,
        data: Data | None = None,
    ) -> Forecast:
        if data is None:
            message = "the errors have a root, so a forecast needs the data up to its origin"
            raise fault("TS705", message, "give them as `data`")
        (level, slopes, left), m = self._last_errors(self._observed(data)), self.form.m
        both = np.vstack([np.eye(m), slopes])
        mean, variance = np.concatenate([mean, level + slopes @ mean]), both @ variance @ both.T
        variance[m:, m:] += left
        future = self.whole.forecast(mean, variance, horizon, given, shocks)
        return replace(future, panels=self.panels)


def _of(states: slice, means: Array, variances: Array) -> Smoothed:
    return Smoothed(means[:, states].copy(), variances[:, states, states].copy())
