"""Arguments and options that several commands share."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from tsdsl.tables import Format

SpecPath = Annotated[Path, typer.Argument(metavar="SPEC", help="A TOML spec.", show_default=False)]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key to a TOML value. Repeatable."),
]
FormatOption = Annotated[Format, typer.Option("--format", help="How to print the table.")]
JsonFlag = Annotated[bool, typer.Option("--json", help="Short for --format json.")]
