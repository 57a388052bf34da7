"""How far ahead a fit can look before explosive dynamics leave nothing but overflow."""

from __future__ import annotations

import numpy as np

from tsdsl.analysis.draws import Draws
from tsdsl.diagnostics import fault
from tsdsl.limits import checked_horizon

_MOST_DIGITS = 30  # in the growth of a shock
_NEAR = 240  # periods, within which no draw strays so far from the rest as to overflow


def within_reach(draws: Draws, horizon: int) -> int:
    systems = [draw.ssm for draw in draws] if checked_horizon(horizon) > _NEAR else [draws.ssm]
    root = np.abs(np.linalg.eigvals([ssm.arrays.T for ssm in systems])).max()
    if root > 1 and (digits := horizon * np.log10(root)) > _MOST_DIGITS:
        message = (
            f"cannot look {horizon} periods ahead: an explosive root of {root:.4f} multiplies a "
            f"shock by 1e{digits:.0f}"
        )
        raise fault("TS701", message, "use a much shorter horizon, or fit stationary dynamics")
    return horizon
