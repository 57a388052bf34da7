"""Each panel's measurement: its blocks of loadings, intercepts and observed factors, together."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tsdsl.api import ArbitrageFree, Indexed, Law, Loadings
from tsdsl.api.pricing import GaussianPricing
from tsdsl.arrays import Array, Values
from tsdsl.diagnostics import TsdslError
from tsdsl.model.node import Node
from tsdsl.model.series.anchoring import Anchoring
from tsdsl.statespace.measurement import Linear
from tsdsl.statespace.quotes import averaging
from tsdsl.statespace.state_space import StateSpace


@dataclass
class LoadingsBlock:
    node: Node[Loadings]
    panel: str
    rows: slice
    columns: Array  # the states that the block loads on
    anchoring: Anchoring | None

    @property
    def forecasts(self) -> bool:
        return self.node.slot.part.capabilities.forecasts

    @property
    def indexed(self) -> bool:
        return isinstance(self.node.part, Indexed)


class Built(NamedTuple):
    """A block at some parameter values."""

    block: LoadingsBlock
    p: Values
    arrays: Values


def curve_at(
    months: Array, own: Array, blocks: list[Built], intercepts: Array, m: int, length: float | None
) -> Linear | None:
    """What has one value for each series is joined by a spline. None if no block is a curve.

    `length` is that of the panel's forward rates, if it holds those.
    """

    def joined(by_series: Array) -> Array:
        from scipy.interpolate import CubicSpline

        if length is not None:
            return np.asarray(averaging(own, length, months) @ by_series)
        spline = CubicSpline(own, by_series, bc_type="natural")
        return np.asarray(spline(months.clip(own[0], own[-1])))

    d, Z, smooth = np.zeros(len(months)), np.zeros((len(months), m)), False
    for block, p, arrays in blocks:
        node, converts = block.node, block.node.quote
        made = _curve(node, p, node.part.build(p, node.ctx) if converts else arrays, months)
        smooth = smooth or made is not None
        if length is not None and not converts:  # its curve is one of forward rates
            made = None
        made = made or {name: joined(value) for name, value in arrays.items()}
        turn = block.anchoring
        Z[:, block.columns] = turn.apply(made["Z"], arrays["Z"]) if turn else made["Z"]
        d += made.get("d", 0.0)
    return Linear(d + joined(intercepts) if intercepts.any() else d, Z) if smooth else None


def _curve(node: Node[Loadings], p: Values, built: Values, months: Array) -> Values | None:
    """A family at other maturities. It is asked for its own too, as a check."""
    both, count = np.concatenate([months, node.ctx.maturities]), len(months)
    try:
        made = node.named.call(node.part.curve, p, both, node.ctx)
    except TsdslError:
        if node.part.defines("curve"):
            raise
        made = {}
    if made is None:
        return None
    built = {name: own for name, own in built.items() if name != "theta"}
    for name, own in built.items():
        rows = np.asarray(made.get(name, ()))[count:]
        if rows.shape != own.shape or not np.allclose(rows, own, rtol=1e-7, atol=1e-9):
            raise node.named.defect(
                "has no curve that agrees with `build`; by default that needs each row to "
                "depend on its own maturity alone"
            )
    return {name: made[name][:count] for name in built}


class FamilyPricing:
    """The `Pricing` of a block whose family is arbitrage-free."""

    def __init__(
        self, block: LoadingsBlock, p: Values, ssm: StateSpace, rates: dict[Node[Loadings], Linear]
    ) -> None:
        assert isinstance(block.node.part, ArbitrageFree)
        self.node, self.rates = block.node, rates
        self.family, self.call, self.ctx = block.node.part, block.node.named.call, block.node.ctx
        self.factors, self.columns, self.p, self.ssm = self.ctx.factors, block.columns, p, ssm
        self.period = 0.0 if self.family.is_continuous else self.ctx.step

    def short_rate(self) -> Linear:
        if self.node not in self.rates:
            Z = np.zeros((1, self.ssm.form.m))
            d, Z[0, self.columns] = self.call(self.family.short_rate, self.p, self.ctx)
            self.rates[self.node] = Linear(np.reshape(d, 1), Z)
        return self.rates[self.node]

    def risk_neutral(self, maturities: Array) -> Linear:
        made = self.call(self.family.risk_neutral, self.p, self.ssm.system, maturities, self.ctx)
        return Linear(made["d"], made["Z"])

    def expected(self, maturities: Array) -> Linear:
        made = self.call(self.family.expected, self.p, self.ssm.system, maturities, self.ctx)
        return Linear(made["d"], made["Z"])

    def prices_of_risk(self) -> Array:
        return self.call(self.family.prices_of_risk, self.p, self.ssm.system, self.ctx)

    def laws(self) -> tuple[Law, Law] | None:
        if not isinstance(family := self.family, GaussianPricing):
            return None
        a, b, mu, rho, cov = self.call(family.pricing_law, self.p, self.ctx)
        actual = self.call(family.actual_dynamics, self.p, self.ssm.system, self.ctx)
        own = np.eye(self.ssm.form.m)[self.columns]
        rate = np.asarray(a).item(), b @ own
        return Law(*rate, mu @ own, own.T @ rho @ own, own.T @ cov @ own), Law(*rate, *actual)


class FamilyIndexation:
    """The `Indexation` of a block whose family is indexed."""

    def __init__(self, block: LoadingsBlock, p: Values, m: int) -> None:
        assert isinstance(block.node.part, Indexed)
        self.block, self.family, self.p, self.nominal = (
            block,
            block.node.part,
            p,
            block.node.part.of,
        )
        self.inflation = Linear(
            p["target_d"][None], np.pad(p["target_Z"], (0, m - len(p["target_Z"])))[None]
        )

    def real(self, maturities: Array) -> Linear:
        node, Z = self.block.node, np.zeros((len(maturities), self.inflation.Z.size))
        made = node.named.call(self.family.real, self.p, maturities, node.ctx)
        Z[:, self.block.columns] = made["Z"]
        return Linear(made["d"], Z)
