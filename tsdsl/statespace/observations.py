"""A panel laid out for the filters, once for all the parameters that are tried on it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from tsdsl.arrays import Array
from tsdsl.graph.calls import Described
from tsdsl.kernels.collapse import Packed, pack
from tsdsl.statespace.form import Form
from tsdsl.statespace.regression import column_means, cross_section


def gap_kinds(y: Array) -> Array:
    """For each series: 2 if it has a gap between two values, or else 1 if it starts late."""
    runs = (np.diff(~np.isnan(y) * 1, axis=0, prepend=0) > 0).sum(axis=0)
    return np.where(runs > 1, 2, np.isnan(y[0]))


class Observations:
    """`y` holds the series as the filter sees them: as portfolios, where the model has those."""

    def __init__(self, y: Array, form: Form) -> None:
        self.series, self.y, self.presample = y, form.portfolios.of_data(y), form.presample
        self.form, self.log_jacobians = form, form.portfolios.log_jacobian(y)

    @cached_property
    def seen(self) -> Array:
        """What the extended filter takes: any quoted panels are blank, and their quotes follow."""
        y, quoted = np.array(self.y, float, order="C"), []
        for name, quotes in self.form.quotes.items():
            rows = self.form.panels[name]
            quoted.append(self.y[:, rows] if quotes.yields is None else quotes.yields[: len(y)])
            y[:, rows] = np.nan
        return np.ascontiguousarray(np.hstack([y, *quoted])) if quoted else y

    def panel_weights(self, errors: Array, Z: Array) -> Array:
        """By series: how closely its panel fits when regressed alone, so that units do not matter.

        `errors` are y less all but the factors on which Z loads. A panel that any factors would
        fit exactly counts by its variance.
        """
        weights = np.ones(len(Z))
        for rows in self.form.panels.values():
            own, rest = Z[rows], self.y[:, rows] - column_means(self.y[:, rows])
            if len(own) > np.linalg.matrix_rank(own):
                rest = errors[:, rows] - cross_section(errors[:, rows], own) @ own.T
            weights[rows] /= max(column_means(rest**2).mean(), 1e-8)
        return weights

    @cached_property
    def packed(self) -> Packed:
        return pack(self.y)

    @cached_property
    def gaps(self) -> Array:
        """Never fewer than the model's own, for which its graph was traced."""
        return np.asarray(np.maximum(self.form.gaps, gap_kinds(self.y)))

    @cached_property
    def cells(self) -> Packed:
        return self._cells(self.y)

    def _cells(self, y: Array) -> Packed:
        """Each value's place in y. All but the first of a differenced series form a further series."""
        own, columns = np.arange(y.size).reshape(y.shape) + 0 * y, self.form.split(self.gaps)[1]
        later = own[:, columns] + 0 * np.vstack([np.full(len(columns), np.nan), y[:-1, columns]])
        own[:, columns] = np.where(np.isnan(later), own[:, columns], np.nan)
        packed = pack(np.hstack([own, later]))
        return packed._replace(values=packed.values.astype(np.int64))

    @cached_property
    def described(self) -> Described:
        """For the filters in a graph."""
        head = pack(self.y[: self.presample]) if self.presample else [a[:0] for a in self.packed]
        constant = self.log_jacobians[self.presample :].sum()
        arrays = [constant, *self.packed, *head, self.seen]
        if self.form.roots:
            arrays += [
                *self.cells,
                *(self._cells(self.y[: self.presample]) if self.presample else head),
            ]
        return Described(arrays)
