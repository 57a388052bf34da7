"""Works out the data table of a spec for a file, and says what it took and left out."""

from __future__ import annotations

import json
import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from tsdsl.data.bonds.columns import guess_columns, numbers_in
from tsdsl.data.bonds.reading import counted, read_bonds
from tsdsl.data.files.bond_lists import bond_columns
from tsdsl.data.files.cells import find_files, read_cells
from tsdsl.data.files.columns import curves_of, file_unit, numbered_alike, read_columns
from tsdsl.data.files.headers import QUOTED, Header, is_bare
from tsdsl.data.files.layout import Table
from tsdsl.data.files.reader import read_files
from tsdsl.data.files.units import likely_units
from tsdsl.data.quotes import like_prices, said_of, taken_from
from tsdsl.data.svensson import has_parameters, svensson_table
from tsdsl.diagnostics import TsdslError, listing
from tsdsl.labels import format_maturity
from tsdsl.paths import seen_from
from tsdsl.spec.schema import DataTable

_USUAL_MATURITIES = (3, 6, 9, 12, 18, 24, 36, 48, 60, 84, 120, 180, 240, 360)
_PREFERENCE = ("zero", None, "par", "discount", "price", "forward")
_UNFOUND = {
    "date": "the column of the quotes' dates, or their one date, such as 2024-01-31",
    "coupon": "the column of coupons in percent a year, or 0 if no bond has one",
    "price": "the column of clean prices per 100",
}
_MARKET = {
    "frequency": (2, "coupons a year (1 in most of the euro area)"),
    "settlement": (0, "business days from a quote to its payment (1 for gilts and Treasuries)"),
    "ex_dividend": (0, "business days before a coupon from which a buyer misses it (7 for gilts)"),
}


@dataclass
class Starter:
    """The keys of `[data.PANEL]`, as lines of TOML."""

    keys: dict[str, str]
    maturities: list[float] = field(default_factory=list)
    """Those taken; none if the file is no curve, or needs a key that only the user knows."""
    others: int = 0  # the series, if they are no curve
    shortest: float = 0.0  # of the file's maturities with the fewest gaps
    in_file: int = 120  # its maturities
    family: list[str] = field(default_factory=list)  # its headers, if the file has other columns
    least: float = 0.0  # of its values
    is_fine: bool = False  # finer than monthly
    sample: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    bonds: Starter | None = None  # the keys of `[data.PANEL.bonds]`
    is_short: bool = False  # too few dates for dynamics
    lacking: list[str] = field(default_factory=list)  # keys without which the spec is refused

    def add(self, key: str, value: object, comment: str = "") -> None:
        self.keys[key] = f"{key} = {json.dumps(value, ensure_ascii=False)}"
        if comment:
            self.keys[key] += f"  # {comment}"


def starter_for(paths: list[str], folder: Path, parameters: bool = False) -> Starter:
    """What the file cannot tell is left for the reader to ask for, by name.

    `parameters` prefers those of a Svensson curve to its yields, where the file has both.
    """
    files, starter = find_files(paths, Path(), ()), Starter({})
    shown = [seen_from(folder, file) for file in files]
    starter.add("path", shown if len(shown) > 1 else shown[0])
    try:
        table = read_files(files, DataTable(), ())
    except TsdslError as error:
        if error.diagnostics[0].code == "TS440":
            return _take_bonds(starter, files)
        if error.diagnostics[0].key not in (("date_format",), ("sheet",)):
            raise
        return starter
    starter.is_fine = len(table.dates) > 1.5 * table.dates.to_period("M").nunique()
    bare = [float(header.replace(",", ".")) for header in table.headers if is_bare(header)]
    if not bare and _like_maturities(table):
        bare = _numbers_in(table.headers)
    stated = any(map(is_bare, table.headers)) and file_unit(table)
    known = not bare or bool(stated) or _are_months(bare, starter)
    assumed = DataTable(maturity_unit="months") if bare and not stated else DataTable()
    columns = read_columns(table, assumed, ())
    varied = [
        i for i, each in enumerate(table.values.T) if len(np.unique(each[~np.isnan(each)])) > 1
    ]
    curve = _curve(table, columns, varied)
    if curve and not (parameters and has_parameters(table)):
        first, *others = curves_of(table, curve).items() or [("", curve)]
        _take_curve(starter, table, columns, first[1], known)
        if others:
            starter.add("columns", [first[0]], "one of the file's curves")
            names, starter.family = listing(f'"{name}"' for name, _ in others), [first[0]]
            starter.remarks.append(f'That is the curve "{first[0]}". Left out {names}.')
        _report_rest(starter, table, columns, curve, varied)
    elif has_parameters(table):
        starter.add("quote", "svensson", "the curve's parameters, evaluated at these maturities")
        starter.add("columns", [format_maturity(m) for m in _USUAL_MATURITIES if m <= 120])
        starter.maturities = [m for m in _USUAL_MATURITIES if m <= 120]
        starter.remarks.append("Took Svensson parameters, evaluated at 3M to 10Y.")
        said = said_of(svensson_table(table, np.array([120.0]), ()), [Header()], 0)
        _take_conventions(starter, [said], "svensson")
    else:
        _take_series(starter, table, columns, varied)
    return starter


