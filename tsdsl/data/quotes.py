"""How a panel's rates are quoted, by the spec or else by the file, and their continuous form."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from tsdsl.arrays import Array
from tsdsl.data.files.headers import QUOTED, Header
from tsdsl.data.files.table import Table
from tsdsl.data.files.tenors import folded
from tsdsl.diagnostics import Diagnostic, Key, fault, listing, warning
from tsdsl.spec.schema import DataTable

TIMES_A_YEAR = {"annual": 1, "semiannual": 2}
_HALF = r"(?:semi|half)\W?(?:annual|year)(?:ly)?"
_WHOLE = r"(?<!semi\W)(?<!half\W)\b(?:annual|year)"
_PAID = r"\W+(?:fixed|coupon|pay)"
_COMPOUNDING = {
    "continuous": r"continuous(ly)?\W+compound|compound\w*\W+continuous",
    "semiannual": rf"{_HALF}\W+compound|compound\w*\W+{_HALF}",
    # The Bundesbank's curve is annual (Schich, 1997).
    "annual": rf"{_WHOLE}(ly)?\W+compound|compounded (annual|year)ly|compounding\W+annual"
    r"|effective annual|annual effective|^bbsis\S*\.zst\.|^term structure .* listed federal sec",
    "simple": r"simple (interest|compound)|simply\W+compound|compounding\W+simple",
}
# The ECB's par yields match its spot rates if the coupons are all but continuous.
_COUPONS = {
    1: rf"{_WHOLE}(ly)?{_PAID}|^bbsis\S*\.zar\.",
    2: _HALF + _PAID,
    4: rf"quarterly{_PAID}",
    365: r"\bpy_\d",
}


def said_of(table: Table, columns: Sequence[Header], i: int) -> dict[str, Any]:
    """The keys that a column's headers state, or else the file's titles."""
    own, titles = _named((table.headers[i], *table.header_rows[i])), _named(tuple(table.notes))
    compounding, coupons = (
        found[0] if len(found := mine or above) == 1 else None
        for mine, above in zip(own, titles, strict=True)
    )
    return {
        "quote": columns[i].quote,
        "compounding": compounding,
        "frequency": coupons or TIMES_A_YEAR.get(compounding or ""),
    }


@lru_cache(maxsize=20_000)
def _named(texts: tuple[str, ...]) -> list[list[Any]]:
    """The compoundings that these texts name, and the counts of coupons."""
    return [
        [v for v, form in forms.items() if any(re.search(form, folded(t)) for t in set(texts))]
        for forms in (_COMPOUNDING, _COUPONS)
    ]


def taken_from(
    said: Sequence[Mapping[str, Any]], options: DataTable, key: Key, needs_curve: bool
) -> tuple[dict[str, Any], list[Diagnostic]]:
    """The keys that the spec leaves to the file, where they are not the defaults."""
    taken, warnings = dict[str, Any](), []
    for name in ("quote", "compounding", "frequency"):
        quote, own = taken.get("quote", options.quote), getattr(options, name)
        if not said or not _applies(name, quote):
            continue
        values = {each[name] or own for each in said}
        if name in options.model_fields_set:
            if own not in values:
                other = min(values)
                message = (
                    f"the file says that these are {_worded(name, other)}, "
                    f"and they are read as {_worded(name, own)}"
                )
                help = f"remove `{name}`, or set it to {_in_toml(other)}"
                warnings.append(warning("TS416", message, help, (*key, name)))
        elif len(values) > 1 and needs_curve:
            message = f"the columns mix {listing(_worded(name, v) for v in sorted(values))}"
            help = f"pick one kind with `columns`, or state the `{name}` to read them all by"
            raise fault("TS416", message, help, key)
        # A model that prices nothing takes forward rates as it takes any series.
        elif len(values) == 1 and own not in values and (needs_curve or values != {"forward"}):
            taken[name] = values.pop()
    quote = taken.get("quote", options.quote)
    if quote == "par" and "frequency" not in {*options.model_fields_set, *taken}:
        taken |= {"frequency": 1} if options.compounding == "annual" else {}
    if quote != "par" and options.frequency != 2:
        message = "`frequency` counts the coupons of par yields, and this panel holds none"
        raise fault("TS105", message, 'add quote = "par", or remove it', (*key, "frequency"))
    if (quote in ("price", "discount") and options.compounding != "continuous") or (
        (quote, options.compounding) == ("par", "simple")
    ):
        message = f"{QUOTED[quote]} have no {options.compounding} compounding"
        raise fault("TS105", message, "remove `compounding`", (*key, "compounding"))
    return taken, warnings


def _applies(name: str, quote: str) -> bool:
    if name == "quote":
        return quote != "svensson"
    return quote == "par" if name == "frequency" else quote in ("zero", "forward", "svensson")


def _worded(name: str, value: Any) -> str:
    if name == "quote":
        return QUOTED[value]
    if name == "frequency":
        return f"par yields with {value} coupon{'s' * (value > 1)} a year"
    return f"rates with {value} compounding"


def _in_toml(value: str | int) -> str:
    return f'"{value}"' if isinstance(value, str) else str(value)


def described(options: DataTable) -> str:
    """What a curve's file holds."""
    if options.bonds:
        rates = f"yields in {options.units}, {options.compounding} compounding"
        return f"bonds' {'clean prices' if options.bonds.price else rates}"
    if options.quote == "price":
        return QUOTED["price"]
    what = f"{QUOTED.get(options.quote, 'Svensson parameters')} in {options.units}"
    if options.quote == "par":
        what += f", {options.frequency} coupon{'s' * (options.frequency > 1)} a year"
    if _applies("compounding", options.quote) or options.compounding != "continuous":
        what += f", {options.compounding} compounding"
    return what


def continuous(rates: Array, compounding: str, months: Array) -> Array:
    """In percent. Only simple interest depends on how long the rates run."""
    if compounding == "continuous":
        return rates
    years = months / 12 if compounding == "simple" else 1 / TIMES_A_YEAR[compounding]
    with np.errstate(all="ignore"):
        return np.where(years > 0, 100 * np.log1p(rates * years / 100) / years, rates)


def from_prices(prices: Array, months: Array) -> Array:
    """Zero yields in percent, from prices per 1 or per 100. A price of nothing gives infinity."""
    face = 100 if (prices > 3).sum() > (prices <= 3).sum() else 1
    with np.errstate(divide="ignore"):
        return np.asarray(-1200 * np.log(np.maximum(prices, 0) / face) / months)


def like_prices(values: Array, months: Array) -> bool:
    """Whether they fall away from 1 or 100 as a curve would have them, and move more as they do."""
    values = values[~np.isnan(values).any(axis=1)]
    if min(values.shape) < 3 or (values <= 0).any():
        return False
    if values[:, months.argmax()].std() <= 2 * values[:, months.argmin()].std():
        return False
    yields = from_prices(values, months)
    return bool(((yields.min(axis=1) > -2) & (np.ptp(yields, axis=1) < 6)).mean() > 0.9)
