"""`tsdsl check`."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from tsdsl.cli.options import Settings
from tsdsl.cli.output import note, say
from tsdsl.diagnostics import Diagnostic, Span, TsdslError, listing, printable
from tsdsl.paths import seen_from, tidy
from tsdsl.spec.finding import affected_by, bases_of, is_spec, toml_files
from tsdsl.spec.spec import Spec, load_candidates
from tsdsl.tables import to_json

_OF_A_PARTIAL_SPEC = {"TS102", "TS104", "TS105"}


class Report(StrEnum):
    text = "text"
    json = "json"
    github = "github"


def check(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", help="Specs, or folders of them.")
    ],
    deep: Annotated[
        bool, typer.Option("--deep", help="Also read the data, compile, and test identification.")
    ] = False,
    strict: Annotated[bool, typer.Option("--strict", help="Fail on warnings too.")] = False,
    changed: Annotated[
        bool,
        typer.Option(
            "--changed",
            help="For a hook: pass over files that are not specs, and check the specs that extend them.",
        ),
    ] = False,
    format: Annotated[
        Report, typer.Option(help="How to print the faults. --json is short for json.")
    ] = Report.text,
    settings: Settings = None,
) -> None:
    """Validate specs and each cell of their grids, and report all faults together."""
    files, found = _files(paths, changed)
    faults = {file: list(_check_file(file, settings or [], deep)) for file in files}
    bases = {base for file in files for base in bases_of(file)}
    for file, own in faults.items():
        # A base need not be a whole model: it is then checked through what extends it.
        if not (file.resolve() in bases and any(d.code in _OF_A_PARTIAL_SPEC for d in own)):
            found += own
    found = _distinct(found)
    errors = sum(diagnostic.severity == "error" for diagnostic in found)
    if format is Report.json:
        say(to_json([diagnostic.record() for diagnostic in found]))
    else:
        counts = (
            _count(len(files), "spec"),
            _count(errors, "error"),
            _count(len(found) - errors, "warning"),
        )
        lines = map(_annotation, found) if format is Report.github else (f"{d}\n" for d in found)
        say("\n".join([*lines, "Checked {}: {}, {}.".format(*counts)]))
    raise typer.Exit(1 if errors or (strict and found) else 0)


def _count(n: int, noun: str) -> str:
    return f"{n} {noun}{'' if n == 1 else 's'}"


def _files(paths: list[Path], changed: bool) -> tuple[list[Path], list[Diagnostic]]:
    """Each spec once, and the folders that hold none."""
    given = [path for path in paths if not path.is_dir()]
    files, faults = affected_by(given) if changed else [], []
    for path in paths:
        if path.is_dir():
            given += (every := list(toml_files(path)))
            inside = list(filter(is_spec, every))
            files += inside
            if not inside:
                message, help = f"{path} holds no spec", "check the folder's name"
                faults.append(Diagnostic("TS001", message, help, span=Span(str(path))))
        elif not changed:
            files.append(path)
    unique: dict[Path, Path] = {}
    for file in files:
        unique.setdefault(tidy(file.absolute()), tidy(file))
    for file in dict.fromkeys(given):
        if tidy(file.absolute()) not in unique:
            note(f"Skipped {file}, which does not look like a spec.")
    return list(unique.values()), faults


def _distinct(found: list[Diagnostic]) -> list[Diagnostic]:
    """A fault in a base is found through each spec that extends it."""
    unique: dict[object, Diagnostic] = {}
    for fault in found:
        span = fault.span
        place = span and (os.path.realpath(span.file), span.line, span.column)
        unique.setdefault((fault.code, fault.message, place), fault)
    return list(unique.values())


def _annotation(diagnostic: Diagnostic) -> str:
    """A GitHub workflow command. The escapes keep users' text from starting another."""

    def escaped(text: str, also: str = "") -> str:
        return "".join(f"%{ord(c):02X}" if c in f"%\r\n{also}" else c for c in text)

    span = diagnostic.span
    place = ""
    if span and span.file != "--set":
        file = escaped(_in_the_checkout(Path(span.file)), ":,")
        place = f"file={file},line={span.line},col={span.column},"
    notes = [f"in --set {span.text}"] if span and span.text and not place else []
    text = "\n".join(
        map(printable, [diagnostic.message, *notes, *diagnostic.notes, f"help: {diagnostic.help}"])
    )
    return f"::{diagnostic.severity} {place}title={escaped(diagnostic.code, ':,')}::{escaped(text)}"


def _in_the_checkout(file: Path) -> str:
    """GitHub knows a file only by its path from the repository's root."""
    root = Path(os.environ.get("GITHUB_WORKSPACE", "."))
    return seen_from(root if Path.cwd().is_relative_to(root.resolve()) else Path(), file)


def _check_file(file: Path, settings: list[str], deep: bool) -> Iterator[Diagnostic]:
    try:
        candidates = load_candidates(file, settings)
    except TsdslError as error:
        yield from error.diagnostics
        return
    cells: dict[Diagnostic, list[str]] = {}
    for name, _, spec, faults in candidates:
        try:
            found = _examine(spec, deep) if spec else faults
        except TsdslError as error:
            found = error.diagnostics
        for diagnostic in dict.fromkeys(found):
            cells.setdefault(diagnostic, []).append(name.partition(":")[2])
    for diagnostic, names in cells.items():
        where = f"in {len(names)} of the grid's {len(candidates)} cells: {listing(names, 4)}"
        partial = len(names) < len(candidates)
        yield replace(diagnostic, notes=(where, *diagnostic.notes)) if partial else diagnostic


def _examine(spec: Spec, deep: bool) -> list[Diagnostic]:
    pathless = [
        spec.source.place(
            Diagnostic(
                "TS102", f"data.{name}.path is missing", "name the panel's file", ("data", name)
            )
        )
        for name, table in spec.tables.data.items()
        if table.path is None
    ]
    if pathless or not deep:
        return [*pathless, *spec.warnings]
    from tsdsl.fit.running import compile
    from tsdsl.model.identification import explain
    from tsdsl.model.numerics import numerics
    from tsdsl.model.thinning import thinned

    model = compile(spec)
    with numerics(), spec.source.located():
        estimator = spec.structure.estimator
        if not estimator.plugin.uses_likelihood:
            estimator.call(estimator.plugin.plan, model)
            return model.warnings
        twin = thinned(model.gaussian_twin)
        test = twin.identification()
        estimator.call(estimator.plugin.plan, model)
    if (tested := len(twin.data.series)) < (count := len(model.data.series)):
        note(f"{spec.name}: identification was tested on {tested} of the {count} series")
    return model.warnings + (
        [spec.source.place(explain(twin, test, "error"))] if test.n_flat else []
    )
