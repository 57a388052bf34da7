"""The labelled state-space arrays that every spec compiles to."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from tsdsl.arrays import Array
from tsdsl.labels import lag_label

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class System:
    """y[t] = d + Z x[t] + N(0, diag h), x[t] = c + T x[t-1] + N(0, Q), x[1] ~ N(a1, P1).

    The state holds the factors, then their lags. `c` and `Q` have a leading axis of dates when
    they vary.
    """

    d: Array
    Z: Array
    h: Array
    c: Array
    T: Array
    Q: Array
    a1: Array
    P1: Array
    series: tuple[str, ...]
    factors: tuple[str, ...]
    layout: tuple[tuple[int, int], ...]
    """The (factor, lag) of each state."""
    noise_loadings: Array | None = None
    """If the noise is on portfolios of the series: what multiplies N(0, diag h)."""
    rate: Array | None = None
    """The short rate's loadings on the state, each from the first priced curve that has one."""
    noise_roots: Array | None = None
    """If the noise is AR(1): the root of each entry, whose stationary variance is h."""

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(lag_label(self.factors[i], lag) for i, lag in self.layout)

    @property
    def roots(self) -> Array:
        """The eigenvalues of T, largest modulus first."""
        roots = np.linalg.eigvals(self.T)
        return np.asarray(roots[np.lexsort((-roots.imag, -np.abs(roots)))])

    def noise_cov(self) -> Array:
        mixing = self.noise_loadings
        return np.diag(self.h) if mixing is None else np.asarray(mixing * self.h @ mixing.T)

    @property
    def drift(self) -> Array:
        """c without the shifts."""
        return self.c if self.c.ndim == 1 else np.asarray(self.c[0])

    def rotate(self, R: Array) -> System:
        """The same law of the data, with R f as the factors."""
        factor, lag = np.array(self.layout).T
        M = R[np.ix_(factor, factor)] * (lag[:, None] == lag)
        inverse = np.linalg.inv(M)
        return replace(
            self,
            Z=self.Z @ inverse,
            rate=None if self.rate is None else self.rate @ inverse,
            c=self.c @ M.T,
            T=M @ self.T @ inverse,
            Q=M @ self.Q @ M.T,
            a1=M @ self.a1,
            P1=M @ self.P1 @ M.T,
        )

    def shift(self, by: Array) -> System:
        """The same law of the data, with f + `by` as the factors."""
        s = by[[i for i, _ in self.layout]]
        return replace(self, d=self.d - self.Z @ s, c=self.c + s - self.T @ s, a1=self.a1 + s)

    def frame(self, name: Literal["d", "Z", "h", "c", "T", "Q", "a1", "P1"]) -> pd.DataFrame:
        """One array with its labels."""
        import pandas as pd

        value = getattr(self, name)
        rows = list(self.series if name in ("d", "Z", "h") else self.states)
        if value.ndim == 1:
            return pd.DataFrame({name: value}, index=rows)
        if name == "c":
            return pd.DataFrame(value, columns=rows)
        if value.ndim == 3:
            index = pd.MultiIndex.from_product([range(len(value)), rows])
            return pd.DataFrame(value.reshape(-1, len(rows)), index=index, columns=rows)
        return pd.DataFrame(value, index=rows, columns=list(self.states))

    def __repr__(self) -> str:
        return f"System({len(self.series)} series; states {', '.join(self.states)})"
