"""Hypothesis strategies for panels, parameter values and changes of basis."""

from __future__ import annotations

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from tsdsl.arrays import Array, Values
from tsdsl.model.model import Model
from tsdsl.testing.subject import nearby_values, simulated_yields

_generators = st.integers(0, 2**32).map(np.random.default_rng)


def yield_panels(
    dates: int = 60, factors: int = 3, gaps: float = 0.0
) -> st.SearchStrategy[pd.DataFrame]:
    """Monthly panels of ten maturities, with this share of their values missing."""

    def panel(rng: np.random.Generator) -> pd.DataFrame:
        frame = simulated_yields(dates, factors, rng)
        return frame.mask(rng.random(frame.shape) < gaps)

    return _generators.map(panel)


def parameter_values(model: Model) -> st.SearchStrategy[Values]:
    """Parameter arrays near a model's start values, at which it has a likelihood."""
    return _generators.map(lambda rng: nearby_values(model, rng))


def invertible(size: int, max_cond: float = 10.0) -> st.SearchStrategy[Array]:
    """Square matrices whose condition number is at most `max_cond`."""

    def matrix(rng: np.random.Generator) -> Array:
        left, right = np.linalg.qr(rng.normal(size=(2, size, size)))[0]
        return np.asarray(left * rng.uniform(1, max_cond, size) @ right)

    return _generators.map(matrix)
