"""The dates at which the factors' shocks gain a free vector."""

from __future__ import annotations

from collections.abc import Sequence

from tsdsl.data.dataset import Dataset
from tsdsl.diagnostics import fault


def shift_rows(dates: Sequence[str], data: Dataset, presample: int) -> list[int]:
    rows, first = [], max(1, presample)
    for i, date in enumerate(dates):
        found, key = data.rows_in(date), ("dynamics", "shifts", i)
        if len(found) > 1:
            message = f"{date} covers {len(found)} dates of the sample"
            raise fault("TS304", message, f'name one, such as "{data.label(found[0])}"', key)
        if not len(found) or found[0] < first:
            span = f"{data.label(min(first, len(data.dates) - 1))} to {data.label(-1)}"
            message = f"no shock arrives at {date}; the sample's shocks run from {span}"
            raise fault("TS304", message, "choose one of those dates, or remove it", key)
        if found[0] in rows:
            raise fault("TS304", f"the shift at {date} is named twice", "remove one", key)
        rows.append(int(found[0]))
    return rows
