"""Files of bonds that lie on a known curve."""

import numpy as np
import pandas as pd

from tsdsl.data.bonds.quoted import flows_of
from tsdsl.data.bonds.reading import settled
from tsdsl.spec.schema import BondsTable

COLUMNS = {"date": "Date", "id": "Name", "maturity": "Maturity", "coupon": "Coupon"}
YEARS = (3, 3.6, 4.3, 5.1, 6.2, 7.4, 9.3, 11.6, 14.2, 18.7, 23.1, 28.4)
MONTHS = pd.date_range("2020-01-31", periods=24, freq="BME")


def zeros(months, factors, decay=0.05):
    level, slope, curvature = np.transpose(factors)
    shape = -np.expm1(-decay * months) / (decay * months)
    return level + slope * shape + curvature * (shape - np.exp(-decay * months))


def market(dates=MONTHS, years=YEARS, factors=(4, -2, 1), step=0.1, noise=0.0, decay=0.05, seed=0):
    """Clean prices, and continuous yields. `frame.attrs` has each date's factors."""
    rng, dates = np.random.default_rng(seed), pd.DatetimeIndex(dates)
    path = factors + step * rng.normal(size=(len(dates), 3)).cumsum(axis=0)
    bonds = pd.DataFrame(
        {
            "id": [f"Bond {chr(65 + i)}" for i in range(len(years))],
            "maturity": dates[0] + pd.to_timedelta(np.round(365 * np.array(years)), "D"),
            "coupon": (rng.uniform(0.3, 1.5, len(years)) * max(factors[0], 1) * 8).round() / 8,
        }
    )
    frame = pd.DataFrame({"date": dates}).merge(bonds, how="cross")
    frame = settled(frame, BondsTable(**COLUMNS, price="Price", range="1M..100Y"))
    flows, rows = flows_of(frame, 2), dates.get_indexer(frame["date"])
    rates = zeros(flows.months, path[rows.repeat(flows.counts)], decay)
    rates += noise * rng.normal(size=len(frame)).repeat(flows.counts)
    dirty = flows.summed(flows.amounts * np.exp(-flows.months * rates / 1200))
    file = frame[list(COLUMNS)].rename(columns=COLUMNS).reset_index(drop=True)
    file["Price"], file["Yield"] = dirty - frame["accrued"].to_numpy(), flows.yields(dirty)[0]
    file.attrs = {"factors": path.tolist(), "dirty": dirty.tolist()}
    return file
