"""Which folder a run goes in, and what becomes of the run that was there."""

from __future__ import annotations

import hashlib
import tomllib
from collections.abc import Callable
from pathlib import Path

from tsdsl.analysis.record import Fit
from tsdsl.storage import runs
from tsdsl.storage.atomic import current, free_previous


def saved_name(folder: Path) -> str | None:
    """The name of the run in a folder."""
    try:
        name = tomllib.loads((current(folder) / "spec.toml").read_text(encoding="utf-8"))["name"]
    except (OSError, ValueError, KeyError, RecursionError):
        return None
    return str(name) if runs.read_manifest(folder) else None


def folder_for(
    name: str,
    parent: Path = Path("runs"),
    suffix: str = "",
    owner: Callable[[Path], str | None] = saved_name,
) -> Path:
    """`runs/NAME`, or `runs/NAME-HASH` if the work of another name has that folder."""
    stem = runs.default_folder(name).name
    usual = parent / f"{stem}{suffix}"
    own = parent / f"{stem}-{hashlib.sha256(name.encode()).hexdigest()[:8]}{suffix}"
    return own if owner(own) == name or owner(usual) not in (None, name) else usual


def holds_an_earlier_fit(folder: Path, result: Fit) -> bool:
    """Whether the run there is of the same spec and files, which may have changed since."""
    manifest = runs.read_manifest(folder) or {}
    if manifest.get("fingerprint") == "updated":  # no fit gives its frozen parameters again
        return False
    if manifest.get("fingerprint") == runs.fingerprint_of(result):
        return True
    return manifest.get("model") == runs.model_key(result.model, folder)


def save_keeping(result: Fit, folder: Path) -> Path | None:
    """Save a run. A different one that was in the folder is kept: returns where."""
    other = runs.read_manifest(folder) and not holds_an_earlier_fit(folder, result)
    kept = free_previous(folder) if other else None
    runs.save(result, folder, keep_as=kept)
    return kept
