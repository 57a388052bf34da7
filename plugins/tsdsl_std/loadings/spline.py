"""Smooth loadings (Jungbacker, Koopman and van der Wel, 2009)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from tsdsl.api import (
    Array,
    Capabilities,
    Context,
    Diagnostic,
    Label,
    Loadings,
    Param,
    Selection,
    Trial,
    TsdslError,
    Values,
    format_maturity,
    parse_maturity,
)
from tsdsl_std.loadings.natural_spline import spline_weights

_CRITICAL = 3.841458820694124  # χ² with one degree of freedom, at 5%
_MOST_WALD_SERIES = 60


class Spline(Loadings):
    """Each factor's loadings are a natural cubic spline, given by its values at the knots."""

    capabilities: ClassVar[Capabilities] = Capabilities(
        needs_maturities=False, default_mean="series", default_rotation="anchors", free=True
    )

    knots: list[Label] | list[list[Label]] | Literal["wald"] | None = Field(
        None,
        description='One list, a list for each factor, or "wald" to select them. The ends and the '
        "anchors are always knots. Default: five evenly spaced series.",
    )
    over: dict[str, float] | list[float] | None = Field(
        None, description="A number for each series to be smooth in. Default: its maturity."
    )

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        lists = self.knots if isinstance(self.knots, list) else []
        if lists and isinstance(lists[0], list) and len(lists) != len(ctx.states):
            message = f"there are {len(lists)} lists of knots for {len(ctx.states)} factors"
            yield ctx.fault(message, "give one list, or one for each factor", "knots")
        elif self.knots == "wald" and len(ctx.series) > _MOST_WALD_SERIES:
            message = f"Wald selection refits once for each knot, and takes up to {_MOST_WALD_SERIES} series"
            yield ctx.fault(message, "list the knots, or use fewer `columns`", "knots")
        elif ctx.has_data:
            self._places(ctx)

    def _positions(self, ctx: Context) -> Array:
        if self.over is None:
            if not ctx.maturities.size:
                help = "add `over`, a table with a number for each series"
                raise TsdslError(ctx.fault("the series have no maturities to be smooth in", help))
            return ctx.maturities
        given = (
            enumerate(self.over)
            if isinstance(self.over, list)
            else (
                (ctx.find_series(label, "over", label), number)
                for label, number in self.over.items()
            )
        )
        numbers = dict(given)
        if sorted(numbers) != list(range(len(ctx.series))):
            message = f"`over` has {len(numbers)} numbers for {len(ctx.series)} series"
            raise TsdslError(ctx.fault(message, "give one for each series", "over"))
        return np.array([numbers[i] for i in range(len(ctx.series))])

    def _place(self, knot: str, positions: Array, ctx: Context) -> float:
        if knot in ctx.series:
            return float(positions[ctx.series.index(knot)])
        try:
            place = parse_maturity(knot) if self.over is None else float(knot)
        except ValueError:
            place = positions[ctx.find_series(knot, "knots")]
        if place is None or not positions.min() <= place <= positions.max():
            help = f"choose knots from {positions.min():g} to {positions.max():g}"
            raise TsdslError(ctx.fault(f'the knot "{knot}" is not among the series', help, "knots"))
        return float(place)

    def _places(self, ctx: Context) -> list[list[float]]:
        """Each factor's knots."""
        positions = self._positions(ctx)
        distinct = np.unique(positions)
        anchors = [positions[ctx.series.index(anchor)] for anchor in ctx.anchors]
        if len(set(anchors)) < len(anchors):
            help = "choose anchors with different numbers"
            raise TsdslError(ctx.fault("two anchors share a value of `over`", help, "over"))
        chosen: list[Any]
        if isinstance(self.knots, list):
            nested: list[Any] = (
                self.knots if self.knots and isinstance(self.knots[0], list) else [self.knots]
            )
            chosen = [[self._place(knot, positions, ctx) for knot in knots] for knots in nested]
        else:
            spaced = np.linspace(0, len(distinct) - 1, 5).round().astype(int)
            chosen = [distinct if self.knots == "wald" else distinct[spaced]]
        places = [sorted(map(float, {*knots, *anchors, *distinct[[0, -1]]})) for knots in chosen]
        return places * (len(ctx.states) // len(places))

    def _labels(self, ctx: Context) -> dict[float, str]:
        """A name for every knot: its series' if it has one."""
        positions = self._positions(ctx)
        named = dict(zip(positions[::-1], ctx.series[::-1], strict=True))
        named |= {positions[ctx.series.index(anchor)]: anchor for anchor in ctx.anchors}
        plain = format_maturity if self.over is None else "{:.10g}".format
        return {p: named.get(p) or plain(p) for p in sorted(set().union(*self._places(ctx)))}

    def _mask(self, ctx: Context) -> Array:
        places = self._places(ctx)
        return np.array([[place in own for own in places] for place in self._labels(ctx)])

    def _weights(self, at: Array, ctx: Context) -> Array:
        """(factors, points, knots), with zeros for the knots that a factor lacks."""
        mask = self._mask(ctx)
        weights = np.zeros((mask.shape[1], len(at), len(mask)))
        for factor, own in enumerate(self._places(ctx)):
            weights[factor][:, mask[:, factor]] = spline_weights(np.array(own), at)
        return weights

    def defaults(self, ctx: Context) -> dict[str, Any]:
        return {"knots": list(self._labels(ctx).values())} if self.knots is None else {}

    def prepare(self, data: Array, ctx: Context) -> Values:
        return {"weights": self._weights(self._positions(ctx), ctx)}

    def params(self, ctx: Context) -> dict[str, Param]:
        if not ctx.has_data:
            return {"matrix": Param([(), ctx.states])}
        return {
            "matrix": Param([list(self._labels(ctx).values()), ctx.states], mask=self._mask(ctx))
        }

    def build(self, p: Values, ctx: Context) -> Values:
        return _through(ctx.constants["weights"], p["matrix"])

    def match(self, Z: Array, ctx: Context) -> Values:
        columns = []
        for weights, target, fixed in zip(
            ctx.constants["weights"], Z.T, ctx.fixed["matrix"].T, strict=True
        ):
            column, free = np.nan_to_num(fixed), np.isnan(fixed)
            column[free] = np.linalg.lstsq(weights[:, free], target - weights @ column)[0]
            columns.append(column)
        return {"matrix": np.column_stack(columns)}

    def curve(self, p: Values, maturities: Array, ctx: Context) -> Values | None:
        if self.over is not None:
            return None
        return _through(self._weights(maturities, ctx), p["matrix"])

    def select(self, fit: Callable[..., Trial], ctx: Context) -> Selection | None:
        """Drop the knot with the smallest Wald statistic while it is insignificant, and refit."""
        if self.knots != "wald":
            return None
        knots = {state: list(self._labels(ctx).values()) for state in ctx.states}
        table: dict[tuple[str, str], dict[str, Any]] = {}
        for step in range(1, len(ctx.series) * len(ctx.states) + 1):
            options = {"knots": list(knots.values())}
            trial = fit(options, estimator={"kind": "ml"}, shocks={"kind": "gaussian"})
            statistics = dict(_wald_statistics(trial))
            for (state, knot), value in statistics.items():
                first = {"factor": state, "knot": knot, "first": value, "dropped_at": None}
                table.setdefault((state, knot), first)["last"] = value
            weakest = min(statistics, key=statistics.__getitem__, default=None)
            if weakest is None or statistics[weakest] >= _CRITICAL:
                break
            knots[weakest[0]].remove(weakest[1])
            table[weakest]["dropped_at"] = step
        return Selection(options, list(table.values()))

    def equations(self, ctx: Context) -> list[str]:
        return ["Z[:, j] = the natural cubic spline through matrix[:, j] at factor j's knots"]


def _through(weights: Array, knots: Array) -> Values:
    return {
        "Z": np.column_stack([own @ values for own, values in zip(weights, knots.T, strict=True)])
    }


def _wald_statistics(trial: Trial) -> Iterator[tuple[tuple[str, str], float]]:
    """For each knot that may go: whether its value is the spline through the other knots."""
    spline, ctx = trial.part, trial.ctx
    assert isinstance(spline, Spline)
    if trial.covariance is None:
        message = "a trial fit of the Wald selection did not converge, or has no standard errors"
        raise TsdslError(ctx.fault(message, "check the model with listed knots first", "knots"))
    labels, mask = spline._labels(ctx), spline._mask(ctx)
    for j, (state, own) in enumerate(zip(ctx.states, spline._places(ctx), strict=True)):
        names = [f"{'.'.join(map(str, ctx.key))}.matrix[{labels[place]},{state}]" for place in own]
        cov = trial.covariance.reindex(index=names, columns=names, fill_value=0.0).to_numpy()
        values = trial.params["matrix"][mask[:, j], j]
        for k in range(1, len(own) - 1):
            if names[k] in trial.covariance.index:
                through = spline_weights(np.delete(own, k), np.array([own[k]]))[0]
                contrast = np.insert(-through, k, 1.0)
                yield (
                    (state, labels[own[k]]),
                    float((contrast @ values) ** 2 / (contrast @ cov @ contrast)),
                )
