"""The declaration of one parameter array."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsdsl.params.supports import Array, Covariance, Support, real

Values = dict[str, Array]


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

    def entry_names(self, name: str) -> list[str]:
        """The full name of each named entry, in row-major order."""
        if not self.labels:
            return [name]
        return [
            f"{name}[{','.join(axis[i] for axis, i in zip(self.labels, at, strict=True))}]"
            for at in np.argwhere(self.named()).tolist()
        ]
