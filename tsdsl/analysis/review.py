"""The questions that an economist would ask of any fit, whatever made it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from tsdsl import defaults
from tsdsl.analysis.bonds import bond_table, doubts_of_bonds
from tsdsl.analysis.draws import Draw, Draws
from tsdsl.analysis.panels import prefix
from tsdsl.analysis.points import Points, parse_points
from tsdsl.analysis.premia import priced_panels, pricing_of, yields_under_both
from tsdsl.arrays import Array
from tsdsl.data.dataset import Panel
from tsdsl.diagnostics import Diagnostic, listing, warning
from tsdsl.labels import MONTHS_PER_STEP, format_date, format_maturity
from tsdsl.statespace.bounded import Bounded

CODES = frozenset(f"TS{number}" for number in (*range(510, 517), 519, 524, 530, 532, 535))

_EXPLOSIVE = 1 + 1e-6  # roots that are one by construction stay under this
_MOST_SHARPE = 25.0  # a year
_MOST_SPREAD = 3.0  # times the data's
_MOST_PRIOR = 2.0  # times the deviation that the data show
_FAR_BELOW = 0.6  # points under a lower bound: no longer noise, but a wrong model
_DECADE = 120.0  # months
_OF_INFLATION = 1 / 3  # of the limit on a term premium, which the inflation premium is part of
_FAR_END = 1.5  # points outside the data's range
_DRAWS = 200  # of a posterior: enough to tell the absurd


def review(draws: Draws) -> list[Diagnostic]:
    sample = draws.some(_DRAWS)
    with np.errstate(all="ignore"):
        if not draws.model.assembly.has_dynamics:
            return list(_fitted(draws, sample))
        swamped = list(_priors(draws, sample)) if len(sample) > 1 else []
        return [
            *swamped,
            *_explosive(draws),
            *_premia(draws, sample),
            *_forecasts(draws, sample),
            *_prices_of_risk(draws),
            *_fitted(draws, sample),
            *(() if swamped else _spreads(draws)),
            *_shadows(draws),
            *_below_the_bound(draws),
            *_of_the_parts(draws),
        ]


def _of_the_parts(draws: Draws) -> Iterator[Diagnostic]:
    for slot in draws.model.outline.parts:
        p = {own: draws.point[f"{slot.prefix}.{own}"] for own in slot.params}
        yield from slot.named.call(slot.part.cautions, p, slot.ctx)


def largest_roots(draws: Draws) -> Array:
    """The modulus of each draw's."""
    return np.asarray(np.abs(np.linalg.eigvals([d.ssm.arrays.T for d in draws])).max(axis=1))


def explosive_share(draws: Draws) -> float:
    return float((largest_roots(draws) > _EXPLOSIVE).mean())


def _stationary(draws: Draws) -> str:
    """How to rule explosive roots out."""
    if draws.model.dynamics.part.capabilities.wanders:
        return "use a longer sample, or another trend"
    if "shock_cov" in draws.model.shocks.part.provides and not draws.model.outline.joint_prior:
        if draws.form.initial != "stationary":
            stated = draws.model.spec.tables.sample.presample
            presample = ", with sample.presample = 0" if stated else ""
            return f'set dynamics.initial = "stationary"{presample}, or use a longer sample'
        return "use a longer sample, or fewer factors"
    return "use a longer sample, or priors that hold the dynamics further below one"


def _explosive(draws: Draws) -> Iterator[Diagnostic]:
    roots, decade = largest_roots(draws), _DECADE / MONTHS_PER_STEP[draws.model.data.frequency]
    explosive, key = roots > _EXPLOSIVE, ("dynamics", "initial")
    if len(roots) == 1:
        if explosive[0]:
            message = (
                f"the dynamics are explosive: their root of {roots[0]:.4f} multiplies a shock by "
                f"{roots[0] ** decade:.3g} in ten years, in forecasts and in any term premia"
            )
            yield warning("TS510", message, _stationary(draws), key)
        return
    effects = list(_effect_on_premia(draws, explosive)) if explosive.mean() >= 0.02 else []
    if effects or (roots**decade > 10).mean() >= 0.1:
        message = (
            f"{explosive.mean():.0%} of the draws are explosive, with roots up to {roots.max():.3f}"
        )
        effect = (
            "; ".join(effects) or "they widen long forecasts, whose quantiles are safer than means"
        )
        yield warning("TS510", f"{message}: {effect}", _stationary(draws), key)


