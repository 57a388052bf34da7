"""`tsdsl check`."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from tsdsl.cli.options import JsonFlag, Settings
from tsdsl.diagnostics import Diagnostic, TsdslError
from tsdsl.spec.spec import Spec, load_candidates
from tsdsl.tables import to_json


class Report(StrEnum):
    text = "text"
    json = "json"


def check(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Specs.")],
    deep: Annotated[
        bool, typer.Option("--deep", help="Also read the data, compile, and test identification.")
    ] = False,
    format: Annotated[Report, typer.Option(help="How to print the faults.")] = Report.text,
    json: JsonFlag = False,
    settings: Settings = None,
) -> None:
    """Validate specs, and report all their faults together."""
    found: list[Diagnostic] = []
    for path in paths:
        try:
            candidates = load_candidates(path, settings or ())
        except TsdslError as error:
            found += error.diagnostics
            continue
        for candidate in candidates:
            try:
                found += _examine(candidate.spec, deep) if candidate.spec else candidate.faults
            except TsdslError as error:
                found += error.diagnostics
    found = list(dict.fromkeys(found))
    errors = sum(diagnostic.severity == "error" for diagnostic in found)
    if json or format is Report.json:
        print(to_json([diagnostic.record() for diagnostic in found]))
    else:
        counts = (
            _count(len(paths), "spec"),
            _count(errors, "error"),
            _count(len(found) - errors, "warning"),
        )
        print(*found, "Checked {}: {}, {}.".format(*counts), sep="\n\n")
    raise typer.Exit(1 if errors else 0)


def _count(n: int, noun: str) -> str:
    return f"{n} {noun}{'' if n == 1 else 's'}"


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
    from tsdsl.model.identification import explain, identify_generically
    from tsdsl.runs.fitting import compile, numerics

    model = compile(spec)
    with numerics():
        twin = model.gaussian_twin
        test = identify_generically(twin)
        with spec.source.located():
            spec.structure.estimator.call("plan", model)
    flat = [spec.source.place(explain(twin, test, "error"))] if test.n_flat else []
    return model.warnings + flat
