"""What a part can do and what it asks for, in one record."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from tsdsl.api.context import Mean

ARRAYS = {
    "shock_cov": "Gaussian shocks with a constant covariance",
    "diffusion_cov": "factors that move in continuous time",
    "reversion_rates": "continuous-time dynamics in which each factor reverts on its own",
    "q_intercept": "an arbitrage-free family that states its risk-neutral law",
    "q_transition": "an arbitrage-free family that states its risk-neutral law",
    "rate": "the short rate of an arbitrage-free family",
    "rate_intercept": "the short rate of an arbitrage-free family",
}
"""What a part that needs one of these arrays asks of the model, in a modeller's words."""


UNDER_Q = ("q_intercept", "q_transition", "rate", "rate_intercept")
"""Dynamics may need these: the families' mu and rho, laid out as `intercept` and `transition` are,
and the first priced curve's short rate."""


@dataclass(frozen=True)
class Capabilities:
    needs_maturities: bool = True
    """Loadings: whether the panel must be a curve."""
    default_mean: Mean = "factors"
    default_rotation: str | None = None
    """Loadings: the rotation that identifies the factors, if the family alone does not."""
    loads_on_observed: bool = False
    """Loadings: whether the block's default `factors` include the observed ones."""
    factor_means: bool = True
    """Loadings, under mean = "model": whether the dynamics carry the factors' means."""
    free: bool = False
    """Loadings: whether `match` can come close to any matrix. They start from principal components."""
    rotates: bool = False
    """Loadings: whether `rotate` can give the same series from other factors."""
    portfolios: bool = False
    """Loadings: whether `observe` gives portfolios of the series that may be exact."""
    fixed_factors: bool = False
    """Loadings: whether the factors are those portfolios less `constants["origin"]`, whatever the
    loadings. Such a model is estimated without a likelihood."""
    forecasts: bool = False
    """Loadings: whether the series are forecasts of what `target` names. The block sees the whole
    state, and its panel may be sparse."""
    wanders: bool = False
    """Dynamics: whether the first state can have no stationary law."""
    continuous_time: bool = False
    """Dynamics: whether the shocks' covariance is for a month, and not for a step."""


_FLAGS = "needs_maturities", "default_mean", "default_rotation", "loads_on_observed", "factor_means"
_HOOKS = {"match": "free", "rotate": "rotates", "observe": "portfolios"}


def settle(part: Any, hooks: type) -> None:
    """Complete a part's record from its class attributes, and from the hooks that it defines."""
    record = part.capabilities
    nearer = part.__mro__[
        : next(i for i, c in enumerate(part.__mro__) if "capabilities" in vars(c))
    ]
    changes: dict[str, Any] = {
        n: getattr(part, n) for n in _FLAGS if any(n in vars(c) for c in nearer)
    }
    for hook, capability in _HOOKS.items():
        if getattr(part, hook, None) not in (None, getattr(hooks, hook)):
            changes[capability] = True
    if "diffusion_cov" in part.provides:
        changes["continuous_time"] = True
    part.capabilities = replace(record, **changes)
