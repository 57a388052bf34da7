"""Whether the parameters are locally identified, for any plugin.

They are if the Jacobian of the data's means and covariances has full rank. The Gaussian score on
a random panel is a random projection of that Jacobian, whitened by the covariance and exact to
rounding. So the rank is that of a few more such scores than there are parameters. The panels
cover 2m + 2 dates after the presample and after the last shift: later dates add no rank.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from tsdsl.api.problem import Identification
from tsdsl.arrays import Array, Values
from tsdsl.diagnostics import Diagnostic, Severity, listing
from tsdsl.params.supports import Descending
from tsdsl.statespace.observations import Observations
from tsdsl.statespace.simulate import draw_panels

if TYPE_CHECKING:
    from tsdsl.model.model import Model

_SPARE_PROJECTIONS = 8
_LISTED = 10  # flat directions that get a note of their own
_FLAT = 1e-10  # singular values below this, relative to the largest, are rounding
_FLAT_WITH_DIFFERENCES = 1e-7


def identified(size: int, rank: int | None = None) -> Identification:
    """No flat direction among so many entries."""
    return Identification(
        size if rank is None else rank, np.empty(0, int), np.empty((0, size), bool)
    )


def identify(model: Model, values: Values) -> Identification:
    """The rank is the same in any coordinates, so it is taken in the best conditioned ones."""
    model, space = model.as_zeros if model.form.quotes else model, model.space
    if not space.size:
        return identified(0)
    if restated := model.restated(values):
        twin, change = restated
        inside = change.enter(values)
        known, null, scale = _flat_directions(twin, inside)
        if len(null):
            # Each declared entry is measured by how far the scaled coordinates can move it.
            jacobian = change.jacobian(inside) / scale
            null = null @ jacobian.T / np.linalg.norm(jacobian, axis=1)
            null = np.linalg.qr(null.T)[0].T
    else:
        known, null, _ = _flat_directions(model, values)
    if not len(null):
        return identified(space.size, known)
    from scipy.linalg import qr

    # Restrictions on loadings are the easiest to read, so they are suggested first.
    favour = np.array([30.0 if name.startswith("loadings.") else 1.0 for name in space.free_names])
    pivots = np.sort(qr(null * favour, mode="r", pivoting=True)[1][: len(null)])
    directions = np.abs(np.linalg.solve(null[:, pivots], null))
    return Identification(known, pivots, directions > 1e-5 * directions.max(axis=1, keepdims=True))


def _flat_directions(model: Model, values: Values) -> tuple[int, Array, Array]:
    """How many parameters the data identify; the flat directions, in entries × scale; the scale."""
    space = model.space
    scores, conditions = _random_scores(model, values), model.condition_gradients(values)
    size = np.linalg.norm(scores, axis=0)
    # An entry with no effect has a score of rounding errors, which must not be scaled up.
    inert = size * (1e-3 + np.abs(space.flatten(values)[space.free])) < 1e-11
    scale = np.where(inert, 1.0, size)
    conditions = conditions / scale
    conditions /= np.maximum(np.linalg.norm(conditions, axis=1, keepdims=True), 1e-300)
    # Where ordered entries meet, the score cannot tell them apart, but their order is a bound.
    ordered = [
        space.coordinates(n) for n, p in space.params.items() if isinstance(p.support, Descending)
    ]
    tied = np.isin(np.arange(space.size), np.concatenate([[], *ordered])) & space.at_bound(values)
    scores = np.vstack([np.where(inert, 0.0, scores) / scale, conditions, np.eye(space.size)[tied]])
    rough = model.traces.plain.graph.has_differences
    singular = np.linalg.svd(scores, compute_uv=False)
    rank = int((singular > (_FLAT_WITH_DIFFERENCES if rough else _FLAT) * singular[0]).sum())
    known = rank - (int(np.linalg.matrix_rank(conditions)) if len(conditions) else 0)
    if rank == space.size:
        return known, np.empty((0, rank)), scale
    return known, np.linalg.svd(scores, full_matrices=False)[2][rank:], scale


def _random_scores(model: Model, values: Values) -> Array:
    """Those of simulated panels. Their covariance is the information."""
    form, ssm, count = model.form, model.at(values), model.space.size + _SPARE_PROJECTIONS
    n = min(len(form.dates), max([form.presample, *form.shift_rows]) + 2 * form.m + 2)
    rng, program, entries = (
        np.random.default_rng(0),
        model.traces.loglik(),
        model.space.flatten(values),
    )
    if form.passes:
        panels = np.array([ssm.simulate(n, rng)[1] for _ in range(count)])
    else:
        panels = draw_panels(ssm.arrays, n, count, rng)
    data, scores = Observations(np.zeros(panels.shape[1:]), form).described, []
    whole, head, plain = (data.arrays[k] for k in (1, 6, 11))
    for y in panels:  # all have one layout, so each takes the place of the last
        whole[:], head[:], plain[:] = y.T.ravel(), y[: form.presample].T.ravel(), y
        scores.append(program.gradient(entries, data)[1])
    return np.array(scores)[:, model.space.free]


def identify_generically(model: Model, start: Values) -> Identification:
    """The test at random points, where no rank is lost by accident.

    Rounding can only hide rank, so the highest is kept. Start values can be ill-conditioned, as
    with an explosive root under Q or nearly collinear shocks; the parts' defaults seldom are.
    """
    rng, space = np.random.default_rng(model.spec.tables.estimator.seed), model.space
    model, found = model.as_zeros if model.form.quotes else model, []
    for at_default in ((), ("loadings.",), ("loadings.", "dynamics.", "shocks.")):
        centre = start | {
            name: space.impose(name, param.default())
            for name, param in space.params.items()
            if name.startswith(at_default)
        }
        if values := nearby(model, centre, rng):
            found.append(identify(model, values))
            if not found[-1].n_flat:
                break
    return max(found or [identify(model, start)], key=lambda test: test.rank)


def nearby(model: Model, centre: Values, rng: np.random.Generator) -> Values | None:
    """Random values about `centre` that have a likelihood, and are hardly more explosive."""

    def largest_root(values: Values) -> float:
        return float(np.abs(np.linalg.eigvals(model.at(values).arrays.T)).max())

    if not model.space.admits(centre, strictly=True):
        return None
    x = model.space.pack(centre)
    limit = 0.02 + (max(1.0, largest_root(centre)) if np.isfinite(model.loglik_at(centre)) else 1.0)
    for spread in 0.1 * 0.7 ** np.arange(40):
        values = model.space.unpack(x + spread * (0.1 + np.abs(x)) * rng.normal(size=len(x)))
        if np.isfinite(model.loglik_at(values)) and largest_root(values) < limit:
            return values
    return None


def explain(model: Model, test: Identification, severity: Severity, where: str = "") -> Diagnostic:
    """Name the parameters in each flat direction, and what would pin them."""
    names = np.array(model.space.free_names)
    remedies = [
        advice
        for slot in model.outline.rotations.values()
        if (advice := slot.named.call(slot.part.advice, slot.ctx))
    ]
    remedies.append(f"put these under [fixed]: {listing(names[test.pivots], 12)}")
    count = "1 direction" if test.n_flat == 1 else f"{test.n_flat} directions"
    notes = [
        f"direction {i} moves {listing(_abridged(names[moves]))}"
        for i, moves in enumerate(test.moves[:_LISTED], 1)
    ]
    if test.n_flat > _LISTED:
        others = test.moves[_LISTED:].any(axis=0)
        notes.append(f"the others move {listing(_abridged(names[others]))}")
    return Diagnostic(
        "TS310",
        f"the model is not identified{where}: the likelihood is flat in {count}",
        "; or ".join(remedies),
        ("identification",),
        severity,
        notes=tuple(notes),
    )


def _abridged(names: Array) -> Iterator[str]:
    by_array: dict[str, list[str]] = {}
    for name in map(str, names):
        by_array.setdefault(name.partition("[")[0], []).append(name)
    for entries in by_array.values():
        yield from entries if len(entries) < 3 else [f"{entries[0]} and {len(entries) - 1} like it"]
