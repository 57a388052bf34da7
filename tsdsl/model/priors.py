"""A model's priors: those of the spec, the parts' defaults, and weak ones for the rest."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsdsl.api import Param, Prior
from tsdsl.diagnostics import fault
from tsdsl.params.param import Values
from tsdsl.params.space import ParamSpace
from tsdsl.params.supports import Array
from tsdsl.spec.outline import Outline
from tsdsl.spec.priors import TABLES, Assignment, load_prior
from tsdsl.spec.validate import Named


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
        density = (
            self.prior.log_density(x * x) + np.log(x)
            if self.on_square
            else self.prior.log_density(x)
        )
        return np.asarray(density[self.active])

    def spread(self, option: Array | float) -> Array:
        return np.broadcast_to(option, self.flat.shape)[self.active]


class Priors:
    def __init__(
        self, outline: Outline, space: ParamSpace, assigned: list[Assignment], start: Values
    ):
        self.space = space
        self._forms: dict[tuple[Any, ...], tuple[Array, Array, bool]] = {}
        self.tables = {
            name: outline.structure.priors[name]
            for name in TABLES
            if name in outline.structure.priors
        }
        self.terms: dict[str, list[Term]] = {name: [] for name in space.params}
        self.matrices: dict[str, Named[Prior]] = {}
        self.governed = {name: table for table in self.tables for name in _governed(table, space)}
        for found in assigned:
            if found.stated and found.name in self.governed:
                message = (
                    f'{found.name} is covered by the prior on all of "{self.governed[found.name]}"'
                )
                raise fault("TS120", message, "remove one of the two priors", found.named.key)
        for name, param in space.params.items():
            if name not in self.governed:
                weak = load_prior(_weak(param, start[name]), tuple(name.split(".")))
                first = (
                    []
                    if param.derived
                    else [Assignment(name, np.flatnonzero(param.named()), weak, False)]
                )
                self._settle(name, first + [found for found in assigned if found.name == name])

    def _settle(self, name: str, assigned: list[Assignment]) -> None:
        open_entries = np.isnan(self.space.fixed[name]).ravel()
        for found in reversed(assigned):
            if found.named.plugin.scope == "covariance":
                if not self.terms[name] or found.stated:
                    self.matrices[name] = found.named
                return
            if (active := open_entries[found.flat]).any():
                on_square = found.named.plugin.on_variance and name.endswith("sd")
                self.terms[name].append(Term(found.named, found.flat, active, on_square))
                open_entries[found.flat] = False

    def entrywise(self, name: str, value: Array) -> Array:
        """The log density of each entry, flattened; zero where it is fixed."""
        result = np.zeros(value.size)
        for term in self.terms[name]:
            result[term.rows] = term.log_densities(value)
        return result

    def log_density(self, values: Values, names: Iterable[str]) -> float:
        total = 0.0
        for name in names:
            for term in self.terms[name]:
                total += term.log_densities(values[name]).sum()
            if name in self.matrices:
                total += float(self.matrices[name].plugin.log_density(values[name]))
        return total if total == total else -np.inf

    def gradient(self, name: str, value: Array) -> Array:
        """Of the log density. It is meant for proposals, which need not be exact."""
        result = np.zeros(value.shape)
        mean, precision, normal = self.conjugate(name, "as_normal")
        if normal:
            result += (precision * (mean - value.ravel())).reshape(value.shape)
        else:
            step = 1e-6 * (1e-3 + np.abs(value))
            change = self.entrywise(name, value + step) - self.entrywise(name, value - step)
            result += np.where(np.isfinite(change), change, 0.0).reshape(value.shape) / (2 * step)
        named = self.matrices.get(name) or (
            self.tables.get("shocks") if name == "shocks.cov" else None
        )
        if named and (form := named.plugin.as_inverse_wishart(len(value))):
            inverse = np.linalg.inv(value)
            result += 0.5 * (inverse @ form[1] @ inverse - (form[0] + len(value) + 1) * inverse)
        return result

    def conjugate(self, name: str, form: str, *args: Any) -> tuple[Array, Array, bool]:
        """Each entry's two numbers from `as_normal` or `as_inverse_gamma`, flattened.

        They are zero where the prior has another form. The flag says that they tell all.
        """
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
        """`value`, moved where it must be to lie within the priors' bounds."""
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
            matrix = self.matrices[name].call("draw", rng, param.shape)
            return None if matrix is None else self.space.impose(name, matrix)
        for term in self.terms[name]:
            pending = term.active.copy()
            for _ in range(1000):
                drawn = term.named.call("draw", rng, term.flat.shape)
                if drawn is None:
                    return None
                drawn = np.sqrt(drawn) if term.on_square else drawn
                fits = pending & (drawn > param.support.lower) & (drawn < param.support.upper)
                result.put(term.flat[fits], drawn[fits])
                if not (pending := pending & ~fits).any():
                    break
        return np.triu(result) + np.triu(result, 1).T if param.symmetric else result

    def describe(self, name: str) -> str:
        if name in self.governed:
            return f"see {_text(self.tables[self.governed[name]])} on {self.governed[name]}"
        named = [term.named for term in self.terms[name]]
        return "; ".join(
            map(_text, named + ([self.matrices[name]] if name in self.matrices else []))
        )


def _governed(table: str, space: ParamSpace) -> Iterator[str]:
    for name in space.params:
        if name in ("shocks.cov", "dynamics.intercept") or (
            table == "dynamics" and name.startswith("dynamics.")
        ):
            yield name


def _text(named: Named[Prior]) -> str:
    options = named.plugin.model_dump(exclude_none=True)
    shown = (
        f"{key}={value:.3g}" if isinstance(value, float) else f"{key}={value}"
        for key, value in options.items()
    )
    return f"{named.entry.kind}({', '.join(shown)})"


def _weak(param: Param, start: Array) -> dict[str, Any]:
    """A proper prior that is wide at the scale of the start values."""
    sizes, support = np.abs(start[param.named()]), param.support
    size = float(f"{sizes.max(initial=0.0):.1g}") or 1.0
    if param.symmetric:
        smallest = float(f"{0.01 * start.diagonal().min():.1g}")
        return {"kind": "inverse_wishart", "df": len(start) + 1.0, "scale": smallest or 1e-6}
    if np.isfinite(support.lower + support.upper):
        return {"kind": "uniform", "lower": support.lower, "upper": support.upper}
    if support.lower >= 0:
        return {"kind": "lognormal", "mean": round(float(np.log(size)), 1), "sd": 3.0}
    return {"kind": "normal", "mean": 0.0, "sd": 10 * max(1.0, size)}
