"""Each quote beside its fitted value, and the errors by maturity."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tsdsl.analysis.draws import Draws
from tsdsl.arrays import Array
from tsdsl.data.bonds.rough import far_out
from tsdsl.diagnostics import Diagnostic, fault, listing, warning
from tsdsl.labels import format_maturity
from tsdsl.model.series.quoted import exponents

RICH, CHEAP, FAR_OUT, FAIR = "rich", "cheap", "far out", "fair"
_NOTABLE, _FAR = 0.01, 0.25  # points: the least errors that are rich or cheap, and far out
_BANDS = np.array([0, 12, 36, 84, 180, 360, 1200])  # months


def quoted_panels(draws: Draws, panel: str | None = None) -> list[str]:
    """Those of bonds or par yields; or all, if each date was fitted alone."""
    form = draws.form
    names = list(form.quotes if draws.model.assembly.has_dynamics else form.panels)
    if not names:
        message = "the run was fitted to no bonds or par yields"
        raise fault("TS703", message, "ask for its `residuals`")
    if panel not in (None, *names):
        raise fault("TS703", f"{panel!r} has no bonds", f"name one of: {listing(names)}")
    return [panel] if panel else names


def _fitted_bonds(draws: Draws, panel: str) -> Iterator[Array]:
    """On each date. A dynamic model's curve is joined between whole months, as in its likelihood."""
    quotes = draws.form.quotes[panel]
    if not draws.model.assembly.has_dynamics:
        for day, x in zip(quotes.days, draws.states, strict=True):
            months = quotes.months[day.nodes]
            yield day.fitted(months, draws.ssm.panels[panel].at(months).mean(x))
        return
    joined = exponents(quotes.months)
    curves = draws.mean(lambda draw: draw.ssm.panels[panel].at(joined.months).mean(draw.states))
    for day, zeros in zip(quotes.days, curves, strict=False):
        months = quotes.months[day.nodes]
        yield day.fitted(months, 1200 * joined.of(zeros)[day.nodes] / months)


def bond_table(draws: Draws, name: str) -> pd.DataFrame:
    """A yield above the curve's is cheap. The index holds each quote's row of the sample."""
    panel = draws.model.data.panels[name]
    if bonds := panel.bonds:
        rows, ids, months = bonds.rows, bonds.frame["id"].to_numpy(), bonds.months
        observed, fitted = bonds.yields[0], np.concatenate(list(_fitted_bonds(draws, name)))
    else:
        rows, columns = cells = np.nonzero(~np.isnan(panel.values))
        ids, months = np.array(panel.series)[columns], panel.maturities[columns]
        observed = panel.values[cells]
        fitted = draws.mean(lambda draw: draw.ssm.panels[name].mean(draw.states))[cells]
    errors = observed - fitted
    far = far_out(errors, rows)
    notable = np.maximum(far / 4, _NOTABLE)
    cases = [np.abs(errors) > np.maximum(far, _FAR), errors > notable, errors < -notable]
    verdicts = np.select([*cases, np.isnan(errors)], [FAR_OUT, CHEAP, RICH, ""], FAIR)
    dates = bonds.frame["date"].to_numpy() if bonds else draws.form.dates[rows]
    keys = {"date": dates, "id": ids, "months": months}
    values = {"observed": observed, "fitted": fitted, "error": errors, "verdict": verdicts}
    return pd.DataFrame(keys | values, rows)


def by_band(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The quotes that have a fit: by remaining maturity, and then all."""
    table = table.dropna(subset="error")
    bands = np.searchsorted(_BANDS[1:-1], table["months"])
    ends = ["0", *map(format_maturity, _BANDS[1:])]
    found = {f"{ends[i]} to {ends[i + 1]}": table[bands == i] for i in np.unique(bands)}
    return {f"bonds, {band}": own for band, own in (found | {"all": table}).items()}


def doubts_of_bonds(draws: Draws, name: str) -> Iterator[Diagnostic]:
    table = bond_table(draws, name)
    if len(far := table[table["verdict"] == FAR_OUT]):
        worst = far.sort_values("error", key=np.abs, ascending=False).drop_duplicates("id")
        named = (
            f"{quote['id']} ({100 * quote['error']:+.0f} bp on {quote['date']:%Y-%m-%d})"
            for _, quote in worst.iterrows()
        )
        message = f"{len(far)} of {len(table):,} quotes lie far from the curve: {listing(named, 4)}"
        help = "see `analyze RUN bonds`; if they are wrong, leave them out, for they bend the curve"
        yield warning("TS530", message, help, ("data", name))
    for band, own in by_band(table).items() if name in draws.form.bonds else ():
        if (miss := np.sqrt(np.mean(own["error"] ** 2))) > max(own["observed"].std(ddof=0), _FAR):
            message = f"the fit misses {band} by {100 * miss:.0f} bp, more than a constant would"
            yield warning("TS513", message, "check [fixed], add a factor, or narrow their `range`")
            break
