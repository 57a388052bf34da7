"""A particle filter for log variances that follow autoregressions.

Given a hint of the shocks' sizes, particles are drawn from a Gaussian approximation to the law of the
log variances given all the data, and weighed by what that approximation misses. An outlier then finds
them prepared. Without a hint the approximation is flat, and this is the bootstrap filter.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from tsdsl.api import Array
from tsdsl.kernels import Proposal, kernel, run_bank

_ROUNDS = 12


@kernel
def _twist(law: Array, first: float, bend: Array, pull: Array) -> tuple[Array, Array, Array, float]:
    """The autoregression times exp(pull h - bend h² / 2) at each date, as a chain and its mass.

    The chain is h[t] = level[t] + slope[t] h[t-1] + N(0, variance[t]).
    """
    n, A, B, mass = len(bend), 0.0, 0.0, 0.0
    level, slope, variance = np.empty(n), np.empty(n), np.empty(n)
    for t in range(n - 1, -1, -1):
        c, phi, v = (law[0], law[1], law[2]) if t else (0.0, 0.0, first)
        A, B = A + bend[t], B + pull[t]
        shrink = 1 / (1 + v * A)
        level[t], slope[t], variance[t] = (c + v * B) * shrink, phi * shrink, v * shrink
        mass += 0.5 * (math.log(shrink) + (v * B * B + 2 * B * c - A * c * c) * shrink)
        A, B = phi * phi * A * shrink, phi * (B - A * c) * shrink
    return level, slope, variance, mass


@kernel
def _approximate(law: Array, first: float, squares: Array, count: int) -> tuple[Array, Array]:
    """The Gaussian factors that match -(count h + squares exp(-h)) / 2 on average."""
    means, spreads = np.log(squares / count + 0.3 * squares.mean() / count), np.zeros(len(squares))
    bend, pull = np.zeros(len(squares)), np.zeros(len(squares))
    for turn in range(_ROUNDS):
        share = 0.6 if turn else 1.0
        for t in range(len(squares)):
            curve = min(0.5 * squares[t] * math.exp(0.5 * spreads[t] - means[t]), 20.0 * count)
            bend[t] += share * (curve - bend[t])
            pull[t] += share * (curve * (1 + means[t]) - 0.5 * count - pull[t])
        level, slope, variance, _ = _twist(law, first, bend, pull)
        for t in range(len(squares)):
            means[t] = level[t] + slope[t] * means[t - 1]
            spreads[t] = variance[t] + slope[t] ** 2 * spreads[t - 1]
    return bend, pull


@kernel
def _propose(t: int, picks: Array, state: tuple[Any, ...]) -> Proposal:
    chain, factors, covs, paths, law, logs, rng = state
    (J, r, _), own, h, older = covs.shape, law[1], paths[t % 2], paths[1 - t % 2]
    own.fill(0.0)
    for i in range(len(picks)):
        logs[i] = 0.0
        for j in range(J):
            now = chain[0, j, t] + chain[1, j, t] * older[picks[i], j]
            h[i, j] = now = now + math.sqrt(chain[2, j, t]) * rng.standard_normal()
            logs[i] += (0.5 * factors[0, j, t] * now - factors[1, j, t]) * now
            scale = math.exp(now)
            for a in range(r):
                for b in range(r):
                    own[i, a, b] += scale * covs[j, a, b]
    return picks, law, logs, rng.random()


@kernel
def log_densities(
    data: tuple[Array, ...],
    laws: Array,
    first: float,
    covs: Array,
    squares: Array,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """A shock's covariance is the sum of exp(h[j]) covs[j], and the first h are N(0, first).

    `squares` (volatilities, dates) is the hint, or empty.
    """
    n, (J, r, _) = len(data[0]), covs.shape
    total, chain, factors = 0.0, np.empty((3, J, n)), np.zeros((2, J, n))
    for j in range(J):
        if len(squares):
            factors[0, j], factors[1, j] = _approximate(laws[j], first, squares[j], r // J)
        chain[0, j], chain[1, j], chain[2, j], mass = _twist(
            laws[j], first, factors[0, j], factors[1, j]
        )
        total += mass
    law = np.arange(count), np.empty((count, r, r)), np.ones(count), np.zeros((count, r))
    state = chain, factors, covs, np.zeros((2, count, J)), law, np.empty(count), rng
    found: Array = run_bank(data, _propose, state, np.zeros(count, np.int64))
    found[0] += total
    return found
