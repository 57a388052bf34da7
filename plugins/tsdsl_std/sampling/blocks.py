"""The blocks that draw from full conditionals, given the states."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tsdsl.api import Array, Values, listing
from tsdsl.kernels import Kalman
from tsdsl_std.priors.wishart import NormalInverseWishart, draw_inverse_wishart
from tsdsl_std.sampling import conjugate
from tsdsl_std.sampling.chain import Block, Chain

if TYPE_CHECKING:
    from tsdsl.api import Problem

_PROPOSALS = 4  # from one conditional, as the first state's density rejects many


def intercept_prior(model: Problem) -> NormalInverseWishart | None:
    """The prior on all of `shocks`, if it ties dynamics.intercept to a constant covariance."""
    named = model.priors.tables.get("shocks")
    tied = named and "dynamics.intercept" in model.space.params
    return (
        named.plugin if tied and named and isinstance(named.plugin, NormalInverseWishart) else None
    )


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
            data = chain.likelihood.data
            chain.measured = chain.system()
            chain.states = Kalman(chain.measured, data).draw_states(
                data.values, chain.model.assembly.r, chain.rng
            )
        else:
            chain.measured = chain.system() if chain.model.assembly.noises else None
            chain.states = chain.y.take(self.cells)


class Coefficients(Block):
    """Linear dynamics and their shifts, as one regression."""

    def __init__(self, model: Problem) -> None:
        assembly, space = model.assembly, model.space
        self.names = tuple(name for name in space.params if name.startswith("dynamics."))
        sizes = [space.fixed[name].size for name in self.names]
        self.starts = np.cumsum([0, *sizes])
        # Building the dynamics from their entries' numbers shows where each entry goes.
        numbered = self._split(1.0 + np.arange(self.starts[-1]), model)
        made = assembly.dynamics.build(
            {own: numbered[name] for own, name in assembly.dynamics.names.items()}
        )
        shifts = numbered.get("dynamics.shift", np.empty((0, assembly.r))).T
        self.places = (
            np.column_stack([made["intercept"], made["transition"], shifts]).astype(int) - 1
        )
        free = np.concatenate(
            [(space.params[n].present() & np.isnan(space.fixed[n])).ravel() for n in self.names]
        )
        self.is_free = (self.places >= 0) & free[self.places]
        self.rows, self.columns = (np.ascontiguousarray(axis) for axis in np.nonzero(self.is_free))
        self.entries = self.places[self.is_free]
        forms = [model.priors.conjugate(name, "as_normal") for name in self.names]
        self.mean, self.precision = (
            np.concatenate([form[i] for form in forms])[self.entries] for i in (0, 1)
        )
        self.plain_priors = all(form[2] for form in forms)
        self.stationary = model.spec.structure.initial == "stationary"
        self.tied = intercept_prior(model)
        first = max(1, model.presample)
        self.design = np.ones((assembly.n_dates - first, self.places.shape[1]))
        self.design[:, 1 + assembly.m :] = (
            np.arange(first, assembly.n_dates)[:, None] == assembly.shift_rows
        )

    def _split(self, flat: Array, model: Problem) -> Values:
        return {
            name: flat[start:end].reshape(model.space.fixed[name].shape)
            for name, start, end in zip(self.names, self.starts, self.starts[1:], strict=False)
        }

    def describe(self) -> str:
        rest = ["the first state's density"] * self.stationary + ["their priors"] * (
            not self.plain_priors
        )
        how = (
            f"a normal proposal, accepted on {' and '.join(rest)}"
            if rest
            else "an exact normal draw"
        )
        return f"{listing(self.names)}: {how}"

    def _leftover(self, chain: Chain, values: Values, drawn: Array) -> float:
        density = chain.first_state_density(values)
        if self.plain_priors:
            return density
        proposed_with = -0.5 * self.precision @ (drawn - self.mean) ** 2
        return float(density + chain.model.priors.log_density(values, self.names) - proposed_with)

    def step(self, chain: Chain, adapting: int) -> None:
        path, X, free = chain.path(), self.design, len(self.entries)
        r, m = len(self.places), chain.states.shape[1]
        flat = np.concatenate([chain.values[name].ravel() for name in self.names])
        X[:, 1 : 1 + m] = chain.states[chain.first - 1 : -1]
        known = np.where(self.is_free | (self.places < 0), 0.0, flat[self.places])
        Y = chain.states[chain.first :, :r] - X @ known.T
        if path.means is not None and path.mean_prior is None:
            Y -= path.means[path.labels]
        precision, linear = conjugate.regression_posterior(
            *(X, Y, path.labels, path.scales, path.covs, self.rows, self.columns),
            *(path.mean_prior or (np.zeros(r), 0.0)),
        )
        precision.flat[: free * (len(linear) + 1) : len(linear) + 1] += self.precision
        linear[:free] += self.precision * self.mean
        if self.tied:
            at, weight = (
                np.flatnonzero(self.columns == 0),
                self.tied.precision * np.linalg.inv(path.covs[0]),
            )
            precision[np.ix_(at, at)] += weight[np.ix_(self.rows[at], self.rows[at])]
            linear[at] += weight[self.rows[at]] @ (self.tied.centre(r) - known[:, 0])
        exact = self.plain_priors and not self.stationary
        level = 0.0 if exact else self._leftover(chain, chain.values, flat[self.entries])
        for _ in range(1 if exact else _PROPOSALS):
            drawn = conjugate.normal_from_precision(
                precision, linear, chain.rng.standard_normal(len(linear))
            )
            flat = flat.copy()
            flat[self.entries] = drawn[:free]
            values = chain.values | self._split(flat, chain.model)
            density = 0.0 if exact else self._leftover(chain, values, drawn[:free])
            if np.isfinite(drawn.sum()) and (exact or chain.accepts(density - level)):
                chain.values, level = values, density
                if path.mean_prior and path.means is not None:
                    path.means[:] = drawn[free:].reshape(-1, r)


class ShockCovariance(Block):
    names = ("shocks.cov",)

    def __init__(self, model: Problem) -> None:
        prior = model.priors.tables.get("shocks") or model.priors.matrices["shocks.cov"]
        self.df, self.scale = prior.call("as_inverse_wishart", model.assembly.r)
        self.tied, self.stationary = (
            intercept_prior(model),
            model.spec.structure.initial == "stationary",
        )

    def describe(self) -> str:
        if self.stationary:
            return "shocks.cov: an inverse Wishart proposal, accepted on the first state's density"
        return "shocks.cov: an exact inverse Wishart draw"

    def step(self, chain: Chain, adapting: int) -> None:
        shocks = chain.residuals()
        if self.tied:
            gap = chain.values["dynamics.intercept"] - self.tied.centre(len(self.scale))
            shocks = np.vstack([shocks, np.sqrt(self.tied.precision) * gap])
        cov = draw_inverse_wishart(self.df + len(shocks), self.scale + shocks.T @ shocks, chain.rng)
        values = chain.values | {"shocks.cov": cov}
        if chain.accepts(
            chain.first_state_density(values) - chain.first_state_density(chain.values)
        ):
            chain.values = values


class OwnShocks(Block):
    """Shocks with latent variables take their own step."""

    def __init__(self, model: Problem) -> None:
        self.names, self.kind = (
            tuple(model.assembly.shocks.names.values()),
            model.spec.tables.shocks.kind,
        )

    def describe(self) -> str:
        return f"{listing(self.names)} and the shocks' latent variables: the step of {self.kind}"

    def step(self, chain: Chain, adapting: int) -> None:
        node, p = chain.shocks, chain.shock_params()
        node.part.step(chain.latent, p, chain.residuals(), chain.model.priors, chain.rng, node.ctx)
        chain.values = chain.values | {name: p[own] for own, name in node.names.items()}


class Noise(Block):
    def __init__(self, model: Problem, name: str) -> None:
        self.names, self.rows = (name,), model.assembly.noises[name]
        param = model.space.params[name]
        self.free, self.floor = (
            (param.present() & np.isnan(model.space.fixed[name])).ravel(),
            param.support.lower,
        )
        self.shape, self.scale, self.exact = model.priors.conjugate(name, "as_inverse_gamma", True)
        self.noisy, self.common = model.assembly.noisy[self.rows], not param.labels
        self.counts = self._pooled(
            (~np.isnan(model.data.y[model.presample :, self.rows])).sum(axis=0)
        )

    def _pooled(self, by_series: Array) -> Array:
        return by_series[self.noisy].sum(keepdims=True) if self.common else by_series

    def describe(self) -> str:
        how = (
            "an inverse gamma draw above the floor"
            if self.exact
            else "an inverse gamma proposal, accepted on the prior"
        )
        return f"{self.names[0]}: {how}"

    def _leftover(self, chain: Chain, sd: Array) -> Array:
        proposed_with = -(2 * self.shape + 1) * np.log(sd) - self.scale / sd**2
        return np.asarray(chain.model.priors.entrywise(self.names[0], sd) - proposed_with)

    def step(self, chain: Chain, adapting: int) -> None:
        assert chain.measured is not None
        first, (d, Z, *_) = chain.model.presample, chain.measured
        squares = conjugate.residual_squares(chain.y[first:], d, Z, chain.states[first:])
        old = chain.values[self.names[0]]
        gammas = chain.rng.standard_gamma(np.maximum(self.shape + self.counts / 2, 0.1))
        sd = np.sqrt((self.scale + self._pooled(squares[self.rows]) / 2) / gammas)
        taken = self.free & (sd > self.floor)
        if not self.exact:
            gain = self._leftover(chain, sd) - self._leftover(chain, old.ravel())
            taken &= -chain.rng.standard_exponential(len(sd)) < gain
        chain.values = chain.values | {self.names[0]: np.where(taken, sd, old).reshape(old.shape)}

    def scatter(self, chain: Chain) -> None:
        name, old = self.names[0], chain.values[self.names[0]]
        moved = np.maximum(old, 5 * self.floor) * np.exp(0.3 * chain.rng.standard_normal(old.shape))
        chain.values[name] = chain.model.priors.inside(name, chain.model.space.impose(name, moved))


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
        chain.states, d = states + stack @ by, d - Z @ by
        chain.values = chain.values | {name: d[rows] for name, rows in self.intercepts.items()}
        chain.measured = system._replace(d=system.d - Z @ by)
