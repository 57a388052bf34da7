"""`tsdsl init`."""

from __future__ import annotations

from enum import StrEnum
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from tsdsl.cli.output import say, warn
from tsdsl.diagnostics import fault, printable
from tsdsl.paths import quoted
from tsdsl.spec.spec import load
from tsdsl.storage.atomic import remedy, write_files


class Model(StrEnum):
    dns = "dns"
    jsz = "jsz"
    acm = "acm"
    shadow = "shadow"
    bayes = "bayes"
    real = "real"
    trend = "trend"


def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write.")] = Path(),
    data: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="Your data: a file or a glob. Repeatable."),
    ] = None,
    model: Annotated[Model, typer.Option(help="The model, and the spec's name.")] = Model.dns,
) -> None:
    """Write a commented spec that fits as it stands, for the example data or for yours."""
    example = resources.files("tsdsl") / "example"
    spec_name, remarks, first = f"{model}.toml", [], ""
    files = {name: (example / name).read_bytes() for name in ("dns.toml", "mcculloch_kwon.csv")}
    if model == Model.real:
        if data:
            message = 'the model "real" needs five panels: two curves, inflation and two surveys'
            raise fault(
                "TS405", message, "run init without --data, then put your files in the spec"
            )
        files = {spec_name: (example / spec_name).read_bytes()}
        remarks = ["It reads US data from the Federal Reserve, which are not here yet."]
        first = f"tsdsl fetch {quoted(folder / spec_name)}, then "
    elif data or model != Model.dns:
        from tsdsl.cli.starters import example_starter, starter_text
        from tsdsl.data.starter import starter_for

        starter = starter_for(data, folder, model == Model.acm) if data else example_starter()
        copied = {} if data else {"mcculloch_kwon.csv": files["mcculloch_kwon.csv"]}
        files = {spec_name: starter_text(starter, model).encode(), **copied}
        remarks = starter.remarks
        if starter.lacking:
            first = f"state `{'` and `'.join(starter.lacking)}` where the spec asks, then "
    try:
        for name, content in files.items():
            if (folder / name).exists() and (folder / name).read_bytes() != content:
                message = f"{folder / name} exists already, so nothing was written"
                raise fault("TS601", message, "name another folder: tsdsl init DIR")
        write_files({folder / name: files[name] for name in files if not (folder / name).exists()})
    except OSError as error:
        message = f"cannot write in {folder}: {error.strerror}"
        raise fault("TS602", message, f"{remedy(error)} or name another: tsdsl init DIR") from None
    say(f"Wrote {' and '.join(str(folder / name) for name in files)}.")
    for remark in remarks:
        say(printable(remark))
    if data and not first:  # this names any key that only the user can supply
        from tsdsl.data.sample import load_dataset

        spec = load(folder / spec_name)
        with spec.source.located():
            warn(map(spec.source.place, load_dataset(spec, {}).warnings))
    say(f"Next: {first}tsdsl fit {quoted(folder / spec_name)}")
