"""Several models' estimates side by side, with their errors beneath."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from tsdsl.analysis.record import Fit
from tsdsl.comparison.ranking import numbered

MEASURES = {"loglik": "Log-likelihood", "n_params": "Parameters", "n_dates": "Dates"}
_KEYS = ["parameter", "statistic"]


def entries(fits: Mapping[str, Fit]) -> list[str]:
    """Of any of the models, with each table's and each array's together. Fixed zeros say nothing."""
    names = dict.fromkeys(
        name
        for fit in fits.values()
        for name in fit.params.index[
            (fit.params["status"] != "fixed") | (fit.params["estimate"] != 0)
        ]
    )
    tables = list(dict.fromkeys(name.partition(".")[0] for name in names))
    arrays = list(dict.fromkeys(name.partition("[")[0] for name in names))
    return sorted(
        names, key=lambda n: (tables.index(n.partition(".")[0]), arrays.index(n.partition("[")[0]))
    )


def side_by_side(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """A column for each model. The `statistic` is an `estimate`, its `sd`, or a measure's `value`."""
    names = entries(fits)
    keys = [(name, statistic) for name in names for statistic in ("estimate", "sd")]
    table = pd.DataFrame([*keys, *((name, "value") for name in MEASURES)], columns=_KEYS)
    for column, fit in zip(numbered([*_KEYS, *fits])[2:], fits.values(), strict=True):
        pairs = fit.params[["estimate", "sd"]].reindex(names).to_numpy(float)
        table[column] = np.append(pairs, [getattr(fit, name) for name in MEASURES])
    return table


def worded(fits: Mapping[str, Fit], name: str) -> tuple[list[str], list[str]]:
    """One entry's estimates, and under them their errors, or why they have none."""
    rows = [fit.params.reindex([name]).iloc[0] for fit in fits.values()]
    sizes = [row["sd"] if row["sd"] > 0 else abs(row["estimate"]) for row in rows]
    # Two digits of the smallest error.
    least = min((size for size in sizes if size > 0), default=1.0)
    decimals = min(max(3, 1 - math.floor(math.log10(least))), 10)
    above, below = [], []
    for row in rows:
        above.append("" if pd.isna(row["estimate"]) else f"{row['estimate']:z.{decimals}f}")
        if pd.notna(row["sd"]):
            below.append(f"({row['sd']:.{decimals}f})")
        else:
            below.append(row["status"] if above[-1] and row["status"] != "free" else "")
    return above, below


def measured(fits: Mapping[str, Fit], name: str) -> list[str]:
    values = (getattr(fit, name) for fit in fits.values())
    return ["" if math.isnan(v) else f"{v:.{2 if name == 'loglik' else 0}f}" for v in values]


def as_records(fits: Mapping[str, Fit]) -> list[dict[str, str]]:
    """The table for reading."""
    rows = []
    for name in entries(fits):
        above, below = worded(fits, name)
        rows += [[name, *above], ["", *below]]
    rows += [[name, *measured(fits, name)] for name in MEASURES]
    header = numbered(["parameter", *fits])
    return [dict(zip(header, row, strict=True)) for row in rows]
