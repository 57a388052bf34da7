"""The search among a likelihood's peaks.

Peaks differ in the parts' own parameters, for which the parts offer starts, and in which series
the factors fit exactly, which is found by swapping noise variances between neighbours or dropping
one. A stiff curve may also give up its shortest maturity to fit the others better, which least
squares never does. And peaks differ in how much of a faintly seen factor's movement is shock. The
two-step starts count its measurement error as shock, so their climbs stop at the first peak on
that side.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import islice
from typing import NamedTuple

import numpy as np

from tsdsl.api import Array, Diagnostic, Job, Problem, TsdslError, Values
from tsdsl_std.estimators.ml.bfgs import Bfgs, Objective

SAME_PEAK = 0.02  # log-likelihoods this close count as one peak
_SEARCH_TOLERANCE = 1e-5
_PATIENCE = 100  # iterations before a detour
_GLANCE = 40  # iterations between looks at whether a climb on quotes makes sense
_BEFORE_GIVING_UP = 5  # starts, if the search has found no sensible peak
_FAINT = 2.5  # a deviation's standard error, over what it would be if its shocks were seen
_BY_THE_FLOOR = 0.3  # a coordinate of noise; the floor itself, at zero, is a stationary point
_ON_FLOOR = 3.0  # below this coordinate, noise may as well be there
_UNSURE_NOISE = 0.2  # the standard error of a log deviation whose variance is 2.5 errors from zero
_DENSE = 40  # series
_BELOW_A_BOUND = 0.05  # points: about where noise leaves the lowest yield


class Aids(NamedTuple):
    """What a restated model's search takes from the declared one."""

    offers: Callable[[], Iterator[Values]]
    """The parts' start values, from the first."""
    detour: Callable[[Array], Array]
    """A short climb in other coordinates, to pass a point at which the model's own are infinite."""


