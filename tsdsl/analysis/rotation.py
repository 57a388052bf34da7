"""A fitted model under another rotation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tsdsl.analysis.draws import Draw, Draws
from tsdsl.api import Param, Rotation, System, covariance
from tsdsl.arrays import Array
from tsdsl.diagnostics import Diagnostic, fault, raise_errors, suggest
from tsdsl.model.model import Model
from tsdsl.model.rotating import normalise
from tsdsl.spec import source
from tsdsl.spec.outline import Slot
from tsdsl.spec.schema import KindTable
from tsdsl.spec.validate import validate_plugin


@dataclass(frozen=True, eq=False)
class Rotated:
    """The same law of the data, in other factors."""

    system: System
    factors: pd.DataFrame
    params: pd.DataFrame
    """`estimate` and `sd` of every loading, and of the dynamics written as a VAR."""


def rotate(draws: Draws, rotations: Mapping[str, Mapping[str, Any]]) -> Rotated:
    model = draws.model
    slots = {group: _slot(model, group, table) for group, table in rotations.items()}
    system = normalise(model, draws.ssm.system, slots)[0]

    def entries(draw: Draw) -> Array:
        arrays = _arrays(model, normalise(model, draw.ssm.system, slots)[0])
        return np.concatenate([value[param.named()] for param, value in arrays.values()])

    def path(draw: Draw) -> Array:
        _, R, shift = normalise(model, draw.ssm.system, slots)
        return np.asarray(draw.states[:, : len(R)] @ R.T + shift)

    names = [
        e for name, (param, _) in _arrays(model, system).items() for e in param.entry_names(name)
    ]
    found, index = draws.summarise(entries), pd.Index(names, name="parameter")
    params = pd.DataFrame({"estimate": found.mean, "sd": found.sd}, index)
    factors = pd.DataFrame(draws.mean(path), model.data.dates, list(system.factors))
    return Rotated(system, factors, params.mask(params.abs() < 1e-10, 0.0))


def _slot(model: Model, group: str, table: Mapping[str, Any]) -> Slot[Rotation]:
    if group not in model.outline.rotations:
        message = f'no latent factor group is named "{group}"'
        raise fault("TS104", message, suggest(group, model.outline.rotations))
    old, faults = model.outline.rotations[group], list[Diagnostic]()
    raw = source.normalise({"kind": old.named.entry.kind, **table})
    named = validate_plugin("rotations", raw, KindTable, old.named.key, faults)
    raise_errors(faults + (list(named.call(named.plugin.check, old.ctx)) if named else []))
    assert named is not None
    return Slot(named, old.ctx)


def _arrays(model: Model, s: System) -> dict[str, tuple[Param, Array]]:
    r, data, c = len(s.factors), model.data, np.atleast_2d(s.c)
    arrays = {
        f"loadings.{panel}.matrix": (
            Param([data.panels[panel].series, s.states[: model.assembly.k]]),
            s.Z[data.columns(panel), : model.assembly.k],
        )
        for panel in model.spec.structure.noise
    }
    arrays["dynamics.intercept"] = Param([s.factors]), c[0, :r]
    for lag in range(s.layout[-1][1] + 1):
        states = [i for i, (_, own) in enumerate(s.layout) if own == lag]
        columns = [s.factors[s.layout[i][0]] for i in states]
        arrays[f"dynamics.lag{lag + 1}"] = Param([s.factors, columns]), s.T[:r, states]
    if rows := model.form.shift_rows:
        arrays["dynamics.shift"] = model.space.params["dynamics.shift"], (c[rows] - c[0])[:, :r]
    arrays["shocks.cov"] = Param([s.factors] * 2, covariance), s.Q[:r, :r]
    return arrays
