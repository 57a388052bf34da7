"""Natural cubic splines as linear maps of their values at the knots."""

from __future__ import annotations

import numpy as np

from tsdsl.api import Array


def spline_weights(knots: Array, at: Array) -> Array:
    """W (points × knots), with W v the spline through v. Beyond the ends it is a straight line."""
    from scipy.interpolate import CubicSpline

    if len(knots) == 1:
        return np.ones((len(at), 1))
    spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    inside = np.clip(at, knots[0], knots[-1])
    return np.asarray(spline(inside) + (at - inside)[:, None] * spline(inside, 1))
