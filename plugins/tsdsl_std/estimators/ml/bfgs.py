"""A quasi-Newton ascent for badly scaled likelihoods.

BFGS runs in coordinates whitened by the full Hessian, taken by differences of the exact score
and taken again when progress is slow. scipy's BFGS cannot be restarted that way cheaply, and its
line search fails on the minus infinity that marks an explosive trial point.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np

from tsdsl.api import Array

Objective = Callable[[Array], tuple[float, Array]]

GAIN_TOLERANCE = 1e-4  # at a peak, a Newton step promises less log-likelihood than this


@dataclass
class Bfgs:
    """The state of one ascent. A step of `basis @ z` changes the objective by about -|z|²/2."""

    objective: Objective
    x: Array
    value: float
    gradient: Array
    basis: Array | None = None
    curvature: Array | None = None  # minus the Hessian in `basis`, if it was taken at `x`
    iterations: int = 0
    converged: bool = False

    @classmethod
    def begin(cls, objective: Objective, x: Array, separate: Array | None = None) -> Bfgs:
        """`separate` lists coordinates that barely interact, which the first Hessian lumps."""
        climb = cls(objective, x, *objective(x))
        if x.size and np.isfinite(climb.value):
            climb._first_whitening(np.empty(0, int) if separate is None else separate)
        return climb

    def _first_whitening(self, separate: Array) -> None:
        size = 0.02 * (0.1 + np.abs(self.x))
        basis, changes = np.diag(size), np.zeros((len(size), len(size)))
        for i in set(range(len(size))).difference(separate.tolist()):
            changes[i] = self._change_along(basis[i]) * size
        if separate.size:
            together = self._change_along(basis[separate].sum(axis=0)) * size
            changes[separate] = changes[:, separate].T
            changes[separate, separate] = together[separate]
        self._rebase(basis, -changes)

    def ascend(self, max_iter: int, tolerance: float = 1e-7) -> Bfgs:
        """Climb until BFGS promises less than `tolerance`."""
        self.converged = not self.x.size
        stalls = 0
        while np.isfinite(self.value) and self.iterations < max_iter and not self.converged:
            before = self.value
            if self.curvature is None:
                self.whiten()
            self._bfgs(min(max_iter, self.iterations + max(40, len(self.x) // 2)), tolerance)
            stalls += self.value - before < 10 * tolerance
            if stalls > 1:
                break
        return self

    def settle(self, max_iter: int) -> Bfgs:
        """Climb until the Hessian itself shows a peak, and leave that Hessian in `curvature`."""
        for _ in range(12 if self.x.size and np.isfinite(self.value) else 0):
            reliable = self.whiten()
            assert self.basis is not None
            slope = self.gradient @ self.basis
            escaped = self.iterations < max_iter and self._leave_saddle()
            self.converged = not escaped and slope @ slope / 2 < GAIN_TOLERANCE
            if (
                self.converged and reliable
            ):  # the last Newton step is too short to change the Hessian
                if slope @ slope > 1e-5:
                    self._line_search(self.basis @ slope, float(slope @ slope))
                break
            if self.iterations >= max_iter:
                break
            if not self.converged:
                self.ascend(max_iter, 1e-9).converged = False
        return self

    def whiten(self) -> bool:
        """Take the Hessian along the basis, and whiten the basis by it.

        Returns whether the old basis was good enough for those differences to be accurate.
        """
        assert self.basis is not None
        changes = np.array([self._change_along(direction) for direction in self.basis.T])
        return self._rebase(self.basis, -changes @ self.basis)

    def _rebase(self, basis: Array, curvature: Array) -> bool:
        curvature = 0.5 * (curvature + curvature.T)
        # A faint ridge keeps steps finite along directions in which the objective is flat.
        reach = basis / (10 * (1 + np.abs(self.x)))[:, None]
        ridge = reach.T @ reach
        scale = 1 / np.sqrt(np.abs(curvature.diagonal()) + ridge.diagonal())
        values, vectors = np.linalg.eigh(curvature * scale * scale[:, None])
        values = np.abs(values)
        definite = (vectors * np.maximum(values, 1e-11 * max(values.max(), 100))) @ vectors.T
        definite += ridge * scale * scale[:, None]
        factor = np.linalg.cholesky(definite * (1 + 1e-12 * np.eye(len(scale))))
        change = scale[:, None] * np.linalg.inv(factor).T
        self.basis, self.curvature = basis @ change, change.T @ curvature @ change
        return bool(np.abs(change).max() < 30 and scale.min() > 0.03)

    def _change_along(self, direction: Array) -> Array:
        for step in (2e-5, -2e-5, 1e-8, -1e-8):
            value, gradient = self.objective(self.x + step * direction)
            if value > -np.inf:
                return cast("Array", (gradient - self.gradient) / step)
        return np.zeros(len(direction))

    def _leave_saddle(self) -> bool:
        assert self.basis is not None
        assert self.curvature is not None
        values, vectors = np.linalg.eigh(self.curvature)
        for vector in vectors[:, values < -0.1].T[:10]:
            direction = self.basis @ vector
            for step in (1.0, -1.0, 0.2, -0.2, 0.04, -0.04):
                x = self.x + step * direction
                value, gradient = self.objective(x)
                if value > self.value + GAIN_TOLERANCE:
                    self.x, self.value, self.gradient, self.curvature = x, value, gradient, None
                    return True
        return False

    def _bfgs(self, last_iteration: int, tolerance: float) -> None:
        assert self.basis is not None
        basis, inverse = self.basis, np.eye(len(self.x))
        slope, self.curvature = self.gradient @ basis, None
        while self.iterations < last_iteration:
            direction = inverse @ slope
            promise = float(direction @ slope)
            if promise < 2 * tolerance:
                self.converged = promise >= 0
                break
            self.iterations += 1
            length = self._line_search(basis @ direction, promise)
            if not length:
                self.converged = promise < GAIN_TOLERANCE  # rounding hides what is left
                break
            step, previous, slope = length * direction, slope, self.gradient @ basis
            fall = previous - slope
            bend = float(step @ fall)
            if bend > 1e-8 * length * promise:
                pulled = inverse @ fall / bend
                half = (0.5 * (1 + fall @ pulled) / bend * step - pulled)[:, None] * step
                inverse += half + half.T
        try:
            self.basis = basis @ np.linalg.cholesky(inverse)
        except np.linalg.LinAlgError:
            self.basis = basis

    def _line_search(self, direction: Array, promise: float) -> float:
        """Move along a direction, and return the step's length, or zero if none gains."""
        origin, level = self.x, self.value
        limit = 2 / float(np.abs(direction / (1 + 0.2 * np.abs(origin))).max())
        length, taken, may_grow = min(1.0, limit), 0.0, True
        for _ in range(30):
            x = origin + length * direction
            value, gradient = self.objective(x)
            if value > level + 1e-4 * length * promise and value > self.value:
                self.x, self.value, self.gradient, taken = x, value, gradient, length
                if not (may_grow and length < limit and gradient @ direction > 0.7 * promise):
                    break
                length = min(3 * length, limit)
            elif taken or length * promise < 1e-10:
                break
            else:
                vertex = 0.5 * promise * length / (promise * length - (value - level))
                length, may_grow = length * min(0.5, max(0.15, vertex)), False
        return taken
