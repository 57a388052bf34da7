"""A bond's coupon dates, accrued interest and yield. Dates are arrays of days."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tsdsl.arrays import Array

MONTHS_A_DAY = 12 / 365


def coupon_dates(maturity: Array, back: Array, frequency: int) -> Array:
    """So many periods before maturity, unrolled. A maturity at a month's end keeps month ends."""
    own = maturity.astype("M8[M]")
    month = own - back * (12 // frequency)
    last = (month + 1).astype("M8[D]") - 1
    same_day = np.minimum(month.astype("M8[D]") + (maturity - own.astype("M8[D]")), last)
    return np.asarray(np.where((maturity + 1).astype("M8[M]") > own, last, same_day))


class Period(NamedTuple):
    """The coupon period in which each quote settles."""

    count: Array  # type: ignore[assignment]
    """The coupons that fall after settlement."""
    next: Array
    left: Array
    """The share of the period that is still to run."""

    @classmethod
    def of(cls, settlement: Array, maturity: Array, frequency: int) -> Period:
        months = (maturity.astype("M8[M]") - settlement.astype("M8[M]")).astype(int)
        count = months // (12 // frequency)
        count += coupon_dates(maturity, count, frequency) > settlement
        before, after = (coupon_dates(maturity, count - i, frequency) for i in (0, 1))
        return cls(count, after, (after - settlement) / (after - before))


class Flows(NamedTuple):
    """Those of many quotes, one quote's after another's, per 100 of face value."""

    counts: Array
    days: Array
    """From settlement."""
    periods: Array
    """The same in coupon periods, the first a fraction."""
    amounts: Array

    @classmethod
    def of(
        cls, settlement: Array, maturity: Array, coupon: Array, ex: Array, frequency: int
    ) -> Flows:
        """`ex` says whether a quote is ex-dividend, so that its buyer misses the next coupon."""
        period = Period.of(settlement, maturity, frequency)
        counts = np.where(coupon > 0, np.maximum(period.count - ex, 1), 1)
        owner = np.arange(len(counts)).repeat(counts)
        back = np.cumsum(counts)[owner] - 1 - np.arange(len(owner))
        whole = period.count[owner] - 1 - back
        amounts = coupon[owner] / frequency * ~(ex[owner] & (whole == 0)) + 100 * (back == 0)
        days = (coupon_dates(maturity[owner], back, frequency) - settlement[owner]).astype(int)
        return cls(counts, days, whole + period.left[owner], amounts)

    @property
    def months(self) -> Array:
        return self.days * MONTHS_A_DAY

    def summed(self, by_flow: Array) -> Array:
        return np.asarray(np.add.reduceat(by_flow, np.cumsum(self.counts) - self.counts))

    def prices(self, rates: Array, compounding: str, frequency: int) -> Array:
        """Dirty ones, from yields in percent as the market quotes them."""
        rates, years = rates.repeat(self.counts), self.days / 365
        if compounding == "semiannual":
            return self.summed(self.amounts * (1 + rates / 200) ** (-2 * self.periods / frequency))
        growth = 1 + rates / 100 if compounding == "annual" else np.exp(rates / 100)
        return self.summed(self.amounts * growth**-years)

    def yields(self, prices: Array) -> tuple[Array, Array]:
        """Continuously compounded, and the durations in months.

        The log price is convex in the yield, so Newton's method converges from anywhere.
        """
        rates, months = np.zeros(len(prices)), self.months
        for _ in range(50):
            values = self.amounts * np.exp(-months * rates.repeat(self.counts) / 1200)
            V = self.summed(values)
            durations = self.summed(values * months) / V
            rates += (step := 1200 * np.log(V / prices) / durations)
            if not (np.abs(step) > 1e-11).any():
                break
        return rates, durations
