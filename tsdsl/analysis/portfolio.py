"""The return on a set of cash flows, by horizon."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsdsl.analysis.draws import Draws
from tsdsl.analysis.forecast import Futures, asked, future_dates, futures_of, generator
from tsdsl.analysis.panels import check_units, curves, picked, stacked
from tsdsl.analysis.question import Question
from tsdsl.analysis.scenario import Given
from tsdsl.arrays import Array
from tsdsl.data.cash_flows import CashFlows, Flows, read_flows
from tsdsl.diagnostics import Diagnostic, announce, fault, warning
from tsdsl.labels import format_maturity
from tsdsl.limits import within
from tsdsl.statespace.measurement import Measurement

_TAIL = 0.05
_NOW = 1e-6  # months: a flow so near has been paid
_DRAWS, _WORK = 500, 12_000_000  # of a posterior; and the prices and states that may be simulated


class _Curve(NamedTuple):
    """Yields that stop at any `lower_bound`, as the forecasts' do."""

    yields: Measurement
    floor: float

    def prices(self, months: Array, x: Array) -> Array:
        yields = np.maximum(self.yields.at(months).mean(x), self.floor)
        return np.asarray(np.exp(-months * yields / 1200))

    def slopes(self, months: Array, x: Array) -> Array:
        """(months, states): those of the prices, at one state."""
        yields = self.yields.at(months)
        by_yield = -months / 1200 * self.prices(months, x) * (yields.mean(x) > self.floor)
        return np.asarray(by_yield[:, None] * yields.jacobian(x))


def _values(flows: Flows, curve: _Curve, step: float, origin: Array, x: Array) -> Iterator[Array]:
    """At each horizon, along paths of the state. What has been paid earns the yield of one step."""
    cash, before = np.zeros(len(x)), origin
    for h in range(x.shape[1]):
        left = flows.months - (h + 1) * step
        due, later = (left <= _NOW) & (left > _NOW - step), left > _NOW
        if cash.any() or due.any():
            # A flow within the step is bought at its price and rolled to the step's end.
            prices = curve.prices(np.append(left[due] + step, step), before)
            cash = (cash + prices[..., :-1] @ flows.amounts[due]) / prices[..., -1]
        before = x[:, h]
        held = curve.prices(left[later], before) @ flows.amounts[later] if later.any() else 0
        yield cash + held


def _exposures(flows: Flows, curve: _Curve, step: float, x: Array) -> Array:
    """(horizon, states): the change in value for one unit more of each state."""
    found = np.zeros(x.shape)
    for h, state in enumerate(x):
        left = flows.months - (h + 1) * step
        if (later := left > _NOW).any():
            found[h] = flows.amounts[later] @ curve.slopes(left[later], state)
    return found


def _worth(flows: Flows, curve: _Curve, x: Array) -> float:
    gross = curve.prices(flows.months, x) * flows.amounts
    if not (worth := float(gross.sum())) > 1e-3 * np.abs(gross).sum():
        message = f"the cash flows are worth {worth:.4g} today, so they have no return in percent"
        raise fault("TS714", message, "add the capital that stands behind them, as a flow at 1M")
    return worth


def _beyond_the_data(draws: Draws, panel: str, flows: Flows, curve: _Curve) -> list[Diagnostic]:
    reach = draws.form.maturities[panel].max() + draws.form.forwards.get(panel, 0.0)
    if bonds := draws.model.data.panels[panel].bonds:
        reach = round(bonds.months[-1])  # the last date's longest
    gross = np.abs(curve.prices(flows.months, draws.states[-1]) * flows.amounts)
    if not (share := gross[flows.months > reach + 1e-3].sum() / gross.sum()):
        return []
    message = (
        f"{100 * share:.3g}% of the cash flows' gross value lies beyond {format_maturity(reach)}, "
        f'the longest maturity of "{panel}", and is priced on an extrapolated curve'
    )
    help = f"fit yields out to {format_maturity(flows.months.max())}, if there are any"
    return [warning("TS715", message, help)]


def portfolio_returns(
    draws: Draws,
    cash_flows: CashFlows,
    horizon: int,
    given: Given | None,
    shocks: Iterable[str] | None,
    seed: int | None,
    panel: str | None = None,
) -> pd.DataFrame:
    """On each of the model's curves, or on the one that is named."""
    names, flows = picked(curves(draws), panel), read_flows(cash_flows)
    question = asked(draws, future_dates(draws.model.data, horizon), given, shocks, panel=panel)
    question.with_states, tables, warnings = True, {}, []
    for name in names:
        check_units(draws, name, prices=True)
        floor = draws.form.floors[draws.form.panels[name]][0]
        central = _Curve(draws.ssm.panels[name], floor)
        with np.errstate(all="ignore"):
            tables[name] = _returns(question, name, central, flows, horizon, seed)
        if not (finite := np.isfinite(tables[name]["sd"].to_numpy())).all():
            message = f"the portfolio's value overflows {finite.argmin() + 1} periods ahead"
            raise fault("TS701", message, "use a much shorter horizon, or fit stationary dynamics")
        warnings += _beyond_the_data(draws, name, flows, central)
    announce(warnings)
    table = stacked(draws, tables)
    table.attrs |= {"warnings": [found.record() for found in warnings]} if warnings else {}
    return table


def _returns(
    question: Question, panel: str, central: _Curve, flows: Flows, horizon: int, seed: int | None
) -> pd.DataFrame:
    draws, floor = question.draws, central.floor
    form, step = draws.form, draws.model.dynamics.ctx.step
    dates, rng = future_dates(draws.model.data, horizon), generator(draws, seed)
    worth = _worth(flows, central, draws.states[-1])
    work = (
        horizon
        * (len(flows.months) + len(form.series) + form.m)
        * (20 if not form.is_linear else 1)
    )
    paths = int(np.clip(_WORK // work, 2000, 100_000))
    laws, each = (_DRAWS, min(paths, 10_000) // _DRAWS) if draws.are_sampled else (1, paths)
    within("values held at once", laws * horizon * len(form.series), "ask for fewer periods")
    futures = futures_of(draws, horizon, laws, question, rng)
    returns, states = [], []
    for future in futures.laws:
        x = future.sample(each, rng)[..., -form.m :]
        curve, origin = _Curve(future.panels[panel], floor), future.arrays.a1[: form.m]
        today = curve.prices(flows.months, origin) @ flows.amounts
        returns.append(100 * (np.array(list(_values(flows, curve, step, origin, x))) / today - 1))
        states.append(x.mean(axis=0))
    exposures = 100 * _exposures(flows, central, step, np.mean(states, axis=0)) / worth
    by_factor = dict(zip(form.factors, exposures.T[: form.r], strict=True))
    return _table(np.hstack(returns), dates, by_factor, futures)


def _table(
    returns: Array, dates: pd.DatetimeIndex, exposures: Mapping[str, Array], futures: Futures
) -> pd.DataFrame:
    ordered = np.sort(returns, axis=1)
    low, middle, high = np.quantile(ordered, [_TAIL, 0.5, 1 - _TAIL], axis=1)
    columns = {
        "mean": returns.mean(axis=1),
        "sd": returns.std(axis=1),
        "q05": low,
        "q50": middle,
        "q95": high,
    }
    columns["shortfall"] = ordered[:, : int(_TAIL * ordered.shape[1])].mean(axis=1)
    columns |= {f"exposure[{factor}]": values for factor, values in exposures.items()}
    return futures.marked(
        pd.DataFrame({"date": dates, "horizon": np.arange(1, len(dates) + 1), **columns})
    )
