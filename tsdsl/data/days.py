"""A fitted model's curve on days of its own, set beside the sample's periods."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsdsl.arrays import Array
from tsdsl.data.backfill import early_cells
from tsdsl.data.curves import series_of
from tsdsl.data.dataset import Dataset, every_period, period_ends
from tsdsl.data.files.cells import find_files
from tsdsl.data.files.reader import read_files, read_frame
from tsdsl.data.files.table import Table
from tsdsl.data.leaps import kept_leaps, set_aside
from tsdsl.data.sample import bound_path, raw_table, role_of
from tsdsl.data.svensson import has_parameters
from tsdsl.diagnostics import Diagnostic, fault, listing, warning
from tsdsl.spec.spec import Spec


class Days(NamedTuple):
    dates: pd.DatetimeIndex
    y: Array
    """(days, series). Other panels are known on a period's last day only."""
    periods: pd.DatetimeIndex
    """The ends of all periods that the days or the sample cover, and of those between."""
    history: Array
    """(periods, series): the sample where it reaches, and elsewhere each period's last day."""
    rows: Array
    """The period of each day."""
    first: int
    """The period in which the sample starts."""
    warnings: list[Diagnostic]
    bounds: dict[str, tuple[Array, Array]]
    """Any paths of lower bounds, on the days and at the periods' ends."""


def read_days(spec: Spec, data: Dataset, panel: str, given: Any) -> Days:
    """From a DataFrame or a file; or else from the spec's own files, from the sample's start on."""
    key, options = ("data", panel), spec.tables.data[panel]
    if options.transform not in (None, "none") or options.delay or options.released:
        message = f'panel "{panel}" is transformed or delayed, so its days have no meaning'
        raise fault("TS705", message, "use the sample's own frequency", key)
    if options.bonds:
        message = f'panel "{panel}" holds bonds, which are priced on the dates of the sample only'
        raise fault("TS705", message, 'fit them with sample.frequency = "daily"', key)
    table = _table(spec, data, panel, given)
    if options.holds_parameters and not has_parameters(table):  # the yields themselves
        options = options.model_copy(update={"quote": "zero"})
    chosen, own = series_of(table, options, key, role_of(spec, panel)), data.panels[panel]
    frame, warnings = chosen.frame, chosen.warnings + set_aside(chosen.aside, key)
    if chosen.taken.get("quote") == "forward":
        message = "the data say that they are forward rates, and the run was fitted to yields"
        raise fault("TS705", message, "give yields", key)
    if missing := [label for label in own.series if label not in frame]:
        message = f"the data lack the run's series {listing(missing)}"
        raise fault("TS705", message, "give the same columns; leave a gap empty", key)
    frame = frame[list(own.series)].dropna(how="all")
    if given is None:
        frame = frame[period_ends(pd.DatetimeIndex(frame.index), data.frequency) >= data.periods[0]]
    if frame.empty:
        raise fault("TS410", "the data have no day with a value", "check the file", key)
    dates = pd.DatetimeIndex(frame.index, name="date").as_unit("s")
    values = frame.to_numpy(float)
    if own.centre is not None and own.scale is not None:
        values = (values - own.centre) / own.scale
    ends = period_ends(dates, data.frequency)
    if given is None and ends.is_unique and data.frequency != "daily":
        message = f"the run's file has one row for each {data.frequency} period, and no other days"
        warnings.append(warning("TS428", message, "give daily data with --data FILE", key))
    return _placed(spec, data, panel, dates, values, warnings)


def _table(spec: Spec, data: Dataset, panel: str, given: Any) -> Table:
    key, options = ("data", panel), spec.tables.data[panel]
    if given is None:
        return raw_table(spec, panel, {}, Path(data.folders.get(panel, ".")))
    if isinstance(given, str | Path):
        return read_files(find_files(str(given), Path(), key), options, key)
    return read_frame(given, options, key)


def _placed(
    spec: Spec,
    data: Dataset,
    panel: str,
    dates: pd.DatetimeIndex,
    values: Array,
    warnings: list[Diagnostic],
) -> Days:
    ends, columns = period_ends(dates, data.frequency), data.columns(panel)
    periods = every_period(pd.DatetimeIndex(ends.union(data.periods)), data.frequency)
    rows, sample = periods.get_indexer(ends), periods.get_indexer(data.periods)
    y, history = (np.full((len(each), len(data.series)), np.nan) for each in (dates, periods))
    y[:, columns] = values
    history[rows] = pd.DataFrame(y).groupby(rows).transform("last").to_numpy()
    # The sample's last row may be of a period that was unfinished, and has now gone on.
    settled = sample[: len(sample) - (data.dates[-1] < data.periods[-1] and sample[-1] in rows)]
    others = np.ones(len(data.series), bool)
    others[columns] = False
    history[settled] = data.y[: len(settled)]
    history[np.ix_(sample, others)] = data.y[:, others]
    last = ~ends.duplicated(keep="last") & ((ends - dates).days < 7)
    y[np.ix_(last, others)] = history[np.ix_(rows[last], others)]
    if backfill := spec.tables.data[panel].backfill:
        early, column = early_cells(data, panel, backfill)
        replaced = np.isin(rows, sample[early])
        y[replaced, columns.start + column] = history[rows[replaced], columns.start + column]
    every, bounds = pd.DatetimeIndex(dates.union(periods)), {}
    for name in data.panels:
        if (path := bound_path(spec, name, data.folders.get(name, "."), every)) is not None:
            bounds[name] = every.to_numpy(), path
    warnings += kept_leaps(dates, data.panels[panel].series, y[:, columns], ("data", panel))
    return Days(dates, y, periods, history, rows, int(sample[0]), warnings, bounds)
