"""The map between a model's declared values, and those in the coordinates of its stand-ins."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from tsdsl.api.hooks import StandIn
from tsdsl.arrays import Array, Values
from tsdsl.graph.opaque import REJECTED
from tsdsl.model.assembly import Assembly
from tsdsl.model.node import Node
from tsdsl.model.traces import Traces

if TYPE_CHECKING:
    from tsdsl.model.model import Model

_STEP = 1e-6


def restatement(model: Model) -> Restatement | None:
    nodes = [node for node in model.loadings if not (node.quote or model.space.entangled)]
    stand_ins = {n: found for n in nodes if (found := n.named.call(n.part.stand_in, n.ctx))}
    others = model.form.passes or any(target.node for target in model.assembly.targets.values())
    return Restatement(model, stand_ins) if stand_ins and not others else None


class Restatement:
    """`traces` and `space` are those of the restated model.

    A stand-in does not keep the signs that a rotation asks of its parameters: they would be false
    bounds to a climb. Instead, a factor whose sign is wrong is turned over on the way back.
    """

    def __init__(self, model: Model, stand_ins: Mapping[Node[Any], StandIn]) -> None:
        self.declared, self.declared_space, self.stand_ins = model.assembly, model.space, stand_ins
        own, known = (
            {name for node in stand_ins for name in node.names.values()},
            model.restrictions,
        )
        self.signed = {name: mask for name, mask in known.positives.items() if name in own}
        self.space = model.space.loosened(own)
        by_table = {node.slot.prefix: stand_in for node, stand_in in stand_ins.items()}
        assembly = Assembly(model.outline, model.form, known.anchored, model.data, by_table)
        self.traces = Traces(assembly, self.space, model.conditions)

    def holds(self, model: Model, twin: Model, near: Values) -> bool:
        """Not at a singular point, or if [fixed] or the dynamics tell a factor from its negative."""
        try:
            inside = self.enter(near)
            same = [self.leave(inside), *(self.turned(near, [f]) for f in self.signed_factors())]
        except REJECTED:
            return False
        heights = [twin.loglik_at(inside), *map(model.loglik_at, same)]
        return np.allclose(heights, model.loglik_at(near), rtol=1e-6, atol=0.01) and all(
            np.array_equal(model.space.impose(name, values[name]), values[name])
            for values in same
            for name in model.space.params
        )

    def _through(self, method: str, values: Values) -> Values:
        provided, result = self.declared.run_parts(values, count=2).provided, dict(values)
        for node, stand_in in self.stand_ins.items():
            p = node.inputs(values, provided)
            moved = node.named.call(getattr(stand_in, method), p, node.ctx)
            result |= {node.names[own]: np.asarray(value) for own, value in moved.items()}
        return result

    def enter(self, values: Values) -> Values:
        return self._through("from_params", values)

    def leave(self, values: Values) -> Values:
        declared = self._through("to_params", values)
        return self.turned(declared, self.signed_factors(declared))

    def bounds(self, values: Values) -> list[str]:
        found = (
            stand_in.overstep({own: values[name] for own, name in node.names.items()}, node.ctx)
            for node, stand_in in self.stand_ins.items()
        )
        return [overstep[0] for overstep in found if overstep]

    def signed_factors(self, wrong_in: Values | None = None) -> list[str]:
        """The factors that a positive parameter gives their sign: all, or those where it is not."""
        found = []
        for name, mask in self.signed.items():
            entries = np.argwhere(mask if wrong_in is None else mask & (wrong_in[name] < 0))
            found += [self.space.params[name].labels[-1][at[-1]] for at in entries]
        return found

    def turned(self, values: Values, factors: Iterable[str]) -> Values:
        """With the sign changed along every axis that one of these factors labels."""
        form, factors = self.declared.form, set(factors)
        states = zip(form.states, form.layout, strict=True)
        labels = {state for state, (j, _) in states if form.factors[j] in factors}
        result = dict(values)
        for name, param in self.space.params.items() if labels else ():
            signs = [np.array([-1 if s in labels else 1 for s in axis]) for axis in param.labels]
            result[name] = values[name] * reduce(np.multiply.outer, signs, np.ones(())) + 0.0
        return result

    def jacobian(self, values: Values) -> Array:
        """By central differences, which the maps are smooth enough for in these coordinates."""
        space, target = self.space, self.declared_space
        wrong = self.signed_factors(self._through("to_params", values))
        entries, columns = space.flatten(values), []
        for at in space.free:
            step = np.zeros(len(entries))
            step[at] = _STEP * (0.01 + abs(entries[at]))
            up, down = (
                self._through("to_params", space.unflatten(entries + s)) for s in (step, -step)
            )
            change = self.turned({name: up[name] - down[name] for name in up}, wrong)
            columns.append(target.flatten(change)[target.free] / (2 * step[at]))
        return np.array(columns).T
