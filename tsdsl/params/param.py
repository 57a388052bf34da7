"""The declaration of one parameter array."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsdsl.arrays import Array
from tsdsl.params.supports import Covariance, Support, real


@dataclass(frozen=True, eq=False)
class Param:
    """A scalar, vector or matrix of parameters.

    `labels` holds the labels of each axis. Entries where `mask` is false are structural zeros:
    they have no name and are not estimated. `start` is used when the part offers nothing better.
    """

    labels: Sequence[Sequence[str]] = ()
    support: Support = real
    start: float | Array = 0.0
    mask: Array | None = None
    prior: Mapping[str, Any] | None = None
    """The default prior, as a table of a spec. Without one, a weak prior is used."""
    fixed: bool = False
    """Held at `start`."""
    derived: bool = False
    """A summary that the part's own Gibbs step computes. A spec cannot set it."""
    deviation: bool | None = None
    """Whether it is a standard deviation, so that `inverse_gamma` is on its square. By default
    it is one if its name ends in `sd`."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.labels)

    @property
    def symmetric(self) -> bool:
        return isinstance(self.support, Covariance)

    def present(self) -> Array:
        """Where the array holds a parameter."""
        return np.ones(self.shape, bool) if self.mask is None else np.asarray(self.mask, bool)

    def named(self) -> Array:
        """Where the array holds a parameter that is not the mirror image of another."""
        return np.triu(self.present()) if self.symmetric else self.present()

    def default(self) -> Array:
        return np.where(self.present(), np.asarray(self.start, float), 0.0)

    def flaw(self, sized: bool) -> str | None:
        """What is wrong with this declaration. Before the data are read, sizes may be missing."""
        if not isinstance(self.labels, Sequence) or any(isinstance(a, str) for a in self.labels):
            return 'labels that are not one list for each axis, such as [("fast", "slow")]'
        if not isinstance(self.support, Support):
            return "a support that is no Support"
        if self.prior is not None and not isinstance(self.prior, Mapping):
            return 'a prior that is not a table, such as {"kind": "normal", "sd": 2}'
        if not sized:
            return None
        if self.mask is not None and np.shape(self.mask) != self.shape:
            return f"a mask of shape {np.shape(self.mask)}, not {self.shape}"
        if np.shape(self.start) not in ((), self.shape, self.shape[1:]):
            return f"a start of shape {np.shape(self.start)}, not {self.shape}"
        start = self.default()[self.present()]
        inside = (start > self.support.lower) & (start < self.support.upper)
        if not (inside.all() or self.fixed or self.derived):
            return f"a start outside its support, which is {self.support.describe()}"
        return None

    def entry_names(self, name: str) -> list[str]:
        """The full name of each named entry, in row-major order."""
        if not self.labels:
            return [name]
        return [
            f"{name}[{','.join(axis[i] for axis, i in zip(self.labels, at, strict=True))}]"
            for at in np.argwhere(self.named()).tolist()
        ]
