"""How a spec's tables fit together. `resolve` makes this record, and `conflicts` checks it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from tsdsl import defaults
from tsdsl.api import (
    ArbitrageFree,
    Dynamics,
    Estimator,
    Indexed,
    Loadings,
    NonlinearLoadings,
    Prior,
    Rotation,
    Shocks,
)
from tsdsl.api.context import Mean
from tsdsl.api.pricing import BoundPath
from tsdsl.spec.schema import NoiseTable, Tables
from tsdsl.spec.validate import Named
from tsdsl.statespace.form import Initial


@dataclass(frozen=True)
class Block:
    named: Named[Loadings]
    panel: str
    groups: tuple[str, ...]

    @property
    def forecasts(self) -> bool:
        return self.named.plugin.capabilities.forecasts

    def defines(self, group: str) -> bool:
        """Whether its loadings can give that group's factors their meaning. Forecasts cannot."""
        return (
            group in (self.named.plugin.owns() if self.follows else self.groups)
            and not self.forecasts
        )

    @property
    def follows(self) -> str | None:
        """The panel whose law prices it."""
        return self.named.plugin.of if isinstance(self.named.plugin, Indexed) else None

    @property
    def bound(self) -> float | str | BoundPath | None:
        family = self.named.plugin
        return family.bound if isinstance(family, ArbitrageFree) else None

    @property
    def passes(self) -> int:
        """The filter's by default. A linear block needs none."""
        family = self.named.plugin
        return (
            family.passes if isinstance(family, NonlinearLoadings) else 3 * (self.bound is not None)
        )


@dataclass(frozen=True)
class Structure:
    """A valid spec's plugins, and every default that needs no data."""

    shocks: Named[Shocks]
    dynamics: Named[Dynamics]
    blocks: dict[str, Block]
    homes: dict[str, str]  # for each latent group, the block that defines its factors
    rotations: dict[str, Named[Rotation]]
    estimator: Named[Estimator]
    means: dict[str, Mean]
    noise: dict[str, NoiseTable]  # for the panels that have loadings
    initial: Initial
    presample: int
    priors: dict[str, Named[Prior]]  # by selector
    passes: int  # of the extended filter; zero for a linear model
    saved: bool = False  # a run's spec may leave open what a new one must state

    @property
    def has_dynamics(self) -> bool:
        """If each date is fitted alone, the `dynamics`, `shocks` and `noise` have no parameters."""
        return self.estimator.plugin.uses_dynamics

    @property
    def plugins(self) -> list[Named[Any]]:
        blocks = [block.named for block in self.blocks.values()]
        return [
            self.shocks,
            self.dynamics,
            *blocks,
            *self.rotations.values(),
            *self.priors.values(),
            self.estimator,
        ]


def latent_factors(tables: Tables) -> dict[str, tuple[str, ...]]:
    return {
        name: tuple(group.names or (f"{name}{i + 1}" for i in range(group.count or 0)))
        for name, group in tables.factors.items()
        if group.observed is None
    }


def blocks_on(panel: str, blocks: dict[str, Block]) -> list[Block]:
    return [block for block in blocks.values() if block.panel == panel]


def leading_family(panel: str, blocks: dict[str, Block]) -> Named[Loadings] | None:
    """The one that decides where the panel's mean sits: a parametric one, if there is one."""
    families = [block.named for block in blocks_on(panel, blocks)]
    return min(families, key=lambda named: named.plugin.capabilities.free, default=None)


def count_exact(
    tables: Tables, blocks: dict[str, Block], noise: dict[str, NoiseTable]
) -> tuple[int, int]:
    """How many series or portfolios have no noise, and how many factors are latent."""
    sizes = {group: len(factors) for group, factors in latent_factors(tables).items()}
    exact = 0
    for panel, table in noise.items():
        own = [sizes.get(group, 0) for b in blocks_on(panel, blocks) for group in b.groups]
        exact += sum(own) if table.exact == "portfolios" else len(table.exact)
    return exact, sum(sizes.values())


def unsettled(shocks: Named[Shocks], dynamics: Named[Dynamics]) -> Named[Any] | None:
    """The part, if any, that leaves the first state no Gaussian stationary law."""
    if "shock_cov" not in shocks.plugin.provides:
        return shocks
    return dynamics if dynamics.plugin.capabilities.wanders else None


def law_is_open(tables: Tables, shocks: Named[Shocks], dynamics: Named[Dynamics]) -> bool:
    """Whether the spec leaves tsdsl free to give the first state its stationary law."""
    settled = tables.dynamics.initial or tables.sample.presample or "dynamics" in tables.priors
    return not (settled or unsettled(shocks, dynamics))


def least_presample(tables: Tables, dynamics: Named[Dynamics], initial: Initial) -> int:
    """The rows that the first state's law conditions on."""
    if not (isinstance(order := dynamics.plugin.order, int) and order >= 1):
        raise dynamics.defect("needs `order` to be a property, and at least 1")
    depth = max(order, *(1 + group.lags for group in tables.factors.values()))
    return depth if initial == "conditional" else 0


def default_rotation(group: str, home: str, blocks: dict[str, Block]) -> dict[str, Any]:
    if kind := blocks[home].named.plugin.capabilities.default_rotation:
        return {"kind": kind}
    if spillover_groups(group, blocks[home].panel, blocks):
        return defaults.SPILLOVER_ROTATION
    return {"kind": defaults.NO_ROTATION}


def spillover_groups(group: str, panel: str, blocks: dict[str, Block]) -> list[str]:
    """The other groups that load freely on a panel: any multiple of them could join `group`."""
    free = [
        block
        for block in blocks_on(panel, blocks)
        if block.named.plugin.capabilities.free or block.named.plugin.capabilities.rotates
    ]
    return [other for block in free for other in block.groups if other != group]
