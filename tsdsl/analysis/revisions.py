"""Why the latest rates differ from an earlier run's: revised data, new data or new parameters."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tsdsl.analysis import caveats, review
from tsdsl.analysis.by_date import ByDate
from tsdsl.analysis.curve import by_date_and_series, floored
from tsdsl.analysis.draws import Draws, PointEstimate, PosteriorDraws
from tsdsl.analysis.panels import Maturities, by_curve, check_units, curves, picked, stacked
from tsdsl.analysis.points import Points, parse_points
from tsdsl.analysis.premia import priced_panels, split
from tsdsl.analysis.record import Fit, draws_of
from tsdsl.api import Job
from tsdsl.arrays import Array
from tsdsl.data.dataset import Dataset
from tsdsl.data.vintages import continued, revised
from tsdsl.diagnostics import Diagnostic, fault, listing, warning
from tsdsl.model import describe
from tsdsl.model.model import Model
from tsdsl.model.numerics import numerics

CAUSES = ("revised_data", "new_data", "parameters")
_LAST = slice(-1, None)
_REVISION = 0.25  # of the usual move: most values do not change by as much


def rates(draws: Draws, name: str, points: Points, rows: slice = _LAST) -> dict[str, Array]:
    """The `fitted` rate and, if the curve is priced, `expected` and `premium`: (rows, points)."""
    check_units(draws, name)
    if name not in priced_panels(draws.ssm):
        dates = draws.form.dates[rows]
        fitted = draws.mean(lambda d: points.on(d.ssm.panels[name].at).mean(d.states[rows], dates))
        return {"fitted": floored(draws, name, fitted)["fitted"]}
    fitted, neutral, expected = split(draws, name, points, rows)
    shown = floored(draws, name, fitted)["fitted"]
    return {"fitted": shown, "expected": expected, "premium": fitted - neutral}


def doubts_of(draws: Draws, name: str, points: Points, last: dict[str, Array]) -> list[Diagnostic]:
    """Of the `rates` on the last date."""
    keys = {"panel": name, "date": draws.form.dates[-1], "series": points.labels}
    found = caveats.beyond_the_bonds(draws, pd.DataFrame(keys))
    if "premium" in last:  # the review wants a row for each date
        premia = np.pad(last["premium"][-1:], ((len(draws.form.dates) - 1, 0), (0, 0)))
        table = by_date_and_series(draws.form, points.labels, premium=premia)
        found += review.of_premia(draws, name, table)
    return found


def revisions(
    new: Fit, old: Fit, maturities: Maturities, panel: str | None
) -> tuple[pd.DataFrame, list[Diagnostic]]:
    """The table, and any doubts beyond those of the new fit."""
    if not isinstance(old, Fit):
        raise fault("TS603", "`since` takes a result", "open its run with tsdsl.open_run(folder)")
    draws, tables = draws_of(new), {}
    asked = by_curve(picked(curves(draws), panel), maturities)
    stages = _stages(old, new)
    doubts = [replace(d, message=f"in the earlier run, {d.message}") for d in old.doubts]
    doubts += _wholesale(old.model.data, stages[1].model.data)
    for name, typed in asked.items():
        points = parse_points(typed or draws.form.maturities[name].tolist())
        found = [rates(stage, name, points) for stage in stages]
        quantities = [quantity for quantity in found[0] if quantity in found[-1]]
        levels = np.array([np.vstack([own[q] for q in quantities]).T.ravel() for own in found])
        keys = pd.MultiIndex.from_product([points.labels, quantities], names=["series", "quantity"])
        parts = dict(zip(CAUSES, np.diff(levels, axis=0), strict=True))
        columns = {"old": levels[0], **parts, "new": levels[-1]}
        tables[name] = pd.DataFrame(columns, keys).reset_index()
        doubts += doubts_of(draws, name, points, found[-1])
    table = caveats.noted(stacked(draws, tables), " ".join(_remarks(old, new)))
    return caveats.noted(table, caveats.not_par(draws.form)), doubts


def _stages(old: Fit, new: Fit) -> list[Draws]:
    """The old fit; its parameters on the revised data, and then on all; and the new fit."""
    was, now = old.model, new.model
    if (was.form.forwards, list(was.form.quotes)) != (now.form.forwards, list(now.form.quotes)):
        message = "the earlier run cannot be compared: its series are quoted in another way"
        raise fault("TS702", message, "give an earlier run of the same series")
    whole, stages = continued(was.spec, was.data, now.data), [draws_of(old)]
    for data in (revised(was.data, whole), whole):
        if data.digest() == stages[-1].model.data.digest():
            stages.append(stages[-1])
        elif _share_their_draws(old, new) and data.digest() == now.data.digest():
            stages.append(draws_of(new))  # drawing the states again would only add noise
        else:
            stages.append(_frozen(old, data))
    return [*stages, draws_of(new)]


def _share_their_draws(old: Fit, new: Fit) -> bool:
    if not (old.posterior and new.posterior):
        return False
    return np.array_equal(old.posterior.entries, new.posterior.entries)


def _frozen(fit: Fit, data: Dataset) -> Draws:
    """As an update would leave it: what the parts made from the sample stays too."""
    spec = fit.model.spec
    model, estimator = Model(spec, data, fit.model.constants), spec.structure.estimator
    with numerics():
        if not spec.structure.has_dynamics:
            found = estimator.call(estimator.plugin.run, model, Job(spec.tables.estimator.seed))
            return ByDate(model, found.values, found.details["by_date"])
        if not fit.posterior:
            return PointEstimate(model, fit.point, None)
        model = model.but(priors=fit.model.priors)
        posterior = estimator.call(estimator.plugin.refilter, model, fit.posterior)
        return PosteriorDraws(model, fit.point, posterior)


def changed_tables(one: Fit, other: Fit) -> list[str]:
    """Those in which two fits are of different models."""

    def tables(fit: Fit) -> dict[str, Any]:
        raw = describe.resolved(fit.model)
        raw["estimator"].pop("seed", None)
        return {name: raw[name] for name in raw.keys() - {"name", "data", "sample", "backtest"}}

    first, second = tables(one), tables(other)
    return sorted(name for name in first | second if first.get(name) != second.get(name))


def _remarks(old: Fit, new: Fit) -> Iterator[str]:
    was, now = old.model.data, new.model.data
    yield f"`old` is on {was.dates[-1]:%Y-%m-%d}, and `new` on {now.dates[-1]:%Y-%m-%d}."
    if changed := changed_tables(old, new):
        yield f"`parameters` includes the change of model, in {listing(f'[{n}]' for n in changed)}."
    if was.periods[0] != now.periods[0]:
        yield f"`parameters` includes the move of the start, from {was.label(0)} to {now.label(0)}."
    if old.posterior or new.posterior:
        yield "The parts are posterior means, with Monte Carlo error."


def _wholesale(old: Dataset, now: Dataset) -> Iterator[Diagnostic]:
    """Revisions are small or few. Another country's curve differs nearly everywhere."""
    for name, panel in old.panels.items():
        was = pd.DataFrame(panel.values)
        change, move = (was - now.panels[name].values).abs(), was.diff().abs()
        if (change.median() > _REVISION * move.median()).mean() > 0.5:
            message = (
                f'most values of "{name}" differ from the earlier run\'s, and count as revised'
            )
            yield warning("TS702", message, "check that both runs are of the same series")
