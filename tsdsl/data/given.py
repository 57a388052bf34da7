"""The labels and dates of a user's DataFrames, so that tables of the sample line up with them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from tsdsl.data.dataset import PERIOD_CODES, Dataset, period_ends


def given_labels(
    data: Dataset, frames: Mapping[str, Any], headers: Mapping[str, Mapping[str, str]]
) -> dict[str, Hashable]:
    """`headers` has each panel's headers by series. If two series would share a label, none."""
    labels: dict[str, Hashable] = {}
    for name, frame in frames.items():
        columns = {
            str(c).strip().removesuffix(".0"): c for c in pd.DataFrame(frame).columns.tolist()
        }
        own = data.series[data.columns(name)]
        for label, series in zip(own, data.panels[name].series, strict=True):
            header = headers[name].get(series, series).removesuffix(".0")
            if isinstance(column := columns.get(header, label), str | int | float):
                labels |= {} if column == label else {label: column}
    return labels if len({labels.get(s, s) for s in data.series}) == len(data.series) else {}


def given_dates(data: Dataset, frame: Any, dates: pd.DatetimeIndex) -> pd.Index[Any] | None:
    """The frame's last row in each period. `dates` are its rows' as they were read."""
    index = frame.index
    if isinstance(index, pd.RangeIndex | pd.MultiIndex) or len(index) != len(dates):
        return None
    if index.equals(data.dates):
        return None
    filled = pd.DataFrame(frame).notna().any(axis=1).to_numpy()
    rows = pd.DataFrame(
        {"period": period_ends(dates, data.frequency), "filled": filled, "on": dates}
    )
    rows = rows.sort_values(["filled", "on"]).drop_duplicates("period", keep="last")
    found = pd.Index(rows["period"]).get_indexer(data.periods)
    given: pd.Index[Any] = index[rows.index[found]]
    if (found < 0).any():  # periods that the frame lacks
        if isinstance(index, pd.PeriodIndex):
            return given.where(found >= 0, data.dates.to_period(index.freqstr))
        if not isinstance(index, pd.DatetimeIndex):
            return None
        return given.where(found >= 0, data.dates.tz_localize(index.tz))
    return None if given.equals(data.dates) else given


def given_record(data: Dataset) -> dict[str, Any]:
    """What a run keeps. An index of another type, or with a time zone, is not kept."""
    record: dict[str, Any] = {"labels": data.given_labels}
    index = data.given_dates
    if isinstance(index, pd.DatetimeIndex) and index.tz is None:
        record |= {"kind": "dates", "dates": [date.isoformat() for date in index]}
    elif isinstance(index, pd.PeriodIndex) and index.equals(_periods(data)):
        record |= {"kind": "periods"}
    elif index is not None and index.inferred_type == "string":
        record |= {"kind": "text", "dates": list(index)}
    return record


def with_given(
    data: Dataset, labels: dict[str, Hashable], dates: list[str] | None, kind: str
) -> Dataset:
    index: pd.Index[Any] | None = _periods(data) if kind == "periods" else None
    if dates is not None:
        if len(dates) != len(data.dates):
            raise ValueError("its given dates are not one for each row")
        index = (pd.Index if kind == "text" else pd.DatetimeIndex)(dates, name="date")
    return replace(data, given_labels=labels, given_dates=index)


def _periods(data: Dataset) -> pd.PeriodIndex:
    return data.dates.to_period(PERIOD_CODES[data.frequency])
