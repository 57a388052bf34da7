"""Writes a run: a folder of TOML, JSON and CSV. docs/results.md#saved-runs describes the format."""

from __future__ import annotations

import errno
import hashlib
import json
import os
import re
import sys
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from tsdsl.analysis.record import Fit
from tsdsl.data.dataset import Dataset
from tsdsl.data.given import given_record
from tsdsl.model.describe import resolved_toml
from tsdsl.model.model import Model
from tsdsl.spec.spec import Spec
from tsdsl.storage import checksums
from tsdsl.storage.atomic import current, replace_folder, require_own, writing
from tsdsl.storage.netcdf import posterior_bytes
from tsdsl.storage.portable import from_run, relocate
from tsdsl.tables import plain, to_csv, to_json
from tsdsl.version import __version__

FORMAT = "tsdsl-run"
FORMAT_VERSION = 1
MANIFEST = "run.json"
_ELSEWHERE = "choose another folder; no earlier run is lost"
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


def default_folder(name: str) -> Path:
    """`runs/NAME`, without whatever could lead out of `runs`. Several names may share one."""
    stem = re.sub(r"[^\w.=+-]+", "_", name).strip("._")[:150]
    stem = stem.encode()[:190].decode(errors="ignore") or "model"  # file systems count bytes
    return Path("runs") / (f"_{stem}" if sys.platform == "win32" and _DEVICE.match(stem) else stem)


def digest(spec: Spec, *content: Any) -> str:
    """A hash of some content, and of the versions of the code that this spec runs."""
    versions = [named.entry.version for named in spec.structure.plugins]
    return hashlib.sha256(to_json([__version__, versions, *content]).encode()).hexdigest()


def fingerprint(model: Model) -> str:
    """Of all that decides a fit."""
    return digest(model.spec, model.spec.resolved() | {"backtest": None}, model.data.digest())


def fingerprint_of(result: Fit) -> str:
    return result.fingerprint or fingerprint(result.model)


def model_key(model: Model, run: Path) -> str:
    """Of the spec and where its files are, but not of what they hold or of any version."""
    raw = model.spec.resolved() | {"backtest": None}
    folders = _relocated(raw, model.data, run)
    return checksums.of_json(plain([raw, folders]))


def checkpoint_file(folder: Path, model: Model) -> Path:
    """Beside the run, and named for the spec and data, so that no other fit resumes from it."""
    return _checkpoint(folder, fingerprint(model))


def _checkpoint(folder: Path, fingerprint: str) -> Path:
    folder = folder.absolute()
    return folder.with_name(f".{folder.name}.{fingerprint[:16]}.npz")


def read_stamped(file: Path, format: str) -> dict[str, Any] | None:
    """A JSON object, if the file holds one that is stamped with this format."""
    try:
        found = json.loads(file.read_text(encoding="utf-8"))
    except (OSError, ValueError, RecursionError):
        return None
    return found if isinstance(found, dict) and found.get("format") == format else None


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """The manifest, if the folder is a run."""
    return read_stamped(current(folder) / MANIFEST, FORMAT)


def manifest_checksum(manifest: dict[str, Any]) -> str:
    """Of all but the data's folders, which a user may correct."""
    rest = {key: value for key, value in manifest.items() if key != "sha256"}
    return checksums.of_json(rest | {"data": manifest["data"] | {"folders": None}})


def is_free(folder: Path) -> bool:
    return not current(folder).exists() or (folder.is_dir() and not any(folder.iterdir()))


def check_target(folder: Path) -> None:
    """Refuse a place where saving would destroy something that is not a run, or is not allowed."""
    with writing(f"save the run in {folder}", _ELSEWHERE):
        help = "choose another folder, with --out on the command line"
        require_own(folder, is_free(folder) or read_manifest(folder), "a saved run", help)
        parent = next(place for place in folder.resolve().parents or [folder] if place.exists())
        for place in (parent, folder):
            if place.exists() and not os.access(place, os.W_OK):
                raise PermissionError(errno.EACCES, f"{place} is read-only")


