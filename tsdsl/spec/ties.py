"""Reads `[tied]` and the parts' formulas: what each name means, and in what order ties are computed."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from tsdsl.arrays import Values
from tsdsl.diagnostics import Key, TsdslError, fault, listing, suggest, warning
from tsdsl.graph.formula import Formula
from tsdsl.params.selectors import Selector
from tsdsl.params.ties import Entry, Tie
from tsdsl.spec.outline import Outline

_NO_PARAMETERS = {
    "tau": "tau is for loadings alone",
    "τ": "write the maturity as tau",
    "e": "write e^x as exp(x)",
}


def read_ties(outline: Outline, fixed: Values) -> list[Tie]:
    """Each after those that it reads. A tie to a constant goes into `fixed` instead."""
    formulas, held = dict[Entry, Formula](), {name: own.copy() for name, own in fixed.items()}
    for text, value in outline.tables.tied.items():
        with outline.collecting():
            formulas |= _line(outline, Selector.parse(text, ("tied", text)), value, held, fixed)
    ties: dict[Key, Tie] = {}
    for (name, at), formula in formulas.items():
        with outline.collecting():
            if formula.constant is None and formula.key not in ties:
                where = np.zeros(outline.params[name].shape, bool)
                ties[formula.key] = Tie(name, where, formula, entries_in(outline, formula))
            if formula.constant is None and outline.knows(name):
                ties[formula.key].where[at], fixed[name][at] = True, np.nan
    sources = {entry: f.key for entry, f in formulas.items() if f.key in ties}
    before = {
        key: {sources[entry] for entry in tie.reads.values() if entry in sources}
        for key, tie in ties.items()
    }
    try:
        return [ties[key] for key in TopologicalSorter(before).static_order()]
    except CycleError as error:
        circle = error.args[1][::-1]
    steps = [
        next(u for u in ties[key].formula.names() if sources.get(ties[key].reads[u.name]) == read)
        for key, read in itertools.pairwise(circle)
    ]
    path = listing((use.name for use in (steps[-1], *steps)), 12).replace(", ", " → ")
    found = steps[0].fault("TS131", f"these ties go round in a circle: {path}", "leave one free")
    outline.faults += found.diagnostics
    return []


def _line(
    outline: Outline, selector: Selector, value: Any, held: Values, fixed: Values
) -> dict[Entry, Formula]:
    given: Any = np.array(value, object)
    for at in np.ndindex(given.shape):
        given[at] = Formula.parse(given[at], (*selector.key, *at))
    entries, name = _selected(outline, selector), selector.name
    if entries is None or not outline.knows(name):
        for formula in given.flat:  # its names can be checked all the same
            entries_in(outline, formula)
        return {entries[0]: given.item()} if entries and not given.ndim else {}
    param, numbers = outline.params[name], [formula.constant for formula in given.flat]
    constants = np.array(numbers, float).reshape(given.shape)
    selector.assign(fixed[name], constants, param, outline.groups)  # it checks the shape too
    selector.require_room(constants != 0, param, outline.groups)
    line: dict[Entry, Formula] = {}
    for (_, at), formula in zip(entries, itertools.cycle(given.flat)):
        if not param.present()[at]:
            continue
        if not np.isnan(held[name][at]) and formula.constant != held[name][at]:
            message = f"entries of {name} that this line ties are fixed, by [fixed] or the rotation"
            help = 'leave them out of one of the two, or set the rotation to "none"'
            raise fault("TS113", message, help, selector.key)
        for place in {at, at[::-1]} if param.symmetric else [at]:
            if line.setdefault((name, place), formula) != formula:
                raise selector.outside(param, "formulas that are not symmetric")
    return line


def _selected(outline: Outline, selector: Selector) -> list[Entry] | None:
    """Row by row. Before the data are read, labels that need them stand for their places."""
    if any(selector.name.startswith(f"{table}.") for table in outline.incomplete):
        return None
    param = selector.find(outline.params)
    if not outline.knows(selector.name):
        labels: Any = selector.labels
        return [(selector.name, labels)] if labels else None
    axes = (axis.ravel().tolist() for axis in selector.index(param, outline.groups))
    return [(selector.name, at) for at in itertools.product(*axes)]


def entries_in(
    outline: Outline, formula: Formula, variables: Collection[str] = ()
) -> dict[str, Entry]:
    """What each name in a formula stands for, but for the `variables` of a part."""
    found: dict[str, Entry] = {}
    for use in formula.names():
        if use.name in variables or use.name in found:
            continue
        bare, named = "." not in use.name.partition("[")[0], outline.tables.parameters
        if bare and use.name not in named:
            close = suggest(use.name, [*named, *variables])
            help = close if close.endswith("?") else "declare it under [parameters]"
            message = f'no parameter is named "{use.name}"'
            raise use.fault("TS111", message, _NO_PARAMETERS.get(use.name, help))
        try:
            entries = _selected(outline, Selector.parse(bare * "parameters." + use.name))
        except TsdslError as error:
            cause = error.diagnostics[0]
            raise use.fault(cause.code, cause.message, cause.help) from None
        if entries and len(entries) > 1:
            name = entries[0][0]
            help = f"name one, such as {outline.params[name].entry_names(name)[0]}"
            raise use.fault("TS111", f"{use.name} is {len(entries)} entries", help)
        found[use.name] = entries[0] if entries else ("", ())
    return found


def read_formulas(outline: Outline) -> Iterator[tuple[Formula, dict[str, Entry]]]:
    """Those of the parts' options. Each part's slot learns what they read."""
    for slot in outline.parts:
        for option, text in slot.named.call(slot.part.formulas).items():
            with outline.collecting():
                formula = Formula.parse(text, (*slot.named.key, *option))
                reads = entries_in(outline, formula, slot.part.variables)
                slot.reads |= reads
                yield formula, reads


def hold_unused(outline: Outline, read: Collection[str], fixed: Values) -> None:
    """A cell of a grid may have no use for a parameter, which must not count as a flat direction."""
    # Without data there are no ties yet on arrays that run over the series.
    texts = (text for line in outline.tables.tied.values() for text in np.array(line, object).flat)
    written = {*read, *(use.name for text in texts for use in Formula.parse(text).names())}
    for own in outline.tables.parameters:
        if written.isdisjoint([own, name := f"parameters.{own}"]) and np.isnan(fixed[name]):
            fixed[name] = outline.params[name].default()
            message = f'no formula reads "{own}", so it is held at its start'
            outline.faults.append(
                warning("TS121", message, "use or remove it", ("parameters", own))
            )