class Multistart:
    def __init__(
        self, model: Problem, job: Job, starts: int | None, max_iter: int, aids: Aids | None = None
    ) -> None:
        self.offers = aids.offers if aids else model.starts
        self.detour = aids.detour if aids else None
        self.model, self.job, self.limit, self.max_iter = model, job, starts, max_iter
        self.tried = 0
        self.peaks: list[Bfgs] = []  # highest first
        self.senseless: list[Bfgs] = []  # peaks that a part objects to

    def run(self) -> Bfgs:
        space = self.model.space
        for values in [self.job.start] if self.job.start else ():
            self._try(space.pack(values))
            if self.peaks:
                return self._rest_on_floors(self.peaks[0])
        for values in self.offers():
            self._try(space.pack(values))
            if self._spent():
                break
        for x in self._under_held_bounds():
            self._try(x)
        for peak in [peak for peak in self.peaks[:1] if peak.converged]:
            for x in self._without_short_ends(peak):
                if not self._spent():
                    self._try(x)
        for peak in [peak for peak in self.peaks if peak.converged][:3]:
            self._move_while_gaining(peak, self._swaps)
        for peak in [peak for peak in self.peaks[:1] if peak.converged]:
            self._move_while_gaining(peak, self._calmer)
        for peak in [peak for peak in self.peaks[:1] if peak.converged]:
            self._move_while_gaining(peak, self._exact_fits)
        rng = np.random.default_rng(self.job.seed)
        while self.limit and not self._spent():
            self._try(self._perturbed(rng))
        if self.senseless and not (self.peaks or self.limit):
            while self.tried < _BEFORE_GIVING_UP:
                self._try(self._perturbed(rng))
            # A lower peak that chance found is no answer to a search that failed.
            self.peaks = [
                p for p in self.peaks if p.converged and p.value > self.senseless[0].value
            ]
        if not (self.peaks or self.senseless):
            message = "the likelihood or its score is not finite at any start values"
            raise TsdslError(Diagnostic("TS305", message, "give other values under [start]"))
        return self._rest_on_floors((self.peaks or self.senseless)[0])

    def pass_over(self, top: Bfgs) -> Bfgs | None:
        """The next peak, if there is one and the top has turned senseless in its last steps."""
        if len(self.peaks) < 2 or not self._senseless(top):
            return None
        self.senseless = sorted([*self.senseless, self.peaks.pop(0)], key=lambda peak: -peak.value)
        return self._rest_on_floors(self.peaks[0])

    def _senseless(self, climb: Bfgs) -> bool:
        return bool(self.model.objection(self.model.space.unpack(climb.x)))

    def _spent(self) -> bool:
        return self.limit is not None and self.tried >= self.limit

    def _try(self, x: Array) -> Bfgs | None:
        """Climb from x. Returns the peak, if it is a new one."""
        best = f", best log-likelihood {self.peaks[0].value:.2f}" if self.peaks else ""
        activity, before = f"start {self.tried + 1}{best}", self.tried

        def objective(x: Array) -> tuple[float, Array]:
            self.job.progress(activity, before, self.limit)
            return self.model.objective(x)

        self.tried += 1
        climb = self._climb(objective, x)
        if not np.isfinite(climb.value) or any(
            abs(climb.value - peak.value) < SAME_PEAK for peak in self.peaks
        ):
            return None
        if self._senseless(climb):
            self.senseless = sorted([*self.senseless, climb], key=lambda peak: -peak.value)
            return None
        self.peaks = sorted([*self.peaks, climb], key=lambda peak: -peak.value)
        return climb

    def _climb(self, objective: Objective, x: Array) -> Bfgs:
        noise = np.concatenate([np.empty(0, int), *self._noise_coordinates()])
        climb = Bfgs.begin(objective, x, noise)
        while self.model.form.quotes and climb.iterations + _GLANCE < self.max_iter:
            before = climb.iterations
            climb.ascend(before + _GLANCE, _SEARCH_TOLERANCE)
            if climb.iterations < before + _GLANCE or self._senseless(climb):
                return climb  # each step is dear, and a climb on the filter's error is long
        if self.detour is None:
            return climb.ascend(self.max_iter, _SEARCH_TOLERANCE)
        while True:
            last = min(self.max_iter, climb.iterations + _PATIENCE)
            climb.ascend(last, _SEARCH_TOLERANCE)
            quick = climb.converged and climb.iterations < _PATIENCE
            if quick or climb.iterations >= self.max_iter or not np.isfinite(climb.value):
                return climb
            if climb.iterations >= 3 * _PATIENCE and self._senseless(climb):
                return climb
            beyond = self.detour(climb.x)
            if objective(beyond)[0] > climb.value + SAME_PEAK / 10:
                climb = replace(
                    Bfgs.begin(objective, beyond, noise), iterations=climb.iterations + 1
                )
            elif climb.iterations < last:
                return climb

    def _move_while_gaining(self, peak: Bfgs, moves: Callable[[Bfgs], Iterator[Array]]) -> None:
        while not self._spent():
            for x in moves(peak):
                if self._spent():
                    return
                found = self._try(x)
                if found and found.converged and found.value > peak.value:
                    peak = found
                    break
            else:
                return

    def _noise_coordinates(self, curves_only: bool = False) -> Iterator[Array]:
        form, space = self.model.form, self.model.space
        curves = [form.panels[name] for name in form.maturities]
        for name, rows in form.noises.items():
            own = space.coordinates(name)
            if space.params[name].labels and own.size and (rows in curves or not curves_only):
                yield own

    def _under_held_bounds(self) -> Iterator[Array]:
        """A start that suits a free bound at the lowest yields. Unheld, it may flee from them first."""
        space = self.model.space
        held = np.array([fnmatchcase(name, "loadings.*.bound") for name in space.free_names], bool)

        def objective(x: Array) -> tuple[float, Array]:
            value, gradient = self.model.objective(np.where(held, start, x))
            return value, np.where(held, 0.0, gradient)

        if held.any() and not self._spent():
            start = space.pack(next(self.offers())) + _BELOW_A_BOUND * held
            yield np.where(held, start, Bfgs.begin(objective, start).ascend(_PATIENCE, 1e-2).x)

    def _without_short_ends(self, peak: Bfgs) -> Iterator[Array]:
        """Starts with even noise along a curve, and far more at its first maturity."""
        if all(block.part.capabilities.free for block in self.model.loadings):
            return  # such loadings bend to fit it
        for noise in self._noise_coordinates(curves_only=True):
            if len(noise) > 2:
                x = peak.x.copy()
                x[noise] = np.median(np.abs(x[noise])) + 0.5  # these are about logarithms
                x[noise[0]] += 2
                yield x

    def _exact_fits(self, peak: Bfgs) -> Iterator[Array]:
        """Starts with no noise on a series whose noise is barely known to be there."""
        for noise in self._noise_coordinates(curves_only=True):
            off_floor = noise[np.abs(peak.x[noise]) > _ON_FLOOR]
            if peak.basis is not None and off_floor.size:
                errors = np.linalg.norm(peak.basis[off_floor], axis=1)
                if errors.max() > _UNSURE_NOISE:
                    x = peak.x.copy()
                    x[off_floor[errors.argmax()]] = _BY_THE_FLOOR
                    yield x

    def _calmer(self, peak: Bfgs) -> Iterator[Array]:
        """A start with smaller shocks, if the size of one is far less sure than if it were seen."""
        space, form, model = self.model.space, self.model.form, self.model
        slopes = {name: np.zeros(param.shape) for name, param in space.params.items()}
        for name in model.shocks.names.values():
            if space.params[name].symmetric:  # coordinates are log deviations, or log variances
                slopes[name] = np.eye(len(slopes[name])) * (2 if name in space.guarded else 1)
        slope = space.flatten(slopes)[space.free]  # of each coordinate, in its log deviation
        if peak.basis is None or not slope.any():
            return
        rows, slope = peak.basis[slope > 0], slope[slope > 0]
        errors = np.linalg.norm(rows, axis=1) / slope
        if errors.max() * np.sqrt(2 * len(form.dates)) > _FAINT:
            # The other coordinates follow as the curvature says that they best can.
            move = peak.basis @ np.linalg.lstsq(rows, slope)[0]
            trials = (peak.x - shrink * move for shrink in (0.7, 0.35, 0.15))
            yield from islice((x for x in trials if model.objective(x)[0] > -np.inf), 1)

    def _swaps(self, peak: Bfgs) -> Iterator[Array]:
        x = peak.x
        for noise in self._noise_coordinates(curves_only=True):
            levels = np.maximum(np.abs(x[noise]), _BY_THE_FLOOR)
            for order in _rearrangements(np.cosh(x[noise]), self.model.form.r + 1):
                swapped = x.copy()
                swapped[noise] = levels[order]
                yield swapped

    def _rest_on_floors(self, top: Bfgs) -> Bfgs:
        """Put noise on its floor where that loses nothing: the last stretch is too flat to climb."""
        for noise in self._noise_coordinates():
            for i in noise[np.abs(top.x[noise]) < _ON_FLOOR]:
                x = top.x.copy()
                x[i] = 0.0
                value, gradient = self.model.objective(x)
                if value >= top.value:
                    top.x, top.value, top.gradient = x, value, gradient
        return top

    def _perturbed(self, rng: np.random.Generator) -> Array:
        """A random start: one of the parts', with its noise scattered."""
        starts = list(self.offers())
        x = self.model.space.pack(starts[rng.integers(len(starts))])
        for noise in self._noise_coordinates():
            x[noise] += rng.normal(size=len(noise))
        for scale in (0.1, 0.01, 0.001):
            moved = x * (1 + scale * rng.normal(size=len(x)))
            if np.isfinite(self.model.objective(moved)[0]):
                return np.asarray(moved)
        return x


def _rearrangements(sd: Array, most: int) -> Iterator[Array]:
    """Orders of the series that move the closest fits elsewhere, if some are far closer than most."""
    n, places = len(sd), np.arange(len(sd))
    close = [i for i in np.argsort(sd)[:most] if sd[i] < 0.25 * np.median(sd)]
    if close and n > _DENSE:  # neighbours are near copies, so slide the whole profile
        for step in (1, n // 16, n // 8):
            yield from (np.clip(places + sign * step, 0, n - 1) for sign in (1, -1))
        return
    for i in close:
        for j in (i - 1, i + 1):
            if 0 <= j < n and sd[j] > 1.1 * sd[i]:
                yield np.where(places == i, j, np.where(places == j, i, places))
