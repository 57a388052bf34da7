"""Brings a system into the basis that rotations ask for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from tsdsl.api import Rotation, System
from tsdsl.arrays import Array
from tsdsl.spec.outline import Slot

if TYPE_CHECKING:
    from tsdsl.model.model import Model


def normalise(
    model: Model, system: System, rotations: Mapping[str, Slot[Rotation]]
) -> tuple[System, Array, Array]:
    """The system under these rotations, by group; and R and s, with R f + s its factors."""
    structure, r = model.spec.structure, len(system.factors)
    total, offset = np.eye(r), np.zeros(r)
    for group, slot in rotations.items():
        rows = model.data.columns(structure.blocks[structure.homes[group]].panel)
        R, shift = np.eye(r), np.zeros(r)
        steps = (slot.part.normalise, R, System.rotate), (slot.part.shift, shift, System.shift)
        for hook, target, move in steps:
            own = replace(
                system, d=system.d[rows], Z=system.Z[rows], h=system.h[rows], series=slot.ctx.series
            )
            if (change := slot.named.call(hook, own, slot.ctx)) is not None:
                target[list(slot.ctx.positions)] = change
                system = move(system, target)
        total, offset = R @ total, R @ offset + shift
    return system, total, offset
