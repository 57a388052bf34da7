"""A model whose series are not linear in the state, filtered by the iterated extended filter."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tsdsl.arrays import Array
from tsdsl.graph.calls import apply
from tsdsl.kernels import extended
from tsdsl.kernels.extended import Pass, address
from tsdsl.kernels.kalman import Arrays
from tsdsl.statespace.bounded import Bound
from tsdsl.statespace.observations import Observations
from tsdsl.statespace.simulate import draw_path
from tsdsl.statespace.state_space import Data, Smoothed, StateSpace

Inputs = tuple[Array, Array, Array, Array]


class Nonlinear(NamedTuple):
    """What a function adds to some of the series d + Z x."""

    measure: Callable[..., None]
    adjoint: Callable[..., None]
    theta: Array
    pieces: Array
    """For each call of the function: the ends of its share of `theta`, and of its series."""
    columns: Array
    """The states that it is given."""
    paths: tuple[str, ...]
    """For each call, the panel whose dated path it is given."""

    def added(self, x: Array, levels: Array, count: int) -> tuple[Array, Array]:
        """At each row of x: the additions to so many series, and their slopes on all the states."""
        own = np.ascontiguousarray(x[:, self.columns])
        function, H = address(self.measure), np.zeros((len(x), count, x.shape[1]))
        g, H[..., self.columns] = extended.evaluate(
            function, self.theta, self.pieces, levels, own, count
        )
        return g, H


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ExtendedStateSpace(StateSpace):
    nonlinear: Nonlinear

    def _levels(self, dates: Array) -> Array:
        paths = (self.form.bound_paths.get(panel) for panel in self.nonlinear.paths)
        return np.column_stack([Bound(0.0, path).on(dates) for path in paths])

    def _inputs(self, n: int) -> Inputs:
        own = self.nonlinear
        dates = self.form.dates[np.minimum(np.arange(n), len(self.form.dates) - 1)]
        return own.theta, own.pieces, own.columns, self._levels(dates)

    def _for_the_filter(self, s: Arrays) -> Arrays:
        """With a row for each column of `Observations.seen`."""
        return s

    def _run(self, y: Observations) -> Pass:
        function, inputs = address(self.nonlinear.measure), self._inputs(len(y.y))
        system = tuple(self._for_the_filter(self.arrays))
        done = Pass(*extended.forward(function, *inputs, y.seen, system, self.form.passes))
        if not math.isfinite(done.loglik.sum()):
            raise np.linalg.LinAlgError("the data have no density under this system")
        return done

    def filtered_by(self, arrays: Arrays, y: Observations | None = None) -> Array:
        own, form, data = self.nonlinear, self.form, y.described if y else None
        count = len(y.y if y else form.dates)
        functions = address(own.measure), address(own.adjoint, is_adjoint=True)
        constants = *self._inputs(count)[1:], np.array([*functions, form.passes, form.presample])
        result: Array = apply(
            "extended.loglik", [*self._for_the_filter(arrays), own.theta], [()], constants, data
        )[0]
        return result

    def _densities(self, y: Observations) -> Array:
        return self._run(y).loglik

    def _filtered(self, y: Observations) -> tuple[Smoothed, Smoothed, Array]:
        done = self._run(y)
        filtered = Smoothed(done.means[:, -1], done.variances[:, -1])
        return Smoothed(done.ahead, done.spread), filtered, done.loglik

    def _last_pass(self, y: Data) -> tuple[Pass, list[Array]]:
        done = self._run(self._observed(y))
        return done, [
            np.ascontiguousarray(each[:, -1]) for each in (done.H, done.p, done.v, done.f)
        ]

    def smooth(self, y: Data) -> Smoothed:
        from tsdsl.kernels.extended_smoother import smooth

        done, (H, p, v, f) = self._last_pass(y)
        return Smoothed(*smooth(self.arrays.T, done.ahead, done.spread, H, p, v, f, True))

    def draw_states(self, y: Data, rng: np.random.Generator) -> Array:
        from tsdsl.kernels.extended_smoother import refilter, smooth

        s, (done, (H, p, v, f)) = self._for_the_filter(self.arrays), self._last_pass(y)
        path = draw_path(s._replace(c=0 * s.c[:1], a1=0 * s.a1), len(v), self.form.r, rng, None)
        ahead, errors = refilter(s.T, H, p, v, f, path, np.sqrt(s.h) * rng.standard_normal(v.shape))
        means = smooth(s.T, done.ahead - ahead, done.spread, H, p, v - errors, f, False)[0]
        return np.asarray(means + path)

    def update(self, predicted: Smoothed, rows: Array, y: Array, dates: Array) -> Smoothed:
        from tsdsl.kernels.nowcast import update_each

        s, seen = self.arrays, np.ascontiguousarray(self.form.portfolios.of_data(y))
        found, levels = Smoothed(*(each[rows] for each in predicted)), self._levels(dates)
        for _ in range(self.form.passes):
            g, H = self.nonlinear.added(found.means, levels, len(s.d))
            d = s.d + g - np.einsum("tij,tj->ti", H, found.means)
            H[..., : s.Z.shape[1]] += s.Z
            found = Smoothed(*update_each(*predicted, rows, seen, d, H, s.h))
        return found
