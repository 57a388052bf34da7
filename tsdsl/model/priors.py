"""A model's priors: those of the spec, the parts' defaults, and weak ones for the rest."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from tsdsl.api import Prior
from tsdsl.arrays import Array, Values
from tsdsl.defaults import weak_prior
from tsdsl.diagnostics import fault
from tsdsl.graph.opaque import through
from tsdsl.params.space import ParamSpace
from tsdsl.spec.outline import Outline
from tsdsl.spec.priors import TABLES, Assignment, load_prior
from tsdsl.spec.validate import Named


def _density(function: Callable[[Array], Array], value: Array) -> Array:
    if isinstance(value, np.ndarray):
        return function(value)
    owner = id(getattr(function, "__self__", function))
    return through(owner, lambda p: {"": function(p[""])}, {"": value})[""]


@dataclass
class Term:
    """One prior on some entries of one array."""

    named: Named[Prior]
    flat: Array
    active: Array  # which of them are free, and not taken over by a later prior
    on_square: bool

    def __post_init__(self) -> None:
        self.prior, self.rows = self.named.plugin, self.flat[self.active]

    def log_densities(self, value: Array) -> Array:
        x = value.take(self.flat)
        density = _density(self.prior.log_density, x * x if self.on_square else x)
        return (density + np.log(x) if self.on_square else density)[self.active]

    def spread(self, option: Array | float) -> Array:
        return np.broadcast_to(option, self.flat.shape)[self.active]


class ModelPriors:
    """`tsdsl.api.Priors` describes the methods."""

    def __init__(
        self, outline: Outline, space: ParamSpace, assigned: list[Assignment], start: Values
    ):
        self.space, self.start, stated = space, start, outline.structure.priors
        self.ctx = (outline.joint_prior or outline.shocks).ctx
        self._forms: dict[tuple[Any, ...], tuple[Array, Array, bool]] = {}
        self.tables = {
            name: _scaled(stated[name], start, name) for name in TABLES if name in stated
        }
        given, assigned = (
            assigned,
            [replace(a, named=_scaled(a.named, start, a.name)) for a in assigned],
        )
        changed = {
            a.name
            for a, b in zip(given, assigned, strict=True)
            if a.named.plugin is not b.named.plugin
        }
        self.from_data = [
            n
            for n, t in self.tables.items()
            if t.plugin is not stated[n].plugin or t.plugin.scope == "dynamics"
        ]
        """The parameters and tables whose priors take their scale from the sample."""
        self.terms: dict[str, list[Term]] = {name: [] for name in space.params}
        self.matrices: dict[str, Named[Prior]] = {}
        self.governed = {
            name: table
            for table, named in self.tables.items()
            for name in space.params
            if named.plugin.governs(name)
        }
        for found in assigned:
            if found.stated and found.name in self.governed:
                message = (
                    f'{found.name} is covered by the prior on all of "{self.governed[found.name]}"'
                )
                raise fault("TS120", message, "remove one of the two priors", found.named.key)
        for name, param in space.params.items():
            if name not in self.governed:
                weak = load_prior(weak_prior(param, start[name]), tuple(name.split(".")))
                first = (
                    []
                    if param.derived
                    else [Assignment(name, np.flatnonzero(param.named()), weak, False)]
                )
                self._settle(name, first + [found for found in assigned if found.name == name])
                used = [term.named for term in self.terms[name]] + [self.matrices.get(name)]
                if space.coordinates(name).size and (
                    name in changed or any(n is weak for n in used)
                ):
                    self.from_data.append(name)

    def _settle(self, name: str, assigned: list[Assignment]) -> None:
        open_entries = self.space.is_free(name).flatten()
        for found in reversed(assigned):
            if found.named.plugin.scope == "covariance":
                if not self.terms[name] or found.stated:
                    self.matrices[name] = found.named
                return
            if (active := open_entries[found.flat]).any():
                on_square = found.named.plugin.on_variance and self._is_deviation(name)
                self.terms[name].append(Term(found.named, found.flat, active, on_square))
                open_entries[found.flat] = False

    def _is_deviation(self, name: str) -> bool:
        declared = self.space.params[name].deviation
        return name.endswith("sd") if declared is None else declared

    def on_entries(self, name: str) -> list[tuple[Prior, Array]]:
        return [(term.prior, term.rows) for term in self.terms[name]]

    def on_table(self, table: str) -> Prior | None:
        return self.tables[table].plugin if table in self.tables else None

    def entrywise(self, name: str, value: Array) -> Array:
        result = np.zeros(value.size)
        for term in self.terms[name]:
            result[term.rows] = term.log_densities(value)
        return result

    def summed(self, values: Values, names: Iterable[str]) -> Any:
        """The log density, of plain or traced values."""
        total: Any = 0.0
        tables = set()
        for name in names:
            if name in self.governed:
                tables.add(self.governed[name])
            for term in self.terms[name]:
                total = total + term.log_densities(values[name]).sum()
            if name in self.matrices:
                total = total + _density(self.matrices[name].plugin.log_density, values[name])
        for table in sorted(tables):
            total = total + through(table, partial(self._of_table, table), values)[""]
        return total

    def _of_table(self, table: str, values: Values) -> dict[str, Any]:
        return {"": self.tables[table].plugin.table_density(values, self.ctx)}

    def log_density(self, values: Values, names: Iterable[str]) -> float:
        total = float(self.summed(values, names))
        return total if total == total else -np.inf

    def gradient(self, name: str, value: Array) -> Array:
        result = np.zeros(value.shape)
        mean, precision, normal = self.as_normal(name)
        if normal:
            result += (precision * (mean - value.ravel())).reshape(value.shape)
        else:
            step = 1e-6 * (1e-3 + np.abs(value))
            change = self.entrywise(name, value + step) - self.entrywise(name, value - step)
            result += np.where(np.isfinite(change), change, 0.0).reshape(value.shape) / (2 * step)
        if form := self.as_inverse_wishart(name):
            inverse = np.linalg.inv(value)
            result += 0.5 * (inverse @ form[1] @ inverse - (form[0] + len(value) + 1) * inverse)
        return result

    def as_normal(self, name: str) -> tuple[Array, Array, bool]:
        return self.conjugate(name, "as_normal")

    def as_inverse_gamma(self, name: str) -> tuple[Array, Array, bool]:
        return self.conjugate(name, "as_inverse_gamma", self._is_deviation(name))

    def as_inverse_wishart(self, name: str) -> tuple[float, Array] | None:
        named = self.matrices.get(name) or self.tables.get(self.governed.get(name, ""))
        param = self.space.params[name]
        if named is None or self.terms[name] or not param.symmetric:
            return None
        return named.plugin.as_inverse_wishart(param.shape[0])

    def conjugate(self, name: str, form: str, *args: Any) -> tuple[Array, Array, bool]:
        if (name, form, args) not in self._forms:
            self._forms[name, form, args] = self._conjugate(name, form, *args)
        return self._forms[name, form, args]

    def _conjugate(self, name: str, form: str, *args: Any) -> tuple[Array, Array, bool]:
        first, second = np.zeros((2, self.space.fixed[name].size))
        exact = True
        for term in self.terms[name]:
            numbers = getattr(term.prior, form)(*args)
            lower, upper = term.prior.bounds()
            floor = 0.0 if form == "as_inverse_gamma" else -np.inf
            exact = exact and numbers is not None and lower <= floor and upper == np.inf
            if numbers is not None:
                first[term.rows], second[term.rows] = map(term.spread, numbers)
        return first, second, exact

    def inside(self, name: str, value: Array) -> Array:
        result, support = np.array(value, float), self.space.params[name].support
        for term in self.terms[name]:
            lower, upper = (
                np.sqrt(np.maximum(term.prior.bounds(), 0))
                if term.on_square
                else term.prior.bounds()
            )
            lower, upper = max(lower, support.lower), min(upper, support.upper)
            margin = 0.02 * min(upper - lower, max(min(abs(lower), abs(upper)), 0.01), 1e6)
            x = result.take(term.rows)
            result.put(
                term.rows,
                np.where(x <= lower, lower + margin, np.where(x >= upper, upper - margin, x)),
            )
        return result

    def draw(self, name: str, value: Array, rng: np.random.Generator) -> Array | None:
        """A draw for the free entries of `value`; None if a prior is improper."""
        result, param = np.array(value, float), self.space.params[name]
        if name in self.matrices:
            matrix = self.matrices[name].call(self.matrices[name].plugin.draw, rng, param.shape)
            return None if matrix is None else self.space.impose(name, matrix)
        for term in self.terms[name]:
            pending = term.active.copy()
            for _ in range(1000):
                drawn = term.named.call(term.prior.draw, rng, term.flat.shape)
                if drawn is None:
                    return None
                drawn = np.sqrt(drawn) if term.on_square else drawn
                fits = pending & (drawn > param.support.lower) & (drawn < param.support.upper)
                result.put(term.flat[fits], drawn[fits])
                if not (pending := pending & ~fits).any():
                    break
        return np.triu(result) + np.triu(result, 1).T if param.symmetric else result

    def sample(self, name: str, value: Array, count: int, rng: np.random.Generator) -> Array | None:
        """So many draws at once, on a new first axis."""
        param = self.space.params[name]
        if param.symmetric:
            drawn = [self.draw(name, value, rng) for _ in range(count)]
            return None if drawn[0] is None else np.array(drawn)
        result = np.tile(np.ravel(value).astype(float), (count, 1))
        for term in self.terms[name]:
            pending = np.tile(term.active, (count, 1))
            for _ in range(1000):
                if (new := term.named.call(term.prior.draw, rng, pending.shape)) is None:
                    return None
                new = np.sqrt(new) if term.on_square else new
                fits = pending & (new > param.support.lower) & (new < param.support.upper)
                result[:, term.flat] = np.where(fits, new, result[:, term.flat])
                if not (pending := pending & ~fits).any():
                    break
        return result.reshape(count, *param.shape)

    def describe(self, name: str) -> str:
        if name in self.governed:
            return f"see {_text(self.tables[self.governed[name]])} on {self.governed[name]}"
        named = [term.named for term in self.terms[name]]
        return "; ".join(
            map(_text, named + ([self.matrices[name]] if name in self.matrices else []))
        )


def _scaled(named: Named[Prior], start: Values, name: str) -> Named[Prior]:
    return replace(named, plugin=named.call(named.plugin.scaled_to, start, name))


def _text(named: Named[Prior]) -> str:
    options = named.plugin.model_dump(exclude_none=True)
    shown = (
        f"{key}={value:.3g}" if isinstance(value, float) else f"{key}={value}"
        for key, value in options.items()
    )
    return f"{named.entry.kind}({', '.join(shown)})"