def _benchmark(draws: Draws, panel: str) -> Array:
    """Ten years, unless the curve is shorter."""
    return np.minimum(draws.form.maturities[panel][-1:], _DECADE)


def _effect_on_premia(draws: Draws, explosive: Array) -> Iterator[str]:
    for panel in priced_panels(draws.ssm):
        months = _benchmark(draws, panel)
        last = np.array([np.subtract(*yields_under_both(d, panel, months))[-1, 0] for d in draws])

        def described(premia: Array) -> str:
            low, high = np.quantile(premia, [0.05, 0.95])
            return f"{premia.mean():.2f}% ({low:.2f} to {high:.2f})"

        rest = f", and {described(last[~explosive])} without" if not explosive.all() else ""
        point = prefix(draws, panel) + format_maturity(months[0])
        yield f"the last {point} premium is {described(last)} with them{rest}"


def premium_limit(panel: Panel) -> float:
    """The largest ten-year premium that such yields could hide. The US has seen about 5%."""
    low, high = np.nanmin(panel.values), np.nanmax(panel.values)
    return float(max(min(8.0, 2 + high - low), 0.4 * high))


def absurd_premia(
    draws: Draws, panel: str, points: Points, premia: Array, kind: str = "term", share: float = 1.0
) -> Iterator[Diagnostic]:
    """`premia` is (dates, points). A forward rate's premium is that of a much longer yield."""
    data, reach = draws.model.data, 2 * points.starts + points.lengths
    excess = np.abs(premia)
    excess /= np.sqrt(np.maximum(reach / _DECADE, 1))
    date, which = divmod(int(excess.argmax()), len(reach))  # any NaN counts as the largest
    if not excess[date, which] <= share * premium_limit(data.panels[panel]):
        size = f"{premia[date, which]:,.1f}%" if np.isfinite(excess[date, which]) else "unbounded"
        values, point = data.panels[panel].values, prefix(draws, panel) + points.labels[which]
        when = format_date(pd.Timestamp(draws.form.dates[date]), data.frequency)
        message = (
            f"the {point} {kind} premium is {size} in "
            f"{when}, where yields run from {np.nanmin(values):.1f}% to {np.nanmax(values):.1f}%"
        )
        beyond = np.add(*points)[which] > draws.form.maturities[panel][-1]
        help = "stay within the observed maturities" if beyond else _stationary(draws)
        yield warning("TS511", message, f"do not use these premia: {help}")


def _by_point(table: pd.DataFrame, column: str) -> tuple[Points, Array]:
    dates = table["date"].to_numpy()
    points = parse_points(table["series"].iloc[: dates.searchsorted(dates[0], "right")].tolist())
    return points, table[column].to_numpy().reshape(-1, len(points.starts))


def of_premia(draws: Draws, panel: str, table: pd.DataFrame) -> Iterator[Diagnostic]:
    """A table may reach maturities that the review of the fit did not."""
    points, premia = _by_point(table, "premium")
    yield from absurd_premia(draws, panel, points, premia)
    yield from _short_sample(draws, points)


def _short_sample(draws: Draws, points: Points) -> Iterator[Diagnostic]:
    """The band cannot show this: its draws all take the sample's mean rate for the long run's."""
    model, reach = draws.model, points.starts + points.lengths
    months = len(model.data.dates) * MONTHS_PER_STEP[model.data.frequency]
    anchored = any(block.part.capabilities.forecasts for block in model.loadings)
    if months < min(reach.max(), _DECADE) and not anchored:
        message = (
            f"the {points.labels[int(reach.argmax())]} premium looks further ahead than the sample's "
            f"{months / 12:.1f} years, which cannot show where rates return to"
        )
        help = "trust neither it nor its band: use a sample of several cycles, or add surveys"
        yield warning("TS522", message, help)


def of_inflation(draws: Draws, panel: str, table: pd.DataFrame) -> Iterator[Diagnostic]:
    """On ten years of US data the premium can be off by its own size, and on five by points."""
    link, data = draws.ssm.panels[panel].indexation, draws.model.data
    assert link is not None
    points, premia = _by_point(table, "inflation_premium")
    yield from absurd_premia(draws, link.nominal, points, premia, "inflation", _OF_INFLATION)
    if (months := len(data.dates) * MONTHS_PER_STEP[data.frequency]) < 2 * _DECADE:
        message = (
            f"{months / 12:.1f} years are too few to tell the inflation premium from liquidity"
        )
        help = (
            "trust neither of them: use twenty years or more, though the indexed bonds begin later"
        )
        yield warning("TS522", message, help)


