"""From a file's quotes to a panel, whose series are the zero yields that each date's bonds show."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from tsdsl.arrays import Array
from tsdsl.data.bonds import rough
from tsdsl.data.bonds.quoted import COLUMNS, Bonds, days_in
from tsdsl.data.bonds.reading import Listed
from tsdsl.data.dataset import Panel
from tsdsl.diagnostics import Diagnostic, Key, fault, listing, warning
from tsdsl.labels import format_maturity, parse_maturity
from tsdsl.spec.schema import DataTable

_USUAL = np.array([3.0, 6, 12, 24, 36, 60, 84, 120, 180, 240, 360])
_MOSTLY = 0.8  # of the dates
_SCATTERED = 0.5  # points, for the median error
_ENOUGH = 20  # quotes, to judge them as a whole


def day_numbers(listed: Listed) -> pd.DataFrame:
    """The dates that have quotes, as a series that the calendar can place."""
    days = np.unique(days_in(listed.frame, "date"))
    return pd.DataFrame({"day": days.astype(float)}, pd.DatetimeIndex(days.astype("M8[s]")))


def bond_panel(
    listed: Listed, days: Array, options: DataTable, key: Key
) -> tuple[Panel, list[Diagnostic]]:
    """`days` holds the number of the day whose quotes each row of the sample takes, or NaN."""
    assert options.bonds is not None
    rows = pd.Series(np.arange(len(days)), days)[~np.isnan(days)]
    frame = listed.frame.assign(
        row=rows.reindex(days_in(listed.frame, "date").astype(float)).to_numpy()
    )
    used = frame.dropna(subset="row").sort_values(["row", "maturity", "id"], ignore_index=True)
    if used.empty:
        raise fault("TS410", f'panel "{key[1]}" has no bonds in the sample', "check its dates", key)
    bonds = Bonds(used[list(COLUMNS)].astype(COLUMNS), len(days), options.bonds.frequency)
    errors = np.zeros(len(used)) if options.keep_leaps else rough.gross_errors(bonds)
    counts = {
        "on other dates than the sample's": len(frame) - len(used),
        "plainly wrong": (errors != 0).sum(),
    }
    dropped = {**listed.dropped, **{why: int(n) for why, n in counts.items() if n}}
    kept = replace(bonds.only(errors == 0), dropped=dropped)
    months = _maturities(kept, options, key)
    panel = Panel(
        tuple(map(format_maturity, months)), months, rough.zero_yields(kept, months), bonds=kept
    )
    warnings = [*listed.warnings, *_misread(kept, used["quote"][errors == 0], options, key)]
    return panel, [*warnings, _set_aside(used, errors, key)] if errors.any() else warnings


def _misread(
    bonds: Bonds, quotes: pd.Series[float], options: DataTable, key: Key
) -> Iterator[Diagnostic]:
    """Faults that most quotes share, so that none stands out."""
    if len(quotes) < _ENOUGH:
        return
    sizes = np.abs(rough.errors(bonds))
    typical = sizes.mean()
    if options.bonds and options.bonds.price and typical > 0.01:
        as_dirty = replace(bonds, frame=bonds.frame.assign(price=quotes.to_numpy()))
        if (closer := np.abs(rough.errors(as_dirty)).mean()) < 0.7 * typical:
            message = (
                f"the prices seem to include accrued interest: their yields are typically "
                f"{typical:.3f} points from a curve, and would be {closer:.3f} if so"
            )
            help = "name the column of clean prices, or of the `yield`"
            yield warning("TS415", message, help, (*key, "bonds", "price"))
    if (typical := np.median(sizes)) > _SCATTERED:
        message = (
            f"the bonds lie on no one curve: their yields are typically {typical:.2f} points off"
        )
        help = "check the coupons, and take one issuer's bonds of one kind with `keep`"
        yield warning("TS440", message, help, (*key, "bonds"))


def _set_aside(frame: pd.DataFrame, errors: Array, key: Key) -> Diagnostic:
    named = []
    for name, own in frame.assign(error=errors)[errors != 0].groupby("id", sort=False):
        worst = own.iloc[int(own["error"].abs().argmax())]
        others = f", the worst of {len(own)} dates" if len(own) > 1 else ""
        named.append(f"{name} ({worst['error']:+.2f} points on {worst['date']:%Y-%m-%d}{others})")
    message = (
        f"quotes whose yields are far from their date's curve were set aside: {listing(named, 6)}"
    )
    help = "correct them, or leave such bonds out with `keep`; keep_leaps = true uses them"
    return warning("TS441", message, help, key)


def _maturities(bonds: Bonds, options: DataTable, key: Key) -> Array:
    if options.columns is None:
        shares = rough.covered(bonds, _USUAL)[np.unique(bonds.rows)].mean(axis=0)
        if (months := _USUAL[shares >= _MOSTLY]).size > 4:
            return np.asarray(months)
        shortest, longest = np.nanmedian(bonds.spans, axis=0)
        return np.unique(np.geomspace(shortest, longest, 6).round().clip(1))
    for i, text in enumerate(options.columns):
        if not parse_maturity(text):
            message = (
                f'the `columns` of bonds are the zero yields to show, and "{text}" is no maturity'
            )
            raise fault("TS404", message, 'write it like "10Y"', (*key, "columns", i))
    return np.unique(np.array(list(map(parse_maturity, options.columns)), float))
