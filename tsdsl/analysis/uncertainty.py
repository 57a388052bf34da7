"""The uncertainty of any smooth function of the parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tsdsl.kernels.draws import square_root
from tsdsl.params.param import Values
from tsdsl.params.supports import Array

if TYPE_CHECKING:
    from tsdsl.runs.result import Result

_STEP = 1e-4  # in standard errors


def kept_draws(result: Result) -> Iterator[tuple[Values, Array]]:
    """Up to a thousand posterior draws of the parameters, each with its path of states."""
    posterior, model = result.posterior, result.model
    assert posterior is not None
    every = -(-len(posterior.kept) * len(posterior.paths) // 1000)
    for entries, paths in zip(posterior.entries, posterior.paths, strict=True):
        for draw, path in zip(posterior.kept[::every], paths[::every], strict=True):
            yield model.space.unflatten(entries[draw]), path[:, : model.assembly.m]


def points(result: Result) -> Iterable[tuple[Values, Array]]:
    """The parameters and states to average over: a posterior's kept draws, or the estimate."""
    return kept_draws(result) if result.posterior else [(result.values, result.states)]


def with_errors(result: Result, function: Callable[[Values], Array]) -> dict[str, Array]:
    """A function's `estimate` and `sd`: over the draws, or by the delta method."""
    if result.posterior:
        draws = [function(values) for values, _ in kept_draws(result)]
        return {"estimate": np.mean(draws, axis=0), "sd": np.std(draws, axis=0)}
    return {"estimate": function(result.values), "sd": _delta_method(result, function)}


def _delta_method(result: Result, function: Callable[[Values], Array]) -> Array:
    """NaN without a covariance or identification."""
    space, centre = result.model.space, function(result.values)
    if result.covariance is None or not result.identified:
        return np.full(centre.shape, np.nan)
    cov = result.covariance.to_numpy()
    scale = np.sqrt(np.maximum(cov.diagonal(), 1e-300))
    estimates, variance = space.flatten(result.values), np.zeros(centre.shape)
    for direction in square_root(cov / scale / scale[:, None]).T:
        step = np.zeros(len(estimates))
        step[space.free] = _STEP * scale * direction
        up, down = (function(space.unflatten(estimates + s)) for s in (step, -step))
        variance += ((up - down) / (2 * _STEP)) ** 2
    return np.sqrt(variance)


def with_bands(result: Result, function: Callable[[Values], Array], name: str) -> pd.DataFrame:
    """A function's entries in one column, beside the ends of their 90% bands."""
    if result.posterior:
        draws = np.array([function(values).ravel() for values, _ in kept_draws(result)])
        low, high = np.quantile(draws, [0.05, 0.95], axis=0)
        return pd.DataFrame({name: draws.mean(axis=0), "q05": low, "q95": high})
    centre = function(result.values).ravel()
    reach = NormalDist().inv_cdf(0.95) * _delta_method(result, function).ravel()
    return pd.DataFrame({name: centre, "q05": centre - reach, "q95": centre + reach})
