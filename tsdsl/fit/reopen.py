"""Opens a saved run. Everything in it is read as data, and checked."""

from __future__ import annotations

import os
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsdsl.analysis.record import details_of
from tsdsl.data.dataset import Dataset, Panel
from tsdsl.data.given import with_given
from tsdsl.diagnostics import Diagnostic, Span, fault
from tsdsl.fit.assess import reviewed
from tsdsl.model.model import Model
from tsdsl.model.numerics import numerics
from tsdsl.result import Result
from tsdsl.spec.spec import Spec, load_saved
from tsdsl.storage import checksums, migrate
from tsdsl.storage.atomic import current
from tsdsl.storage.checksums import Damage, require
from tsdsl.storage.netcdf import read_posterior
from tsdsl.storage.portable import to_absolute
from tsdsl.storage.records import (
    UNREADABLE,
    Manifest,
    Record,
    Remark,
    parsed,
    read_bonds,
    read_frame,
    read_json,
    reading,
)
from tsdsl.storage.runs import FORMAT, FORMAT_VERSION, MANIFEST, manifest_checksum, read_manifest


def open_run(folder: str | os.PathLike[str]) -> Result:
    """Open what `Result.save` or `tsdsl fit` wrote. It needs none of the original files.

    Parameters
    ----------
    folder
        The run.

    Returns
    -------
    Result

    Examples
    --------
    >>> tsdsl.open_run(result.save("runs/dns")).loglik == result.loglik
    True
    """
    path = current(Path(folder))
    try:
        return _read(path, _manifest(path))
    except UNREADABLE as error:
        cause = error if isinstance(error, Damage) else f"{type(error).__name__}: {error}"
        message = f"the run in {folder} is damaged: {cause}"
        raise fault("TS605", message, "restore it from a copy, or fit the spec again") from error


def _manifest(path: Path) -> Manifest:
    raw: Any = read_manifest(path)
    if raw is None:
        if all((path / name).is_file() for name in (MANIFEST, "spec.toml", "result.json")):
            raw = read_json(path / MANIFEST)
            require(isinstance(raw, dict) and "format" in raw, f"{MANIFEST} has no format")
        message = f"{path} is not a saved run: it has no {MANIFEST} of the format {FORMAT}"
        raise fault("TS603", message, "give the folder that `tsdsl fit` wrote, such as runs/NAME")
    if isinstance(version := raw.get("format_version"), int) and version > FORMAT_VERSION:
        message = f"{path} has run format {version}, from a later tsdsl"
        raise fault("TS604", message, f"upgrade tsdsl to {raw.get('tsdsl')} or later")
    manifest = parsed(Manifest, raw, MANIFEST)
    if manifest.is_sealed:
        require(
            manifest.sha256 == manifest_checksum(raw), f"{MANIFEST} has changed since it was saved"
        )
        checksums.verify(path, manifest.checksums)
    return manifest


def _read(path: Path, manifest: Manifest) -> Result:
    with nullcontext() if manifest.is_sealed else migrate.unsealed(manifest):
        result = _result(path, manifest, _model(path, manifest))
        with numerics():
            if not manifest.is_sealed:
                migrate.guard_run(result)
            _require_same_likelihood(result)
            return result if details_of(result).reviewed else reviewed(result)


def _require_same_likelihood(result: Result) -> None:
    """This finds a plugin that no longer means what it did."""
    if np.isfinite(result.loglik):
        now = result.model.loglik_at(result.point)
        require(
            abs(now - result.loglik) <= 1e-3 + 1e-7 * abs(result.loglik),
            f"its estimates give a log-likelihood of {now:.3f}, not the {result.loglik:.3f} that "
            "was saved, so its files or its plugins have changed",
        )


def _model(path: Path, manifest: Manifest) -> Model:
    spec = load_saved(path / "spec.toml")
    constants = {
        part: {name: np.array(value, float) for name, value in arrays.items()}
        for part, arrays in manifest.constants.items()
    }
    return Model(spec, _data(path, manifest, spec), constants)


def _data(path: Path, manifest: Manifest, spec: Spec) -> Dataset:
    described, panels, calendars = manifest.data, {}, []
    require(list(described.panels) == list(spec.tables.data), "its panels are not its spec's")
    for name, facts in described.panels.items():
        frame = read_frame(path / "data" / f"{name}.csv")
        arrays: dict[str, Any] = {k: np.array(v, float) for k, v in facts if v is not None}
        panels[name] = Panel(tuple(frame.columns), values=frame.to_numpy(float), **arrays)
        if rules := spec.tables.data[name].bonds:
            bonds = read_bonds(path / "data" / f"{name}.bonds.csv", len(frame), rules.frequency)
            panels[name] = replace(panels[name], bonds=bonds)
        with reading(f"data/{name}.csv"):
            calendars.append(pd.DatetimeIndex(frame.index, name="date").as_unit("s"))
    require(all(dates.equals(calendars[0]) for dates in calendars), "its panels differ in dates")
    data = Dataset(calendars[0], described.frequency, panels, folders=described.folders)
    require(data.digest() == described.sha256, "its data do not match their hash")
    data = with_given(data, **dict(described.given))
    if described.folders_from is None:  # the first release's start from the working folder
        return data
    return replace(
        data, folders={name: to_absolute(path, way) for name, way in data.folders.items()}
    )


def _result(path: Path, manifest: Manifest, model: Model) -> Result:
    record = parsed(Record, read_json(path / "result.json"), "result.json")
    params = pd.DataFrame.from_dict(record.params, orient="index").rename_axis("parameter")
    require(list(params.index) == model.space.names, "its parameters are not those of its spec")
    params = params.astype({name: float for name in params.columns if name != "status"})
    covariance = posterior = None
    if "covariance.csv" in manifest.files:
        covariance = read_frame(path / "covariance.csv")
    if "posterior.nc" in manifest.files:
        with reading("posterior.nc"):
            posterior = read_posterior(model, path / "posterior.nc")
    return Result(
        model=model,
        values=model.values_from(params),
        params=params,
        covariance=covariance,
        loglik=np.nan if record.loglik is None else record.loglik,
        n_params=record.n_params,
        converged=record.converged,
        seconds=record.seconds,
        warnings=tuple(_diagnostic(remark, path, manifest) for remark in record.warnings),
        details=record.details,
        identified=record.identified,
        maximised=record.maximised,
        posterior=posterior,
        fingerprint=manifest.fingerprint,
    )


def _diagnostic(remark: Remark, path: Path, manifest: Manifest) -> Diagnostic:
    file = remark.file
    if file and file in manifest.warning_files:
        file = to_absolute(path, file)
    span = Span(file, remark.line or 1, remark.column or 1) if file else None
    text = remark.code, remark.message, remark.help
    return Diagnostic(*text, severity=remark.severity, span=span, notes=tuple(remark.notes))
