"""Picks a panel's series, and gives them their labels and units."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from tsdsl.arrays import Array
from tsdsl.data import quotes
from tsdsl.data.files.columns import curves_of, numbered_alike, read_columns
from tsdsl.data.files.headers import Header, is_bare
from tsdsl.data.files.table import Table, in_order
from tsdsl.data.files.units import HIGHEST_YIELD, LOWEST_YIELD, TO_PERCENT, check_units
from tsdsl.data.leaps import Leap, find_leaps
from tsdsl.data.par import bootstrap
from tsdsl.diagnostics import Diagnostic, Key, fault, raise_errors, suggest
from tsdsl.labels import format_maturity, parse_maturity
from tsdsl.spec.schema import DataTable

Role = Literal["curve", "series", "forecasts"]
"""What the model makes of a panel."""
Sums = dict[str, list[tuple[int, float]]]  # by name: each column, and its weight


class Selection(NamedTuple):
    frame: pd.DataFrame  # in percent, sorted by date
    maturities: Array  # empty unless every series has one
    warnings: list[Diagnostic]
    taken: dict[str, Any]  # keys of the spec, from the file
    aside: list[Leap]
    headers: dict[str, str]  # by series


def find_columns(
    pattern: str,
    table: Table,
    columns: list[Header],
    by_months: dict[float | None, list[int]],
    options: DataTable,
    key: Key,
) -> list[int]:
    """By maturity, by header, or by any other text above a column."""
    headers = table.headers
    wanted, lowered = parse_maturity(pattern), pattern.strip().lower()
    if is_bare(pattern) and pattern in headers and pattern not in (options.maturities or {}):
        months = columns[headers.index(pattern)].months
        if months and wanted and abs(months - wanted) > 0.05:
            label = format_maturity(months)
            message = f'"{pattern}" could be {pattern} months, or the header that means {label}'
            raise fault("TS404", message, f'write "{label}" or "{pattern}M"', key)
    same = by_months.get(wanted, []) if wanted else []

    def searches() -> Iterator[list[int]]:
        yield [i for i in same if columns[i].quote == options.quote != "zero"]
        yield [i for i in same if columns[i].plain]
        yield [i for i, h in enumerate(headers) if h == pattern or fnmatchcase(h, pattern)]
        yield [i for i, h in enumerate(headers) if fnmatchcase(h.lower(), lowered)]
        yield [i for i in same if columns[i].quote == options.quote]
        yield same
        yield [
            i
            for i, texts in enumerate(table.header_rows)
            if any(text == pattern or fnmatchcase(text.lower(), lowered) for text in texts)
        ]

    if not (found := next(filter(None, searches()), None)):
        raise fault("TS404", f'no column matches "{pattern}"', suggest(pattern, headers), key)
    return found


def select_series(table: Table, options: DataTable, key: Key, role: Role) -> Selection:
    """Unless the model needs a curve, a series with a ticker for a name keeps that name."""
    headers = table.headers
    for header in (options.maturities or {}).keys() - set(headers):
        raise fault(
            "TS404",
            f'no column is "{header}"',
            suggest(header, headers),
            (*key, "maturities", header),
        )
    # In the header of a forecast, a length of time is a horizon.
    read = [Header()] * len(headers) if role == "forecasts" else read_columns(table, options, key)
    as_curve = role == "curve" or options.quote in ("par", "forward", "discount", "price")
    months = [column.months if as_curve or column.plain else None for column in read]
    chosen, sums = _choose(table, read, options, key)
    used = list(dict.fromkeys([*chosen, *(i for terms in sums.values() for i, _ in terms)]))
    if not used:
        raise fault("TS404", "no series is left", "exclude fewer", (*key, "exclude"))
    raise_errors([table.faults[i] for i in used if i in table.faults][:10])
    if role == "curve" and not any(months) and len(headers) > 1 and numbered_alike(headers):
        message = f'headers such as "{headers[0]}" do not say whether they are months or years'
        raise fault("TS405", message, 'add maturity_unit = "months" or "years"', key)
    if is_curve := all(months[i] for i in used):
        chosen.sort(key=lambda i: months[i] or 0.0)
    named = is_curve or (role == "curve" and not sums)  # then only the others lack a maturity
    labels = {i: format_maturity(m) if named and (m := months[i]) else headers[i] for i in used}
    _check_labels(labels, chosen, sums, table, key)
    said = [quotes.said_of(table, read, i) for i in used] if is_curve else []
    taken, warnings = quotes.taken_from(said, options, key, as_curve)
    options, warnings = options.model_copy(update=taken), table.warnings + warnings
    if is_curve and "units" not in options.model_fields_set:  # the file speaks of other units
        raise_errors(replace(w, severity="error") for w in table.warnings if w.code == "TS415")
    values = _in_percent(table, read, used, options, key)
    if is_curve and options.quote != "price":
        warnings += check_units(values[:, used], table.dates, list(labels.values()), options, key)
    sources = _par_curve(table, read, used, key) if options.quote == "par" else used
    aside = []
    if is_curve and not (options.keep_leaps or options.holds_parameters):
        order = sorted(sources, key=lambda i: read[i].months or 0.0)
        names = [labels.get(i, headers[i]) for i in order]
        aside = [leap for leap in find_leaps(table.dates, names, values[:, order]) if leap.wrong]
        for row, column in (leap.cell for leap in aside):
            values[row, order[column]] = np.nan
    spans = np.array([read[i].months for i in sources], float)
    values[:, sources] = _continuous(values[:, sources], spans, table.dates, options, key)
    columns = [
        values[:, chosen],
        *(sum(w * values[:, i] for i, w in terms) for terms in sums.values()),
    ]
    values, dates = in_order(np.column_stack(columns), table.dates)
    frame = pd.DataFrame(values, dates, [*(labels[i] for i in chosen), *sums], copy=False)
    maturities = np.array([months[i] for i in chosen] if is_curve and not sums else [], float)
    own = {labels[i]: headers[i] for i in chosen}
    return Selection(frame, maturities, warnings, taken, aside, own)


def _choose(
    table: Table, read: list[Header], options: DataTable, key: Key
) -> tuple[list[int], Sums]:
    """The columns that are series as they stand, and those that `combine` adds up."""
    by_months = defaultdict(list)
    for i, column in enumerate(read):
        by_months[column.months].append(i)

    def matches(pattern: str, *where: str | int) -> list[int]:
        return find_columns(pattern, table, read, by_months, options, (*key, *where))

    chosen = [] if options.combine and options.exclude is None else list(range(len(read)))
    if options.columns:
        chosen = list(
            dict.fromkeys(
                i for n, p in enumerate(options.columns) for i in matches(p, "columns", n)
            )
        )
    left_out = {i for n, p in enumerate(options.exclude or ()) for i in matches(p, "exclude", n)}
    chosen = [i for i in chosen if i not in left_out]
    sums = {
        name: [
            (i, weight)
            for term, weight in weights.items()
            for i in matches(term, "combine", name, term)
        ]
        for name, weights in (options.combine or {}).items()
    }
    return chosen, sums


def _check_labels(
    labels: dict[int, str], chosen: list[int], sums: Sums, table: Table, key: Key
) -> None:
    for label, count in Counter([*labels.values(), *sums]).most_common(1):
        if count > 1:
            twins = [i for i in labels if labels[i] == label]
            names, help = (
                [table.headers[i] for i in twins],
                "remove one, or pick by name with `columns`",
            )
            if curves := list(curves_of(table, twins)):
                names, help = curves, f'pick one curve, as in columns = ["{curves[0]}"]'
            shown = " and ".join(f'"{name}"' for name in names[:8])
            raise fault("TS406", f'"{label}" appears twice: {shown}', help, key)
    if "date" in (*(labels[i] for i in chosen), *sums):
        message = 'a series cannot be named "date": that is the first column of the series\' tables'
        raise fault("TS406", message, 'rename it, or leave it out: exclude = ["date"]', key)


def _in_percent(
    table: Table, read: list[Header], used: list[int], options: DataTable, key: Key
) -> Array:
    """Of the whole table. Prices become yields."""
    months = np.array([read[i].months for i in used], float)
    if options.quote != "price":
        if "quote" not in options.model_fields_set and quotes.like_prices(
            table.values[:, used], months
        ):
            message = "the values look like zero-coupon prices, and not like yields"
            raise fault("TS415", message, 'set quote = "price", or "zero" if they are yields', key)
        return table.values * TO_PERCENT[options.units]
    _require_maturities(months, "prices", (*key, "quote"))
    values = table.values.copy()
    values[:, used] = yields = quotes.from_prices(values[:, used], months)
    for row, j in np.argwhere((yields < LOWEST_YIELD) | (yields > HIGHEST_YIELD))[:1]:
        message = (
            f'"{table.headers[used[j]]}" is {table.values[row, used[j]]:g} on '
            f"{table.dates[row]:%Y-%m-%d}: as a price, that is a yield of {yields[row, j]:.3g}%"
        )
        raise fault("TS415", message, "give prices per 1 or per 100, or correct `quote`", key)
    return values


def _require_maturities(months: Array, what: str, key: Key) -> None:
    if np.isnan(months).any():
        message = f"{what} need a maturity for every series"
        raise fault("TS405", message, "add `maturities` or `columns`", key)


def _par_curve(table: Table, read: list[Header], used: list[int], key: Key) -> list[int]:
    """The columns that the model leaves out help to bootstrap the others."""
    _require_maturities(
        np.array([read[i].months for i in used], float), "par yields", (*key, "quote")
    )
    stems = {read[i].stem for i in used}
    months = [
        c.months if i in used or c.stem in stems or (c.plain and c.quote != "zero") else None
        for i, c in enumerate(read)
    ]
    return [
        i
        for i, m in enumerate(months)
        if i in used or (m and i not in table.faults and months.count(m) == 1)
    ]


def _continuous(
    rates: Array, months: Array, dates: pd.DatetimeIndex, options: DataTable, key: Key
) -> Array:
    """Continuously compounded; from par yields, zero yields."""
    if options.compounding == "continuous" and options.quote != "par":
        return rates
    if options.forward_months is not None:
        months = np.full(len(months), options.forward_months)
    if options.compounding == "simple":
        _require_maturities(months, "rates of simple interest", (*key, "compounding"))
    result = quotes.continuous(rates, options.compounding, months)
    if options.quote == "par":
        n = options.frequency
        # Unless the spec says otherwise, a par yield compounds as often as its coupons fall.
        coupons = rates if result is rates else 100 * n * np.expm1(result / (100 * n))
        result = coupons if options.is_quoted else bootstrap(coupons, months, n)
    for row in np.flatnonzero((~np.isfinite(result) & np.isfinite(rates)).any(axis=1))[:1]:
        what = "par yields" if options.quote == "par" else "rates"
        message = f"no positive bond prices fit the {what} of {dates[row]:%Y-%m-%d}"
        raise fault("TS415", message, "check that date's values", (*key, "quote"))
    return result
