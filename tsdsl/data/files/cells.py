"""Finds a panel's files, and reads each as rows of text."""

from __future__ import annotations

import csv
import datetime as dt
import glob
import io
import os
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from tsdsl.data.files.grid import Cells, Row
from tsdsl.data.files.shapes import SAMPLE, count_dates
from tsdsl.data.files.workspaces import matlab_rows, stata_rows
from tsdsl.diagnostics import Key, fault, listing, suggest
from tsdsl.limits import within
from tsdsl.text import decode

Merit = Callable[[list[Row]], int]
"""How much some rows are like the table that is wanted."""

WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SHRINK = "keep only the dates and series that you need"
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ABOUT = re.compile(r"defini|descri|notes?\b|metadata|read ?me|contents", re.IGNORECASE)


def find_files(paths: str | list[str], folder: Path, key: Key) -> list[Path]:
    folders = [folder, *([Path(extra)] if (extra := os.environ.get("TSDSL_DATA")) else [])]
    files: list[Path] = []
    for path in [paths] if isinstance(paths, str) else paths:
        found = next(filter(None, (_matches(path, place) for place in folders)), None)
        if not found:
            help = "correct the path, or set TSDSL_DATA to the folder that holds the file"
            raise fault(
                "TS401", f'there is no file "{path}" in {" or ".join(map(str, folders))}', help, key
            )
        files += found
    files = list(dict.fromkeys(files))
    within("bytes of data in a panel", sum(file.stat().st_size for file in files), _SHRINK, key)
    return files


def _matches(path: str, folder: Path) -> list[Path]:
    try:
        path = str(Path(path).expanduser())
        names = [path] if (folder / path).is_file() else sorted(glob.glob(path, root_dir=folder))  # noqa: PTH207
        return [folder / name for name in names if (folder / name).is_file()]
    except (OSError, ValueError, RuntimeError):
        return []


def read_cells(
    file: Path,
    sheet: str | int | None,
    key: Key,
    unit_stated: bool = False,
    merit: Merit = count_dates,
) -> Cells:
    try:
        with file.open("rb") as stream:
            # Many a download named .xls is text.
            if file.suffix.lower() in WORKBOOKS and stream.read(4) in (_ZIP, _OLE):
                return _workbook(file, sheet, key, merit)
        if file.suffix.lower() == ".dta":
            return _numbered(str(file), stata_rows(file))
        if file.suffix.lower() == ".mat":
            return _numbered(str(file), matlab_rows(file, sheet, unit_stated, key))
        if file.suffix.lower() in (".parquet", ".pq"):
            return frame_cells(_parquet(file, key), str(file))
        return text_cells(decode(file.read_bytes()), str(file), key, merit)
    except (OSError, ValueError, csv.Error, zipfile.BadZipFile, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise fault(
            "TS402", f"cannot read {file}: {cause}", "save it again as CSV or xlsx", key
        ) from None


def text_cells(text: str, source: str, key: Key, merit: Merit = count_dates) -> Cells:
    """Split by the separator that gives the best table."""
    if "\0" in text or text.lstrip()[:1] in ("<", "{"):
        message = f"{source} is not a table: it is binary, compressed, a web page or JSON"
        raise fault("TS402", message, "unpack it, or download it again as CSV or xlsx", key)
    # The csv module refuses a longer cell, which the wrong separator makes of a long line.
    lines = [line[:100_000] for line in text.split("\n", SAMPLE)[:SAMPLE]]
    separator = max(
        _SEPARATORS, key=lambda s: merit([r for line in lines for r in _split(line, s)])
    )
    if separator != " ":
        within("cells in a table", text.count(separator), _SHRINK, key)
    return Cells(source, _split(text, separator), separator)


def _split(text: str, separator: str) -> list[tuple[int, list[str]]]:
    if separator == " ":  # any white space, and none at the end of a line
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = ((reader.line_num, [cell.strip() for cell in row]) for row in reader)
    return [(number, row) for number, row in rows if any(row)]


def _text(value: Any) -> str:
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, dt.date):
        return value.isoformat()[:10]
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value).strip()


def _numbered(source: str, rows: list[list[Any]]) -> Cells:
    texts = ([_text(value) for value in row] for row in rows)
    return Cells(source, [(number, row) for number, row in enumerate(texts, 1) if any(row)])


def frame_cells(frame: pd.DataFrame, source: str) -> Cells:
    frame = frame.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame
    if not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    levels = (list(frame.columns.get_level_values(n)) for n in range(frame.columns.nlevels))
    return _numbered(source, [*levels, *frame.to_numpy(object).tolist()])


def _parquet(file: Path, key: Key) -> pd.DataFrame:
    try:
        from pyarrow import parquet
    except ImportError:
        help = "install tsdsl with its `parquet` extra, or `pip install pyarrow`"
        raise fault("TS402", f"reading {file} needs pyarrow", help, key) from None
    about = parquet.read_metadata(file)
    within("cells in a table", about.num_rows * about.num_columns, _SHRINK, key)
    return pd.read_parquet(file)


def _workbook(file: Path, sheet: str | int | None, key: Key, merit: Merit) -> Cells:
    from python_calamine import CalamineError, CalamineWorkbook

    from tsdsl.data.files.workbooks import broken_cells, counts_from_1904

    if zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            within(
                "bytes of data in a panel",
                sum(i.file_size for i in archive.infolist()),
                _SHRINK,
                key,
            )
    try:
        with file.open("rb") as stream:  # by its content, as an xlsx may be named .xls
            book = CalamineWorkbook.from_filelike(stream)
        names = book.sheet_names
        if isinstance(sheet, int) and 1 <= sheet <= len(names):
            sheet = names[sheet - 1]
        if sheet is not None and sheet not in names:
            message = f'{file} has no sheet "{sheet}"'
            raise fault("TS402", message, suggest(str(sheet), names), (*key[:2], "sheet"))
        sheets = {
            name: _numbered(
                f"{file} [{name}]", book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            )
            for name in names
            if sheet in (None, name)
        }
    except CalamineError as error:
        raise ValueError(error) from None
    merits = {name: merit(cells.rows) for name, cells in sheets.items()}
    dated = [name for name in sheets if merits[name] > 2] or [n for n in sheets if merits[n]][:1]
    dated = [name for name in dated if not _ABOUT.search(name)] or dated
    if len(dated) > 1:
        message = f"{file} has several sheets of data: {listing(dated)}"
        help = f'name one, as in sheet = "{max(dated, key=_like_a_zero_curve)}"'
        raise fault("TS402", message, help, (*key[:2], "sheet"))
    if not sheets:
        raise ValueError("it has no sheets")
    name = (dated or list(sheets))[0]
    rows = dict(sheets[name].rows)
    for line, column, text in broken_cells(file, name):
        if line in rows:
            rows[line] += [""] * (column + 1 - len(rows[line]))
            rows[line][column] = text
    return sheets[name]._replace(sheet=name, from_1904=counts_from_1904(file))


def _like_a_zero_curve(sheet: str) -> tuple[bool, ...]:
    name = sheet.lower()
    return (
        bool(re.search("spot|zero", name)),
        not re.search("fwd|forward", name),
        "short" not in name,
    )
