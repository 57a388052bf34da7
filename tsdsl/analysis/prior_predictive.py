"""Draws from the priors: of a panel, and of each parameter beside its posterior."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd

from tsdsl.analysis.forecast import future_dates
from tsdsl.analysis.record import Fit
from tsdsl.arrays import Array, Values
from tsdsl.diagnostics import Diagnostic, fault, listing, warning
from tsdsl.graph.opaque import REJECTED
from tsdsl.model.model import Model
from tsdsl.statespace.regression import lagged_states

_LEVELS = {"q05": 0.05, "q50": 0.5, "q95": 0.95}


def _with_tables(model: Model, values: Values, rng: np.random.Generator) -> Values:
    priors = model.priors
    for named in priors.tables.values():
        for name, value in named.call(named.plugin.draw_table, values, rng, priors.ctx).items():
            if name in values and not model.space.params[name].derived:
                values[name] = model.space.impose(name, value)
    return values


def _many(model: Model, count: int, rng: np.random.Generator) -> Iterator[tuple[Values, list[str]]]:
    """Values, drawn in batches, and the parameters that keep their start for want of a prior."""
    priors, start = model.priors, next(model.starts())
    names = [n for n, p in model.space.params.items() if not (p.derived or n in priors.governed)]
    while True:
        batch = {name: priors.sample(name, start[name], count, rng) for name in names}
        improper = [name for name, drawn in batch.items() if drawn is None]
        for i in range(count):
            own = {name: np.asarray(drawn[i]) for name, drawn in batch.items() if drawn is not None}
            yield model.space.settled(_with_tables(model, start | own, rng)), improper


def prior_sample(
    model: Model, count: int, rng: np.random.Generator, cut: bool = True
) -> tuple[Array, list[str]]:
    """Entries by draw, and the parameters that have no proper prior and keep their start values.

    The stationary initial law cuts the priors off at the unit circle. Where that leaves almost
    nothing, they are drawn whole unless `cut` insists.
    """
    space, found, spare = model.space, list[Array](), list[Array]()
    draws = _many(model, count, rng)
    while len(found) < count:
        values, improper = next(draws)
        if improper and cut:
            return np.empty((0, len(space.names))), improper
        spare.append(space.flatten(values))
        with suppress(*REJECTED):
            if space.in_order(values) and space.admits(values):
                if model.form.initial == "stationary":
                    model.first_state(values)
                found.append(spare[-1])
        if len(spare) >= (40 if cut else 5) * count:
            if len(found) >= count // (8 if cut else 10):
                break
            if not cut:
                return np.array(spare[:count]), improper
            message = "the priors give almost no stationary dynamics"
            raise fault("TS120", message, "tighten them, or use a training sample", ("priors",))
    return np.array(found), improper


def simulate_prior(
    model: Model, periods: int, seed: int | None
) -> tuple[pd.DataFrame, list[Diagnostic]]:
    """It starts from the initial law or, if the model conditions on observed rows, from the last ones."""
    rng = np.random.default_rng(model.spec.tables.estimator.seed if seed is None else seed)
    form = model.form
    # The stationary initial law cuts the priors off at the unit circle.
    for values, improper in islice(_many(model, 1, rng), 20_000):  # noqa: B007
        try:
            start = model.first_state(values)[:2]
        except (ArithmeticError, np.linalg.LinAlgError):
            continue
        if model.space.admits(values):
            break
    else:
        raise fault(
            "TS120",
            "the priors give almost no stationary dynamics",
            "tighten the priors on them",
            ("priors",),
        )
    if model.presample and len(form.observed) == form.r:
        seen = model.data.y[:, [form.observed[i] for i in range(form.r)]]
        states = lagged_states(seen, form.layout)
        start = states[~np.isnan(states).any(axis=1)][-1], 0 * start[1]
    unseen = np.full((1, len(form.series)), np.nan)  # errors with a root start from their own law
    y = np.maximum(
        model.forecast_at(values, start, None, periods, rng, unseen).draw(rng), form.floors
    )
    cause = "their priors are improper or have no `draw`"
    message = f"these keep their start values, as {cause}: {listing(improper)}"
    notes = [warning("TS122", message, "give them proper priors")] if improper else []
    return pd.DataFrame(y, future_dates(model.data, periods), list(model.data.series)), notes


def prior_draws(fit: Fit, count: int = 1000) -> pd.DataFrame:
    """Of the free entries. Those with an improper prior are NaN."""
    if fit.posterior is None:
        raise fault("TS703", f'estimator "{fit.estimator}" uses no priors', "use one that samples")
    space, rng = fit.model.space, np.random.default_rng(fit.model.spec.tables.estimator.seed)
    entries, improper = prior_sample(fit.model, count, rng, cut=False)
    unknown = [name.partition("[")[0] in improper for name in space.names]
    table = pd.DataFrame(np.where(unknown, np.nan, entries), columns=space.names)
    return table.loc[:, fit.params["status"].isin(["free", "unidentified"]).to_numpy()]


def prior_table(fit: Fit) -> pd.DataFrame:
    drawn, priors = prior_draws(fit, 2000), fit.model.priors
    table = pd.DataFrame({"parameter": drawn.columns})
    table["prior"] = [priors.describe(name.partition("[")[0]) for name in drawn.columns]
    for name, level in _LEVELS.items():
        table[f"prior_{name}"] = drawn.quantile(level).to_numpy()
    for name in _LEVELS:
        table[name] = fit.params.loc[drawn.columns, name].to_numpy()
    return table
