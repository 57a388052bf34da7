"""Forecasts from a run of origins. Each sees only its own window of the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tsdsl.analysis.forecast import forecast
from tsdsl.analysis.panels import find_series, series_labels
from tsdsl.analysis.premia import latest_premia, priced_panels
from tsdsl.analysis.record import draws_of
from tsdsl.api import Job
from tsdsl.arrays import Array
from tsdsl.backtesting.predictive import Mixture, Outcomes, gaussian_scores
from tsdsl.data.dataset import Dataset
from tsdsl.data.sample import finish
from tsdsl.diagnostics import TsdslError, fault, suggest
from tsdsl.fit.running import run
from tsdsl.fit.update import refilter
from tsdsl.model.model import Model
from tsdsl.model.numerics import numerics
from tsdsl.result import Result
from tsdsl.spec.schema import BacktestTable
from tsdsl.spec.spec import Spec
from tsdsl.tables import records_of

BLOCK = 24  # origins whose warm starts form one chain, wherever they run
BACKTEST_PATHS = 1000
_REFILTERED_DRAWS = 200
Records = list[dict[str, Any]]


@dataclass(frozen=True)
class Plan:
    spec: Spec
    sample: Dataset  # not standardised
    options: BacktestTable
    origins: range
    targets: range
    columns: list[int]

    @property
    def blocks(self) -> list[range]:
        every = self.options.refit_every
        size = every * -(-BLOCK // every)
        return [self.origins[i : i + size] for i in range(0, len(self.origins), size)]

    def window(self, origin: int) -> slice:
        return slice(max(0, origin + 1 - (self.options.window or origin + 1)), origin + 1)


def make_plan(spec: Spec, sample: Dataset) -> Plan:
    options, n = spec.tables.backtest or BacktestTable(), len(sample.dates)
    which = "targets" if options.targets else "origins"
    first, last = n // 2, n - 2  # by default, the second half of the sample
    if span := options.targets or options.origins:
        rows = [sample.rows_in(date) for date in span]
        if not (rows[0].size and rows[1].size and rows[0][0] <= rows[1][-1]):
            message = f"the {which} are not a span within the sample, {sample.label(0)} to {sample.label(-1)}"
            raise fault(
                "TS409", message, "give a first and a last date inside it", ("backtest", which)
            )
        first, last = int(rows[0][0]), int(rows[1][-1])
    targets = range(first, last + 1) if options.targets else range(n)
    if options.targets:
        first, last = first - max(options.horizons), last - min(options.horizons)
    if first + 1 < (options.window or 3):
        message = "the first origin has too few dates before it"
        raise fault(
            "TS411", message, f"start the {which} later, or shorten the window", ("backtest", which)
        )
    columns = [
        i
        for name, p in sample.panels.items()
        if p.maturities.size
        for i in range(len(sample.series))[sample.columns(name)]
    ]
    if options.series:
        columns = []
        for i, label in enumerate(options.series):
            if not (found := find_series(sample, label)):
                raise fault(
                    "TS104",
                    f'no series is "{label}"',
                    suggest(label, sample.series),
                    ("backtest", "series", i),
                )
            columns += found
    return Plan(
        spec,
        sample,
        options,
        range(first, last + 1),
        targets,
        list(dict.fromkeys(columns or range(len(sample.series)))),
    )


def _spec_for(plan: Plan, window: Dataset) -> Spec:
    """Without the shifts that the window does not hold."""
    shifts, first = plan.spec.tables.dynamics.shifts, max(1, plan.spec.structure.presample)
    kept = [date for date in shifts if (window.rows_in(date) >= first).any()]
    return plan.spec if kept == shifts else plan.spec.updated(dynamics={"shifts": kept})


def _fit(plan: Plan, window: Dataset, earlier: Result | None) -> Result:
    spec = _spec_for(plan, window)
    model = Model(spec, finish(spec, window))
    warm = (
        earlier
        and (earlier.converged or earlier.posterior)
        and earlier.model.space.names == model.space.names
    )
    start = earlier.point if earlier and warm else None
    sampled = spec.structure.estimator.plugin.uses_priors
    seed = _seed(plan, window) if sampled else spec.tables.estimator.seed
    return run(model, Job(seed, start, standard_errors=False, jobs=1))


def _seed(plan: Plan, window: Dataset) -> int:
    """One for each origin, so that Monte Carlo errors average out over them."""
    entropy = [plan.spec.tables.estimator.seed, window.dates[-1].toordinal()]
    return int(np.random.SeedSequence(entropy).generate_state(1)[0])


def _thinned(result: Result) -> Result:
    """Between refits, a posterior is filtered again at each origin, and few draws must do."""
    if not (old := result.posterior):
        return result
    every = max(1, old.entries[..., 0].size // _REFILTERED_DRAWS, min(6, old.entries.shape[1] // 2))
    entries, last, carry = (each[:, ::every] for each in (old.entries, old.last_state, old.carry))
    few = replace(
        old, entries=entries, last_state=last, carry=carry, kept=np.arange(entries.shape[1])
    )
    return replace(result, posterior=few, values=result.point, details={})


def run_block(plan: Plan, origins: range) -> tuple[Records, Records, Records, Records]:
    """The forecasts, the origins that failed, any premia, and the refits' scalar parameters."""
    forecasts, failures, premia, params, fitted, fitted_at = [], [], [], [], None, 0
    for origin in origins:
        try:
            if fitted is None or (origin - origins[0]) % plan.options.refit_every == 0:
                result = fitted = _fit(plan, plan.sample.cut(plan.window(origin)), fitted)
                fitted_at = origin
            else:
                window = plan.sample.cut(slice(plan.window(fitted_at).start, origin + 1))
                spec = fitted.model.spec
                if fitted.posterior:
                    spec = spec.updated(estimator={"seed": _seed(plan, window)})
                result = refilter(_thinned(fitted), spec, window)
            with numerics():
                forecasts += _records(plan, origin, result)
                premia += _premia(result)
            if result is fitted:
                params += _scalars(plan, origin, result)
        except (TsdslError, np.linalg.LinAlgError, ArithmeticError) as error:
            cause = (
                (error.diagnostics[0].code, error.diagnostics[0].message)
                if isinstance(error, TsdslError)
                else ("TS305", str(error))
            )
            failures.append(
                {"origin": plan.sample.dates[origin], "code": cause[0], "message": cause[1]}
            )
            fitted = None
    return forecasts, failures, premia, params


