"""Reads a long file of bonds, and applies the market's rules to its rows."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsdsl.arrays import Array
from tsdsl.data.bonds.flows import MONTHS_A_DAY, Period
from tsdsl.data.bonds.quoted import days_in, flows_of
from tsdsl.data.files.cells import frame_cells, read_cells
from tsdsl.data.files.dates import DateError, is_date, parse_dates
from tsdsl.data.files.grid import Cells, Row, cell
from tsdsl.data.files.numbers import GAPS, parse_number, uses_decimal_comma
from tsdsl.data.files.units import TO_PERCENT
from tsdsl.diagnostics import Key, TsdslError, fault, listing, suggest
from tsdsl.labels import parse_maturity
from tsdsl.spec.schema import BondsTable, DataTable

# Lines whose flows are not a fixed coupon to a fixed date, or that repeat another line.
KINDS = {
    "indexed": r"index.?linked|inflation|\btips\b|\bntn-[bc]\b",
    "floating": r"floating|\bfrn\b|\blft\b",
    "callable": r"\bcallable\b|%.* \d{4}[-/]\d{4}\b",
    "undated": r"undated|perpetual|war loan|\bconsol(s\b|idated)|%.* annuities|% (treasury stock|conversion loan)$",
    "when issued": r"\bwi\b|when.issued",
    "a strip": r"\bstrips?\b",
}
_COUPON = re.compile(r"(?<![\d.,/])(?:(\d+(?:[.,]\d+)?)|(?:(\d+)[ -])?(\d{1,2})/([1-9]\d?)) ?%")


class Listed(NamedTuple):
    frame: pd.DataFrame
    dropped: dict[str, int]


def _folded(text: str) -> str:
    """4¼ becomes 4 1/4."""
    text = unicodedata.normalize("NFKC", re.sub("([¼-¾⅐-⅞])", r" \1", text)).replace("\u2044", "/")
    return " ".join(text.lower().split())


def coupon_in(name: str) -> float | None:
    """The number before a %, as in 4¼% or 1 1/8%."""
    if not (found := _COUPON.search(_folded(name))):
        return None
    if found[1]:
        return float(found[1].replace(",", "."))
    return float(found[2] or 0) + int(found[3]) / int(found[4])


def _listed(value: str | list[str]) -> list[str]:
    return [value] if isinstance(value, str) else value


def read_bonds(given: list[Path] | pd.DataFrame, options: DataTable, key: Key) -> Listed:
    rules, key = options.bonds, (*key, "bonds")
    assert rules is not None
    wanted = {_folded(name) for name in (rules.maturity, rules.price or rules.yield_ or "")}
    merit = partial(_merit, wanted)
    tables = (
        [frame_cells(given, "the DataFrame")]
        if isinstance(given, pd.DataFrame)
        else [read_cells(file, options.sheet, key, merit=merit) for file in given]
    )
    dropped = Counter[str]()
    frames = [_File(cells, rules, options, key, dropped).read(wanted) for cells in tables]
    frame = _settled(_once(pd.concat(frames, ignore_index=True), key, dropped), rules, dropped)
    if frame.empty:
        counts = listing(f"{count:,} {why}" for why, count in dropped.items() if count)
        raise fault("TS440", f"no bond is left; dropped: {counts}", "check `keep` and `range`", key)
    frame = _priced(frame, rules, options, key)
    return Listed(frame, {why: count for why, count in dropped.items() if count})


def _merit(wanted: set[str], rows: list[Row]) -> int:
    return max(
        (len(wanted.intersection(map(_folded, row))) * 2 for _, row in rows[:100]), default=0
    )


class _File:
    """`texts` holds the rows that are left, by their lines."""

    def __init__(
        self, cells: Cells, rules: BondsTable, options: DataTable, key: Key, dropped: Counter[str]
    ) -> None:
        self.cells, self.rules, self.options, self.key, self.dropped = (
            cells,
            rules,
            options,
            key,
            dropped,
        )

    def read(self, wanted: set[str]) -> pd.DataFrame:
        rules, rows = self.rules, self.cells.rows or [(1, [""])]
        top = max(
            range(len(rows[:100])),
            key=lambda i: (_merit(wanted, [rows[i]]), sum(map(bool, rows[i][1]))),
        )
        self.header = rows[top][1]
        body = [(line, row) for line, row in rows[top + 1 :] if row != self.header and any(row[1:])]
        for line, row in body:
            if any(row[len(self.header) :]):
                raise self._fault(
                    f"row {line} has more cells than the header", "quote its texts", line, 0
                )
        texts = [[cell(row, i) for i in range(len(self.header))] for _, row in body]
        self.texts = pd.DataFrame(
            texts, [line for line, _ in body], range(len(self.header)), object
        )
        name = "price" if rules.price else "yield"
        quoted, maturity = (
            self._column(rules.price or rules.yield_ or "", name),
            self._column(rules.maturity, "maturity"),
        )
        self._filter()
        self._drop(self.texts[quoted].str.lower().isin(GAPS), f"without a {name}")
        self._drop(
            ~self._each(maturity, lambda text: bool(re.search(r"\d", text))).astype(bool), "undated"
        )
        frame = pd.DataFrame({"coupon": self._coupons()}).dropna()
        self._drop(~self.texts.index.isin(frame.index), "without a coupon")
        frame = frame.assign(quote=self._numbers(quoted), **self._dates(maturity))
        names = [self.texts[self._column(name, "id")] for name in _listed(rules.id)]
        return frame.assign(
            id=names[0].str.cat(names[1:], sep=" ")
            if names
            else frame["coupon"].map("{:g}%".format)
        )

    def _fault(self, message: str, help: str, line: Any, column: int) -> TsdslError:
        return TsdslError(self.cells.found("TS440", message, help, self.key, (line, column)))

    def _column(self, name: str, *option: str) -> int:
        found = [i for i, header in enumerate(self.header) if _folded(header) == _folded(name)]
        if len(found) != 1:
            message = f'{self.cells.source} has {len(found) or "no"} columns named "{name}"'
            help = "rename one" if found else suggest(name, filter(None, self.header))
            raise fault("TS404", message, help, (*self.key, *option))
        return found[0]

    def _each(self, column: int, function: Callable[[str], Any]) -> pd.Series[Any]:
        """A column repeats its few texts on every date."""
        texts = self.texts[column]
        return texts.map({text: function(text) for text in texts.unique()})

    def _drop(self, gone: Any, why: str) -> None:
        self.dropped[why] += int(gone.sum())
        self.texts = self.texts[~gone]

    def _filter(self) -> None:
        """A kind that `keep` names is wanted."""
        asked = []
        for name, globs in self.rules.keep.items():
            asked += (own := list(map(_folded, _listed(globs))))
            kept = self._each(self._column(name, "keep", name), partial(_matches, own))
            self._drop(~kept.astype(bool), f"not kept by {name}")
        worded = [
            i
            for i in self.texts
            if any(re.search("[A-Za-z]{2}", t) for t in self.texts[i].unique())
        ]
        for kind, words in KINDS.items():
            for column in () if any(re.search(words, glob) for glob in asked) else worded:
                self._drop(self._each(column, partial(_holds, words)).astype(bool), kind)

    def _numbers(self, column: int) -> pd.Series[float]:
        texts = self.texts[column]
        comma = uses_decimal_comma(texts.unique(), self.cells.separator == ";")
        numbers = self._each(column, lambda text: parse_number(text, bool(comma))).astype(float)
        for line in texts.index[~np.isfinite(numbers) & ~texts.str.lower().isin(GAPS)][:1]:
            raise self._fault(
                f'"{texts[line]}" is not a number', "correct or empty the cell", line, column
            )
        for line in texts.index[texts.str.contains(",")][: int(comma is None)]:
            raise self._fault(
                f'"{texts[line]}" could have decimals or thousands',
                "write decimals with a point",
                line,
                column,
            )
        return numbers

    def _coupons(self) -> pd.Series[float]:
        if not isinstance(self.rules.coupon, str):
            return pd.Series(0.0, self.texts.index)
        column = self._column(self.rules.coupon, "coupon")
        named = self._each(column, coupon_in).astype(float)
        if not named.notna().any():
            return self._numbers(column)
        return named.fillna(
            self._each(column, lambda text: parse_number(text, False)).astype(float)
        )

    def _dates(self, maturity: int) -> dict[str, Any]:
        """Both columns at once, since one of them may show whether the day comes first."""
        given, form = self.rules.date, self.options.date_format
        stated = (
            re.fullmatch(r"\d{4}-\d\d-\d\d", given) and is_date(given) and given not in self.header
        )
        columns = {"maturity": maturity} | ({} if stated else {"date": self._column(given, "date")})
        texts = list(pd.unique(self.texts[list(columns.values())].to_numpy().ravel()))
        try:
            for i in (i for i, text in enumerate(texts) if not is_date(text, form)):
                raise DateError(i, "is not a date", "correct it, or give date_format")
            dates = dict(zip(texts, _days(texts, form, self.cells.from_1904), strict=True))
        except DateError as error:
            own = self.texts[list(columns.values())]
            row, column = np.argwhere(own.to_numpy() == texts[error.row])[0]
            message = f'"{texts[error.row]}" {error}'
            raise self._fault(
                message, error.help, own.index[row], int(own.columns[column])
            ) from None
        found = {
            name: self.texts[column].map(dates).astype("M8[s]") for name, column in columns.items()
        }
        return {"date": np.datetime64(given, "s")} | found if stated else found


def _days(texts: list[str], form: str | None, from_1904: bool) -> Array:
    if form and "%y" in form:
        raise DateError(
            0, "has a two-digit year, which could be a century out", "write years in full"
        )
    return np.array(parse_dates(texts, form, from_1904=from_1904), "M8[s]")


def _matches(globs: Iterable[str], text: str) -> bool:
    return any(fnmatchcase(_folded(text), glob) for glob in globs)


def _holds(words: str, text: str) -> bool:
    return bool(re.search(words, _folded(text)))


def _once(frame: pd.DataFrame, key: Key, dropped: Counter[str]) -> pd.DataFrame:
    """A name that several maturities share, such as a bond's type, gains the maturity."""
    if frame.drop_duplicates(["id", "maturity"])["id"].duplicated().any():
        frame["id"] += " " + frame["maturity"].astype(str)
    dropped["repeated"] += int(frame.duplicated().sum())
    frame = frame.drop_duplicates()
    for _, row in frame[frame.duplicated(["date", "id"])][:1].iterrows():
        message = f"{row['id']} has two different quotes on {row['date']:%Y-%m-%d}"
        raise fault(
            "TS440", message, "name the bonds by `id`, or pick one kind of row with `keep`", key
        )
    return frame


