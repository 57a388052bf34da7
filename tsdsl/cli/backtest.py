"""`tsdsl backtest`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tsdsl.cli.fit import NOT_CONVERGED
from tsdsl.cli.options import FormatOption, JobsOption, SchedulerOption, Settings
from tsdsl.cli.output import note, print_frame, print_table, progress, say
from tsdsl.diagnostics import fault, printable
from tsdsl.spec.spec import load
from tsdsl.storage.atomic import check_file, remedy, write_file
from tsdsl.tables import Format

if TYPE_CHECKING:
    from tsdsl.storage.backtests import Backtest

_PANELS = {
    "rmsfe": ("RMSFE", None),
    "rmsfe_ratio": ("RMSFE relative to {}", "dm_p"),
    "log_score_gain": ("Mean log score less {}'s", "ag_p"),
}
_CONTEST_PANELS = {
    "cw_p": ("Clark-West p-value against {}", None),
    "in_mcs": ("In the 90% model confidence set", None),
}


def backtest(
    paths: Annotated[list[Path], typer.Argument(metavar="SPEC...", help="Specs and grids.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to keep it. Default: runs/NAME.backtest."),
    ] = None,
    against: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The model to score against. Default: the random walk."),
    ] = None,
    table: Annotated[
        Path | None,
        typer.Option(metavar="FILE.tex", help="Write the models side by side, as a LaTeX table."),
    ] = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    settings: Settings = None,
    format: FormatOption = Format.text,
) -> None:
    """Forecast from each origin, and score the models against the random walk or one of them."""
    if table and table.suffix.lower() != ".tex":
        raise fault("TS723", f"{table} is not a .tex file", "name one: --table contest.tex")
    if table:
        from tsdsl.reporting.latex import OPENING

        check_file(table, OPENING)
    specs = [load(path, set=settings or ()) for path in paths]
    from joblib import cpu_count

    from tsdsl.experiments import backtesting as backtest
    from tsdsl.storage.backtests import default_folder

    folder = out or default_folder("+".join(spec.name for spec in specs))
    found = backtest.backtest(
        specs,
        against=against,
        out=folder,
        jobs=jobs or cpu_count(),
        scheduler=scheduler,
        progress=progress,
    )
    if format in (Format.json, Format.csv):
        print_frame(found.scores, format)
    elif len(found.scores):
        combined = any(spec.tables.backtest and spec.tables.backtest.combine for spec in specs)
        _print_panels(found, format, contest=bool(against or combined))
    for (name, code), rows in found.failures.groupby(["name", "code"], sort=False):
        first = rows.iloc[0]
        note(
            f"{name}: {len(rows)} origins failed, from {first['origin']:%Y-%m-%d} on: "
            f"[{code}] {first['message']}"
        )
    converged = found.forecasts["converged"].astype(bool).all()
    if table and found.scores.empty:
        note(f"There are no scores, so {table} was not written.")
    elif table:
        _write_table(table, found.to_latex())
    raise typer.Exit(1 if len(found.failures) else 0 if converged else NOT_CONVERGED)


def _write_table(file: Path, text: str) -> None:
    try:
        write_file(file, text)
    except OSError as error:
        help = f"{remedy(error)} or name another file; the backtest is kept"
        raise fault("TS602", f"cannot write {file}: {error.strerror}", help) from None
    note(f"Wrote {file}")


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else f"{value:6.3f}"


def _print_panels(found: Backtest, format: Format, contest: bool) -> None:
    from tsdsl.backtesting.scoring import stars, titled

    for column, (title, test) in (_PANELS | _CONTEST_PANELS if contest else _PANELS).items():
        if column not in found.scores:
            continue
        rows: dict[tuple[object, ...], dict[str, object]] = {}
        for row in found.scores.to_dict("records"):
            if (test or column == "cw_p") and row["name"] == found.against:
                continue
            keys = {key: row[key] for key in ("period", "name", "horizon")}
            text = _text(row[column]) + (stars(row[test]) if test else "")
            rows.setdefault(tuple(keys.values()), keys)[f"{row['series']} "] = text
        say(
            ("% " if format is Format.latex else "")
            + printable(title.format(titled(found.against)))
            + ("; stars: one-sided tests at 10%, 5% and 1%" if test else ""),
            end="\n\n",
        )
        print_table(
            sorted(rows.values(), key=lambda row: (row["period"] != "all", str(row["period"]))),
            format,
        )
        say("")
