"""Times the reading of each layout, at one size and at ten times its rows.

`python benchmarks/reading.py` prints a table, and fails if a ratio is above 12.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from harness import timed
from tsdsl.data.files.reader import read_files
from tsdsl.spec.schema import DataTable

SIZES = (2_000, 20_000)
LAYOUTS = {
    "a row for each date": lambda frame: frame.to_csv(),
    "a column for each date": lambda frame: frame.T.to_csv(),
    "long": lambda frame: frame.rename_axis(columns="tenor").stack().rename("value").to_csv(),
    "year, month and day": lambda frame: frame.set_axis(
        pd.MultiIndex.from_frame(
            pd.DataFrame({p: getattr(frame.index, p) for p in ("year", "month", "day")})
        )
    ).to_csv(),
    "dates for each series": lambda frame: pd.concat(
        [frame[name].reset_index() for name in frame], axis=1
    ).to_csv(index=False),
}


def seconds(layout, rows, file):
    dates = pd.bdate_range("1945-01-01", periods=rows, name="date")
    values = np.random.default_rng(0).uniform(3, 5, (rows, 10)).round(4)
    file.write_text(layout(pd.DataFrame(values, dates, [f"{n}Y" for n in range(1, 11)])))
    taken, table = timed(lambda: read_files([file], DataTable(), ()), 3)
    np.testing.assert_array_equal(table.values, values)
    return taken


if __name__ == "__main__":
    print(f"| Layout | {SIZES[0]:,} dates | {SIZES[1]:,} dates | Ratio |\n|---|--:|--:|--:|")
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        for name, layout in LAYOUTS.items():
            few, many = (seconds(layout, rows, Path(folder) / "panel.csv") for rows in SIZES)
            ratios.append(many / few)
            print(f"| {name} | {few:.2f} s | {many:.2f} s | {many / few:.1f} |")
    sys.exit(max(ratios) > 12)
