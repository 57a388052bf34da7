"""The map between named parameter arrays and one unconstrained vector."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from tsdsl.arrays import Array, Values
from tsdsl.graph.opaque import Recording, record, through
from tsdsl.graph.program import Program
from tsdsl.params.chart import Chart
from tsdsl.params.param import Param
from tsdsl.params.supports import Descending, Floored, Support, positive, real
from tsdsl.params.ties import Tie, tied_in
from tsdsl.params.transforms import Cholesky, Gaps


class _Piece(NamedTuple):
    """Free entries of one array that share a transform."""

    name: str
    entries: Array
    span: slice
    transform: Support


def _in_blocks(free: Array) -> bool:
    """Whether a covariance is full, or full within groups. A diagonal one needs no factor."""
    return bool(free.all() or ((free @ free == free).all() and np.triu(free, 1).any()))


class ParamSpace:
    """Every parameter of a model, in three forms.

    `values` are natural arrays by parameter name. `entries` are their numbers in one vector, which
    `names` labels. `x` is the unconstrained vector of the free entries, which `free_names` labels.
    """

    def __init__(
        self,
        params: Mapping[str, Param],
        fixed: Mapping[str, Array],
        positives: Mapping[str, Array],
        charts: Mapping[str, Chart],
        ties: Sequence[Tie] = (),
        entangled: Collection[str] = (),
    ) -> None:
        self.ties, self.entangled = ties, frozenset(entangled)
        """The parameters that are tied, or that bear on another part than their own."""
        self.tied = {
            name: tied_in(ties, name, params[name].shape) for name in {t.name: t for t in ties}
        }
        """Which entries are computed, for the parameters that have any."""
        self._positives = positives
        self.params = dict(params)
        self.fixed = dict(fixed)  # NaN where an entry is not
        self.positions: Values = {}
        """Where each array's entries lie in `names`, with -1 for its structural zeros."""
        self._pieces, self.size, count = list[_Piece](), 0, 0
        for name, param in params.items():
            named, at = param.named(), np.full(param.shape, -1)
            at[named], count = count + np.arange(named.sum()), count + int(named.sum())
            self.positions[name] = np.maximum(at, at.T) if param.symmetric else at
            for where, transform in self._transforms(name):
                if size := int(where.sum()):
                    span, self.size = slice(self.size, self.size + size), self.size + size
                    self._pieces.append(_Piece(name, at[where], span, transform))
        self._charts = {
            prefix: chart
            for prefix, chart in charts.items()
            if all(
                n in params and n not in entangled and self.is_free(n).all() for n in chart.others
            )
        }
        self._named = np.concatenate([param.named() for param in params.values()], axis=None)
        self.free = np.concatenate([np.empty(0, int), *(p.entries for p in self._pieces)])
        """For each coordinate of x, the position of its entry in `names`."""
        whole = {piece.name for piece in self._pieces if isinstance(piece.transform, Cholesky)}
        whole -= {name for chart in self._charts.values() for name in chart.others}
        self.guarded = [n for n, p in params.items() if p.symmetric and n not in whole]
        """The covariances that are not positive definite by construction."""

    def _transforms(self, name: str) -> Iterator[tuple[Array, Support]]:
        param, free = self.params[name], self.is_free(name)
        zero = ~param.present() | (self.fixed[name] == 0)
        if param.symmetric and _in_blocks(free) and (free | zero).all():
            yield np.triu(free), Cholesky(free)
        elif isinstance(param.support, Descending) and free.all():
            yield free, Gaps()
        else:
            signed, support = self._positives.get(name, np.zeros(free.shape, bool)), param.support
            if param.symmetric:
                signed, support = np.eye(len(free), dtype=bool), real
            yield free & param.named() & ~signed, support
            yield free & signed, positive

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value for name, value in vars(self).items() if name not in ("traced", "_program")
        }

    def loosened(self, names: Collection[str]) -> ParamSpace:
        """The same space, but without signs or charts for some parameters."""
        positives = {name: mask for name, mask in self._positives.items() if name not in names}
        parts = {name.rpartition(".")[0] for name in names}
        charts = {prefix: chart for prefix, chart in self._charts.items() if prefix not in parts}
        return ParamSpace(self.params, self.fixed, positives, charts, self.ties, self.entangled)

    @cached_property
    def typical(self) -> Array:
        """Entries near the defaults, and none of them zero: a point at which to check a trace."""
        entries = self.flatten({name: param.default() for name, param in self.params.items()})
        return cast(
            "Array",
            entries + 1e-3 * (2 + np.sin(np.arange(len(entries)))) * (0.01 + np.abs(entries)),
        )

    def _trace(self, graph: Recording) -> tuple[Any, Any]:
        x = graph.variable(self._unconstrained(self.typical))
        entries = np.zeros(len(self.typical), like=x)
        entries[:] = np.nan_to_num(self.flatten(self.fixed))
        for piece in self._pieces:
            entries[piece.entries] = piece.transform.constrain(x[piece.span])
        if self._charts:
            entries = self.flatten(self._charted("to_params", self._arrays(entries)))
        return x, entries

    @cached_property
    def traced(self) -> tuple[Recording, tuple[Any, Any]]:
        """A graph with x as its variable, and the entries that x gives."""
        return record(self._trace)

    @cached_property
    def _program(self) -> Program:
        graph, (x, entries) = self.traced
        return Program(graph, [x], [entries])

    def _charted(self, method: str, values: Values) -> Values:
        for prefix, chart in self._charts.items():
            own = through(prefix, getattr(chart, method), self._own(prefix, values))
            values = values | {
                n if n in chart.others else f"{prefix}.{n}": v for n, v in own.items()
            }
        return values

    def _own(self, prefix: str, arrays: Values) -> Values:
        own = {n[len(prefix) + 1 :]: arrays[n] for n in self.params if n.startswith(f"{prefix}.")}
        return own | {name: arrays[name] for name in self._charts[prefix].others}

    def _unconstrained(self, entries: Array) -> Array:
        own = (piece.transform.unconstrain(entries[piece.entries]) for piece in self._pieces)
        return np.concatenate([np.empty(0), *own])

    def unpack(self, x: Array) -> Values:
        return self.unflatten(self._program(x)[0])

    def pack(self, values: Values) -> Array:
        return self._unconstrained(self.flatten(self._charted("from_params", values)))

    def jacobian(self, x: Array) -> Array:
        """The derivative of the free entries in x."""
        return cast("Array", self._program.jacobian(x)[self.free])

    def pullback(self, x: Array, values: Values, grads: Values) -> Array:
        """A gradient in the natural arrays, as a gradient in x."""
        seeds = np.zeros(self._program.count + 1)
        for name, at in self.positions.items():
            np.add.at(seeds, at, grads[name])
        return self._program.run(x, seeds[:-1])[self._program.count :]

    def log_jacobian(self, x: Array, values: Values, names: Collection[str]) -> Any:
        """log |d entries / dx| for some parameters, up to a constant."""
        total = sum(p.transform.log_slope(x[p.span]).sum() for p in self._pieces if p.name in names)
        for prefix, chart in self._charts.items():
            own = self._own(prefix, values)
            total += through(prefix, lambda p, c=chart: {"": c.log_jacobian(p)}, own)[""]  # type: ignore[misc]
        return total

    def admits(self, values: Values, strictly: bool = False) -> bool:
        """Whether tied entries are in range, and guarded covariances (`strictly`, all) definite."""
        if not all((margin > 0).all() for margin in self.margins(values)):
            return False
        names = [n for n, p in self.params.items() if p.symmetric] if strictly else self.guarded
        return all(np.linalg.eigvalsh(values[n])[0] > 1e-14 * values[n].trace() for n in names)

    @cached_property
    def falling(self) -> list[str]:
        """The vectors that are kept in order: a fixed entry frees the others of it."""
        ordered = (n for n, p in self.params.items() if isinstance(p.support, Descending))
        return [name for name in ordered if self.is_free(name).all()]

    def in_order(self, values: Values) -> bool:
        return all((np.diff(values[name]) < 0).all() for name in self.falling)

    def margins(self, values: Values) -> Iterator[Array]:
        """How far the tied entries lie inside each bound of their supports."""
        for name, where in self.tied.items():
            support, value = self.params[name].support, values[name][where]
            if np.isfinite(support.lower):
                yield value - (0.0 if isinstance(support, Floored) else support.lower)
            if np.isfinite(support.upper):
                yield support.upper - value

    def settled(self, values: Values) -> Values:
        """Plain or traced values, with the tied entries computed from the others."""
        for tie in self.ties:
            values = tie.applied(values)
        return values

    def slopes(self, values: Values, function: Callable[[Values], Any]) -> Array:
        """The derivative of some function of the values, in the free entries."""
        graph, entries = Recording(), self.flatten(values)
        variable = graph.variable(entries)
        program = Program(graph, [variable], [function(self.unflatten(variable))])
        return program.jacobian(entries)[:, self.free]

    def impose(self, name: str, value: Array) -> Array:
        """`value` with this parameter's fixed entries and structural zeros put in."""
        fixed = self.fixed[name]
        return np.where(self.positions[name] < 0, 0.0, np.where(np.isnan(fixed), value, fixed))

    @cached_property
    def names(self) -> list[str]:
        """The name of every entry, fixed or free."""
        return [entry for name, p in self.params.items() for entry in p.entry_names(name)]

    @property
    def free_names(self) -> list[str]:
        return [self.names[i] for i in self.free]

    def is_free(self, name: str) -> Array:
        """Which entries of a parameter are not fixed, tied or structural zeros."""
        free = (self.positions[name] >= 0) & np.isnan(self.fixed[name])
        return np.asarray(free & ~self.tied[name] if name in self.tied else free)

    def spans(self, names: Iterable[str]) -> list[tuple[str, slice, tuple[int, ...]]]:
        """Where each of these arrays lies when they are flattened and joined, and its shape."""
        spans, first = [], 0
        for name in names:
            whole = self.fixed[name]
            spans.append((name, slice(first, first + whole.size), whole.shape))
            first += whole.size
        return spans

    def coordinates(self, name: str) -> Array:
        """The positions in x that belong to one parameter."""
        spans = [np.arange(p.span.start, p.span.stop) for p in self._pieces if p.name == name]
        return np.concatenate([np.empty(0, int), *spans])

    def flatten(self, values: Mapping[str, Array]) -> Array:
        """The entries in the order of `names`."""
        return cast(
            "Array", np.concatenate([values[name] for name in self.params], axis=None)[self._named]
        )

    def unflatten(self, entries: Array) -> Values:
        """Tied entries are computed, whatever is given for them."""
        return self.settled(self._arrays(entries))

    def _arrays(self, entries: Array) -> Values:
        padded = np.concatenate([entries, [0.0]])
        return {name: padded[at][...] for name, at in self.positions.items()}

    def at_bound(self, values: Values) -> Array:
        """For each coordinate of x, whether its entry rests on a bound of its support."""
        entries = self.flatten(values)
        own = (piece.transform.at_bound(entries[piece.entries]) for piece in self._pieces)
        return np.concatenate([np.empty(0, bool), *own])
