"""A validated spec."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from tsdsl import defaults
from tsdsl.diagnostics import Diagnostic, Key, TsdslError, warning
from tsdsl.spec import schema
from tsdsl.spec.conflicts import reserved_names, transformed_bounds
from tsdsl.spec.filter_limits import beyond_the_filter
from tsdsl.spec.grid import Cell, expand
from tsdsl.spec.outline import Outline
from tsdsl.spec.priors import assign_priors, idle_priors
from tsdsl.spec.resolve import resolve, with_added_groups
from tsdsl.spec.restrictions import restrict
from tsdsl.spec.source import Raw, Source, inherit, normalise, read, read_alone
from tsdsl.spec.structure import Structure
from tsdsl.spec.validate import Named, validate_plugin, validate_tables

_OF_DYNAMICS = ("dynamics", "shocks", "noise", "filter", "identification", "start", "priors")


class Candidate(NamedTuple):
    """One cell of a grid, or a whole spec that has none: valid, or with its faults."""

    name: str
    labels: dict[str, str]
    spec: Spec | None
    faults: tuple[Diagnostic, ...] = ()


class Spec:
    """A model's description, checked as far as it can be without data.

    Parameters
    ----------
    **tables
        Those of a TOML spec. Without `data`, there is a panel for each one that the other tables
        name, and `compile` must be given its DataFrame.

    Examples
    --------
    >>> tables = {"factors": {"curve": {"count": 2}}, "loadings": {"yields": {"kind": "free"}}}
    >>> tsdsl.Spec(version=1, **tables)
    Spec('model': gaussian, var, free, anchors, ml)
    """

    source: Source
    tables: schema.Tables
    structure: Structure
    warnings: tuple[Diagnostic, ...]
    candidates: list[Candidate]

    def __init__(self, **tables: Any) -> None:
        source = inherit(normalise(tables), Path())
        self._expand(replace(source, raw={"data": _implied_panels(source.raw), **source.raw}))

    @classmethod
    def from_source(cls, source: Source) -> Spec:
        spec = cls.__new__(cls)
        spec._expand(source)
        return spec

    def _expand(self, source: Source) -> None:
        candidates = _candidates(source)
        if faults := dict.fromkeys(fault for cell in candidates for fault in cell.faults):
            raise TsdslError(*faults)
        vars(self).update(vars(candidates[0].spec), candidates=candidates)
        if self.is_grid:
            self.source = source

    @property
    def is_grid(self) -> bool:
        return bool(self.candidates[0].labels)

    @property
    def cells(self) -> dict[str, Spec]:
        """The models that the spec stands for, by name: a grid's cells, or else itself."""
        return {cell.name: cell.spec for cell in self.candidates if cell.spec}

    def _validate(self, source: Source, saved: bool = False) -> None:
        faults: list[Diagnostic] = []
        with source.located():
            raw = _without_idle_tables(source.raw, faults)
            tables = validate_tables(raw, faults)
            plugins = {
                key: validate_plugin(group, table, envelope, key, faults)
                for group, table, envelope, key in _plugin_tables(raw)
            }
            tables = tables and with_added_groups(tables, plugins[("dynamics",)])
            structure = resolve(tables, plugins, faults) if tables else None
            structure = structure and replace(structure, saved=saved)
            if tables and not saved:
                faults += [*reserved_names(tables), *transformed_bounds(tables)]
            if tables and structure:
                faults += beyond_the_filter(tables, structure)
                outline = Outline(tables, structure, None)
                assign_priors(outline, restrict(outline).ties)
                faults += () if saved else idle_priors(outline)
                faults += outline.faults
        found = sorted(dict.fromkeys(map(source.place, faults)), key=_reading_order)
        if not (tables and structure) or any(d.severity == "error" for d in found):
            raise TsdslError(*found)
        self.source, self.tables, self.structure = source, tables, structure
        self.warnings, self.candidates = tuple(found), [Candidate(tables.name, {}, self)]

    @property
    def name(self) -> str:
        return str(self.source.raw.get("name", self.tables.name))

    def updated(self, **tables: Any) -> Spec:
        """A copy with these tables merged in, as `--set` would."""
        return Spec.from_source(self.source.override(normalise(tables)))

    def resolved(self) -> Raw:
        """The tables with every default that needs no data filled in."""
        structure = self.structure
        raw = self.tables.model_dump(exclude_none=True, by_alias=True)
        raw["sample"]["presample"] = structure.presample
        for name, block in structure.blocks.items():
            raw["loadings"][name] = _table(
                block.named, panel=block.panel, factors=list(block.groups)
            )
        raw["noise"] = {
            n: noise.model_dump(exclude_none=True) for n, noise in structure.noise.items()
        }
        shifts = self.tables.dynamics.shifts
        raw["dynamics"] = _table(structure.dynamics, shifts=shifts, initial=structure.initial)
        raw["shocks"] = _table(structure.shocks)
        raw |= {"filter": {"passes": structure.passes}} if structure.passes else {}
        rotations = {group: _table(named) for group, named in structure.rotations.items()}
        raw["identification"] = {"mean": dict(structure.means), "rotation": rotations}
        raw["estimator"] = _table(structure.estimator, seed=self.tables.estimator.seed)
        idle = () if structure.has_dynamics else _OF_DYNAMICS
        return {name: table for name, table in raw.items() if table != {} and name not in idle}

    def __repr__(self) -> str:
        kinds = ", ".join(named.entry.kind for named in self.structure.plugins)
        return f"Spec({self.name!r}: {kinds})"


