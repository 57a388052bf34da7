"""`tsdsl data`."""

from __future__ import annotations

from tsdsl.cli.options import CellOption, FormatOption, Settings, SpecPath, load_cell
from tsdsl.cli.output import print_table, say, warn
from tsdsl.diagnostics import listing, printable
from tsdsl.tables import Format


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
    records = []
    for name, panel in sample.panels.items():
        options = spec.tables.data[name]
        if as_text := format is Format.text:
            files = listing(
                [options.path] if isinstance(options.path, str) else options.path or (), 3
            )
            kind = described(options) if panel.maturities.size else "not a curve"
            if name in sample.taken:
                kind += f" ({' and '.join(sample.taken[name])} from the file)"
            say(printable(f"{name}: {files}; {kind}; {len(sample.dates)} {sample.frequency} dates"))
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
            records.append(record)
    print_table(records, format)
    warn(map(spec.source.place, (*sample.warnings, *doubtful_leaps(spec, sample))))
