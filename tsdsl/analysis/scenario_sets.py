"""Paths of one arbitrage-free curve with its deflator, and their martingale test.

Prices are held as -1200 log(price), which is months times the yield. A shift of the short rate that
depends on time alone adds its integral to those, and leaves the set free of arbitrage.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from tsdsl.analysis.caveats import noted
from tsdsl.analysis.curve import parse_maturities
from tsdsl.analysis.draws import Draws
from tsdsl.analysis.forecast import forecast_paths, from_today, generator
from tsdsl.analysis.match import Match, ZeroCurve, read_match
from tsdsl.analysis.panels import Maturities, by_curve, by_panel, check_units, only, prefix, stacked
from tsdsl.analysis.points import parse_points
from tsdsl.analysis.premia import priced_curves, priced_panels, pricing_of
from tsdsl.analysis.question import SHORT, YIELD, ZERO
from tsdsl.analysis.scenario import Given
from tsdsl.analysis.simulated import Paths, kept_steps, keys_of
from tsdsl.arrays import Array
from tsdsl.diagnostics import Diagnostic, TsdslError, fault, listing, warning
from tsdsl.labels import format_maturity
from tsdsl.limits import checked_horizon, within
from tsdsl.statespace.bounded import Bounded, thinned
from tsdsl.statespace.measurement import Measurement, forward_weights
from tsdsl.statespace.short_rate import ShortRate, simulated_prices

DEFLATOR, MEASURES = "deflator", ("risk_neutral", "physical")
_BATCH, _VALUES_IN_A_PIECE = 500, 20_000
_PRICING_PATHS = 40_000, 1_000_000  # under a bound: four for each of the set's, within these limits
_INSTANT = 1e-3  # months
_LARGEST = 700 * 1200  # of which the price is still a number
_SKEWED = 4.0  # the variance of a log deflator

Prices = Callable[[Array], Array]


class ScenarioSet:
    """On the dates so many `steps` ahead, with yields at these `months`."""

    def __init__(
        self,
        draws: Draws,
        panel: str,
        measure: str,
        match: Match | None,
        count: int,
        steps: Array,
        months: Array,
    ) -> None:
        within("numbers in the output", count * int(steps[-1]), "ask for fewer paths or periods")
        self.draws, self.panel, self.count, self.steps = draws, panel, count, steps
        self.origin, self.measure = draws.states[-1], measure
        self.neutral, self.rate = _short_rates(draws, panel, measure)
        self.given = None if match is None else read_match(draws, panel, match)
        # From each date: nothing, the short rate's own life, and each maturity.
        spans = np.array([0.0, pricing_of(draws.ssm, panel).period or _INSTANT, *months])
        ends = steps[:, None] * self.rate.step + spans
        self.reach = float(ends.max())
        with np.errstate(all="ignore"):
            self.curve, self.corrections, own, fitted = self._priced(months, ends)
            wanted = _through(self.given, fitted)(ends) if self.given else fitted(ends)
            shifts = wanted - own(ends)
        if not np.abs(wanted - shifts).max() + np.abs(self.corrections).max() < _LARGEST:
            raise self._overflow()
        self.today = own
        self.prices, self.discounts = np.exp(-wanted[:, 0] / 1200), shifts[:, 0]
        self.shifts = (shifts[:, 1:] - shifts[:, :1]) / spans[1:]

    def _priced(self, months: Array, ends: Array) -> tuple[Measurement, Array, Prices, Prices]:
        """The yields, and their corrections by date; then today's prices by the law, and as fitted."""
        rate, curve = self.neutral, self.draws.ssm.panels[self.panel]
        if not isinstance(formula := curve.at(months), Bounded):
            own, fitted = (partial(_prices, each, self.origin) for each in (rate.yields, curve.at))
            return rate.yields(months), np.zeros(()), own, fitted
        formula = thinned(formula, 0.0 if rate.is_continuous else rate.step, months)
        # The formula is no law's exact price, so it is moved to agree with the law's on average.
        observed = self.draws.form.maturities[self.panel].max()
        last = int(max(self.reach, observed) / rate.step) + 1
        count = int(np.clip(4 * self.count, *_PRICING_PATHS))
        found = simulated_prices(rate, self.origin, last, self.steps, formula, months, count)

        def exact(months: Array) -> Array:
            return np.asarray(np.interp(months / rate.step, np.arange(last + 1), found.bonds))

        return formula, (exact(ends[:, 2:]) - found.rolled) / months, exact, exact

    def _overflow(self) -> TsdslError:
        message = f'the prices of "{self.panel}" overflow within {self.reach / 12:.3g} years'
        help = "use a shorter horizon and shorter maturities, or fit a law with no explosive root"
        return fault("TS701", message, help)

    def batches(self, seed: int | None) -> Iterator[tuple[Array, Array]]:
        """The states (paths, dates, states), and the deflators."""
        rng, kept = generator(self.draws, seed), set(self.steps.tolist())
        for first in range(0, self.count, _BATCH):
            walk = self.rate.walk(self.origin, min(_BATCH, self.count - first), rng.spawn(1)[0])
            with np.errstate(all="ignore"):
                seen = [own for i, own in enumerate(islice(walk, max(kept) + 1)) if i in kept]
            states, totals = (np.stack(each, axis=1) for each in zip(*seen, strict=True))
            if not np.abs(totals := totals + self.discounts).max() < _LARGEST:
                raise self._overflow()
            yield states, np.exp(-totals / 1200)

    def rates(self, x: Array) -> tuple[Array, Array]:
        """The short rate and the yields, along paths of the state."""
        yields = np.maximum(self.curve.mean(x) + self.corrections, self.rate.floor)
        return self.rate.at(x) + self.shifts[:, 0], yields + self.shifts[:, 1:]

    @property
    def note(self) -> str:
        start = self.given.name if self.given else "the fitted curve"
        notes = [f"The paths start from {start}. Their rates are continuously compounded."]
        if self.measure == "physical":
            notes.append("They are physical, so their mean deflator is no price.")
        if self.rate.floor > -np.inf and not self.given:
            months = self.draws.form.maturities[self.panel][-1:]
            formula = self.draws.ssm.panels[self.panel].at(months).mean(self.origin)
            gap = 100 * (self.today(months) / months - formula).item()
            notes.append(
                "Under the bound the fit's formula is approximate, and simulated prices move its "
                f"{format_maturity(months.item())} yield by {gap:+.1f} basis points."
            )
        if self.draws.are_sampled:
            notes.append("They leave out the posterior's uncertainty about the parameters.")
        return " ".join(notes)

    @property
    def warnings(self) -> list[Diagnostic]:
        found, given, rate = list[Diagnostic](), self.given, self.neutral
        if given:
            found += given.warnings
        if given and not given.is_observed and self.reach > given.months[-1] + rate.step:
            message = (
                f"{given.name} ends at {format_maturity(given.months[-1])}, and its last forward "
                f"rate is held from there to {self.reach / 12:.3g} years"
            )
            found.append(warning("TS731", message, "give a longer curve, if there is one"))
        if self.measure == "risk_neutral" and rate.floor == -np.inf:
            certain = replace(rate, law=rate.law._replace(cov=0 * rate.law.cov))
            times = self.steps * rate.step
            mean, priced = (_prices(own.yields, self.origin, times) for own in (certain, rate))
            for months in times[(mean - priced) / 600 > _SKEWED][:1]:
                message = (
                    f'from {months / 12:.3g} years on, the deflator of "{self.panel}" is so skewed '
                    "that its mean rests on a few paths with very negative rates"
                )
                help = "trust prices that far out little, or fit a model with a bound"
                found.append(warning("TS732", message, help))
        return found