def _take_bonds(starter: Starter, files: list[Path]) -> Starter:
    columns = next(filter(None, (bond_columns(read_cells(file, None, ())) for file in files)))
    found, rules = guess_columns(columns), Starter({})
    starter.bonds, units = rules, "percent"
    starter.add("quote", "bond", "fitted as they are quoted")
    for key, header in found.items():
        rules.add(key, header)
        if header is None:
            rules.keys[key] = f'# {key} = "..."  # state {_UNFOUND[key]}'
            starter.lacking.append(key)
    if header := found.get("yield"):
        units = likely_units(numbers_in(columns[header]))
        starter.add("units", units, "judged by the size of the values: check it")
        how = 'state that of the yields: "annual", "semiannual" or "continuous"'
        starter.keys["compounding"] = f'# compounding = "annual"  # {how}'
        starter.lacking.append("compounding")
    named = (f'{key} from "{header}"' for key, header in found.items() if header)
    starter.remarks.append(f"The file lists bonds. Took {listing(named)}.")
    starter.is_short = "date" in starter.lacking
    options = {"quote": "bond", "units": units, "compounding": "annual", "bonds": found}
    with suppress(TsdslError, ValidationError):  # reading by the spec will say what is wrong
        frame, dropped, _ = read_bonds(files, DataTable.model_validate(options), ())
        dates = frame["date"].drop_duplicates()
        starter.is_fine = len(dates) > 1.5 * dates.dt.to_period("M").nunique()
        starter.is_short = len(dates) < 12
        starter.remarks.append(
            f"Quotes: {len(frame):,}. Bonds: {frame['id'].nunique():,}. Dates: {len(dates):,}. "
            f"Rows dropped: {counted(dropped) or 'none'}."
        )
    starter.remarks.append("No file says its market's rules, so check these lines of the spec:")
    for key, (value, meaning) in _MARKET.items():
        rules.add(key, value, f"check: {meaning}")
        starter.remarks.append(f"  {key} = {value}: {meaning}")
    rules.add("range", "3M..30Y", "the remaining maturities to use")
    rules.keys["keep"] = '# keep."COLUMN" = ["GLOB"]  # only the rows that match'
    return starter


def _numbers_in(headers: list[str]) -> list[float]:
    return [float(number) for header in headers for number in re.findall(r"\d[\d.]*", header)]


def _like_maturities(table: Table) -> bool:
    """Y1, Y2, Y5 and Y10 are, in some unit. Y1 to Y4 may only count the series."""
    if len(table.headers) < 4 or table.codes or not numbered_alike(table.headers):
        return False
    steps = np.diff(_numbers_in(table.headers))
    unread = not any(column.months for column in read_columns(table, DataTable(), ()))
    return bool(unread and steps.min() > 0 and steps[-1] > steps[0])


def _take_conventions(starter: Starter, said: list[dict[str, Any]], quote: str) -> None:
    options = DataTable.model_validate({"quote": quote, "columns": ["1Y"]})
    for name, value in taken_from(said, options, (), needs_curve=False)[0].items():
        what = "coupons a year, " * (name == "frequency")
        starter.add(name, value, f"{what}as the file or its publisher says")
        starter.remarks.append(
            f"Set {name} = {json.dumps(value)}, as the file or its publisher says."
        )


def _are_months(bare: list[float], starter: Starter) -> bool:
    """False if only the user can say."""
    # Above 100 they are not years, and no curve in days starts under three weeks and ends so soon.
    if 100 < max(bare) <= 600 and min(bare) < 21 and sum(m <= 120 for m in bare) > len(bare) / 4:
        starter.add("maturity_unit", "months", "headers above 100 cannot be years")
        return True
    starter.keys["maturity_unit"] = (
        '# maturity_unit = "months", "years", "days" or "business_days": the headers do not say'
    )
    return False


def _curve(table: Table, columns: list[Header], varied: list[int]) -> list[int]:
    """The best family of columns that have maturities, unless the file is a macro panel."""
    dated = [i for i in varied if columns[i].months]
    quotes, distinct = {columns[i].quote for i in dated}, {columns[i].months for i in dated}
    if len(dated) == len(varied) == len(distinct) and len(quotes - {None}) < 2:
        return dated
    families = defaultdict(list)
    for i in dated:
        families[re.sub(r"[\d.,]", "", columns[i].stem)[:20], columns[i].quote].append(i)
    enough = {name: found for name, found in families.items() if len(found) > 2}
    if not enough or table.codes:
        return []
    best = min(enough, key=lambda name: (_PREFERENCE.index(name[1]), -len(enough[name])))
    largest = max(enough.values(), key=len)
    return enough[best] if 2 * len(enough[best]) >= len(largest) else largest


