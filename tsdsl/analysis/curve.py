"""The fitted curve and forward rates, at any maturity."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tsdsl.diagnostics import fault, listing
from tsdsl.labels import format_maturity, parse_maturity
from tsdsl.model.problem import Problem
from tsdsl.params.param import Values
from tsdsl.params.supports import Array

if TYPE_CHECKING:
    from tsdsl.runs.result import Result


def curve_panel(model: Problem, panel: str | None) -> str:
    curves = [
        name for name in model.spec.structure.noise if model.data.panels[name].maturities.size
    ]
    if not curves or panel not in (None, *curves):
        help = (
            f"name one of: {listing(curves)}" if curves else "use a model with loadings on yields"
        )
        raise fault(
            "TS703", f"{f'{panel!r} is not a' if panel else 'the model has no'} curve", help
        )
    return panel or curves[0]


def parse_maturities(typed: Iterable[str | float]) -> Array:
    months = []
    for value in typed:
        months.append(parse_maturity(value))
        if months[-1] is None:
            raise fault("TS703", f'"{value}" is not a maturity', "write it like 3M, 10Y or 18")
    return np.array(months, float)


def measurement_at(
    model: Problem, values: Values, panel: str, months: Array
) -> tuple[Array, Array]:
    """d and Z at these maturities. What has one value for each series is joined by a spline."""
    from scipy.interpolate import CubicSpline

    assembly, own = model.assembly, model.data.panels[panel].maturities

    def joined(by_series: Array) -> Array:
        return np.asarray(
            CubicSpline(own, by_series, bc_type="natural")(months.clip(own[0], own[-1]))
        )

    inputs, built = assembly.run_parts(values)
    d, Z, smooth = np.zeros(len(months)), np.zeros((len(months), assembly.m)), False
    for block in (block for block in assembly.blocks if block.panel == panel):
        node = block.node
        made = node.curve(inputs[node], built[node], months)
        smooth = smooth or made is not None
        made = made or {name: joined(value) for name, value in built[node].items()}
        Z[:, block.columns] = (
            block.anchoring.apply(made["Z"], built[node]["Z"]) if block.anchoring else made["Z"]
        )
        d += made.get("d", 0.0)
    if not smooth:
        message = f'the loadings of "{panel}" are not functions of maturity'
        raise fault("TS703", message, "use `fitted` for the observed maturities, or a curve family")
    return d + joined(values.get(f"intercepts.{panel}", np.zeros(len(own)))), Z


def fitted_curve(
    result: Result, maturities: Iterable[str | float] | None, panel: str | None
) -> pd.DataFrame:
    model = result.model
    panel = curve_panel(model, panel)
    months = (
        model.data.panels[panel].maturities if maturities is None else parse_maturities(maturities)
    )

    def yields(at: Array) -> Array:
        d, Z = measurement_at(model, result.values, panel, at)
        return np.asarray(d + result.states @ Z.T)

    step = 1e-5 * months
    # One-sided, so that the last maturity is not blended with what lies beyond it.
    side = np.where(months > model.data.panels[panel].maturities[0], -step, step)
    level = yields(months)
    slope = (4 * yields(months + side) - yields(months + 2 * side) - 3 * level) / (2 * side)
    return by_date_and_series(
        model, list(map(format_maturity, months)), fitted=level, forward=level + months * slope
    )


def by_date_and_series(model: Problem, series: list[str], **columns: Array) -> pd.DataFrame:
    dates = model.data.dates
    keys = {"date": dates.repeat(len(series)), "series": series * len(dates)}
    return pd.DataFrame(keys | {name: value.ravel() for name, value in columns.items()})
