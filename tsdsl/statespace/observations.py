"""A panel laid out for the filters, once for all the parameters that are tried on it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from tsdsl.arrays import Array
from tsdsl.graph.calls import Described
from tsdsl.kernels.collapse import Packed, pack
from tsdsl.statespace.form import Form


class Observations:
    """`y` holds the series as the filter sees them: as portfolios, where the model has those."""

    def __init__(self, y: Array, form: Form) -> None:
        self.series, self.y, self.presample = y, form.portfolios.of_data(y), form.presample
        self.log_jacobians = form.portfolios.log_jacobian(y)

    @cached_property
    def packed(self) -> Packed:
        return pack(self.y)

    @cached_property
    def described(self) -> Described:
        """For the filters in a graph."""
        head = pack(self.y[: self.presample]) if self.presample else [a[:0] for a in self.packed]
        constant = self.log_jacobians[self.presample :].sum()
        return Described([constant, *self.packed, *head, np.asarray(self.y, float)])
