"""The block of linear dynamics."""

from __future__ import annotations

import math

import numpy as np

from tsdsl.api import Array, Block, Chain, Problem, Values, listing
from tsdsl_std.mcmc import conjugate, stationary
from tsdsl_std.mcmc.forms import tied_intercept

_PROPOSALS = 4  # from one conditional, as the first state's density rejects many
_COMPILED_PROPOSALS = 32
_MANY_STATES = 6  # beyond which the stationary law costs more than the Python around it


class Coefficients(Block):
    """Linear dynamics and their shifts, as one regression."""

    def __init__(self, model: Problem, places: Array) -> None:
        form, space = model.form, model.space
        self.names = tuple(name for name in space.params if name.startswith("dynamics."))
        self.spans = space.spans(self.names)
        free = np.concatenate([space.is_free(n).ravel() for n in self.names])
        numbered = self._split(np.arange(len(free)))
        self.places = np.hstack([places, numbered.get("dynamics.shift", places.T[:0]).T])
        self.is_free = (self.places >= 0) & free[self.places]
        self.rows, self.columns = (np.ascontiguousarray(axis) for axis in np.nonzero(self.is_free))
        self.entries = self.places[self.is_free]
        self.fixed = np.concatenate([space.impose(n, 0 * space.fixed[n]) for n in self.names], None)
        self.known = np.where(self.is_free | (self.places < 0), 0.0, self.fixed[self.places])
        self.no_means = np.zeros(form.r), 0.0
        forms = [model.priors.as_normal(name) for name in self.names]
        self.mean, self.precision = (
            np.concatenate([form[i] for form in forms])[self.entries] for i in (0, 1)
        )
        self.plain_priors = all(form[2] for form in forms)
        self.stationary = model.form.initial == "stationary"
        self.tied = tied_intercept(model)
        self.judged = [n for n in self.names if not (self.tied and n == "dynamics.intercept")]
        self.lags = np.vstack([np.zeros((form.r, form.m)), form.ageing])
        first = model.form.first
        self.design = np.ones((len(form.dates) - first, self.places.shape[1]))
        self.design[:, 1 + form.m :] = np.arange(first, len(form.dates))[:, None] == form.shift_rows

    def _split(self, flat: Array) -> Values:
        return {name: flat[span].reshape(shape) for name, span, shape in self.spans}

    def describe(self) -> str:
        rest = ["the first state's density"] if self.stationary else []
        if not self.plain_priors:
            rest.append("their priors")
        how = (
            f"a normal proposal, accepted on {' and '.join(rest)}"
            if rest
            else "an exact normal draw"
        )
        return f"{listing(self.names)}: {how}"

    def _leftover(self, chain: Chain, values: Values) -> float:
        density = chain.first_state_density(values)
        if self.plain_priors:
            return density
        drawn = np.concatenate([values[name] for name in self.names], None)[self.entries]
        proposed_with = -0.5 * self.precision @ (drawn - self.mean) ** 2
        return float(density + chain.model.priors.log_density(values, self.judged) - proposed_with)

    def _walk(self, chain: Chain, precision: Array, linear: Array) -> None:
        flat = np.concatenate([chain.values[name] for name in self.names], None)
        x, path, rng, r = flat[self.entries], chain.path(), chain.rng, len(self.places)
        T, c, Q = self.lags.copy(), np.zeros(len(self.lags)), np.zeros(self.lags.shape)
        table = np.where(self.places < 0, 0.0, flat[self.places])
        c[:r], T[:r], Q[:r, :r] = table[:, 0], table[:, 1 : 1 + len(T)], path.covs[0]
        flat[self.entries] = stationary.walk_coefficients(
            *(stationary.whitened_law(precision, linear, x), (T, c, Q), self.rows, self.columns),
            *(x, chain.states[0], rng.standard_normal((_COMPILED_PROPOSALS, len(x)))),
            rng.standard_exponential(_COMPILED_PROPOSALS),
        )
        chain.values = chain.values | self._split(flat)

    def step(self, chain: Chain, adapting: int) -> None:
        path, X, free = chain.path(), self.design, len(self.entries)
        r, m = len(self.places), chain.states.shape[1]
        X[:, 1 : 1 + m] = chain.states[chain.model.form.first - 1 : -1]
        Y = chain.states[chain.model.form.first :, :r] - X.dot(self.known.T)
        if path.means is not None and path.mean_prior is None:
            Y -= path.means[path.labels]
        precision, linear = conjugate.regression_posterior(
            *(X, Y, path.labels, path.scales, path.covs, self.rows, self.columns),
            *(self.mean, self.precision, *(path.mean_prior or self.no_means)),
        )
        if path.mean_prior and path.centre_sd:
            weights = path.mean_prior[1] * np.linalg.inv(path.covs)
            common, each = (
                weights.sum(axis=0) + np.eye(r) / path.centre_sd**2,
                np.hstack([*weights]),
            )
            precision[free:, free:] -= each.T @ np.linalg.solve(common, each)
        if self.tied:
            at, weight = (
                np.flatnonzero(self.columns == 0),
                self.tied[1] * np.linalg.inv(path.covs[0]),
            )
            precision[np.ix_(at, at)] += weight[np.ix_(self.rows[at], self.rows[at])]
            linear[at] += weight[self.rows[at]] @ (self.tied[0] - self.known[:, 0])
        if self.stationary and self.plain_priors and m <= _MANY_STATES and path.means is None:
            return self._walk(chain, precision, linear)
        exact = self.plain_priors and not self.stationary
        level = 0.0 if exact else self._leftover(chain, chain.values)
        for _ in range(1 if exact else _PROPOSALS):
            drawn = conjugate.normal_from_precision(
                precision, linear, chain.rng.standard_normal(len(linear))
            )
            flat = self.fixed.copy()
            flat[self.entries] = drawn[:free]
            values = chain.values | self._split(flat)
            density = 0.0 if exact else self._leftover(chain, values)
            if not math.isnan(drawn.dot(drawn)) and (exact or chain.accepts(density - level)):
                chain.values, level = values, density
                if path.mean_prior and path.means is not None:
                    path.means[:] = drawn[free:].reshape(-1, r)
