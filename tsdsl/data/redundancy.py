"""Finds series that say nothing which others do not."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tsdsl.data.dataset import Dataset
from tsdsl.diagnostics import Diagnostic, fault, listing, warning

_ROUNDING = 2e-3  # of a series' deviation
_MOST_SERIES = 400
_FEW_MATURITIES = 12


def redundant_series(data: Dataset, fitting: bool) -> Iterator[Diagnostic]:
    """A column that its panel holds twice is refused, unless the model is fitted already."""
    homes = [(name, label) for name, panel in data.panels.items() for label in panel.series]
    copies = list(_copies(data))
    for i, others in copies[:3] or list(_combinations(data))[:3]:
        how = "repeats" if len(others) == 1 else "is a combination of"
        message = f'series "{data.series[i]}" {how} {listing(data.series[j] for j in others)}'
        help = (
            f'it would count twice, or make the likelihood unbounded: exclude = ["{homes[i][1]}"]'
        )
        if fitting and copies and homes[i][0] == homes[others[0]][0]:
            raise fault("TS420", message, help, ("data", homes[i][0]))
        yield warning("TS420", message, help, ("data", homes[i][0]))


def _copies(data: Dataset) -> Iterator[tuple[int, list[int]]]:
    first: dict[bytes, int] = {}
    for i, column in enumerate(np.where(np.isnan(data.y), np.inf, data.y).T):
        if (twin := first.setdefault(column.tobytes(), i)) != i and np.isfinite(column).any():
            yield i, [twin]


def _combinations(data: Dataset) -> Iterator[tuple[int, list[int]]]:
    """Not among a curve's own maturities: a smoothed curve's are all near combinations."""
    columns, curves, others = range(len(data.series)), list[int](), list[int]()
    for name, panel in data.panels.items():
        if not panel.maturities.size:
            others += columns[data.columns(name)]
        elif len(panel.series) <= _FEW_MATURITIES:
            curves += columns[data.columns(name)]
    used = [i for i in curves + others if np.isnan(data.y[:, i]).mean() < 0.2]
    y = data.y[:, used][~np.isnan(data.y[:, used]).any(axis=1)]
    if (
        not others
        or not 1 < len(used) <= min(_MOST_SERIES, len(y) / 2)
        or not np.ptp(y, axis=0).all()
    ):
        return
    y = y - y.mean(axis=0)
    R = np.asarray(np.linalg.qr(y / np.linalg.norm(y, axis=0), mode="r"))
    for j in np.flatnonzero(np.abs(R.diagonal()) < _ROUNDING):
        if used[j] in others:
            weights = np.abs(np.linalg.lstsq(R[:j, :j], R[:j, j], rcond=_ROUNDING)[0])
            yield used[j], [used[k] for k in np.flatnonzero(weights > 0.02 * weights.max())]
