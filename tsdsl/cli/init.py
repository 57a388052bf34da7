"""`tsdsl init`."""

from __future__ import annotations

import shlex
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from tsdsl.diagnostics import fault

SPEC_NAME = "dns.toml"


def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write.")] = Path(),
) -> None:
    """Write a commented spec that fits as it stands, with example data."""
    example = resources.files("tsdsl") / "example"
    files = {name: (example / name).read_bytes() for name in (SPEC_NAME, "mcculloch_kwon.csv")}
    try:
        for name, content in files.items():
            if (folder / name).exists() and (folder / name).read_bytes() != content:
                message = f"{folder / name} exists already, so nothing was written"
                raise fault("TS601", message, "name another folder: tsdsl init DIR")
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (folder / name).write_bytes(content)
    except OSError as error:
        message = f"cannot write in {folder}: {error.strerror}"
        raise fault("TS602", message, "name another folder: tsdsl init DIR") from None
    print(f"Wrote {' and '.join(str(folder / name) for name in files)}.")
    print(f"Next: tsdsl fit {shlex.quote(str(folder / SPEC_NAME))}")
