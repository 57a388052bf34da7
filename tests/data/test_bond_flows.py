"""Cash flows, accrued interest and yields, judged by QuantLib and by a gilt's known values."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013

from markets import COLUMNS
from tsdsl.data.bonds.quoted import flows_of
from tsdsl.data.bonds.reading import read_bonds, settled
from tsdsl.spec.schema import BondsTable, DataTable


def test_the_four_percent_treasury_gilt_2022():
    row = ["2013-02-28", "4% Treasury Gilt 2022", "2022-03-07", 118.08]
    file = pd.DataFrame([row], columns=["Date", "Name", "Maturity", "Price"])
    rules = COLUMNS | {"coupon": "Name", "price": "Price", "settlement": 1, "ex_dividend": 7}
    frame = read_bonds(file, DataTable(quote="bond", bonds=rules), ()).frame
    flows = flows_of(frame, 2)
    (y,), (duration,) = flows.yields(frame["price"].to_numpy())
    assert frame["accrued"][0] == approx(-0.066298, abs=1e-6)
    assert (y, duration) == approx((1.807630, 93.563740), abs=1e-6)


@st.composite
def trades(draw):
    """A maturity and a day. Many end a month, and many days are close to a coupon."""
    frequency = draw(st.sampled_from([1, 2, 2, 3, 4, 6, 12]))
    month = pd.Period("2030-01", "M") + draw(st.integers(0, 120))
    day = draw(st.sampled_from([1, 7, 15, 28, 29, 30, 31, 31]))
    maturity = pd.Timestamp(month.year, month.month, min(day, month.days_in_month))
    coupon = maturity - pd.DateOffset(months=draw(st.integers(0, 28 * frequency)) * 12 // frequency)
    before = draw(st.integers(0, 16) | st.integers(0, 366))
    return (
        frequency,
        maturity.date(),
        min(coupon.date() - dt.timedelta(before), maturity.date() - dt.timedelta(25)),
    )


@settings(max_examples=400)
@given(
    trade=trades(),
    coupon=st.sampled_from([0, 0.125, 4, 12.5]),
    lag=st.integers(0, 3),
    ex_days=st.sampled_from([0, 2, 7, 10]),
    closed=st.sets(st.integers(1, 20), max_size=4),
    rate=st.floats(-2, 30),
)
# Ex-dividend in the last period, and the last day with the coupon.
@example((2, dt.date(2030, 3, 7), dt.date(2030, 2, 27)), 4, 1, 7, set(), 3.0)
@example((2, dt.date(2030, 3, 7), dt.date(2013, 2, 25)), 4, 1, 7, set(), 3.0)
def test_quantlib_agrees(trade, coupon, lag, ex_days, closed, rate):
    ql = pytest.importorskip("QuantLib")
    frequency, maturity, day = trade
    day = np.busday_offset(day, 0, "backward").item() if lag == 0 else day
    holidays = [day + dt.timedelta(n) for n in closed]
    rules = BondsTable(
        **COLUMNS,
        price="Price",
        frequency=frequency,
        settlement=lag,
        ex_dividend=ex_days,
        holidays=list(map(str, holidays)),
        range="0.1M..40Y",
    )
    row = {"date": [pd.Timestamp(day)], "maturity": pd.Timestamp(maturity), "coupon": float(coupon)}
    ours = settled(pd.DataFrame(row), rules)
    flows = flows_of(ours, frequency)

    calendar, end = ql.BespokeCalendar("market"), ql.Date.from_date(maturity)
    calendar.addWeekend(ql.Saturday)
    calendar.addWeekend(ql.Sunday)
    for holiday in holidays:
        calendar.addHoliday(ql.Date.from_date(holiday))
    schedule = ql.Schedule(
        end - ql.Period(32, ql.Years),
        end,
        ql.Period(12 // frequency, ql.Months),
        ql.NullCalendar(),
        ql.Unadjusted,
        ql.Unadjusted,
        ql.DateGeneration.Backward,
        ql.Date.isEndOfMonth(end),
    )
    by_periods, by_days = ql.ActualActual(ql.ActualActual.ISMA), ql.Actual365Fixed()
    # QuantLib counts to the first day without the coupon, and we to the last with it.
    ex = ql.Period(ex_days - 1, ql.Days) if ex_days else ql.Period()
    bond = ql.FixedRateBond(
        lag, 100, schedule, [coupon / 100], by_periods, ql.Unadjusted, 100, ql.Date(),
        ql.NullCalendar(), ex, calendar,
    )  # fmt: skip
    paid = calendar.advance(ql.Date.from_date(day), lag, ql.Days)
    due = {}
    for flow in bond.cashflows():
        missed = ex_days and (own := ql.as_coupon(flow)) and own.exCouponDate() <= paid
        if flow.date() > paid and flow.amount() and not missed:
            due[flow.date() - paid] = due.get(flow.date() - paid, 0) + flow.amount()

    assert ours["settlement"][0].date() == paid.to_date()
    assert dict(zip(flows.days.tolist(), flows.amounts, strict=True)) == approx(due, abs=1e-10)
    assert ours["accrued"][0] == approx(bond.accruedAmount(paid), abs=1e-10)
    for compounding, convention in {
        "semiannual": (by_periods, ql.Compounded, ql.Semiannual),
        "annual": (by_days, ql.Compounded, ql.Annual),
        "continuous": (by_days, ql.Continuous, ql.Annual),
    }.items():
        price = bond.dirtyPrice(rate / 100, *convention, paid)
        assert flows.prices(np.array([rate]), compounding, frequency)[0] == approx(price, rel=1e-10)
    (y,), (months,) = flows.yields(np.array([price]))
    duration = ql.BondFunctions.duration(bond, rate / 100, *convention, ql.Duration.Simple, paid)
    assert (y, months) == approx((rate, 12 * duration), abs=1e-7)
