"""Puts a spec's panels on one calendar, and cuts them to the sample."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from tsdsl.data.dataset import PERIOD_CODES, Dataset, Panel, period_ends
from tsdsl.data.reader import find_file, read_table
from tsdsl.data.series import select_series
from tsdsl.diagnostics import Key, fault, suggest
from tsdsl.labels import MONTHS_PER_STEP, Frequency, parse_period
from tsdsl.spec.spec import Spec


def load_dataset(spec: Spec, frames: Mapping[str, pd.DataFrame]) -> Dataset:
    tables, sample = spec.tables.data, spec.tables.sample
    for name in frames.keys() - tables.keys():
        raise fault("TS104", f'the spec has no panel "{name}"', suggest(name, tables))
    chosen, maturities = {}, {}
    for name, table in tables.items():
        key = ("data", name)
        frame = _dated(_raw_frame(spec, name, frames), key)
        chosen[name], maturities[name] = select_series(frame, table, key)
    own = {name: _frequency(frame, ("data", name)) for name, frame in chosen.items()}
    frequency = sample.frequency or max(own.values(), key=MONTHS_PER_STEP.__getitem__)
    for name, found in own.items():
        if MONTHS_PER_STEP[found] > MONTHS_PER_STEP[frequency]:
            message = f'panel "{name}" is {found}, so it cannot give a {frequency} sample'
            raise fault("TS408", message, f'use "{found}"', ("sample", "frequency"))
    periods = {
        name: frame.groupby(period_ends(pd.DatetimeIndex(frame.index), frequency)).last()
        for name, frame in chosen.items()
    }
    dates = _calendar(spec, periods, frequency)
    panels = {}
    for name, frame in periods.items():
        values = frame.reindex(dates).to_numpy(float)
        for label, column in zip(frame.columns, values.T, strict=True):
            if len(np.unique(column[~np.isnan(column)])) < 2:
                message = f'series "{label}" is empty or constant in the sample'
                raise fault("TS410", message, "add it to `exclude`", ("data", name))
        panels[name] = Panel(tuple(frame.columns), maturities[name], values)
    return Dataset(dates, frequency, panels)


def _raw_frame(spec: Spec, name: str, frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    key, path = ("data", name, "path"), spec.tables.data[name].path
    if name in frames:
        return frames[name]
    if path is None:
        help = f'add a `path`, or pass data={{"{name}": frame}} to compile'
        raise fault("TS102", f'panel "{name}" has no data', help, key)
    return read_table(find_file(path, spec.source.folder_of(key), key), key)


def _dated(frame: pd.DataFrame, key: Key) -> pd.DataFrame:
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    if not isinstance(frame.index, pd.DatetimeIndex):
        raise fault("TS403", "the DataFrame is not indexed by date", "give it a DatetimeIndex", key)
    if frame.index.has_duplicates:
        date = frame.index[frame.index.duplicated()][0]
        raise fault("TS407", f"the date {date:%Y-%m-%d} appears twice", "remove one row", key)
    return frame.sort_index().dropna(how="all")


def _frequency(frame: pd.DataFrame, key: Key) -> Frequency:
    if len(frame) < 3:
        raise fault("TS411", f"the panel has only {len(frame)} dates", "give more data", key)
    days = np.median(np.diff(frame.index.to_numpy()) / np.timedelta64(1, "D"))
    return (
        "daily" if days < 5 else "weekly" if days < 20 else "monthly" if days < 75 else "quarterly"
    )


def _calendar(
    spec: Spec, periods: Mapping[str, pd.DataFrame], frequency: Frequency
) -> pd.DatetimeIndex:
    known = pd.DatetimeIndex(np.unique(np.concatenate([f.index for f in periods.values()])))
    first, last = known[0], known[-1]
    sample = spec.tables.sample
    for end, date in enumerate((sample.start, sample.end)):
        if bounds := parse_period(date or ""):
            early, late = period_ends(pd.DatetimeIndex(bounds), frequency)
            if late < known[0] or early > known[-1]:
                message = f"{date} is outside the data, {known[0]:%Y-%m-%d} to {known[-1]:%Y-%m-%d}"
                key = ("sample", "end" if end else "start")
                raise fault("TS409", message, "choose a date inside them", key)
            first, last = (first, min(last, late)) if end else (max(first, early), last)
    if frequency == "daily":
        return period_ends(known[(known >= first) & (known <= last)], frequency)
    span = pd.period_range(first, last, freq=PERIOD_CODES[frequency])
    return period_ends(span.to_timestamp(), frequency)
