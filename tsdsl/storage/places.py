"""Which folder a run goes in, and what becomes of the run that was there."""

from __future__ import annotations

import hashlib
import re
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path

from tsdsl.analysis.record import Fit
from tsdsl.diagnostics import fault
from tsdsl.paths import notes
from tsdsl.storage import runs
from tsdsl.storage.atomic import before, current, free_previous

_KEPT = re.compile(r"\.previous(-\d+)?$")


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


def folders_for(names: Sequence[str], parent: Path) -> list[Path]:
    """One for each name, though none of the runs is saved yet."""
    claimed: dict[Path, str] = {}
    for name in names:
        claimed[folder_for(name, parent, "", lambda f: claimed.get(f) or saved_name(f))] = name
    return list(claimed)


def without_kept(folders: Sequence[Path]) -> list[Path]:
    """`runs/*` also finds each `NAME.previous`, which is history if `NAME` is there too."""
    kept = [f for f in folders if _KEPT.search(f.name) and Path(_KEPT.sub("", str(f))) in folders]
    for folder in kept:
        notes.info("Left out %s, which is kept from an earlier fit", folder)
    return [folder for folder in folders if folder not in kept]


def earlier_run(run: Path, since: Path) -> Path:
    """`since` if that is a run, or else the one in that folder which has this run's name.

    In the run's own folder, it is the one that the run replaced.
    """
    if runs.read_manifest(since):
        return since
    run, name = run.resolve(), saved_name(run)
    if since.resolve() == run.parent:
        kept = (f for f in run.parent.glob("*.previous*") if _KEPT.sub("", f.name) == run.name)
        found = [folder for folder in (before(run), *kept) if name and saved_name(folder) == name]
        found.sort(key=lambda folder: -(folder / runs.MANIFEST).stat().st_mtime_ns)
    else:
        places = (since / run.name, folder_for(name or run.name, since))
        found = [folder for folder in places if name and saved_name(folder) == name]
    if not found:
        message = f'{since} is no saved run, and holds no earlier run named "{name or run.name}"'
        raise fault("TS603", message, "give --since the earlier run, or the folder that holds it")
    return found[0]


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
