"""The mixture with a given number of clusters, whose parameters the evidence integrates over.

A filter that must learn the clusters date by date is too noisy for that. Given their weights, means
and covariances it is almost exact, and the posterior's share of that number of clusters accounts for
the others. Clusters are in order of weight, and each must hold a shock.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from tsdsl.api import Array
from tsdsl.kernels import Proposal, kernel, run_bank

Base = tuple[Array, float, float, Array]


def coordinates(table: Array, r: int, with_means: bool, rng: np.random.Generator) -> Array:
    """From (draws, clusters, size + mean + covariance): log weights, means and log Cholesky factors."""
    weights = np.log(rng.standard_gamma(table[..., 0]))
    order = np.argsort(-weights, axis=1)
    weights, table = (
        np.take_along_axis(weights, order, 1),
        np.take_along_axis(table, order[..., None], 1),
    )
    roots = np.linalg.cholesky(table[..., 1 + r :].reshape(*order.shape, r, r))
    roots[..., range(r), range(r)] = np.log(roots[..., range(r), range(r)])
    own = [table[..., 1 : 1 + r * with_means], roots[..., *np.tril_indices(r)]]
    return np.hstack(
        [np.log(-np.diff(weights)), np.concatenate(own, axis=2).reshape(len(table), -1)]
    )


def clusters(hidden: Array, alpha: float, n: int, base: Base) -> tuple[Array, Array, Array, float]:
    """The log weights, means and covariances; and the coordinates' log prior density."""
    from scipy.special import multigammaln

    centre, strength, df, scale = base
    r, size = len(centre), len(centre) * bool(strength)
    count = (len(hidden) + 1) // (1 + size + r * (r + 1) // 2)
    weights, own = (
        -np.cumsum([0.0, *np.exp(hidden[: count - 1])]),
        hidden[count - 1 :].reshape(count, -1),
    )
    roots = np.zeros((count, r, r))
    roots[:, *np.tril_indices(r)] = own[:, size:]
    logs = roots.diagonal(0, 1, 2).copy()
    roots[:, range(r), range(r)] = np.exp(logs)
    means, inverses = own[:, :size] if size else np.zeros((count, r)), np.linalg.inv(roots)
    # The partition's probability is this constant times a Dirichlet integral, flat in log weights.
    density = count * math.log(alpha) + math.lgamma(alpha) + math.lgamma(n) - math.lgamma(alpha + n)
    density += hidden[: count - 1].sum() + (logs @ (np.arange(r, 0, -1) - df - r)).sum()
    density += count * (
        0.5 * df * np.linalg.slogdet(scale / 2)[1] - multigammaln(df / 2, r) + r * math.log(2)
    )
    density -= 0.5 * ((inverses @ scale) * inverses).sum()
    if size:
        white = inverses @ (means - centre)[..., None]
        density += (
            0.5 * (count * r * math.log(strength / (2 * math.pi)) - strength * (white**2).sum())
            - logs.sum()
        )
    return (
        weights - np.logaddexp.reduce(weights),
        np.ascontiguousarray(means),
        roots @ roots.mT,
        float(density),
    )


@kernel
def _propose(t: int, picks: Array, state: tuple[Any, ...]) -> Proposal:
    """Every particle tries every cluster. `used` has a bit for each cluster in a pair's past.

    The pairs are in order of cluster: by particle, systematic resampling would pick one cluster for all.
    """
    weights, law, parents, logs, used, rng = state
    labels, before = law[0], used.copy()
    for i in range(len(labels)):
        parents[i], logs[i] = picks[i % len(picks)], weights[labels[i]]
        used[i] = before[parents[i]] | 1 << labels[i]
    return parents, law, logs, rng.random()


@kernel
def log_densities(
    data: tuple[Array, ...],
    weights: Array,
    centres: Array,
    covs: Array,
    count: int,
    rng: np.random.Generator,
) -> Array:
    pairs, picks = count * len(weights), np.zeros(count, np.int64)
    law = np.arange(pairs) // count, covs, np.ones(pairs), centres
    parents, used = np.zeros(pairs, np.int64), np.zeros(pairs, np.int64)
    state = weights, law, parents, np.empty(pairs), used, rng
    found: Array = run_bank(data, _propose, state, picks)
    found[-1] += np.log((used[picks] == (1 << len(weights)) - 1).sum() / count)
    return found
