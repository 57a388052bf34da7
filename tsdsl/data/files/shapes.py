"""Brings other layouts to the usual one, which has one column of dates and a row for each."""

from __future__ import annotations

import re
from functools import partial
from itertools import islice, pairwise, zip_longest

from tsdsl.data.files.dates import is_date
from tsdsl.data.files.grid import Cells, Row, cell
from tsdsl.data.files.numbers import GAPS, is_value, looks_numeric
from tsdsl.diagnostics import Diagnostic, Key, TsdslError

SAMPLE = 400  # rows that are searched for headers and dates
DATE_HEADER = re.compile(
    r"date|datum|time|period|month$|quarter$|day$|fecha|^data$|日付|基準日|日期|날짜|일자",
    re.IGNORECASE,
)
_OTHER_DATES = re.compile(r"matur|settle|expir|issue|publi|release|updat|vintage|revis")
_PARTS = {
    "year": re.compile(r"year|yr|yyyy|jahr|ann[ée]e|a[ñn]o|anno|jaar|år|年份?|년도?|연도"),
    "month": re.compile(r"month|mon?|mth|mm|monat|mois|m[eê]s|mese|maand|månad|月份?|월"),
    "quarter": re.compile(r"quarter|qtr|q|quartal|trimestre|kwartaal|四半期|季度|분기"),
    "period": re.compile(r"period"),
    "day": re.compile(r"day|dd|tag|jour|d[ií]a|giorno|dag|日|일"),
}
_ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}


def is_spelt_date(text: str) -> bool:
    """Digits alone could as well be a value."""
    return is_date(text) and not re.fullmatch(r"\d+([.,]0+)?", text)


def count_dates(rows: list[Row], date_format: str | None = None) -> int:
    """About how many dates these rows hold, down or across."""
    rows = [(n, row) for n, row in with_whole_dates(rows[:SAMPLE], date_format) if len(row) > 1]
    dated = partial(is_date, date_format=date_format)
    down = sum(any(map(dated, row[:40] + row[-1:])) for _, row in rows)
    across = (len(set(filter(dated, row[:SAMPLE]))) for _, row in rows[:40])
    return max(down, *across, 0)


def with_whole_dates(rows: list[Row], date_format: str | None) -> list[Row]:
    """A year beside a month or quarter, and perhaps a day, becomes a date in the year's column."""
    for top, (line, header) in enumerate(rows[:SAMPLE]):
        header = header[1:] if header[0] in ("#", "%") else header
        names = [name.lower().strip("#%:. ") for name in [*header[:40]]]
        parts = {
            p: j for j, n in enumerate(names) for p, form in _PARTS.items() if form.fullmatch(n)
        }
        kind = next((part for part in ("month", "quarter", "period") if part in parts), None)
        if not (kind and "year" in parts):
            continue
        named = [j for j, name in enumerate(names) if re.search("date|datum|yyyymm", name)]
        if any(
            is_spelt_date(text) or (j in named and is_date(text))
            for _, row in rows[top + 1 : top + 4]
            for j, text in enumerate(row[:40])
        ):
            break  # the whole date is there too
        head = (line, _replaced(header, parts, "date"))
        return [*rows[:top], head, *_joined(rows[top + 1 :], header, parts, kind)]
    return rows if date_format else _dotted_months(rows)


def _dotted_months(rows: list[Row]) -> list[Row]:
    """2016.01 is a month if the whole column agrees. A spreadsheet shortens October to 2016.1."""
    found = [re.fullmatch(r"([12]\d{3})\.(\d+)", row[0]) for _, row in rows]
    months = {m[2] for m in found if m}
    if len(months) < 3 or not all(re.fullmatch("0[1-9]|1[012]?", month) for month in months):
        return rows
    return [
        (line, [f"{m[1]}-{m[2].ljust(2, '0')}", *row[1:]] if m else row)
        for m, (line, row) in zip(found, rows, strict=True)
    ]


