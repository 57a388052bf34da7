"""The shadow rate of a model with a lower bound, and when it is expected to lift off."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tsdsl.analysis.draws import Draw, Draws, Summary
from tsdsl.analysis.panels import stacked
from tsdsl.arrays import Array
from tsdsl.diagnostics import fault
from tsdsl.statespace.bounded import Bounded
from tsdsl.statespace.measurement import Linear
from tsdsl.statespace.simulate import draw_paths
from tsdsl.statespace.state_space import StateSpace

_PATHS, _DRAWS = 4000, 100
_LONGEST = 360.0  # months


def bounded_panels(ssm: StateSpace, panel: str | None = None) -> list[str]:
    """All that have a shadow rate, or the one that is named."""
    bounded = (name for name, own in ssm.panels.items() if isinstance(own, Bounded) and own.pricing)
    if names := [name for name in bounded if panel in (None, name)]:
        return names
    message = (
        f"{f'panel {panel!r}' if panel else 'the model'} has no lower bound, so no shadow rate"
    )
    raise fault("TS703", message, "add bound = 0 to arbitrage-free loadings, and fit again")


def _parts(ssm: StateSpace, panel: str) -> tuple[Linear, Bounded]:
    own = ssm.panels[panel]
    assert isinstance(own, Bounded)
    assert own.pricing is not None
    return own.pricing.short_rate(), own


def shadow_rates(draws: Draws, panel: str | None) -> pd.DataFrame:
    return stacked(draws, {name: _rates(draws, name) for name in bounded_panels(draws.ssm, panel)})


def _rates(draws: Draws, name: str) -> pd.DataFrame:
    dates, kept = draws.form.dates, list(draws)

    def rate(draw: Draw) -> Array:
        return _parts(draw.ssm, name)[0].mean(draw.states)[:, 0]

    if draws.are_sampled and not draws.are_filtered:
        smoothed = draws.summarise(rate)
    else:
        spreads = [(_parts(d.ssm, name)[0].Z[0], draws.state_variances(d)) for d in kept[:_DRAWS]]
        rates = np.array(list(map(rate, kept)))
        variance = np.mean([(V @ b) @ b for b, V in spreads], axis=0) + rates.var(axis=0)
        smoothed = Summary.of_normal(rates.mean(axis=0), np.sqrt(np.maximum(variance, 0)))
    filtered = [draws.filtered(draw) for draw in draws.some(_DRAWS)]
    rng = np.random.default_rng(draws.model.spec.tables.estimator.seed)
    step = draws.model.dynamics.ctx.step
    months = step * np.hstack(
        [_lift_offs(d, name, step, _PATHS // len(filtered), rng) for d in filtered]
    )
    quartiles = np.quantile(months, [0.25, 0.5, 0.75], axis=1, method="inverted_cdf")
    columns = {"filtered": np.mean(list(map(rate, filtered)), axis=0)} | smoothed.columns(
        "smoothed"
    )
    for level, values in zip((25, 50, 75), quartiles, strict=True):
        columns[f"liftoff_q{level}"] = np.where(np.isfinite(values), values, np.nan)
    bound = np.mean([_parts(draw.ssm, name)[1].bound.on(dates) for draw in filtered], axis=0)
    return pd.DataFrame({"date": dates, **columns, "bound": bound})


def _lift_offs(draw: Draw, panel: str, step: float, count: int, rng: np.random.Generator) -> Array:
    """(dates, paths): the first step at which the shadow rate is above that date's bound."""
    from tsdsl.kernels.options import first_crossings

    (ssm, x), (rate, curve) = draw, _parts(draw.ssm, panel)
    s, steps = ssm.arrays, int(_LONGEST / step) + 1
    gaps, a, b = np.empty((len(x), steps)), rate.d[0], rate.Z[0]
    for h in range(steps):
        gaps[:, h] = a + x @ b
        a, b = a + b @ s.c[0], s.T.T @ b
    gaps -= curve.bound.on(ssm.form.dates)[:, None]
    about_zero = s._replace(c=0 * s.c[:1], a1=0 * s.a1, P1=0 * s.P1, Q=s.Q[-1:])
    noise = draw_paths(about_zero, steps, count, rng) @ rate.Z[0]
    return first_crossings(gaps, np.ascontiguousarray(noise))
