"""Panels that are filtered as portfolios of their series, some of them without noise."""

from __future__ import annotations

import numpy as np

from tsdsl.arrays import Array


class Portfolios:
    """The filter sees `matrix @ y`. Without such panels it sees y, and this is false."""

    def __init__(self, size: int, weights: list[tuple[slice, Array]]) -> None:
        self.weights = weights
        self.matrix, self.inverse = np.eye(size * bool(weights)), np.eye(size * bool(weights))
        for rows, own in weights:
            self.matrix[rows, rows], self.inverse[rows, rows] = own, np.linalg.inv(own)

    def __bool__(self) -> bool:
        return bool(self.weights)

    def of(self, by_series: Array) -> Array:
        return self.matrix @ by_series if self.weights else by_series

    def back(self, by_portfolio: Array) -> Array:
        return self.inverse @ by_portfolio if self.weights else by_portfolio

    def noise_cov(self, h: Array) -> Array:
        """Of the series, when the filter sees independent noise with the variances h."""
        return self.back(self.back(np.diag(h)).T)

    def noise_variances(self, h: Array) -> Array:
        return self.inverse**2 @ h if self.weights else h

    def of_data(self, y: Array) -> Array:
        """Panel by panel, so that one panel's gaps do not spread to another."""
        y = y.copy() if self.weights else y
        for rows, own in self.weights:
            y[:, rows] = y[:, rows] @ own.T
        return y

    def log_jacobian(self, y: Array) -> Array:
        """By date, the log density of the series less that of the portfolios."""
        total = np.zeros(len(y))
        for rows, own in self.weights:
            total += ~np.isnan(y[:, rows]).any(axis=1) * np.linalg.slogdet(own)[1]
        return total
