"""Applies `[fixed]`, `[tied]`, `[start]` and the rotations' pins to a model's parameters."""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np

from tsdsl.api import Pin
from tsdsl.api.capabilities import UNDER_Q
from tsdsl.api.pricing import GaussianPricing
from tsdsl.arrays import Array, Values
from tsdsl.diagnostics import TsdslError, fault
from tsdsl.params.selectors import Selector
from tsdsl.params.ties import Tie, tied_in
from tsdsl.spec.outline import UNKNOWN, Outline
from tsdsl.spec.ties import hold_unused, read_formulas, read_ties


@dataclass
class Restrictions:
    fixed: Values  # NaN where free
    start: Values  # NaN where not given
    positives: Values = field(default_factory=dict)
    anchored: dict[str, Array] = field(default_factory=dict)
    """For blocks without free loadings: the loadings that a change of basis must give them."""
    ties: list[Tie] = field(default_factory=list)
    entangled: set[str] = field(default_factory=set)
    """The parameters that are tied, or that bear on another part than their own."""


def restrict(outline: Outline) -> Restrictions:
    """Resolve every restriction. Faults go to `outline.faults`."""
    params = outline.params
    blank = {name: np.full(param.shape, np.nan) for name, param in params.items()}
    found = Restrictions(blank, deepcopy(blank))
    found.fixed |= {name: param.default() for name, param in params.items() if param.fixed}
    for group, pins in outline.pins.items():
        with outline.collecting():
            for pin in pins:
                _pin(outline, group, pin, found)
            _check_anchoring(outline, group, found)
    pinned = {name: value.copy() for name, value in found.fixed.items()}
    for block in outline.blocks.values():
        _keep_apart(
            outline, block.named.call(block.part.apart, block.ctx), block.ctx.factors, found.fixed
        )
    for table, target in (("fixed", found.fixed), ("start", found.start)):
        for text, value in getattr(outline.tables, table).items():
            with outline.collecting():
                selector = Selector.parse(text, (table, text))
                if any(selector.name.startswith(f"{table}.") for table in outline.incomplete):
                    continue
                param = selector.find(params)
                if not outline.knows(selector.name):
                    _check_without_data(outline, selector, value)
                    continue
                selector.assign(target[selector.name], value, param, outline.groups)
                if table == "fixed" and not outline.structure.saved:
                    selector.require_room(np.nan_to_num(value) != 0, param, outline.groups)
                _respect_pins(selector, target[selector.name], pinned[selector.name], table)
    _tie(outline, found)
    entries: dict[str, float] = {}
    for name, param in params.items():
        known = np.where(param.present(), found.fixed[name], 0.0)
        if not np.isnan(known).all():  # structural zeros count as fixed
            held = replace(param, mask=~np.isnan(known))
            entries |= dict(zip(held.entry_names(name), known[held.named()].tolist(), strict=True))
    for rotation in outline.rotations.values():
        outline.faults += rotation.named.call(rotation.part.check_fixed, entries, rotation.ctx)
    for slot in outline.parts:
        if slot.prefix in outline.incomplete:
            continue
        fixed = {name: found.fixed[f"{slot.prefix}.{name}"] for name in slot.params}
        tied = {
            name: tied_in(found.ties, f"{slot.prefix}.{name}", fixed[name].shape) for name in fixed
        }
        slot.ctx = replace(slot.ctx, fixed=fixed, tied=tied)
    return found


def _keep_apart(
    outline: Outline, apart: Sequence[str], among: Sequence[str], fixed: Values
) -> None:
    others = [factor for factor in among if factor not in apart]
    for name, param in outline.params.items() if apart else ():
        if name.startswith(("dynamics.", "shocks.")) and len(param.labels) == 2:
            rows, columns = param.labels
            for first, second in ((apart, others), (others, apart)):
                fixed[name][np.outer(np.isin(rows, first), np.isin(columns, second))] = 0.0


