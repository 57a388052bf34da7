"""Puts a spec's panels on one calendar, and cuts them to the sample."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from tsdsl.api.pricing import BoundPath
from tsdsl.arrays import Array
from tsdsl.data import calendar
from tsdsl.data.backfill import backfilled, early_cells
from tsdsl.data.bond_panel import bond_panel, day_numbers
from tsdsl.data.bonds.reading import read_bonds
from tsdsl.data.calendar import Source
from tsdsl.data.curves import series_of
from tsdsl.data.dataset import Dataset, Panel, period_ends
from tsdsl.data.files.cells import find_files
from tsdsl.data.files.layout import Table
from tsdsl.data.files.reader import as_frame, read_files, read_frame
from tsdsl.data.given import given_dates, given_labels
from tsdsl.data.leaps import Leap, kept_leaps, set_aside
from tsdsl.data.redundancy import redundant_series
from tsdsl.data.series import Role
from tsdsl.data.simulated import ALREADY_DONE, mark_of, refuse_as_bonds, simulated_sample
from tsdsl.diagnostics import Diagnostic, Key, TsdslError, fault, listing, raise_errors, suggest
from tsdsl.labels import Frequency, find_label
from tsdsl.paths import quoted
from tsdsl.spec.schema import DataTable
from tsdsl.spec.spec import Spec
from tsdsl.spec.structure import blocks_on

Frames = Mapping[str, pd.DataFrame] | pd.DataFrame


def load_dataset(spec: Spec, frames: Frames) -> Dataset:
    return finish(spec, read_sample(spec, frames))


def read_sample(
    spec: Spec, frames: Frames, known_folders: Mapping[str, str] | None = None
) -> Dataset:
    """The sample, before anything that looks at all its dates at once.

    `known_folders` are those of a fitted model, whose backfill is not made again.
    """
    tables, frames = spec.tables.data, _by_panel(spec, frames)
    for name in frames.keys() - tables.keys():
        raise fault("TS104", f'the spec has no panel "{name}"', suggest(name, tables))
    folders = {n: str(spec.source.folder_of(("data", n, "path")).absolute()) for n in tables}
    folders |= known_folders or {}
    sources, chosen, read_dates, warnings = [], {}, {}, list[Diagnostic]()
    listed, apart = {}, not spec.structure.estimator.plugin.uses_dynamics
    simulated: dict[str, pd.Timestamp] = {}
    for name, options in tables.items():
        if options.bonds:
            key, folder = ("data", name), Path(folders[name])
            given = (
                as_frame(frames[name], key) if name in frames else panel_files(spec, name, folder)
            )
            refuse_as_bonds(given, key)
            listed[name] = read_bonds(given, options, key)
            sources.append(
                Source(day_numbers(listed[name]), options, {}, key, _is_sparse(spec, name), apart)
            )
            continue
        table, role = raw_table(spec, name, frames, Path(folders[name])), role_of(spec, name)
        chosen[name], read_dates[name] = (
            series_of(table, options, ("data", name), role),
            table.dates,
        )
        frame, to_do = chosen[name].frame, options
        if mark_of(table):
            simulated[name], to_do = table.dates.min(), options.model_copy(update=ALREADY_DONE)
        sources.append(
            Source(frame, to_do, table.codes, ("data", name), _is_sparse(spec, name), apart)
        )
        warnings += chosen[name].warnings
    sample = simulated_sample(spec, simulated)
    frequency = calendar.frequency_of(sources, sample.frequency)
    periods = [calendar.by_period(source, frequency) for source in sources]
    dates = calendar.calendar(sources, periods, sample, frequency)
    warnings += calendar.irregularities(sources, dates, frequency)
    panels = {}
    for name, frame in zip(tables, periods, strict=True):
        values = calendar.placed(frame, dates, frequency).to_numpy(float)
        if name in listed:
            panels[name], found = bond_panel(
                listed[name], values[:, 0], tables[name], ("data", name)
            )
            warnings += found
            continue
        warnings += _set_aside(spec, name, chosen[name].aside, dates, frequency)
        panels[name] = Panel(tuple(frame.columns.tolist()), chosen[name].maturities, values)
        if known_folders is None and not simulated and (source := _regressor(spec, name)):
            regressor = calendar.placed(calendar.by_period(source, frequency), dates, frequency)
            panels[name] = replace(panels[name], regressor=regressor.to_numpy(float)[:, 0])
    resampled = any(s.frequency != frequency and not s.coarser_than(frequency) for s in sources)
    dates = calendar.with_unfinished(dates, sources, frequency)
    for name in panels:
        if (path := bound_path(spec, name, folders[name], dates)) is not None:
            panels[name] = replace(panels[name], bound=path)
    taken = {name: each.taken for name, each in chosen.items() if each.taken}
    taken |= {n: {"columns": list(panels[n].series)} for n in listed if not tables[n].columns}
    data = Dataset(dates, frequency, panels, tuple(warnings), folders, resampled, taken)
    data = _blanked(spec, data)
    for name, source in zip(tables, sources, strict=True):
        if name in frames and name in chosen and source.is_timely(frequency):
            data = replace(data, given_dates=given_dates(data, frames[name], read_dates[name]))
            break
    headers = {name: each.headers for name, each in chosen.items()}
    return replace(
        data,
        given_labels=given_labels(data, {n: f for n, f in frames.items() if n in chosen}, headers),
    )


def _blanked(spec: Spec, data: Dataset) -> Dataset:
    panels = dict(data.panels)
    for name, table in spec.tables.data.items():
        for label, span in (table.blank or {}).items():
            series, values = panels[name].series, panels[name].values.copy()
            if (column := find_label(label, series)) is None:
                message = f'panel "{name}" has no series "{label}"'
                raise fault(
                    "TS404", message, suggest(label, series), ("data", name, "blank", label)
                )
            values[np.union1d(data.rows_in(*span), data.rows_in(*span[::-1])), column] = np.nan
            panels[name] = replace(panels[name], values=values)
    return replace(data, panels=panels)


def _set_aside(
    spec: Spec, panel: str, leaps: list[Leap], dates: pd.DatetimeIndex, frequency: Frequency
) -> list[Diagnostic]:
    """Those within the sample. Exact portfolios can have no gaps, so they are refused."""
    ends = period_ends(pd.DatetimeIndex([leap.date for leap in leaps]), frequency)
    inside = [leap for leap, end in zip(leaps, ends, strict=True) if dates[0] <= end <= dates[-1]]
    found, noise = set_aside(inside, ("data", panel)), spec.structure.noise.get(panel)
    if found and noise and noise.exact == "portfolios":
        message = f"{found[0].message}; but exact portfolios can have no gaps"
        raise TsdslError(replace(found[0], message=message, severity="error"))
    return found


def bound_path(spec: Spec, panel: str, folder: str, dates: pd.DatetimeIndex) -> Array | None:
    """The last value of its file on or before each date. `folder` is that of the panel's files."""
    for block in spec.structure.blocks.values():
        if block.panel == panel and isinstance(block.bound, BoundPath):
            key = (*block.named.key, "bound", "path")
            beside = Path(folder), spec.source.folder_of(key).absolute()
            found = next((f for f in beside if (f / block.bound.path).exists()), beside[0])
            path = _one_series(find_files(block.bound.path, found, key), key).iloc[:, 0]
            if path.empty or path.index[0] > dates[0] or path.abs().max() > 20:
                message = f"{block.bound.path} must give the bound in percent, from {dates[0]:%Y-%m-%d} on"
                raise fault("TS409", message, "add an earlier row, or start the sample later", key)
            return path.reindex(dates, method="ffill").to_numpy(float)
    return None


