"""The state's moments in a fitted system, with the parameters taken as known."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tsdsl.kernels.kalman import Kalman
from tsdsl.params.supports import Array

if TYPE_CHECKING:
    from tsdsl.runs.result import Result


def _kalman(result: Result) -> Kalman:
    return Kalman(result.model.assembly.build(result.point).arrays, result.model.likelihood.data)


def filtered_moments(result: Result) -> tuple[Array, Array]:
    return _kalman(result).filtered_moments(result.model.likelihood.data.values)


def smoothed_means(result: Result) -> Array:
    return _kalman(result).smoothed_means(result.model.likelihood.data.values)


def smoothed_variances(result: Result) -> Array:
    return _kalman(result).smoothed_variances()
