"""A panel drawn from the priors."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tsdsl.analysis.ahead import Ahead
from tsdsl.analysis.forecast import future_dates
from tsdsl.diagnostics import Diagnostic, fault, listing, warning
from tsdsl.model.problem import Problem
from tsdsl.model.regression import lagged_states
from tsdsl.params.param import Values


def _draw_params(model: Problem, rng: np.random.Generator) -> tuple[Values, list[str]]:
    priors, values, improper = model.priors, dict(next(model.starts())), []
    for name, param in model.space.params.items():
        if not (param.derived or name in priors.governed):
            drawn = priors.draw(name, values[name], rng)
            improper += [name] * (drawn is None)
            values[name] = values[name] if drawn is None else drawn
    for named in priors.tables.values():
        joint = model.outline.joint_prior
        for name, value in named.call(
            "draw_table", values, rng, joint.ctx if joint else model.outline.shocks.ctx
        ).items():
            if name in values and not model.space.params[name].derived:
                values[name] = model.space.impose(name, value)
    return values, improper


def simulate_prior(
    model: Problem, periods: int, seed: int | None
) -> tuple[pd.DataFrame, list[Diagnostic]]:
    """It starts from the initial law or, if the model conditions on observed rows, from the last ones."""
    rng, assembly = (
        np.random.default_rng(model.spec.tables.estimator.seed if seed is None else seed),
        model.assembly,
    )
    for _ in range(20_000):  # the stationary initial law cuts the priors off at the unit circle
        values, improper = _draw_params(model, rng)
        try:
            start = assembly.first_state(values)[:2]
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
    if model.presample and len(assembly.observed) == assembly.r:
        seen = model.data.y[:, [assembly.observed[i] for i in range(assembly.r)]]
        states = lagged_states(seen, assembly.layout)
        start = states[~np.isnan(states).any(axis=1)][-1], 0 * start[1]
    y = np.maximum(Ahead(model, values, start, None, periods, rng).draw(), model.lower_bounds)
    cause = "their priors are improper or have no `draw`"
    message = f"these keep their start values, as {cause}: {listing(improper)}"
    notes = [warning("TS122", message, "give them proper priors")] if improper else []
    return pd.DataFrame(y, future_dates(model.data, periods), list(model.data.series)), notes
