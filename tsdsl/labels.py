"""Maturities and dates as people type them in a spec, and as tsdsl prints them."""

from __future__ import annotations

import calendar
import datetime as dt
import re
from functools import lru_cache
from typing import Literal

Frequency = Literal["daily", "weekly", "monthly", "quarterly"]

MONTHS_PER_STEP: dict[Frequency, float] = {
    "daily": 12 / 252,
    "weekly": 12 / 52,
    "monthly": 1.0,
    "quarterly": 3.0,
}
LONGEST_MATURITY = 2400.0

MONTHS_IN = {
    "years": 12.0,
    "months": 1.0,
    "weeks": 12 / 52,
    "days": 12 / 365,
    "business_days": 12 / 252,
}
PLAIN_UNITS = {
    **dict.fromkeys(["m", "mo", "mos", "mth", "mths", "month", "months"], "months"),
    **dict.fromkeys(["y", "yr", "yrs", "year", "years"], "years"),
    **dict.fromkeys(["wk", "wks", "week", "weeks"], "weeks"),
}
_UNITS = PLAIN_UNITS | {"": "months", "w": "weeks"}  # in a header, these could mean anything
_MATURITY = re.compile(r"(\d{1,6}(?:\.\d{0,17})?|\.\d{1,17})[ _-]?([a-z]*)", re.ASCII)
_PERIOD = re.compile(r"(\d{4})(?:[-/ ]?q([1-4])|[-/m](\d{1,2})(?:[-/](\d{1,2}))?)?", re.ASCII)


@lru_cache(maxsize=20_000)
def parse_maturity(value: str | float) -> float | None:
    """Months, from `"12M"`, `"1 Yr"` or `12`; None if the value is no maturity."""
    if isinstance(value, str):
        found = _MATURITY.fullmatch(value.strip().lower())
        if not found or found[2] not in _UNITS:
            return None
        value = float(found[1]) * MONTHS_IN[_UNITS[found[2]]]
    return round(float(value), 4) if 1e-3 <= value <= LONGEST_MATURITY else None


def format_maturity(months: float) -> str:
    years, rest = divmod(months, 12)
    return f"{years:.0f}Y" if rest == 0 else f"{months:.10g}M"


def find_label(typed: str | float, labels: tuple[str, ...]) -> int | None:
    """The position of a label, or of the same maturity spelt another way."""
    if str(typed) in labels:
        return labels.index(str(typed))
    months = parse_maturity(typed)
    if months is not None and format_maturity(months) in labels:
        return labels.index(format_maturity(months))
    return None


def parse_period(value: str) -> tuple[dt.date, dt.date] | None:
    """The first and last day of `1985`, `1985Q2`, `1985-05` or `1985-05-31`."""
    found = _PERIOD.fullmatch(value.strip().lower())
    if not found:
        return None
    year, quarter, month, day = (None if g is None else int(g) for g in found.groups())
    assert year is not None
    first, last = (3 * quarter - 2, 3 * quarter) if quarter else (1, 12)
    if month is not None:
        first = last = month
    try:
        if day is not None:
            return dt.date(year, first, day), dt.date(year, first, day)
        return dt.date(year, first, 1), dt.date(year, last, calendar.monthrange(year, last)[1])
    except ValueError:
        return None


def format_date(date: dt.date, frequency: Frequency) -> str:
    if frequency == "quarterly":
        return f"{date.year}Q{(date.month + 2) // 3}"
    return f"{date:%Y-%m}" if frequency == "monthly" else f"{date:%Y-%m-%d}"


def lag_label(factor: str, lag: int) -> str:
    return f"{factor}(-{lag})" if lag else factor
