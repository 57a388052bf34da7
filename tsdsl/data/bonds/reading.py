"""Joins a panel's files of bonds, and applies the market's rules to their quotes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsdsl.data.bonds.columns import PER_100
from tsdsl.data.bonds.flows import MONTHS_A_DAY, Period
from tsdsl.data.bonds.quoted import days_in, flows_of
from tsdsl.data.bonds.rows import BondFile
from tsdsl.data.files.checks import doubtful_dates
from tsdsl.data.files.table import Table
from tsdsl.data.files.units import require_one_unit
from tsdsl.diagnostics import Diagnostic, Key, fault, listing, raise_errors
from tsdsl.labels import parse_maturity
from tsdsl.spec.schema import BondsTable, DataTable


class Listed(NamedTuple):
    frame: pd.DataFrame
    """With dirty prices."""
    dropped: Counter[str]
    warnings: list[Diagnostic]


def read_bonds(given: list[Path] | pd.DataFrame, options: DataTable, key: Key) -> Listed:
    """`key` is the panel's."""
    assert options.bonds is not None
    rules = options.bonds
    frame, dropped = _rows(given, options, key)
    count, frame = len(frame), settled(frame, rules)
    dropped[f"outside {rules.range}"] = count - len(frame)
    if frame.empty:
        raise _none_left(dropped, key)
    _require_one_scale(frame, rules, key)
    quotes = frame["quote"].to_numpy()
    if rules.price:  # the accrued interest is our own, so that odd first coupons cancel
        prices = quotes + frame["accrued"].to_numpy()
    else:
        flows = flows_of(frame, rules.frequency)
        prices = flows.prices(quotes.clip(-50, 1000), options.compounding, rules.frequency)
    # Within these every price has a yield. One that meets them is plainly wrong all the same.
    return Listed(frame.assign(price=prices.clip(1e-3, 1e5)), +dropped, _doubts(frame, key))


def quotes_table(file: Path, options: DataTable, key: Key, may_be_empty: bool) -> Table:
    """A series for each bond, whatever its remaining maturity."""
    frame, dropped = _rows([file], options, key, always_dated=True)
    if frame.empty and not may_be_empty:
        raise _none_left(dropped, key)
    wide = frame.pivot(index="date", columns="id", values="quote")
    return Table(pd.DatetimeIndex(wide.index), list(wide.columns), wide.to_numpy(float))


def counted(dropped: Mapping[str, int]) -> str:
    return listing((f"{count:,} {why}" for why, count in dropped.items() if count), 20)


def _none_left(dropped: Counter[str], key: Key) -> Exception:
    cause = f"dropped {counted(dropped)}" if dropped.total() else "there are no rows"
    help = "check the file, `keep` and `range`"
    return fault("TS440", f"no bond is left: {cause}", help, (*key, "bonds"))


def _rows(
    given: list[Path] | pd.DataFrame, options: DataTable, key: Key, always_dated: bool = False
) -> tuple[pd.DataFrame, Counter[str]]:
    """One for each bond and date. A name that several maturities share gains the maturity."""
    frames, dropped = [], Counter[str]()
    for each in [given] if isinstance(given, pd.DataFrame) else given:
        file = BondFile(each, options, key)
        frames.append(file.read())
        dropped += file.dropped
    frame = pd.concat([f for f in frames if len(f)] or frames, ignore_index=True)
    names = frame["id"].astype(str)
    shared = (frame.groupby("id")["maturity"].transform("nunique") > 1) | always_dated
    frame["id"] = names.mask(shared, names + " " + frame["maturity"].astype(str))
    repeated = frame.assign(quote=frame["quote"].round(8)).duplicated()  # a workbook rounds
    frame, dropped["repeated"] = frame[~repeated], int(repeated.sum())
    for _, row in frame[frame.duplicated(["date", "id"])][:1].iterrows():
        message = f"{row['id']} has two different quotes on {row['date']:%Y-%m-%d}"
        help = "remove one; or tell the bonds apart by `id`, or pick one kind of row with `keep`"
        raise fault("TS440", message, help, (*key, "bonds"))
    return frame, dropped


def settled(frame: pd.DataFrame, rules: BondsTable) -> pd.DataFrame:
    """The quotes within the range, with their `settlement`, `ex_dividend` and `accrued`."""
    dates, holidays = days_in(frame, "date"), np.array(rules.holidays, "M8[D]")
    if rules.settlement:
        dates = np.busday_offset(dates, rules.settlement, "backward", holidays=holidays)
    months = (days_in(frame, "maturity") - dates).astype(int) * MONTHS_A_DAY
    shortest, longest = map(parse_maturity, rules.range.split(".."))
    inside = (months >= shortest) & (months <= longest)
    frame, dates = frame.loc[np.asarray(inside)], dates[inside]
    period = Period.of(dates, days_in(frame, "maturity"), rules.frequency)
    ex = dates > np.busday_offset(period.next, -rules.ex_dividend, "forward", holidays=holidays)
    accrued = frame["coupon"] / rules.frequency * (1 - period.left - ex)
    return frame.assign(settlement=dates.astype("M8[s]"), ex_dividend=ex, accrued=accrued)


def _require_one_scale(frame: pd.DataFrame, rules: BondsTable, key: Key) -> None:
    """Where a whole date's quotes are out by a factor, none stands out among them."""
    by_date = frame["quote"].abs().groupby(frame["date"]).agg(["size", "min", "max", "median"])
    by_date = by_date[by_date["size"] >= min(3, by_date["size"].max())]
    if not rules.price:
        sizes = by_date[["median"]].to_numpy().clip(0.02)  # a true median may pass through zero
        require_one_unit(sizes, pd.DatetimeIndex(by_date.index), key)
        return
    low, high = PER_100
    for date, row in by_date[(by_date["max"] < low) | (by_date["min"] > high)][:1].iterrows():
        message = f"the prices of {date:%Y-%m-%d}, near {row['median']:.4g}, are not per 100"
        help = "correct them, or name the column of the `yield`"
        raise fault("TS415", message, help, (*key, "bonds", "price"))


def _doubts(frame: pd.DataFrame, key: Key) -> list[Diagnostic]:
    dates = pd.DatetimeIndex(np.unique(frame["date"]))
    if not (doubt := doubtful_dates(dates)):
        return []
    message = f"{dates[doubt.row]:%Y-%m-%d} {doubt.cause}"
    found = [Diagnostic(doubt.code, message, doubt.help, (*key, "bonds", "date"), doubt.severity)]
    raise_errors(found)
    return found
