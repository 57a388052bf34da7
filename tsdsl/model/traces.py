"""A model's graph, from the optimiser's coordinates to its likelihood, and the programs cut from it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from tsdsl.arrays import Array, Values
from tsdsl.diagnostics import Diagnostic, warning
from tsdsl.graph.linalg import cholesky
from tsdsl.graph.opaque import Recording, agree, record, through
from tsdsl.graph.program import Program
from tsdsl.graph.tracing import Traced
from tsdsl.kernels.kalman import Arrays
from tsdsl.model.assembly import Assembly
from tsdsl.model.conditions import PRIOR_PRECISION, Conditions
from tsdsl.model.node import Node
from tsdsl.model.priors import ModelPriors
from tsdsl.model.series.nonlinear import Tape
from tsdsl.params.space import ParamSpace
from tsdsl.statespace.form import ShockPath
from tsdsl.statespace.simulate import along
from tsdsl.statespace.state_space import StateSpace

Ends = tuple[list[Any], list[Any]]  # the inputs and outputs of a program


class Trace(NamedTuple):
    """All of these are traced. `entries` is a variable too, so that a program can start there."""

    graph: Recording
    x: Array
    entries: Array
    tape: Tape
    ssm: StateSpace
    loglik: Array
    laws: list[Array]
    """The variables that hold a path of the shocks' laws, if the trace is given one."""


def given_laws(ssm: StateSpace, c: Array, Q: Array) -> StateSpace:
    """With the mean and variance of each date's shock in place of their averages."""
    c = ssm.arrays.c + c
    c[:, : ssm.form.r] -= ssm.shock_mean
    return replace(ssm, arrays=ssm.arrays._replace(c=c, Q=Q))


