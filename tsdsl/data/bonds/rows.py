"""Reads the rows of one file of bonds, and counts those that are of no use."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsdsl.arrays import Array
from tsdsl.data.bonds.columns import DIRTY
from tsdsl.data.bonds.names import KINDS, coupon_in, folded, kind_in
from tsdsl.data.bonds.quoted import days_in
from tsdsl.data.files.bond_lists import HEADER_ROWS
from tsdsl.data.files.cells import frame_cells, read_cells
from tsdsl.data.files.dates import DateError, is_date, names_a_day, parse_dates
from tsdsl.data.files.grid import Row, cell
from tsdsl.data.files.numbers import GAPS, parse_number, uses_decimal_comma
from tsdsl.data.files.shapes import count_dates
from tsdsl.data.files.units import TO_PERCENT, likely_units
from tsdsl.diagnostics import Key, TsdslError, fault, suggest
from tsdsl.labels import parse_period
from tsdsl.spec.schema import DataTable


def _each_of(value: str | list[str]) -> list[str]:
    return [value] if isinstance(value, str) else value


class BondFile:
    """`texts` holds the rows that are left, by their lines. `key` is the panel's."""

    def __init__(self, given: Path | pd.DataFrame, options: DataTable, key: Key) -> None:
        assert options.bonds is not None
        self.rules, self.options, self.key = options.bonds, options, key
        self.dropped = Counter[str]()
        self.cells = (
            read_cells(given, options.sheet, (*key, "path"), merit=self._merit)
            if isinstance(given, Path)
            else frame_cells(given, "the DataFrame")
        )
        if not (rows := self.cells.rows):
            raise fault("TS402", f"{self.cells.source} is empty", "get the file again", key)
        merits = [(self._named(row), sum(map(bool, row))) for _, row in rows[:HEADER_ROWS]]
        top = merits.index(max(merits))
        self.header = header = rows[top][1]
        body = {line: row for line, row in rows[top + 1 :] if row != header and any(row[1:])}
        for line, row in body.items():
            if any(row[len(header) :]):
                message = f"row {line} has {len(row)} cells, and the header has {len(header)}"
                help = "quote any cell that holds the separator"
                raise TsdslError(self.cells.found("TS402", message, help, key, (line, 0)))
        texts = [[cell(row, j) for j in range(len(header))] for row in body.values()]
        self.texts = pd.DataFrame(texts, list(body), range(len(header)), object)

    def _named(self, row: list[str]) -> int:
        return len(
            {folded(self.rules.maturity), folded(self.rules.quoted[1])} & {*map(folded, row)}
        )

    def _merit(self, rows: list[Row]) -> int:
        """The dates find the separator where the spec has the headers wrong."""
        named = max((self._named(row) for _, row in rows[:HEADER_ROWS]), default=0)
        return named + bool(count_dates(rows[:20], self.options.date_format))

    def read(self) -> pd.DataFrame:
        """Each row's `date`, `id`, `maturity`, `coupon` and `quote`. A yield is in percent."""
        what, name = self.rules.quoted
        quoted, maturity = self._column(name, what), self._column(self.rules.maturity, "maturity")
        names = [self._column(name, "id") for name in _each_of(self.rules.id)]
        self._filter()
        self._drop(self.texts[quoted].str.lower().isin(GAPS), f"without a {what}")
        # Databases give a perpetual bond the year 9999.
        self._drop(self.texts[maturity].str.fullmatch(r"\D*|(.*\D)?9999(\D.*)?"), "undated")
        quotes = self._prices(quoted) if what == "price" else self._yields(quoted)
        self._drop(quotes.isna(), f"without a {what}")
        coupons = self._coupons()
        self._drop(coupons.isna(), "without a coupon")
        frame = self._dates(maturity).assign(coupon=coupons, quote=quotes)
        if names:
            return frame.assign(id=list(map(" ".join, self.texts[names].to_numpy())))
        dated = zip(frame["coupon"], days_in(frame, "maturity"), strict=True)
        return frame.assign(id=[f"{coupon:g}% {day}" for coupon, day in dated])

    def _fault(
        self, code: str, cause: str, help: str, line: Any, column: int, *option: str
    ) -> TsdslError:
        message = f'"{self.texts[column][line][:40]}" in {self.cells.place(line, column)} {cause}'
        key = (*self.key, *option)
        return TsdslError(self.cells.found(code, message, help, key, (line, column)))

    def _column(self, name: str, *option: str) -> int:
        found = [j for j, header in enumerate(self.header) if folded(header) == folded(name)]
        if len(found) != 1:
            message = f'{self.cells.source} has {len(found) or "no"} columns named "{name}"'
            help = "rename one" if found else suggest(name, filter(None, self.header))
            raise fault("TS404", message, help, (*self.key, "bonds", *option))
        return found[0]

    def _each(self, column: int, function: Callable[[str], Any]) -> pd.Series[Any]:
        """A column repeats its few texts on every date."""
        texts = self.texts[column]
        return texts.map({text: function(text) for text in texts.unique()})

    def _drop(self, gone: pd.Series[Any], why: str) -> None:
        self.dropped[why] += int(gone.sum())
        self.texts = self.texts.loc[~gone.astype(bool)]

    def _filter(self) -> None:
        """A kind that `keep` names is wanted."""
        kinds = list(KINDS)
        for name, given in self.rules.keep.items():
            globs = list(map(folded, _each_of(given)))
            kinds = [kind for kind in kinds if not any(kind_in([kind], glob) for glob in globs)]
            unwanted = self._each(self._column(name, "keep", name), partial(_matches_none, globs))
            self._drop(unwanted, f"not kept by {name}")
        for column in range(len(self.header)):
            if not re.search("[A-Za-z]{2}", " ".join(self.texts[column].unique())):
                continue  # numbers, which would be slow to search
            found = self._each(column, partial(kind_in, kinds))
            for kind in found.dropna().unique():
                self._drop(found[self.texts.index] == kind, kind)

    def _numbers(self, column: int) -> pd.Series[float]:
        texts = self.texts[column]
        comma = uses_decimal_comma(texts.unique(), self.cells.separator == ";")
        if comma is None:
            cause, line = "could have decimals or thousands", texts.str.contains(",").idxmax()
            raise self._fault("TS414", cause, "write decimals with a point", line, column)
        for line, text in texts.drop_duplicates().items():
            if parse_number(text, comma) is None:
                help = "correct it, or leave it empty"
                raise self._fault("TS414", "is not a number", help, line, column)
        return self._each(column, partial(parse_number, decimal_comma=comma)).astype(float)

    def _prices(self, column: int) -> pd.Series[float]:
        """A price of nothing marks a gap."""
        if re.search(DIRTY, self.header[column].lower()):
            message = f'"{self.header[column]}" holds no clean prices'
            help = "name the column of those, or of the `yield`"
            raise fault("TS415", message, help, (*self.key, "bonds", "price"))
        return (prices := self._numbers(column)).where(prices > 0)

    def _yields(self, column: int) -> pd.Series[float]:
        units, numbers = self.options.units, self._numbers(column)
        signed = self.texts[column].str.endswith("%").astype(bool)
        rates = numbers.where(signed, numbers * TO_PERCENT[units])
        # Stated units are believed of rates near zero, which look like decimals.
        seems, stated = likely_units(rates.to_numpy()), "units" in self.options.model_fields_set
        if rates.median() > 80 or (seems != "percent" and not (stated or signed.all())):
            message = f'read as units = "{units}", the yields are typically {rates.median():.3g}%'
            help = 'state the units: "percent", "decimal" or "bp"'
            raise fault("TS415", message, help, (*self.key, "units"))
        return rates

    def _coupons(self) -> pd.Series[float]:
        if self.rules.coupon == 0:
            return pd.Series(0.0, self.texts.index)
        column = self._column(self.rules.coupon, "coupon")
        named = self._each(column, coupon_in).astype(float)
        if named.notna().any():
            plain = self._each(column, partial(parse_number, decimal_comma=False))
            coupons = named.fillna(plain.astype(float))
        else:
            coupons = self._numbers(column)
        if (
            coupons.min() < 0
            or coupons.max() > 100
            or (named.isna().all() and 0 < coupons.max() < 0.2)
        ):
            message = f"coupons from {coupons.min():g} to {coupons.max():g} are not in percent"
            help = "write a coupon of 4½% a year as 4.5, or as 4.5%"
            raise fault("TS415", message, help, (*self.key, "bonds", "coupon"))
        return coupons

    def _dates(self, maturity: int) -> pd.DataFrame:
        """`date_format` serves the columns that it fits. Of the others, one may settle the other."""
        given, form = self.rules.date, self.options.date_format
        stated = parse_period(given)
        if given in self.header or not (stated and stated[0] == stated[1]):
            stated = None
        columns = [maturity] if stated else [maturity, self._column(given, "date")]
        fitting = [
            j for j in columns if form and any(is_date(t, form) for t in self.texts[j].unique())
        ]
        days = self._days(fitting, form) | self._days(
            [j for j in columns if j not in fitting], None
        )
        dates = np.datetime64(stated[0], "D") if stated else days[columns[1]]
        ends = days[maturity]
        if maturity in fitting and "%y" in str(form):
            ends = _in_the_century_from(dates, ends)
        return pd.DataFrame({"date": dates, "maturity": ends}, self.texts.index).astype("M8[s]")

    def _days(self, columns: list[int], form: str | None) -> dict[int, Array]:
        cells = self.texts[columns].to_numpy(object)
        places, texts = pd.factorize(cells.ravel())
        try:
            for i, text in enumerate(texts):
                if not names_a_day(text, form):
                    raise DateError(
                        i, "is not the date of a day", "correct it, or give date_format"
                    )
            days = np.array(parse_dates(list(texts), form, from_1904=self.cells.from_1904), "M8[D]")
        except DateError as error:
            row, j = np.argwhere(cells == texts[error.row])[0]
            at = self.texts.index[row], columns[j]
            raise self._fault("TS403", str(error), error.help, *at, "date_format") from None
        return dict(zip(columns, days[places].reshape(cells.shape).T, strict=True))


def _matches_none(globs: list[str], text: str) -> bool:
    return not any(fnmatchcase(folded(text), glob) for glob in globs)


def _in_the_century_from(dates: Any, ends: Array) -> Array:
    """For two-digit years. It starts in the year before a quote, as a repaid bond may linger."""
    years = (ends.astype("M8[Y]") - dates.astype("M8[Y]")).astype(int)
    months = ends.astype("M8[M]")
    return np.asarray((months - 1200 * ((years + 1) // 100)).astype("M8[D]") + (ends - months))
