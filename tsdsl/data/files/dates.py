"""Dates as publishers and spreadsheets write them. What could be two dates is never guessed."""

from __future__ import annotations

import datetime as dt
import re
import unicodedata
from collections.abc import Sequence

from dateutil.parser import parserinfo

LAST_YEAR = 2200
_NAMES = parserinfo()  # English, whatever the locale
_TIME = re.compile(r"[t ]\s*\d{1,2}:\d\d(:\d\d(\.\d+)?)?\s*([ap]m)?\s*(z|utc|[+-]\d\d:?\d\d)?$")
_Y, _N, _NAME = r"(?P<y>\d{4})", r"\d{1,2}", r"(?P<name>[a-z]{3,9})\.?"
_SHORT = r"'?(?P<y>\d{4}|\d\d)"
# The year before each Japanese era's first.
_ERAS = {"s": 1925, "昭和": 1925, "h": 1988, "平成": 1988, "r": 2018, "令和": 2018}
_ERA = rf"(?P<era>{'|'.join(_ERAS)}) ?(?P<n>{_N}|元)"
_MONTH_AND_DAY = rf" ?[年년] ?(?P<m>{_N}) ?[月월](?: ?(?P<d>{_N}) ?[日일])?"
_NUMBER = re.compile(r"-?\d{0,4}(\.\d*)?")  # most cells, and never a date
_FORMS = [
    re.compile(form, re.ASCII)
    for form in (
        rf"{_Y}[-/.](?P<m>{_N})[-/.](?P<d>{_N})",
        rf"{_Y}(?:[-/]|[-: ]?m)(?P<m>{_N})",
        r"(?P<y>(?:1[6-9]|2[01])\d\d)(?P<m>[01]\d)(?P<d>[0-3]\d)?(?:\.0+)?",
        rf"{_Y}[-:/ ]?q(?P<q>[1-4])",
        rf"q(?P<q>[1-4])[-/ ]?{_Y}",
        rf"(?P<d>{_N})\.\s?(?P<m>{_N})\.\s?{_SHORT}",
        rf"(?P<a>{_N})[-/](?P<b>{_N})[-/]{_SHORT}",
        rf"(?P<m>{_N})[-/]{_Y}",
        rf"(?P<d>{_N})(?:st|nd|rd|th|\.)?[-/ ]?{_NAME},?[-/ ]?{_SHORT}",
        rf"{_NAME}[-/ ](?P<d>{_N})(?:st|nd|rd|th)?,?[-/ ]{_SHORT}",
        rf"{_NAME}[-/ ]?{_SHORT}",
        rf"{_Y}[-/ ]{_NAME}(?:[-/ ](?P<d>{_N}))?",
        rf"{_ERA}[-/.] ?(?P<m>{_N})[-/.] ?(?P<d>{_N})",
        _ERA + _MONTH_AND_DAY,
        _Y + _MONTH_AND_DAY,
        rf"{_Y}\. ?(?P<m>{_N})\. ?(?P<d>{_N})\.?",
        r"(?P<serial>[1-6]\d{4})(?:[.,]0+)?",
    )
]


class DateError(ValueError):
    def __init__(self, row: int, cause: str, help: str) -> None:
        super().__init__(cause)
        self.row, self.help = row, help


def _fields(text: str) -> dict[str, str] | None:
    if len(text) >= 60 or _NUMBER.fullmatch(text):
        return None
    if re.search("[\u3000-\uffff]", text):  # digits and letters of full width
        text = unicodedata.normalize("NFKC", text)
    text = _TIME.sub("", text.strip().lower())
    for form in _FORMS:
        if found := form.fullmatch(text):
            fields = {name: value for name, value in found.groupdict().items() if value}
            if "name" in fields:
                if not (month := _NAMES.month(fields["name"])):
                    continue
                fields["m"] = str(month)
            if "era" in fields:
                fields["y"] = str(_ERAS[fields["era"]] + int(fields["n"].replace("元", "1")))
            return fields
    return None


def is_date(text: str, date_format: str | None = None) -> bool:
    if date_format:
        try:
            return bool(dt.datetime.strptime(text, date_format))
        except (ValueError, re.error):
            return False
    return _fields(text) is not None


def names_a_day(text: str, date_format: str | None = None) -> bool:
    """A date, and not only a month or a quarter."""
    if date_format:
        return is_date(text, date_format) and bool(re.search("%[dj]", date_format))
    return not {"d", "a", "serial"}.isdisjoint(_fields(text) or ())


def parse_dates(
    texts: Sequence[str],
    date_format: str | None = None,
    month_first: bool = False,
    from_1904: bool = False,
) -> list[dt.date]:
    """A column of dates. `month_first` settles 1/2/2000 when no other date in it does."""
    if date_format:
        dates = [dt.datetime.strptime(text, date_format).date() for text in texts]
        latest = dt.date.today().year + 1  # two-digit years would else run to 2068
        return [
            d.replace(year=d.year - 100) if "%y" in date_format and d.year > latest else d
            for d in dates
        ]
    rows = [_fields(text) or {} for text in texts]
    for i, fields in enumerate(rows):
        if len(fields.get("y", "1900")) == 2:
            raise DateError(
                i, "has a two-digit year", 'add date_format, such as "%m/%d/%y" or "%d-%b-%y"'
            )
    open_rows = [
        (i, int(fields["a"]), int(fields["b"])) for i, fields in enumerate(rows) if "a" in fields
    ]
    day_first = any(a > 12 for _, a, _ in open_rows)
    if not (day_first or month_first or any(b > 12 for _, _, b in open_rows)):
        for i in (i for i, a, b in open_rows if a != b):
            mark = "/" if "/" in texts[i] else "-"
            help = f'add date_format = "%d{mark}%m{mark}%Y" or "%m{mark}%d{mark}%Y"'
            raise DateError(i, "could have the day or the month first", help)
    dates = []
    for i, fields in enumerate(rows):
        if "a" in fields:
            fields["d"], fields["m"] = (fields[part] for part in ("ab" if day_first else "ba"))
        if from_1904 and "serial" in fields:
            fields["serial"] = str(int(fields["serial"]) + 1462)
        try:
            dates.append(_date(fields))
        except (ValueError, KeyError):
            raise DateError(
                i, "is not a date like the others", "correct it, or give date_format"
            ) from None
    return dates


def _date(fields: dict[str, str]) -> dt.date:
    if "serial" in fields:
        return dt.date(1899, 12, 30) + dt.timedelta(int(fields["serial"]))
    month = 3 * int(fields["q"]) if "q" in fields else int(fields["m"])
    date = dt.date(int(fields["y"]), month, int(fields.get("d", 1)))
    if not 1678 <= date.year <= LAST_YEAR:
        raise ValueError(date)
    return date
