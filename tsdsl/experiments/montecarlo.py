"""How well an estimator finds a fitted model's parameters, in samples drawn from that model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tsdsl.api.estimator import Progress, no_progress
from tsdsl.diagnostics import Diagnostic, announce, fault, listing, warning
from tsdsl.experiments.executors import as_finished
from tsdsl.experiments.replicating import make_design, on_the_same_data, replicate, require_a_law
from tsdsl.experiments.truth import truth_for
from tsdsl.limits import within
from tsdsl.model.numerics import numerics
from tsdsl.result import Result
from tsdsl.spec.spec import Spec

_BLOCK = 25  # samples that share one trace of the model, at most
_FEWEST_BLOCKS = 16


@dataclass(frozen=True, eq=False)
class MonteCarlo:
    table: pd.DataFrame
    """By `parameter`: its `truth`, and the estimates' `mean`, `bias`, `sd` and `rmse`.

    `coverage` is the share of the 95% intervals that hold the truth, and `intervals` counts them:
    an estimate on a bound has none. `failures` counts the samples that are left out of all these.
    """
    estimates: pd.DataFrame
    """A row for each replication that did not fail, and a column for each parameter."""
    failures: pd.DataFrame
    """By `replication`: the `code` and the `message`."""


def montecarlo(
    run: Result,
    replications: int,
    *,
    periods: int | None = None,
    fit: Spec | None = None,
    seed: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> MonteCarlo:
    """Draw samples from a fitted model, fit each, and set the estimates beside the truth.

    Portfolio weights, knots, standardising and priors stay as the real sample made them, and each
    sample has its gaps. So a parameter means the same in every fit.

    Parameters
    ----------
    run
        Its estimates, or its posterior means, are the truth.
    replications
        How many samples.
    periods
        The length of each. By default, the run's.
    fit
        The spec that fits them. By default, the run's.
    seed
        By default, the run's.
    jobs
        The most processes to use. The figures do not depend on it.
    scheduler
        The address of a Dask scheduler to work on.
    progress
        Called as `progress(activity, done, total)`.

    Returns
    -------
    MonteCarlo
        Its `table`, each sample's `estimates`, and the `failures`.

    Examples
    --------
    >>> tsdsl.montecarlo(result, 5).table.loc[0, ["parameter", "failures"]].tolist()
    ['loadings.yields.decay', np.int64(0)]
    """
    if not isinstance(run, Result):
        raise fault("TS001", "a Monte Carlo study takes a fit", "open one with tsdsl.open_run")
    if replications < 2:
        raise fault("TS701", f"{replications} replications give no spread", "ask for 1000 or so")
    require_a_law(run)
    announce(run.doubts)
    model = run.model if fit is None else on_the_same_data(run, fit)
    within("values held at once", 3 * replications * len(model.space.names), "ask for fewer")
    periods = len(model.data.dates) if periods is None else periods
    seed = run.model.spec.tables.estimator.seed if seed is None else seed
    with numerics():
        design, truth = make_design(run, model, periods, seed), truth_for(run, model)
    size = min(_BLOCK, -(-replications // _FEWEST_BLOCKS))
    numbers = range(1, replications + 1)
    blocks = [numbers[first : first + size] for first in range(0, replications, size)]
    outcomes: dict[int, Any] = {}
    progress("replications", 0, replications)
    for i, done in as_finished(replicate, [(design, each) for each in blocks], jobs, scheduler):
        outcomes.update(zip(blocks[i], done, strict=True))
        progress("replications", len(outcomes), replications)
    failures = pd.DataFrame(
        [(n, why.code, why.message) for n in numbers if isinstance(why := outcomes[n], Diagnostic)],
        columns=["replication", "code", "message"],
    )
    kept = [n for n in numbers if not isinstance(outcomes[n], Diagnostic)]
    if not kept:
        message = f"every replication failed; the first: {failures['message'][0]}"
        raise fault("TS751", message, "use more periods, or a simpler model")
    moving = np.isnan(model.space.flatten(model.space.fixed))
    truth = truth[moving].rename_axis("parameter")
    estimates, lower, upper = (
        pd.DataFrame(each[:, moving], pd.Index(kept, name="replication"), truth.index)
        for each in np.stack([outcomes[n] for n in kept], axis=1)
    )
    table = _summary(truth, estimates, lower, upper).assign(failures=len(failures))
    doubts = _doubts(truth, failures, replications)
    announce(doubts)
    table.attrs["warnings"] = [found.record() for found in (*run.doubts, *doubts)]
    return MonteCarlo(table, estimates, failures)


def _summary(
    truth: pd.Series[float], estimates: pd.DataFrame, lower: pd.DataFrame, upper: pd.DataFrame
) -> pd.DataFrame:
    errors, intervals = estimates - truth, lower.count()
    covered = (lower.le(truth) & upper.ge(truth)).sum()
    columns = {
        "truth": truth,
        "mean": estimates.mean(),
        "bias": errors.mean(),
        "sd": estimates.std(),
        "rmse": (errors**2).mean() ** 0.5,
        "coverage": (covered / intervals).where(truth.notna()),
        "intervals": intervals,
    }
    return pd.DataFrame(columns).reset_index()


def _doubts(truth: pd.Series[float], failures: pd.DataFrame, total: int) -> list[Diagnostic]:
    found = []
    for code, rows in failures.groupby("code"):
        first = rows.iloc[0]
        message = f"{len(rows)} of {total} replications failed, and are left out: [{code}] {first['message']}"
        found.append(warning("TS751", message, "the others may flatter the estimator"))
    if truth.isna().any():
        message = (
            f"the run gives no true value to {listing(truth.index[truth.isna()], 4)}: "
            "it does not identify them, lacks them, or may mean other things by those names"
        )
        help = "read their `mean` and `sd`; or fit a spec that restricts the run's, or frees it"
        found.append(warning("TS752", message, help))
    return found
