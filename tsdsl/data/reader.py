"""Reads a delimited file with dates in its first column."""

from __future__ import annotations

import os
from pathlib import Path

import pandas as pd

from tsdsl.diagnostics import Key, fault


def find_file(path: str, folder: Path, key: Key) -> Path:
    folders = [folder, *([Path(extra)] if (extra := os.environ.get("TSDSL_DATA")) else [])]
    for place in folders:
        if (place / path).expanduser().is_file():
            return (place / path).expanduser()
    tried = " or ".join(str(place) for place in folders)
    help = "correct the path, or set TSDSL_DATA to the folder that holds the file"
    raise fault("TS401", f'there is no file "{path}" in {tried}', help, key)


def read_table(file: Path, key: Key) -> pd.DataFrame:
    """The file's series by header, indexed by date."""
    try:
        lines = [line for line in file.read_text(encoding="utf-8-sig").splitlines() if line.strip()]
        separator = "," if "," in lines[0] else None
        header, *rows = ([cell.strip(' "') for cell in line.split(separator)] for line in lines)
        rows = [row for row in rows if any(row)]
        names = header[len(header) - len(rows[0]) + 1 :]
        notes = {row[0].lower().rstrip(":"): row[1:] for row in rows[:2] if row[0][:1].isalpha()}
        rows = rows[len(notes) :]
        spelling = "%m/%d/%Y" if "transform" in notes else "ISO8601"
        dates = pd.to_datetime([row[0] for row in rows], format=spelling)
        frame = pd.DataFrame(
            [[float(cell or "nan") for cell in row[1:]] for row in rows], dates, names
        )
        frame.attrs["codes"] = dict(zip(names, map(int, notes.get("transform", ())), strict=False))
        return frame
    except (OSError, ValueError, IndexError) as error:
        cause = str(error).splitlines()[0]
        help = "give a header row, then one row for each date: an ISO date and the values"
        raise fault("TS402", f"cannot read {file}: {cause}", help, key) from None
