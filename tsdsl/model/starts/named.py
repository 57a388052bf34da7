"""Start values for the parameters of formulas, which no part has a method for."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from tsdsl.arrays import Array, Values
from tsdsl.graph.formula import Formula
from tsdsl.model.starts.regression import column_means
from tsdsl.params.space import ParamSpace
from tsdsl.params.ties import read

if TYPE_CHECKING:
    from tsdsl.model.model import Model

_REACH = 3.0  # in unconstrained coordinates
_TRIALS = 24  # for each parameter, and then some
_MOST_OFFERED = 3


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


def _moved(space: ParamSpace, values: Values, names: Iterable[str], step: Array) -> Values:
    """In unconstrained coordinates; or, for a parameter without bounds, in units of its size."""
    moved = dict(values)
    for name, by in zip(names, step, strict=True):
        support = space.params[name].support
        unit = (
            1.0
            if np.isfinite([support.lower, support.upper]).any()
            else 0.01 + abs(values[name]) / 3
        )
        moved[name] = np.asarray(support.constrain(support.unconstrain(values[name]) + unit * by))
    return moved


def shaping(model: Model, values: Values) -> list[Values]:
    """For those that shape the loadings: the best fits to the cross-sections, then the stated start.

    The others are left out.
    """
    space, names = model.space, free_named(model.space)
    if not names or (model.form.passes > 0 and any(n.part.variables for n in model.assembly.nodes)):
        return [{}]
    error = _cross_sectional_error(model)
    level = error(values)
    names = [
        n
        for n in names
        if not abs(error(_moved(space, values, [n], np.ones(1))) - level) < 1e-7 * level
    ]
    if not names or not np.isfinite(level):
        return [{}]

    def height(step: Array) -> float:
        return error(_moved(space, values, names, step))

    k, rng = len(names), np.random.default_rng(model.spec.tables.estimator.seed)
    line = np.linspace(-_REACH, _REACH, _TRIALS * min(k, 4) ** 2 + 1)
    trials = np.column_stack([rng.permutation(line) for _ in names])
    heights = np.array([height(trial) for trial in trials])
    near = np.linalg.norm(trials[:, None] - trials, axis=2).argsort(axis=1)[:, : 1 + 2 * k**2]
    dips = np.flatnonzero(np.isfinite(heights) & (heights <= heights[near].min(axis=1)))
    width = 2 * _REACH / len(trials) ** (1 / k)
    best = [
        _descend(height, trials[i], width) for i in dips[heights[dips].argsort()][:_MOST_OFFERED]
    ]
    steps = [*sorted(best, key=height), np.zeros(k)]
    return [{n: _moved(space, values, names, step)[n] for n in names} for step in steps]


def _cross_sectional_error(model: Model) -> Callable[[Values], float]:
    """What the loadings leave of the series' moves about their means, panel by panel."""
    y = model.observations.y
    centred = np.nan_to_num(y - column_means(y))
    panels = {block.panel: block.rows for block in model.assembly.blocks if not block.forecasts}
    roots = [(rows, np.linalg.qr(centred[:, rows], mode="r").T) for rows in panels.values()]

    def error(values: Values) -> float:
        (Z,) = model.traces.provided(values, "Z")
        if not np.isfinite(Z).all():
            return np.inf
        left = (root - Z[rows] @ np.linalg.lstsq(Z[rows], root, 1e-9)[0] for rows, root in roots)
        return float(sum((each**2).sum() for each in left)) + 1e-9

    return error


def _descend(height: Callable[[Array], float], x: Array, width: float) -> Array:
    """Along each axis in turn, to the vertex of a parabola."""
    level = height(x)
    for turn in range(2 * len(x)):
        for step in np.eye(len(x)) * width / 2**turn:
            up, down = height(x + step), height(x - step)
            bend = up + down - 2 * level
            by = np.clip(0.5 * (down - up) / bend, -2, 2) if bend > 0 else np.sign(down - up)
            if (new := height(x + by * step)) < level:
                x, level = x + by * step, new
    return x


def matching(space: ParamSpace, values: Values, names: list[str], wanted: Values) -> Values:
    """The named parameters whose ties come closest to unrestricted estimates, by Gauss-Newton."""
    if not (names and wanted):
        return {}
    target = np.concatenate([value[space.tied[name]] for name, value in wanted.items()])

    def gaps(step: Array) -> Array:
        made = space.settled(_moved(space, values, names, step))
        return np.asarray(
            np.concatenate([made[name][space.tied[name]] for name in wanted]) - target
        )

    x = np.zeros(len(names))
    for _ in range(20):
        now = gaps(x)
        slopes = np.column_stack([gaps(x + 1e-6 * axis) - now for axis in np.eye(len(x))]) / 1e-6
        if not np.isfinite(slopes).all():
            break
        move = -np.linalg.lstsq(slopes, now, 1e-6)[0]
        move /= max(1.0, np.abs(move).max() / _REACH)
        better = [
            s * move for s in (1, 0.3, 0.1) if (gaps(x + s * move) ** 2).sum() < now @ now - 1e-12
        ]
        if not better:
            break
        x += better[0]
    return {name: _moved(space, values, names, x)[name] for name in names}
