"""Loading families that rule out arbitrage, and so have prices of risk and term premia."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from tsdsl.api.capabilities import Capabilities
from tsdsl.api.context import Context
from tsdsl.api.parts import Loadings
from tsdsl.api.plugin import Table
from tsdsl.arrays import Array, Values
from tsdsl.diagnostics import Diagnostic, listing, warning
from tsdsl.pricing.gaussian import ContinuousPrices, DiscretePrices, Law
from tsdsl.statespace.system import System


class BoundPath(Table):
    """A lower bound that changes by date."""

    path: str = Field(
        description="A file of one series, in percent. Each value holds until the next."
    )
    offset: float | Literal["free"] = Field(0.0, description="What is added to it.")


class ArbitrageFree(Loadings):
    """A family that prices for itself. `DiscreteTime` and `ContinuousTime` need only its law.

    In these methods `p` holds all that the shocks and dynamics provide, not only the needs.
    """

    provides: ClassVar[tuple[str, ...]] = ("d", "Z")
    capabilities: ClassVar[Capabilities] = Capabilities(default_mean="model")

    bound: float | Literal["free"] | BoundPath | None = Field(
        None,
        description='A lower bound on the short rate, in percent: a number, "free", or '
        "`{ path, offset }`. The Gaussian rate becomes the shadow rate.",
    )

    @abstractmethod
    def short_rate(self, p: Values, ctx: Context) -> tuple[Array, Array]:
        """Its intercept, and its loadings on the block's states."""

    @abstractmethod
    def risk_neutral(self, p: Values, system: System, maturities: Array, ctx: Context) -> Values:
        """`d`, and `Z` on all the system's states, of yields priced with the actual dynamics."""

    @abstractmethod
    def prices_of_risk(self, p: Values, system: System, ctx: Context) -> Array:
        """For each of the block's shocks: a constant, then a slope on each of the system's states."""

    def expected(self, p: Values, system: System, maturities: Array, ctx: Context) -> Values:
        """As `risk_neutral`, without the convexity: the mean of the expected short rate."""
        (a, b), certain = _on_all_states(self.short_rate(p, ctx), system, ctx), 0 * system.T
        prices: DiscretePrices | ContinuousPrices
        if self.is_continuous:
            prices = ContinuousPrices(Law(a, b, *_drift(p, system, ctx), certain), maturities)
        else:
            law = Law(a, b, system.drift, system.T, certain)
            prices = DiscretePrices(law, maturities, ctx.step)
        return {"d": prices.d, "Z": prices.Z}

    @property
    def is_continuous(self) -> bool:
        """Whether the short rate is instantaneous, and not that of one step of the sample."""
        return "diffusion_cov" in self.needs


class GaussianPricing(ArbitrageFree):
    """A family that states its risk-neutral law, from which all else follows."""

    @abstractmethod
    def pricing_law(self, p: Values, ctx: Context) -> Law:
        """The short rate, and the risk-neutral dynamics of the block's states."""

    @abstractmethod
    def actual_dynamics(
        self, p: Values, system: System, ctx: Context
    ) -> tuple[Array, Array, Array]:
        """mu, rho and cov of all the system's states."""

    @abstractmethod
    def price(self, law: Law, ctx: Context) -> DiscretePrices | ContinuousPrices:
        """The yields of a law at the context's maturities."""

    def build(self, p: Values, ctx: Context) -> Values:
        prices = self.price(self.pricing_law(p, ctx), ctx)
        return {"d": prices.d, "Z": prices.Z}

    def short_rate(self, p: Values, ctx: Context) -> tuple[Array, Array]:
        law = self.pricing_law(p, ctx)
        return np.asarray(law.a), law.b

    def risk_neutral(self, p: Values, system: System, maturities: Array, ctx: Context) -> Values:
        a, b = _on_all_states(self.short_rate(p, ctx), system, ctx)
        actual = Law(a, b, *self.actual_dynamics(p, system, ctx))
        prices = self.price(actual, replace(ctx, maturities=maturities))
        return {"d": prices.d, "Z": prices.Z}

    def prices_of_risk(self, p: Values, system: System, ctx: Context) -> Array:
        law, r, rows = self.pricing_law(p, ctx), len(ctx.factors), list(ctx.positions)
        mu, rho, _ = self.actual_dynamics(p, system, ctx)
        gap = np.column_stack([mu[rows] - law.mu[:r], rho[rows]])
        gap[:, 1 + _columns(system, ctx)] -= law.rho[:r]
        try:
            return np.asarray(np.linalg.solve(np.linalg.cholesky(law.cov[:r, :r]), gap))
        except np.linalg.LinAlgError:  # a shock without variance has no price
            return np.full(gap.shape, np.nan)


