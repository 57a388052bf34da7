"""What a table's columns are, from their headers, the rows above them and the spec."""

from __future__ import annotations

import re

from tsdsl.data.files.headers import Header, is_bare, read_header, stated_quote
from tsdsl.data.files.layout import Table
from tsdsl.data.files.tenors import UNITS, folded
from tsdsl.diagnostics import Key, fault
from tsdsl.labels import MONTHS_IN, parse_maturity
from tsdsl.spec.schema import DataTable

_UNIT_OF_MATURITY = re.compile(
    r"(?:maturit\w+|tenors?|term|laufzeit|echeance|plazo|prazo|scadenza)\W+(?:(?:in|en|em) )?"
    r"(biz |business |trading |working )?(\w+)"
)
_TREASURY = re.compile(r"[\d.]+ (mo|yr)|1\.5 month")  # its par yields go by no other name
_FRENCH = re.compile(r"\d+ ?(a|ans?)")
_NUMBERED = re.compile(r"(\D+?)(\d+(?:\.\d+)?)(\D*)", re.ASCII)


def read_columns(table: Table, options: DataTable, key: Key) -> list[Header]:
    columns = _from_rows(table)
    if not any(column.months for column in columns) and not any(map(is_bare, table.headers)):
        columns = _numbered(table.headers, columns, options.maturity_unit)
    if any(map(_FRENCH.fullmatch, map(folded, table.headers))):
        columns = [_in_french(h, c) for h, c in zip(table.headers, columns, strict=True)]
    for i, header in enumerate(table.headers):
        if header in (given := options.maturities or {}):
            columns[i] = columns[i]._replace(months=parse_maturity(given[header]), plain=True)
        elif is_bare(header):
            months = in_unit(header, _bare_unit(table, options, header, key))
            columns[i] = columns[i]._replace(months=months, stem="", plain=True)
    said = {quote for note in table.notes if (quote := stated_quote(note))}
    rates = [folded(h) for h, c in zip(table.headers, columns, strict=True) if c.months]
    if not said and all(map(_TREASURY.fullmatch, rates)):
        said = {"par"}
    quote = said.pop() if len(said) == 1 else None
    return (
        [column._replace(quote=column.quote or quote) for column in columns] if quote else columns
    )


def _from_rows(table: Table) -> list[Header]:
    """Where the header is a code, another row above the column may spell it out."""
    own = [read_header(header) for header in table.headers]
    columns = []
    for column, texts in zip(own, table.header_rows, strict=True):
        others = list(map(read_header, texts))
        quotes = {other.quote for other in others if other.quote}
        dated = [other for other in others if other.months]
        if column.months is None and len({other.months for other in dated}) == 1:
            column = dated[0]._replace(plain=False, quote=column.quote)
        quote = column.quote or (quotes.pop() if len(quotes) == 1 else None)
        columns.append(column if quote == column.quote else column._replace(quote=quote))
    lent = [c.months for c, mine in zip(columns, own, strict=True) if c.months != mine.months]
    if len(lent) > 1 and len(set(lent)) == 1:  # a frequency or the like, the same for all
        return [mine._replace(quote=c.quote) for c, mine in zip(columns, own, strict=True)]
    return columns


def curves_of(table: Table, columns: list[int]) -> dict[str, list[int]]:
    """The columns by a row of names, such as countries, that tells repeated headers apart."""
    headers = [table.headers[i] for i in columns]
    if len(set(headers)) == len(headers):
        return {}
    for names in zip(*(table.header_rows[i][::-1] for i in columns), strict=False):
        if len(set(zip(names, headers, strict=True))) == len(headers):
            return {
                n: [i for i, own in zip(columns, names, strict=True) if own == n] for n in names
            }
    return {}


def numbered_alike(headers: list[str]) -> bool:
    """Whether the headers differ only by a number, as X3, X12 and X120 do."""
    parts = [_NUMBERED.fullmatch(folded(header)) for header in headers]
    return all(parts) and len({(part[1], part[3]) for part in parts if part}) == 1


def _numbered(headers: list[str], columns: list[Header], unit: str | None) -> list[Header]:
    """X3 and X12 once the spec gives their unit; M3 and Y1, which give their own."""
    parts = [_NUMBERED.fullmatch(folded(header)) for header in headers]
    if unit and numbered_alike(headers):
        months = [in_unit(part[2], unit) for part in parts if part]
    elif all(parts) and len({(p[1][:-1], p[3]) for p in parts if p}) == 1:
        letters, most = {p[1][-1] for p in parts if p}, max(float(p[2]) for p in parts if p)
        # M1 to M4 are money, and a lone y may stand for yield.
        if not (letters == {"m", "y"} or (letters == {"m"} and most >= 12 and most % 3 == 0)):
            return columns
        months = [in_unit(part[2], UNITS[part[1][-1]]) for part in parts if part]
    else:
        return columns
    return [Header(m, column.quote) for m, column in zip(months, columns, strict=True)]


def _in_french(header: str, column: Header) -> Header:
    """Beside `10A`, `30J` is in jours and not in Jahre."""
    days = re.fullmatch(r"(\d+) ?j", folded(header))
    return column._replace(months=in_unit(days[1], "days")) if days else column


def file_unit(table: Table) -> str | None:
    """The unit that the file gives for headers that are bare numbers."""
    if unit := unit_in(table.header_corner, in_corner=True):
        return unit
    units = {unit_in(text, in_corner=False) for text in (*table.corner, *table.notes)} - {None}
    return units.pop() if len(units) == 1 else None


def unit_in(text: str, in_corner: bool) -> str | None:
    text = folded(text).replace("_", " ")
    found = _UNIT_OF_MATURITY.search(text) or re.search(r"(\w+ )?(\w+) to maturity", text)
    # A corner that says "month" is the name of the dates.
    found = found or (re.fullmatch(r"(\w+ )?(\w+[se]):", text) if in_corner else None)
    if not found or found[2] not in UNITS or len(found[2]) < 3:
        return None
    working = (
        found[1] in ("biz ", "business ", "trading ", "working ") and UNITS[found[2]] == "days"
    )
    return "business_days" if working else UNITS[found[2]]


def _bare_unit(table: Table, options: DataTable, header: str, key: Key) -> str:
    own, stated = file_unit(table), options.maturity_unit
    # A file may give a row of months and a row of years, and the spec may mean either.
    if own and (stated is None or stated in {unit_in(text, True) for text in table.corner}):
        return own
    if stated is None:
        message = f'the header "{header}" does not say whether it is months, years or days'
        help = 'add maturity_unit = "months", "years", "days" or "business_days"'
        raise fault("TS405", message, help, key)
    return stated


def in_unit(number: str, unit: str) -> float | None:
    months = parse_maturity(float(number.replace(",", ".")) * MONTHS_IN[unit])
    # Years to a few decimals, such as 0.083, mean whole months.
    if unit in ("years", "months") and months and months > 0.9:
        return float(round(months)) if abs(months - round(months)) < 0.05 else months
    return months
