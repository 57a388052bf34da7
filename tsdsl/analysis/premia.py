"""Term premia and prices of risk."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from tsdsl import registry
from tsdsl.analysis.curve import by_date_and_series, floored
from tsdsl.analysis.draws import Draw, Draws
from tsdsl.analysis.panels import Maturities, by_curve, prefix
from tsdsl.analysis.points import Points, parse_points, usual_points
from tsdsl.analysis.replicates import Replicates, replicates
from tsdsl.api import ArbitrageFree
from tsdsl.arrays import Array
from tsdsl.diagnostics import fault, listing
from tsdsl.limits import within
from tsdsl.statespace.measurement import Combined, Measurement, Pricing, Stacked
from tsdsl.statespace.state_space import StateSpace

_PIECE = 20_000_000  # numbers held at once


def priced_panels(ssm: StateSpace) -> list[str]:
    return [name for name, panel in ssm.panels.items() if panel.pricing]


def priced_curves(ssm: StateSpace, panel: str | None) -> list[str]:
    """All that have premia, or the one that is named."""
    if names := [name for name in priced_panels(ssm) if panel in (None, name)]:
        return names
    if names := priced_panels(ssm):
        raise fault(
            "TS703", f"panel {panel!r} has no term premia", f"name one of: {listing(names)}"
        )
    families = [
        kind for kind, p in registry.working("loadings").items() if issubclass(p, ArbitrageFree)
    ]
    message = (
        f"{f'panel {panel!r}' if panel else 'the model'} has no prices of risk, so no term premia"
    )
    raise fault("TS703", message, f"fit a loading family that has them: {listing(families)}")


def pricing_of(ssm: StateSpace, panel: str) -> Pricing:
    pricing = ssm.panels[panel].pricing
    assert pricing is not None
    return pricing


def yields_under_both(draw: Draw, panel: str, months: Array) -> tuple[Array, Array]:
    """Model yields, and the yields that risk-neutral investors would set, by date."""
    ssm, states, dates = *draw, draw.ssm.form.dates
    neutral = pricing_of(ssm, panel).risk_neutral(months)
    return ssm.panels[panel].at(months).mean(states, dates), neutral.mean(states, dates)


def premium_of(
    draws: Draws, maturities: Iterable[str | float], panel: str | None = None
) -> tuple[list[str], Callable[[StateSpace], Measurement]]:
    """The labels of some premia, and how they depend on the state in any draw."""
    asked = by_curve(priced_curves(draws.ssm, panel), maturities)
    points = {name: parse_points(own or ()) for name, own in asked.items()}
    labels = [prefix(draws, name) + label for name, own in points.items() for label in own.labels]
    same = np.eye(len(labels))

    def measure(ssm: StateSpace) -> Measurement:
        fitted = [own.on(ssm.panels[name].at) for name, own in points.items()]
        neutral = [own.on(pricing_of(ssm, name).risk_neutral) for name, own in points.items()]
        return Combined(Stacked(fitted + neutral), np.hstack([same, -same]))

    return labels, measure


def _premia_by_draw(
    found: Replicates, panel: str, points: Points, fitted: Array
) -> Iterator[Array]:
    """(draws, dates, points), for a few dates at a time, so that memory does not limit them."""
    dates, laws = found.draws[0].ssm.form.dates, []
    for ssm, states in found.draws:
        own = None if found.same_curve else points.on(ssm.panels[panel].at)
        laws.append((own, points.on(pricing_of(ssm, panel).risk_neutral), states))
    size = max(1, _PIECE // (len(laws) * len(points.starts)))
    for first in range(0, len(dates), size):
        rows = slice(first, first + size)
        yield np.array(
            [
                (own.mean(x[rows], dates[rows]) if own else fitted[rows])
                - neutral.mean(x[rows], dates[rows])
                for own, neutral, x in laws
            ]
        )


def split(draws: Draws, panel: str, points: Points, rows: slice = slice(None)) -> list[Array]:
    """The fitted, risk-neutral and expected rates, each (dates, points)."""

    def rate(which: int, draw: Draw) -> Array:
        pricing = pricing_of(draw.ssm, panel)
        curves = draw.ssm.panels[panel].at, pricing.risk_neutral, pricing.expected
        return points.on(curves[which]).mean(draw.states[rows], draws.form.dates[rows])

    return [draws.mean(partial(rate, which)) for which in range(3)]


def term_premia(
    draws: Draws,
    maturities: Maturities,
    name: str,
    count: int | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    own = draws.form.maturities[name]
    points = Points.of_yields(own) if maturities is None else parse_points(maturities)
    fitted, neutral, expected = split(draws, name, points)
    columns = floored(draws, name, fitted) | {"risk_neutral": neutral, "premium": fitted - neutral}
    if found := replicates(draws, count, seed):
        pieces = _premia_by_draw(found, name, points, fitted)
        bands = np.concatenate([np.quantile(each, [0.05, 0.95], axis=0) for each in pieces], axis=1)
        columns |= {"q05": bands[0], "q95": bands[1]}
    columns |= {"expected": expected, "convexity": neutral - expected}
    table = by_date_and_series(draws.form, points.labels, **columns)
    table.attrs |= {"note": found.note} if found and found.note else {}
    return table


def latest_premia(draws: Draws) -> pd.DataFrame:
    """At the usual maturities, on the last date."""
    tables = []
    for name in priced_curves(draws.ssm, None):
        points = usual_points(draws.form.maturities[name])
        fitted, neutral, expected = np.vstack(split(draws, name, points, slice(-1, None)))
        columns = {"fitted": fitted, "risk_neutral": neutral, "premium": fitted - neutral}
        labels = [prefix(draws, name) + label for label in points.labels]
        keys = {"date": draws.form.dates[-1], "series": labels}
        tables.append(pd.DataFrame(keys | columns | {"expected": expected}))
    return pd.concat(tables, ignore_index=True)


def premia_draws(
    draws: Draws, maturities: Maturities, name: str, count: int, seed: int | None
) -> pd.DataFrame:
    points = parse_points(maturities) if maturities else usual_points(draws.form.maturities[name])
    found = replicates(draws, count, seed)
    assert found is not None
    keys, count = by_date_and_series(draws.form, points.labels), len(found.draws)
    within("values held at once", count * len(keys), "ask for fewer draws or maturities")
    pieces = _premia_by_draw(found, name, points, split(draws, name, points)[0])
    table = keys.iloc[np.tile(np.arange(len(keys)), count)].reset_index(drop=True)
    table.insert(0, "draw", np.arange(1, count + 1).repeat(len(keys)))
    table["premium"] = np.concatenate(list(pieces), axis=1).ravel()
    table.attrs |= {"note": found.note} if found.note else {}
    return table


def prices_of_risk(draws: Draws, name: str) -> pd.DataFrame:
    prices = draws.summarise(lambda draw: np.ravel(pricing_of(draw.ssm, name).prices_of_risk()))
    keys = [pricing_of(draws.ssm, name).factors, ["constant", *draws.form.states]]
    index = pd.MultiIndex.from_product(keys, names=["shock", "term"])
    return pd.DataFrame({"estimate": prices.mean, "sd": prices.sd}, index)