def _joined(rows: list[Row], header: list[str], parts: dict[str, int], kind: str) -> list[Row]:
    joined, last = [], ""
    for line, row in rows:
        year, part = (cell(row, parts[name]).removesuffix(".0") for name in ("year", kind))
        day = cell(row, parts["day"]).removesuffix(".0") if "day" in parts else ""
        if row == header:
            joined.append((line, _replaced(row, parts, "date")))
            continue
        # A year is often written once. Without it, a new year repeats a date, which is reported.
        year = year or (last if part else "")
        if not (re.match(r"\d", year) or re.fullmatch(r"\d\d?", part)):
            joined.append((line, row))
            continue
        last, part = year, part.lower().rstrip("月월")
        if kind == "quarter":
            part = "Q" + _ROMAN.get(part, part.strip("qt. 0"))
        elif kind == "period" and part.isdigit():
            part = f"period {part}"  # a month or a quarter
        text = f"{year.rstrip('年년')}-{part}"
        if "day" in parts:
            text += f"-{day or '?'}"
        joined.append((line, _replaced(row, parts, text)))
    return joined


def _replaced(row: list[str], parts: dict[str, int], date: str) -> list[str]:
    """The other parts are emptied, so that every column keeps its number."""
    new = dict.fromkeys(parts.values(), "") | {parts["year"]: date}
    return [new.get(j, text) for j, text in enumerate(row)]


def upright(cells: Cells, date_format: str | None, key: Key) -> tuple[Cells, list[Diagnostic]]:
    """A table with its dates across the top is turned."""
    top = _row_of_dates(cells.rows, date_format)
    if top is None:
        return cells, []
    line, dates = cells.rows[top]
    first = next(j for j, text in enumerate(dates) if is_date(text, date_format))
    if first == 0:  # no corner cell
        dates, first = ["", *dates], 1
    dates = dates[: max(j for j, text in enumerate(dates) if text) + 1]
    kept, warnings = [(line, dates)], list[Diagnostic]()
    for line, row in cells.rows[top + 1 :]:
        data = row[first:]
        if data[: len(dates) - first] == dates[first:] or row[0].startswith("#"):
            continue
        if sum(map(is_spelt_date, data[:9])) > 2:
            message = f"row {line} starts a second table, with other dates"
            help = "give each table a file of its own"
            raise TsdslError(cells.found("TS402", message, help, key, (line, 0)))
        values, filled = sum(map(is_value, data)), sum(text.lower() not in GAPS for text in data)
        prose = cells.separator == " " and len(row) != len(dates) and 2 * values <= filled
        if prose or not (values or (filled > 2 and len(row) == len(dates))):
            continue  # a subheading or a footnote
        message = f"row {line} has {len(row)} cells, and the row of dates has {len(dates)}"
        if any(row[len(dates) :]) or (len(row) < len(dates) and cells.separator == " "):
            help = "mark gaps with NA, and quote numbers that hold the separator"
            raise TsdslError(cells.found("TS402", message, help, key, (line, 0)))
        if len(row) < len(dates) and not warnings:
            help = "its last dates are taken as gaps: check that the file is whole"
            warnings.append(cells.found("TS418", message, help, key, (line, 0), "warning"))
        kept.append((line, row))
    columns = zip_longest(*(row for _, row in kept), fillvalue="")
    return cells._replace(
        rows=[(n, list(column)) for n, column in enumerate(columns, 1) if any(column)],
        separator=cells.separator.strip(" "),
        titles=tuple(" ".join(filter(None, row)) for _, row in cells.rows[:top]),
        turned=tuple(line for line, _ in kept),
    ), warnings