class Traces:
    """Each program is made when it is first needed, and serves any data."""

    def __init__(self, assembly: Assembly, space: ParamSpace, conditions: Conditions) -> None:
        self.assembly, self.space, self.conditions = assembly, space, conditions
        self._programs: dict[Any, Program] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Traces, (self.assembly, self.space, self.conditions)

    def _trace(self, graph: Recording, with_path: bool = False) -> Trace:
        x, entries = (cast(Array, Traced(graph, each.at)) for each in self.space.traced[1])
        entries, form = graph.variable(self.space.typical, entries), self.assembly.form
        tape = self.assembly.run_parts(self.space.unflatten(entries))
        ssm, n = self.assembly.build(tape), len(form.dates)
        shapes = [(n, form.m), (n, form.m, form.m)] if with_path else []
        laws = [graph.variable(np.zeros(shape)) for shape in shapes]
        ssm = given_laws(ssm, *laws) if laws else ssm
        loglik = ssm.filtered_by(ssm.arrays)
        for cov in (tape.values[name] for name in self.space.guarded):
            loglik = loglik + 0 * cholesky(cov - 1e-14 * cov.trace() * np.eye(len(cov)))[0, 0]
        for margin in self.space.margins(tape.values):  # outside its support, a tie makes NaN
            loglik = loglik + 0 * np.log(margin).sum()
        return Trace(graph, x, entries, tape, ssm, loglik, laws)

    @cached_property
    def plain(self) -> Trace:
        return record(self._trace, self.space.traced[0])[1]

    def laws(self, path: ShockPath) -> tuple[Array, Array]:
        form = self.assembly.form
        return along(np.zeros(form.m), path, len(form.dates))

    def _penalised(self, trace: Trace, weight: Any, offsets: Any) -> Array:
        height = trace.loglik
        if self.conditions:
            gap = self.conditions.residuals(trace.ssm.arrays) - offsets
            height = height - 0.5 * weight * (gap @ gap)
        for node in (node for node in self.assembly.nodes if node.stand_in):
            p, overstep = node.inputs(trace.tape.values, trace.tape.provided), _Overstep(node)
            height = height - through(overstep.penalty, overstep.penalty, p, overstep.pullback)[""]
        return height

    def _cut(self, key: Any, trace: Trace, inputs: list[Any], outputs: list[Any]) -> Program:
        """Any path of the shocks' laws is the last input."""
        self._programs[key] = Program(trace.graph, inputs + trace.laws, outputs)
        return self._programs[key]

    def _anew(self, key: Any, with_path: bool, make: Callable[[Trace], Ends]) -> Program:
        """From a trace of its own, since it holds code that must be checked as it is traced."""

        def work(graph: Recording) -> tuple[Trace, list[Any], list[Any]]:
            return (trace := self._trace(graph, with_path)), *make(trace)

        return self._programs.get((key, with_path)) or self._cut(
            (key, with_path), *record(work, self.space.traced[0])[1]
        )

    def _program(self, key: str, with_path: bool, make: Callable[[Trace], Ends]) -> Program:
        if with_path:
            return self._anew(key, True, make)
        return self._programs.get(key) or self._cut(key, self.plain, *make(self.plain))

    def loglik(self, with_path: bool = False) -> Program:
        """Of the entries."""
        return self._program("loglik", with_path, lambda t: ([t.entries], [t.loglik]))

    def objective(self, with_path: bool) -> Program:
        """Of x; and, if there are conditions, of their penalty's weight and offsets."""
        return self._program("objective", with_path, self._objective)

    def _objective(self, trace: Trace) -> Ends:
        if not self.conditions:
            return [trace.x], [self._penalised(trace, 0.0, 0.0)]
        penalty = trace.graph.variable(np.ones(1 + len(self.conditions)))
        return [trace.x, penalty], [self._penalised(trace, penalty[0], penalty[1:])]

    def posterior(self, priors: ModelPriors, names: tuple[str, ...], with_path: bool) -> Program:
        """Of x."""

        def make(trace: Trace) -> Ends:
            values = trace.tape.values
            prior = priors.summed(values, names) + self.space.log_jacobian(trace.x, values, names)
            return [trace.x], [self._penalised(trace, PRIOR_PRECISION, 0.0) + prior]

        return self._anew((priors, names), with_path, make)

    def density(self, priors: ModelPriors, name: str, with_path: bool) -> Program:
        """The log-likelihood and one parameter's log prior, of the entries."""

        def make(trace: Trace) -> Ends:
            return [trace.entries], [trace.loglik + priors.summed(trace.tape.values, [name])]

        return self._anew((priors, name), with_path, make)

    def residuals(self) -> Program:
        """Those of the conditions, of the entries."""
        residuals = self.conditions.residuals
        return self._program("residuals", False, lambda t: ([t.entries], [residuals(t.ssm.arrays)]))

    def _system(self, trace: Trace) -> Ends:
        nonlinear = getattr(trace.ssm, "nonlinear", None)
        return [trace.entries], [
            *trace.ssm.arrays,
            trace.ssm.shock_mean,
            nonlinear.theta if nonlinear else 0,
        ]

    def state_space(self, values: Values) -> StateSpace:
        values = self.space.settled(values)
        *arrays, mean, theta = self._program("system", False, self._system)(
            self.space.flatten(values)
        )
        if math.isnan(mean[0]):  # the point was rejected, and the plain code will say why
            return self.assembly.build(self.assembly.run_parts(values))
        nonlinear = getattr(self.plain.ssm, "nonlinear", None)
        nonlinear = nonlinear and nonlinear._replace(theta=theta)
        return self.assembly.state_space(values, Arrays(*arrays), mean, nonlinear)

    def provided(self, values: Values, *names: str) -> list[Array]:
        """Arrays that the shocks and the dynamics provide, and the first state's a1 and P1."""

        def make(trace: Trace) -> Ends:
            known = trace.tape.provided | trace.ssm.arrays._asdict()
            return [trace.entries], [known[name] for name in names]

        return self._program(" ".join(names), False, make)(self.space.flatten(values))

    def places(self, array: str) -> Array | None:
        if array not in self.plain.tape.provided:
            return None
        slots, entries = map(
            self.plain.graph.slots, (self.plain.tape.provided[array], self.plain.entries)
        )
        copied = (slots >= entries[0]) & (slots <= entries[-1])
        return np.where(copied, slots - entries[0], -1) if (copied | (slots == 0)).all() else None

    def opaque(self) -> dict[str, str]:
        """Why each part that is not traced could not be, by its table."""
        found = self.plain.graph.opaque.items()
        return {node.slot.prefix: why for node, why in found if isinstance(node, Node)}

    def require_faithful(self, values: Values) -> None:
        """Refuse another package's part whose trace, though right at the start, is wrong here."""
        tape, graph = self.plain.tape, self.plain.graph
        for node in (node for node in tape.built if node.named.entry.package != "tsdsl"):
            arrays = [*tape.inputs[node].values(), *tape.built[node].values()]
            found = iter(Program(graph, [self.plain.entries], arrays)(self.space.flatten(values)))
            p = {name: next(found) for name in tape.inputs[node]}
            traced = {name: next(found) for name in tape.built[node]}
            if all(np.isfinite(own).all() for own in p.values()) and not agree(
                node.build(p), traced
            ):
                help = "make it opaque, by taking the `float` of a parameter; or "
                raise node.named.defect("gives other numbers than its trace at the estimates", help)

    def warnings(self) -> Iterator[Diagnostic]:
        for node, fault in self.plain.graph.wrong_pullbacks.items():
            if isinstance(node, Node):
                yield warning(
                    "TS207",
                    f"the derivative of {node.named.title} {fault}; central differences are used for it",
                    "the fit is right but slower; its author can correct `pullback`",
                    (*node.named.key, "kind"),
                )


class _Overstep:
    """The penalty of a stand-in that passes its bounds. It comes with its gradient."""

    def __init__(self, node: Node[Any]) -> None:
        self.node, self.slopes = node, Values()

    def penalty(self, p: Values) -> Values:
        assert self.node.stand_in
        found = self.node.stand_in.overstep({n: np.asarray(p[n], float) for n in p}, self.node.ctx)
        _, penalty, self.slopes = found or ("", 0.0, {})
        return {"": np.asarray(penalty)}

    def pullback(self, p: Values, grads: Values) -> Values:
        return {name: grads[""] * self.slopes.get(name, 0 * value) for name, value in p.items()}