def _tie(outline: Outline, found: Restrictions) -> None:
    before = len(outline.faults)
    found.ties, own = read_ties(outline, found.fixed), list(read_formulas(outline))
    formulas = [*((tie.formula, tie.reads) for tie in found.ties), *own]
    read = {name for _, reads in formulas for name, _ in reads.values()}
    found.entangled = read | {tie.name for tie in found.ties}
    if set(UNDER_Q) & set(outline.dynamics.part.needs):
        priced = (
            slot for slot in outline.blocks.values() if isinstance(slot.part, GaussianPricing)
        )
        found.entangled |= {f"{slot.prefix}.{name}" for slot in priced for name in slot.params}
    if any(block.follows for block in outline.structure.blocks.values()):  # and inflation's row
        found.entangled |= {
            name for name in outline.params if name.startswith(("loadings.", "intercepts."))
        }
    if len(outline.faults) > before or outline.incomplete:
        return
    hold_unused(outline, found.entangled, found.fixed)
    # What the spec itself says of the start values can be tried without data.
    starts = {}
    for name in (f"parameters.{own}" for own in outline.tables.parameters):
        stated = (found.fixed[name], found.start[name], outline.params[name].default())
        if not tied_in(found.ties, name, ()):
            starts[name] = next(value for value in stated if not np.isnan(value))
    for formula, reads in formulas:
        with outline.collecting():
            formula.require_finite({text: starts.get(name) for text, (name, _) in reads.items()})


def _check_anchoring(outline: Outline, group: str, found: Restrictions) -> None:
    """A parametric family can change its basis only as a whole, and only if it prices nothing."""
    slot, rotation = outline.blocks[outline.structure.homes[group]], outline.rotations[group].named
    if slot.prefix in found.anchored:
        pinned = (~np.isnan(found.anchored[slot.prefix])).sum()
        if pinned != len(outline.groups[group]) ** 2 or slot.named.plugin.needs:
            message = f"{rotation.title} cannot be imposed on {slot.named.title}, which fixes its own factors"
            help = "remove the rotation; `result.rotate` re-expresses any fitted model"
            raise fault("TS303", message, help, (*rotation.key, "kind"))


def _respect_pins(selector: Selector, values: Array, pinned: Array, table: str) -> None:
    if table == "fixed" and (np.abs(values - pinned) > 1e-12).any():
        np.copyto(values, pinned, where=~np.isnan(pinned))
        raise fault(
            "TS113",
            f"the rotation already fixes entries of {selector.name} at other values",
            'leave those entries out, or set the rotation to { kind = "none" }',
            selector.key,
        )


def _check_without_data(outline: Outline, selector: Selector, value: object) -> None:
    """Check the labels that are factors, and a single value; the rest must wait for the data."""
    param = outline.params[selector.name]
    known = {state for state in outline.dynamics.ctx.states if not state.startswith(UNKNOWN)}
    settled = [bool(axis) and known.issuperset(axis) for axis in param.labels]
    for label, axis, check in zip(selector.labels or (), param.labels, settled, strict=False):
        if check:
            selector.positions(label, axis, outline.groups)
    if isinstance(value, float) and not param.support.allows(value):
        raise selector.outside(param, f"{value:g}")


def _pin(outline: Outline, group: str, pin: Pin, found: Restrictions) -> None:
    rotation = outline.rotations[group].named
    name = pin.name
    if name == "dynamics.intercept" and "dynamics.mean" in outline.params:
        name = "dynamics.mean"  # it places the factors just as well
    if name == "loadings":
        panel = outline.structure.blocks[outline.structure.homes[group]].panel
        holders = [
            slot
            for block, slot in outline.blocks.items()
            if outline.structure.blocks[block].panel == panel and pin.labels[1] in slot.ctx.states
        ]
        slot = holders[0]
        name = f"{slot.prefix}.matrix"
        if name not in outline.params and slot.prefix not in outline.incomplete:
            shape = (len(slot.ctx.series), len(slot.ctx.states))
            target = found.anchored.setdefault(slot.prefix, np.full(shape, np.nan))
            at = slot.ctx.series.index(pin.labels[0]), slot.ctx.states.index(pin.labels[1])
            target[at] = np.nan if pin.value is None else pin.value
            return
    if any(name.startswith(f"{table}.") for table in outline.incomplete):
        return
    selector = Selector(name, pin.labels, rotation.key)
    demand = f"{rotation.title} must restrict {name}[{','.join(pin.labels)}]"
    try:
        param = selector.find(outline.params)
        axes = zip(pin.labels, param.labels, strict=True)
        entry = tuple(selector.positions(label, axis, {})[0] for label, axis in axes)
        before = found.fixed[name][entry]
        if pin.value is None:
            found.positives.setdefault(name, np.zeros(param.shape, bool))[entry] = True
        elif param.present()[entry] or pin.value != 0:
            selector.assign(found.fixed[name], pin.value, param, {})
    except TsdslError:
        help = "choose another rotation; `tsdsl plugins` lists them"
        raise fault("TS303", f"{demand}, which this model lacks", help, rotation.key) from None
    if abs(before - found.fixed[name][entry]) > 0:
        help = "give each group's rotation its own series"
        raise fault("TS303", f"{demand}, which another rotation restricts", help, rotation.key)
