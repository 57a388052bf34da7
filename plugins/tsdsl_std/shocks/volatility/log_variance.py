"""Log variances that follow an AR(1), as common and factor-specific volatility both have."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from tsdsl.api import Array, Param, Priors, Reduced, Support, Values, positive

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


def moving_average(x: Array, reach: int) -> Array:
    width = 2 * reach + 1
    return np.convolve(np.pad(x, reach, "edge"), np.ones(width) / width, "valid")


def law_of(p: Mapping[str, Array]) -> Array:
    """(volatilities, 3)."""
    return np.array([p[name] for name in LAW]).reshape(3, -1).T.copy()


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
    from tsdsl_std.shocks.volatility.kernels import update_log_variances

    shape = (passes, *h.shape)
    randoms = rng.standard_normal(shape), rng.standard_exponential(shape)
    update_log_variances(h, squares, count, law_of(p), first_variance, *randoms)


class _LawPrior(NamedTuple):
    """The conjugate share of the priors, with a row for each volatility."""

    free: Array  # (volatilities, 3)
    numbers: Array  # two normals' means and precisions, and an inverse gamma's shape and scale
    plain: tuple[bool, bool]  # whether they tell all, for the coefficients and for the variance

    def leftover(self, priors: Priors, law: Array, variance: bool) -> Array:
        numbers = self.numbers.T
        if variance:
            stated = priors.entrywise(FULL_NAMES[2], law[:, 2])
            return np.asarray(
                stated + (numbers[4] + 1) * np.log(law[:, 2]) + numbers[5] / law[:, 2]
            )
        intercept, persistence = (priors.entrywise(FULL_NAMES[j], law[:, j]) for j in (0, 1))
        proposed_with = -0.5 * (numbers[1:4:2] * (law.T[:2] - numbers[:4:2]) ** 2).sum(axis=0)
        return np.asarray(intercept + persistence - proposed_with)


@lru_cache(maxsize=4)
def _law_prior(priors: Priors) -> _LawPrior:
    forms = [*map(priors.as_normal, FULL_NAMES[:2]), priors.as_inverse_gamma(FULL_NAMES[2])]
    free = np.zeros((len(forms[0][0]), 3), bool)
    for j, name in enumerate(FULL_NAMES):
        for _, entries in priors.on_entries(name):
            free[entries, j] = True
    numbers = np.column_stack([column for form in forms for column in form[:2]])
    return _LawPrior(free, numbers, (forms[0][2] and forms[1][2], forms[2][2]))


def update_law(h: Array, p: Values, priors: Priors, rng: np.random.Generator) -> None:
    """Conjugate proposals for each autoregression, accepted on what they leave of the priors."""
    from tsdsl_std.shocks.volatility.kernels import propose_coefficients, propose_variances

    prior, law, (count, n) = _law_prior(priors), law_of(p), h.shape
    normals = rng.standard_normal((count, 2))
    gammas = np.array([rng.standard_gamma(shape + (n - 1) / 2) for shape in prior.numbers[:, 4]])
    for variance, propose, randoms in (
        (False, propose_coefficients, normals),
        (True, propose_variances, gammas),
    ):
        old, law = law, propose(h, law, prior.free, prior.numbers, randoms)
        if not prior.plain[variance]:
            gain = prior.leftover(priors, law, variance) - prior.leftover(priors, old, variance)
            law = np.where((-rng.standard_exponential(count) < gain)[:, None], law, old)
    for j, name in enumerate(LAW):
        p[name] = law[:, j].reshape(p[name].shape)


def continue_paths(last: Array, p: Values, steps: int, rng: np.random.Generator) -> Array:
    """(steps, volatilities)."""
    (intercept, persistence, variance), h = law_of(p).T, rng.standard_normal((steps, len(last)))
    for t in range(steps):
        h[t] = last = intercept + persistence * last + np.sqrt(variance) * h[t]
    return h


def filtered(
    data: Reduced,
    p: Values,
    first: float,
    covs: Array,
    sizes: Array,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Log variance j scales `covs[j]`, and a shock e shows it by e' sizes[j] e."""
    from tsdsl_std.shocks.volatility.particles import log_densities

    hint = (
        np.empty((0, 0)) if data.squares is None else np.einsum("jab,tab->jt", sizes, data.squares)
    )
    covs, hint = np.ascontiguousarray(covs), np.ascontiguousarray(hint)
    return log_densities(data.arrays, law_of(p), first, covs, hint, count, rng)
