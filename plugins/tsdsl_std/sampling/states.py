"""The blocks that move the states."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tsdsl.api import listing
from tsdsl.kernels import sample_states
from tsdsl_std.sampling import conjugate
from tsdsl_std.sampling.chain import Block, Chain

if TYPE_CHECKING:
    from tsdsl.api import Problem


class States(Block):
    def __init__(self, model: Problem) -> None:
        assembly = model.assembly
        self.are_data = (
            len(assembly.observed) == assembly.r
            and not np.isnan(model.data.y[:, list(assembly.observed.values())]).any()
            and not assembly.intercepts
            and model.presample > max(lag for _, lag in assembly.layout)
        )
        factor, lag = np.array(assembly.layout).T
        rows = np.maximum(np.arange(len(model.data.y))[:, None] - lag, 0)
        self.cells = rows * assembly.n_series + [assembly.observed.get(i, 0) for i in factor]

    def describe(self) -> str:
        return "states: the data themselves" if self.are_data else "states: the simulation smoother"

    def step(self, chain: Chain, adapting: int) -> None:
        if not self.are_data:
            chain.measured = system = chain.system()
            chain.states = sample_states(
                system, chain.likelihood.data, chain.model.assembly.r, chain.rng
            )
        else:
            chain.measured = chain.system() if chain.model.assembly.noises else None
            chain.states = chain.y.take(self.cells)


class Level(Block):
    """Moves the factors one way and the series' intercepts the other, which no series can see.

    How far the intercepts can go depends on the largest root, so no fixed proposal suits them.
    """

    def __init__(self, model: Problem) -> None:
        self.intercepts = model.assembly.intercepts
        forms = [model.priors.conjugate(name, "as_normal") for name in self.intercepts]
        self.mean, self.precision = (np.concatenate([form[i] for form in forms]) for i in (0, 1))
        self.possible = (
            all(form[2] for form in forms)
            and sum(len(model.space.coordinates(name)) for name in self.intercepts)
            == model.assembly.n_series
            and not (model.presample or model.assembly.observed)
        )

    def describe(self) -> str:
        return f"the level of the factors against {listing(self.intercepts)}: an exact normal draw"

    def step(self, chain: Chain, adapting: int) -> None:
        system, stack, r = (
            chain.system(),
            chain.model.assembly.initial.stack,
            chain.model.assembly.r,
        )
        d = np.concatenate([chain.values[name] for name in self.intercepts])
        Z, pull, states = (
            system.Z @ stack[: system.Z.shape[1]],
            (stack - system.T @ stack)[:r],
            chain.states,
        )
        shocks = (states - system.c)[1:, :r] - states[:-1] @ system.T[:r].T
        weights = np.broadcast_to(np.linalg.inv(system.Q[:, :r, :r]), (len(states), r, r))[1:]
        first = np.linalg.solve(system.P1, stack).T
        precision = pull.T @ weights.sum(axis=0) @ pull + first @ stack + (Z.T * self.precision) @ Z
        linear = Z.T @ (self.precision * (d - self.mean)) - first @ (states[0] - system.a1)
        linear -= pull.T @ np.einsum("tij,tj->i", weights, shocks)
        by = conjugate.normal_from_precision(precision, linear, chain.rng.standard_normal(r))
        d = d - Z @ by
        chain.values = chain.values | {name: d[rows] for name, rows in self.intercepts.items()}
        chain.shift_states(stack @ by)
