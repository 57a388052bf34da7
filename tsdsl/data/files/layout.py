"""Finds the table in rows of text: its dates, header and values, among titles and footnotes."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd

from tsdsl.data.files.checks import GAP_HELP, doubtful_dates, gap_codes
from tsdsl.data.files.dates import DateError, parse_dates
from tsdsl.data.files.grid import COMPUTE_HELP, NOT_COMPUTED, Cells, Row, cell
from tsdsl.data.files.headers import is_bare, stated_maturity
from tsdsl.data.files.numbers import GAPS, is_value, parse_numbers, uses_decimal_comma
from tsdsl.data.files.rows import split_rows, undated
from tsdsl.data.files.shapes import DATE_HEADER, blocks, upright, with_whole_dates
from tsdsl.data.files.table import Table, joined
from tsdsl.diagnostics import Diagnostic, Key, TsdslError, listing, raise_errors
from tsdsl.limits import within

__all__ = ["Table", "TableFinder"]

_LABEL_HEADER = re.compile(
    r"maturit|tenor|term|series|variable|name|days$|^(years|months)$", re.IGNORECASE
)
_VALUE_HEADER = re.compile(r"value|yield|rate", re.IGNORECASE)
_FEWER = "keep only the series that you need"


class TableFinder:
    def __init__(
        self, cells: Cells, date_format: str | None, key: Key, percent_sign: float = 1.0
    ) -> None:
        """`percent_sign` is what "1%" is in the units of the other cells."""
        self.cells, self.date_format, self.key = cells, date_format, key
        self.percent_sign = percent_sign

    def _error(self, code: str, message: str, help: str, line: int, column: int = 0) -> TsdslError:
        return TsdslError(self.cells.found(code, message, help, self.key, (line, column)))

    def read(self) -> Table:
        cells = self.cells._replace(rows=with_whole_dates(self.cells.rows, self.date_format))
        cells, warnings = upright(cells, self.date_format, self.key)
        tables = [
            TableFinder(block, self.date_format, self.key, self.percent_sign)._read_block()
            for block in blocks(cells, self.date_format)
        ]
        table = tables[0] if len(tables) == 1 else _told_apart(joined(tables))
        within("series in a panel", len(table.headers), _FEWER, self.key)
        table.warnings = warnings + table.warnings
        return table

    def _read_block(self) -> Table:
        cells = self.cells
        above, body, below, at = split_rows(cells, self.date_format, self.key)
        filled = [j for j in range(max(len(row) for _, row in body)) if j != at]
        numeric = [j for j in filled if any(j < len(row) and is_value(row[j]) for _, row in body)]
        width = Counter(len(row) for _, row in body).most_common(1)[0][0]
        heads = [(line, self._aligned(row, width, at)) for line, row in above]
        top = self._header(heads, body, at, numeric)
        header = heads[top][1].copy()
        while len(header) > width and not header[-1]:
            header.pop()
        warnings = self._even_out(body, header)
        # Below the headers, whole numbers are codes and a label with a colon is one more header.
        between = [
            (line, row)
            for line, row in heads[top + 1 :]
            if not re.search("(?i):$|matur|tenor|month|year", cell(row, at))
            and any(re.search(r"[.,]\d*[1-9]", cell(row, j)) for j in numeric)
        ]
        warnings += undated(cells, between + below, at, numeric, self.key)
        within("series in a panel", len(header), _FEWER, self.key)
        codes = next((row for _, row in above if row[0].lower().rstrip(":") == "transform"), [])
        try:
            dates = parse_dates(
                [row[at] for _, row in body], self.date_format, bool(codes), cells.from_1904
            )
        except DateError as error:
            line, row = body[error.row]
            message = f'"{row[at]}" in {cells.row_word} {line} {error}'
            key = (*self.key[:2], "date_format")
            raise TsdslError(cells.found("TS403", message, error.help, key, (line, at))) from None
        index = pd.DatetimeIndex(dates).as_unit("s")
        used = [
            j
            for j, name in enumerate(header)
            if j != at and _is_series(name, j, at, j in numeric, body)
        ]
        if index.has_duplicates:
            table = self._from_long(index, header, body, at, numeric)
        else:
            table = self._numbers(index, [header[j] or f"column {j + 1}" for j in used], body, used)
            # Split at white space, the words of a title stand over no column.
            over = [row for _, row in heads if cells.separator != " " or len(row) == width]
            table.header_rows = [[row[j] for row in over if cell(row, j)] for j in used]
        warnings += self._check_dates(index, body, at)
        table.header_corner = cell(header, at)
        table.corner = [row[at] for _, row in heads if cell(row, at)]
        notes = (" ".join(filter(None, row)) for _, row in above if _is_note(row, width, cells))
        table.notes = list(filter(None, [*cells.titles, *notes, cells.sheet, *table.notes]))
        table.codes = {
            name: int(float(code))
            for name, code in zip(header, codes, strict=False)
            if re.fullmatch(r"\d(\.0*)?", code)
        }
        table.warnings = warnings
        return table

    def _check_dates(self, dates: pd.DatetimeIndex, body: list[Row], at: int) -> list[Diagnostic]:
        firsts = np.flatnonzero(~dates.duplicated())
        if not (doubt := doubtful_dates(dates[firsts])):
            return []
        line, row = body[firsts[doubt.row]]
        message = f'"{row[at]}" in {self.cells.row_word} {line} {doubt.cause}'
        found = self.cells.found(
            doubt.code, message, doubt.help, self.key, (line, at), doubt.severity
        )
        raise_errors([found])
        return [found]

    def _aligned(self, row: list[str], width: int, at: int) -> list[str]:
        row = [row[0].lstrip("#% "), *row[1:]]
        if self.cells.separator == " " and len(row) > width:  # "3 Mo" fell apart
            row = re.findall(
                r"[\d.]+ (?:mo|months?|yrs?|years?)\b|\S+", " ".join(row), re.IGNORECASE
            )
        while len(row) > width and not (row[0] or row[-1] == ""):
            row = row[1:]
        lacks_dates = self.cells.separator == " " or is_bare(row[0]) or stated_maturity(row[0])
        return ["", *row] if at == 0 and len(row) == width - 1 and lacks_dates else row

    def _header(self, above: list[Row], body: list[Row], at: int, numeric: list[int]) -> int:
        """Which of the rows above the data names the series best."""

        def merit(row: list[str]) -> tuple[int, ...]:
            names = [row[j] for j in numeric if j < len(row) and row[j]]
            return (
                2 * len(names) > len(numeric),
                sum(stated_maturity(name) is not None for name in names) == len(names) > 0,
                at < len(row) and len(row[at]) < 25 and bool(DATE_HEADER.search(row[at])),
                len(set(names)),
            )

        top = max(reversed(range(len(above))), key=lambda i: merit(above[i][1]), default=None)
        if top is None or not (numeric and merit(above[top][1])[0]):
            what = "no header row over its values" if numeric else "no numbers beside its dates"
            help = "give a row of maturities or names, then a row of numbers for each date"
            raise self._error("TS402", f"{self.cells.source} has {what}", help, body[0][0])
        return top

    def _even_out(self, body: list[Row], header: list[str]) -> list[Diagnostic]:
        """Give every row the header's length, in place."""
        short = []
        for line, row in body:
            if any(row[len(header) :]) or (len(row) < len(header) and self.cells.separator == " "):
                message = f"row {line} has {len(row)} cells, and the header has {len(header)}"
                help = "mark gaps with NA, and quote numbers that hold the separator"
                raise self._error("TS402", message, help, line)
            if any(header[len(row) :]):
                short.append(line)
            row[:] = row[: len(header)] + [""] * (len(header) - len(row))
        if not short:
            return []
        message = f"{len(short)} rows end early, and their last series are taken as gaps"
        help = "check that the file is whole"
        return [self.cells.found("TS418", message, help, self.key, (short[0], 0), "warning")]

    def _numbers(
        self, dates: pd.DatetimeIndex, headers: list[str], body: list[Row], used: list[int]
    ) -> Table:
        columns = [[row[j] for _, row in body] for j in used]
        curve = all(is_bare(name) or stated_maturity(name) for name in headers)
        comma = uses_decimal_comma(
            chain.from_iterable(columns), curve or self.cells.separator == ";"
        )
        if comma is None:
            message = "in numbers such as 1,234 the comma could mark decimals or thousands"
            help = "save the file with decimal points and no grouping"
            raise self._error("TS414", message, help, body[0][0])
        table = Table(dates, headers, np.empty((len(body), len(used))))
        for k, column in enumerate(columns):
            numbers = parse_numbers(column, comma)
            table.values[:, k] = np.array(numbers, float)
            if self.percent_sign != 1:
                table.values[[text.endswith("%") for text in column], k] *= self.percent_sign
            if None in numbers:
                i = numbers.index(None)
                message = (
                    f'{self.cells.place(body[i][0], used[k])} ("{headers[k]}") '
                    f'holds "{column[i][:40]}", not a number'
                )
                help = "correct it, or leave it empty for a gap"
                help, at = (
                    COMPUTE_HELP if column[i] == NOT_COMPUTED else help,
                    (body[i][0], used[k]),
                )
                table.faults[k] = self.cells.found("TS414", message, help, self.key, at)
            elif (coded := gap_codes(table.values[:, k])).size:
                lines = [body[i][0] for i in coded]
                message = (
                    f'"{headers[k]}" holds {column[coded[0]]}, which looks like a code for a gap, in '
                    f"{self.cells.row_word}{'s' * (len(lines) > 1)} {listing(list(map(str, lines)))}"
                )
                at = lines[0], used[k]
                table.faults[k] = self.cells.found("TS423", message, GAP_HELP, self.key, at)
        return table

    def _from_long(
        self,
        dates: pd.DatetimeIndex,
        header: list[str],
        body: list[Row],
        at: int,
        numeric: list[int],
    ) -> Table:
        """One row for each date and series. If the table is not that, a date is repeated."""
        others = [j for j in range(len(header)) if j != at and len({row[j] for _, row in body}) > 1]
        labels = [j for j in others if _LABEL_HEADER.search(header[j])] or [
            j for j in others if j not in numeric
        ]
        values = [j for j in others if j in numeric and j not in labels[:1]]
        if labels and len(values) > 1:  # a number that only restates the label is no value
            count = len({row[labels[0]] for _, row in body})
            values = [j for j in values if len({(r[labels[0]], r[j]) for _, r in body}) > count]
        values = (
            values if len(values) == 1 else [j for j in values if _VALUE_HEADER.search(header[j])]
        )
        long = labels and len(values) == 1 and 3 * dates.nunique() <= 2 * len(dates)
        keys = pd.MultiIndex.from_arrays(
            [dates, [row[labels[0]] if long else "" for _, row in body]]
        )
        if keys.has_duplicates:
            i = int(keys.duplicated().argmax())
            first, line = body[list(keys).index(keys[i])][0], body[i][0]
            message = (
                f"the date {dates[i]:%Y-%m-%d} is in {self.cells.row_word}s {first} and {line}"
            )
            raise self._error("TS407", message, "remove one of them", line, at)
        column = self._numbers(dates, [body[0][1][labels[0]]], body, values)
        if column.faults:
            raise TsdslError(column.faults[0])
        wide = pd.Series(column.values[:, 0], keys).unstack()[
            list(dict.fromkeys(keys.get_level_values(1)))
        ]
        # The two headers may give the labels' unit, and the values' quote.
        notes = [header[labels[0]], f"maturity in {header[labels[0]]}", header[values[0]]]
        return Table(
            pd.DatetimeIndex(wide.index), list(wide.columns), wide.to_numpy(float), notes=notes
        )


def _is_note(row: list[str], width: int, cells: Cells) -> bool:
    return len(row) != width if cells.separator == " " else sum(map(bool, row)) <= min(2, width - 1)


def _told_apart(table: Table) -> Table:
    """Where every block says PX_LAST, a row further up names the series."""
    count = len(table.headers)
    if len(set(table.headers)) < count:
        for texts in zip(*(rows[::-1] for rows in table.header_rows), strict=False):
            if len(set(texts)) == count:
                return replace(table, headers=list(texts))
    return table


def _is_series(name: str, column: int, at: int, numeric: bool, body: list[Row]) -> bool:
    """Not row numbers, remarks or flags. A named column of gaps is a series, and an empty one."""
    if numeric:
        return column > at or name.lower() not in (
            "",
            "index",
            "id",
            "row",
            "rownames",
            "unnamed: 0",
        )
    if not name or re.search("flag|status|note|comment", name, re.IGNORECASE):
        return False
    return bool(stated_maturity(name)) or all(
        row[column].lower() in GAPS or row[column] == NOT_COMPUTED for _, row in body
    )
