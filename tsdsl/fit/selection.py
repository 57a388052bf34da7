"""Lets a loading family settle its options by fitting trial models."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tsdsl.api import Job, Trial
from tsdsl.arrays import Values
from tsdsl.model.model import Model
from tsdsl.model.variants import with_options
from tsdsl.result import Result

Fit = Callable[[Model, Job], Result]


def select(model: Model, job: Job, fit: Fit) -> tuple[Model, dict[str, Any]]:
    """The model with its options settled, and the tables that the families want kept."""
    tables = {}
    for name in model.outline.blocks:
        slot = model.outline.blocks[name]
        if chosen := slot.named.call(slot.part.select, _Trials(model, name, job, fit), slot.ctx):
            model = with_options(model, name, chosen.options)
            tables[slot.prefix] = chosen.table
    return model, tables


class _Trials:
    """Fits the model with one block's options changed. Each fit starts from the one before."""

    def __init__(self, model: Model, block: str, job: Job, fit: Fit) -> None:
        self.model, self.block, self.job, self.fit = model, block, job, fit
        self.last: Result | None = None
        self.count = 0

    def __call__(self, options: Mapping[str, Any], **tables: Any) -> Trial:
        self.count += 1
        model = with_options(self.model, self.block, options, **tables)
        slot = model.outline.blocks[self.block]

        def progress(activity: str, done: int, total: int | None) -> None:
            self.job.progress(f"selecting {slot.prefix}: trial {self.count}", 0, None)

        job = replace(
            self.job,
            start=self._carried_over(model),
            standard_errors=True,
            progress=progress,
            checkpoint=None,
            resume=False,
        )
        self.last = result = self.fit(model, job)
        params = {own: result.values[f"{slot.prefix}.{own}"] for own in slot.params}
        return Trial(slot.named.plugin, slot.ctx, params, result.covariance)

    def _carried_over(self, model: Model) -> Values | None:
        if self.last is None:
            return None
        block = model.assembly.blocks[list(model.outline.blocks).index(self.block)]
        Z = self.last.system.Z[block.rows][:, block.columns]
        matched = block.node.named.call(block.node.part.match, Z, block.node.ctx) or {}
        values = self.last.values | {block.node.names[own]: value for own, value in matched.items()}
        params = model.space.params
        if any(
            name not in values or np.shape(values[name]) != p.shape for name, p in params.items()
        ):
            return None
        return {name: model.space.impose(name, values[name]) for name in params}