def of_endpoints(draws: Draws, panel: str, table: pd.DataFrame) -> Iterator[Diagnostic]:
    values = draws.model.data.panels[panel].values
    low, high = np.nanmin(values), np.nanmax(values)
    table = table[table["date"].isin(draws.form.dates[draws.has_curve(panel)])]
    outside = np.maximum(table["endpoint"] - high, low - table["endpoint"]).to_numpy()
    if outside.max() > _FAR_END:
        worst = table.iloc[int(outside.argmax())]
        message = (
            f"the {prefix(draws, panel)}{worst['series']} end point is {worst['endpoint']:,.1f}% in "
            f"{format_date(worst['date'], draws.model.data.frequency)}, where yields run from "
            f"{low:z.1f}% to {high:.1f}%"
        )
        yield warning(
            "TS513", message, "trust it little: slow dynamics carry recent moves far ahead"
        )


def of_curve(draws: Draws, panel: str, table: pd.DataFrame) -> Iterator[Diagnostic]:
    data = draws.model.data.panels[panel]
    points, yields = _by_point(table, "fitted")
    labels = [prefix(draws, panel) + label for label in points.labels]
    yields = yields[draws.has_curve(panel)]
    return _wild(data.values, yields, labels, "stay near the observed maturities")


def off_scale(data: Array, values: Array) -> tuple[Array, Array]:
    """How far each column leaves the data's range, and whether by over half of it plus 2 points."""
    low, high = np.nanmin(data), np.nanmax(data)
    outside = np.maximum(values.max(axis=0) - high, low - values.min(axis=0))
    return outside, ~(outside < 2 + (high - low) / 2)


def _wild(data: Array, fit: Array, names: Sequence[str], help: str) -> Iterator[Diagnostic]:
    outside, wild = off_scale(data, fit)
    if wild.any():
        low, high = np.nanmin(data), np.nanmax(data)
        message = (
            f"fitted values of {listing(np.array(names)[wild], 4)} lie up to {outside.max():,.1f} "
            f"points outside the data, which run from {low:.1f}% to {high:.1f}%"
        )
        yield warning("TS513", message, help)


def _premia(draws: Draws, sample: list[Draw]) -> Iterator[Diagnostic]:
    for panel in priced_panels(draws.ssm):
        months = _benchmark(draws, panel)
        premia = np.mean(
            [np.subtract(*yields_under_both(d, panel, months)) for d in sample], axis=0
        )
        yield from absurd_premia(draws, panel, Points.of_yields(months), premia)


def _forecasts(draws: Draws, sample: list[Draw]) -> Iterator[Diagnostic]:
    """Each curve's expected path, at the median draw, for five years or the sample's length."""
    form, data = draws.form, draws.model.data
    steps = min(round(_DECADE / 2 / MONTHS_PER_STEP[data.frequency]), len(form.dates))
    ahead, paths = sorted({round(1 + i * (steps - 1) / 9) for i in range(10)}), []
    for ssm, states in sample:
        law = np.eye(form.m + 1)
        law[:-1] = np.column_stack([ssm.arrays.T, ssm.arrays.c[0]])
        means = np.append(states[-1], 1.0)[None]
        while len(means) <= steps:  # each round doubles the dates that are known
            means, law = np.concatenate([means, means @ law.T]), law @ law
        paths.append(ssm.measurement.mean(means[ahead, :-1]))
    path = np.maximum(np.median(paths, axis=0) if paths[1:] else paths[0], draws.floors)
    for _, rows in _curves(draws):
        y, own = data.y[:, rows], path[:, rows]
        outside, wild = off_scale(y, own)
        if wild.any():
            i = int(np.nan_to_num(outside, nan=np.inf).argmax())
            h = int(np.abs(own[:, i] - np.nanmean(y)).argmax())
            message = (
                f"{form.series[rows][i]} is forecast to be {own[h, i]:,.1f}% in {ahead[h]} periods, "
                f"where yields run from {np.nanmin(y):.1f}% to {np.nanmax(y):.1f}%"
            )
            yield warning("TS524", message, f"do not use these forecasts: {_stationary(draws)}")


