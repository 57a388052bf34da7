"""Brings a system into the basis that rotations ask for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from tsdsl.api import System
from tsdsl.params.supports import Array
from tsdsl.spec.outline import Slot

if TYPE_CHECKING:
    from tsdsl.model.problem import Problem


def normalise(
    model: Problem, system: System, rotations: Mapping[str, Slot]
) -> tuple[System, Array]:
    """The system under these rotations, by group, and the R that makes R f its factors."""
    structure, total = model.spec.structure, np.eye(len(system.factors))
    for group, slot in rotations.items():
        rows = model.data.columns(structure.blocks[structure.homes[group]].panel)
        own = replace(
            system, d=system.d[rows], Z=system.Z[rows], h=system.h[rows], series=slot.ctx.series
        )
        basis = slot.named.call("normalise", own, slot.ctx)
        if basis is not None:
            R = np.eye(len(total))
            R[[system.factors.index(factor) for factor in slot.ctx.factors]] = basis
            system, total = system.rotate(R), R @ total
    return system, total
