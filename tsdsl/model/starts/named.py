"""Start values for the parameters of formulas, which no part has a method for."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from tsdsl.arrays import Array, Values
from tsdsl.graph.formula import Formula
from tsdsl.params.space import ParamSpace
from tsdsl.params.supports import Support
from tsdsl.params.ties import read
from tsdsl.statespace.regression import column_means

if TYPE_CHECKING:
    from tsdsl.model.model import Model

_REACH = 3.0  # in unconstrained coordinates
_TRIALS = 24  # for each parameter, and then some
_MOST_OFFERED = 3
_MOST_PATTERNS = 12  # of gaps
_COLLINEAR = 1e-4  # what loadings fit by so small a difference, they fit with huge factors


def require_values(model: Model, values: Values, settled: tuple[str, ...] = ("",)) -> None:
    """Name the formula that has no value here, or whose value its parameter cannot take.

    Ties are passed over if they read a parameter whose name does not begin as a `settled` one.
    """
    for tie in model.space.ties:
        if not all(name.startswith(settled) for name, _ in tie.reads.values()):
            continue
        value = float(tie.formula.require_finite(read(tie.reads, values)))
        if not (support := model.space.params[tie.name].support).allows(value):
            message = (
                f"{tie.name} is {support.describe()}, and this is {value:g} at the start values"
            )
            raise tie.formula.fault("TS132", message, "start elsewhere, or change the formula")
    for node in model.assembly.nodes:
        known = read(node.slot.reads, values) | {"tau": node.ctx.maturities}
        for option, text in node.part.formulas().items():
            Formula.parse(text, (*node.named.key, *option)).require_finite(known)


def free_named(space: ParamSpace) -> list[str]:
    return [name for name in space.params if name.startswith("parameters.") and space.is_free(name)]


def _is_bounded(support: Support) -> bool:
    return support.lower > -np.inf or support.upper < np.inf


def _reach(space: ParamSpace, names: list[str]) -> Array:
    """The longest steps. A long one would leave a parameter on its bound, where it has no slope."""
    return np.array([_REACH if _is_bounded(space.params[n].support) else 1e3 for n in names])


def _moved(space: ParamSpace, values: Values, names: Iterable[str], step: Array) -> Values:
    """In unconstrained coordinates; or, for a parameter without bounds, in units of its size."""
    moved = dict(values)
    for name, by in zip(names, step, strict=True):
        support = space.params[name].support
        unit = 1.0 if _is_bounded(support) else 0.01 + abs(values[name]) / 3
        moved[name] = np.asarray(support.constrain(support.unconstrain(values[name]) + unit * by))
    return moved


def shaping(model: Model, values: Values) -> list[Values]:
    """For those that shape the loadings: the best fits to the cross-sections, then the stated start.

    The others are left out.
    """
    space, names = model.space, free_named(model.space)
    if not names or (
        model.form.passes
        and not model.form.quotes
        and any(n.part.variables for n in model.assembly.nodes)
    ):
        return [{}]
    errors = _cross_sectional_errors(model)
    for by in (0, -_REACH, _REACH):  # the stated start may give no loadings at all
        centre = _moved(space, values, names, np.full(len(names), by))
        if np.isfinite(level := _size(errors(centre))):
            break
    else:
        return [{}]
    nudged = {n: _size(errors(_moved(space, centre, [n], np.ones(1)))) for n in names}
    if not (names := [n for n in names if abs(nudged[n] - level) > 1e-7 * level + 1e-16]):
        return [{}]

    def gaps(step: Array) -> Array:
        return errors(_moved(space, centre, names, step))

    k, rng = len(names), np.random.default_rng(model.spec.tables.estimator.seed)
    line = np.linspace(-_REACH, _REACH, _TRIALS * min(k, 4) ** 2 + 1)
    trials = np.column_stack([rng.permutation(line) for _ in names])
    heights = np.array([_size(gaps(trial)) for trial in trials])
    near = np.linalg.norm(trials[:, None] - trials, axis=2).argsort(axis=1)[:, : 1 + 2 * k**2]
    dips = np.flatnonzero(np.isfinite(heights) & (heights <= heights[near].min(axis=1)))
    lowest = trials[dips[heights[dips].argsort()][:_MOST_OFFERED]]
    best = [_least_squares(gaps, trial, _reach(space, names)) for trial in lowest]
    steps = [*sorted(best, key=lambda step: _size(gaps(step))), np.zeros(k)]
    return [{n: _moved(space, centre, names, step)[n] for n in names} for step in steps]


def _cross_sectional_errors(model: Model) -> Callable[[Values], Array]:
    """What the loadings leave of each panel's cross-sections, with the dates condensed by QR.

    Unless the factors carry a panel's mean, its intercepts are not known yet, and it is centred.
    """
    y, pieces = model.observations.y, []
    for block in {b.panel: b for b in model.assembly.blocks if not b.forecasts}.values():
        rows, levels = np.arange(y.shape[1])[block.rows], block.node.ctx.mean == "factors"
        panel = y[:, rows] if levels else y[:, rows] - column_means(y[:, rows])
        seen, dates = ~np.isnan(panel), defaultdict[bytes, list[int]](list)
        for date, pattern in enumerate(seen):
            dates[pattern.tobytes()].append(date)
        for alike in sorted(dates.values(), key=len, reverse=True)[:_MOST_PATTERNS]:
            if (present := seen[alike[0]]).any():
                data = np.column_stack([panel[alike][:, present], np.full(len(alike), levels)])
                pieces.append((rows[present], np.linalg.qr(data)[1].T))

    def errors(values: Values) -> Array:
        d, Z = model.traces.provided(values, "d", "Z")
        if not (np.isfinite(Z).all() and np.isfinite(d).all()):
            return np.full(sum(root[:-1].size for _, root in pieces), np.inf)
        left, Z = [], Z / (np.linalg.norm(Z, axis=0) + 1e-300)
        for rows, root in pieces:
            rest = root[:-1] - d[rows, None] * root[-1]
            left.append(rest - Z[rows] @ np.linalg.lstsq(Z[rows], rest, _COLLINEAR)[0])
        return np.concatenate(left, axis=None)

    return errors


def matching(space: ParamSpace, values: Values, names: list[str], wanted: Values) -> Values:
    """The named parameters whose ties come closest to unrestricted estimates."""
    if not (names and wanted):
        return {}
    target = np.concatenate([value[space.tied[name]] for name, value in wanted.items()])

    def gaps(step: Array) -> Array:
        made = space.settled(_moved(space, values, names, step))
        return np.asarray(
            np.concatenate([made[name][space.tied[name]] for name in wanted]) - target
        )

    step = _least_squares(gaps, np.zeros(len(names)), _reach(space, names))
    return {name: _moved(space, values, names, step)[name] for name in names}


def _size(gaps: Array) -> float:
    return float(gaps @ gaps)


def _least_squares(gaps: Callable[[Array], Array], x: Array, reach: Array) -> Array:
    """By Gauss-Newton steps, none of them longer than `reach` along any axis."""
    now = gaps(x)
    for _ in range(20):
        slopes = np.column_stack([gaps(x + 1e-6 * axis) - now for axis in np.eye(len(x))]) / 1e-6
        if not np.isfinite(slopes).all():
            break
        move = -np.linalg.lstsq(slopes, now, 1e-6)[0]
        if _size(slopes @ move) <= 1e-9 * _size(now) + 1e-16:
            break
        move /= max(1.0, np.abs(move / reach).max())
        for share in 0.3 ** np.arange(8):
            if _size(new := gaps(x + share * move)) < _size(now):
                x, now = x + share * move, new
                break
        else:
            break
    return x
