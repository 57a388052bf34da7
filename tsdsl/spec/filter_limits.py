"""What a nonlinear block, quoted cash flows, a root in the noise, or no dynamics cannot be combined with."""

from __future__ import annotations

from collections.abc import Iterator

from tsdsl import defaults
from tsdsl.api import LatentShocks
from tsdsl.diagnostics import Diagnostic, Key
from tsdsl.spec.schema import Tables
from tsdsl.spec.structure import Block, Structure, blocks_on


def beyond_the_filter(tables: Tables, structure: Structure) -> Iterator[Diagnostic]:
    nonlinear = [block for block in structure.blocks.values() if block.passes]
    for block in nonlinear:
        bounded = block.bound is not None
        what = "a lower bound" if bounded else block.named.title
        key: Key = (*block.named.key, "bound" if bounded else "kind")
        for other, help in _conflicts(tables, structure, block, len(nonlinear) > 1):
            yield Diagnostic("TS301", f"{what} cannot be combined with {other}", help, key)
    for panel in (panel for panel, table in tables.data.items() if table.is_quoted):
        for other in _needing_zero_yields(tables, structure, panel):
            message = f"quotes that are fitted as they are cannot be combined with {other}"
            help = "remove that; or fit zero yields, as made by `bootstrap` or by each date's own curve"
            yield Diagnostic("TS301", message, help, ("data", panel, "quote"))
    for other, key in () if structure.has_dynamics else _needing_dynamics(tables, structure):
        message = f"a fit of each date alone cannot be combined with {other}"
        yield Diagnostic("TS301", message, "remove that, or use another estimator", key)
    for panel in (panel for panel, noise in structure.noise.items() if noise.root):
        for other in needing_white_noise(tables, structure):
            message = f"errors with a root cannot be combined with {other}"
            yield Diagnostic("TS301", message, "remove one of the two", ("noise", panel, "root"))


def _needing_dynamics(tables: Tables, structure: Structure) -> Iterator[tuple[str, Key]]:
    groups = [group for block in structure.blocks.values() for group in block.groups]
    for name, factors in tables.factors.items():
        if factors.observed or groups.count(name) > 1:
            yield "factors that are observed, or shared by curves", ("factors", name)
    for name, data in tables.data.items():
        if len(blocks_on(name, structure.blocks)) > 1:
            yield "two blocks of loadings on a panel", ("data", name)
        if data.quote == "forward":
            yield "forward rates", ("data", name, "quote")
        for option in ("standardize", "transform", "backfill", "lower_bound"):
            if option in data.model_fields_set and getattr(data, option) is not False:
                yield f"`{option}`", ("data", name, option)
    if tables.tied or tables.parameters:
        yield "formulas", ("tied" if tables.tied else "parameters",)


def _needing_zero_yields(tables: Tables, structure: Structure, panel: str) -> Iterator[str]:
    yield from needing_white_noise(tables, structure)
    own = blocks_on(panel, structure.blocks)
    yield from (b.named.title for b in own if not b.named.plugin.capabilities.needs_maturities)
    if not own:
        yield "observed factors"
    elif structure.means[panel] == "series":
        yield "an intercept for each series"
    elif (noise := structure.noise[panel]).exact:
        yield "exact series"
    elif tables.data[panel].bonds and noise.variance == "series":
        yield "a variance for each series"
    if any(noise.root for noise in structure.noise.values()):
        yield "errors that have a root"
    if "dynamics" in structure.priors and structure.priors["dynamics"].plugin.scope == "dynamics":
        yield "a prior on all of the dynamics"


def needing_white_noise(tables: Tables, structure: Structure) -> Iterator[str]:
    for block in structure.blocks.values():
        if block.passes or block.named.plugin.capabilities.fixed_factors:
            yield block.named.title if block.bound is None else "a lower bound"
    if any(table.lower_bound is not None for table in tables.data.values()):
        yield "`lower_bound`"
    if isinstance(structure.shocks.plugin, LatentShocks):
        yield structure.shocks.title


def _conflicts(
    tables: Tables, structure: Structure, block: Block, several: bool
) -> Iterator[tuple[str, str]]:
    data, blocks = tables.data[block.panel], structure.blocks.values()
    if block.named.plugin.capabilities.fixed_factors:
        yield "factors that are portfolios of the data", "use a family with latent factors"
    elif structure.noise[block.panel].exact:
        yield "exact series, since no yield then reveals the factors", "remove `exact`"
    if any(table.lower_bound is not None for table in tables.data.values()):
        yield "`lower_bound`, which censors yields and is another model", "remove one of the two"
    if len(blocks_on(block.panel, structure.blocks)) > 1:
        yield "a second block of loadings on its panel", "remove that block"
    if isinstance(structure.shocks.plugin, LatentShocks):
        yield structure.shocks.title, f'set shocks.kind = "{defaults.SHOCKS}"'
    if "dynamics" in structure.priors and structure.priors["dynamics"].plugin.scope == "dynamics":
        yield "a prior on all of the dynamics", "put priors on their parameters"
    if block.bound is None:
        if several:
            yield "another nonlinear block", "keep one of them"
        if data.quote == "forward":
            yield "forward rates", "fit yields"
        if any(other.forecasts for other in blocks):
            yield "forecasts as data", "remove that panel"
