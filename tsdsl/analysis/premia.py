"""Term premia and prices of risk."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tsdsl import registry
from tsdsl.analysis.curve import by_date_and_series, measurement_at, parse_maturities
from tsdsl.analysis.uncertainty import points, with_errors
from tsdsl.api import ArbitrageFree
from tsdsl.diagnostics import fault, listing
from tsdsl.labels import format_maturity
from tsdsl.model.assembly import BlockNode
from tsdsl.model.problem import Problem
from tsdsl.params.param import Values
from tsdsl.params.supports import Array

if TYPE_CHECKING:
    from tsdsl.runs.result import Result


def pricing_block(model: Problem, panel: str | None = None) -> BlockNode:
    for block in model.assembly.priced:
        if panel in (None, block.panel):
            return block
    families = [
        kind for kind, p in registry.working("loadings").items() if issubclass(p, ArbitrageFree)
    ]
    message = (
        f"{f'panel {panel!r}' if panel else 'the model'} has no prices of risk, so no term premia"
    )
    raise fault("TS703", message, f"fit a loading family that has them: {listing(families)}")


def yields_under_both(
    model: Problem, block: BlockNode, values: Values, states: Array, months: Array
) -> tuple[Array, Array]:
    """Model yields, and the yields that risk-neutral investors would set, by date."""
    node, (d, Z) = block.node, measurement_at(model, values, block.panel, months)
    p = model.assembly.all_inputs(node, values)
    neutral = node.slot.named.call("risk_neutral", p, model.system_at(values), months, node.ctx)
    return d + states @ Z.T, neutral["d"] + states @ neutral["Z"].T


def term_premia(
    result: Result, maturities: Iterable[str | float] | None, panel: str | None
) -> pd.DataFrame:
    model = result.model
    block = pricing_block(model, panel)
    months = block.node.ctx.maturities if maturities is None else parse_maturities(maturities)
    total, premia = np.zeros((len(result.states), len(months))), []
    for values, states in points(result):
        fitted, neutral = yields_under_both(model, block, values, states, months)
        total += fitted
        premia.append(fitted - neutral)
    fitted, premium = total / len(premia), np.mean(premia, axis=0)
    columns = {"fitted": fitted, "risk_neutral": fitted - premium, "premium": premium}
    if result.posterior:
        columns["q05"], columns["q95"] = np.quantile(premia, [0.05, 0.95], axis=0)
    return by_date_and_series(model, list(map(format_maturity, months)), **columns)


def prices_of_risk(result: Result, panel: str | None) -> pd.DataFrame:
    model = result.model
    node = pricing_block(model, panel).node

    def prices(values: Values) -> Array:
        p = model.assembly.all_inputs(node, values)
        return np.ravel(
            node.slot.named.call("prices_of_risk", p, model.system_at(values), node.ctx)
        )

    terms = ["constant", *result.system.states]
    index = pd.MultiIndex.from_product([node.ctx.factors, terms], names=["shock", "term"])
    return pd.DataFrame(with_errors(result, prices), index)
