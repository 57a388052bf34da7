"""A fitted model on other dates, with its parameters frozen."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsdsl.analysis import review
from tsdsl.analysis.record import amended, details_of, draws_of
from tsdsl.api import Job
from tsdsl.arrays import Array
from tsdsl.data.backfill import early_cells
from tsdsl.data.bonds.rough import zero_yields
from tsdsl.data.dataset import PERIOD_CODES, Dataset, Panel
from tsdsl.data.files.cells import find_files
from tsdsl.data.sample import Frames, finish, own_frames, read_sample
from tsdsl.diagnostics import Diagnostic, TsdslError, announce, fault, listing, warning
from tsdsl.fit.assess import reviewed
from tsdsl.fit.running import run
from tsdsl.model.model import Model
from tsdsl.model.numerics import numerics
from tsdsl.paths import nearby, notes, tidy
from tsdsl.result import Result
from tsdsl.spec.schema import DataTable
from tsdsl.spec.source import Source
from tsdsl.spec.spec import Spec

_SURPRISING = 10.0  # one-step deviations
_REVISION = 0.1  # of a series' usual move: a smaller change does not count as a difference
_MUCH = 0.25  # of a panel's values
_PROVISIONAL = 3  # dates, whose values may all be revised
_OF_AN_UPDATE = ("TS419", "TS421")


def refilter(result: Result, spec: Spec, sample: Dataset) -> Result:
    """`sample` is not yet standardised: that, like the parts' constants, is frozen too."""
    old = result.model
    model = Model(spec, finish(spec, sample, like=old.data), old.constants)
    if model.space.names != old.space.names:
        raise fault("TS705", "the model has other parameters on these dates", "fit the spec again")
    if not spec.structure.has_dynamics:  # nothing is frozen, since no date bears on another
        return run(model, Job(spec.tables.estimator.seed))
    posterior, estimator = result.posterior, spec.structure.estimator
    through = details_of(result).estimated_through or old.data.label(-1)
    frozen = {"estimated_through": through, "note": f"parameters frozen at {through}"}
    kept = [found for found in result.warnings if found.code not in (*review.CODES, *_OF_AN_UPDATE)]
    with numerics():
        if posterior:
            model = model.but(priors=old.priors)
            posterior = estimator.call(estimator.plugin.refilter, model, posterior)
        changes: dict[str, Any] = {
            "loglik": model.loglik_at(result.point) if np.isfinite(result.loglik) else np.nan,
            "details": result.details | frozen,
            "warnings": tuple(dict.fromkeys([*kept, *model.warnings])),
        }
        moved = replace(result, model=model, posterior=posterior, maximised=False, **changes)
        return reviewed(replace(moved, fingerprint="updated"))


def update(result: Result, data: Frames | None = None, *, set: Iterable[str] = ()) -> Result:
    """Read the data again, to their last date, and filter them with the parameters frozen.

    Parameters
    ----------
    result
        The fit, which is left as it is.
    data
        DataFrames by panel, in place of the files.
    set
        Changes to where the data are and how they are read, written `KEY=VALUE`.

    Returns
    -------
    Result
        `result` itself, if there is nothing new.

    Examples
    --------
    >>> tsdsl.update(result).factors.index[-1]
    Timestamp('1991-02-28 00:00:00')
    """
    before, old = result.model.spec, result.model.data
    source = before.source.override({"sample": {"start": old.label(0), "end": old.label(-1)}})
    spec = Spec.from_source(
        reduce(Source.with_setting, set, source.override({"drop": ["sample.end"]}))
    )
    with spec.source.located():
        _require_same_model(before, spec)
        settings = spec.source.settings[len(source.settings) :]
        folders = {
            name: folder
            for name, folder in old.folders.items()
            if not any(s.startswith(f"data.{name}") and "path" in s for s in settings)
        }
        frames = {} if data is None else data
        read = _read(spec, frames, folders)
        origins = {name: _origin(spec, name, frames, read) for name in read.panels}
        notes.info("Read %s", listing(origins.values()))
        _require_continuation(old, read, listing(origins.values()))
        for name, origin in origins.items():
            _require_same_history(spec, old, read, name, origin)
        sample = _appended(old, read)
        if _is_same(finish(spec, sample, like=old), old):
            return _moved(result, spec, sample) if settings else result
        updated = refilter(result, spec, sample)
    surprises = _surprises(updated, len(old.dates)) if spec.structure.has_dynamics else ()
    news = (*_revisions(old, updated.model.data), *surprises)
    updated = amended(updated, warnings=updated.warnings + news)
    announce(updated.doubts + news)
    return updated


