"""posterior.nc: the draws in the layout that ArviZ opens."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from tsdsl.analysis.prior_predictive import prior_sample
from tsdsl.api import Array, LatentShocks, Posterior
from tsdsl.diagnostics import TsdslError
from tsdsl.graph.opaque import REJECTED
from tsdsl.model.model import Model
from tsdsl.model.numerics import numerics

if TYPE_CHECKING:
    from xarray import Dataset, DataTree

_DRAWS = ("chain", "draw")
_PRIOR_DRAWS = 500
_FILTERED_DRAWS, _PARTICLES = 5, 200  # for each chain, where the likelihood needs particles
_HAS_H5PY = find_spec("h5py") and find_spec("h5netcdf")
_ENGINE: Literal["h5netcdf", "netcdf4"] = "h5netcdf" if _HAS_H5PY else "netcdf4"


def posterior_bytes(model: Model, posterior: Posterior) -> bytes:
    """Made in memory: HDF5 crashes the process when a disk fills up under it."""
    return bytes(_tree(model, posterior).to_netcdf(engine=_ENGINE))


def _parameters(model: Model, entries: Array, without: Sequence[str] = ()) -> Dataset:
    import xarray as xr

    chains, draws = entries.shape[:2]
    index = {"chain": np.arange(chains), "draw": np.arange(draws)}
    variables, first = {}, 0
    for name, param in model.space.params.items():
        named = param.named()
        values = np.zeros((chains, draws, *param.shape))
        values[:, :, named] = entries[..., first : first + named.sum()]
        first += int(named.sum())
        if param.symmetric:
            values += np.triu(values, 1).swapaxes(-1, -2)
        axes = {f"{name}_dim_{i}": np.array(labels, str) for i, labels in enumerate(param.labels)}
        if named.any() and name not in without:
            variables[name] = xr.DataArray(values, index | axes, (*_DRAWS, *axes))
    return xr.Dataset(variables)


def _for_arviz(model: Model, posterior: Posterior) -> dict[str, Dataset]:
    """Groups that tsdsl does not read back, but for the sampler's statistics."""
    import xarray as xr

    data, (chains, draws) = model.data, posterior.entries.shape[:2]
    index, dates = {"chain": np.arange(chains), "draw": np.arange(draws)}, {"date": data.dates}
    observed = xr.DataArray(data.y, dates | {"series": list(data.series)}, ("date", "series"))
    groups = {"observed_data": xr.Dataset({"y": observed})}
    if posterior.stats:
        groups["sample_stats"] = xr.Dataset(
            {n: (_DRAWS, v) for n, v in posterior.stats.items()}, index
        )
    rng = np.random.default_rng(model.spec.tables.estimator.seed)
    with numerics(), suppress(TsdslError, *REJECTED):  # a plugin's prior need not be drawn from
        entries, improper = prior_sample(model, min(_PRIOR_DRAWS, chains * draws), rng, cut=False)
        derived = [name for name, param in model.space.params.items() if param.derived]
        groups["prior"] = _parameters(model, entries[None], [*improper, *derived])
    with numerics(), suppress(TsdslError, *REJECTED):
        if found := _log_likelihood(model, posterior):
            keys = {
                "chain": index["chain"],
                "draw": found[0],
                "date": data.dates[model.presample :],
            }
            groups["log_likelihood"] = xr.Dataset({"y": ((*_DRAWS, "date"), found[1])}, keys)
    return groups


def _log_likelihood(model: Model, posterior: Posterior) -> tuple[Array, Array] | None:
    """Some of the draws, and for each the dates' log densities given the dates before."""
    shocks, kept = model.shocks.part, posterior.kept
    if model.censored().any() or (
        isinstance(shocks, LatentShocks) and not shocks.can_filter(posterior.carry)
    ):
        return None
    if isinstance(shocks, LatentShocks):
        kept = kept[:: -(-len(kept) // _FILTERED_DRAWS)]
    by_draw = [
        [model.loglik_by_date(model.space.unflatten(chain[i]), _PARTICLES, int(i)) for i in kept]
        for chain in posterior.entries
    ]
    return kept, np.array(by_draw)[..., model.presample :]


def _tree(model: Model, posterior: Posterior) -> DataTree:
    import xarray as xr

    chains, draws = posterior.entries.shape[:2]
    index = {"chain": np.arange(chains), "draw": np.arange(draws)}
    states = list(model.outline.dynamics.ctx.states)
    groups = {
        "posterior": _parameters(model, posterior.entries),
        "last_date": xr.Dataset(
            {
                "state": ((*_DRAWS, "states"), posterior.last_state),
                "carry": ((*_DRAWS, "carried"), posterior.carry),
            },
            index | {"states": states},
        ),
        "paths": xr.Dataset(
            {
                "path": ((*_DRAWS, "date", "series"), posterior.paths),
                "mean": (("date", "series"), posterior.path_means),
            },
            {
                "chain": index["chain"],
                "draw": posterior.kept,
                "date": model.data.dates,
                "series": [*states, *posterior.extras],
            },
        ),
    }
    return xr.DataTree.from_dict(groups | _for_arviz(model, posterior))


def read_posterior(model: Model, file: Path) -> Posterior:
    import xarray as xr

    with xr.open_datatree(file, engine=_ENGINE) as tree:
        entries = [
            tree["posterior"][name].to_numpy()[:, :, param.named()]
            for name, param in model.space.params.items()
            if param.named().any()
        ]
        last, paths = tree["last_date"], tree["paths"]
        stats = tree["sample_stats"].data_vars if "sample_stats" in tree.children else {}
        return Posterior(
            np.concatenate(entries, axis=2),
            last["state"].to_numpy(),
            last["carry"].to_numpy(),
            paths["draw"].to_numpy(),
            paths["path"].to_numpy(),
            paths["mean"].to_numpy(),
            tuple(map(str, paths["series"].to_numpy()[model.form.m :])),
            {str(name): value.to_numpy() for name, value in stats.items()},
        )
