"""Bonds.

A whole `each_date` fit, beside QuantLib's `FittedBondDiscountCurve` with the same weights and one
start near the date's yields. QuantLib fits every tenth date, and both RMSEs are of the bonds'
yields on those dates, in basis points. Then the dynamic fit, and its score on ten times the gilts.
"""

import os
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import QuantLib as ql

import tsdsl
from harness import spec, timed

FAMILIES = {
    "nelson_siegel": (3, ql.NelsonSiegelFitting, [0.5]),
    "svensson": (4, ql.SvenssonFitting, [0.5, 0.15]),
}


def rmse(errors):
    return 100 * np.sqrt(np.mean(np.square(errors)))


def helper(quote, today):
    end, calendar = ql.Date.from_date(quote.maturity), ql.NullCalendar()
    rules = (
        ql.Period("6M"),
        calendar,
        ql.Unadjusted,
        ql.Unadjusted,
        ql.DateGeneration.Backward,
        True,
    )
    schedule = ql.Schedule(today - 400, end, *rules)
    bond = ql.FixedRateBond(
        0,
        100.0,
        schedule,
        [quote.coupon / 100],
        ql.ActualActual(ql.ActualActual.ISMA),
        ql.Unadjusted,
        exCouponPeriod=ql.Period(30 * quote.ex_dividend, ql.Days),
        exCouponCalendar=calendar,
    )
    return ql.BondHelper(ql.QuoteHandle(ql.SimpleQuote(quote.price - bond.accruedAmount())), bond)


def by_quantlib(bonds, row, kind):
    """The seconds of its optimiser, and the errors of its curve as tsdsl measures them."""
    own, (count, method, decays) = bonds.rows == row, FAMILIES[kind]
    quotes, (yields, durations) = bonds.frame[own], (each[own] for each in bonds.yields)
    ql.Settings.instance().evaluationDate = today = ql.Date.from_date(quotes["settlement"].iloc[0])
    helpers = [helper(quote, today) for quote in quotes.itertuples()]
    weights = ql.Array(list(1200 / durations / quotes["price"].to_numpy()))
    start = [yields[-1] / 100, (yields[0] - yields[-1]) / 100, *[0.0] * (count - 2), *decays]
    began = time.perf_counter()
    curve = ql.FittedBondDiscountCurve(
        today, helpers, ql.Actual365Fixed(), method(weights), 1e-10, 10_000, ql.Array(start)
    )
    curve.fitResults()
    seconds, day = time.perf_counter() - began, bonds.quotes.days[row]
    months = bonds.quotes.months[day.nodes]
    zeros = -1200 / months * np.log([curve.discount(m / 12, True) for m in months])
    return seconds, yields - day.fitted(months, zeros)


def each_date(name, kind):
    names = f"factors.curve.names={list('abcd'[: FAMILIES[kind][0]])}"
    settings = "estimator.kind=each_date", f"loadings.{name}.kind={kind}", names
    model = tsdsl.compile(spec(f"bonds/{name}.toml", *settings))
    seconds, result = timed(model.fit, 3)
    bonds, count = model.data.panels[name].bonds, model.n_dates
    times, errors = zip(*(by_quantlib(bonds, t, kind) for t in range(0, count, 10)), strict=True)
    return {
        "each_date": f"{name}, {kind}",
        "ms a date": 1000 * seconds / count,
        "QuantLib's": 1000 * np.mean(times),
        "times as fast": round(np.mean(times) * count / seconds),
        "RMSE": rmse(result.bonds()["error"][bonds.rows % 10 == 0]),
        "QuantLib's RMSE": rmse(np.concatenate(errors)),
    }


def dynamic(name):
    seconds, result = timed(lambda: tsdsl.compile(spec(f"bonds/{name}.toml")).fit(), 3)
    return f"{seconds:.1f} s on {name}, with an RMSE of {rmse(result.bonds()['error']):.2f}"


def score(copies):
    """Each copy of a gilt matures a day later, so that it has payment dates of its own."""
    gilts = pd.read_csv(Path(os.environ["TSDSL_DATA"]) / "gilts_dmo_monthly.csv", dtype=str)
    ends = pd.to_datetime(gilts["Redemption Date"], errors="coerce")
    frame = pd.concat(
        gilts.assign(**{"Redemption Date": (ends + pd.Timedelta(days=i)).dt.strftime("%Y-%m-%d")})
        for i in range(copies)
    )
    tracemalloc.start()
    model = tsdsl.compile(spec("bonds/gilts.toml"), frame)
    model.objective(x := model.space.pack(next(model.starts())))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "quotes": len(model.data.panels["gilts"].bonds.frame),
        "ms a score": 1000 * timed(lambda: model.objective(x), 21)[0],
        "peak MB, from the file on": peak / 1e6,
    }


def run():
    for name in ("gilts", "brazil"):
        yield from (each_date(name, kind) for kind in FAMILIES)
    yield f"Reading the file and a default dynamic fit take {dynamic('gilts')}, and {dynamic('brazil')}."
    yield from (score(copies) for copies in (1, 10))
