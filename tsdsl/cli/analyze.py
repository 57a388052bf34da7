"""`tsdsl analyze`."""

from __future__ import annotations

from collections.abc import Callable
from enum import StrEnum
from typing import Annotated, Any

import typer

from tsdsl.cli.options import FormatOption, JsonFlag, RunPath
from tsdsl.cli.output import print_frame, reopened
from tsdsl.tables import Format


class Analysis(StrEnum):
    premia = "premia"
    irf = "irf"
    fevd = "fevd"
    residuals = "residuals"
    curve = "curve"
    paths = "paths"


def analyze(
    run: RunPath,
    what: Annotated[Analysis, typer.Argument(help="The table.", show_default=False)],
    maturities: Annotated[
        str | None,
        typer.Option(metavar="3M,10Y", help="For premia and curve. Default: the observed ones."),
    ] = None,
    horizon: Annotated[int, typer.Option(help="For irf and fevd.")] = 40,
    format: FormatOption = Format.text,
    json: JsonFlag = False,
) -> None:
    """Print one table derived from a saved run."""
    result, chosen = reopened(run), maturities.split(",") if maturities else None
    tables: dict[Analysis, Callable[[], Any]] = {
        Analysis.premia: lambda: result.premia(chosen),
        Analysis.irf: lambda: result.irf(horizon),
        Analysis.fevd: lambda: result.fevd(horizon),
        Analysis.paths: result.paths,
        Analysis.residuals: result.residual_tests,
        Analysis.curve: lambda: result.curve(chosen),
    }
    print_frame(tables[what](), format, json)
