"""What several fits have in common: which of them are of one curve, and what a figure compares."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsdsl.analysis.record import Fit
from tsdsl.analysis.revisions import changed_tables

_SAME = 0.002  # points, in the median. Vintages of a curve differ by less, and sources by more


class Curve(NamedTuple):
    """One panel of one fit."""

    fit: Fit
    panel: str

    @property
    def yields(self) -> pd.DataFrame:
        data = self.fit.model.data
        panel = data.panels[self.panel]
        return pd.DataFrame(panel.values, data.periods, panel.maturities)

    @property
    def files(self) -> object:
        model = self.fit.model
        table = model.spec.tables.data[self.panel]
        return table.path and (model.data.folders.get(self.panel), table.path, table.columns)

    def is_like(self, other: Curve) -> bool:
        """Whether their yields agree wherever both have one. Dates apart, their files decide."""
        gaps = (self.yields - other.yields).abs().to_numpy()
        if np.isnan(gaps).all():
            return bool(self.files) and self.files == other.files
        return bool(np.nanmedian(gaps) < _SAME)


def by_market(curves: Iterable[Curve]) -> list[list[Curve]]:
    groups: list[list[Curve]] = []
    for curve in curves:
        if group := next((group for group in groups if group[0].is_like(curve)), None):
            group.append(curve)
        else:
            groups.append([curve])
    return groups


def premia_caption(curves: Sequence[Curve]) -> str:
    """A gap between two lines is the model's only if nothing else differs."""
    first, markets = curves[0].fit, len(by_market(curves))
    one_model = not any(changed_tables(first, curve.fit) for curve in curves)
    spans = {(own.model.data.dates[0], own.model.data.dates[-1]) for own, _ in curves}
    if markets > 1:
        return f"The term premia of {markets} different curves, such as countries'. " + (
            "One model is fitted to each, so the gaps are not those between models."
            if one_model
            else "The models differ too: compare markets within a model, and models within a market."
        )
    if len(spans) > 1:
        return "One curve's term premia, estimated on different dates. " + (
            "The model is the same, so the gaps show how much the sample matters."
            if one_model
            else "The models differ too, so the gaps are due to both."
        )
    if one_model:
        return "One model's term premia, on one curve and the same dates."
    return (
        "Each model's term premia, on one curve and the same dates. Their spread shows how much "
        "the choice of model matters."
    )
