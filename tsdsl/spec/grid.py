"""Expands `[grid]` into its cells."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from tsdsl.diagnostics import Key, fault, redacted
from tsdsl.limits import within
from tsdsl.spec.schema import Tables
from tsdsl.spec.source import Raw, Source, normalise
from tsdsl.spec.spans import address


@dataclass(frozen=True)
class Case:
    """One value of an axis."""

    label: str
    tag: str  # how it shows in a cell's name
    changes: Raw
    stated_at: str
    applies_at: str


@dataclass(frozen=True)
class Cell:
    name: str
    labels: dict[str, str]  # by axis
    source: Source


def expand(source: Source) -> list[Cell]:
    """The product of the axes. A spec without a grid is one cell."""
    name, grid = str(source.raw.get("name", "model")), source.raw.get("grid", {})
    base = replace(source, raw={key: value for key, value in source.raw.items() if key != "grid"})
    if not isinstance(grid, dict):
        raise _malformed(("grid",))
    overridden = {setting.partition("=")[0].strip() for setting in source.settings}
    axes = {axis: cases for axis, cases in _axes(grid, ()) if axis not in overridden}
    if not axes:
        return [Cell(name, {}, base)]
    within("cells in a grid", math.prod(map(len, axes.values())), "split the spec", ("grid",))
    cells = []
    for cases in itertools.product(*axes.values()):
        cell = base
        for case in cases:
            layers = [
                replace(layer, moved=(case.stated_at, case.applies_at)) for layer in source.layers
            ]
            cell = cell.override(case.changes, *layers)
        for setting in source.settings:  # the command line has the last word
            cell = (
                cell if setting.strip().startswith(("grid", "drop")) else cell.with_setting(setting)
            )
        title = f"{name}:{','.join(case.tag for case in cases)}"
        labels = {axis: case.label for axis, case in zip(axes, cases, strict=True)}
        cells.append(Cell(title, labels, cell.override({"name": title})))
    return cells


def _malformed(key: Key) -> Exception:
    help = 'write an axis as "dotted.key" = [values], or as tables [grid.AXIS.CASE]'
    return fault("TS106", f"{address(key)} is neither a list of values nor named cases", help, key)


def _is_case(table: Any) -> bool:
    return isinstance(table, dict) and all(
        key == "drop" or isinstance(value, dict) or "." in key for key, value in table.items()
    )


def _axes(table: Raw, prefix: tuple[str, ...]) -> Iterator[tuple[str, list[Case]]]:
    for key, value in table.items():
        path = (*prefix, *key.split("."))
        where = ("grid", *path)
        if isinstance(value, list) and value:
            cases = [_value_case(path, i, item) for i, item in enumerate(value)]
            if len({case.label for case in cases}) < len(cases):
                raise fault("TS106", f"axis {address(path)} repeats a value", "remove one", where)
            yield address(path), cases
        elif not (isinstance(value, dict) and value):
            raise _malformed(where)
        elif (
            len(path) == 1
            and all(isinstance(case, dict) for case in value.values())
            and (
                key not in Tables.model_fields
                or all(
                    _is_case(c) and c.keys() <= {*Tables.model_fields, "drop"}
                    for c in value.values()
                )
            )
        ):
            yield (
                key,
                [
                    Case(case, case, normalise(changes), address((*where, case)), "")
                    for case, changes in value.items()
                ],
            )
        else:
            yield from _axes(value, path)


def _value_case(path: tuple[str, ...], index: int, value: Any) -> Case:
    label = value if isinstance(value, str) else json.dumps(value, separators=(" ", "="))
    label = redacted(label).replace('"', "")
    tag = label if isinstance(value, str) else f"{path[-1]}={label}"
    for key in reversed(path):
        value = {key: value}
    return Case(label, tag, normalise(value), address(("grid", *path, index)), address(path))
