"""A fit of each date alone. Its state holds the date's factors, and then its parameters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tsdsl.analysis.draws import Draw, Draws, Summary
from tsdsl.arrays import Array, Values
from tsdsl.kernels.kalman import Arrays
from tsdsl.model.assembly import no_dynamics
from tsdsl.model.model import Model
from tsdsl.model.node import Node
from tsdsl.statespace.cash_flows import Par
from tsdsl.statespace.form import Form
from tsdsl.statespace.measurement import Combined, Measurement
from tsdsl.statespace.state_space import StateSpace


@dataclass(frozen=True, eq=False)
class _Zeros(Measurement):
    model: Model
    node: Node[Any]
    months: Array

    def mean(self, x: Array, dates: Array | None = None) -> Array:
        node, r, yields = self.node, self.model.form.r, []
        for state in x.reshape(-1, x.shape[-1]):
            p = node.inputs(self.model.space.unflatten(state[r:]), {})
            made = node.part.curve(p, self.months, node.ctx)
            yields.append(made.get("d", 0.0) + made["Z"] @ state[list(node.ctx.positions)])
        return np.reshape(yields, (*x.shape[:-1], len(self.months)))

    def jacobian(self, x: Array, dates: Array | None = None) -> Array:
        raise no_dynamics()

    def at(self, maturities: Array) -> Measurement:
        return replace(self, months=maturities)


class _Curves(StateSpace):
    """Only the measurement. Whatever needs more reads `arrays`, and so is refused."""

    def __init__(self, form: Form, panels: Mapping[str, Measurement]) -> None:
        vars(self).update(form=form, panels=panels)

    @property
    def arrays(self) -> Arrays:
        raise no_dynamics()


class ByDate(Draws):
    """`form.factors` names the parameters too. A date without a fit has a state of NaN."""

    def __init__(self, model: Model, point: Values, columns: Mapping[str, Sequence[Any]]) -> None:
        super().__init__(model, point)
        self.form = form = replace(model.form, factors=(*model.form.factors, *model.space.names))
        self._states = np.array([columns[name] for name in form.factors], float).T
        nodes, panels = {node.ctx.panel: node for node in model.loadings}, dict[str, Measurement]()
        for name in form.panels:
            panels[name] = zeros = _Zeros(model, nodes[name], form.maturities[name])
            if name in form.pars:
                months = form.quotes[name].months
                exponents = Combined(zeros.at(months), np.diag(months / 1200))
                panels[name] = Par(zeros, form.quotes[name], exponents)
        self.ssm = _Curves(form, panels)

    @property
    def states(self) -> Array:
        return self._states

    def __iter__(self) -> Iterator[Draw]:
        yield Draw(self.ssm, self.states)

    def has_curve(self, panel: str) -> Array:
        node = next(node for node in self.model.loadings if node.ctx.panel == panel)
        return np.asarray(~np.isnan(self.states[:, node.ctx.positions[0]]))

    def paths(self) -> tuple[list[str], Summary]:
        return list(self.form.factors), Summary(self.states, np.full(self.states.shape, np.nan))
