"""Gaussian yields: a, b, mu, rho, cov → d, Z."""

from __future__ import annotations

from typing import Any

from tsdsl.arrays import Array
from tsdsl.graph.codes import BACKWARD
from tsdsl.graph.operations import GRADIENT, VALUE, copy, matrix, vector
from tsdsl.kernels import riccati, riccati_ode
from tsdsl.kernels.jit import inner


@inner
def _law(table: int, side: int) -> tuple[Array, Array, Array, Array, Array]:
    a, b, mu = vector(table, 0, side), vector(table, 1, side), vector(table, 2, side)
    return a, b, mu, matrix(table, 3, side), matrix(table, 4, side)


def discrete(table: int, data: int, mode: int) -> None:
    """The constants are the maturities in steps, and the scale of the convexity."""
    (a, b, mu, rho, cov), periods = _law(table, VALUE), vector(table, 7, VALUE)
    scale, (Z, B) = vector(table, 8, VALUE)[0], riccati.loadings(b, rho, periods)
    if mode == BACKWARD:
        bars: Any = vector(table, 5, GRADIENT), matrix(table, 6, GRADIENT), _law(table, GRADIENT)
        riccati.backward(mu, rho, cov, scale, periods, B, *bars)
    else:
        copy(riccati.intercepts(a[0], mu, cov, scale, periods, B), vector(table, 5, VALUE))
        copy(Z, vector(table, 6, VALUE))


def continuous(table: int, data: int, mode: int) -> None:
    """The constant is the maturities, in rising order."""
    law, months = _law(table, VALUE), vector(table, 7, VALUE)
    if mode == BACKWARD:
        bars: Any = vector(table, 5, GRADIENT), matrix(table, 6, GRADIENT), _law(table, GRADIENT)
        riccati_ode.backward(law, months, *bars)
    else:
        riccati_ode.forward(law, months, vector(table, 5, VALUE), matrix(table, 6, VALUE))
