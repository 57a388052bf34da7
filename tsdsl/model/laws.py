"""The law under Q, for the parts that need it: the dynamics, and indexed curves."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from tsdsl.api.pricing import GaussianPricing
from tsdsl.arrays import Array, Values
from tsdsl.graph.opaque import through
from tsdsl.model.node import Node
from tsdsl.model.series.measurements import LoadingsBlock
from tsdsl.statespace.form import Form


def _stated(node: Node[Any], p: Values) -> Values:
    law = node.part.pricing_law(p, node.ctx)
    return {"a": law.a + np.zeros(()), "b": law.b, "mu": law.mu, "rho": law.rho}


def for_the_dynamics(
    blocks: Sequence[LoadingsBlock], form: Form, values: Values, cov: Array
) -> Values:
    """Of the priced factors, as the first block that prices each one states it.

    The short rate is that of the first priced factor's curve.
    """
    mu, rho = np.zeros(form.r, like=cov), np.zeros((form.r, form.m), like=cov)
    for block in sorted(blocks, key=lambda block: min(block.columns))[::-1]:
        if isinstance((node := block.node).part, GaussianPricing):
            p = node.inputs(values, {"shock_cov": cov, "diffusion_cov": cov})
            law, rows = through(node, partial(_stated, node), p), np.array(node.ctx.positions)
            mu[rows], rho[rows] = law["mu"][: len(rows)], 0.0
            rho[rows[:, None], block.columns] = law["rho"][: len(rows)]
            rate = np.zeros(form.m, like=cov)
            rate[block.columns] = law["b"]
    return {"q_intercept": mu, "q_transition": rho, "rate": rate, "rate_intercept": law["a"]}


def for_a_curve(nominal: Node[Any], p: Values, provided: Values) -> Values:
    law = through(nominal, partial(_stated, nominal), p)
    cov = provided["diffusion_cov" if nominal.part.is_continuous else "shock_cov"]
    return {f"law_{name}": value for name, value in law.items()} | {"law_cov": cov}
