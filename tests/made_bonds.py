"""Bonds and par yields priced off known Nelson-Siegel curves, without tsdsl's own cash flows."""

import numpy as np
import pandas as pd

from builders import MATURITIES, yields

_COLUMNS = {name: name for name in ("date", "id", "maturity", "coupon", "price")}
BONDS = {"yields": {"quote": "bond", "bonds": _COLUMNS}}
YEARS = (1991, 1992, 1993, 1994, 1995, 1996, 1997, 1999, 2001, 2003, 2005, 2007, 2009)


def zero(months, factors, decay):
    x = decay * months
    slope = (1 - np.exp(-x)) / x
    return factors[0] + factors[1] * slope + factors[2] * (slope - np.exp(-x))


def bond_file(factors, decays=0.06, noise=0.0, years=YEARS):
    """Month ends from 1990 on. Coupons fall on 15 March and 15 September."""
    rng, rows, n = np.random.default_rng(0), [], len(factors)
    coupon_days = pd.date_range("1989-09", "2020", freq="6MS") + pd.Timedelta(days=14)
    for date, x, decay in zip(yields(n).index, factors, np.broadcast_to(decays, n), strict=True):
        before = coupon_days[coupon_days <= date][-1]
        for year in (year for year in years if year > date.year):
            coupon, paid = 3 + year % 5, coupon_days[coupon_days > date]
            paid = paid[paid <= f"{year}-09-15"]
            months = (paid - date).days.to_numpy() * 12 / 365
            discounts = np.exp(-months * (zero(months, x, decay) + noise * rng.normal()) / 1200)
            accrued = coupon / 2 * (date - before) / (paid[0] - before)
            price = coupon / 2 * discounts.sum() + 100 * discounts[-1] - accrued
            rows.append((f"{date:%Y-%m-%d}", f"B{year}", f"{year}-09-15", coupon, price))
    return pd.DataFrame(rows, columns=list(_COLUMNS))


def par_yields(factors, decays=0.06, noise=0.0):
    def par(n, x, decay):
        months = np.arange(n, 0, -6)[::-1]
        discounts = np.exp(-months * zero(months, x, decay) / 1200)
        return 100 * (1 - discounts[-1]) / (np.diff(months, prepend=0) / 12 @ discounts)

    like, dated = (
        yields(len(factors)),
        zip(factors, np.broadcast_to(decays, len(factors)), strict=True),
    )
    values = np.array([[par(n, *date) for n in MATURITIES] for date in dated])
    values += noise * np.random.default_rng(0).normal(size=values.shape)
    return pd.DataFrame(values, like.index, like.columns)
