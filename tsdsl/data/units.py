"""Whether a curve's values can be yields in the units that the spec states."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tsdsl.diagnostics import Diagnostic, Key, fault, warning
from tsdsl.params.supports import Array
from tsdsl.spec.schema import DataTable

TO_PERCENT = {"percent": 1.0, "decimal": 100.0, "bp": 0.01}


def likely_units(values: Array) -> str:
    sizes = np.abs(values[~np.isnan(values)])
    if sizes.size and sizes.max() < 0.3:
        return "decimal"
    return "bp" if sizes.size and np.quantile(sizes, 0.9) > 60 else "percent"


def check_units(curve: pd.DataFrame, options: DataTable, key: Key) -> list[Diagnostic]:
    """`curve` is in percent if the spec is right. Stating "percent" turns a doubt into a warning."""
    values, found = curve.to_numpy(), []
    if likely_units(values) != "percent":
        better = likely_units(values / TO_PERCENT[options.units])
        message = (
            f'read as units = "{options.units}", the yields run from {np.nanmin(values):.3g}% to '
            f"{np.nanmax(values):.3g}%"
        )
        if options.units != "percent" or "units" not in options.model_fields_set:
            help = f'set units = "{better}"' + (
                ', or "percent" if that is right' if better != "percent" else ""
            )
            raise fault("TS415", message, help, (*key, "units"))
        return [warning("TS415", message, f'check that they are not "{better}"', (*key, "units"))]
    for row, column in np.argwhere((values < -30) | (values > 300))[:1]:
        message = (
            f'"{curve.columns[column]}" is {values[row, column]:g}% on {curve.index[row]:%Y-%m-%d}'
        )
        raise fault("TS415", message, "correct it, or leave the cell empty if it marks a gap", key)
    sizes = curve.abs().max().dropna()
    for label in sizes.index[
        (sizes > 0) & ((sizes < sizes.median() / 40) | (sizes > sizes.median() * 40))
    ][:1]:
        message = (
            f'"{label}" reaches {sizes[label]:.3g}%, where most series reach {sizes.median():.3g}%'
        )
        found.append(warning("TS415", message, "check that all columns have the same units", key))
    return found
