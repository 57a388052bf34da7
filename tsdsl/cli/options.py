"""Arguments and options that several commands share."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from tsdsl.diagnostics import TsdslError, fault, suggest
from tsdsl.paths import tidy
from tsdsl.spec.spec import Spec, load, load_candidates
from tsdsl.tables import Format

SpecPath = Annotated[Path, typer.Argument(metavar="SPEC", help="A TOML spec.", show_default=False)]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key to a TOML value. Repeatable."),
]
FormatOption = Annotated[
    Format, typer.Option("--format", help="How to print the table. --json is short for json.")
]
JobsOption = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="The most processes to use.")
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to work on.")
]
WideOption = Annotated[bool, typer.Option("--wide", help="One row for each date.")]
TrainingOption = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="The dates that an evidence is conditioned on. Default: a fifth."
    ),
]
GivenOption = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="A scenario: future values to hold fixed, by date and series."
    ),
]
ShocksOption = Annotated[
    str | None,
    typer.Option(metavar="NAME,...", help="The only shocks that move to meet the scenario."),
]
PortfolioOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Cash flows, by `maturity` and `amount`.")
]
RunPath = Annotated[Path, typer.Argument(metavar="RUN", help="A saved run.", show_default=False)]
RunPaths = Annotated[
    list[Path], typer.Argument(metavar="RUN...", help="Saved runs.", show_default=False)
]
SinceOption = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="The earlier run, or a folder of them. The runs' own folder means those they replaced.",
    ),
]
CellOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="One cell of the spec's grid.")
]


def listed(text: str | None) -> list[str] | None:
    return None if text is None else [item.strip() for item in text.split(",")]


def load_cell(path: Path, settings: list[str] | None, cell: str | None) -> Spec:
    """The spec, or the cell of its grid whose name, or the part after the colon, is `cell`."""
    if cell is None:
        return load(path, set=settings or ())
    candidates = load_candidates(path, settings or ())
    for candidate in candidates:
        if candidate.name == cell or candidate.name.endswith(f":{cell}"):
            if candidate.spec is None:
                raise TsdslError(*candidate.faults)
            return candidate.spec
    names = [candidate.name for candidate in candidates]
    raise fault("TS106", f'the spec has no cell "{cell}"', suggest(cell, names))


def told_apart(names: Sequence[str], folders: Sequence[Path | None]) -> list[str]:
    """The names, but for runs that share theirs: those get as much of their folders as differs."""
    parts = [tidy(folder.absolute()).parts if folder else () for folder in folders]
    labels = list(names)
    for i, name in enumerate(names):
        twins = {other for n, other in zip(names, parts, strict=True) if n == name} - {parts[i]}
        if twins and parts[i]:
            for depth in range(1, len(parts[i]) + 1):
                labels[i] = Path(*parts[i][-depth:]).as_posix()
                taken = labels[i] in names and labels[i] != name
                like_a_spec = labels[i] == name and () in twins
                if not (taken or like_a_spec or parts[i][-depth:] in {t[-depth:] for t in twins}):
                    break
    return labels
