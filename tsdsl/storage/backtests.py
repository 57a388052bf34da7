"""A backtest on disk: its tables, and the finished blocks from which a killed one goes on."""

from __future__ import annotations

import json
import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from tsdsl.backtesting.scoring import RANDOM_WALK
from tsdsl.diagnostics import fault, warning
from tsdsl.storage import checksums, migrate, places
from tsdsl.storage.atomic import replace_folder, require_own, write_files, writing
from tsdsl.storage.checksums import Damage, require
from tsdsl.storage.portable import from_run
from tsdsl.storage.records import UNREADABLE, read_json, reading
from tsdsl.storage.runs import is_free, read_stamped
from tsdsl.tables import plain, to_csv, unguard
from tsdsl.version import __version__

FORMAT, FORMAT_VERSION, MANIFEST = "tsdsl-backtest", 1, "backtest.json"
_ELSEWHERE = "choose another folder; finished work is kept"
_TABLES = ("scores", "forecasts", "failures")
_OPTIONAL = ("premia", "params")  # saved only if they have rows
_TEXTS = ("name", "period", "series", "parameter", "code", "message", "warnings", "against")


@dataclass(frozen=True, eq=False)
class Backtest:
    name: str
    scores: pd.DataFrame
    """By model, period, horizon and series, with the random walk's as a model."""
    forecasts: pd.DataFrame
    """Every forecast, beside its outcome."""
    failures: pd.DataFrame
    """The origins that gave no forecast, and why."""
    premia: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The term premia that each origin would have published, for the models that have any."""
    params: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Each refit's scalar parameters, such as a prior's weight, with a posterior's 90% band."""

    @property
    def against(self) -> str:
        """The model that the ratios, gains and tests of `scores` are against."""
        return str(next(iter(self.scores.get("against", ())), RANDOM_WALK))


def _manifest(folder: Path) -> dict[str, Any]:
    return read_stamped(folder / MANIFEST, FORMAT) or {}


def is_backtest(folder: Path) -> bool:
    return bool(_manifest(folder))


def is_finished(folder: Path) -> bool:
    return _manifest(folder).get("specs") is not None


def default_folder(name: str) -> Path:
    return places.folder_for(name, suffix=".backtest", owner=lambda f: _manifest(f).get("name"))


def _write(folder: Path, texts: Mapping[str, str]) -> None:
    with writing(f"write in {folder}", _ELSEWHERE):
        write_files({folder / name: text.encode() for name, text in texts.items()})


def claim(folder: Path, name: str) -> None:
    """Mark a folder as a backtest's, unless it holds something else."""
    if not is_backtest(folder):
        require_own(folder, is_free(folder), "a backtest", "choose another with --out")
        _write(folder, {MANIFEST: json.dumps(_stamp(name, None), indent=2)})


def _stamp(name: str, specs: dict[str, Any] | None) -> dict[str, Any]:
    stamp = {"format": FORMAT, "format_version": FORMAT_VERSION, "tsdsl": __version__}
    return stamp | {"name": name, "specs": specs}


def _block_name(key: str) -> str:
    """The first release's blocks, KEY.json, have no checksums, and are not used again."""
    return f"blocks/{key}.checked.json"


def save_block(folder: Path, key: str, records: Any) -> None:
    records = plain(records)
    block = {"sha256": checksums.of_json([key, records]), "records": records}
    _write(folder, {_block_name(key): json.dumps(block)})


def load_block(folder: Path, key: str) -> Any:
    """None if it was not finished, or is damaged."""
    file = folder / _block_name(key)
    if not file.exists():
        return None
    try:
        block = read_json(file)
        require(block["sha256"] == checksums.of_json([key, block["records"]]), "changed")
    except UNREADABLE:
        found = warning("TS605", f"{file} is damaged", "none is needed: its origins are run again")
        logging.getLogger(__name__).warning("%s\n", found)
        return None
    return block["records"]


