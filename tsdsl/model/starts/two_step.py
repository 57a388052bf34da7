"""Start values in two steps: factors from each date's cross-section, then their dynamics."""

from __future__ import annotations

from collections import ChainMap, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from tsdsl.api import Context, FactorPath, System
from tsdsl.api.capabilities import UNDER_Q
from tsdsl.arrays import Array, Values
from tsdsl.diagnostics import TsdslError, fault
from tsdsl.kernels.kalman import Arrays
from tsdsl.model.node import Node
from tsdsl.model.rotating import normalise
from tsdsl.model.series.nonlinear import Function
from tsdsl.model.starts.named import free_named, matching, require_values, shaping
from tsdsl.params.selectors import Selector
from tsdsl.statespace.regression import (
    autocorrelation,
    column_means,
    cross_section,
    lagged_states,
    principal_loadings,
    shows_all,
)
from tsdsl.statespace.state_space import StateSpace

if TYPE_CHECKING:
    from tsdsl.model.model import Model


def two_step_starts(model: Model) -> Iterator[Values]:
    """One start for each peak that the parts foresee. The first obeys `[start]`."""
    offers = [
        _offers(
            block.node, model.outline.panels[block.panel].seen_by(block.node.part), block.node.ctx
        )
        for block in model.assembly.blocks
    ]
    given = any(not np.isnan(value).all() for value in model.restrictions.start.values())
    paths, seen = _rough_paths(model), set()

    def begun(turn: int, obey: bool) -> _TwoStep:
        start = _TwoStep(model, obey, paths[min(turn, len(paths) - 1)])
        for block, offer in zip(model.assembly.blocks, offers, strict=True):
            start.offer(block.node, offer[min(turn, len(offer) - 1)])
        return start

    shapes = list[Values]([{}])
    if model.space.entangled or any(node.part.formulas() for node in model.assembly.nodes):
        require_values(model, (first := begun(0, True)).values, ("parameters.", "loadings."))
        shapes = shaping(model, first.values)
    turns = [(turn, False) for turn in range(max([len(paths), len(shapes), *map(len, offers)]))]
    for turn, obey in [(0, True), *turns] if given else turns:
        start = begun(turn, obey)
        start.shape(shapes[min(turn, len(shapes) - 1)])
        signature = model.space.flatten(start.values).tobytes()
        if signature not in seen or given or len(paths) > 1:
            seen.add(signature)
            # The dynamics' other peaks are tried with the best loadings only.
            yield from islice(start.complete(), None if turn == 0 else 1)


def _rough_paths(model: Model) -> list[Array | None]:
    """A nonlinear family's factors, which no regression shows."""
    own = model.assembly.nonlinear
    if not isinstance(own, Function):
        return [None]
    node, data = own.block.node, model.data.panels[own.block.panel].values
    paths = list(node.named.call(own.family.paths, data, node.ctx))
    if not paths or any(np.shape(path) != (len(data), len(node.ctx.factors)) for path in paths):
        raise node.named.defect("needs `paths` to return a list of arrays, dates × factors")
    return list(paths)


def _offers(node: Node[Any], *args: object) -> list[Values]:
    offers = node.named.call(node.part.start, *args) or [{}]
    if not isinstance(offers, list | tuple):
        raise node.named.defect("needs `start` to return a list of dicts")
    return list(offers)


