"""Impulse responses and variance shares, for shocks ordered as the factors are."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tsdsl.analysis.uncertainty import with_bands
from tsdsl.api import System
from tsdsl.params.param import Values
from tsdsl.params.supports import Array

if TYPE_CHECKING:
    from tsdsl.runs.result import Result


def _targets(system: System) -> tuple[list[str], Array]:
    """The series, then the factors that are not series themselves."""
    latent = [i for i, factor in enumerate(system.factors) if factor not in system.series]
    names = [*system.series, *(system.factors[i] for i in latent)]
    return names, np.vstack([system.Z, np.eye(len(system.T))[latent]])


def responses(system: System, steps: int) -> Array:
    """(steps, targets, shocks): the effect of a shock of one standard deviation, from impact on."""
    r, effects = len(system.factors), np.zeros((steps, len(system.T), len(system.factors)))
    effects[0, :r] = np.linalg.cholesky(system.Q[:r, :r])
    for step in range(1, steps):
        effects[step] = system.T @ effects[step - 1]
    return np.asarray(_targets(system)[1] @ effects)


def impulse_responses(result: Result, horizon: int) -> pd.DataFrame:
    keys = [range(horizon + 1), _targets(result.system)[0], result.system.factors]
    table = with_bands(
        result, lambda v: responses(result.model.system_at(v), horizon + 1), "response"
    )
    return table.set_axis(
        pd.MultiIndex.from_product(keys, names=["horizon", "series", "shock"])
    ).reset_index()


def variance_shares(result: Result, horizon: int) -> pd.DataFrame:
    factors, groups = result.system.factors, result.model.outline.groups
    members = np.array(
        [[factor in group for group in groups.values()] for factor in factors], float
    )

    def shares(values: Values) -> Array:
        squares = np.cumsum(responses(result.model.system_at(values), horizon) ** 2, axis=0)
        total = squares.sum(axis=2, keepdims=True)
        by_shock = np.divide(squares, total, out=np.full(squares.shape, np.nan), where=total > 0)
        return np.concatenate([by_shock, by_shock @ members], axis=2)

    keys = [range(1, horizon + 1), _targets(result.system)[0], [*factors, *groups]]
    table = with_bands(result, shares, "share").clip(0, 1)
    table = table.set_axis(pd.MultiIndex.from_product(keys, names=["horizon", "series", "shock"]))
    levels = ["factor"] * len(factors) + ["group"] * len(groups)
    table.insert(0, "level", levels * (len(table) // len(levels)))
    return table.reset_index()