def _read(spec: Spec, frames: Frames, folders: dict[str, str]) -> Dataset:
    """From the run's first date, or from their own if the files now start later."""
    try:
        return read_sample(spec, frames, folders)
    except TsdslError as error:
        if (error.diagnostics[0].code, error.diagnostics[0].key) != ("TS409", ("sample", "start")):
            raise
    return read_sample(spec.updated(drop=["sample.start"]), frames, folders)


def _origin(spec: Spec, name: str, frames: Frames, read: Dataset) -> str:
    if name in own_frames(spec, frames):
        return f'the DataFrame "{name}"'
    files = find_files(spec.tables.data[name].path or [], Path(read.folders[name]), ())
    return listing(nearby(tidy(file)) for file in files)


def _require_continuation(old: Dataset, read: Dataset, origin: str) -> None:
    last, first = old.periods[-1], read.periods[0]
    if old.frequency == "daily":
        gap = len(pd.bdate_range(last, first)) > 3  # one weekday between may be a holiday
    else:
        gap = len(pd.period_range(last, first, freq=PERIOD_CODES[old.frequency])) > 2
    if read.series != old.series:
        cause = "do not have the run's series"
    elif read.dates[-1] < old.dates[-1]:
        cause = f"end on {read.dates[-1]:%Y-%m-%d}, and the run on {old.dates[-1]:%Y-%m-%d}"
    elif gap:
        cause = f"start in {read.label(0)}, which leaves a gap after the run's {old.label(-1)}"
    elif not read.periods[read.periods <= last].isin(old.periods).all():
        cause = "have earlier dates that the run lacks"
    else:
        return
    help = "check the files, or fit the spec again"
    if len(read.panels) > 1 and read.dates[-1] < old.dates[-1]:
        help += "; if one panel ends early, go past it with --set sample.end=DATE"
    raise fault("TS705", f"the data in {origin} {cause}", help, ("data",))


def _require_same_history(spec: Spec, old: Dataset, read: Dataset, name: str, origin: str) -> None:
    """Revisions are small or few. Another file of the same name differs nearly everywhere."""
    was = pd.DataFrame(_as_read(old.panels[name]), old.periods, copy=True)
    if backfill := spec.tables.data[name].backfill:  # those values were never the file's
        was.iloc[early_cells(old, name, backfill)] = np.nan
    change = (pd.DataFrame(read.panels[name].values, read.periods) - was).abs()
    usual_move = was.apply(lambda series: series.dropna().diff().std())
    differs = change > _REVISION * usual_move
    count, shared = int(differs.to_numpy().sum()), int(change.count().sum())
    if count > _MUCH * shared and differs.any(axis=1).sum() > _PROVISIONAL:
        message = (
            f"{origin} differs from the run's own data in {count:,} of the {shared:,} values "
            f"that both have, by up to {change.max().max():.3g}"
        )
        help = f"name the right file with --set data.{name}.path=FILE, or fit the spec again"
        raise fault("TS705", message, help, ("data", name, "path"))


def _as_read(panel: Panel) -> Array:
    return panel.values if panel.scale is None else panel.values * panel.scale + panel.centre