def save(folder: Path, backtest: Backtest, specs: dict[str, Any]) -> None:
    texts, earlier = {}, _manifest(folder)
    for name in (*_TABLES, *(name for name in _OPTIONAL if len(getattr(backtest, name)))):
        table = getattr(backtest, name)
        if "in_mcs" in table:
            table = table.assign(in_mcs=table["in_mcs"].to_numpy(object, na_value=None))
        texts[f"{name}.csv"] = to_csv([list(table), *table.itertuples(index=False, name=None)])
    specs = plain(specs)
    for table in (t for spec in specs.values() for t in spec["data"].values() if "path" in t):
        table["path"] = _portable(folder, table["path"])
    manifest = _stamp(backtest.name, specs)
    manifest["checksums"] = {n: checksums.of_file(n, text.encode()) for n, text in texts.items()}
    manifest["sha256"] = checksums.of_json(manifest)
    texts[MANIFEST] = json.dumps(manifest, indent=2)
    if not is_finished(folder):
        return _write(folder, texts)
    own = [MANIFEST, *(earlier.get("checksums") or (f"{name}.csv" for name in _TABLES))]
    with writing(f"write in {folder}", _ELSEWHERE):
        replace_folder(folder, {n: text.encode() for n, text in texts.items()}, own, in_place=True)


def _portable(folder: Path, path: str | list[str]) -> Any:
    if isinstance(path, list):
        return [_portable(folder, each) for each in path]
    return from_run(folder, path) if Path(path).is_absolute() else path


def open_backtest(folder: str | os.PathLike[str]) -> Backtest:
    try:
        return _open(Path(folder))
    except UNREADABLE as error:
        cause = error if isinstance(error, Damage) else f"{type(error).__name__}: {error}"
        help = "run it again, into another folder if its backtest.json cannot be read"
        raise fault("TS605", f"the backtest in {folder} is damaged: {cause}", help) from error


def _open(folder: Path) -> Backtest:
    manifest = read_json(folder / MANIFEST) if (folder / MANIFEST).is_file() else None
    if manifest is None or manifest["format"] != FORMAT or manifest["specs"] is None:
        message = f"{folder} is not a finished backtest"
        raise fault("TS603", message, "run `tsdsl backtest` to its end")
    if manifest["format_version"] > FORMAT_VERSION:
        raise fault("TS604", f"{folder} was saved by a later tsdsl", "upgrade tsdsl")
    if sealed := bool(manifest.keys() & {"sha256", "checksums"}):
        stated = manifest.pop("sha256", None)
        require(stated == checksums.of_json(manifest), f"{MANIFEST} has changed since it was saved")
        checksums.verify(folder, manifest["checksums"])
    require(isinstance(manifest["name"], str), f"{MANIFEST} has no name")
    scores, forecasts, failures = (_read(folder / f"{name}.csv") for name in _TABLES)
    if not sealed:
        migrate.guard_backtest(scores, forecasts)
    saved = manifest.get("checksums", ())
    optional = {n: _read(folder / f"{n}.csv") for n in _OPTIONAL if f"{n}.csv" in saved}
    return Backtest(manifest["name"], scores, forecasts, failures, **optional)


def _read(file: Path) -> pd.DataFrame:
    with reading(file.name):
        gaps = {str(name): [""] for name in pd.read_csv(file, nrows=0) if name not in _TEXTS}
        types: dict[str, Any] = dict.fromkeys(_TEXTS, str) | {"in_mcs": "boolean"}
        table = pd.read_csv(file, dtype=types, keep_default_na=False, na_values=gaps)
        # pandas' own parser may miss the last bit, and a resumed backtest must equal an unbroken one.
        if floats := list(table.select_dtypes(float).columns):
            table[floats] = pd.read_csv(file, usecols=floats, dtype=str).astype(float)
        for name in table.columns.intersection(list(_TEXTS)):
            table[name] = table[name].map(unguard).astype(table[name].dtype)
        return dated(table)


def dated(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype({name: "datetime64[s]" for name in ("origin", "date") if name in table})
