"""Tables that describe the data, the factors, and shocks whose law changes."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import combinations, zip_longest

import numpy as np
import pandas as pd

from tsdsl.analysis.curve import by_date_and_series
from tsdsl.analysis.draws import Draw, Draws, Summary
from tsdsl.analysis.panels import series_labels
from tsdsl.analysis.record import Fit, draws_of
from tsdsl.arrays import Array
from tsdsl.diagnostics import fault, suggest
from tsdsl.labels import find_label

LAGS = (1, 12, 30)
_MOST_DRAWS, _MOST_NUMBERS = 500, 10_000_000  # a wide panel gets fewer draws
_WORST_CONDITION = 1e8


def data_summary(data: pd.DataFrame, lags: Iterable[int] = LAGS) -> pd.DataFrame:
    lags = list(lags) if isinstance(lags, Iterable) else [lags]
    if not all(isinstance(lag, int | np.integer) and lag > 0 for lag in lags):
        raise fault("TS701", f"{lags} are not lags", "give whole numbers from 1, such as [1, 12]")
    table = data.agg(["count", "mean", "std", "min", "max"]).T.astype({"count": int})
    centred = data - data.mean()
    for lag in lags:
        products = centred * centred.shift(min(lag, len(data)))
        table[f"acf{lag}"] = products.sum(min_count=1) / (centred**2).sum()
    return table.rename(columns={"count": "n", "std": "sd"}).rename_axis("series").reset_index()


def factor_correlations(fit: Fit) -> pd.DataFrame:
    data, factors = fit.model.data.frame, fit.factors.set_axis(fit.model.data.dates)
    with np.errstate(invalid="ignore", divide="ignore"):  # what never moves has none
        values = np.column_stack([data.corrwith(factors[name]) for name in factors])
    keys = pd.MultiIndex.from_product([data.columns, factors.columns], names=["series", "factor"])
    return pd.DataFrame({"correlation": values.ravel()}, keys).reset_index()


def _kept(fit: Fit) -> tuple[Array, dict[str, Array]]:
    """Some draws' parameters, and their series by name: (draws, dates)."""
    if (posterior := fit.posterior) is None:
        return np.empty(0), {}
    most = min(_MOST_DRAWS, max(100, _MOST_NUMBERS // fit.model.data.y.size))
    every = -(-len(posterior.kept) * len(posterior.paths) // most)
    paths = np.concatenate(posterior.paths[:, ::every, :, fit.model.form.m :]).astype(float)
    extras = dict(zip(posterior.extras, np.moveaxis(paths, -1, 0), strict=True))
    return np.concatenate(posterior.entries[:, posterior.kept[::every]]), extras


def series_volatility(fit: Fit) -> pd.DataFrame:
    """From the shocks' `relative_volatility`, or their `volatility` and `correlation` by factor."""
    model, form, (entries, extras) = fit.model, fit.model.form, _kept(fit)
    by_factor = all(f"volatility[{factor}]" in extras for factor in form.factors)
    if not (by_factor or "relative_volatility" in extras):
        help = "sample a model whose shocks have stochastic volatility, or are a mixture"
        raise fault("TS703", "the run's shocks have no volatility by date", help)
    assert fit.posterior is not None
    r, sample = form.r, []
    for k, draw in enumerate(entries):
        ssm = model.at(model.space.unflatten(draw))
        own = {name: paths[k] for name, paths in extras.items()}
        if by_factor:
            covs = _covariances(own, form.factors)
        else:
            scales = own["relative_volatility"] ** 2
            covs = (scales / np.nanmean(scales))[:, None, None] * ssm.arrays.Q[-1, :r, :r]
        Z = ssm.measurement.jacobian(draws_of(fit).states, form.dates)[..., :r]
        known = np.nan_to_num(covs)
        variances = (Z @ known * Z).sum(axis=-1)
        # A correlation that the run did not keep matters only to series that load on both factors.
        unknown = (np.abs(Z) @ np.isnan(covs) * np.abs(Z)).any(axis=-1)
        sample.append(np.where(unknown, np.nan, np.sqrt(np.maximum(variances, 0))))
    bands = np.quantile(sample, [0.5, 0.05, 0.95], axis=0)
    columns = dict(zip(("q50", "q05", "q95"), bands, strict=True))
    table = by_date_and_series(form, list(form.series), **columns).dropna(ignore_index=True)
    if table.empty:
        help = "fit it again, with at most six factors; `paths` has the factors' volatilities"
        raise fault("TS703", "the run did not keep its shocks' correlations by date", help)
    return table


def _covariances(paths: dict[str, Array], factors: tuple[str, ...]) -> Array:
    sd = np.column_stack([paths[f"volatility[{factor}]"] for factor in factors])
    covs = sd[:, :, None] * sd[:, None]
    for i, j in combinations(range(len(factors)), 2):
        covs[:, i, j] *= paths.get(f"correlation[{factors[i]},{factors[j]}]", np.nan)
        covs[:, j, i] = covs[:, i, j]
    return np.asarray(covs)


def cluster_sizes(fit: Fit) -> pd.DataFrame:
    """A cluster of s shocks shows as s dates whose `cluster_size` is s."""
    if (by_date := _kept(fit)[1].get("cluster_size")) is None:
        help = "sample a model whose shocks are a mixture; if they are, update or fit it again"
        raise fault("TS703", "the run has no cluster sizes", help)
    found = []
    for row in by_date:
        sizes, dates = np.unique(row[~np.isnan(row)].astype(int), return_counts=True)
        found.append(np.repeat(sizes, dates // sizes)[::-1])
    ranked = np.array(list(zip_longest(*found, fillvalue=0)), float).T
    columns = Summary.of_sample(ranked).columns("size") | {"probability": (ranked > 0).mean(axis=0)}
    return pd.DataFrame({"cluster": 1 + np.arange(ranked.shape[1])} | columns)


def trend_loadings(draws: Draws, anchors: Iterable[str | float] | None = None) -> pd.DataFrame:
    """Jungbacker, Koopman and van der Wel (2009), equations 9 to 11.

    With Δf = Π f + …, the trends move the factors along the null space of Π, and the stationary
    components along its column space.
    """
    form, slot = draws.form, draws.model.outline.dynamics
    r, trends = form.r, slot.named.call(slot.part.unit_roots, slot.ctx)
    if not 0 < trends < r:
        help = "fit cointegrated dynamics, with a rank from 1 to one fewer than the factors"
        raise fault("TS703", "the factors do not part into trends and stationary components", help)
    rows = _anchors(draws, trends, anchors)

    def loadings(draw: Draw) -> Array:
        system = draw.ssm.system
        left, _, right = np.linalg.svd(system.T[:r] @ form.stack - np.eye(r))
        parts = (right[-trends:].T, rows[:trends]), (left[:, :-trends], rows[trends:])
        found = []
        for basis, own in parts:
            Z = system.Z[:, :r] @ basis
            if np.linalg.svd(Z[own])[1][-1] * _WORST_CONDITION <= np.abs(Z).max():
                names = ", ".join(form.series[i] for i in own)
                raise fault("TS703", f"{names} cannot anchor the components", "name other series")
            found.append(Z @ np.linalg.inv(Z[own]))
        return np.hstack(found)

    names = [f"trend{i + 1}" for i in range(trends)]
    names += [f"stationary{i + 1}" for i in range(r - trends)]
    keys = pd.MultiIndex.from_product([form.series, names], names=["series", "factor"])
    return pd.DataFrame(draws.summarise(loadings).columns("loading"), keys).reset_index()


def _anchors(draws: Draws, trends: int, labels: Iterable[str | float] | None) -> list[int]:
    series, r = tuple(series_labels(draws)), draws.form.r
    if labels is None:
        # Stationary components fade at the long end, which would anchor them badly.
        spaced = [int(place + 0.5) for place in np.linspace(0, len(series) - 1, r)]
        return spaced[:trends] + spaced[: r - trends]
    rows = []
    for label in [labels] if isinstance(labels, str) else labels:
        if (row := find_label(label, series)) is None:
            raise fault("TS104", f'no series is "{label}"', suggest(str(label), series))
        rows.append(row)
    if len(rows) != r:
        message = f"{r} components need {r} series, not {len(rows)}"
        raise fault("TS703", message, "name one for each trend, then one for each of the others")
    return rows
