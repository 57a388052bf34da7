"""Whether a curve's values can be yields in the units that the spec states."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsdsl.arrays import Array
from tsdsl.data.files.checks import GAP_HELP, LEAST_GAP_CODE, gap_codes
from tsdsl.data.files.table import in_order
from tsdsl.diagnostics import Diagnostic, Key, fault, listing, warning
from tsdsl.spec.schema import DataTable

TO_PERCENT = {"percent": 1.0, "decimal": 100.0, "bp": 0.01}
LOWEST_YIELD, HIGHEST_YIELD = -30.0, 300.0


def likely_units(values: Array) -> str:
    sizes = np.abs(values[~np.isnan(values)])
    if not sizes.size:
        return "percent"
    # A few stray cells, far above the rest, have no say.
    if np.count_nonzero(sizes >= 0.3) <= sizes.size / 20:
        small, large = sizes[sizes < 0.3], sizes[sizes >= 0.3]
        if not large.size or large.min() > 4 * small.max() > 0:
            return "decimal"
    if np.count_nonzero(sizes > 10) < (sizes.size - 1) / 10:  # which spares most curves a sort
        return "percent"
    high = np.quantile(sizes, 0.9)
    return "bp" if high > 60 or (high > 10 and _unlike_percent(values)) else "percent"


def _unlike_percent(values: Array) -> bool:
    """High rates in percent are not whole numbers, far below zero, or on a very steep curve."""
    seen = values[~np.isnan(values)]
    if seen.size < 20:
        return False
    rows = values.reshape(len(values), -1)
    low, high = np.fmin.reduce(rows, axis=1), np.fmax.reduce(rows, axis=1)
    steep = (high - low > 15) & (high > 3 * low)
    return bool((seen == seen.round()).all() or np.quantile(seen, 0.1) < -10 or steep.mean() > 0.7)


def check_units(
    values: Array, dates: pd.DatetimeIndex, labels: list[str], options: DataTable, key: Key
) -> list[Diagnostic]:
    """`values` are in percent if the spec is right. Stating "percent" makes a doubt a warning."""
    (values, dates), found = in_order(values, dates), []
    if not options.holds_parameters:
        require_one_unit(values, dates, key)
    better = seems = likely_units(values)
    if seems != "percent":
        better = likely_units((values / TO_PERCENT[options.units]).round(9))
    # Rates near zero look like decimals even when the stated units are right.
    near_zero = (
        seems == "decimal"
        and options.units != "percent"
        and (better == options.units or (options.units == "bp" and np.nanmax(np.abs(values)) > 0.2))
    )
    if seems != "percent" and not near_zero:
        message = (
            f'read as units = "{options.units}", the yields run from {np.nanmin(values):.3g}% to '
            f"{np.nanmax(values):.3g}%"
        )
        if options.units != "percent" or "units" not in options.model_fields_set:
            help = f'set units = "{better}"' + (
                ', or "percent" if that is right' if better != "percent" else ""
            )
            raise fault("TS415", message, help, (*key, "units"))
        return [warning("TS415", message, f'check that they are not "{better}"', (*key, "units"))]
    if options.holds_parameters or not values.size:  # a wild curve may never enter the sample
        return []
    for row, column in np.argwhere((values < LOWEST_YIELD) | (values > HIGHEST_YIELD))[:1]:
        message = f'"{labels[column]}" is {values[row, column]:g}% on {dates[row]:%Y-%m-%d}'
        raise fault("TS415", message, "correct it, or leave the cell empty if it marks a gap", key)
    sizes = np.fmax.reduce(np.abs(values), axis=0)
    for j in np.flatnonzero((sizes >= LEAST_GAP_CODE) | (values == 0).any(axis=0)):
        _refuse_gap_codes(values[:, j], dates, labels[j], key)
    if options.units == "percent" and (sizes > 20).any():
        typical = np.median(np.nanmedian(np.abs(values[:, ~np.isnan(sizes)]), axis=0))
        if typical > 20:
            message = f"read as percent, the yields are typically {typical:.3g}%"
            found.append(warning("TS415", message, 'check that they are not "bp"', (*key, "units")))
    usual = np.nanmedian(sizes)
    for j in np.flatnonzero((sizes > 0) & ((sizes < usual / 40) | (sizes > usual * 40)))[:1]:
        message = f'"{labels[j]}" reaches {sizes[j]:.3g}%, where most series reach {usual:.3g}%'
        found.append(warning("TS415", message, "check that all columns have the same units", key))
    return found


def _refuse_gap_codes(column: Array, dates: pd.DatetimeIndex, label: str, key: Key) -> None:
    dates, values = dates[~np.isnan(column)], column[~np.isnan(column)]
    if len(values) < 12:
        return
    if (rows := gap_codes(values)).size or (rows := _zeros_for_gaps(values)).size:
        message = (
            f'"{label}" is {values[rows[0]]:g}%, which looks like a code for a gap, on '
            f"{listing([f'{date:%Y-%m-%d}' for date in dates[rows]])}"
        )
        raise fault("TS423", message, GAP_HELP, key)


def _zeros_for_gaps(values: Array) -> NDArray[np.intp]:
    """Exact zeros in a series that otherwise comes nowhere near zero."""
    others = values[values != 0]
    if len(others) < 8 or others.min() < max(1.5, 3 * np.abs(np.diff(others)).max()):
        return np.empty(0, np.intp)
    return np.flatnonzero(values == 0)


def require_one_unit(values: Array, dates: pd.DatetimeIndex, key: Key) -> None:
    """No market moves a whole curve by a factor near a hundred from one date to the next."""
    sizes, seen = np.abs(values), ~np.isnan(values)
    both = seen[:-1] & seen[1:]
    before, after = (each.max(axis=1, where=both, initial=0) for each in (sizes[:-1], sizes[1:]))
    large, small = np.maximum(before, after), np.minimum(before, after)
    if not (changed := (large > 40 * small) & (small > 0)).any():
        return
    usual = np.nanmedian(np.abs(np.diff(values, axis=0)))
    # A lone short rate can fall to almost nothing, so it must also leap out of its usual moves.
    for row in np.flatnonzero(changed & ((both.sum(axis=1) > 2) | (large > 30 * usual)))[:1]:
        message = (
            f"the yields of {dates[row + 1]:%Y-%m-%d} reach {after[row]:.3g}%, and those of "
            f"the date before {before[row]:.3g}%: the units change"
        )
        raise fault("TS415", message, "give every row the same units", key)
