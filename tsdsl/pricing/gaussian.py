"""Gaussian bond prices from a law of the short rate."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tsdsl.arrays import Array
from tsdsl.graph.calls import apply


class Law(NamedTuple):
    """rate = a + b'x, where x moves to, or in continuous time drifts by, mu + rho x.

    `cov` is the variance of its shocks, for a step or for a month. Rates are in percent a year.
    """

    a: Array | float
    b: Array
    mu: Array
    rho: Array
    cov: Array


def _priced(operation: str, law: Law, constants: list[Array]) -> list[Array]:
    m, n = np.size(law.b), len(constants[0])
    shapes = [np.shape(each) for each in law]
    if shapes[1:] != [(m,), (m,), (m, m), (m, m)] or np.size(law.a) != 1:
        raise ValueError(f"a, b, mu, rho and cov have shapes that make no law: {shapes}")
    return (
        apply(operation, law, [(n,), (n, m)], constants) if n else [np.empty(0), np.empty((0, m))]
    )


class DiscretePrices:
    """Yields d + Z x at maturities in months, when time moves in steps of so many months."""

    def __init__(self, law: Law, maturities: Array, step: float) -> None:
        self.d, self.Z = _priced("prices.discrete", law, [maturities / step, np.array(step / 2400)])


class ContinuousPrices:
    """Yields d + Z x at maturities in months, when the factors follow a diffusion."""

    def __init__(self, law: Law, maturities: Array) -> None:
        months, places = np.unique(np.asarray(maturities, float), return_inverse=True)
        self.d, self.Z = (each[places] for each in _priced("prices.continuous", law, [months]))
