"""Writes simulated paths as they are drawn: CSV, gzipped CSV or NetCDF, by the file's name."""

from __future__ import annotations

import gzip
import io
import os
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import BinaryIO

import numpy as np

from tsdsl.analysis.simulated import Paths
from tsdsl.diagnostics import fault
from tsdsl.storage.atomic import before, require_own, say_kept, sync, writing
from tsdsl.tables import records_of, to_csv

_NUMBER = "%.11g"  # a yield to 1e-9; all 17 digits take three times as long
_HEADERS = b"path,date,horizon,", b"panel,path,date,horizon,"
_TITLE = b"Paths simulated by tsdsl"


def write_paths(paths: Paths, file: Path, wide: bool = False) -> Path:
    name = file.name.lower()
    if not name.endswith((".csv", ".csv.gz", ".nc")):
        message = f"cannot tell the format of {file} from its name"
        raise fault("TS602", message, "end it with .csv, .csv.gz or .nc")
    with writing(f"write {file}", "choose another file with --out"):
        require_own(file, _holds_paths(file), "a file of tsdsl's paths", "name another file")
        with _replacing(file) as handle, _packed(handle, name.endswith(".gz")) as stream:
            stream.writelines(_netcdf(paths) if name.endswith(".nc") else _csv(paths, wide))
    return file


def _packed(handle: BinaryIO, wanted: bool) -> gzip.GzipFile | nullcontext[BinaryIO]:
    return gzip.GzipFile("", "wb", 1, handle, mtime=0) if wanted else nullcontext(handle)


def _holds_paths(file: Path) -> bool:
    if not file.is_file():
        return False
    try:
        with (gzip.open if file.suffix.lower() == ".gz" else open)(file, "rb") as handle:
            opening = handle.read(500)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        return False
    return opening.startswith(_HEADERS) or (opening.startswith(b"CDF") and _TITLE in opening)


@contextmanager
def _replacing(file: Path) -> Iterator[BinaryIO]:
    """As `replace_file` does, for what is too large to hold or to copy."""
    file = file.resolve()
    partial = file.with_name(f".{file.name}.{os.getpid()}")
    file.parent.mkdir(parents=True, exist_ok=True)
    try:
        with partial.open("wb") as handle:
            yield handle
        sync(partial)
        if file.exists():
            shutil.copymode(file, partial)
            say_kept(file.replace(before(file)))
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)


def _csv(paths: Paths, wide: bool) -> Iterator[bytes]:
    """All paths have the same labels, so one path's text is a template for each."""
    keys, names = paths.layout(wide)
    at = list(keys).index("date")
    yield to_csv([[*keys.columns[:at], "path", *keys.columns[at:], *names]]).encode()
    rows = ([*record.values()] for record in records_of(keys))
    # No label has a form feed, which stands for the path's number.
    lines = (to_csv([[*row[:at], "\f", *row[at:]]])[:-1].replace("%", "%%") for row in rows)
    template = "".join(line + f",{_NUMBER}" * len(names) + "\n" for line in lines).encode()
    for number, path in enumerate((path for piece in paths.pieces for path in piece), 1):
        yield template.replace(b"\f", b"%d" % number) % tuple(path.ravel().tolist())


def _netcdf(paths: Paths) -> Iterator[bytes]:
    """In the classic format, where a path is a record at the end. HDF5 crashes on a full disk."""
    from scipy.io import netcdf_file

    dates, series = paths.dates, np.array([name.encode() for name in paths.series])
    record = np.dtype([("path", ">i4"), ("value", ">f8", (len(dates), len(series)))])
    days = dates["date"].to_numpy().astype("datetime64[D]").astype(int)
    sizes = {"path": None, "horizon": len(dates), "series": len(series), "letter": series.itemsize}
    variables = {
        "path": ("i", ["path"], np.zeros(1)),
        "value": ("d", ["path", "horizon", "series"], np.zeros((1, len(dates), len(series)))),
        "horizon": ("i", ["horizon"], dates["horizon"].to_numpy()),
        "date": ("i", ["horizon"], days),
        "series": ("c", ["series", "letter"], series.view("S1").reshape(len(series), -1)),
    }
    attributes = {
        "value": {"coordinates": "date"},
        "date": {"units": "days since 1970-01-01"},
        "series": {"_Encoding": "utf-8"},
    }
    with netcdf_file(memory := io.BytesIO(), "w", version=2) as data:
        for key, text in {
            "title": _TITLE,
            "comment": paths.keys.attrs.get("note", "").encode(),
        }.items():
            setattr(data, key, text)
        for name, size in sizes.items():
            data.createDimension(name, size)
        for name, (kind, dimensions, values) in variables.items():
            variable = data.createVariable(name, kind, dimensions)
            variable[:] = values
            for key, value in attributes.get(name, {}).items():
                setattr(variable, key, value)
        data.flush()
        head = memory.getvalue()[: -record.itemsize]
    yield head[:4] + paths.total.to_bytes(4, "big") + head[8:]  # the count of records
    done = 0
    for piece in paths.pieces:
        records = np.empty(len(piece), record)
        records["path"] = np.arange(done + 1, (done := done + len(piece)) + 1)
        records["value"] = piece
        yield records.tobytes()