def _appended(old: Dataset, read: Dataset) -> Dataset:
    """The run's own copy gives each date that a panel lacks, and all before a series now starts."""
    periods, panels = old.periods.union(read.periods), {}

    def placed(values: Array, data: Dataset) -> pd.DataFrame:
        return pd.DataFrame(values, data.periods).reindex(periods)

    for name, panel in read.panels.items():
        own, now = old.panels[name], placed(panel.values, read)
        lacking = now.ffill().isna().to_numpy() | now.isna().to_numpy().all(axis=1, keepdims=True)
        panels[name] = replace(panel, values=np.where(lacking, placed(_as_read(own), old), now))
        if panel.bonds and own.bonds:
            places = (periods.get_indexer(data.periods) for data in (read, old))
            bonds = panel.bonds.after(own.bonds, next(places), next(places), len(periods))
            panels[name] = replace(panel, values=zero_yields(bonds, panel.maturities), bonds=bonds)
        if panel.bound is not None and own.bound is not None:
            bound = placed(panel.bound, read).fillna(placed(own.bound, old))
            panels[name] = replace(panels[name], bound=bound.to_numpy(float)[:, 0])
    dates = pd.DatetimeIndex(periods[:-1].append(read.dates[-1:]), name="date")
    if dates.equals(read.dates):
        return replace(read, panels=panels)
    return Dataset(dates, read.frequency, panels, read.warnings, read.folders, read.resampled)


def _is_same(new: Dataset, old: Dataset) -> bool:
    """But for the rounding of a standardised value that was taken back to its units."""
    if new.y.shape != old.y.shape or not np.allclose(new.y, old.y, 0, 1e-12, equal_nan=True):
        return False
    panels = {name: replace(p, values=old.panels[name].values) for name, p in new.panels.items()}
    return replace(new, panels=panels).digest() == old.digest()


def _moved(result: Result, spec: Spec, sample: Dataset) -> Result:
    """The same fit, whose data are now found another way."""
    old = result.model
    return replace(
        result, model=Model(spec, replace(old.data, folders=sample.folders), old.constants)
    )


def _require_same_model(before: Spec, after: Spec) -> None:
    def model_of(spec: Spec) -> dict[str, Any]:
        raw = spec.resolved()
        raw["data"] = {
            n: (t.standardize, t.lower_bound, t.forward_months, t.delay, _flows(t))
            for n, t in spec.tables.data.items()
        }
        raw["sample"], raw["estimator"]["seed"] = raw["sample"]["presample"], 0
        return {table: raw[table] for table in raw.keys() - {"name", "backtest"}}

    old, new = model_of(before), model_of(after)
    for table in sorted(name for name in old.keys() | new.keys() if old.get(name) != new.get(name)):
        message = f"an update keeps the model as it was fitted, and this changes its [{table}]"
        raise fault("TS705", message, "make the change in the spec, and fit it again", (table,))


def _flows(table: DataTable) -> tuple[str, int] | None:
    return (table.quote, (table.bonds or table).frequency) if table.is_quoted else None


def _revisions(old: Dataset, new: Dataset) -> Iterator[Diagnostic]:
    """Neither a gap that is filled nor the rest of an unfinished period revises anything."""
    settled = len(old.dates) - (new.resampled or old.dates[-1] < old.periods[-1])
    was, now = old.y[:settled], new.y[:settled]
    change, changes = np.nan_to_num(np.abs(now - was)), []
    if revised := int((change > 1e-9).sum()):
        changes.append(f"{revised} earlier values were revised, by up to {change.max():.3g}")
    if blanked := int((np.isnan(new.y[: len(old.y)]) & ~np.isnan(old.y)).sum()):
        changes.append(f"{blanked} earlier values are now missing")
    if changes:
        help = "the data are used as they now are; fit again if that matters"
        yield warning("TS419", "; ".join(changes), help)


def _surprises(updated: Result, first: int) -> Iterator[Diagnostic]:
    data = updated.model.data
    filtered = draws_of(updated).ssm.filter(updated.model.observations)
    sizes = np.nan_to_num(
        np.abs(filtered.errors[first:]) / np.sqrt(filtered.error_variances[first:])
    )
    if sizes.max(initial=0.0) > _SURPRISING:
        row, column = np.unravel_index(sizes.argmax(), sizes.shape)
        message = (
            f"{data.series[column]} in {data.label(first + int(row))} lies {sizes.max():.0f} "
            "deviations from what the model expected"
        )
        yield warning("TS421", message, "check that value; if it is right, fit the spec again")