def load(path: str | os.PathLike[str], *, set: Iterable[str] = ()) -> Spec:
    """Read a TOML spec, and check it as far as that needs no data.

    Parameters
    ----------
    path
        The file.
    set
        Changes written `KEY=VALUE`, as after `--set` on the command line.

    Returns
    -------
    Spec

    Examples
    --------
    >>> tsdsl.load("dns.toml", set=["dynamics.lags=2"]).resolved()["dynamics"]["lags"]
    2
    """
    return Spec.from_source(_read_with(path, set))


def load_candidates(path: str | os.PathLike[str], settings: Iterable[str] = ()) -> list[Candidate]:
    """Like `load`, but a faulty cell of a grid does not hide the others."""
    return _candidates(_read_with(path, settings))


def load_saved(path: Path) -> Spec:
    """A run's spec: one model that stands alone, and may say things that are now refused."""
    spec = Spec.__new__(Spec)
    source = read_alone(path)
    panels = _subtables(source.raw, "data")
    implied: Raw = {
        "data": {name: defaults.PANELS_BEFORE | table for name, table in panels.items()}
    }
    for name, kinds in defaults.BEFORE_THEY_WERE_OPTIONS.items():
        if isinstance(table := source.raw.get(name), dict):
            implied[name] = kinds.get(str(table.get("kind")), {}) | table
    spec._validate(source.override(implied), saved=True)
    return spec


def with_presample(spec: Spec, rows: int) -> Spec:
    """The spec, conditioned on at least so many rows, unless its author chose their number."""
    source = spec.source
    if spec.structure.presample >= rows or spec.tables.sample.presample not in (
        None,
        source.aligned,
    ):
        return spec
    return Spec.from_source(source.aligned_to(rows))


def renamed(spec: Spec, name: str) -> Spec:
    """The same spec, shown under another name."""
    other = copy.copy(spec)
    other.source = replace(spec.source, raw=spec.source.raw | {"name": name})
    return other


def _read_with(path: str | os.PathLike[str], settings: Iterable[str]) -> Source:
    return reduce(Source.with_setting, settings, read(Path(path)))


def _candidates(source: Source) -> list[Candidate]:
    def validated(cell: Cell, source: Source) -> Candidate:
        spec = Spec.__new__(Spec)
        try:
            spec._validate(source)
        except TsdslError as error:
            if not cell.labels:
                raise
            return Candidate(cell.name, cell.labels, None, error.diagnostics)
        return Candidate(cell.name, cell.labels, spec)

    with source.located():
        cells = expand(source)
    found = [validated(cell, cell.source) for cell in cells]
    # All cells score the same dates, so that their likelihoods can be compared.
    rows = max((c.spec.structure.presample for c in found if c.spec), default=0)
    return [
        validated(cell, cell.source.aligned_to(rows))
        if c.spec and c.spec.tables.sample.presample is None and c.spec.structure.presample < rows
        else c
        for cell, c in zip(cells, found, strict=True)
    ]


def _without_idle_tables(raw: Raw, faults: list[Diagnostic]) -> Raw:
    """So that one key turns a dynamic model into one that fits each date alone."""
    table = _subtables(raw).get("estimator", {})
    named = validate_plugin("estimators", table, schema.EstimatorTable, ("estimator",), [])
    if not named or named.plugin.uses_dynamics:
        return raw
    for name in raw.keys() & _OF_DYNAMICS:
        message = f"{named.title} fits each date alone, and ignores [{name}]"
        faults.append(warning("TS121", message, "remove it, or use another estimator", (name,)))
    return {name: table for name, table in raw.items() if name not in _OF_DYNAMICS}


def _table(named: Named[Any], **envelope: Any) -> Raw:
    options = named.plugin.model_dump(mode="json", exclude_none=True)
    return {"kind": named.entry.kind, **options, **envelope}


def _reading_order(diagnostic: Diagnostic) -> tuple[str, int]:
    return (diagnostic.span.file, diagnostic.span.line) if diagnostic.span else ("", 0)


def _subtables(raw: Any, *names: str) -> dict[str, Raw]:
    for name in names:
        raw = raw.get(name) if isinstance(raw, dict) else None
    return {k: v for k, v in raw.items() if isinstance(v, dict)} if isinstance(raw, dict) else {}


def _implied_panels(raw: Raw) -> Raw:
    named = [table.get("panel", name) for name, table in _subtables(raw, "loadings").items()]
    named += [table.get("observed") for table in _subtables(raw, "factors").values()]
    return {panel: {} for panel in named if isinstance(panel, str)}


def _plugin_tables(raw: Raw) -> Iterator[tuple[str, Raw, type[schema.KindTable], Key]]:
    """The plugin group, table, envelope and key of each table that names a plugin."""
    top = _subtables(raw)
    yield "shocks", top.get("shocks", {}), schema.ShocksTable, ("shocks",)
    yield "dynamics", top.get("dynamics", {}), schema.DynamicsTable, ("dynamics",)
    yield "estimators", top.get("estimator", {}), schema.EstimatorTable, ("estimator",)
    for name, table in _subtables(raw, "loadings").items():
        yield "loadings", table, schema.LoadingsTable, ("loadings", name)
    for name, table in _subtables(raw, "priors").items():
        yield "priors", table, schema.KindTable, ("priors", name)
    for name, table in _subtables(raw, "identification", "rotation").items():
        yield "rotations", table, schema.KindTable, ("identification", "rotation", name)
