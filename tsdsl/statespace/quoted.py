"""A model whose likelihood is that of bonds or par yields, as they are quoted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tsdsl.arrays import Array
from tsdsl.diagnostics import fault
from tsdsl.kernels.kalman import Arrays
from tsdsl.statespace.extended import ExtendedStateSpace
from tsdsl.statespace.observations import Observations
from tsdsl.statespace.state_space import Data, Smoothed


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class QuotedStateSpace(ExtendedStateSpace):
    """The filter passes over a quoted panel's own series, and sees its quotes after all the others."""

    def _levels(self, dates: Array) -> Array:
        return np.column_stack([own.addresses(len(dates)) for own in self.form.quotes.values()])

    def _for_the_filter(self, s: Arrays) -> Arrays:
        noises = [
            self.form.panels[name].start + np.arange(own.width) * (own.yields is None)
            for name, own in self.form.quotes.items()
        ]
        h = np.concatenate([s.h, *(s.h[rows] for rows in noises)])
        more = len(h) - len(s.h)
        return s._replace(d=np.pad(s.d, (0, more)), Z=np.pad(s.Z, ((0, more), (0, 0))), h=h)

    def _observed(self, y: Data) -> Observations:
        if self.form.bonds and not isinstance(y, Observations):
            message = "a model of bonds filters their prices, and no table of yields"
            raise fault("TS705", message, "give it `model.observations`")
        return super()._observed(y)

    def predict(self, y: Array, dates: Array) -> Smoothed:
        message = "bonds and par yields are filtered only on the model's own dates"
        raise fault("TS703", message, "use `update`, or fit the spec at the finer frequency")