def _prices_of_risk(draws: Draws) -> Iterator[Diagnostic]:
    model = draws.model
    for panel in priced_panels(draws.ssm):
        prices = pricing_of(draws.ssm, panel).prices_of_risk()
        by_date = prices[:, 0] + draws.states[model.presample :] @ prices[:, 1:].T
        months = 1 if model.dynamics.part.capabilities.continuous_time else model.dynamics.ctx.step
        sharpe = np.sqrt(np.median((by_date**2).sum(axis=1)) * 12 / months)
        if not sharpe < _MOST_SHARPE:
            size = f"of {sharpe:,.0f} a year" if np.isfinite(sharpe) else "without bound"
            whose = f" of {panel}" if prefix(draws, panel) else ""
            message = f"the prices of risk{whose} imply a Sharpe ratio {size}; markets show about 1"
            help = "some shock has almost no variance of its own: use diagonal dynamics, or fewer factors"
            yield warning("TS512", message, help)


def _curves(draws: Draws) -> Iterator[tuple[str, slice]]:
    for name, panel in draws.model.data.panels.items():
        if panel.in_percent and name in draws.form.maturities:
            yield name, draws.form.panels[name]


def _size(y: Array, centred: bool = False) -> Array:
    """Each column's root mean square or deviation, past gaps. numpy's is several times slower."""
    gaps, count = np.isnan(y), np.full(y.shape[1], len(y))
    if gaps.any():
        y, count = np.where(gaps, 0.0, y), count - gaps.sum(axis=0)
    mean = y.sum(axis=0) / count if centred else 0.0
    return np.asarray(np.sqrt(np.maximum(np.einsum("ti,ti->i", y, y) / count - mean**2, 0)))


def _fitted(draws: Draws, sample: list[Draw]) -> Iterator[Diagnostic]:
    form, y = draws.form, draws.model.data.y
    total = sum(d.ssm.measurement.mean(d.states, form.dates) for d in sample)
    fit = np.maximum(total / len(sample), draws.floors)
    for name, rows in _curves(draws):
        if name in form.quotes:
            yield from doubts_of_bonds(draws, name)
        if name in form.bonds:  # their series are not the data
            continue
        help = "cut the sample or the columns to where there are data"
        scored = draws.has_curve(name) & (np.arange(len(y)) >= form.presample)
        yield from _wild(y[:, rows], fit[scored, rows], form.series[rows], help)
        errors = _size((y - fit)[scored, rows])
        if (missed := errors > np.maximum(_size(y[:, rows], centred=True), 0.25)).any():
            names = np.array(form.series[rows])
            message = (
                f"the fit misses {listing(names[missed], 4)} by up to {100 * errors[missed].max():.0f} "
                "bp on average, more than a constant would"
            )
            help = "check those series and [fixed], add a factor, or leave them out"
            yield warning("TS513", message, help)


def _spreads(draws: Draws) -> Iterator[Diagnostic]:
    """Yields are judged by their changes, and other series by their levels."""
    form, y, ssm = draws.form, draws.model.data.y, draws.ssm
    sd = np.sqrt(draws.next_dates().moments()[1][0])
    usual, curve = _size(y, centred=True), np.zeros(len(sd), bool)
    for name, rows in _curves(draws):
        changes = np.diff(y[:, rows], axis=0)
        enough, curve[rows] = (changes == changes).sum(axis=0) > 2, True
        usual[rows] = np.where(enough, _size(changes, centred=True), usual[rows])
        if name in form.bonds:  # all share one noise, which the calmest maturity need not show
            usual[rows] = np.median(usual[rows])
        if np.isnan(y[-1, rows]).all():  # a curve that ends early is forecast from further back
            usual[rows] = np.inf
    if not (wide := ~(sd < _MOST_SPREAD * usual)).any():
        return
    worst = int(np.nan_to_num(sd / usual, nan=np.inf).argmax())
    scale, unit = (100, " bp") if curve[worst] else (1, "")
    message = (
        f"one-step forecasts of {listing(np.array(form.series)[wide], 4)} are over {_MOST_SPREAD:.0f} "
        f"times as wide as the data's moves: {scale * sd[worst]:.3g}{unit} against "
        f"{scale * usual[worst]:.3g}{unit} for {form.series[worst]}"
    )
    noise = form.portfolios.noise_variances(ssm.arrays.h)[worst]
    noisy = noise > 0.5 * sd[worst] ** 2 and worst not in form.rooted
    help = (
        "the model takes a lasting error of fit for noise: add a factor, set noise.PANEL.root, or "
        "leave those series out"
        if noisy
        else "the factors' shocks move them too much: use a family with freer loadings and intercepts"
    )
    yield warning("TS514", message, help)


