"""A long table, turned to have one row for each date."""

from __future__ import annotations

import pandas as pd

from tsdsl.diagnostics import fault

_KEYS = ("name", "panel", "series", "shock", "source", "horizon")


def widened(table: pd.DataFrame, wide: bool = True) -> pd.DataFrame:
    """Indexed by date. Its columns are by quantity, then by a label such as `us.10Y`."""
    if not wide:
        return table
    if "date" not in table or "id" in table or "path" in table:
        message = "this table is not one of series by date, so it has no wide form"
        raise fault("TS703", message, "leave out --wide")
    keys = [key for key in _KEYS if key in table]
    if "horizon" in keys and not table.duplicated(["date", *keys[:-1]]).any():
        table = table.drop(columns=keys.pop())  # the date tells it
    result = table.set_index("date")
    if keys:
        distinct = table[keys].drop_duplicates()
        labels = pd.Series(
            [_label(own) for own in distinct.astype(str).fillna("").to_numpy().tolist()]
        )
        which = table.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
        result = result.drop(columns=keys).set_index(pd.Index(which), append=True).unstack()  # type: ignore[assignment]
        result = result.rename(columns=labels.to_dict(), level=1)
    result.attrs = table.attrs
    return result


def _label(parts: list[str]) -> str:
    """A series may be named with its panel already."""
    after = [*parts[1:], ""]
    return ".".join(
        p for p, later in zip(parts, after, strict=True) if p and not later.startswith(f"{p}.")
    )


def flattened(table: pd.DataFrame) -> pd.DataFrame:
    """For printing: the date is a column again, and the others are named like `premium.10Y`."""
    flat = table.set_axis([".".join(c) if isinstance(c, tuple) else c for c in table], axis=1)
    return flat.reset_index()
