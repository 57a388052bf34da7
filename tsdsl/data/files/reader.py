"""Reads a panel's files, or its DataFrame, into one table."""

from __future__ import annotations

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsdsl.data.files.bond_lists import refuse_bonds
from tsdsl.data.files.cells import frame_cells, read_cells
from tsdsl.data.files.checks import LEAST_GAP_CODE, doubtful_dates, gap_codes
from tsdsl.data.files.grid import COMPUTE_HELP, NOT_COMPUTED
from tsdsl.data.files.headers import is_bare, stated_maturity
from tsdsl.data.files.layout import Table, TableFinder
from tsdsl.data.files.rowless import has_no_rows
from tsdsl.data.files.shapes import count_dates
from tsdsl.data.files.table import joined
from tsdsl.data.files.units import TO_PERCENT
from tsdsl.diagnostics import Key, TsdslError, fault, warning
from tsdsl.spec.schema import DataTable


def as_frame(frame: Any, key: Key) -> pd.DataFrame:
    frame = frame.to_frame() if isinstance(frame, pd.Series) else frame
    if not isinstance(frame, pd.DataFrame):
        message = f"the data are a {type(frame).__name__}, not a DataFrame"
        raise fault("TS402", message, "give a DataFrame with dates as its index or a column", key)
    return frame


def read_frame(given: Any, options: DataTable, key: Key) -> Table:
    frame = as_frame(given, key)
    index = frame.index
    if isinstance(index, pd.DatetimeIndex) and all(t.kind == "f" for t in set(frame.dtypes)):
        dates, values = index.tz_localize(None).normalize().as_unit("s"), frame.to_numpy(float)
        large = values[:, (np.abs(values) >= LEAST_GAP_CODE).any(axis=0)]
        if dates.is_unique and not (
            dates.hasnans
            or (np.abs(large) > 1e99).any()
            or (large == -999.99).any()
            or doubtful_dates(dates)
            or any(gap_codes(column).size for column in large.T)
        ):
            headers = [str(name).strip() for name in frame.columns.tolist()]
            return Table(dates, headers, values, index_name=str(index.name))
    refuse_bonds(cells := frame_cells(frame, "the DataFrame"), key)
    return TableFinder(
        cells,
        None if isinstance(index, pd.DatetimeIndex) else options.date_format,
        key,
        1 / TO_PERCENT[options.units],
    ).read()


def read_files(files: list[Path], options: DataTable, key: Key) -> Table:
    """Files may hold different series, different dates, or both."""
    files, tables = _with_rows(files, options, key)
    if len(tables) == 1:
        return tables[0]
    if len({*(h for table in tables for h in table.headers)}) == 1 and all(
        stated_maturity(f.stem) for f in files
    ):
        # Only the files' names tell the series apart.
        for table, file in zip(tables, files, strict=True):
            table.headers = [
                header if stated_maturity(header) else file.stem for header in table.headers
            ]
    whole = joined(tables, files, key)
    # Each file is sound by itself, but two may date their periods differently.
    if (doubt := doubtful_dates(whole.dates)) and doubt.code == "TS425":
        raise fault(doubt.code, f"{whole.dates[doubt.row]:%Y-%m-%d} {doubt.cause}", doubt.help, key)
    return whole


def _with_rows(files: list[Path], options: DataTable, key: Key) -> tuple[list[Path], list[Table]]:
    """A file that has another's headers and no rows yet adds nothing."""
    read, failed = {}, {}
    for file in files:
        try:
            read[file] = _read_file(file, options, key)
        except TsdslError as error:
            failed[file] = error
    for file, found in failed.items():
        if not any(has_no_rows(file, options, table) for table in read.values()):
            raise found
    return list(read), list(read.values())


def _read_file(file: Path, options: DataTable, key: Key) -> Table:
    merit = partial(count_dates, date_format=options.date_format)
    cells = read_cells(file, options.sheet, key, options.maturity_unit is not None, merit)
    refuse_bonds(cells, key)
    try:
        table = TableFinder(cells, options.date_format, key, 1 / TO_PERCENT[options.units]).read()
    except TsdslError as error:
        for line, row in cells.rows if error.diagnostics[0].code in ("TS402", "TS403") else ():
            if NOT_COMPUTED in row:
                at = line, row.index(NOT_COMPUTED)
                message = f"{cells.place(*at)} holds a formula that was never computed"
                raise TsdslError(cells.found("TS414", message, COMPUTE_HELP, key, at)) from None
        raise
    said = [" ".join([*table.notes, *table.corner, *texts]).lower() for texts in table.header_rows]
    if (
        options.units == "percent"
        and any(is_bare(header) or stated_maturity(header) for header in table.headers)
        and all(
            re.search(r"basis.?p|\bbps?\b", t) and not re.search("per.?cent|%", t) for t in said
        )
    ):
        message = f"{file} speaks of basis points, and is read as percent"
        help = 'set units = "bp", or "percent" if that is right'
        table.warnings.append(warning("TS415", message, help, (*key[:2], "units")))
    return table
