"""Labels an estimate, and adds what can be said of it whichever estimator made it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tsdsl.api import Estimate
from tsdsl.diagnostics import Diagnostic, listing, warning
from tsdsl.model.identification import explain, identify_generically
from tsdsl.model.problem import Problem
from tsdsl.runs.result import Result


def assess(model: Problem, estimate: Estimate) -> Result:
    space, values = model.space, estimate.values
    found = [*model.warnings, *estimate.warnings]
    bound, test = space.at_bound(values), model.identification(values)
    n_params = test.rank
    if test.n_flat:
        n_params = max(n_params, identify_generically(model).rank)
        found.append(explain(model, test, "warning", " at the estimate" * (n_params > test.rank)))
    if bound.any():
        found.append(_on_bounds([space.names[i] for i in space.free[bound]]))
    flat = test.moves.sum(axis=0) > 0
    status, sd = np.full(len(space.names), "fixed", object), np.full(len(space.names), np.nan)
    status[space.free] = np.where(flat, "unidentified", np.where(bound, "bound", "free"))
    covariance = None
    if estimate.covariance is not None:
        known = np.where(flat | flat[:, None], np.nan, estimate.covariance)
        covariance = pd.DataFrame(known, space.free_names, space.free_names)
        sd[space.free] = np.where(bound, np.nan, np.sqrt(known.diagonal()))
    table = {"estimate": space.flatten(values), "sd": sd, "status": status}
    return Result(
        model=model,
        values=values,
        params=pd.DataFrame(table, pd.Index(space.names, name="parameter")),
        covariance=covariance,
        loglik=float(model.loglik_at(values)),
        n_params=n_params,
        converged=bool(estimate.converged),
        seconds=0.0,
        warnings=tuple(found),
        details=estimate.details,
        identified=not test.n_flat,
        maximised=estimate.maximised,
    )


def _on_bounds(names: list[str]) -> Diagnostic:
    help = "these have no standard error, and the others' are conditional on them"
    if any(name.startswith("noise.") for name in names):
        help += (
            "; noise at its floor means that the factors fit that series exactly, as is usual for "
            'smoothed curves, and variance = "common" under [noise.PANEL] prevents it'
        )
    return warning("TS502", f"on a bound: {listing(names)}", help)
