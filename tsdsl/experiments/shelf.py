"""The folder in which `compare` keeps its runs, among those of other models and commands."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

from tsdsl.diagnostics import TsdslError
from tsdsl.fit.reopen import open_run
from tsdsl.model.model import Model
from tsdsl.result import Result
from tsdsl.storage import places, runs
from tsdsl.storage.atomic import alternatives, free_previous

_MAKER = "compare"


def find(model: Model, parent: Path) -> Result | None:
    """An earlier run of the same spec on the same data, unless it is damaged."""
    usual, wanted = places.folder_for(model.spec.name, parent), runs.fingerprint(model)
    for folder in [usual, *takewhile(os.path.exists, _others(usual))]:
        if (runs.read_manifest(folder) or {}).get("fingerprint") == wanted:
            with suppress(TsdslError):
                return open_run(folder)
    return None


def put(result: Result, parent: Path) -> list[str]:
    """Save a run, but never over another model's. Returns what the user could not guess."""
    folder = next(
        folder
        for folder in alternatives(places.folder_for(result.name, parent))
        if _is_free(folder) or places.holds_an_earlier_fit(folder, result)
    )
    earlier = runs.read_manifest(folder)
    kept = free_previous(folder) if earlier and earlier.get("made_by") != _MAKER else None
    runs.save(result, folder, keep_as=kept, made_by=_MAKER)
    notes = [f"The earlier fit in {folder} is now in {kept}."] if kept else []
    if folder != (usual := parent / runs.default_folder(result.name).name):
        notes.append(f'"{result.name}" is saved in {folder}, as {usual} holds other work.')
    return notes


def _is_free(folder: Path) -> bool:
    try:
        return runs.is_free(folder)
    except OSError:
        return True  # so that saving says what is wrong


def _others(folder: Path) -> Iterator[Path]:
    return (place for place in alternatives(folder) if place != folder)
