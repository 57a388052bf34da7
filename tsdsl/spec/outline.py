"""A model without its numbers: each plugin's context, and the parameters that they declare.

An outline is made twice: without data, to find what faults it can, and then with the panels.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Generic, NamedTuple

import numpy as np

from tsdsl import defaults
from tsdsl.api import Context, DynamicsPrior, Loadings, Param, Pin, Rotation
from tsdsl.api.parts import Part
from tsdsl.api.pricing import BoundPath, GaussianPricing
from tsdsl.arrays import Array, Values
from tsdsl.diagnostics import Diagnostic, TsdslError, dotted, fault, listing, suggest
from tsdsl.labels import find_label
from tsdsl.limits import within
from tsdsl.params.supports import Floored, Support
from tsdsl.params.ties import Entry
from tsdsl.spec.schema import Tables
from tsdsl.spec.structure import (
    Block,
    Structure,
    blocks_on,
    default_rotation,
    latent_factors,
    spillover_groups,
)
from tsdsl.spec.validate import Named, P

UNKNOWN = "?"  # stands for the observed factors of a panel that has not been read
YIELD_NOISE_FLOOR = 0.001  # a tenth of a basis point


class PanelView(NamedTuple):
    series: tuple[str, ...] = ()
    maturities: Array = np.empty(0)
    values: Array = np.empty((0, 0))
    yields: Array = np.empty((0, 0))  # the values; for forward rates, about the yields they imply
    unread: tuple[str, ...] = ()  # the series whose names hold no maturity
    bound: Array | None = None  # by date, if the lower bound has a path

    def seen_by(self, family: Loadings) -> Array:
        return self.yields if family.capabilities.needs_maturities else self.values

    @property
    def noise_floor(self) -> float:
        if self.maturities.size or not self.series:
            return YIELD_NOISE_FLOOR
        return 0.001 * float(np.nanstd(self.values, axis=0).min())


@dataclass(frozen=True)
class SampleView:
    """What an outline needs of the data."""

    panels: Mapping[str, PanelView]
    step: float
    shifts: tuple[str, ...]
    constants: Mapping[str, Values] = field(default_factory=dict)  # frozen by an earlier fit


@dataclass(eq=False)
class Slot(Generic[P]):
    """A plugin in its place."""

    named: Named[P]
    ctx: Context
    params: dict[str, Param] = field(default_factory=dict)
    reads: dict[str, Entry] = field(default_factory=dict)  # the entries that its formulas name

    @property
    def part(self) -> P:
        return self.named.plugin

    @property
    def prefix(self) -> str:
        return dotted(self.named.key)


class Outline:
    def __init__(self, tables: Tables, structure: Structure, sample: SampleView | None) -> None:
        self.tables, self.structure, self.sample = tables, structure, sample
        self.faults: list[Diagnostic] = []
        self.panels = sample.panels if sample else dict.fromkeys(tables.data, PanelView())
        self.n_dates = len(next(iter(self.panels.values())).values)
        self.groups, latent = {}, latent_factors(tables)
        for name, table in tables.factors.items():
            seen = self.panels[table.observed].series if table.observed else ()
            self.groups[name] = latent.get(name) or seen or (UNKNOWN + name,)
        self.factors = tuple(factor for group in self.groups.values() for factor in group)
        order = structure.dynamics.plugin.order
        states = sum(
            len(self.groups[g]) * max(order, 1 + t.lags) for g, t in tables.factors.items()
        )
        within("states", states, "use fewer factors or lags", ("factors",))
        within(
            "dates × states²",
            self.n_dates * states**2,
            "use fewer dates, factors or lags",
            ("factors",),
        )
        if repeated := {f for f in self.factors if self.factors.count(f) > 1}:
            message = f'two factors are named "{min(repeated)}"'
            raise fault("TS105", message, "rename the latent one, or a column", ("factors",))
        for group, home in structure.homes.items():
            series = len(self.panels[structure.blocks[home].panel].series)
            if sample and series < len(self.groups[group]):
                message = f'{series} series cannot show the {len(self.groups[group])} factors of "{group}"'
                raise fault(
                    "TS411", message, "add series, or use fewer factors", ("factors", group)
                )
        self.incomplete: set[str] = set()  # tables whose parameters cannot be listed yet
        self.pins: dict[str, list[Pin]] = {}
        self.rotations = {group: self._rotation(group) for group in structure.rotations}
        self.blocks = {name: self._block(name) for name in structure.blocks}
        self.shocks = self._on_factors(structure.shocks, structure.dynamics.plugin.owns())
        self.dynamics = self._on_factors(structure.dynamics)
        parts = {slot.prefix: slot.part for slot in self.parts}
        ctx = replace(self.dynamics.ctx, key=structure.estimator.key, parts=parts)
        self.estimator = self._slot(structure.estimator, ctx)
        if structure.shocks.plugin.has_mean:
            self.dynamics.ctx = replace(self.dynamics.ctx, with_intercept=())
        self.joint_prior = self._joint_prior()
        self.params = self._declare()
        count = sum(int(param.named().sum()) for param in self.params.values())
        within("parameters", count, "use fewer series, factors or lags", ("factors",))

    @property
    def parts(self) -> list[Slot[Part]]:
        """In the order in which they are built."""
        laws: list[Slot[Part]] = [self.shocks, self.dynamics] if self.structure.has_dynamics else []
        return [*laws, *self.blocks.values()]

    def knows(self, name: str) -> bool:
        """Whether a parameter's labels are settled. Before the data are read, only the factors' are."""
        if self.sample:
            return True
        known = {state for state in self.dynamics.ctx.states if not state.startswith(UNKNOWN)}
        return all(axis and known.issuperset(axis) for axis in self.params[name].labels)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep the faults raised inside, and go on."""
        try:
            yield
        except TsdslError as error:
            self.faults += error.diagnostics

    def _context(self, named: Named[Any], groups: tuple[str, ...], depth: int = 1) -> Context:
        tables, structure = self.tables.factors, self.structure
        members = [(f, g) for g in self.groups if g in groups for f in self.groups[g]]
        seen = [
            self.panels[p].values for g in self.groups if g in groups and (p := tables[g].observed)
        ]
        return Context(
            key=named.key,
            factors=tuple(f for f, _ in members),
            depths=tuple(max(depth, 1 + tables[g].lags) for _, g in members),
            groups=tuple(g for _, g in members),
            positions=tuple(self.factors.index(f) for f, _ in members),
            observed=tuple(f for f, g in members if tables[g].observed),
            observed_data=np.hstack([np.empty((self.n_dates, 0)), *seen]),
            seed=self.tables.estimator.seed,
            with_intercept=tuple(f for f, g in members if self._has_intercept(g)),
            initial=structure.initial,
            presample=structure.presample,
            step=self.sample.step if self.sample else 1.0,
            sampled=structure.estimator.plugin.uses_priors,
            has_data=self.sample is not None,
        )

    def _has_intercept(self, group: str) -> bool:
        structure = self.structure
        if panel := self.tables.factors[group].observed:
            return structure.means[panel] != "series"
        if group not in structure.homes:
            return False
        home = structure.blocks[structure.homes[group]]
        mean = structure.means[home.panel]
        return mean == "factors" or (
            mean == "model" and home.named.plugin.capabilities.factor_means
        )

    def _on_panel(self, ctx: Context, panel: str) -> Context:
        view, exact, named = self.panels[panel], [], self.structure.noise[panel].exact
        for i, label in enumerate(named if self.sample and isinstance(named, list) else ()):
            at = find_label(label, view.series)
            if at is None or view.series[at] in exact:
                problem = "is not in the panel" if at is None else "is named twice"
                key = ("noise", panel, "exact", i)
                help = suggest(label, view.series) if at is None else "name it once"
                raise fault("TS104", f'series "{label}" {problem}', help, key)
            exact.append(view.series[at])
        mean = self.structure.means[panel]
        return replace(
            ctx,
            series=view.series,
            maturities=view.maturities,
            mean=mean,
            exact=tuple(exact),
            panel=panel,
        )

    def _on_factors(self, named: Named[P], but: tuple[str, ...] = ()) -> Slot[P]:
        order = self.structure.dynamics.plugin.order
        priced = {
            factor
            for slot in self.blocks.values()
            if isinstance(slot.part, GaussianPricing)
            for factor in slot.ctx.factors
        }
        ctx = self._context(named, tuple(g for g in self.groups if g not in but), order)
        apart = [f for s in self.blocks.values() for f in s.named.call(s.part.apart, s.ctx)]
        ctx = replace(ctx, priced=tuple(f for f in ctx.factors if f in priced), apart=tuple(apart))
        return self._slot(named, ctx)

    def _slot(self, named: Named[P], ctx: Context) -> Slot[P]:
        slot = Slot(named, ctx)
        before = len(self.faults)
        if not any(factor.startswith(UNKNOWN) for factor in ctx.factors) or self.sample:
            with self.collecting():
                self.faults += named.call(named.plugin.check, ctx)
        if any(found.severity == "error" for found in self.faults[before:]):
            self.incomplete.add(slot.prefix)
        return slot

    def _joint_prior(self) -> Slot[DynamicsPrior] | None:
        named: Named[Any] | None = self.structure.priors.get("dynamics")
        if not (named and named.plugin.scope == "dynamics"):
            return None
        if not self.structure.estimator.plugin.uses_priors:
            self.incomplete.add("priors.dynamics")
            return None
        curves = [view.maturities for view in self.panels.values()]
        maturities = curves[0] if len(curves) == 1 else np.empty(0)
        return self._slot(named, replace(self.dynamics.ctx, key=named.key, maturities=maturities))

    def _rotation(self, group: str) -> Slot[Rotation]:
        structure = self.structure
        named, panel = structure.rotations[group], structure.blocks[structure.homes[group]].panel
        others, law = spillover_groups(group, panel, structure.blocks), structure.dynamics.plugin
        ctx = replace(
            self._on_panel(self._context(named, (group,)), panel),
            priced=self.groups[group] if "q_transition" in law.needs or law.owns() else (),
            spillovers=tuple(factor for other in others for factor in self.groups[other]),
            usual_rotation=default_rotation(group, structure.homes[group], structure.blocks)[
                "kind"
            ],
        )
        slot = self._slot(named, self._with_first_date(ctx, structure.homes[group]))
        self.pins[group] = []
        if self.sample and slot.prefix not in self.incomplete:
            with self.collecting():
                self.pins[group] = list(named.call(named.plugin.pins, slot.ctx))
        return slot

    def _with_first_date(self, ctx: Context, home: str) -> Context:
        block = self.structure.blocks[home]
        own, ctx = self._context(block.named, block.groups), replace(ctx, block=f"loadings.{home}")
        row = max(own.depths) - 1
        if row >= self.n_dates:
            return ctx
        state = {
            label: float(own.observed_data[row - lag, own.observed.index(own.factors[i])])
            for label, (i, lag) in zip(own.states, own.layout, strict=True)
            if own.factors[i] in own.observed
        }
        first_row = dict(
            zip(ctx.series, self.panels[block.panel].values[row].tolist(), strict=True)
        )
        return replace(ctx, first_row=first_row, first_state=state)

    def _block(self, name: str) -> Slot[Loadings]:
        block = self.structure.blocks[name]
        named, view = block.named, self.panels[block.panel]
        depth = self.structure.dynamics.plugin.order if block.forecasts else 1
        ctx = self._on_panel(self._context(named, block.groups, depth), block.panel)
        pinned = {
            pin.labels[0]
            for group, pins in self.pins.items()
            for pin in pins
            if pin.name == "loadings" and pin.labels[1] in ctx.factors
            if self.structure.blocks[self.structure.homes[group]].panel == block.panel
        }
        ctx = replace(ctx, anchors=tuple(s for s in ctx.series if s in pinned))
        for nominal in blocks_on(block.follows or "", self.structure.blocks):
            priced = self._context(named, nominal.groups).factors
            ctx = replace(ctx, priced=priced, parts={"of": nominal.named.plugin})
        if self.sample and named.plugin.capabilities.needs_maturities and not view.maturities.size:
            raise fault(
                "TS405",
                f'{named.title} needs maturities, and some series of "{block.panel}" have none: '
                f"{listing(view.unread or view.series, 4)}",
                "pick the yields with `columns`, or give `maturities`, a table from header to maturity",
                ("data", block.panel),
            )
        slot = self._slot(named, ctx)
        if self.sample and slot.prefix not in self.incomplete:
            constants = self.sample.constants.get(slot.prefix)
            if constants is None:
                constants = named.call(named.plugin.prepare, view.seen_by(named.plugin), ctx)
            slot.ctx = replace(ctx, constants=constants)
        return slot

    def _declare(self) -> dict[str, Param]:
        params = {
            f"parameters.{name}": table.param for name, table in self.tables.parameters.items()
        }

        def declare(slot: Slot[Any]) -> None:
            if slot.prefix in self.incomplete:
                return
            try:
                slot.params = dict(slot.named.call(slot.part.params, slot.ctx))
            except TsdslError as error:
                self.incomplete.add(slot.prefix)
                self.faults += error.diagnostics if self.sample else ()
            for name, param in slot.params.items():
                known = isinstance(param, Param)
                if flaw := param.flaw(self.sample is not None) if known else "no Param":
                    raise slot.named.defect(f'declares "{name}" with {flaw}')
            params.update({f"{slot.prefix}.{name}": p for name, p in slot.params.items()})

        for name, slot in self.blocks.items():
            declare(slot)
            if (block := self.structure.blocks[name]).bound is not None:
                params[f"{slot.prefix}.bound"] = self._bound(block)
        if not self.structure.has_dynamics:
            return params
        for panel, mean in self.structure.means.items():
            if mean == "series":
                params[f"intercepts.{panel}"] = Param([self.panels[panel].series])
        declare(self.dynamics)
        if shifts := self.sample.shifts if self.sample else tuple(self.tables.dynamics.shifts):
            params["dynamics.shift"] = Param([shifts, self.factors])
        declare(self.shocks)
        if self.joint_prior:
            declare(self.joint_prior)
        for panel, noise in self.structure.noise.items():
            view = self.panels[panel]
            noisy = np.array([s not in self.exact(panel) for s in view.series], bool)
            support, start = Floored(view.noise_floor), 100 * view.noise_floor
            if noisy.any() or not self.sample:
                common = noise.variance == "common"
                param = (
                    Param((), support, start)
                    if common
                    else Param([view.series], support, start, noisy)
                )
                params[f"noise.{panel}.sd"] = replace(param, prior=defaults.NOISE_PRIOR)
                if noise.root:
                    labels, mask = ([view.series], noisy) if noise.root == "series" else ([], None)
                    root = Param(labels, Support(-1.0, 1.0), 0.5, mask, defaults.ROOT_PRIOR)
                    params[f"noise.{panel}.root"] = root
        return params

    def _bound(self, block: Block) -> Param:
        """A free one starts at the least observation: from higher, a climb can end far below."""
        offset = block.bound.offset if isinstance(block.bound, BoundPath) else block.bound
        if isinstance(offset, float | int):
            return Param(start=offset, fixed=True)
        view = self.panels[block.panel]
        above = view.values if view.bound is None else view.values - view.bound[:, None]
        return Param(
            start=float(np.nanmin(above)) if self.sample else 0.0, prior=defaults.BOUND_PRIOR
        )

    def exact(self, panel: str) -> tuple[str, ...]:
        """The series of a panel that have no noise."""
        for name, block in self.structure.blocks.items():
            if block.panel == panel:
                return self.blocks[name].ctx.exact
        return self.panels[panel].series
