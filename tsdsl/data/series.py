"""Picks a panel's series, and gives them their labels and units."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from tsdsl.data.columns import read_columns
from tsdsl.data.headers import QUOTED, Header, is_bare
from tsdsl.data.layout import Table
from tsdsl.data.par import bootstrap
from tsdsl.data.units import TO_PERCENT, check_units
from tsdsl.diagnostics import Diagnostic, Key, fault, raise_errors, suggest, warning
from tsdsl.labels import format_maturity, parse_maturity
from tsdsl.params.supports import Array
from tsdsl.spec.schema import DataTable

Role = Literal["curve", "series", "forecasts"]
"""What the model makes of a panel."""
Sums = dict[str, list[tuple[int, float]]]  # by name: each column, and its weight


class Selection(NamedTuple):
    frame: pd.DataFrame  # in percent, sorted by date
    maturities: Array  # empty unless every series has one
    warnings: list[Diagnostic]


def find_columns(
    pattern: str, table: Table, columns: list[Header], options: DataTable, key: Key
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
    same = [i for i, column in enumerate(columns) if wanted and column.months == wanted]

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
    as_curve = role == "curve" or options.quote in ("par", "forward", "discount")
    months = [column.months if as_curve or column.plain else None for column in read]
    chosen, sums = _choose(table, read, options, key)
    used = list(dict.fromkeys([*chosen, *(i for terms in sums.values() for i, _ in terms)]))
    if not used:
        raise fault("TS404", "no series is left", "exclude fewer", (*key, "exclude"))
    raise_errors([table.faults[i] for i in used if i in table.faults][:10])
    values, warnings = table.values * TO_PERCENT[options.units], list(table.warnings)
    if is_curve := all(months[i] for i in used):
        chosen.sort(key=lambda i: months[i] or 0.0)
    labels = {i: format_maturity(m) if is_curve and (m := months[i]) else headers[i] for i in used}
    _check_labels(labels, chosen, sums, headers, key)
    if is_curve:
        warnings += check_units(
            pd.DataFrame(values[:, used], table.dates, list(labels.values())), options, key
        )
        warnings += _other_quote([read[i] for i in used], options, key)
    if options.quote == "par":
        stems = {read[i].stem for i in used}
        alike = [
            c.months if i in used or c.stem in stems or (c.plain and c.quote != "zero") else None
            for i, c in enumerate(read)
        ]
        _to_zeros(values, table, alike, used, key)
    columns = [
        values[:, chosen],
        *(sum(w * values[:, i] for i, w in terms) for terms in sums.values()),
    ]
    frame = pd.DataFrame(
        np.column_stack(columns), table.dates, [*(labels[i] for i in chosen), *sums]
    )
    maturities = np.array([months[i] for i in chosen] if is_curve and not sums else [], float)
    return Selection(frame.sort_index().dropna(how="all"), maturities, warnings)


def _choose(
    table: Table, read: list[Header], options: DataTable, key: Key
) -> tuple[list[int], Sums]:
    """The columns that are series as they stand, and those that `combine` adds up."""

    def matches(pattern: str, *where: str | int) -> list[int]:
        return find_columns(pattern, table, read, options, (*key, *where))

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
    labels: dict[int, str], chosen: list[int], sums: Sums, headers: list[str], key: Key
) -> None:
    for label, count in Counter([*labels.values(), *sums]).most_common(1):
        if count > 1:
            twins = " and ".join(f'"{headers[i]}"' for i in labels if labels[i] == label)
            raise fault(
                "TS406",
                f'"{label}" appears twice: {twins}',
                "remove one, or pick by name with `columns`",
                key,
            )
    if "date" in (*(labels[i] for i in chosen), *sums):
        message = 'a series cannot be named "date": that is the first column of the series\' tables'
        raise fault("TS406", message, 'rename it, or leave it out: exclude = ["date"]', key)


def _other_quote(columns: list[Header], options: DataTable, key: Key) -> list[Diagnostic]:
    said = {column.quote for column in columns} - {None}
    if (
        not said
        or options.holds_parameters
        or options.quote in said
        or None in {c.quote for c in columns}
    ):
        return []
    quote = str(min(said, key=str))
    message = f"the file says that these are {QUOTED[quote]}, and they are read as {QUOTED[options.quote]}"
    return [warning("TS416", message, f'set quote = "{quote}"', key)]


def _to_zeros(
    values: Array, table: Table, months: list[float | None], used: list[int], key: Key
) -> None:
    """In place. The columns that the model leaves out help to bootstrap the others."""
    key = (*key, "quote")
    if not all(months[i] for i in used):
        raise fault(
            "TS405",
            "par yields need a maturity for every series",
            "add `maturities` or `columns`",
            key,
        )
    curve = [
        i
        for i, m in enumerate(months)
        if i in used or (m and i not in table.faults and months.count(m) == 1)
    ]
    zeros = bootstrap(values[:, curve], np.array([months[i] for i in curve]))
    for row, _ in np.argwhere(np.isnan(zeros) & ~np.isnan(values[:, curve]))[:1]:
        message = f"no positive bond prices fit the par yields of {table.dates[row]:%Y-%m-%d}"
        raise fault("TS415", message, "check that date's values", key)
    values[:, curve] = zeros