def _one_series(files: list[Path], key: Key) -> pd.DataFrame:
    table = read_files(files, DataTable(), key)
    raise_errors(table.faults.values())
    if len(table.headers) != 1:
        message = f"{files[0].name} must hold one series, and has {listing(table.headers)}"
        raise fault("TS404", message, "keep only the one that is meant", key)
    return pd.DataFrame(table.values, table.dates).sort_index().dropna()


def _is_sparse(spec: Spec, panel: str) -> bool:
    return any(
        block.forecasts or block.follows for block in blocks_on(panel, spec.structure.blocks)
    )


def role_of(spec: Spec, panel: str) -> Role:
    able = [block.named.plugin.capabilities for block in blocks_on(panel, spec.structure.blocks)]
    if any(each.forecasts for each in able):
        return "forecasts"
    return "curve" if any(each.needs_maturities for each in able) else "series"


def _regressor(spec: Spec, name: str) -> Source | None:
    if (backfill := spec.tables.data[name].backfill) is None:
        return None
    key, options = ("data", name, "backfill", "path"), DataTable()
    files = _files(spec, backfill.path, backfill.url, spec.source.folder_of(key).absolute(), key)
    return Source(_one_series(files, key), options, {}, key)


def own_frames(spec: Spec, frames: Frames) -> Mapping[str, pd.DataFrame]:
    """Of the frames for several specs, this one's."""
    return {
        name: frame for name, frame in _by_panel(spec, frames).items() if name in spec.tables.data
    }


