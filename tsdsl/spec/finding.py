"""Tells specs from other TOML files, and finds the specs that extend one another."""

from __future__ import annotations

import difflib
import os
import re
from collections.abc import Iterator
from pathlib import Path

from tsdsl.diagnostics import TsdslError
from tsdsl.spec.schema import Tables
from tsdsl.spec.source import MAX_DEPTH, Raw, read_alone
from tsdsl.text import decode

# Most other TOML files, such as pyproject.toml, have none of these keys.
_SPEC_KEY = re.compile(
    r"^\s*(\[\s*(factors|loadings|data\.)|(extends|factors|loadings)\s*[=.]|version\s*=\s*\d+\s*$)",
    re.MULTILINE,
)
_KEYS = {*Tables.model_fields, "extends", "drop", "grid"}


def toml_files(top: Path) -> Iterator[Path]:
    """Not those in hidden folders, environments or saved runs."""
    for folder, inner, names in os.walk(top):
        inner[:] = sorted(name for name in inner if not name.startswith("."))
        if "run.json" in names or "pyvenv.cfg" in names:
            inner.clear()
        else:
            yield from (Path(folder, n) for n in sorted(names) if n.lower().endswith(".toml"))


def is_spec(file: Path) -> bool:
    """A file that cannot be read or parsed has the benefit of the doubt, so that its fault is told."""
    try:
        with file.open("rb") as handle:
            if not _SPEC_KEY.search(decode(handle.read(100_000))):
                return _is_misspelt(_raw(file))
    except OSError:
        return True
    raw = _raw(file)
    if raw.keys() & {"factors", "loadings"} or str(raw.get("extends")).endswith(".toml"):
        return True
    keys = raw.keys() - {"version", "name"}
    return 2 * len(keys & _KEYS) >= len(keys) or _is_misspelt(raw)


def _is_misspelt(raw: Raw) -> bool:
    """Whether most of its keys, and two at least, are nearly a spec's."""
    keys = [key for key in raw if key not in ("name", "version")]
    near = [key for key in keys if difflib.get_close_matches(key.lower()[:50], _KEYS, 1, 0.8)]
    return len(near) + isinstance(raw.get("version"), int) >= 2 and 2 * len(near) >= len(keys)


def bases_of(file: Path) -> set[Path]:
    """The files that it extends, at any remove, resolved."""
    found: set[Path] = set()
    for _ in range(MAX_DEPTH):
        parent = _raw(file).get("extends")
        if not isinstance(parent, str) or "\0" in parent:
            break
        file = file.parent / parent
        found.add(file.resolve())
    return found


def affected_by(changed: list[Path]) -> list[Path]:
    """The specs among some files, and those that extend one of them in the same `specs` folder."""
    resolved = {file.resolve() for file in changed}
    tops = dict.fromkeys(
        next((folder for folder in file.parents if folder.name == "specs"), file.parent)
        for file in changed
    )
    own = [file for file in changed if is_spec(file) and not (file.parent / "run.json").exists()]
    return own + [file for top in tops for file in toml_files(top) if bases_of(file) & resolved]


def _raw(file: Path) -> Raw:
    try:
        return read_alone(file).raw
    except TsdslError:
        return {}
