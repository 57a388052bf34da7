"""The state, as a list of blocks that move apart from one another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tsdsl.arrays import Array, Values
from tsdsl.graph.linalg import stationary_law
from tsdsl.statespace.form import Form

WIDE_VARIANCE = 100.0


class StateBlock(NamedTuple):
    """x[t] = c + T x[t-1] + N(0, Q), and x[1] is N(a1, P1)."""

    c: Array
    T: Array
    Q: Array
    a1: Array
    P1: Array


def factor_law(form: Form, made: Values, like: Array) -> tuple[Array, Array, Array]:
    """c, T and Q of the factors and their lags, from what the shocks and dynamics provide."""
    r, m = form.r, len(form.layout)
    c, T, Q = np.zeros(m, like=like), np.zeros((m, m), like=like), np.zeros((m, m), like=like)
    c[:r], T[:r], T[r:], Q[:r, :r] = (
        made["intercept"],
        made["transition"],
        form.ageing,
        made["shock_cov"],
    )
    if "shock_mean" in made:
        c[:r] += made["shock_mean"]
    return c, T, Q


def factor_block(form: Form, made: Values, like: Array) -> StateBlock:
    """Dynamics with unit roots provide `trend`, the projection of the factors on their common
    trends, and `mean`. Under the stationary law the trends then start at the mean.
    """
    (c, T, Q), identity = factor_law(form, made, like), np.eye(len(form.layout))
    if form.initial != "stationary":
        return StateBlock(c, T, Q, 0 * identity[0], WIDE_VARIANCE * made.get("first", identity))
    if "trend" not in made:
        return StateBlock(c, T, Q, *stationary_law(T, c, Q))
    keep = identity - form.stack @ made["trend"] @ identity[: form.r]
    variance = stationary_law(keep @ T, c, keep @ Q @ keep.T)[1]
    return StateBlock(c, T, Q, form.stack @ made["mean"], variance)


def joined(blocks: Sequence[StateBlock], like: Array) -> StateBlock:
    m, first = sum(len(block.c) for block in blocks), 0
    whole = StateBlock(*(np.zeros((m,) * np.ndim(each), like=like) for each in blocks[0]))
    for block in blocks:
        own, first = slice(first, first + len(block.c)), first + len(block.c)
        for target, each in zip(whole, block, strict=True):
            target[(own,) * target.ndim] = each
    return whole
