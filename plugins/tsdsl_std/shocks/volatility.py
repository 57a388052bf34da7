"""Log variances that follow an AR(1), as common and factor-specific volatility both have."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tsdsl.api import Array, Context, Param, Support, Values, positive

if TYPE_CHECKING:
    from tsdsl.api import Priors

LAW = ("vol_intercept", "vol_persistence", "vol_variance")
FULL_NAMES = tuple(f"shocks.{name}" for name in LAW)


def law_params(labels: Sequence[Sequence[str]], intercept_sd: float) -> dict[str, Param]:
    """With the priors of Carriero, Clark and Marcellino (2020)."""
    priors: list[dict[str, Any]] = [
        {"kind": "normal", "mean": 0.0, "sd": intercept_sd},
        {"kind": "normal", "mean": 0.96, "sd": 0.025**0.5},
        {"kind": "inverse_gamma", "shape": 1.5, "scale": 0.075},
    ]
    return {
        "vol_intercept": Param(labels, prior=priors[0]),
        "vol_persistence": Param(labels, Support(-1.0, 1.0), 0.9, prior=priors[1]),
        "vol_variance": Param(labels, positive, 0.05, prior=priors[2]),
    }


def law_of(p: Values) -> Array:
    """(3, volatilities)."""
    return np.array([p[name] for name in LAW]).reshape(3, -1)


def update_paths(
    h: Array,
    squares: Array,
    count: int,
    p: Values,
    first_variance: float,
    passes: int,
    rng: np.random.Generator,
) -> None:
    """Redraw h (volatilities, dates) in place."""
    from tsdsl_std.shocks.volatility_kernels import update_log_variances

    for path, own, law in zip(h, squares, law_of(p).T, strict=True):
        randoms = (
            rng.standard_normal((passes, len(path))),
            rng.standard_exponential((passes, len(path))),
        )
        update_log_variances(
            path, np.ascontiguousarray(own), count, law.copy(), first_variance, *randoms
        )


def update_law(h: Array, p: Values, priors: Priors, rng: np.random.Generator, ctx: Context) -> None:
    """Conjugate proposals for each autoregression, accepted on what they leave of the priors."""
    from tsdsl_std.shocks.volatility_kernels import propose_coefficients

    law, n = law_of(p), h.shape[1] - 1
    free = np.isnan(law_of(dict(ctx.fixed)))
    forms = [priors.conjugate(name, "as_normal") for name in FULL_NAMES[:2]]
    mean, weight = (np.array([form[i] for form in forms]) for i in (0, 1))
    shape, scale, plain = priors.conjugate(FULL_NAMES[2], "as_inverse_gamma", False)

    def coefficients_leftover(x: Array) -> Array:
        stated = sum(
            priors.entrywise(name, row) for name, row in zip(FULL_NAMES[:2], x, strict=False)
        )
        return np.asarray(stated + 0.5 * (weight * (x[:2] - mean) ** 2).sum(axis=0))

    def variance_leftover(v: Array) -> Array:
        return np.asarray(priors.entrywise(FULL_NAMES[2], v) + (shape + 1) * np.log(v) + scale / v)

    proposal = propose_coefficients(h, law, free, mean, weight, rng.standard_normal((len(h), 2)))
    taken = np.abs(proposal[1]) < 1
    if not (forms[0][2] and forms[1][2]):
        taken &= -rng.standard_exponential(len(h)) < coefficients_leftover(
            proposal
        ) - coefficients_leftover(law)
    law = np.where(taken, proposal, law)
    errors = h[:, 1:] - law[0][:, None] - law[1][:, None] * h[:, :-1]
    variance, taken = (
        (scale + 0.5 * (errors * errors).sum(axis=1)) / rng.standard_gamma(shape + n / 2),
        free[2],
    )
    if not plain:
        taken = taken & (
            -rng.standard_exponential(len(h))
            < variance_leftover(variance) - variance_leftover(law[2])
        )
    law[2] = np.where(taken, variance, law[2])
    p |= {name: row.reshape(p[name].shape) for name, row in zip(LAW, law, strict=True)}


def continue_paths(last: Array, p: Values, steps: int, rng: np.random.Generator) -> Array:
    """(steps, volatilities)."""
    (intercept, persistence, variance), h = law_of(p), rng.standard_normal((steps, len(last)))
    for t in range(steps):
        h[t] = last = intercept + persistence * last + np.sqrt(variance) * h[t]
    return h
