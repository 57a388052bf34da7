"""Summaries of posterior draws, and whether the chains can be trusted."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tsdsl.api import Posterior
from tsdsl.api.mixing import FEWEST_EFFECTIVE, MOST_RHAT
from tsdsl.diagnostics import Diagnostic, listing, warning
from tsdsl.model.model import Model


def central_draw(model: Model, posterior: Posterior) -> list[int] | None:
    """The chain and draw that stand in for a posterior mean which fits worse than the draws do.

    Means of entries need not make a likely system: the product of α and β is one example.
    """
    draws = posterior.entries.reshape(-1, posterior.entries.shape[-1])
    mean, sample = draws.mean(axis=0), draws[:: -(-len(draws) // 20)]
    logliks = (model.loglik_at(model.space.unflatten(e)) for e in (mean, *sample))
    at_mean = next(logliks)
    if any(at_mean >= other for other in logliks):
        return None
    low, middle, high = np.quantile(draws, [0.25, 0.5, 0.75], axis=0)
    distance = (np.abs(draws - middle) / np.where(high > low, high - low, np.inf)).sum(axis=1)
    return [*map(int, np.unravel_index(distance.argmin(), posterior.entries.shape[:2]))]


def with_draws(
    table: pd.DataFrame, model: Model, posterior: Posterior
) -> tuple[pd.DataFrame, list[Diagnostic]]:
    """The table with each entry's spread, quantiles, bulk ESS and rank-normalised split R-hat."""
    entries, table = posterior.entries, table.copy()
    derived = np.concatenate(
        [np.full(p.named().sum(), p.derived) for p in model.space.params.values()]
    )
    table.loc[derived, "status"] = "derived"
    sampled = (table["status"] != "fixed").to_numpy()
    table["estimate"] = table["estimate"].mask(table["status"] == "tied", entries.mean(axis=(0, 1)))
    table["sd"] = np.where(sampled, entries.std(axis=(0, 1), ddof=1), np.nan)
    for name, quantile in zip(
        ("q05", "q50", "q95"), np.quantile(entries, [0.05, 0.5, 0.95], axis=(0, 1)), strict=True
    ):
        table[name] = quantile
    table["ess"], table["rhat"], good = posterior.mixing
    poor = table[sampled & ~derived & ~good & (table["status"] != "tied")].sort_values(
        "ess", na_position="first"
    )
    if poor.empty:
        return table, []
    message = (
        f"the chains have not mixed for {listing(poor.index, 4)}: R-hat is up to {poor['rhat'].max():.2f} "
        f"and the effective sample size down to {poor['ess'].min():.0f}"
    )
    help = (
        f"for R-hat under {MOST_RHAT} and ESS over {FEWEST_EFFECTIVE}, raise estimator.warmup and "
        "estimator.thin; if that fails, tighten those parameters' priors or fix them"
    )
    return table, [warning("TS505", message, help)]
