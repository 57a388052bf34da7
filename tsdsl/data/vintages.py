"""A later reading of some data, laid out as an earlier fit had them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from tsdsl.data.backfill import early_cells
from tsdsl.data.bonds.rough import zero_yields
from tsdsl.data.dataset import Dataset, Panel
from tsdsl.diagnostics import fault
from tsdsl.spec.spec import Spec


def continued(spec: Spec, old: Dataset, new: Dataset) -> Dataset:
    """`new` from the first date of `old`, with its standardising and its backfill."""
    if cause := _mismatch(old, new):
        help = "give an earlier run of the same series"
        raise fault("TS702", f"the earlier run cannot be compared: {cause}", help)
    new = new.cut(slice(int(new.periods.searchsorted(old.periods[0])), None))
    early = int(old.periods.searchsorted(new.periods[0]))
    panels = {name: _joined(own, new.panels[name], early) for name, own in old.panels.items()}
    for name, table in spec.tables.data.items():
        if table.backfill:
            cells = early_cells(old, name, table.backfill)
            panels[name].values[cells] = old.panels[name].values[cells]
    return Dataset(pd.DatetimeIndex(old.dates[:early].append(new.dates)), old.frequency, panels)


def revised(old: Dataset, whole: Dataset) -> Dataset:
    """The values that `old` had, as they now stand.

    A gap that is filled is no revision, and neither is the rest of an unfinished period.
    """
    count, panels = len(old.dates), {}
    settled = count - int(old.dates[-1] != whole.dates[count - 1])
    for name, was in old.panels.items():
        now = whole.panels[name].cut(slice(settled))
        values = np.vstack([now.values, was.values[settled:]])
        panel = replace(was, values=np.where(np.isnan(was.values), np.nan, values))
        if was.bound is not None and now.bound is not None:
            panel = replace(panel, bound=np.append(now.bound, was.bound[settled:]))
        if was.bonds and now.bonds:
            bonds = now.bonds.after(was.bonds, np.arange(count), np.arange(count), count)
            quoted, known = (
                pd.MultiIndex.from_frame(b.frame[["row", "id"]]) for b in (bonds, was.bonds)
            )
            bonds = bonds.only(quoted.isin(known))
            same = bonds.content() == was.bonds.content()
            values = was.values if same else zero_yields(bonds, was.maturities)
            panel = replace(panel, values=values, bonds=bonds)
        panels[name] = panel
    return Dataset(old.dates, old.frequency, panels)


def _mismatch(old: Dataset, new: Dataset) -> str | None:
    def layout(data: Dataset) -> dict[str, object]:
        # The series that stand in for bonds are chosen anew by each fit.
        return {n: (None if p.bonds else p.series, p.bound is None) for n, p in data.panels.items()}

    if old.frequency != new.frequency:
        return f"it is {old.frequency}, and this one is {new.frequency}"
    if layout(old) != layout(new):
        return "it has other panels or series"
    if old.dates[-1] > new.dates[-1]:
        return f"it ends on {old.dates[-1]:%Y-%m-%d}, after this one's {new.dates[-1]:%Y-%m-%d}"
    shared = old.periods[old.periods >= new.periods[0]]
    own = new.periods[(new.periods >= old.periods[0]) & (new.periods <= old.periods[-1])]
    if shared.empty:
        return f"it ends in {old.label(-1)}, before this one starts"
    return None if shared.equals(own) else "it has other dates where the two overlap"


def _joined(old: Panel, new: Panel, early: int) -> Panel:
    """The first rows of one, and then the other."""
    bound = (
        None if old.bound is None or new.bound is None else np.append(old.bound[:early], new.bound)
    )
    if old.bonds and new.bonds:
        rows = np.arange(early + len(new.values))
        bonds = new.bonds.after(old.bonds.cut(slice(early)), rows[early:], rows, len(rows))
        kept = bonds.content() == new.bonds.content() and old.series == new.series
        values = new.values if kept else zero_yields(bonds, old.maturities)
        return replace(old, values=values, bound=bound, bonds=bonds)
    values = new.values
    if _units(old) != _units(new):
        values = values if new.scale is None else values * new.scale + new.centre
        values = values if old.scale is None else (values - old.centre) / old.scale
    values = np.vstack([old.values[:early], values])
    # Rounding, on the way from one standardising to another, revises nothing.
    known = values[: len(old.values)]
    np.copyto(known, old.values, where=np.abs(known - old.values) < 1e-12)
    return replace(old, values=values, bound=bound, regressor=None)


def _units(panel: Panel) -> list[object]:
    return [None if each is None else each.tolist() for each in (panel.centre, panel.scale)]
