"""No rotation."""

from tsdsl.api import Rotation


class NoRotation(Rotation):
    """No restriction: the loading family, or your own [fixed] lines, must identify the factors."""
