"""The value of a set of cash flows, and the return on it, by horizon."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsdsl.analysis.caveats import noted
from tsdsl.analysis.draws import Draws
from tsdsl.analysis.forecast import Futures, asked, from_today, future_dates, futures_of, generator
from tsdsl.analysis.panels import by_panel, check_units, curves, picked, prefix, stacked
from tsdsl.analysis.scenario import Given
from tsdsl.analysis.simulated import Paths, kept_steps, keys_of
from tsdsl.arrays import Array
from tsdsl.data.cash_flows import CashFlows, Flows, read_flows
from tsdsl.diagnostics import Diagnostic, announce, fault, warning
from tsdsl.labels import format_maturity
from tsdsl.limits import within
from tsdsl.statespace.forecast import Forecast
from tsdsl.statespace.measurement import Measurement

_TAIL = 0.05
_PIECE = 2000  # paths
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
    """From horizon 0, along paths of the state. What has been paid earns the yield of one step."""
    cash, before = np.zeros(len(x)), origin
    yield cash + curve.prices(flows.months, origin) @ flows.amounts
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
    """From horizon 0, by state: the change in value for one unit more of each state."""
    found = np.zeros(x.shape)
    for h, state in enumerate(x):
        left = flows.months - h * step
        if (later := left > _NOW).any():
            found[h] = flows.amounts[later] @ curve.slopes(left[later], state)
    return found


def _beyond_the_data(draws: Draws, panel: str, flows: Flows, curve: _Curve) -> list[Diagnostic]:
    reach = draws.form.maturities[panel].max() + draws.form.forwards.get(panel, 0.0)
    if bonds := draws.model.data.panels[panel].bonds:
        reach = round(bonds.months[-1])  # the last date's longest
    gross = np.abs(curve.prices(flows.months, draws.states[-1]) * flows.amounts)
    if not (share := gross[flows.months > reach + 1e-3].sum() / gross.sum()) > 0:
        return []
    message = (
        f"{100 * share:.3g}% of the cash flows' gross value lies beyond {format_maturity(reach)}, "
        f'the longest maturity of "{panel}", and is priced on an extrapolated curve'
    )
    help = f"fit yields out to {format_maturity(flows.months.max())}, if there are any"
    return [warning("TS715", message, help)]


class Portfolio:
    """Some cash flows on each of the model's curves, or on the one that is named."""

    def __init__(
        self,
        draws: Draws,
        cash_flows: CashFlows,
        horizon: int,
        given: Given | None = None,
        shocks: Iterable[str] | None = None,
        seed: int | None = None,
        panel: str | None = None,
    ) -> None:
        self.draws, self.horizon, self.seed = draws, horizon, seed
        names, self.flows = picked(curves(draws), panel), read_flows(cash_flows)
        dates = future_dates(draws.model.data, horizon)
        self.question = asked(draws, dates, given, shocks, panel=panel)
        self.question.with_states, self.step = True, draws.model.dynamics.ctx.step
        self.curves: dict[str, _Curve] = {}
        self.warnings: list[Diagnostic] = []
        for name in names:
            check_units(draws, name, prices=True)
            floor = draws.form.floors[draws.form.panels[name]][0]
            self.curves[name] = _Curve(draws.ssm.panels[name], floor)
            with np.errstate(all="ignore"):
                self.warnings += _beyond_the_data(draws, name, self.flows, self.curves[name])

    def _simulated(
        self, panel: str, laws: int, each: int
    ) -> tuple[Futures, Iterator[tuple[Array, Array]]]:
        """For each law: the values (horizon + 1, paths), and the mean state by horizon."""
        form, rng = self.draws.form, generator(self.draws, self.seed)
        size = laws * self.horizon * len(form.series)
        within("values held at once", size, "ask for fewer periods")
        futures = futures_of(self.draws, self.horizon, laws, self.question, rng)

        def valued(future: Forecast) -> tuple[Array, Array]:
            x, origin = future.sample(each, rng)[..., -form.m :], future.arrays.a1[: form.m]
            curve = self.curves[panel]._replace(yields=future.panels[panel])
            with np.errstate(all="ignore"):
                values = np.array(list(_values(self.flows, curve, self.step, origin, x)))
                finite = np.isfinite(values.std(axis=1))
            if not finite.all():
                message = f"the portfolio's value overflows {finite.argmin()} periods ahead"
                help = "use a much shorter horizon, or fit stationary dynamics"
                raise fault("TS701", message, help)
            return values, x.mean(axis=0)

        return futures, map(valued, futures.laws)

    def paths(self, count: int, every: int = 1) -> Paths:
        """Every curve values the flows along the same paths of the state."""
        draws, steps = self.draws, kept_steps(self.horizon, every, count)
        within("numbers in the output", count * self.horizon, "ask for fewer paths or periods")
        each = min(-(-count // _DRAWS) if draws.are_sampled else count, _PIECE)
        firsts = range(0, count, each)
        futures, valued = zip(
            *(self._simulated(name, len(firsts), each) for name in self.curves), strict=True
        )
        pieces = (
            np.dstack([values[steps, : count - first].T for values, _ in found])
            for first, *found in zip(firsts, *valued, strict=True)
        )
        labels = [f"{prefix(draws, name)}portfolio" for name in self.curves]
        keys = keys_of(from_today(draws.model.data, self.horizon)[steps], steps, labels)
        return Paths(by_panel(draws, futures[0].marked(keys)), count, pieces, self.warnings)

    def table(self) -> pd.DataFrame:
        table = stacked(self.draws, {name: self._table(name) for name in self.curves})
        announce(self.warnings)
        if self.warnings:
            table.attrs["warnings"] = [found.record() for found in self.warnings]
        return table

    def _table(self, panel: str) -> pd.DataFrame:
        draws, flows, form, curve = self.draws, self.flows, self.draws.form, self.curves[panel]
        work = self.horizon * (len(flows.months) + len(form.series) + form.m)
        paths = int(np.clip(_WORK // (work * (1 if form.is_linear else 20)), 2000, 100_000))
        laws, each = (_DRAWS, min(paths, 10_000) // _DRAWS) if draws.are_sampled else (1, paths)
        futures, valued = self._simulated(panel, laws, each)
        by_law, states = zip(*valued, strict=True)
        values, x = np.hstack(by_law), np.vstack([draws.states[-1], np.mean(states, axis=0)])
        exposures = dict(zip(form.factors, _exposures(flows, curve, self.step, x).T, strict=False))
        today = curve.prices(flows.months, x[0]) * flows.amounts
        has_return = min(today.sum(), values[0].min()) > 1e-3 * np.abs(today).sum()
        percent = 100 / today.sum() if has_return else np.nan
        returns = 100 * (values / values[0] - 1) if has_return else np.full(values.shape, np.nan)
        money = _described(values)
        columns = _described(returns)
        columns |= {f"exposure[{name}]": percent * own for name, own in exposures.items()}
        columns["value"] = money.pop("mean")
        if not has_return:
            money |= {f"exposure[{name}]": own for name, own in exposures.items()}
        columns |= {f"value_{name}": own for name, own in money.items()}
        keys = {"date": from_today(draws.model.data, self.horizon), "horizon": range(len(values))}
        remark = (
            f"The cash flows are worth {today.sum():.4g} today, so they have no return in percent."
        )
        return noted(futures.marked(pd.DataFrame(keys | columns)), "" if has_return else remark)


def _described(sample: Array) -> dict[str, Array]:
    """Of each row."""
    ordered = np.sort(sample, axis=1)
    low, middle, high = np.quantile(ordered, [_TAIL, 0.5, 1 - _TAIL], axis=1)
    moments = {"mean": sample.mean(axis=1), "sd": (sample - middle[:, None]).std(axis=1)}
    shortfall = ordered[:, : int(_TAIL * ordered.shape[1])].mean(axis=1)
    return moments | {"q05": low, "q50": middle, "q95": high, "shortfall": shortfall}


def in_money(table: pd.DataFrame) -> pd.DataFrame:
    """A portfolio's table, with the figures of its value under the names of its return's."""
    own = table.filter(regex="^(panel|date|horizon|value)").rename(columns={"value": "mean"})
    return own.rename(columns=lambda name: name.removeprefix("value_"))
