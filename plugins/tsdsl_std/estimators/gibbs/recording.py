"""Runs one chain for a while, and records what is kept of its draws."""

from __future__ import annotations

import json
import time
from typing import NamedTuple

import numpy as np

from tsdsl.api import Array, Block, Problem, Values
from tsdsl_std.estimators.gibbs.chain import GibbsChain
from tsdsl_std.estimators.gibbs.panel_kernels import series_densities, shape_statistics

OUTPUTS = ("entries", "last_state", "carry", "paths", "replicates", "stats")
_FIT_EVERY = 10  # draws between evaluations of the in-sample density


class Schedule(NamedTuple):
    warmup: int
    draws: int
    thin: int
    path_every: int

    @property
    def sweeps(self) -> int:
        return self.warmup + self.draws * self.thin


def freeze(chain: GibbsChain, totals: Values) -> Values:
    """A chain as plain arrays, from which it goes on exactly as it would have."""
    groups = {
        "value": chain.values,
        "latent": chain.latent,
        "tuning": chain.tuning,
        "total": totals,
    }
    state = {
        f"{group}:{name}": np.array(value)
        for group, arrays in groups.items()
        for name, value in arrays.items()
    }
    return state | {
        "y": chain.model.observations.series,
        "rng": np.array(json.dumps(chain.rng.bit_generator.state)),
    }


def thaw(model: Problem, state: Values) -> tuple[GibbsChain, Values]:
    def group(prefix: str) -> Values:
        return {
            k.partition(":")[2]: np.array(v, order="C")
            for k, v in state.items()
            if k.startswith(f"{prefix}:")
        }

    rng = np.random.default_rng()
    rng.bit_generator.state = json.loads(str(state["rng"]))
    chain = GibbsChain(model, group("value"), rng)
    chain.latent, chain.tuning = group("latent"), group("tuning")
    if not np.array_equal(state["y"], model.observations.series, equal_nan=True):
        chain.use_data(np.array(state["y"], order="C"))
    return chain, group("total")


def advance(
    model: Problem, blocks: list[Block], state: Values, schedule: Schedule, seconds: float
) -> tuple[Values, Values]:
    """Sweep for about this long. Returns the new state, and the new rows of each output."""
    chain, totals = thaw(model, state)
    recorder, sweep = _Recorder(chain, totals, shadow_columns(model)), int(totals.get("sweeps", 0))
    deadline = time.monotonic() + seconds
    with np.errstate(all="ignore"):
        while sweep < schedule.sweeps:
            sweep, before = sweep + 1, len(chain.reports)
            for block in blocks:
                block.step(chain, sweep if sweep <= schedule.warmup else 0)
            if sweep <= schedule.warmup:
                chain.reports.clear()
            draw, skipped = divmod(sweep - schedule.warmup, schedule.thin)
            if draw > 0 and not skipped:
                recorder.record(draw % _FIT_EVERY == 1, (draw - 1) % schedule.path_every == 0)
                recorder.rows["stats"].append(_statistics(chain.reports[before:]))
            if time.monotonic() > deadline:
                break
    for step, *outcome in chain.reports:
        totals[f"step:{step}"] = totals.get(f"step:{step}", 0.0) + np.array([1, *outcome])
    totals["sweeps"] = np.array(sweep)
    return freeze(chain, totals), {
        name: np.array(rows) for name, rows in recorder.rows.items() if rows
    }


def _statistics(reports: list[tuple[str, float, bool]]) -> Array:
    """Of one sweep: its proposals' mean acceptance, and whether any diverged. Exact draws count as taken."""
    rate = sum(report[1] for report in reports) / len(reports) if reports else 1.0
    return np.array([rate, any(report[2] for report in reports)])


def carry_of(chain: GibbsChain) -> Array:
    if not chain.has_latent:
        return np.zeros(1)
    node = chain.model.shocks
    return np.asarray(
        node.part.carry(chain.latent, chain.shock_params(), chain.model.priors, node.ctx)
    )


def shadow_columns(model: Problem) -> Array:
    return np.flatnonzero(model.form.censored(model.observations.series).any(axis=0))


def by_date(chain: GibbsChain, shadows: Array) -> tuple[tuple[str, ...], Array]:
    """The names of the series that are kept beside the states, and the states with them."""
    own = {}
    if chain.has_latent:
        own = chain.model.shocks.part.by_date(
            chain.latent, chain.shock_params(), chain.model.shocks.ctx
        )
    (n, m), first = chain.states.shape, chain.form.first
    table = np.empty((n, m + len(own) + len(shadows)))
    table[:, :m], table[:first, m:] = chain.states, np.nan
    for column, value in enumerate(own.values(), m):
        table[first:, column] = value
    if not len(shadows):
        return tuple(own), table
    table[:, -len(shadows) :] = chain.model.observations.series[:, shadows]
    return (*own, *(f"shadow[{chain.form.series[i]}]" for i in shadows)), table


class _Recorder:
    def __init__(self, chain: GibbsChain, totals: Values, shadows: Array) -> None:
        self.chain, self.totals, self.shadows = chain, totals, shadows
        self.rows: dict[str, list[Array]] = {name: [] for name in OUTPUTS}

    def record(self, with_fit: bool, with_path: bool) -> None:
        chain, rows, totals = self.chain, self.rows, self.totals
        rows["entries"].append(chain.model.space.flatten(chain.values))
        rows["last_state"].append(chain.states[-1].copy())
        rows["carry"].append(carry_of(chain))
        path = by_date(chain, self.shadows)[1]
        if "path" not in totals:
            totals["path"] = np.zeros(path.shape)
        totals["path"] += path
        if with_fit and chain.form.noisy.any() and not (chain.form.passes or chain.form.roots):
            totals["density"] = np.logaddexp(totals.get("density", -np.inf), self._density())
            totals["densities"] = np.asarray(totals.get("densities", 0) + 1)
        if with_path:
            rows["paths"].append(path)
            rows["replicates"].append(shape_statistics(self._replicate()))

    def _density(self) -> Array:
        """By date, the log density of the noisy series given the state."""
        chain, system = self.chain, self.chain.state_space().arrays
        first = chain.model.form.presample
        return series_densities(
            chain.model.observations.y[first:], *system[:3], chain.states[first:]
        )

    def _replicate(self) -> Array:
        """A new panel from the draw's first state, with the same labels and volatilities."""
        chain, model = self.chain, self.chain.model
        rng = np.random.default_rng(chain.rng.bit_generator.jumped().random_raw(4))  # type: ignore[attr-defined]
        y = chain.state_space().simulate(len(chain.states), rng, chain.states[: model.form.first])[
            1
        ]
        return np.where(
            np.isnan(model.observations.series), np.nan, np.maximum(y, model.form.floors)
        )
