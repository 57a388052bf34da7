"""The files that a spec has addresses for, and where each may be written."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from tsdsl.data.files.cells import WORKBOOKS
from tsdsl.diagnostics import HIDDEN, Diagnostic, Key, TsdslError, fault, listing
from tsdsl.spec.schema import DataTable
from tsdsl.spec.source import Source
from tsdsl.spec.spans import address
from tsdsl.spec.spec import Spec

# A table may have any text above it, so it must not land where it would be run, or on a spec.
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".data", ".tab", ".asc", ".prn")
_DATA_SUFFIXES = (*_TEXT_SUFFIXES, *WORKBOOKS, ".parquet", ".pq", ".dta", ".mat")


@dataclass(frozen=True)
class Destination:
    url: str = field(repr=False)  # with its secrets, which the spec's tables lack
    file: Path  # with all links followed
    name: str  # as the spec writes it, which decides how it is read
    options: DataTable
    source: Source
    key: Key  # of the address
    others: tuple[Path, ...] = ()  # the panel's other files


def destinations(spec: Spec, folder: Path) -> Iterator[Destination | Diagnostic]:
    """One for each address, or the reason why there is none. `folder` is the spec's own."""
    for name, table in spec.tables.data.items():
        key, raw = ("data", name), spec.source.raw["data"][name]
        yield from _of_table(spec.source, key, table.path, raw.get("url"), table, folder)
        if fill := table.backfill:
            url = raw["backfill"].get("url")
            yield from _of_table(
                spec.source, (*key, "backfill"), fill.path, url, DataTable(), folder
            )


def _of_table(
    source: Source,
    key: Key,
    path: str | list[str] | None,
    url: str | list[str] | None,
    options: DataTable,
    folder: Path,
) -> Iterator[Destination | Diagnostic]:
    if url is None:
        return
    paths, urls = ([x] if isinstance(x, str) else x or [] for x in (path, url))
    path_key, url_key = (*key, "path"), (*key, "url")
    if len(paths) != len(urls):
        message = f"`url` names {len(urls)} and `path` {len(paths)}: each address needs its file"
        yield source.place(Diagnostic("TS432", message, "give two lists of one length", url_key))
        return
    path_layer, url_layer = _layer_of(source, path_key), _layer_of(source, url_key)
    start = source.folder_of(path_key)
    own = folder if source.layers[path_layer].file == "--set" else start
    files: dict[int, Path] = {}
    for i, name in enumerate(paths):
        try:
            if HIDDEN in urls[i]:
                message = "the address has had its password or its query's values taken out"
                help = "fetch the spec that you wrote, and not a copy that tsdsl printed or saved"
                raise fault("TS431", message, help, (*url_key, i))
            file = _writable_place(name, start, own, (*path_key, i))
            if url_layer < path_layer and source.layers[url_layer].file != "--set":
                # Otherwise a spec that swaps in its own data would have them overwritten.
                message = f'"{name}" replaces the path that the inherited `url` was stated for'
                help = f'state its `url` beside it, or drop = ["{address(url_key)}"]'
                raise fault("TS432", message, help, path_key)
        except TsdslError as error:
            yield from map(source.place, error.diagnostics)
        else:
            files[i] = file
    for i, file in files.items():
        others = tuple(other for other in files.values() if other != file)
        yield Destination(
            urls[i], file, Path(paths[i]).name, options, source, (*url_key, i), others
        )


def _layer_of(source: Source, key: Key) -> int:
    """The last layer that states a key, or else the table around it."""
    stating = [i for i, layer in enumerate(source.layers) if address(key) in layer.places]
    return stating[-1] if stating else _layer_of(source, key[:-1]) if key else 0


def _writable_place(name: str, start: Path, own: Path, key: Key) -> Path:
    """The file that the reader finds now, or else the first place where it would look."""
    shared = [Path(extra)] if (extra := os.environ.get("TSDSL_DATA")) else []
    roots = [Path(os.path.realpath(root)) for root in (own, *shared)]
    try:
        places = [folder / Path(name).expanduser() for folder in (start, *shared)]
        present = [place for place in places if place.is_file()]
        files = [Path(os.path.realpath(place)) for place in present[:1] or places]
    except (OSError, ValueError, RuntimeError) as error:
        raise fault("TS433", f'"{name}" cannot name a file: {error}', "correct it", key) from None
    if not present and re.search(r"[*?]|\[.+\]", name):
        message = f'"{name}" is a pattern, and a download needs one name'
        raise fault("TS432", message, "list the files, with an address for each", key)
    inside = [file for file in files if any(root in file.parents for root in roots)]
    if not inside:
        message = f'"{name}" leads to {files[0]}, outside {" and ".join(map(str, roots))}'
        help = "use a path inside the spec's folder, or set TSDSL_DATA to the folder for data"
        raise fault("TS433", message, help, key)
    file = next((file for file in inside if _can_write(file)), None)
    if file is None:
        help = "make it writable, or copy the spec to a folder of your own"
        raise fault("TS433", f"cannot write {inside[0]}", help, key)
    if file.suffix.lower() not in _DATA_SUFFIXES:
        help = f"end its name with one of {listing(_DATA_SUFFIXES, 20)}"
        raise fault("TS433", f"{file} is not named like a data file", help, key)
    if ".." in Path(name).parts and not any(p.parent.is_dir() for p in places):
        raise fault("TS433", f'"{name}" passes through a missing folder', "shorten it", key)
    return file


def nearest_folder(file: Path) -> Path:
    """Of those above a file, the first that exists."""
    return next(folder for folder in file.parents if os.path.lexists(folder))


def _can_write(file: Path) -> bool:
    if os.path.lexists(file) and not (file.is_file() and os.access(file, os.W_OK)):
        return False
    folder = nearest_folder(file)
    return folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)
