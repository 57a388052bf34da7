"""Downloads specs' files. One is replaced only by a whole table that loses none of its data."""

from __future__ import annotations

import os
import shutil
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

import pandas as pd

from tsdsl.api.estimator import Progress
from tsdsl.data.bonds.reading import quotes_table
from tsdsl.data.fetch.destinations import Destination, nearest_folder
from tsdsl.data.fetch.download import Downloader
from tsdsl.data.files.reader import read_files
from tsdsl.data.files.rowless import has_no_rows
from tsdsl.data.files.table import Table
from tsdsl.diagnostics import Diagnostic, TsdslError, fault, listing
from tsdsl.storage import checksums
from tsdsl.storage.atomic import free_previous, replace_file, require_own, write_files

Status = Literal["new", "updated", "unchanged", "failed"]
_FORCE = "add --force to replace it, which keeps a copy"


@dataclass(frozen=True)
class Fetched:
    destination: Destination
    status: Status
    table: Table | None = None
    faults: tuple[Diagnostic, ...] = ()


def fetch_all(
    wanted: Iterable[Destination], downloader: Downloader, progress: Progress, force: bool = False
) -> Iterator[Fetched]:
    """One outcome for each file. An address is asked once, and a fault stops no other address."""
    by_file: dict[Path, list[Destination]] = {}
    for destination in wanted:
        by_file.setdefault(destination.file, []).append(destination)
    by_url: dict[str, list[list[Destination]]] = {}
    for file, uses in by_file.items():
        if rival := next((use for use in uses if use.url != uses[0].url), None):
            message = f"{file} would come from both {uses[0].url} and {rival.url}"
            yield _failed(rival, fault("TS432", message, "give each address a path of its own"))
        else:
            by_url.setdefault(uses[0].url, []).append(uses)
    with ExitStack() as stack:
        waiting = []
        for url, files in by_url.items():
            first = files[0][0]
            try:
                body = stack.enter_context(_scratch_file(first))
                downloader.download(url, body, partial(progress, f"downloading {first.name}"))
            except (TsdslError, OSError) as error:
                yield from (_failed(uses[0], error) for uses in files)
                continue
            for uses in files:
                fetched = _install(body, uses, force)
                if fetched.faults and uses[0].others:  # what it lacks may yet arrive in one of them
                    waiting.append((body, uses))
                else:
                    yield fetched
        yield from (_install(body, uses, force) for body, uses in waiting)


@contextmanager
def _scratch_file(destination: Destination) -> Iterator[Path]:
    """On the destination's own disk, which must have room for it anyway."""
    with TemporaryDirectory(prefix=".fetch-", dir=nearest_folder(destination.file)) as folder:
        yield Path(folder, destination.name)


def _install(body: Path, uses: list[Destination], force: bool) -> Fetched:
    first, file = uses[0], uses[0].file
    ways = ((use.options.sheet, use.options.date_format, repr(use.options.bonds)) for use in uses)
    readings = dict(zip(ways, uses, strict=True)).values()
    receipt = file.with_name(f".{file.name}.fetched")  # by which the file is known as tsdsl's own
    try:
        with _scratch_file(first) as new:
            shutil.copyfile(body, new)
            tables = [_read(new, use) for use in readings]
        content, earlier = body.read_bytes(), file.read_bytes() if file.exists() else None
        keep_as = None
        if earlier is not None and earlier != content:
            own = receipt.is_file() and receipt.read_bytes() == _stamp(earlier)
            for use, table in () if force else zip(readings, tables, strict=True):
                _require_no_loss(use, table, own)
            keep_as = free_previous(file) if force or not own else None
        replace_file(file, content, keep_as)
        receipt.unlink(missing_ok=True)  # a link there must not be followed
        write_files({receipt: _stamp(content)})
    except (TsdslError, OSError) as error:
        return _failed(first, error)
    status: Status = "new" if earlier is None else "unchanged" if earlier == content else "updated"
    return Fetched(first, status, tables[0])


def _stamp(content: bytes) -> bytes:
    return checksums.of_file("", content).encode()


def _table(file: Path, use: Destination) -> Table:
    if use.options.bonds:
        return quotes_table(file, use.options, use.key[:2], may_be_empty=bool(use.others))
    return read_files([file], use.options, use.key[:2])


def _read(new: Path, use: Destination) -> Table | None:
    """None for a file that adds nothing to the panel's others."""
    try:
        return _table(new, use)
    except TsdslError as error:
        if any(has_no_rows(new, use.options, table) for table in _tables(use.others, use)):
            return None
        found = error.diagnostics[0]
        cause, advice = (text.replace(str(new), use.name) for text in (found.message, found.help))
        help = f"open the address in a browser; if that gives the right file, {advice}"
        raise fault("TS436", f"what {use.url} gave cannot be read: {cause}", help) from None


def _tables(files: Iterable[Path], use: Destination) -> list[Table]:
    """Of those that can be read."""
    tables = []
    for file in files:
        with suppress(TsdslError):
            tables.append(_table(file, use))
    return tables


def _require_no_loss(use: Destination, new: Table | None, own: bool) -> None:
    """A file that tsdsl did not write gives way only to one that has each of its values."""
    what = "as `fetch` left it, and has values that the download lacks or changes"
    tables = _tables([use.file], use)
    require_own(use.file, own or tables, "a table that `fetch` wrote", _FORCE)
    for old in map(_frame, tables):
        # A publisher may move last month's rows to another of the panel's files.
        now = pd.DataFrame(index=old.index, columns=old.columns, dtype=float)
        for table in filter(None, [new, *_tables(use.others, use)]):
            now = now.fillna(_frame(table).reindex_like(old))
        if (lost := old.notna() & now.isna()).any(axis=None):
            dates, series = old.index[lost.any(axis=1)], old.columns[lost.any()]
            message = (
                f"the download lacks values that {use.name} has: of {listing(series, 4)}, on "
                f"{len(dates)} dates from {dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}"
            )
            help = f"ask the publisher for the whole history, or {_FORCE}"
            raise fault("TS437", message, help)
        require_own(use.file, own or now.where(old.notna()).equals(old), what, _FORCE)


def _frame(table: Table) -> pd.DataFrame:
    """A header that repeats is numbered."""
    names, counts = [], Counter[str]()
    for header in table.headers:
        counts[header] += 1
        names.append(header if counts[header] == 1 else f"{header} ({counts[header]})")
    return pd.DataFrame(table.values, table.dates, names)


def _failed(destination: Destination, error: TsdslError | OSError) -> Fetched:
    file = destination.file
    if isinstance(error, OSError):
        message = f"cannot write {file}: {error.strerror or error}"
        error = fault("TS433", message, "check the folder's permissions and free space")
    notes = (f"{file} is left as it was",) if os.path.lexists(file) else ()
    faults = (replace(found, key=destination.key, notes=notes) for found in error.diagnostics)
    return Fetched(destination, "failed", faults=tuple(map(destination.source.place, faults)))
