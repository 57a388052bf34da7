"""From a spec's tables and plugins to its `Structure`, with every default that needs no data."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from tsdsl.api import (
    ArbitrageFree,
    Dynamics,
    Loadings,
    Shocks,
)
from tsdsl.api.context import Mean
from tsdsl.diagnostics import Diagnostic, Key
from tsdsl.spec import conflicts
from tsdsl.spec.schema import FactorsTable, KindTable, NoiseTable, Tables
from tsdsl.spec.structure import (
    Block,
    Structure,
    blocks_on,
    count_exact,
    default_rotation,
    latent_factors,
    law_is_open,
    leading_family,
    least_presample,
    unsettled,
)
from tsdsl.spec.validate import Named, validate_plugin
from tsdsl.statespace.form import Initial


def with_added_groups(tables: Tables, dynamics: Named[Dynamics] | None) -> Tables:
    added = dynamics.call(dynamics.plugin.groups, latent_factors(tables)) if dynamics else {}
    groups = {name: FactorsTable.model_construct(names=names) for name, names in added.items()}
    return tables.model_copy(update={"factors": tables.factors | groups}) if added else tables


def resolve(
    tables: Tables, plugins: dict[Key, Named[Any] | None], faults: list[Diagnostic]
) -> Structure | None:
    """Add any faults to `faults`. None means that they leave no model to check further."""
    unknown = conflicts.unknown_names(tables)
    faults += [*conflicts.of_dates(tables), *unknown]
    loaded = {key: named for key, named in plugins.items() if named}
    if unknown or len(loaded) < len(plugins):
        return None
    parts = [named for key, named in loaded.items() if key[0] in ("dynamics", "loadings")]
    if found := list(conflicts.of_owners(tables, parts)):
        faults += found
        return None
    owned = [group for named in parts for group in named.plugin.owns()]
    blocks = {
        name: _block(tables, name, loaded["loadings", name], owned) for name in tables.loadings
    }
    for name, block in blocks.items():
        if block.follows and not tables.loadings[name].factors:
            nominal = [
                group for other in blocks_on(block.follows, blocks) for group in other.groups
            ]
            blocks[name] = replace(block, groups=(*nominal, *block.named.plugin.owns()))
    shocks, dynamics, estimator = (loaded[(name,)] for name in ("shocks", "dynamics", "estimator"))
    families = [block.named.plugin for block in blocks.values()]
    dynamics = replace(dynamics, plugin=dynamics.call(dynamics.plugin.beside, families))
    if found := list(conflicts.of_parts(tables, blocks, shocks, dynamics, estimator)):
        faults += found
        return None
    shown = (group for group in latent_factors(tables) if group not in dynamics.plugin.owns())
    homes = {group: _home(group, blocks) for group in shown if blocks}
    rotations = {}
    for group, home in homes.items():
        key = ("identification", "rotation", group)
        default = default_rotation(group, home, blocks)
        if named := loaded.get(key) or validate_plugin(
            "rotations", default, KindTable, key, faults
        ):
            rotations[group] = named
    noise = {block.panel: _noise(tables, block.panel, blocks) for block in blocks.values()}
    initial = tables.dynamics.initial or _usual_initial(
        shocks, dynamics, *count_exact(tables, blocks, noise)
    )
    priced = any(isinstance(block.named.plugin, ArbitrageFree) for block in blocks.values())
    if priced and estimator.plugin.uses_priors and law_is_open(tables, shocks, dynamics):
        initial = "stationary"  # under any other, some draws are explosive
    fewest = least_presample(tables, dynamics, initial)
    structure = Structure(
        shocks=shocks,
        dynamics=dynamics,
        blocks=blocks,
        homes=homes,
        rotations=rotations,
        estimator=estimator,
        means={panel: _mean(tables, panel, blocks) for panel in tables.data},
        noise=noise,
        initial=initial,
        presample=fewest if tables.sample.presample is None else tables.sample.presample,
        priors={text: loaded["priors", text] for text in tables.priors},
        passes=_passes(tables, blocks),
    )
    faults += conflicts.of_structure(tables, structure)
    return structure


def _block(tables: Tables, name: str, family: Named[Loadings], owned: list[str]) -> Block:
    table, able = tables.loadings[name], family.plugin.capabilities
    usual = tables.factors if able.loads_on_observed or able.forecasts else latent_factors(tables)
    groups = table.factors or [group for group in usual if able.forecasts or group not in owned]
    return Block(family, table.panel or name, tuple(groups))


def _home(group: str, blocks: dict[str, Block]) -> str:
    """A parametric family fixes the factors' meaning; a panel's own block precedes others."""
    users = [name for name, block in blocks.items() if block.defines(group)]
    return min(
        users, key=lambda n: (blocks[n].named.plugin.capabilities.free, n != blocks[n].panel)
    )


def _noise(tables: Tables, panel: str, blocks: dict[str, Block]) -> NoiseTable:
    table, family = tables.noise.get(panel, NoiseTable()), blocks_on(panel, blocks)[0].named
    if table.exact == "portfolios" or family.plugin.capabilities.fixed_factors:
        return table.model_copy(update={"exact": "portfolios", "variance": "common"})
    usual = "common" if tables.data[panel].is_quoted else "series"
    return table.model_copy(update={"variance": table.variance or usual})


def _usual_initial(
    shocks: Named[Shocks], dynamics: Named[Dynamics], exact: int, latent: int
) -> Initial:
    if exact >= latent:
        return "conditional"
    return "wide" if unsettled(shocks, dynamics) else "stationary"


def _mean(tables: Tables, panel: str, blocks: dict[str, Block]) -> Mean:
    chosen, family = tables.identification.mean, leading_family(panel, blocks)
    default: Mean = family.plugin.capabilities.default_mean if family else "factors"
    if isinstance(chosen, dict):
        return chosen.get(panel, default)
    return chosen if family else default  # one value speaks of the panels that have loadings


def _passes(tables: Tables, blocks: dict[str, Block]) -> int:
    usual = max((block.passes for block in blocks.values()), default=0)
    usual = usual or 2 * any(table.is_quoted for table in tables.data.values())
    if usual and tables.filter and tables.filter.passes:
        return tables.filter.passes
    return usual