def _scalars(plan: Plan, origin: int, result: Result) -> Records:
    """The estimated parameters that are single numbers, such as a decay or a prior's weight."""
    table = result.params[result.params["status"] != "fixed"]
    scalars = [name for name, param in result.model.space.params.items() if not param.shape]
    table = table[table.index.isin(scalars)].reindex(columns=["estimate", "q05", "q95"])
    return [
        {"origin": plan.sample.dates[origin], **row}
        for row in records_of(table.rename_axis("parameter").reset_index())
    ]


def _codes(result: Result) -> str:
    return " ".join(sorted({found.code for found in result.changed_defaults + result.doubts}))


def _premia(result: Result) -> Records:
    """Those that the origin would have published."""
    draws = draws_of(result)
    if not priced_panels(draws.ssm):
        return []
    table = latest_premia(draws).rename(columns={"date": "origin"})
    return [dict(row) for row in records_of(table.assign(warnings=_codes(result)))]


def _records(plan: Plan, origin: int, result: Result) -> Records:
    """Forecasts in the units before standardising, beside the outcome and the random walk's."""
    sample, y, panels = plan.sample, plan.sample.y, result.model.data.panels.values()
    seed, codes = _seed(plan, result.model.data) + 1, _codes(result)
    horizons = [h for h in sorted(set(plan.options.horizons)) if origin + h in plan.targets]
    if not horizons:
        return []
    scale = np.concatenate([np.ones(len(p.series)) if p.scale is None else p.scale for p in panels])
    centre = np.concatenate(
        [np.zeros(len(p.series)) if p.centre is None else p.centre for p in panels]
    )
    draws, used = draws_of(result), ((y - centre) / scale)[:, plan.columns]
    floors, labels = draws.form.floors[plan.columns], series_labels(draws)
    outcomes = Outcomes(horizons, plan.columns, used[np.add(origin, horizons)], floors)
    mixture = Mixture(draws, outcomes, np.random.default_rng(seed + 1))
    table = forecast(mixture.watched(), max(plan.options.horizons), None, BACKTEST_PATHS, seed)
    made = {
        name: table[name].to_numpy().reshape(-1, len(scale)) * scale + centre * (name != "sd")
        for name in ("mean", "sd", "q05", "q50", "q95")
    }
    if not np.isfinite(made["sd"]).all():
        raise ArithmeticError("the forecast is not finite")
    past = pd.DataFrame(y[plan.window(origin)])
    last, step = past.ffill().to_numpy()[-1], np.sqrt((past.diff() ** 2).mean().to_numpy())
    by_law = _by_own_law(mixture, used[plan.window(origin)], scale[plan.columns])
    return [
        {
            "origin": sample.dates[origin],
            "date": sample.dates[origin + h],
            "horizon": h,
            "series": labels[i],
        }
        | {"actual": y[origin + h, i], **{name: value[h - 1, i] for name, value in made.items()}}
        | {"walk_mean": last[i], "walk_sd": step[i] * np.sqrt(h), "converged": result.converged}
        | {"warnings": codes}
        | {name: value[row, column] for name, value in by_law.items()}
        for row, h in enumerate(horizons)
        for column, i in enumerate(plan.columns)
    ]


def _by_own_law(mixture: Mixture, past: Array, scale: Array) -> dict[str, Array]:
    """Scores by horizon and scored series, in the units before standardising.

    The random walk is floored as the model is, or a chance would be compared with a density.
    """
    outcomes, own = mixture.outcomes, mixture.scores()
    walk = gaussian_scores(*_walk(past, outcomes.horizons), outcomes, mixture.rng)
    units = np.log(scale) * (outcomes.values > outcomes.floors)
    found = {"law_crps": own.crps * scale}
    for prefix, scores in (("", own), ("walk_", walk)):
        joint = scores.joint - units.sum(axis=1)
        found[f"{prefix}law_log_score"] = scores.log_score - units
        found[f"{prefix}joint_log_score"] = np.broadcast_to(joint[:, None], units.shape)
    return found


def _walk(past: Array, horizons: Sequence[int]) -> tuple[Array, Array]:
    """The random walk's mean and covariance, from the mean products of the changes that are seen."""
    changes = np.diff(past, axis=0)
    seen, changes = 1.0 * ~np.isnan(changes), np.nan_to_num(changes)
    cov = changes.T @ changes / np.where((pairs := seen.T @ seen) > 0, pairs, np.nan)
    if len(changes) < len(cov):  # it is singular, which rounding might hide
        cov[~np.eye(len(cov), dtype=bool)] = np.nan
    last = pd.DataFrame(past).ffill().to_numpy()[-1]
    return np.tile(last, (len(horizons), 1)), np.multiply.outer(horizons, cov)
