"""The true values of one model's parameters, when the data come from another."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import pandas as pd

from tsdsl.arrays import Values
from tsdsl.graph.opaque import REJECTED
from tsdsl.model.model import Model
from tsdsl.result import Result

_LAST_DATES = 10  # by which the first state's law is forgotten


def truth_for(run: Result, model: Model) -> pd.Series[float]:
    """By parameter of `model`, which has the run's data. NaN where there is none.

    A name may mean another thing in another model, as `dynamics.lag1` does for other factors. It
    is trusted only if one model restricts the other, so that equal values give one law.
    """
    own = _named(run.model, run.point)
    if (same := _carried(run.model, run.point, model)) is not None:
        own = _named(model, same)
    elif _carried(model, next(model.starts()), run.model) is None:
        own = own[:0]
    unknown = run.params.index[run.params["status"] == "unidentified"]
    return own.drop(unknown, errors="ignore").reindex(model.space.names)


def _named(model: Model, values: Values) -> pd.Series[float]:
    return pd.Series(model.space.flatten(values), model.space.names)


def _carried(one: Model, values: Values, other: Model) -> Values | None:
    """The other's values of the same names, if they give the same law."""
    known, space = _named(one, values), other.space
    # An entry that the first lacks is zero there, or shares one value, as a common noise does.
    entries = np.array([known.get(n, known.get(n.partition("[")[0], 0.0)) for n in space.names])
    with suppress(*REJECTED):
        moved = space.settled({n: space.impose(n, v) for n, v in space.unflatten(entries).items()})
        ours, theirs = (
            model.at(point).loglik_by_date(model.observations)[-_LAST_DATES:]
            for model, point in ((one, values), (other, moved))
        )
        # A posterior mean meets a rotation's conditions only roughly.
        gaps = (np.abs(m.condition_residuals(v)).sum() for m, v in ((other, moved), (one, values)))
        if next(gaps) < next(gaps) + 1e-3 and np.allclose(ours, theirs, rtol=0, atol=1e-3):
            return moved
    return None