class _TwoStep:
    def __init__(self, model: Model, obey_start: bool, rough: Array | None) -> None:
        self.rough = rough
        self.model, self.assembly, self.obey_start = model, model.assembly, obey_start
        self.form, self.y = model.form, model.observations.y
        self.held = {name: np.full(p.shape, np.nan) for name, p in model.space.params.items()}
        self.values = {name: param.default() for name, param in model.space.params.items()}
        self.wanted: Values = {}  # what the parts would make of the parameters with ties
        self.loose = free_named(model.space)
        for name, value in list(self.values.items()):
            self.put(name, value)
        self.wanted.clear()

    def shape(self, named: Values) -> None:
        for name, value in named.items():
            self.put(name, value)
            self.loose.remove(name)

    def follow_ties(self) -> None:
        """Move the named parameters that the loadings leave open, to suit the other estimates."""
        for name, value in matching(self.model.space, self.values, self.loose, self.wanted).items():
            self.put(name, value)

    def put(self, name: str, value: Array) -> None:
        value = np.where(np.isnan(self.held[name]), value, self.held[name])
        if self.obey_start:
            given = self.model.restrictions.start[name]
            floor = (
                2 * self.model.space.params[name].support.lower
                if name.startswith("noise.")
                else -np.inf
            )
            value = np.where(np.isnan(given), value, np.maximum(given, floor))
        self.values[name] = self.model.space.impose(name, value)
        if name in self.model.space.tied:
            self.wanted[name] = self.values[name]
        settled = self.model.space.settled(self.values)
        for tied in self.model.space.tied:  # what a tie reads may not have been estimated yet
            self.values[tied] = np.where(
                np.isfinite(settled[tied]), settled[tied], self.values[tied]
            )

    def offer(self, node: Node[Any], offered: Values) -> None:
        if not isinstance(offered, dict):
            raise node.named.defect(f"offers a {type(offered).__name__} as start values")
        for own, name in node.names.items():
            if own in offered:
                if (shape := np.shape(offered[own])) not in ((), self.held[name].shape):
                    raise node.named.defect(f'offers a start for "{own}" of shape {shape}')
                self.put(name, offered[own])
        params = self.model.space.params
        for text in (text for text in offered if "." in text):
            selector = Selector.parse(text)
            with suppress(TsdslError):  # the other part may have no such parameter
                param = selector.find(params)
                selector.assign(self.held[selector.name], offered[text], param, {})
                self.put(selector.name, self.values[selector.name])

    def measurement(self) -> tuple[Array, Array]:
        """d and Z as the filter sees them."""
        d, Z = self.assembly.loadings(self.assembly.run_parts(self.values, validate=True))
        return self.form.portfolios.of(d), self.form.portfolios.of(Z)

    def complete(self) -> Iterator[Values]:
        if any(block.node.part.capabilities.free for block in self.assembly.blocks):
            self.fit_free_loadings()
        if any(block.node.part.needs for block in self.assembly.blocks):
            next(self.fit_dynamics(self.fit_factors()))  # their intercepts depend on the shocks
        if any(block.node.part.capabilities.rotates for block in self.assembly.blocks):
            self.turn_loadings()
        yield from self.fit_dynamics(self.fit_factors())

    def sketch(self, d: Array, Z: Array, fit: Array, cov: Array) -> System:
        """A system for the rotations to read, from a VAR's intercept and transition side by side."""
        extra, zero = self.form.m - self.form.r, np.zeros(self.form.m)
        fit, Q = np.pad(fit, ((0, extra), (0, 0))), np.pad(cov, (0, extra))
        arrays = Arrays(d, Z, 0 * d, fit[None, :, 0], fit[:, 1:], Q[None], zero, Q)
        tape, back = self.assembly.run_parts(self.values), self.form.portfolios.back
        measure = partial(self.assembly.measure, tape, back(d), back(Z))
        return StateSpace(self.form, arrays, measure).system

    def turn_loadings(self) -> None:
        """Bring loadings that were offered in a basis of their own into that of the rotations."""
        assembly, factors = self.assembly, self.fit_factors()
        past = np.column_stack([np.ones(len(factors)), lagged_states(factors, self.form.layout)])
        usable = ~np.isnan(past[:-1].sum(axis=1) + factors[1:].sum(axis=1))
        fit = np.linalg.lstsq(past[:-1][usable], factors[1:][usable])[0].T
        _, inputs, _, provided, _ = assembly.run_parts(self.values)
        cov = provided["shock_cov"]
        d, Z = self.measurement()
        _, R, shift = normalise(
            self.model, self.sketch(d, Z, fit, cov), self.model.outline.rotations
        )
        for node in (block.node for block in assembly.blocks):
            own = list(node.ctx.positions)
            turned = node.named.call(
                node.part.rotate, inputs[node], R[np.ix_(own, own)], shift[own], node.ctx
            )
            self.offer(node, turned or {})

    def observed_factors(self) -> Array:
        factors = np.full((len(self.y), self.form.r), np.nan)
        observed = self.form.observed
        factors[:, list(observed)] = self.y[:, list(observed.values())]
        return factors

    def fit_free_loadings(self) -> None:
        """Principal components for the factors that a free block defines, regression for others."""
        assembly, r = self.assembly, self.form.r
        d, Z = self.measurement()
        rest, factors, known = self.y - d, self.observed_factors(), set(self.form.observed)
        for rows in self.form.intercepts.values():
            rest[:, rows] -= column_means(rest[:, rows])
        homes = {
            self.model.outline.blocks[b].prefix for b in self.model.spec.structure.homes.values()
        }
        for block in sorted(
            (block for block in assembly.blocks if not block.forecasts),
            key=lambda b: (b.node.part.capabilities.free, b.node.slot.prefix not in homes),
        ):
            new = [j for j in block.columns if j < r and j not in known]
            old = [j for j in block.columns if j not in new]
            panel, free = rest[:, block.rows], block.node.part.capabilities.free
            regressors = lagged_states(factors, self.form.layout)[:, old]
            if block.node.ctx.mean == "series":
                regressors = regressors - column_means(regressors)
            usable = ~np.isnan(regressors).any(axis=1)
            if free and old:
                fitted = cross_section(panel[usable].T, regressors[usable])
                Z[block.rows, old] = np.nan_to_num(fitted)
            panel -= regressors @ Z[block.rows, old].T
            if new:
                if free:
                    Z[block.rows, new] = principal_loadings(panel, len(new))
                factors[:, new] = cross_section(panel, Z[block.rows, new])
                panel -= factors[:, new] @ Z[block.rows, new].T
                known.update(new)
        changes = np.nan_to_num(np.diff(factors, axis=0))
        sketch = self.sketch(
            d, Z, np.zeros((r, self.form.m + 1)), changes.T @ changes / len(changes)
        )
        Z = normalise(self.model, sketch, self.model.outline.rotations)[0].Z
        for block in assembly.blocks:
            if block.node.part.capabilities.free:
                target = Z[block.rows, block.columns]
                node = block.node
                matched = node.named.call(node.part.match, target, node.ctx)
                self.offer(node, matched or {})

    def fit_factors(self) -> Array:
        """The factors by date. Sets the series' intercepts and noise."""
        assembly, factors = self.assembly, self.observed_factors()
        observed = list(self.form.observed)
        latent = [j for j in assembly.shocks.ctx.positions if j not in observed]
        for name, rows in self.form.intercepts.items():
            self.put(name, np.zeros(rows.stop - rows.start))
        d, Z = self.measurement()
        Z = np.pad(Z, ((0, 0), (0, self.form.m - assembly.k)))
        levels = np.zeros(len(d))
        for (
            j,
            column,
        ) in self.form.observed.items():  # an observed panel may have its own intercepts
            if any(rows.start <= column < rows.stop for rows in self.form.intercepts.values()):
                levels[column] = np.nanmean(factors[:, j])
                factors[:, j] -= levels[column]
        known = [s for s, (j, _) in enumerate(self.form.layout) if j in observed and Z[:, s].any()]
        rest = self.y - d - lagged_states(factors, self.form.layout)[:, known] @ Z[:, known].T
        for name, rows in self.form.intercepts.items():
            self.put(name, column_means(rest[:, rows]))
            rest[:, rows] -= self.values[name]
        if self.rough is not None and isinstance(own := assembly.nonlinear, Function):
            factors[:, own.block.node.ctx.positions] = self.rough
            states = np.nan_to_num(lagged_states(factors, self.form.layout))
            function = own.build(assembly.run_parts(self.values))
            rest -= function.added(states, np.zeros((len(states), 1)), len(d))[0]
            rest[np.isnan(self.rough).any(axis=1), own.block.rows] = np.nan
            latent = [j for j in latent if j not in own.block.columns]
        if latent:
            weights = np.where(self.form.noisy, 1.0, 1e8)
            if len(assembly.blocks) - len(assembly.targets) > 1:
                weights *= self.model.observations.panel_weights(rest, Z[:, latent])
            rest[:, list(self.form.observed.values())] = np.nan
            used = ~np.isnan(rest).all(axis=0)
            for block in assembly.blocks:  # these rest on dynamics that are not known yet
                used[block.rows] &= not block.forecasts
            shown = rest[:, used], Z[used][:, latent]
            factors[:, latent] = cross_section(*shown, weights[used])
            if np.isnan(shown[0]).any():  # a curve's factors are not zero where it has no data
                whole = shows_all(*shown)
                if (whole[1:] & whole[:-1]).sum() > 2 * (self.form.m + self.form.r):
                    factors[np.flatnonzero(~whole)[:, None], latent] = np.nan
            rest -= factors[:, latent] @ Z[:, latent].T
        for name, rows in self.form.roots.items():
            errors = np.where(self.form.noisy[rows], rest[:, rows], np.nan)
            self.put(name, autocorrelation(errors, pooled=not self.values[name].ndim))
        rest *= np.sqrt(1 - assembly.roots(self.values, rest).clip(-1, 1) ** 2)
        for name, rows in self.form.noises.items():
            squares, param = column_means(rest[:, rows] ** 2), self.model.space.params[name]
            if not param.labels:
                squares = squares[self.form.noisy[rows]].mean()
            self.put(name, np.maximum(np.sqrt(squares), 3 * param.support.lower))
        return factors

    def dynamics_context(self) -> Context:
        node = self.assembly.dynamics
        if not (node.part.owns() or set(UNDER_Q) & set(node.part.needs)):
            return node.ctx
        tape = self.assembly.run_parts(self.values)
        curves = [
            self.assembly.loadings(tape)[1][self.form.panels[name]] for name in self.form.maturities
        ]
        Z = np.vstack([np.zeros((1, self.assembly.k)), *curves]) * np.isin(
            np.arange(self.assembly.k), self.assembly.shocks.ctx.positions
        )
        parallel = np.pad(np.linalg.lstsq(Z, np.ones(len(Z)))[0], (0, self.form.m))[: self.form.r]
        return replace(node.ctx, constants=tape.inputs[node] | {"parallel": parallel})

    def fit_dynamics(self, factors: Array) -> Iterator[Values]:
        assembly, given = self.assembly, self.dynamics_context()
        factors = assembly.dynamics.named.call(assembly.dynamics.part.completed, factors, given)
        current, lagged = factors[1:], lagged_states(factors, self.form.layout)[:-1]
        usable: Array = ~np.isnan(current.sum(axis=1) + lagged.sum(axis=1))
        usable[[row - 1 for row in self.form.shift_rows]] = False
        if usable.sum() <= self.form.m + self.form.r + 1:
            raise fault(
                "TS411",
                f"only {usable.sum()} dates have, with their lags, enough series to show every "
                f"factor; dynamics with {self.form.m} states need {self.form.m + self.form.r + 2}",
                "use a longer sample, more series, or fewer factors or lags",
                ("sample",),
            )
        first = factors[~np.isnan(factors).any(axis=1)][0]
        path = FactorPath(current[usable], lagged[usable], first)
        dynamics, shocks = assembly.dynamics, assembly.shocks
        centred = given
        if shocks.part.has_mean:  # the regression needs the intercept that the shocks will carry
            centred = replace(
                centred,
                with_intercept=centred.factors,
                fixed=defaultdict(lambda: np.full(self.form.r, np.nan), centred.fixed),
            )
        for offered in _offers(dynamics, path, centred):
            self.offer(dynamics, offered)
            if any(where.any() for where in centred.tied.values()):  # again, given what ties make
                self.follow_ties()
                known = {
                    own: np.where(centred.tied[own], self.values[name], centred.fixed[own])
                    for own, name in dynamics.names.items()
                }
                wanted, held = dict(self.wanted), ChainMap(known, centred.fixed)  # type: ignore[arg-type]
                self.offer(dynamics, _offers(dynamics, path, replace(centred, fixed=held))[0])
                self.wanted = wanted
            made = assembly.run_parts(self.values, validate=True).built[dynamics]
            residuals = current - made["intercept"] - lagged @ made["transition"].T
            months = dynamics.ctx.step if dynamics.part.capabilities.continuous_time else 1
            scaled = residuals[usable][:, list(shocks.ctx.positions)] / np.sqrt(months)
            self.offer(shocks, shocks.named.call(shocks.part.start, scaled, shocks.ctx))
            if self.form.shift_rows:
                jumps = residuals[[row - 1 for row in self.form.shift_rows]]
                self.put("dynamics.shift", np.nan_to_num(jumps))
            self.follow_ties()
            self.keep_covariances_definite()
            yield (
                self.with_trends_at_zero(made, first)
                if "trend" in made
                else self.model.space.settled(dict(self.values))
            )

    def with_trends_at_zero(self, made: Values, first: Array) -> Values:
        """The series' intercepts take up where the common trends start."""
        values, assembly = dict(self.values), self.assembly
        if self.form.initial == "stationary":
            origin = self.form.stack @ made["trend"] @ first
            offset = self.measurement()[1] @ origin[: assembly.k]
            for name, rows in self.form.intercepts.items():
                values[name] = self.model.space.impose(name, values[name] + offset[rows])
        return self.model.space.settled(values)

    def keep_covariances_definite(self) -> None:
        """Fixed entries may not go with the estimated ones: shrink what is free until they do."""
        for name, param in self.model.space.params.items():
            for _ in range(60 if param.symmetric else 0):
                value = self.values[name]
                if np.linalg.eigvalsh(value)[0] > 1e-12 * value.trace():
                    break
                diagonal = np.diag(value.diagonal())
                self.put(
                    name, 0.7 * value + 0.5 * diagonal + 1e-9 * value.trace() * np.eye(len(value))
                )