def _by_panel(spec: Spec, frames: Frames) -> Mapping[str, pd.DataFrame]:
    if isinstance(frames, Mapping):
        return frames
    if len(spec.tables.data) > 1 and not (isinstance(frames, pd.DataFrame) and mark_of(frames)):
        message = f"the spec has {len(spec.tables.data)} panels, so each DataFrame needs a name"
        raise fault("TS104", message, f'pass data={{"{next(iter(spec.tables.data))}": frame}}')
    return dict.fromkeys(spec.tables.data, frames)


def finish(spec: Spec, data: Dataset, like: Dataset | None = None) -> Dataset:
    """Backfill, check and standardise the series: by these data, or as was done in `like`."""
    if not spec.structure.estimator.plugin.uses_dynamics:
        return data
    panels, warnings = {}, [*data.warnings, *redundant_series(data, fitting=like is None)]
    for name, panel in data.panels.items():
        backfill = spec.tables.data[name].backfill
        if backfill and not like:
            panel = backfilled(data, name, backfill)
        spans = np.fmax.reduce(panel.values, axis=0) - np.fmin.reduce(panel.values, axis=0)
        for j in np.flatnonzero(~(spans > 0))[:1]:
            label, how = panel.series[j], "constant" if spans[j] == 0 else "empty"
            message = f'series "{label}" is {how} in the sample'
            help = f'leave it out: exclude = ["{label}"]'
            if panel.bonds:
                help = "a date needs three bonds, and `columns` must lie among their maturities"
            raise fault("TS410", message, help, ("data", name))
        standardise = spec.tables.data[name].standardize
        panels[name] = (
            panel.standardised(like.panels[name] if like else None) if standardise else panel
        )
        if backfill and like:
            values, cells = panels[name].values.copy(), early_cells(like, name, backfill)
            values[cells] = like.panels[name].values[cells]
            panels[name] = replace(panels[name], values=values)
    data = replace(data, panels=panels)
    return replace(data, warnings=(*warnings, *doubtful_leaps(spec, data)))


def doubtful_leaps(spec: Spec, data: Dataset) -> Iterator[Diagnostic]:
    for name, panel in data.panels.items():
        if panel.in_percent and not (spec.tables.data[name].transform or panel.bonds):
            yield from kept_leaps(data.dates, panel.series, panel.values, ("data", name))


def raw_table(spec: Spec, name: str, frames: Mapping[str, pd.DataFrame], folder: Path) -> Table:
    key, options = ("data", name, "path"), spec.tables.data[name]
    if name in frames:
        return read_frame(frames[name], options, key[:2])
    return read_files(panel_files(spec, name, folder), options, key)


def panel_files(spec: Spec, name: str, folder: Path) -> list[Path]:
    key, options = ("data", name, "path"), spec.tables.data[name]
    if options.path is None:
        help = f'add a `path`, or pass data={{"{name}": frame}} to compile'
        raise fault("TS102", f'panel "{name}" has no data', help, key)
    return _files(spec, options.path, options.url, folder, key)


def _files(spec: Spec, paths: str | list[str], url: object, folder: Path, key: Key) -> list[Path]:
    try:
        return find_files(paths, folder, key)
    except TsdslError as error:
        if not url or error.diagnostics[0].code != "TS401":
            raise
        files = [layer.file for layer in spec.source.layers if layer.file != "--set"]
        help = f"download it: tsdsl fetch {quoted(files[-1]) if files else 'SPEC'}"
        raise TsdslError(replace(error.diagnostics[0], help=help)) from None
