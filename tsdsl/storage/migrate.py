"""Reads what the first release saved.

It wrote no checksums, so its files are checked for the values and shapes that would crash a kernel.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from tsdsl import registry
from tsdsl.analysis.record import Fit
from tsdsl.api.estimator import Details
from tsdsl.diagnostics import TsdslError
from tsdsl.labels import format_maturity
from tsdsl.params.supports import Floored
from tsdsl.storage.checksums import Damage, require
from tsdsl.storage.records import Manifest, parsed

_KEYS = ["name", "horizon", "series"]
_SCORES = ["horizon", "n", "rmsfe", "rmsfe_ratio", "log_score", "log_score_gain", "crps"]
_SCORES += ["crps_ratio", "coverage", "dm_p", "ag_p"]
_FORECASTS = ["horizon", "actual", "mean", "sd", "log_score", "crps"]
_FORECASTS += ["walk_mean", "walk_sd", "walk_log_score", "walk_crps"]


@contextmanager
def unsealed(manifest: Manifest) -> Iterator[None]:
    """Without checksums, a fault in a run is taken for damage, unless a plugin is missing."""
    try:
        yield
    except TsdslError as error:
        for plugin in manifest.plugins:
            registry.find(plugin.group, plugin.kind)
        raise Damage(f"its spec does not suit it: {error.diagnostics[0].message}") from error


def guard_run(fit: Fit) -> None:
    space, form, posterior = fit.model.space, fit.model.form, fit.posterior
    details = parsed(Details, fit.details, "the details of result.json")
    data = fit.model.data
    require(fit.model.spec.tables.sample.frequency == data.frequency, "its frequency has changed")
    for name, panel in data.panels.items():
        labels = tuple(map(format_maturity, panel.maturities.tolist()))
        require(labels in ((), panel.series), f'the maturities of "{name}" are not its labels')
    for name, param in space.params.items():
        value, support = fit.values[name], param.support
        require(np.isfinite(value).all(), f"an estimate of {name} is missing")
        # An estimate may come to rest on a bound.
        free, lower = value[space.is_free(name)], support.lower
        inside = (free >= (0 if isinstance(support, Floored) else lower)) & (free <= support.upper)
        if param.symmetric:
            inside = np.linalg.eigvalsh(value) >= -1e-9 * np.abs(value).max()
        require(param.derived or inside.all(), f"{name} is not {support.describe()}")
    if fit.covariance is not None:
        whole = list(fit.covariance.index) == list(fit.covariance) == space.free_names
        require(whole, "covariance.csv lacks some parameters")
    if posterior:
        (chains, draws), (chain, draw) = posterior.entries.shape[:2], details.central_draw or (0, 0)
        require(
            0 <= chain < chains and 0 <= draw < draws, "its central draw is not among its draws"
        )
        path = len(form.dates), form.m + len(posterior.extras)
        require(
            posterior.paths.shape == (chains, len(posterior.kept), *path)
            and posterior.last_state.shape == (chains, draws, form.m),
            "the paths in posterior.nc do not suit the model",
        )


def guard_backtest(scores: pd.DataFrame, forecasts: pd.DataFrame) -> None:
    for name, table, keys, numbers in (
        ("scores", scores, {"period"}, _SCORES),
        ("forecasts", forecasts, {"origin", "date"}, _FORECASTS),
    ):
        whole = {*_KEYS, *keys, *numbers} <= set(table)
        whole = whole and table[numbers].select_dtypes("number").shape[1] == len(numbers)
        require(whole or table.empty, f"{name}.csv lacks columns, or has text among its numbers")
    repeats = len(forecasts) and forecasts.duplicated([*_KEYS, "origin"]).any()
    require(not repeats, "forecasts.csv repeats a row")