def _short_rates(draws: Draws, panel: str, measure: str) -> tuple[ShortRate, ShortRate]:
    """Under the law that prices, and under the one that is simulated."""
    if measure not in MEASURES:
        raise fault("TS703", f'"{measure}" is not a measure', f"name one of: {listing(MEASURES)}")
    check_units(draws, panel, prices=True)
    curve, pricing = draws.ssm.panels[panel], pricing_of(draws.ssm, panel)
    if (laws := pricing.laws()) is None:
        message = f'the family of "{panel}" prices for itself, and states no risk-neutral law'
        raise fault("TS703", message, "use a family that has a `pricing_law`")
    if np.isfinite(draws.form.floors[draws.form.panels[panel]]).any():
        message = f'the yields of "{panel}" are censored, which no risk-neutral law prices'
        raise fault("TS703", message, "give its loadings a `bound`, in place of `lower_bound`")
    floor = float(curve.bound.on(None)) if isinstance(curve, Bounded) else -np.inf
    step = draws.model.dynamics.ctx.step
    neutral, actual = (ShortRate(law, step, not pricing.period, floor) for law in laws)
    months = np.array([step, 12.0, 60.0])
    Z = curve.at(months).linear(draws.states[-1]).Z
    if not np.allclose(Z, neutral.yields(months).Z, atol=1e-6):
        message = f'the yields of "{panel}" load on the factors otherwise than their law says'
        raise fault("TS703", message, "fit it with one block of loadings, and no rotation")
    return neutral, actual if measure == "physical" else neutral


