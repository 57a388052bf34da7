"""Guesses which of a bond file's columns is which, for a spec that its user then checks."""

from __future__ import annotations

import numpy as np

from tsdsl.arrays import Array
from tsdsl.data.bonds.names import coupon_in
from tsdsl.data.files.bond_lists import PRICE, YIELD, Columns, headed, holds_dates, maturity_among
from tsdsl.data.files.numbers import parse_number, uses_decimal_comma

DIRTY = "dirty|full|invoice"
PER_100 = 20, 250  # the usual prices of a market lie within these
_COUPON = "coupon|cpn|kupon|cup[oó][mn]|cedola"
_OTHER_DATES = f"{_COUPON}|issu|emiss|div|call|first|next|auction|dated|matur|redemption"
_NAMES = ("isin|cusip|sedol", r"\bid\b|code|ticker", "name|descr", "type|bond|security|instrument")


def numbers_in(texts: list[str]) -> Array:
    comma = uses_decimal_comma(texts, likely=True)
    numbers = np.array([parse_number(text, bool(comma)) for text in texts], float)
    return np.asarray(numbers[~np.isnan(numbers)])


def guess_columns(columns: Columns) -> dict[str, str | None]:
    """By the keys of the table `bonds`. None for one that is needed and not found."""
    dated = [h for h in columns if holds_dates(columns[h])]
    numeric = {
        h: texts
        for h, texts in columns.items()
        if h not in dated and 2 * len(numbers_in(texts)) > len(texts)
    }
    worded = {h: texts for h, texts in columns.items() if h not in (*dated, *numeric)}
    maturity = maturity_among(columns)
    dates = [h for h in headed(columns, "", _OTHER_DATES) if h in dated and h != maturity]
    dates.sort(key=lambda h: "settle" in h.lower())
    coupons = headed(numeric, _COUPON, "freq|year|days|accru") + [
        h
        for h, texts in worded.items()
        if 2 * sum(coupon_in(t) is not None for t in texts) > len(texts)
    ]
    low, high = PER_100
    prices = [
        h
        for h in headed(numeric, PRICE, f"{DIRTY}|issu|redemption")
        if low < np.median(numbers_in(columns[h])) < high
    ]
    prices.sort(key=lambda h: ("clean" not in h.lower(), "mid" not in h.lower()))
    yields = headed(numeric, YIELD, _COUPON)
    yields.sort(key=lambda h: ("rate" in h.lower(), "mid" not in h.lower()))
    names = [h for words in _NAMES for h in headed(worded, words)]
    found = {"date": dates, "id": names, "maturity": [str(maturity)], "coupon": coupons}
    found |= {"yield": yields} if yields and not prices else {"price": prices}
    return {key: next(iter(own), None) for key, own in found.items() if own or key != "id"}
