"""The command line. Commands import what is heavy only when they run."""

from __future__ import annotations

import codecs
import copy
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from tsdsl.cli import (
    analyze,
    backtest,
    check,
    compare,
    data,
    fetch,
    fit,
    forecast,
    init,
    montecarlo,
    plugins,
    report,
    schema,
    show,
    simulate,
    update,
)
from tsdsl.cli.output import explained, printing_notes, printing_warnings, showing_activity, warn
from tsdsl.diagnostics import redacted
from tsdsl.text import spelt_out
from tsdsl.version import __version__


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except Exception as error:
            if hasattr(error, "format_message"):  # wrong usage quotes the arguments
                vars(error)["message"] = redacted(vars(error)["message"])
            raise


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    init.init,
    check.check,
    show.show,
    fetch.fetch,
    data.data,
    fit.fit,
    forecast.forecast,
    simulate.simulate,
    update.update,
    analyze.analyze,
    compare.compare,
    backtest.backtest,
    montecarlo.montecarlo,
    report.report,
    plugins.plugins,
    schema.schema,
):
    app.command(command.__name__)(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"tsdsl {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Yield-curve models from short TOML specs. Begin with `tsdsl init`.

    Exit status: 0 done; 1 a fault in a spec, data file or plugin; 2 wrong usage; 3 finished and
    saved, but not converged.
    """


def main(args: list[str] | None = None) -> None:
    args = sys.argv[1:] if args is None else args
    args = ["--format=json" if arg == "--json" else arg for arg in args]
    codecs.register_error("spelt_out", spelt_out)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console may lack Greek letters
            stream.reconfigure(errors="spelt_out")
    try:
        with printing_warnings(), printing_notes(), showing_activity():
            _narrowed(args)(args, prog_name="tsdsl")
    except Exception as error:
        warn(explained(error))
        sys.exit(1)


def _narrowed(args: list[str]) -> typer.Typer:
    """The app with only the command that is asked for, as typer builds all that it holds."""
    narrow = copy.copy(app)
    asked = [info for info in app.registered_commands if [info.name] == args[:1]]
    narrow.registered_commands = asked or app.registered_commands
    return narrow
