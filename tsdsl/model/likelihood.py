"""The log density of a panel, given its first rows."""

from __future__ import annotations

import numpy as np

from tsdsl.kernels.collapse import pack
from tsdsl.kernels.kalman import Arrays, Kalman
from tsdsl.params.supports import Array


def first_dates(system: Arrays, n: int) -> Arrays:
    return system._replace(c=system.c[:n], Q=system.Q[:n])


def less_presample(whole: Arrays, presample: Arrays) -> Arrays:
    """The gradient of log p(all rows) - log p(first rows). It overwrites `whole`."""
    for total, part in zip(whole, presample, strict=True):
        total[: len(part)] -= part
    return whole


class Likelihood:
    def __init__(self, y: Array, presample: int, log_jacobian: float) -> None:
        self.presample, self.log_jacobian = presample, log_jacobian
        self.data = pack(y)
        self.head = pack(y[:presample]) if presample else None

    def on(self, y: Array) -> Likelihood:
        """The same likelihood for other values."""
        return Likelihood(y, self.presample, self.log_jacobian)

    def value(self, system: Arrays) -> float:
        total = Kalman(system, self.data).loglik(self.data.values) + self.log_jacobian
        if self.head and np.isfinite(total):
            total -= Kalman(first_dates(system, self.presample), self.head).loglik(self.head.values)
        return total if np.isfinite(total) else -np.inf

    def score(self, system: Arrays) -> tuple[float, Arrays]:
        kalman = Kalman(system, self.data)
        if not kalman.regular:
            raise np.linalg.LinAlgError("the data have no density under this system")
        total, bar = kalman.score(self.data.values)
        total += self.log_jacobian
        if not self.head:
            return total, bar
        head = Kalman(first_dates(system, self.presample), self.head).score(self.head.values)
        return total - head[0], less_presample(bar, head[1])
