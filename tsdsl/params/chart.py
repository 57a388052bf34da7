"""Other coordinates for a part's parameters, in which the likelihood is easier to explore."""

from __future__ import annotations

from abc import ABC, abstractmethod

from tsdsl.arrays import Array, Values


class Chart(ABC):
    """A smooth, invertible change to entries that are free and may be any number.

    Each method takes the part's arrays by their own names, and returns those that it changes.
    """

    others: tuple[str, ...] = ()
    """Other parts' parameters that it takes and changes, by full name. It is used if those are free."""

    @abstractmethod
    def to_params(self, coordinates: Values) -> Values:
        """The declared parameters."""

    @abstractmethod
    def from_params(self, p: Values) -> Values:
        """The inverse of `to_params`."""

    @abstractmethod
    def log_jacobian(self, p: Values) -> Array | float:
        """log |d parameters / d coordinates| at p."""