def _prices(yields: Callable[[Array], Measurement], x: Array, months: Array) -> Array:
    distinct, places = np.unique(np.append(0.0, months), return_inverse=True)
    found = np.append(0.0, distinct[1:] * yields(distinct[1:]).mean(x))
    return found[places[1:]].reshape(months.shape)


def _through(given: ZeroCurve, fitted: Prices) -> Prices:
    """An observed curve has the model's shape between and beyond its points; others, flat forwards."""
    knots, prices = np.append(0.0, given.months), np.append(0.0, given.months * given.yields)
    if given.is_observed:
        return lambda months: fitted(months) + np.interp(months, knots, prices - fitted(knots))
    last = (prices[-1] - prices[-2]) / (knots[-1] - knots[-2])
    return lambda months: np.interp(months, knots, prices) + last * (months - knots[-1]).clip(0)


def _with_a_law(draws: Draws, panel: str | None) -> list[str]:
    if not priced_panels(draws.ssm):
        message = "the model has no risk-neutral law, so it gives no scenario sets or deflators"
        raise fault("TS703", message, "fit an arbitrage-free family")
    return priced_curves(draws.ssm, panel)


def paths_of(
    draws: Draws,
    horizon: int,
    count: int,
    given: Given | None,
    seed: int | None,
    shocks: Iterable[str] | None,
    series: Maturities,
    panel: str | None,
    measure: str | None,
    match: Match | None,
    every: int,
) -> Paths:
    """A scenario set, if a measure, a match or the deflator is asked for; else the forecast's paths."""
    typed = None if series is None else [series] if isinstance(series, str) else list(series)
    names = {str(name).rpartition(".")[2] for name in typed or ()} - set(draws.form.series)
    if measure is None and match is None and DEFLATOR not in names:
        return forecast_paths(draws, horizon, count, given, seed, shocks, typed, panel, every)
    if given is not None or shocks is not None:
        message = "a scenario set cannot hold future values fixed: that would allow arbitrage"
        raise fault("TS704", message, "leave out the scenario, or the measure, match and deflator")
    asked = by_curve(_with_a_law(draws, panel), typed)
    name, steps = only(list(asked)), kept_steps(horizon, every, count)
    usual = [*filter(None, draws.form.maturities[name].tolist()), SHORT, DEFLATOR]
    labels, months, weights = _columns(draws, name, asked[name] or usual)
    size = count * len(steps) * len(labels)
    within("numbers in the output", size, "ask for fewer paths, dates or series")
    found = ScenarioSet(draws, name, measure or "physical", match, count, steps, months)

    def pieces() -> Iterator[Array]:
        each = max(1, _VALUES_IN_A_PIECE // (len(steps) * len(labels)))
        for states, deflators in found.batches(seed):
            for rows in (slice(i, i + each) for i in range(0, len(states), each)):
                short, yields = found.rates(states[rows])
                yield np.dstack([yields, short, deflators[rows]]) @ weights.T

    keys = keys_of(from_today(draws.model.data, horizon)[steps], steps, labels)
    return Paths(noted(by_panel(draws, keys), found.note), count, pieces(), found.warnings)


def _columns(draws: Draws, panel: str, typed: list[str | float]) -> tuple[list[str], Array, Array]:
    """The labels, some maturities, and the weights on their yields, the short rate and the deflator."""
    names = [str(name).strip().removesuffix(YIELD).removesuffix(ZERO) for name in typed]
    rates = [name for name in names if name not in (SHORT, DEFLATOR)]
    points = parse_points(rates or [draws.model.dynamics.ctx.step])
    months, weights = forward_weights(*points)
    suffix = YIELD if panel in draws.form.forwards else ZERO if panel in draws.form.pars else ""
    labels = [
        own + ("" if t else suffix) for own, t in zip(points.labels, points.starts, strict=True)
    ]
    label_of = dict(zip(rates, labels, strict=False))
    rows = dict(zip(labels, np.pad(weights, ((0, 0), (0, 2))), strict=True))
    rows[SHORT], rows[DEFLATOR] = np.eye(len(months) + 2)[-2:]
    shown = list(dict.fromkeys(label_of.get(name, name) for name in names))
    return [prefix(draws, panel) + own for own in shown], months, np.array([rows[s] for s in shown])


def martingale(
    draws: Draws,
    count: int,
    match: Match | None,
    maturities: Maturities,
    panel: str | None,
    seed: int | None,
    measure: str,
) -> tuple[pd.DataFrame, list[Diagnostic]]:
    """Of each curve, or of one if it is to match a given curve."""
    if count < 2:
        raise fault("TS701", f"{count} paths give no standard error", "ask for some thousands")
    asked, tables, warnings = by_curve(_with_a_law(draws, panel), maturities), {}, []
    if match is not None and not (isinstance(match, str) and match == "today"):
        only(list(asked))
    step = draws.model.dynamics.ctx.step
    for name, typed in asked.items():
        months = np.unique(parse_maturities(typed)) if typed else 12.0 * np.arange(1, 31)
        steps = np.rint(months / step).astype(int)
        for odd in months[np.abs(steps * step - months) > 1e-4][:1]:
            message = f"a bond of {format_maturity(odd)} matures between the model's dates"
            raise fault("TS703", message, "name maturities that are whole periods")
        checked_horizon(int(steps[-1]))
        found = ScenarioSet(draws, name, measure, match, count, steps, np.array([step]))
        sums = np.zeros((2, len(steps)))
        for _, deflators in found.batches(seed):
            gaps = deflators - found.prices
            sums += gaps.sum(axis=0), np.square(gaps).sum(axis=0)
        gap, square = sums / count
        columns = {
            "series": list(map(format_maturity, months)),
            "price": found.prices,
            "simulated": found.prices + gap,
            "se": np.sqrt(np.maximum(square - gap**2, 0) / (count - 1)),
        }
        tables[name] = noted(pd.DataFrame(columns), found.note)
        warnings += found.warnings
    table = stacked(draws, tables)
    # The first period's deflator may be certain, and then differs only by rounding.
    failed = (table["simulated"] - table["price"]).abs() > 3 * table["se"] + 1e-10
    verdict = f"{failed.sum()} of {len(table)} bonds miss by more than 3 standard errors."
    return noted(table, verdict), warnings