def _priors(draws: Draws, sample: list[Draw]) -> Iterator[Diagnostic]:
    """A variance that is far from that of the draws' own shocks or errors came from its prior."""
    form, model, stated, shown = draws.form, draws.model, [], []
    of_bonds = {n: np.sqrt(np.mean(bond_table(draws, n)["error"] ** 2)) for n in form.bonds}
    for draw in sample[:50]:
        (ssm, states), s, shocks = draw, draw.ssm.arrays, draw.shocks()
        errors = (model.observations.y - s.d - states[:, : s.Z.shape[1]] @ s.Z.T)[form.presample :]
        if form.passes:
            errors = (model.data.y - ssm.measurement.mean(states, form.dates))[form.presample :]
        for name, size in of_bonds.items():
            errors[:, form.panels[name]] = size
        errors[model.censored()[form.presample :]] = np.nan
        if form.roots:  # a sample says little of the spread of a lasting error, so take its steps
            roots = np.asarray(ssm.system.noise_roots)
            errors = (errors[1:] - roots * errors[:-1]) / np.sqrt(1 - roots**2)
        squares = np.ma.masked_invalid(errors**2).mean(axis=0).filled(np.inf)
        for name, rows in form.noises.items():
            if not model.space.params[name].labels:  # a common variance
                squares[rows] = squares[rows][form.noisy[rows]].mean()
        Z = ssm.measurement.jacobian(states[-1])  # factors that offset one another would hide it
        stated.append([*((Z @ s.Q[-1]) * Z).sum(axis=1), *s.h])
        shown.append([*((shocks @ Z.T) ** 2).mean(axis=0), *squares])
    ours, theirs = np.sqrt(np.median(stated, axis=0)), np.sqrt(np.median(shown, axis=0))
    ratios = np.nan_to_num(np.maximum(ours / theirs, theirs / ours), posinf=0.0) * (ours > 0)
    for what, names, own, table, help in (
        ("shocks to", form.series, slice(len(form.series)), "shocks.", defaults.SHOCKS_FROM_DATA),
        (
            "noise on",
            form.series,
            slice(len(form.series), None),
            "noise.",
            "widen the priors on the noise",
        ),
    ):
        drawn = (
            p.derived or model.space.is_free(n).any()
            for n, p in model.space.params.items()
            if n.startswith(table)
        )
        if ratios[own].max() > _MOST_PRIOR and any(drawn):
            i = int(ratios[own].argmax())
            message = (
                f"the prior outweighs the sample: it gives the {what} {names[i]} a deviation of "
                f"{ours[own][i]:.3g}, where the data show {theirs[own][i]:.3g}"
            )
            yield warning("TS515", message, help, ("priors",))


def _shadows(draws: Draws) -> Iterator[Diagnostic]:
    if np.isfinite(draws.floors).any() and priced_panels(draws.ssm):
        message = "the model prices shadow yields, which may lie below the bound, and its premia are theirs"
        help = "read the column `shadow` beside `fitted`, which is floored at the bound"
        yield warning("TS516", message, help)


def _below_the_bound(draws: Draws) -> Iterator[Diagnostic]:
    """An estimated bound may have noise beneath it."""
    form, model = draws.form, draws.model
    for name, block in model.spec.structure.blocks.items():
        if isinstance(own := draws.ssm.panels[block.panel], Bounded) and block.bound is not None:
            rows, free = form.panels[block.panel], model.space.is_free(f"loadings.{name}.bound")
            gaps = own.bound.on(form.dates)[:, None] - model.data.y[:, rows]
            if count := int((gaps > 2 * free * np.sqrt(draws.ssm.arrays.h[rows]) + 1e-9).sum()):
                message = (
                    f"{count} values lie below the lower bound, by up to {np.nanmax(gaps):.2f}: the "
                    "model can only take them for noise, and they may deepen the shadow rate"
                )
                help = "if many are far below, the likelihood has many peaks: "
                help += "give the bound a path" if free else 'lower the bound, or make it "free"'
                code = "TS513" if np.nanmax(gaps) > _FAR_BELOW else "TS519"
                yield warning(code, message, help, (*block.named.key, "bound"))
