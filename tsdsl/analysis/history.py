"""Historical decompositions: how much of each fitted value, or premium, each shock has made."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from tsdsl.analysis.draws import Draw, Draws
from tsdsl.analysis.panels import by_panel
from tsdsl.analysis.premia import premium_of
from tsdsl.analysis.responses import without_idle_shocks
from tsdsl.arrays import Array
from tsdsl.limits import within
from tsdsl.statespace.measurement import Measurement
from tsdsl.statespace.state_space import StateSpace

INITIAL = "initial"
_MOST_DRAWS = 200
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def _by_shock(draw: Draw, measurement: Measurement) -> Array:
    """(dates, series, shocks). A nonlinear series is followed in a line from its value without them."""
    (ssm, x), form = draw, draw.ssm.form
    s, root = ssm.arrays, ssm.responses(1)[0]
    errors = ((x - s.c)[1:] - x[:-1] @ s.T.T)[:, : form.r]
    shocks, parts = np.linalg.solve(root[: form.r], errors.T).T, np.zeros((len(x), *root.shape))
    for t in range(form.first, len(x)):
        parts[t] = s.T @ parts[t - 1] + root * shocks[t - 1]
    if form.is_linear:
        return np.asarray(measurement.jacobian(x[0]) @ parts)
    along = (measurement.jacobian(x - parts.sum(axis=2) * (1 + p) / 2, form.dates) for p in _POINTS)
    return np.asarray(
        sum(w / 2 * slopes for w, slopes in zip(_WEIGHTS, along, strict=True)) @ parts
    )


def _floored(parts: Array, shadow: Array, floors: Array) -> Array:
    """Censoring hides part of the way from the path without shocks. Each shock loses alike."""
    whole = parts.sum(axis=2)
    shown = np.maximum(shadow, floors) - np.maximum(shadow - whole, floors)
    hidden = np.minimum(shadow, shadow - whole) < floors
    share = np.divide(shown, whole, out=1.0 - hidden, where=hidden & (whole != 0))
    return np.asarray(parts * share[..., None])


def history(
    draws: Draws, premia: Iterable[str | float] | None, panel: str | None = None
) -> pd.DataFrame:
    """The row `initial` is the rest: the constants, the first state and any shifts."""
    form, kept = draws.form, draws.some(_MOST_DRAWS)
    if premia is None:
        labels, floors = list(form.series), draws.floors
        measure: Callable[[StateSpace], Measurement] = attrgetter("measurement")
    else:
        (labels, measure), panel = premium_of(draws, premia, panel), None
        floors = np.full(len(labels), -np.inf)
    shadow = draws.mean(lambda draw: measure(draw.ssm).mean(draw.states, form.dates))
    within("values held at once", shadow.size * (form.r + 1), "use fewer series")
    parts = np.zeros((*shadow.shape, form.r))
    for draw in kept:
        parts += _by_shock(draw, measure(draw.ssm)) / len(kept)
    parts = _floored(parts, shadow, floors)
    initial = np.maximum(shadow, floors) - parts.sum(axis=2)
    rows = np.concatenate([parts, initial[..., None]], axis=2)
    keys: list[Any] = [form.dates, labels, [*form.factors, INITIAL]]
    index = pd.MultiIndex.from_product(keys, names=["date", "series", "shock"])
    table = pd.DataFrame({"contribution": rows.ravel()}, index).reset_index()
    return by_panel(draws, without_idle_shocks(draws, table), panel)