def _settled(frame: pd.DataFrame, rules: BondsTable, dropped: Counter[str]) -> pd.DataFrame:
    dates, holidays = days_in(frame, "date"), np.array(rules.holidays, "M8[D]")
    if rules.settlement:
        dates = np.busday_offset(dates, rules.settlement, "backward", holidays=holidays)
    months = (days_in(frame, "maturity") - dates).astype(int) * MONTHS_A_DAY
    shortest, longest = map(parse_maturity, rules.range.split(".."))
    inside = (months >= shortest) & (months <= longest)
    dropped[f"outside {rules.range}"] += int((~inside).sum())
    frame, dates = frame[inside], dates[inside]
    period = Period.of(dates, days_in(frame, "maturity"), rules.frequency)
    last_cum = np.busday_offset(period.next, -rules.ex_dividend, "forward", holidays=holidays)
    ex = dates > last_cum
    accrued = frame["coupon"] / rules.frequency * (1 - period.left - ex)
    return frame.assign(settlement=dates.astype("M8[s]"), ex_dividend=ex, accrued=accrued)


def _priced(frame: pd.DataFrame, rules: BondsTable, options: DataTable, key: Key) -> pd.DataFrame:
    """With dirty prices. The accrued interest is our own, so that odd first coupons cancel."""
    coupons, quotes = frame["coupon"], frame["quote"]
    if coupons.min() < 0 or coupons.max() > 100 or (coupons.max() < 0.2 and coupons.nunique() > 3):
        message = f"coupons from {coupons.min():g} to {coupons.max():g} are not in percent a year"
        raise fault("TS415", message, "write a coupon of 4½% as 4.5", (*key, "coupon"))
    if rules.price:
        if not 20 < quotes.median() < 250 or re.search(
            "dirty|full|invoice", rules.price, re.IGNORECASE
        ):
            message = f'"{rules.price}", with a median of {quotes.median():g}, holds no clean prices per 100'
            raise fault(
                "TS415", message, "name the column of those, or of the `yield`", (*key, "price")
            )
        prices = (quotes + frame["accrued"]).to_numpy()
    else:
        rates = quotes.to_numpy() * TO_PERCENT[options.units]
        small = "units" not in options.model_fields_set and np.quantile(np.abs(rates), 0.99) < 0.3
        if small or not np.median(rates) < 80:
            message = f'"{rules.yield_}" has a median of {np.median(rates):.3g}%, which may be in other units'
            raise fault(
                "TS415", message, 'set units = "percent", "decimal" or "bp"', (*key[:2], "units")
            )
        flows = flows_of(frame, rules.frequency)
        prices = flows.prices(rates.clip(-50, 1000), options.compounding, rules.frequency)
    # A price of nothing has no yield. At these it is as plainly wrong, and is set aside as such.
    return frame.assign(price=prices.clip(1e-3, 1e5))
