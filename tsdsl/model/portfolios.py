"""Panels that are filtered as portfolios of their series, some of them without noise."""

from __future__ import annotations

import numpy as np

from tsdsl.data.dataset import Dataset
from tsdsl.diagnostics import fault
from tsdsl.params.supports import Array
from tsdsl.spec.outline import Outline


class Portfolios:
    """The filter sees `matrix @ y`. Without such panels, that is y itself."""

    def __init__(self, outline: Outline, data: Dataset) -> None:
        self.matrix: Array | None = None
        self.inverse: Array | None = None
        self.y, self.log_jacobian = data.y, 0.0
        exact = {(p, s) for p in data.panels for s in outline.exact(p)}
        self.noisy = np.array(
            [(p, s) not in exact for p, v in data.panels.items() for s in v.series]
        )
        for name, slot in outline.blocks.items():
            panel = outline.structure.blocks[name].panel
            if outline.structure.noise[panel].exact == "portfolios":
                self._add(slot.named.call("observe", slot.ctx), len(slot.ctx.factors), data, panel)
                scored = ~np.isnan(self.y[outline.structure.presample :, data.columns(panel).start])
                own = np.asarray(self.matrix)[data.columns(panel), data.columns(panel)]
                self.log_jacobian += scored.sum() * np.linalg.slogdet(own)[1]

    def _add(self, weights: Array, exact: int, data: Dataset, panel: str) -> None:
        rows = data.columns(panel)
        gaps = np.isnan(data.y[:, rows])
        if (partial := np.flatnonzero(gaps.any(axis=1) & ~gaps.all(axis=1))).size:
            raise fault(
                "TS413",
                f"exact portfolios need every series, and {len(partial)} dates from "
                f"{data.label(partial[0])} to {data.label(partial[-1])} have gaps",
                "cut the sample or the columns, or remove `exact` to filter with noise on all",
                ("noise", panel, "exact"),
            )
        self.matrix = np.eye(data.y.shape[1]) if self.matrix is None else self.matrix
        self.matrix[rows, rows] = weights
        self.inverse = np.linalg.inv(self.matrix)
        self.y = self.y.copy()
        self.y[:, rows] = data.y[:, rows] @ weights.T
        self.noisy[rows.start : rows.start + exact] = False

    def of(self, by_series: Array) -> Array:
        return by_series if self.matrix is None else self.matrix @ by_series

    def back(self, by_portfolio: Array) -> Array:
        return by_portfolio if self.inverse is None else self.inverse @ by_portfolio

    def pullback(self, grad: Array) -> Array:
        return grad if self.matrix is None else self.matrix.T @ grad