def _row_of_dates(rows: list[Row], date_format: str | None) -> int | None:
    def dates(texts: list[str]) -> set[str]:
        return {text for text in texts if is_date(text, date_format)}

    def spelt(texts: set[str]) -> int:
        return len(texts) if date_format else sum(map(is_spelt_date, texts))

    for top, (_, row) in enumerate(rows[:40]):
        texts = [text for text in row[:SAMPLE] if text]
        across = dates(texts)
        if len(across) < max(3, len(texts) / 2):
            continue
        others = [other for _, other in rows[top + 1 : SAMPLE]]
        down = [dates([cell(other, j) for other in others]) for j in [*range(10), len(row) - 1]]
        if max(map(spelt, down)) > 2:
            return None
        if 2 * spelt(across) > len(across):
            # Such a row could also give each series' first date, over a column of dates in digits.
            return top if len(down[0]) < 3 else None
        # Digits across the top are dates only if no column could be.
        rivals = spelt(across) or down[0] or max(map(len, down)) > len(others) / 2
        return top if others and not rivals else None
    return None


def blocks(cells: Cells, date_format: str | None) -> list[Cells]:
    """One for each column of dates that has values of its own."""
    rows = cells.rows
    if cells.turned or not rows:
        return [cells]
    width = max(len(row) for _, row in rows)
    dated, numeric = _kinds_of_column(rows, width, date_format)
    if len(dated) < 2 or not numeric:
        return [cells]
    if numeric[0] < dated[0] and numeric[-1] < dated[-1]:  # each date follows its values
        spans = [(a + 1, b + 1, b) for a, b in pairwise([-1, *dated])]
    else:
        spans = [(a, b, a) for a, b in pairwise([*dated, width])]
    spans = [(a, b, at) for a, b, at in spans if any(a <= j < b for j in numeric)]
    if len(spans) < 2:
        return [cells]
    # A pair without numbers stays with its neighbour, whose empty series it then is.
    cuts = pairwise([0, *(a for a, _, _ in spans[1:]), width])
    spans = [(a, b, at) for (a, b), (_, _, at) in zip(cuts, spans, strict=True)]
    top = next(
        (
            i
            for i, (_, row) in enumerate(rows)
            if any(is_date(cell(row, at), date_format) for _, _, at in spans)
            and any(is_value(cell(row, j)) for j in numeric)
        ),
        0,
    )
    # Texts that differ from one column of dates to the next name the series beside them.
    naming = {
        line
        for line, row in rows[:top]
        if len({cell(row, at) for _, _, at in spans} - {""}) > 1
        and not any(is_date(cell(row, at), date_format) for _, _, at in spans)
    }
    parts = []
    for a, b, at in spans:
        own = []
        for line, row in rows:
            texts = row[a:b] + [""] * (b - max(a, min(b, len(row))))
            if line in naming and not re.fullmatch(r"(?i)dates?\W*\d*", name := cell(row, at)):
                own.append((line, [name * (j in numeric) for j in range(a, b)]))
                texts[at - a] = ""
            own.append((line, texts))
        parts.append(cells._replace(rows=[row for row in own if any(row[1])], offset=a))
    return parts


def _kinds_of_column(
    rows: list[Row], width: int, date_format: str | None
) -> tuple[list[int], list[int]]:
    """The columns that date observations, and those of numbers."""
    dated, numeric, seen = list[int](), list[int](), set[str]()
    for j in range(width):
        filled = (row[j] for _, row in rows if j < len(row) and row[j].lower() not in GAPS)
        texts = list(islice(filled, 80))
        dates = [text for text in texts if is_date(text, date_format)]
        numbers = sum(looks_numeric(text) and text not in dates for text in texts)
        if len(dates) <= numbers:
            if numbers:
                numeric.append(j)
            continue
        header = ["", *texts][texts.index(dates[0])].lower()
        if not (date_format or is_spelt_date(dates[-1])):
            shared = 2 * len(seen.intersection(dates)) > len(dates)
            if dated and not (shared or re.match(r"dat[eu]", header)):
                numeric.append(j)
                continue
        if (
            len(set(dates)) >= 0.9 * len(dates) - 2
            and not _OTHER_DATES.search(header)
            and (len(set(dates)) > 1 or (len(dates) == 1 and DATE_HEADER.search(header)))
        ):
            dated.append(j)
            seen.update(dates)
    return dated, numeric