def save(
    result: Fit, folder: Path, keep_as: Path | None = None, made_by: str | None = None
) -> Path:
    """`keep_as` keeps the run that was there for good. `made_by` may later replace this one."""
    check_target(folder)
    files = _files(result, folder, made_by)
    listed = (read_manifest(folder) or {}).get("files")
    own = [MANIFEST, *map(str, listed if isinstance(listed, list) else files)]
    with writing(f"save the run in {folder}", _ELSEWHERE):
        replace_folder(folder, files, own, keep_as)
    with suppress(OSError, ValueError):
        _checkpoint(folder, fingerprint_of(result)).unlink()
    return folder


def frame_csv(frame: pd.DataFrame) -> str:
    return to_csv([[frame.index.name or "", *frame.columns], *frame.itertuples(name=None)])


def _files(result: Fit, folder: Path, made_by: str | None) -> dict[str, bytes]:
    model, record = result.model, result.to_dict()
    spec = tomllib.loads(resolved_toml(model))
    folders, moved = _relocated(spec, model.data, folder), []
    for found in record["warnings"]:
        if found["file"] and Path(found["file"]).is_absolute():
            found["file"] = from_run(folder, found["file"])
            moved.append(found["file"])
    texts = {
        "spec.toml": tomli_w.dumps(spec),
        "result.json": to_json(record) + "\n",
        "params.csv": frame_csv(result.params),
        "factors.csv": frame_csv(result.factors.set_axis(model.data.dates)),
    }
    if result.covariance is not None:
        texts["covariance.csv"] = frame_csv(result.covariance)
    for name, panel in model.data.panels.items():
        frame = pd.DataFrame(panel.values, model.data.dates, list(panel.series))
        texts[f"data/{name}.csv"] = frame_csv(frame)
        if panel.bonds:
            texts[f"data/{name}.bonds.csv"] = frame_csv(panel.bonds.frame.set_index("row"))
    files = {name: text.encode() for name, text in texts.items()}
    if result.posterior:
        files["posterior.nc"] = posterior_bytes(model, result.posterior)
    manifest = _manifest(result, folders) | {
        "model": model_key(model, folder),
        "made_by": made_by,
        "warning_files": sorted(set(moved)),
        "files": sorted(files),
        "checksums": {name: checksums.of_file(name, files[name]) for name in sorted(files)},
    }
    manifest["sha256"] = manifest_checksum(plain(manifest))
    return files | {MANIFEST: f"{to_json(manifest)}\n".encode()}


def _relocated(spec: dict[str, Any], data: Dataset, run: Path) -> dict[str, str]:
    """The way from the run to each panel's folder. The spec's paths come to start from there."""
    return {
        name: from_run(run, relocate(table, data.folders[name]))
        for name, table in spec["data"].items()
        if "path" in table and name in data.folders
    }


def _describe(data: Dataset, folders: dict[str, str]) -> dict[str, Any]:
    panels = {
        name: {"maturities": panel.maturities, "centre": panel.centre, "scale": panel.scale}
        | ({} if panel.bound is None else {"bound": panel.bound})
        for name, panel in data.panels.items()
    }
    return {
        "sha256": data.digest(),
        "frequency": data.frequency,
        "folders": folders,
        "folders_from": "run",
        "panels": panels,
        "given": given_record(data),
    }


def _manifest(result: Fit, folders: dict[str, str]) -> dict[str, Any]:
    model = result.model
    entries = dict.fromkeys(named.entry for named in model.spec.structure.plugins)
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "tsdsl": __version__,
        "plugins": [
            {"group": e.group, "kind": e.kind, "package": e.package, "version": e.version}
            for e in entries
        ],
        "seed": model.spec.tables.estimator.seed,
        "fingerprint": fingerprint_of(result),
        "data": _describe(model.data, folders),
        "constants": model.constants,
    }
