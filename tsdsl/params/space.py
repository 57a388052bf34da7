"""The map between named parameter arrays and one unconstrained vector."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from functools import cached_property

import numpy as np

from tsdsl.params.chart import Chart
from tsdsl.params.param import Param, Values
from tsdsl.params.supports import Array, Descending, Support, positive, real


class _Entries:
    """The free entries of one array that share a support."""

    def __init__(self, name: str, param: Param, where: Array, support: Support, first: int):
        self.name, self.support, self.shape = name, support, param.shape
        self.flat = np.flatnonzero(where)
        self.span = slice(first, first + self.flat.size)
        self.whole = bool(where.all())
        self.mirror = None
        if param.symmetric:
            rows, columns = np.nonzero(where)
            self.mirror = columns * len(where) + rows

    def fill(self, u: Array, base: Array) -> Array:
        free = self.support.constrain(u)
        if self.whole:
            return free.reshape(self.shape)
        value = base.copy()
        value.put(self.flat, free)
        if self.mirror is not None:
            value.put(self.mirror, free)
        return value

    def read(self, value: Array) -> Array:
        return self.support.unconstrain(value.take(self.flat))

    def natural(self, grad: Array) -> Array:
        """The gradient in the named entries; one off a diagonal moves its mirror image too."""
        if self.whole:
            return grad.ravel()
        own: Array = grad.take(self.flat)
        if self.mirror is not None:
            own = own + np.where(self.mirror == self.flat, 0.0, grad.take(self.mirror))
        return own

    def pullback(self, u: Array, value: Array, grad: Array) -> Array:
        if self.support is real:
            return self.natural(grad)
        own = value.ravel() if self.whole else value.take(self.flat)
        return self.natural(grad) * self.support.slope(u, own)

    def jacobian(self, u: Array) -> Array:
        """d(named entries) / du."""
        return np.eye(u.size) * self.support.slope(u, self.support.constrain(u))

    def log_slopes(self, u: Array) -> Array:
        """The log Jacobian, as a term for each coordinate."""
        return np.asarray(0 * u + np.log(np.abs(self.support.slope(u, self.support.constrain(u)))))

    def at_bound(self, value: Array) -> Array:
        return self.support.at_bound(value.take(self.flat))


class _Cholesky(_Entries):
    """A covariance with no fixed entry, as U'U with the logarithm of U's diagonal."""

    def __init__(self, name: str, param: Param, first: int):
        super().__init__(name, param, param.named(), param.support, first)
        self.whole = False
        self.diagonal = self.flat == self.mirror

    def _factor(self, u: Array) -> Array:
        factor = np.zeros(self.shape, u.dtype)
        factor.put(self.flat, np.exp(u, out=u.copy(), where=self.diagonal))
        return factor

    def fill(self, u: Array, base: Array) -> Array:
        factor = self._factor(u)
        return np.asarray(factor.T.dot(factor))

    def read(self, value: Array) -> Array:
        u: Array = np.linalg.cholesky(value * (1 + 1e-14 * np.eye(len(value)))).T.take(self.flat)
        return np.log(u, out=u, where=self.diagonal)

    def pullback(self, u: Array, value: Array, grad: Array) -> Array:
        factor = self._factor(u)
        result: Array = factor.dot(grad + grad.T).take(self.flat)
        return np.multiply(result, factor.take(self.flat), out=result, where=self.diagonal)

    def jacobian(self, u: Array) -> Array:
        steps = u + 1e-30j * np.eye(u.size)
        return np.array([self.fill(step, u).take(self.flat).imag * 1e30 for step in steps]).T

    def log_slopes(self, u: Array) -> Array:
        return np.asarray(u * self.diagonal * (self.shape[0] + 1 - self.flat // self.shape[0]))

    def at_bound(self, value: Array) -> Array:
        """The variance of a shock that the earlier ones explain fully."""
        result = np.zeros(self.flat.size, bool)
        pivots = np.exp(self.read(value)[self.diagonal]) ** 2
        result[self.diagonal] = pivots < 1e-6 * np.maximum(value.diagonal(), 1e-3 * value.max())
        return result


class _Gaps(_Entries):
    """A falling vector with no fixed entry, as its first entry and the logarithms of its gaps."""

    def fill(self, u: Array, base: Array) -> Array:
        return np.cumsum(np.concatenate([u[:1], -np.exp(u[1:])]))

    def read(self, value: Array) -> Array:
        return np.concatenate([value[:1], np.log(np.maximum(-np.diff(value), 1e-9))])

    def pullback(self, u: Array, value: Array, grad: Array) -> Array:
        return np.asarray(grad @ self.jacobian(u))

    def jacobian(self, u: Array) -> Array:
        return np.asarray(np.tri(u.size) * np.concatenate([[1.0], -np.exp(u[1:])]))

    def log_slopes(self, u: Array) -> Array:
        return np.concatenate([[0.0], u[1:]])

    def at_bound(self, value: Array) -> Array:
        return np.concatenate([[False], -np.diff(value) < 0.02 * np.abs(value[1:])])


class ParamSpace:
    """Every parameter of a model, with the entries that are fixed taken out.

    `values` are natural arrays by parameter name. `x` is the unconstrained vector of the free
    entries, which `free_names` labels.
    """

    def __init__(
        self,
        params: Mapping[str, Param],
        fixed: Mapping[str, Array],
        positives: Mapping[str, Array],
        charts: Mapping[str, Chart],
    ) -> None:
        self._charts = charts  # by the table of their part
        self._positives = positives
        self.params = dict(params)
        self.fixed = dict(fixed)  # NaN where an entry is free
        self._base = {name: np.nan_to_num(fixed[name]) for name in params}
        self._named = np.concatenate([param.named() for param in params.values()], axis=None)
        self._pieces: list[_Entries] = []
        self.size = 0
        for name, param in params.items():
            free = param.named() & np.isnan(fixed[name])
            if param.symmetric and np.isnan(fixed[name]).all() and param.present().all():
                self._add(_Cholesky(name, param, self.size))
                continue
            if isinstance(param.support, Descending) and free.all():
                self._add(_Gaps(name, param, free, real, self.size))
                continue
            signed = positives.get(name, np.zeros(param.shape, bool))
            support = param.support
            if param.symmetric:  # a matrix that is not positive definite is rejected later
                signed, support = np.eye(len(free), dtype=bool), real
            self._add(_Entries(name, param, free & ~signed, support, self.size))
            self._add(_Entries(name, param, free & signed, positive, self.size))
        self._unguarded = [
            name
            for name, param in params.items()
            if param.symmetric and not np.isnan(fixed[name]).all()
        ]

    def loosened(self, names: Collection[str]) -> ParamSpace:
        """The same space, but without signs or charts for some parameters."""
        positives = {name: mask for name, mask in self._positives.items() if name not in names}
        parts = {name.rpartition(".")[0] for name in names}
        charts = {prefix: chart for prefix, chart in self._charts.items() if prefix not in parts}
        return ParamSpace(self.params, self.fixed, positives, charts)

    def _add(self, piece: _Entries) -> None:
        if piece.flat.size:
            self._pieces.append(piece)
            self.size = piece.span.stop

    def unpack(self, x: Array) -> Values:
        values = dict(self._base)
        for piece in self._pieces:
            values[piece.name] = piece.fill(x[piece.span], values[piece.name])
        return self._through_charts("to_params", values)

    def _through_charts(self, method: str, *arrays: Values) -> Values:
        """The last of `arrays`, as the charts change it."""
        result = arrays[-1]
        for prefix, chart in self._charts.items():
            own = [self._own(prefix, each) for each in arrays]
            result = result | {f"{prefix}.{k}": v for k, v in getattr(chart, method)(*own).items()}
        return result

    def pack(self, values: Values) -> Array:
        values = self._through_charts("from_params", values)
        return np.concatenate([np.empty(0), *(p.read(values[p.name]) for p in self._pieces)])

    def admits(self, values: Values, strictly: bool = False) -> bool:
        """Whether the covariances with fixed entries, or `strictly` all, are positive definite."""
        names = [n for n, p in self.params.items() if p.symmetric] if strictly else self._unguarded
        return not names or all(
            np.linalg.eigvalsh(values[n])[0] > 1e-14 * values[n].trace() for n in names
        )

    def log_jacobian(self, x: Array, values: Values, names: Collection[str]) -> float:
        """log |d entries / dx| for some parameters, up to a constant."""
        total = sum(p.log_slopes(x[p.span]).sum() for p in self._pieces if p.name in names)
        for prefix, chart in self._charts.items():
            total += chart.log_jacobian(self._own(prefix, values))
        return float(total)

    def log_jacobian_gradient(self, x: Array, names: Collection[str]) -> Array:
        """Without the charts' share."""
        result = np.zeros(self.size)
        for p in self._pieces:
            if p.name in names and (p.support is not real or isinstance(p, _Gaps)):
                result[p.span] = (
                    p.log_slopes(x[p.span] + 1e-6) - p.log_slopes(x[p.span] - 1e-6)
                ) / 2e-6
        return result

    def _own(self, prefix: str, arrays: Values) -> Values:
        return {n[len(prefix) + 1 :]: arrays[n] for n in self.params if n.startswith(f"{prefix}.")}

    def pullback(self, x: Array, values: Values, grads: Values) -> Array:
        """A gradient in the natural arrays, as a gradient in x."""
        result, grads = np.empty(self.size), self._through_charts("pullback", values, grads)
        for p in self._pieces:
            result[p.span] = p.pullback(x[p.span], values[p.name], grads[p.name])
        return result

    def natural_gradient(self, grads: Values) -> Array:
        """A gradient in the natural arrays, as a gradient in the free named entries."""
        return np.concatenate([np.empty(0), *(p.natural(grads[p.name]) for p in self._pieces)])

    def jacobian(self, x: Array) -> Array:
        """The derivative of the free named entries in x."""
        result = np.zeros((self.size, self.size))
        for p in self._pieces:
            result[p.span, p.span] = p.jacobian(x[p.span])
        if self._charts:
            values, units = self.unpack(x), np.eye(len(self.names))[self.free]
            charted = (
                self._through_charts("pullback", values, self._as_gradient(u)) for u in units
            )
            result = np.array([self.natural_gradient(grads) for grads in charted]) @ result
        return result

    def _as_gradient(self, entries: Array) -> Values:
        arrays = self.unflatten(entries)
        return {
            n: np.triu(value) if self.params[n].symmetric else value for n, value in arrays.items()
        }

    def impose(self, name: str, value: Array) -> Array:
        """`value` with this parameter's fixed entries and structural zeros put in."""
        fixed = self.fixed[name]
        return np.where(self.params[name].present(), np.where(np.isnan(fixed), value, fixed), 0.0)

    @cached_property
    def names(self) -> list[str]:
        """The name of every entry, fixed or free."""
        return [entry for name, p in self.params.items() for entry in p.entry_names(name)]

    @cached_property
    def free(self) -> Array:
        """For each coordinate of x, the position of its entry in `names`."""
        own = (self._positions[p.name].take(p.flat) for p in self._pieces)
        return np.concatenate([np.empty(0, int), *own])

    @property
    def free_names(self) -> list[str]:
        return [self.names[i] for i in self.free]

    def is_free(self, name: str) -> Array:
        """Which entries of a parameter are neither fixed nor structural zeros."""
        return np.asarray(self.params[name].present() & np.isnan(self.fixed[name]))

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
        arrays = [values[name] for name in self.params]
        return np.concatenate(arrays, axis=None).compress(self._named)

    def unflatten(self, entries: Array) -> Values:
        padded = np.append(entries, 0.0)
        return {name: np.asarray(padded[at]) for name, at in self._positions.items()}

    @cached_property
    def _positions(self) -> dict[str, Array]:
        """Where each array's entries lie in `names`, with -1 for its structural zeros."""
        positions, first = {}, 0
        for name, param in self.params.items():
            named, at = param.named(), np.full(param.shape, -1)
            at[named] = first + np.arange(named.sum())
            positions[name] = np.maximum(at, at.T) if param.symmetric else at
            first += int(named.sum())
        return positions

    def at_bound(self, values: Values) -> Array:
        """For each coordinate of x, whether its entry rests on a bound of its support."""
        return np.concatenate(
            [np.empty(0, bool), *(p.at_bound(values[p.name]) for p in self._pieces)]
        )
