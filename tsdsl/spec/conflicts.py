"""What a spec's tables may not say together. Each check gives its diagnostics, and changes nothing."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from tsdsl import registry
from tsdsl.api import (
    Dynamics,
    Estimator,
    Shocks,
)
from tsdsl.api.capabilities import ARRAYS, UNDER_Q
from tsdsl.api.pricing import GaussianPricing
from tsdsl.diagnostics import Diagnostic, Key, listing, suggest, warning
from tsdsl.labels import parse_period
from tsdsl.spec.schema import NoiseTable, Tables
from tsdsl.spec.structure import (
    Block,
    Structure,
    blocks_on,
    count_exact,
    latent_factors,
    leading_family,
    least_presample,
    unsettled,
)
from tsdsl.spec.validate import Named


def _conflict(message: str, help: str, *key: str | int) -> Diagnostic:
    return Diagnostic("TS105", message, help, key)


def reserved_names(tables: Tables) -> list[Diagnostic]:
    message = 'a factor cannot be named "date": that is the first column of the factors\' table'
    return [
        Diagnostic("TS103", message, "rename it", ("factors", group, "names", names.index("date")))
        for group, names in latent_factors(tables).items()
        if "date" in names
    ]


def transformed_bounds(tables: Tables) -> list[Diagnostic]:
    message = "a lower bound is on yields, and this panel is transformed"
    return [
        _conflict(message, "remove one of the two", "data", name, "lower_bound")
        for name, table in tables.data.items()
        if table.lower_bound is not None and table.transform not in (None, "none")
    ]


def of_dates(tables: Tables) -> Iterator[Diagnostic]:
    start, end = (parse_period(date or "") for date in (tables.sample.start, tables.sample.end))
    if start and end and start[0] > end[1]:
        yield _conflict("the sample ends before it starts", "swap them", "sample", "end")


def unknown_names(tables: Tables) -> list[Diagnostic]:
    identification = tables.identification
    panels: list[tuple[str, Key]] = [(name, ("noise", name)) for name in tables.noise]
    groups: list[tuple[str, Key]] = [
        (name, ("identification", "rotation", name)) for name in identification.rotation
    ]
    if isinstance(identification.mean, dict):
        panels += [(name, ("identification", "mean", name)) for name in identification.mean]
    for name, group in tables.factors.items():
        if group.observed is not None:
            panels.append((group.observed, ("factors", name, "observed")))
    for name, block in tables.loadings.items():
        key = ("loadings", name)
        panels.append((name, key) if block.panel is None else (block.panel, (*key, "panel")))
        groups += [(g, (*key, "factors", i)) for i, g in enumerate(block.factors or ())]
    return [
        Diagnostic(
            "TS104",
            f'no {what} is named "{name}"',
            suggest(name, known),
            key,
            "error",
            key[-1] == name,
        )
        for what, used, known in (
            ("panel", panels, tables.data),
            ("factor group", groups, tables.factors),
        )
        for name, key in used
        if name not in known
    ]


def of_owners(tables: Tables, parts: list[Named[Any]]) -> Iterator[Diagnostic]:
    for named in parts:
        for group in (group for group in named.plugin.owns() if group not in tables.factors):
            message = f'no factor group is named "{group}"'
            yield Diagnostic("TS104", message, f"add [factors.{group}], with count = 1", named.key)


def of_parts(
    tables: Tables,
    blocks: dict[str, Block],
    shocks: Named[Shocks],
    dynamics: Named[Dynamics],
    estimator: Named[Estimator],
) -> Iterator[Diagnostic]:
    """The faults that leave no model whose defaults could be found."""
    yield from _panels(tables, blocks)
    yield from _blocks(blocks)
    yield from _groups(tables, blocks, dynamics.plugin.owns())
    yield from _unmet_needs(shocks, dynamics, [*(b.named for b in blocks.values()), estimator])
    yield from _unsuited(tables, blocks, shocks, estimator)


def _panels(tables: Tables, blocks: dict[str, Block]) -> Iterator[Diagnostic]:
    observed = [group.observed for group in tables.factors.values() if group.observed]
    loaded = {block.panel for block in blocks.values()}
    for panel in tables.data:
        if panel not in loaded and panel not in observed:
            help = f'add [loadings.{panel}] with a kind, or a group with observed = "{panel}"'
            yield _conflict(f'nothing explains panel "{panel}"', help, "data", panel)
        elif (panel in loaded) + observed.count(panel) > 1:
            message = f'panel "{panel}" holds observed factors, so it can have no other role'
            yield _conflict(message, "remove its loadings or the extra factor group", "data", panel)
        if panel in tables.noise and panel not in loaded:
            message = f'panel "{panel}" has no loadings, so no noise'
            yield _conflict(message, "remove this table", "noise", panel)


def _states_a_law(nominal: list[Block], indexed: Block) -> bool:
    if len(nominal) != 1 or not isinstance(nominal[0].named.plugin, GaussianPricing):
        return False
    groups = {*nominal[0].groups, *indexed.named.plugin.owns()}
    return nominal[0].bound is None and groups == set(indexed.groups)


def _blocks(blocks: dict[str, Block]) -> Iterator[Diagnostic]:
    covered = set()
    for name, block in blocks.items():
        if block.follows and not _states_a_law(blocks_on(block.follows, blocks), block):
            message = (
                f'"{block.follows}" is no panel with one unbounded law under Q, on these factors'
            )
            yield Diagnostic(
                "TS301", message, "name the nominal curve's panel", ("loadings", name, "of")
            )
        elif not block.groups:
            help = "add a latent group, or name observed groups under `factors`"
            yield _conflict(f'block "{name}" loads on no factors', help, "loadings", name)
        for group in block.groups:
            if (block.panel, group) in covered:
                message = f'panel "{block.panel}" loads on group "{group}" twice'
                yield _conflict(message, "give each block its own `factors`", "loadings", name)
            covered.add((block.panel, group))


def _groups(
    tables: Tables, blocks: dict[str, Block], owned: tuple[str, ...]
) -> Iterator[Diagnostic]:
    latent, seen = latent_factors(tables), set()
    for group, factors in latent.items():
        for factor in factors:
            if factor in seen:
                yield _conflict(f'two factors are named "{factor}"', "rename one", "factors", group)
            seen.add(factor)
        if (
            blocks
            and group not in owned
            and not any(block.defines(group) for block in blocks.values())
        ):
            help = "add it to the `factors` of a [loadings] block, or remove it"
            yield _conflict(f'no series loads on group "{group}"', help, "factors", group)
    for group in tables.identification.rotation.keys() - latent.keys():
        message = f'group "{group}" is observed, so it cannot rotate'
        yield _conflict(message, "remove this rotation", "identification", "rotation", group)


def _unmet_needs(
    shocks: Named[Any], dynamics: Named[Any], later: list[Named[Any]]
) -> Iterator[Diagnostic]:
    laws = UNDER_Q if any(isinstance(named.plugin, GaussianPricing) for named in later) else ()
    for named in (shocks, dynamics, *later):
        earlier = [] if named is shocks else [shocks] if named is dynamics else [shocks, dynamics]
        offered = {name for part in earlier for name in part.plugin.offers()}
        for need in named.plugin.needs:
            if need in offered or (need in laws and named is dynamics):
                continue
            fixes = [
                f'{group}.kind = "{kind}"'
                for group in ("shocks", "dynamics")
                for kind, plugin in registry.working(group).items()
                if need in plugin.provides
                and plugin is not type(named.plugin)
                and need not in plugin.needs
            ] + [
                f'{".".join(map(str, named.key))}.kind = "{kind}"'
                for kind, plugin in registry.working(named.entry.group).items()
                if offered.issuperset(plugin.needs)
            ]
            given = (
                " with ".join(part.title for part in earlier if need not in UNDER_Q) or "the model"
            )
            message = f"{named.title} needs {ARRAYS.get(need, need)}, which {given} does not give"
            help = f"set one of: {listing(fixes, 6)}"
            yield Diagnostic("TS301", message, help, (*named.key, "kind"))


def _unsuited(
    tables: Tables, blocks: dict[str, Block], shocks: Named[Shocks], estimator: Named[Estimator]
) -> Iterator[Diagnostic]:
    for name, block in blocks.items():
        family, key = block.named, (*block.named.key, "kind")
        if family.plugin.capabilities.fixed_factors and estimator.plugin.uses_likelihood:
            kinds = (
                kind
                for kind, plugin in registry.working("estimators").items()
                if issubclass(plugin, Estimator)
                and not plugin.uses_likelihood
                and plugin.uses_dynamics
            )
            help = "set " + " or ".join(f'estimator.kind = "{kind}"' for kind in kinds)
            message = f"{family.title} has no likelihood, which {estimator.title} needs"
            yield Diagnostic("TS301", message, help, key)
        if block.forecasts and set(block.groups) != set(tables.factors):
            message = "forecasts depend on every factor"
            yield _conflict(message, "remove `factors`", "loadings", name, "factors")
        if block.forecasts and shocks.plugin.has_mean:
            message = f"{family.title} needs the factors' mean, which {shocks.title} move about"
            yield Diagnostic("TS301", message, "use shocks without a mean of their own", key)


def of_structure(tables: Tables, structure: Structure) -> Iterator[Diagnostic]:
    """What the spec states, against what follows from the rest of it."""
    for panel in structure.noise:
        yield from _exact_portfolios(tables, structure, panel)
    yield from _initial_law(tables, structure)
    yield from _lent_law(tables, structure)
    for panel in tables.data:
        yield from _mean(tables, structure, panel)
    if structure.priors and not structure.estimator.plugin.uses_priors:
        help = "remove [priors], or use an estimator that samples the posterior"
        yield warning("TS121", f"{structure.estimator.title} ignores the priors", help, ("priors",))
    if tables.filter and tables.filter.passes and not structure.passes:
        message = "the model is linear, so its filter is exact and [filter] is ignored"
        yield warning("TS121", message, "remove it, or add a `bound`", ("filter",))


def _lent_law(tables: Tables, structure: Structure) -> Iterator[Diagnostic]:
    """What dynamics take of the law under Q must be in their own units."""
    dynamics, families = structure.dynamics, [b.named.plugin for b in structure.blocks.values()]
    times = {family.is_continuous for family in families if isinstance(family, GaussianPricing)}
    if "q_transition" in dynamics.plugin.needs and len(times) > 1:
        message = f"{dynamics.title} cannot join a law in discrete time to one in continuous time"
        help = "use families of one kind, or other dynamics"
        yield Diagnostic("TS301", message, help, (*dynamics.key, "kind"))
    for group in dynamics.plugin.owns() if "rate" in dynamics.plugin.needs else ():
        panel = tables.factors[group].observed
        if panel and (tables.data[panel].standardize or structure.means[panel] == "series"):
            message = f'panel "{panel}" is the short rate\'s end point, so it must keep its level'
            help = "remove its `standardize`, and any intercept under identification.mean"
            yield _conflict(message, help, "data", panel)


def _exact_portfolios(tables: Tables, structure: Structure, panel: str) -> Iterator[Diagnostic]:
    if structure.noise[panel].exact != "portfolios":
        return
    stated, key = tables.noise.get(panel, NoiseTable()), ("noise", panel, "exact")
    own = [block.named for block in blocks_on(panel, structure.blocks)]
    if stated.exact not in ([], "portfolios"):
        message = f"the factors of {own[0].title} are exact portfolios"
        yield _conflict(message, "remove `exact`", *key)
    if len(own) > 1 or not own[0].plugin.capabilities.portfolios:
        message = f"the factors of {listing(n.title for n in own)} are not portfolios"
        yield _conflict(message, "list the maturities that have no noise", *key)
    if stated.variance == "series":
        yield _conflict("exact portfolios imply a common variance", "remove `variance`", *key)
    if stated.root == "series":
        yield _conflict("exact portfolios imply a common root", 'set root = "common"', *key)


def _initial_law(tables: Tables, structure: Structure) -> Iterator[Diagnostic]:
    exact, latent = count_exact(tables, structure.blocks, structure.noise)
    if exact > latent:
        panel = next(panel for panel, table in structure.noise.items() if table.exact)
        message = f"{exact} series without noise cannot be fitted by {latent} latent factors"
        yield _conflict(message, f"name at most {latent}", "noise", panel, "exact")
    if structure.initial == "stationary" and (
        part := unsettled(structure.shocks, structure.dynamics)
    ):
        message = f"{part.title} leave the first state no Gaussian stationary law"
        yield Diagnostic("TS301", message, 'use "wide"', ("dynamics", "initial"))
    fewest = least_presample(tables, structure.dynamics, structure.initial)
    if structure.presample < fewest:
        message = f"the model conditions on its first {fewest} rows"
        yield _conflict(message, f"set it to {fewest} or more", "sample", "presample")


def _mean(tables: Tables, structure: Structure, panel: str) -> Iterator[Diagnostic]:
    family, key = leading_family(panel, structure.blocks), ("identification", "mean", panel)
    mean, data = structure.means[panel], tables.data[panel]
    if family and family.plugin.capabilities.default_mean == "model":
        if data.standardize or data.transform:
            message = f"{family.title} sets the series' level, and this panel is transformed or standardised"
            yield _conflict(message, "remove `transform` and `standardize`", "data", panel)
        if mean != "model":
            message = f"{family.title} sets the intercepts itself, to rule out arbitrage"
            yield Diagnostic("TS303", message, f'give panel "{panel}" the mean "model"', key)
    elif mean == "model":
        what = family.title if family else "an observed panel"
        message = f'mean = "model" leaves the mean to the family, and {what} has none'
        yield Diagnostic("TS303", message, 'use "series" or "factors"', key)
