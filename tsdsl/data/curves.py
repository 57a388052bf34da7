"""A panel's series from its table: as they stand, or evaluated at maturities that it lacks."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from tsdsl.arrays import Array
from tsdsl.data.files.columns import read_columns
from tsdsl.data.files.layout import Table
from tsdsl.data.series import Role, Selection, select_series
from tsdsl.data.simulated import mark_of, simulated_series
from tsdsl.data.svensson import svensson_table
from tsdsl.diagnostics import Key, fault, listing
from tsdsl.labels import format_maturity, parse_maturity
from tsdsl.limits import within
from tsdsl.spec.schema import DataTable

_BILL_DAYS = 91  # in three months; also for a rate whose maturity is not stated


def series_of(table: Table, options: DataTable, key: Key, role: Role) -> Selection:
    columns = _expanded(options, key)
    if mark_of(table):
        return simulated_series(table, columns, options, key, role)
    months = {text: parse_maturity(text) for text in columns}
    wanted = np.unique(list(filter(None, months.values())))
    names = [text for text in columns if months[text] is None]
    if options.holds_parameters:
        for name in names:
            message = f'Svensson parameters are evaluated at maturities, and "{name}" is not one'
            raise fault("TS404", message, 'write it like "10Y" or "1M..120M"', (*key, "columns"))
        table = svensson_table(table, wanted, key)
    elif options.interpolate:
        read = read_columns(table, options, key)
        known = [h for h, column in zip(table.headers, read, strict=True) if column.months]
        given = options.model_copy(update={"columns": names or (known if columns else None)})
        return _interpolated(
            _zero_yields(select_series(table, given, key, "curve"), options, key), wanted, key
        )
    elif len(columns) > len(options.columns or ()):
        _require_all(table, options, wanted, key)
    chosen = options.model_copy(update={"columns": columns or None})
    return _zero_yields(select_series(table, chosen, key, role), options, key)


def _expanded(options: DataTable, key: Key) -> list[str]:
    """A range such as 1M..120M stands for every whole month in it."""
    columns: list[str] = []
    for i, text in enumerate(options.columns or ()):
        ends = [parse_maturity(end) for end in re.split(r"\.\.", text, maxsplit=1)]
        if len(ends) < 2 or ends[0] is None or ends[1] is None:
            columns.append(text)
            continue
        months = range(int(np.ceil(ends[0])), int(ends[1]) + 1)
        if not months:
            message = f'the range "{text}" holds no whole month'
            raise fault(
                "TS404", message, 'put the shorter end first: "1M..120M"', (*key, "columns", i)
            )
        columns += map(format_maturity, months)
        within("series in a panel", len(columns), "use a shorter range", (*key, "columns"))
    return columns


def _require_all(table: Table, options: DataTable, wanted: Array, key: Key) -> None:
    present = {column.months for column in read_columns(table, options, key)}
    if missing := [format_maturity(months) for months in wanted.tolist() if months not in present]:
        help = "list the maturities that it has, or add interpolate = true"
        raise fault("TS404", f"the file lacks {listing(missing, 4)}", help, (*key, "columns"))


def _zero_yields(chosen: Selection, options: DataTable, key: Key) -> Selection:
    """Continuously compounded, from discount rates on a year of 360 days."""
    if chosen.taken.get("quote", options.quote) != "discount":
        return chosen
    days = np.round(chosen.maturities * _BILL_DAYS / 3) if chosen.maturities.size else _BILL_DAYS
    prices = 1 - chosen.frame * days / 36000
    if (prices <= 0).any(axis=None) or np.max(days) > 366:
        message = "these are no discount rates of bills, which run for up to a year"
        raise fault("TS415", message, "check `columns` and `units`", (*key, "quote"))
    return chosen._replace(frame=prices.apply(np.log) * (-36500 / days))


def _interpolated(chosen: Selection, wanted: Array, key: Key) -> Selection:
    """Date by date, through the maturities that it has. Nothing is extrapolated."""
    from scipy.interpolate import CubicSpline

    own, values, key = chosen.maturities, chosen.frame.to_numpy(), (*key, "interpolate")
    wanted = wanted if wanted.size else own
    if own.size < 2:
        help = "give every series a maturity, with `maturities`; or pick the yields by a glob in `columns`"
        raise fault("TS405", "a spline needs a curve of two maturities or more", help, key)
    if outside := [format_maturity(m) for m in wanted if not own[0] <= m <= own[-1]]:
        span = f"{format_maturity(own[0])} to {format_maturity(own[-1])}"
        message = f"the file runs from {span}, so it cannot give {listing(outside, 4)}"
        raise fault("TS404", message, "keep `columns` within that span", key)
    result = np.full((len(values), len(wanted)), np.nan)
    patterns, which = np.unique(~np.isnan(values), axis=0, return_inverse=True)
    for number, present in enumerate(patterns):
        rows, knots = which.ravel() == number, own[present]
        if len(knots) > 1:
            spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural", extrapolate=False)
            result[rows] = values[rows][:, present] @ spline(wanted).T
    for i in np.flatnonzero(np.isin(wanted, own)):  # to the last digit, and where it stands alone
        given = values[:, np.searchsorted(own, wanted[i])]
        result[:, i] = np.where(np.isnan(given), result[:, i], given)
    frame = pd.DataFrame(result, chosen.frame.index, list(map(format_maturity, wanted)))
    return chosen._replace(frame=frame.dropna(how="all"), maturities=wanted)
