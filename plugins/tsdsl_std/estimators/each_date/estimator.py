"""The curves that central banks publish: Nelson-Siegel or Svensson, fitted to each date alone."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from tsdsl.api import (
    Array,
    Context,
    Diagnostic,
    Estimate,
    Estimator,
    Job,
    Problem,
    TsdslError,
    listing,
    warning,
)
from tsdsl_std.loadings.nelson_siegel import NelsonSiegel
from tsdsl_std.loadings.svensson import Svensson, merged

if TYPE_CHECKING:
    from tsdsl_std.estimators.each_date.kernels import Day

_DECAYS = np.log([0.005, 0.5])
_SEARCH = {
    1: (12, 4),
    2: (8, 8),
}  # by the count of decays: the points tried of each, and the climbs
_KIND = ("estimator", "kind")


class EachDate(Estimator):
    """A least-squares curve for each date, with its own decays, as in Gürkaynak, Sack and Wright (2007)."""

    uses_likelihood: ClassVar[bool] = False
    uses_dynamics: ClassVar[bool] = False

    def check(self, ctx: Context) -> Iterator[Diagnostic]:
        for table, part in ctx.parts.items():
            if type(part).build not in (NelsonSiegel.build, Svensson.build):
                message = "only Nelson-Siegel and Svensson curves are fitted date by date"
                help = 'set it to "nelson_siegel" or "svensson", or use another estimator'
                yield Diagnostic("TS301", message, help, (*table.split("."), "kind"))

    def plan(self, model: Problem) -> list[str]:
        return [
            "On each date, fit the factors by least squares at decays from 0.005 to 0.5.",
            "Climb from the best of those in the factors and the free decays, and keep the closest fit.",
        ]

    def run(self, model: Problem, job: Job) -> Estimate:
        values, by_date, warnings, stalled = {}, dict[str, Array](), list[Diagnostic](), 0
        for block in model.loadings:
            name, k = block.names["decay"], len(block.ctx.factors)
            param, fixed = model.space.params[name], model.space.fixed[name].ravel()
            found, converged = _curves(model, block.ctx, fixed, job)
            decays, blank = found[:, k:], np.isnan(found[:, 0])
            needed = f'{k + np.isnan(fixed).sum()} quotes that a curve of "{block.ctx.panel}" needs'
            if blank.all():
                help = "give more quotes, fix the decays, or use fewer factors"
                raise TsdslError(Diagnostic("TS411", f"no date has the {needed}", help, _KIND))
            if blank.any():
                message = f"{_dates(model, blank)} lack the {needed}, and are left empty"
                warnings.append(warning("TS533", message, "`ml` fills such dates in", _KIND))
            if len(fixed) == 2 and (close := merged(decays)).any():
                message = (
                    f"the two decays merge on {_dates(model, close)}, where the curvatures offset "
                    f"each other at up to ±{np.abs(found[close, 2:4]).max():,.0f}"
                )
                help = "use the curve there, but not its factors; Nelson-Siegel's are steadier"
                warnings.append(warning("TS532", message, help, (*block.ctx.key, "kind")))
            stalled += int((~converged & ~blank).sum())
            values[name] = np.nanmedian(decays, axis=0).reshape(param.shape)
            by_date |= zip([*block.ctx.factors, *param.entry_names(name)], found.T, strict=True)
        if stalled:
            message = f"the climb did not end on {stalled} dates"
            warnings.append(warning("TS501", message, "fix a decay, or use fewer factors", _KIND))
        details: dict[str, Any] = {"note": "least squares on each date alone", "by_date": {}}
        for label, column in by_date.items():
            details["by_date"][label] = [None if np.isnan(x) else x for x in column.tolist()]
        return Estimate(values, not stalled, None, tuple(warnings), details)


def _dates(model: Problem, chosen: Array) -> str:
    days = model.form.dates[chosen].astype("M8[D]")
    return f"{len(days)} of {len(chosen)} dates ({listing(days, 3)})"


def _days(model: Problem, panel: str) -> Iterator[Day]:
    """A zero yield is that of a bond with one flow."""
    y, quotes = model.observations.series[:, model.form.panels[panel]], model.form.quotes.get(panel)
    months, each = model.form.maturities[panel], np.arange(y.shape[1])
    flows = each + 1, each, np.ones(len(each)), np.zeros(len(each)), 1200 / months
    for t, row in enumerate(y):
        if quotes:
            day = quotes.days[0 if quotes.yields is None else t]
            months, flows = quotes.months[day.nodes], day[1:]
            row = row if quotes.yields is None else quotes.yields[t, : len(day.ends)]
        ends, places, amounts, offsets, scales = flows
        # Copies, so that every array has the one layout that the kernel is compiled for.
        yield months.copy(), ends, places, amounts.copy(), offsets, scales, row.copy()


def _curves(model: Problem, ctx: Context, fixed: Array, job: Job) -> tuple[Array, Array]:
    """Each date's factors and decays, or NaN if it has fewer quotes; and whether they converged."""
    from tsdsl_std.estimators.each_date.kernels import best_curve

    k, free, (points, climbs) = len(ctx.factors), np.isnan(fixed), _SEARCH[len(fixed)]
    low, high = (np.where(free, end, np.log(fixed)) for end in _DECAYS)
    axes = (np.unique(np.linspace(*ends, points)) for ends in zip(low, high, strict=True))
    grid = np.array([row for row in product(*axes) if len(set(row)) == len(row) or not free.any()])
    count = len(model.form.dates)
    found, converged = np.full((count, k + len(fixed)), np.nan), np.zeros(count, bool)
    for t, day in enumerate(_days(model, ctx.panel)):
        job.progress("fitting each date", t, count)
        if len(quotes := day[-1][~np.isnan(day[-1])]) >= k + free.sum():
            flat = np.append(np.median(quotes), np.zeros(k - 1))
            found[t], converged[t] = best_curve(day, flat, grid, climbs, low, high)
            found[t, k:] = np.where(free, np.exp(found[t, k:]), fixed)
    return found, converged
