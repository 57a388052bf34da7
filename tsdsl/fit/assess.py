"""Labels an estimate, and adds what can be said of it whichever estimator made it."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from tsdsl.analysis.record import amended, draws_of
from tsdsl.analysis.review import explosive_share, review
from tsdsl.api import Estimate, LatentShocks
from tsdsl.diagnostics import Diagnostic, listing, warning
from tsdsl.fit.convergence import central_draw, with_draws
from tsdsl.model.identification import explain, identified
from tsdsl.model.model import Model
from tsdsl.result import Result

_REACH = 1.959963984540054  # of a 95% interval, in standard errors
_UNLIKELY_MEAN = warning(
    "TS507",
    "the posterior means, taken together, fit the data worse than the draws do, so the "
    "log-likelihood, the roots and the system are those of the most central draw",
    "read the medians and intervals in params.csv beside the means; factors, fitted values "
    "and forecasts are still over all draws",
)


def assess(model: Model, estimate: Estimate, thorough: bool = True) -> Result:
    """A refit from an earlier answer need not be `thorough`: that fit tested identification."""
    space, values, posterior = model.space, estimate.values, estimate.posterior
    if not model.spec.structure.has_dynamics:
        return reviewed(_of_each_date(model, estimate))
    twin, place = model.gaussian_twin, model.spec.source.place
    found = [*model.warnings, *map(place, model.traces.warnings()), *estimate.warnings]
    # A posterior mean is no special point, and need not even have a likelihood.
    test = identified(twin.space.size)
    likely = model.spec.structure.estimator.plugin.uses_likelihood
    if thorough and likely:
        test = twin.identification() if posterior else model.identification(values)
    n_params = test.rank
    if test.n_flat:
        n_params = n_params if posterior else max(n_params, model.identification().rank)
        where = " at the estimate" if n_params > test.rank else ""
        found.append(model.spec.source.place(explain(twin, test, "warning", where)))
    if twin is not model:  # it stands in for the shocks and the hyperparameters only in the test
        sampled = sum(len(space.coordinates(n)) for n, p in space.params.items() if not p.derived)
        node, n_params = model.shocks, n_params + sampled - twin.space.size
        if isinstance(node.part, LatentShocks):
            own = {name: values[full] for name, full in node.names.items()}
            n_params += node.part.hidden_parameters(own, node.ctx)
    status, sd = np.full(len(space.names), "fixed", object), np.full(len(space.names), np.nan)
    status[space.free] = "free"
    flat = np.isin(space.free_names, np.array(twin.space.free_names)[test.moves.sum(axis=0) > 0])
    covariance, converged, details = None, bool(estimate.converged), estimate.details
    if not posterior and (bound := space.free[space.at_bound(values)]).size:
        found.append(_on_bounds([space.names[i] for i in bound]))
        status[bound] = "bound"
    status[space.free[flat]] = "unidentified"
    if estimate.covariance is not None:
        known = np.where(flat | flat[:, None], np.nan, estimate.covariance)
        covariance = pd.DataFrame(known, free := pd.Index(space.free_names), free.copy())
        sd[space.free] = np.where(status[space.free] == "bound", np.nan, np.sqrt(known.diagonal()))
    if tied := [i for name, where in space.tied.items() for i in space.positions[name][where]]:
        status[tied] = "tied"
        if estimate.covariance is not None:
            slopes = space.slopes(values, lambda v: space.flatten(v)[tied])
            variances = ((slopes @ estimate.covariance) * slopes).sum(axis=1).clip(0)
            told = ~slopes[:, flat].any(axis=1) & slopes[:, status[space.free] == "free"].any(
                axis=1
            )
            sd[tied] = np.where(told, np.sqrt(variances), np.nan)
    columns = {"estimate": space.flatten(values), "sd": sd, "status": status}
    if not posterior:
        z = np.abs(columns["estimate"]) / np.where(sd > 0, sd, np.nan)
        columns["p"] = np.array([math.erfc(each / math.sqrt(2)) for each in z.tolist()])
        columns |= {
            "lower": columns["estimate"] - _REACH * sd,
            "upper": columns["estimate"] + _REACH * sd,
        }
    table = pd.DataFrame(columns, pd.Index(space.names, name="parameter"))
    point = values
    if posterior:
        table, doubt = with_draws(table, model, posterior)
        found, converged = found + doubt, converged and not doubt
        if central := central_draw(model, posterior):
            point = space.unflatten(posterior.entries[*central])
            details = details | {"central_draw": central}
            found.append(_UNLIKELY_MEAN)
    censored = bool(model.censored().any())
    if censored and not posterior:
        message = (
            f"{model.censored().sum()} yields at or below the lower bound were fitted as they are"
        )
        found.append(
            warning("TS506", message, "an estimator that samples draws their shadow values")
        )
    gaussian = not (isinstance(model.shocks.part, LatentShocks) or (posterior and censored))
    result = Result(
        model=model,
        values=values,
        params=table,
        covariance=covariance,
        loglik=float(model.loglik_at(point)) if gaussian and likely else np.nan,
        n_params=n_params,
        converged=converged,
        seconds=0.0,
        warnings=tuple(found),
        details=details,
        identified=not test.n_flat,
        maximised=estimate.maximised,
        posterior=posterior,
    )
    return reviewed(result)


def _of_each_date(model: Model, estimate: Estimate) -> Result:
    space, by_date = model.space, estimate.details["by_date"]
    status = np.where(np.isin(space.names, space.free_names), "median", "fixed")
    columns = {"estimate": space.flatten(estimate.values), "sd": np.nan, "status": status}
    estimated = np.array([by_date[n] for n in (*model.form.factors, *space.free_names)], float)
    return Result(
        model=model,
        values=estimate.values,
        params=pd.DataFrame(columns, pd.Index(space.names, name="parameter")),
        covariance=None,
        loglik=np.nan,
        n_params=int(np.isfinite(estimated).sum()),
        converged=bool(estimate.converged),
        seconds=0.0,
        warnings=(*model.warnings, *map(model.spec.source.place, estimate.warnings)),
        details=estimate.details,
    )


def reviewed(result: Result) -> Result:
    """With the findings of the review among its warnings."""
    draws, details = draws_of(result), result.details | {"reviewed": True}
    place = result.model.spec.source.place
    found = [place(finding) if finding.key else finding for finding in review(draws)]
    if result.posterior:
        details["explosive_share"] = explosive_share(draws)
    return amended(result, warnings=(*result.warnings, *found), details=details)


def _on_bounds(names: list[str]) -> Diagnostic:
    help = "these have no standard error, and the others' are conditional on them"
    if any(name.startswith("noise.") and ".sd" in name for name in names):
        help += (
            "; noise at its floor means that the factors fit that series exactly, as is usual for "
            'smoothed curves, and variance = "common" under [noise.PANEL] prevents it'
        )
    return warning("TS502", f"on a bound: {listing(names)}", help)
