"""A lower bound in the chain from parameters to a state space."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tsdsl.api import ArbitrageFree
from tsdsl.arrays import Array, Values
from tsdsl.model.node import Node
from tsdsl.model.series.measurements import LoadingsBlock
from tsdsl.pricing.nodes import nodes_for
from tsdsl.statespace.bounded import Bound, Bounded, BoundedPricing, bounded_yields
from tsdsl.statespace.form import Form
from tsdsl.statespace.measurement import Linear, Measurement, forward_weights
from tsdsl.statespace.quotes import Quote

Dynamics = tuple[Array, Array, Array]  # c, T and Q


class Puts(NamedTuple):
    """Shadow forward rates a + b'x on the first k states, and their variances."""

    a: Array
    b: Array
    variances: Array


class Floor:
    """What the bound of `curve` adds to the series of `block`.

    That block is the curve itself, or forecasts of its yield at `maturity`. A forecast sees each of
    that yield's nodes from some steps before, with the variance of those steps added to its own.
    """

    def __init__(
        self, curve: LoadingsBlock, block: LoadingsBlock, form: Form, k: int, maturity: float = 0.0
    ) -> None:
        family, ctx = curve.node.part, curve.node.ctx
        assert isinstance(family, ArbitrageFree)
        self.curve, self.block, self.k, self.r = curve, block, k, form.r
        self.name, self.period = (
            f"{curve.node.slot.prefix}.bound",
            0.0 if family.is_continuous else ctx.step,
        )
        self.cov = "diffusion_cov" if family.is_continuous else "shock_cov"
        months, mixing = ctx.maturities, np.eye(len(ctx.maturities))
        if maturity:
            months = np.array([maturity])
        elif curve.panel in form.forwards:
            months, mixing = forward_weights(months, form.forwards[curve.panel])
        self.nodes = nodes_for(tuple(months.tolist()), self.period)
        count = len(self.nodes.least)
        shapes = {"d": (count,), "Z": (count, len(curve.columns))}
        self.node = Node(curve.node.slot, shapes, Quote(self.nodes.months, self.nodes.forwards))
        self.steps = 0
        if maturity:
            horizons = block.node.named.call(block.node.part.horizons, block.node.ctx)
            weights, self.steps = np.kron(horizons, self.nodes.averages), horizons.shape[1]
        else:
            weights = mixing @ self.nodes.averages
        self.used = np.flatnonzero(np.abs(weights).max(axis=0) > 1e-10)
        self.weights = weights[:, self.used]
        self._sizes, self._runs = _in_runs(self.weights)

    def puts(self, built: Mapping[Node[Any], Values], provided: Values, law: Dynamics) -> Puts:
        a, Z, shared = built[self.node]["d"], built[self.node]["Z"], min(self.k, self.r)
        b, cov = np.zeros((len(a), self.k), like=Z), np.zeros((self.k, self.k), like=Z)
        b[:, self.curve.columns], cov[:shared, :shared] = Z, provided[self.cov][:shared, :shared]
        puts = Puts(a, b, self.nodes.variances(b, cov))
        if self.steps:
            puts = _carried(puts, law, self.steps)
        return Puts(*(each[self.used] for each in puts))

    def coefficients(self, puts: Puts, values: Values) -> Array:
        """As `tsdsl.kernels.options` takes them."""
        counts = [len(self.used), len(self._runs) // (len(self.weights) + 1)]
        a, s = puts.a - values[self.name], np.sqrt(puts.variances)
        return np.concatenate([counts, a, s, self._sizes, puts.b.ravel(), self._runs])

    def measurement(
        self, shadow: Measurement, puts: Puts, values: Values, provided: Values, form: Form
    ) -> Bounded:
        assert isinstance(shadow, Linear)
        bound = Bound(float(values[self.name]), form.bound_paths.get(self.curve.panel))
        nodes = Linear(puts.a, np.pad(puts.b, ((0, 0), (0, form.m - self.k))))
        if shadow.pricing is None:
            return Bounded(shadow, nodes, puts.variances, self.weights, bound)
        cov = np.pad(provided[self.cov], (0, form.m - form.r))
        curve = partial(bounded_yields, shadow.at, cov, self.period, bound)
        pricing = BoundedPricing(shadow.pricing, cov, bound)
        return Bounded(shadow, nodes, puts.variances, self.weights, bound, curve, pricing)


def _carried(puts: Puts, law: Dynamics, steps: int) -> Puts:
    """As they are seen from 0 to `steps - 1` dates before."""
    (c, T, Q), seen = law, [puts.b]
    for _ in range(steps - 1):
        seen.append(seen[-1] @ T)
    b = np.stack(seen)
    gains = b @ c, ((b @ Q) * b).sum(axis=2)
    a, variances = (np.cumsum(each, axis=0) - each for each in gains)
    return Puts((puts.a + a).ravel(), np.concatenate(seen), (puts.variances + variances).ravel())


def _in_runs(weights: Array) -> tuple[Array, Array]:
    """Neighbours whose columns are proportional make a run.

    Returns each node's size; and the runs' ends, followed by the series' weights on the runs.
    """
    sizes = np.abs(weights).max(axis=0)
    shares = weights / sizes
    ends = np.append(
        1 + np.flatnonzero(np.abs(np.diff(shares)).max(axis=0, initial=0) > 1e-11), len(sizes)
    )
    return sizes, np.concatenate([ends, shares[:, ends - 1].ravel()])
