"""The kernels put in order: the filter, smoother and draws of one state-space system."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tsdsl.arrays import Array
from tsdsl.kernels.banded import draw_banded
from tsdsl.kernels.collapse import (
    Packed,
    factorise,
    omitted_by_date,
    project,
)
from tsdsl.kernels.dense import cholesky
from tsdsl.kernels.draws import simulate_states, square_root, subtract_signal
from tsdsl.kernels.filter import densities_by_date, filter_means, filter_variances
from tsdsl.kernels.smoother import smooth_means, smooth_variances


class Arrays(NamedTuple):
    """A system as the kernels take it, or a gradient in one. All are C-contiguous floats."""

    d: Array  # (N,)
    Z: Array  # (N, k): loadings on the first k states
    h: Array  # (N,)
    c: Array  # (1, m) or (n, m)
    T: Array  # (m, m)
    Q: Array  # (1, m, m) or (n, m, m)
    a1: Array  # (m,)
    P1: Array  # (m, m)


class Kalman:
    """The filter of one system for one layout of gaps. It serves any data with that layout."""

    def __init__(self, system: Arrays, layout: Packed) -> None:
        self.system, self.layout = system, layout
        self.U, self.R, self.sizes = factorise(layout.series, layout.starts, system.Z, system.h)
        self.log_scale, self.slot, self.whiten, self.W, self.B, self.filtered = filter_variances(
            layout.pattern, self.R, self.sizes, system.T, system.Q, system.P1
        )

    def _require_regular(self) -> None:
        """The variances' kernel leaves its later slots unset when it meets a singular one."""
        if not self.log_scale > -np.inf:
            raise np.linalg.LinAlgError("the data have no density under this system")

    def _forward(
        self, values: Array, less: tuple[Array, Array] | None = None
    ) -> tuple[float, Array, Array, Array]:
        s, y = self.system, self.layout
        self._require_regular()
        collapsed, rest = project(values, y.series, y.starts, s.d, s.h, self.U, self.sizes)
        if less:
            subtract_signal(collapsed, y.pattern, y.position, self.R, self.sizes, *less)
        fit, errors, states = filter_means(
            *(collapsed, y.pattern, y.position, self.sizes, s.c, s.T, s.a1),
            *(self.slot, self.whiten, self.W, self.B),
        )
        return self.log_scale + rest + fit, collapsed, errors, states

    def _backward(self, collapsed: Array, errors: Array, states: Array) -> None:
        y = self.layout
        smooth_means(
            *(collapsed, y.pattern, y.position, self.sizes, self.system.T),
            *(self.slot, self.whiten, self.W, self.B, self.filtered, errors, states),
        )

    def densities(self, values: Array) -> tuple[Array, Array]:
        """By date: the state's mean given the data so far, and their log density."""
        _, collapsed, errors, states = self._forward(values)
        s, y = self.system, self.layout
        omitted = omitted_by_date(values, y.series, y.starts, s.d, s.h, self.U, collapsed)
        densities = densities_by_date(
            omitted, y.pattern, y.position, self.sizes, self.slot, self.whiten, errors
        )
        return states, densities

    def smoothed_means(self, values: Array) -> Array:
        _, collapsed, errors, states = self._forward(values)
        self._backward(collapsed, errors, states)
        return states

    def draw_states(self, values: Array, r: int, rng: np.random.Generator) -> Array:
        """A path from the states' law given the data, for shocks on the first r states.

        It is a simulated path, plus the smoothed states of the data less that path's series
        (Durbin and Koopman, 2002).
        """
        s, n = self.system, len(self.slot)
        self._require_regular()
        root = np.empty(s.P1.shape)
        if not cholesky(s.P1, root):
            root = square_root(s.P1)
        first = root.dot(rng.standard_normal(len(root)))
        path = simulate_states(
            np.zeros((1, len(first))), s.T, s.Q, first, rng.standard_normal((n, r))
        )
        _, collapsed, errors, states = self._forward(
            values, (path, rng.standard_normal((n, self.R.shape[1])))
        )
        self._backward(collapsed, errors, states)
        return np.asarray(states + path)

    def smoothed_variances(self) -> Array:
        variances = np.empty((len(self.slot), *self.system.T.shape))
        self._require_regular()
        smooth_variances(
            *(self.layout.pattern, self.sizes, self.system.T),
            *(self.slot, self.whiten, self.W, self.B, self.filtered, variances),
        )
        return variances


def sample_states(system: Arrays, data: Packed, r: int, rng: np.random.Generator) -> Array:
    """A path from the states' law given the data, by the faster of two methods."""
    s, y = system, data
    if r == len(s.T) and s.h.all():
        U, R, sizes = factorise(y.series, y.starts, s.Z, s.h)
        collapsed = project(y.values, y.series, y.starts, s.d, s.h, U, sizes)[0]
        states = rng.standard_normal((len(y.pattern), r))
        if draw_banded(collapsed, y.pattern, y.position, R, *s[3:], states, (0,) * r):
            return states
    return Kalman(system, data).draw_states(data.values, r, rng)