def _take_curve(
    starter: Starter, table: Table, columns: list[Header], curve: list[int], known: bool
) -> None:
    usual = [i for i in curve if columns[i].months in _USUAL_MATURITIES]
    taken = usual if known and len(curve) > 40 and len(usual) > 5 else curve
    taken = sorted(taken, key=lambda i: columns[i].months or 0)
    labels = [format_maturity(columns[i].months or 0) for i in taken]
    # A header that is a bare number would be taken for months.
    names = [
        label if known and is_bare(table.headers[i]) else table.headers[i]
        for i, label in zip(taken, labels, strict=True)
    ]
    if len(taken) < len(curve):
        starter.add("columns", names, f"of {len(curve)}: more are slower, and say little more")
        starter.remarks.append(
            f"Left out {len(curve) - len(taken)} maturities between the usual ones."
        )
    elif len(taken) < len(table.headers):
        starter.add("columns", names)
    values, months = table.values[:, taken], np.array([columns[i].months for i in taken], float)
    quotes = {columns[i].quote for i in taken} - {None}
    quote = str(quotes.pop()) if len(quotes) == 1 else None
    how = "set forward_length unless they are instantaneous" if quote == "forward" else ""
    if quote in (None, "zero") and known and like_prices(values, months):
        quote, how = "price", "judged by the values: check it"
    units, starter.least = likely_units(values), np.nanmin(values)
    if quote != "price":
        starter.add("units", units, "judged by the size of the values: check it")
    if quote not in (None, "zero"):
        starter.add("quote", quote, how or "turned into zero yields")
    if quote == "par":
        starter.keys["bootstrap"] = "# bootstrap = false  # fits the par yields as they are quoted"
    _take_conventions(starter, [said_of(table, columns, i) for i in taken], quote or "zero")
    what = QUOTED[quote] if quote else "yields"
    at = listing(labels if known else names, 14) + ("" if quote == "price" else f", in {units}")
    starter.remarks.insert(0, f"Took {len(taken)} {what} at {at}.")
    if not quote:
        starter.remarks.insert(1, "The file does not name their quote: they count as zero yields.")
    starter.maturities, starter.in_file = [columns[i].months or 0 for i in taken], len(curve)
    gaps = np.isnan(table.values[:, curve]).sum(axis=0)
    whole = [i for i, count in zip(curve, gaps, strict=True) if count == gaps.min()]
    starter.shortest = min(columns[i].months or 0 for i in whole) if known else 0
    if len(curve) < min(len(columns), 120) and not is_bare(table.headers[curve[0]]):
        starter.family = [table.headers[i] for i in curve]


def _report_rest(
    starter: Starter, table: Table, columns: list[Header], curve: list[int], varied: list[int]
) -> None:
    reasons, own = defaultdict(list), columns[curve[0]].quote
    for i in sorted(set(range(len(columns))) - set(curve)):
        quote = columns[i].quote
        if i not in varied:
            reason = "empty or constant"
        elif not columns[i].months:
            reason = "no maturity of a yield in the header"
        else:
            reason = QUOTED[quote] if quote and quote != own else "of another curve"
        # Where the header is a code, a phrase above the column says more.
        name = max(table.header_rows[i], key=lambda text: " " in text, default="")
        also = f" ({name[:30]})" if " " in name and " " not in table.headers[i] else ""
        reasons[reason].append(f'"{table.headers[i]}"{also}')
    starter.remarks += [f"Left out {listing(names, 5)}: {why}." for why, names in reasons.items()]


def _take_series(starter: Starter, table: Table, columns: list[Header], varied: list[int]) -> None:
    starter.others = max(len(varied), 1)
    if idle := [header for i, header in enumerate(table.headers) if i not in varied]:
        starter.add("exclude", idle, "empty or constant")
        starter.remarks.append(f"Left out {listing(idle, 5)}: empty or constant.")
    if table.codes:
        starter.add("transform", "file")
    unread = [f'"{table.headers[i]}"' for i in varied if not columns[i].months]
    if table.codes:
        why = "the file is a macro panel, with codes of transforms."
    elif numbered_alike(table.headers):
        why = "the headers' numbers have no unit. If they are maturities, write them like 10Y."
    elif unread:
        why = f"no maturity was found in {listing(unread, 4)}. If they have one, add `maturities`."
    else:
        why = "some maturities appear twice. Pick one curve with `columns`."
    starter.remarks.insert(0, f"Took {len(varied)} series, and not as a yield curve: {why}")
