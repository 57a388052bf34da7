"""The kinds that a spec means when it names none. Nothing else in the core names a plugin."""

from __future__ import annotations

from typing import Any

import numpy as np

from tsdsl.arrays import Array
from tsdsl.params.param import Param

DYNAMICS, SHOCKS, ESTIMATOR, NO_ROTATION = "var", "gaussian", "ml", "none"
SPILLOVER_ROTATION = {"kind": "anchors", "values": "family"}
SHOCKS_FROM_DATA = (
    'take its scale from the data: under [priors], shocks = { kind = "normal_inverse_wishart", '
    'scale = "data" }, or "shocks.cov" = { kind = "inverse_wishart", scale = "data" }'
)
CALMER_DYNAMICS = {"structure": "diagonal"}
"""What is tried for dynamics that take this option, when their forecasts are absurd."""
_PLAIN = {"bands": "plain"}
BEFORE_THEY_WERE_OPTIONS = {
    "estimator": {
        "ml": {"errors": "hessian", **_PLAIN},
        "two_step": {"factors": "smoothed", **_PLAIN},
        "three_step": _PLAIN,
    },
    "shocks": {"dpm": {"base": "paper"}},
}
"""By table and kind: what a saved run means if its spec lacks these keys."""
PANELS_BEFORE = {"compounding": "continuous", "frequency": 2, "keep_leaps": True}
BOUND_PRIOR = {"kind": "normal", "mean": 0.0, "sd": 1.0}
NOISE_PRIOR = {"kind": "jeffreys"}
ROOT_PRIOR = {"kind": "uniform", "lower": -1.0, "upper": 1.0}


def weak_prior(param: Param, start: Array) -> dict[str, Any]:
    """A proper prior that is wide at the scale of the start values."""
    sizes, support = np.abs(start[param.named()]), param.support
    size = float(f"{sizes.max(initial=0.0):.1g}") or 1.0
    if param.symmetric:
        smallest = float(f"{0.01 * start.diagonal().min():.1g}")
        return {"kind": "inverse_wishart", "df": len(start) + 1.0, "scale": smallest or 1e-6}
    if np.isfinite(support.lower + support.upper):
        return {"kind": "uniform", "lower": support.lower, "upper": support.upper}
    if support.lower >= 0:
        return {"kind": "lognormal", "mean": round(float(np.log(size)), 1), "sd": 3.0}
    return {"kind": "normal", "mean": 0.0, "sd": 10 * max(1.0, size)}