def _columns(system: System, ctx: Context) -> Array:
    return np.array([system.states.index(state) for state in ctx.states])


def _on_all_states(rate: tuple[Array, Array], system: System, ctx: Context) -> tuple[Array, Array]:
    b = np.zeros(len(system.T))
    b[_columns(system, ctx)] = rate[1]
    return rate[0], b


def _drift(p: Values, system: System, ctx: Context) -> tuple[Array, Array]:
    """mu and rho of the actual dynamics, in continuous time."""
    if "reversion" in p and "mean" in p:
        return p["reversion"] @ p["mean"], -p["reversion"]
    from scipy.linalg import logm

    # These dynamics do not state their drift, so it is read from their transition.
    r = len(system.T)
    step = np.block([[system.T, system.drift[:, None]], [np.zeros(r), 1.0]])
    drift = logm(step).real / ctx.step
    return drift[:r, r], drift[:r, :r]


class DiscreteTime(GaussianPricing):
    """Under its law, x[t] = mu + rho x[t-1] + N(0, cov), a step of the sample apart."""

    needs: ClassVar[tuple[str, ...]] = ("shock_cov",)

    def price(self, law: Law, ctx: Context) -> DiscretePrices:
        return DiscretePrices(law, ctx.maturities, ctx.step)

    def actual_dynamics(
        self, p: Values, system: System, ctx: Context
    ) -> tuple[Array, Array, Array]:
        return system.drift, system.T, system.Q

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        periods = np.round(ctx.maturities / ctx.step, 3)
        if odd := [s for s, n in zip(ctx.series, periods, strict=False) if n % 1]:
            message = f"not whole periods of the sample: {listing(odd)}"
            help = (
                "they are priced with a flat forward rate within the period; finer data avoid that"
            )
            yield warning("TS306", message, help, (*ctx.key, "kind"))

    def objection(self, p: Values, ctx: Context) -> str | None:
        """Maturities that are multiples of n periods reveal only the n-th power of each root."""
        spacing = max(1, int(np.gcd.reduce(np.rint(ctx.maturities / ctx.step).astype(int))))
        roots = np.linalg.eigvals(self.pricing_law(p, ctx).rho)
        leading = roots[np.argsort(-np.abs(roots))[: len(ctx.factors)]]
        if ((np.abs(np.angle(leading)) > np.pi / spacing) & (np.abs(leading) > 0.2)).any():
            return f"a risk-neutral root is aliased: it turns by more than π/{spacing} a period"
        return None


class ContinuousTime(GaussianPricing):
    """Under its law, dx = (mu + rho x) dt + dW, with var(dW) = cov dt and t in months."""

    needs: ClassVar[tuple[str, ...]] = ("diffusion_cov",)

    def price(self, law: Law, ctx: Context) -> ContinuousPrices:
        return ContinuousPrices(law, ctx.maturities)

    def actual_dynamics(
        self, p: Values, system: System, ctx: Context
    ) -> tuple[Array, Array, Array]:
        return *_drift(p, system, ctx), p["diffusion_cov"]
