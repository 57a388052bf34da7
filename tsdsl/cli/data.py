"""`tsdsl data`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tsdsl.cli.options import CellOption, FormatOption, Settings, SpecPath, load_cell
from tsdsl.cli.output import note, print_table, say, warn
from tsdsl.diagnostics import listing, printable
from tsdsl.tables import Format, Record

if TYPE_CHECKING:
    from tsdsl.data.bonds.quoted import Bonds
    from tsdsl.data.dataset import Dataset
    from tsdsl.spec.schema import DataTable

_ESTIMATES = (
    "The zero yields of a panel of bonds are estimates, each from one date's bonds alone. "
    "A model is fitted to the bonds themselves."
)


def data(
    path: SpecPath,
    cell: CellOption = None,
    settings: Settings = None,
    format: FormatOption = Format.text,
) -> None:
    """Show how each file was read: dates, frequency, maturities, units, quotes and gaps."""
    spec = load_cell(path, settings, cell)
    import numpy as np

    from tsdsl.data.quotes import described
    from tsdsl.data.sample import doubtful_leaps, read_sample

    with spec.source.located():
        sample = read_sample(spec, {})
        spec = sample.settled(spec)
    records, of_bonds = [], list[list[Record]]()
    for name, panel in sample.panels.items():
        options = spec.tables.data[name]
        if as_text := format is Format.text:
            files = listing(
                [options.path] if isinstance(options.path, str) else options.path or (), 3
            )
            kind = described(options) if panel.maturities.size else "not a curve"
            if name in sample.taken and not panel.bonds:
                kind += f" ({' and '.join(sample.taken[name])} from the file)"
            say(printable(f"{name}: {files}; {kind}; {len(sample.dates)} {sample.frequency} dates"))
        if panel.bonds:
            for table, own in _bond_tables(panel.bonds, options, sample, as_text).items():
                of_bonds.append([{"panel": name, "table": table, **record} for record in own])
        for i, series in enumerate(panel.series):
            rows = np.flatnonzero(~np.isnan(panel.values[:, i]))
            values, months = (
                panel.values[rows, i],
                panel.maturities[i] if panel.maturities.size else None,
            )
            record = {
                "panel": name,
                "series": series,
                "months": months,
                "frequency": sample.frequency,
            }
            record |= dict.fromkeys(["first", "last"]) | {
                "count": len(rows),
                "gaps": len(sample.dates) - len(rows),
                "mean": None,
            }
            if rows.size:
                record |= {"first": sample.dates[rows[0]], "last": sample.dates[rows[-1]]}
                record |= {"mean": values.mean(), "min": values.min(), "max": values.max()}
            if not as_text:
                record |= {"quote": options.quote, "compounding": options.compounding}
                record |= {"coupons": options.frequency if options.quote == "par" else None}
            records.append(record | {"estimated": True} if panel.bonds else record)
    if format in (Format.json, Format.csv):  # which hold one table
        print_table([*records, *(record for table in of_bonds for record in table)], format)
    else:
        for each in filter(None, of_bonds):
            print_table(each, format)
            say("")
        print_table(records, format)
    if of_bonds:
        (say if as_text else note)(_ESTIMATES)
    if of_bonds and as_text:
        say(
            "The dates are the first, the last, the thinnest and the fullest: --format csv lists all."
        )
    warn(map(spec.source.place, (*sample.warnings, *doubtful_leaps(spec, sample))))


def _bond_tables(
    bonds: Bonds, options: DataTable, sample: Dataset, briefly: bool
) -> dict[str, list[Record]]:
    """`briefly` keeps the first and last dates, and those with the fewest and most bonds."""
    assert options.bonds is not None
    rules = options.bonds.model_dump(by_alias=True, exclude_none=True)
    rules |= {f"keep.{column}": globs for column, globs in rules.pop("keep").items()}
    if options.bonds.yield_:
        rules |= {"units": options.units, "compounding": options.compounding}
    rules = {key: listing(own) if isinstance(own, list) else own for key, own in rules.items()}
    counts = bonds.frame.groupby("row").size().reindex(range(bonds.count), fill_value=0).to_numpy()
    days = bonds.frame.groupby("row")["date"].first()
    ends = {0, int(counts.argmin()), int(counts.argmax()), bonds.count - 1}
    return {
        "rules": [{"key": key, "value": value} for key, value in rules.items()],
        "used": [{"quotes": len(bonds.frame), "bonds": bonds.frame["id"].nunique()}],
        "dropped": [{"reason": why, "rows": count} for why, count in bonds.dropped.items()],
        "dates": [
            {"date": days.get(row, sample.dates[row]), "bonds": counts[row]}
            | dict(zip(("shortest", "longest"), bonds.spans[row], strict=True))
            for row in (sorted(ends) if briefly else range(bonds.count))
        ],
    }
