"""The block of a prior from moments: its hyperparameters with the VAR integrated out, then the VAR."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tsdsl.api import Array, Context, Descending, Values, listing
from tsdsl_std.dynamics.var import Var
from tsdsl_std.priors.moment_kernels import bounded_normal, log_marginal, scaled_rows
from tsdsl_std.priors.moments import draw_dynamics
from tsdsl_std.sampling.chain import Block, Chain
from tsdsl_std.sampling.forms import shocks_are_their_covariance
from tsdsl_std.sampling.plan import refusal
from tsdsl_std.shocks.csv import CommonVolatility, raised

if TYPE_CHECKING:
    from tsdsl.api import Problem
    from tsdsl_std.priors.moments import MomentPrior, Moments

_PREFIX = "priors.dynamics."
_PROPOSALS = 3  # in each sweep
_SCALES = (f"{_PREFIX}shock_root", f"{_PREFIX}noise_sd")


class _Point(NamedTuple):
    theta: Array
    density: float
    dummies: float  # the artificial observations that the prior is worth
    moments: Array


class Shrinkage(Block):
    def __init__(self, model: Problem, prior: MomentPrior, ctx: Context) -> None:
        space, assembly = model.space, model.assembly
        self.hypers = tuple(name for name in space.params if name.startswith(_PREFIX))
        drawn = (
            "dynamics.intercept",
            *(f"dynamics.lag{j + 1}" for j in range(max(ctx.depths))),
            "shocks.cov",
        )
        self.names, self.prior, self.ctx, self.model = self.hypers + drawn, prior, ctx, model
        self.k, self.N = 1 + assembly.m, assembly.r
        entries = self.N * self.k + self.N * (self.N + 1) // 2
        if (
            type(assembly.dynamics.part) is not Var
            or assembly.shift_rows
            or len(set(ctx.depths)) > 1
            or model.spec.structure.initial != "conditional"
            or sum(len(space.coordinates(name)) for name in drawn) != entries
            or "shocks" in model.priors.tables
        ):
            message = "this prior needs a full VAR with an intercept, conditional on its first rows"
            help = "remove shifts, fixed entries and other restrictions, or use other priors"
            raise refusal(message, help, "priors", "dynamics")
        shocks = assembly.shocks.part
        if not (type(shocks) is CommonVolatility or shocks_are_their_covariance(model)):
            message = "this prior needs shocks with one covariance, up to a common scale"
            raise refusal(message, 'set shocks.kind = "gaussian" or "csv"', "shocks", "kind")
        # The proposals move the hyperparameters on their natural scale, as one vector.
        self.free = np.concatenate([space.is_free(n).ravel() for n in self.hypers])
        self.spans = space.spans(self.hypers)
        self.own_spans = [(n.removeprefix(_PREFIX), span, shape) for n, span, shape in self.spans]
        self.lower, self.scaled = np.full(len(self.free), -np.inf), np.zeros(len(self.free), bool)
        for name, span, shape in self.spans:
            self.lower[span] = (
                np.where(np.eye(shape[0]).ravel(), 0, -np.inf)
                if name == _SCALES[0]
                else space.params[name].support.lower
            )
            self.scaled[span] = self.free[span] & (name in _SCALES)
        self.sampled = [name for name in self.hypers if space.coordinates(name).size]
        self._tabulate_priors()

    def _tabulate_priors(self) -> None:
        """Normal and flat priors become vectors for the kernel. Others are called one by one."""
        priors, size = self.model.priors, len(self.free)
        self.upper, (self.mean, self.precision), self.others = (
            np.full(size, np.inf),
            np.zeros((2, size)),
            [],
        )
        self.falling = np.zeros(size, bool)  # whether an entry must lie below the one before
        for name, span, _ in self.spans:
            self.falling[span][1:] = isinstance(self.model.space.params[name].support, Descending)
            if any(term.prior.as_normal() is None for term in priors.terms[name]):
                self.others.append(name)
                continue
            self.mean[span], self.precision[span], _ = priors.conjugate(name, "as_normal")
            for term in priors.terms[name]:
                rows, (lower, upper) = span.start + term.rows, term.prior.bounds()
                self.lower[rows], self.upper[rows] = np.maximum(self.lower[rows], lower), upper

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "moments"}

    def describe(self) -> str:
        return (
            f"{listing(self.sampled) or 'no hyperparameters'}: random-walk Metropolis "
            "with the VAR integrated "
            "out; then the dynamics and shocks.cov: an exact normal inverse Wishart draw"
        )

    def _values(self, theta: Array) -> Values:
        return {name: theta[span].reshape(shape) for name, span, shape in self.spans}

    def _theta(self, chain: Chain) -> Array:
        return np.concatenate([chain.values[name] for name in self.hypers], axis=None)

    @cached_property
    def moments(self) -> Moments:
        return self.prior.moments(self.ctx)

    def _rows(self, chain: Chain) -> Array:
        return scaled_rows(chain.states[chain.first - 1 :], self.N, chain.path().scales)

    def evaluate(self, theta: Array, data: Array, n: int) -> _Point:
        density = bounded_normal(
            theta, self.mean, self.precision, self.lower, self.upper, self.falling
        )
        if density == -np.inf:
            return _Point(theta, density, 0.0, data)
        if self.others:
            density += self.model.priors.log_density(self._values(theta), self.others)
        p = {own: theta[span].reshape(shape) for own, span, shape in self.own_spans}
        dummies, moments = float(p["weight"]) * n, self.moments(p)
        return _Point(
            theta, density + log_marginal(moments, dummies, data, n, self.k), dummies, moments
        )

    def prepare(self, chain: Chain) -> None:
        """Start at the mode, with proposals shaped by the curvature there."""
        from scipy.optimize import minimize

        rows, theta = self._rows(chain), self._theta(chain)
        data, size = rows.T @ rows, np.maximum(np.abs(theta[self.free]), 1e-3)

        def loss(z: Array) -> float:
            moved = theta.copy()
            moved[self.free] += size * z
            return min(-self.evaluate(moved, data, len(rows)).density, 1e12)

        if self.free.any():
            found = minimize(
                loss, np.zeros(len(size)), method="BFGS", options={"eps": 1e-5, "gtol": 0.01}
            )
            values, vectors = np.linalg.eigh(np.asarray(found.hess_inv))
            theta[self.free] += size * found.x
            chain.values |= self._values(theta)
            basis = size[:, None] * vectors * np.sqrt(np.clip(values, 1e-5, 0.25))
            moments = {"sum": 0 * size, "squares": 0 * basis, "first_basis": basis}
            chain.tuning |= {
                "walk": basis,
                "walk_step": np.log([2.4 / np.sqrt(len(size))]),
                **moments,
            }

    def _adapt(self, chain: Chain, theta: Array, rate: float, sweep: int) -> None:
        tuning = chain.tuning
        tuning["walk_step"] = tuning["walk_step"] + (rate - 0.25) / (sweep + 3) ** 0.6
        tuning["sum"], tuning["squares"] = (
            tuning["sum"] + theta,
            tuning["squares"] + theta[:, None] * theta,
        )
        if sweep % 100 == 0:
            spread = tuning["squares"] - np.outer(tuning["sum"], tuning["sum"]) / sweep
            first = tuning["first_basis"] @ tuning["first_basis"].T
            tuning["walk"] = np.linalg.cholesky((spread + 200 * first) / (sweep + 200))

    def step(self, chain: Chain, adapting: int) -> None:
        rows, rng = self._rows(chain), chain.rng
        n, data = len(rows), rows.T.dot(rows)
        point = self.evaluate(self._theta(chain), data, n)
        if self.sampled:
            walk, taken = chain.tuning["walk"], 0
            steps, size = (
                np.zeros((_PROPOSALS, len(self.free))),
                math.exp(chain.tuning["walk_step"][0]),
            )
            steps[:, self.free] = rng.normal(0, size, (_PROPOSALS, len(walk))).dot(walk.T)
            for step in steps:
                proposal = self.evaluate(point.theta + step, data, n)
                if chain.accepts(proposal.density - point.density):
                    point, taken = proposal, taken + 1
            if adapting:
                self._adapt(chain, point.theta[self.free], taken / _PROPOSALS, adapting)
        if chain.has_latent:
            point, data = self._move_volatility_level(chain, point, rows, data)
        moments = point.dummies * point.moments + data
        drawn = draw_dynamics(moments, point.dummies + n, rng, self.ctx)
        chain.values = chain.values | self._values(point.theta) | drawn

    def _move_volatility_level(
        self, chain: Chain, point: _Point, rows: Array, data: Array
    ) -> tuple[_Point, Array]:
        """Raise the log variances, and lower the scale of the prior's shocks and noise to match."""
        by, n, h = 0.3 * chain.rng.standard_normal(), len(rows), chain.latent["h"]
        higher, changes, gain = raised(h, chain.shock_params(), by, self.model.priors)
        share, first = math.exp(-by), rows[:1]  # the first date's variance stays
        rescaled = share * data + first.T.dot((1 - share) * first)
        moved = self.evaluate(point.theta * share ** (0.5 * self.scaled), rescaled, n)
        gain -= 0.5 * by * (self.N * (n - 1) + np.count_nonzero(self.scaled))
        if not chain.accepts(gain + moved.density - point.density):
            return point, data
        chain.latent["h"] = higher
        chain.values = chain.values | {f"shocks.{name}": value for name, value in changes.items()}
        return moved, rescaled
