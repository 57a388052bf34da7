"""Which of a model's curves a table covers: all of them, unless one is named."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from tsdsl.analysis.draws import Draws
from tsdsl.data.dataset import Dataset
from tsdsl.diagnostics import TsdslError, fault, listing
from tsdsl.labels import find_label

Maturities = Iterable[str | float] | None


def curves(draws: Draws) -> list[str]:
    """The panels whose loadings are a function of maturity; if none is, any with maturities."""

    def is_smooth(name: str) -> bool:
        try:
            draws.ssm.panels[name].at(draws.form.maturities[name][:1])
        except TsdslError:
            return False
        return True

    form, observed = draws.form, set(draws.form.observed.values())
    names = [name for name in form.maturities if form.panels[name].start not in observed]
    return (list(filter(is_smooth, names)) or names) if len(names) > 1 else names


def picked(names: Sequence[str], panel: str | None) -> list[str]:
    """All these curves, or the one that is named."""
    if not names:
        raise fault("TS703", "the model has no curve", "use a model with loadings on yields")
    if panel not in (None, *names):
        raise fault("TS703", f"{panel!r} is not a curve", f"name one of: {listing(names)}")
    return [panel] if panel else list(names)


def only(names: Sequence[str]) -> str:
    if len(names) > 1:
        help = f"name one with --panel, or panel= in Python: {listing(names)}"
        raise fault("TS703", "the model has several curves, and this takes one", help)
    return names[0]


def check_units(draws: Draws, panel: str, prices: bool = False) -> None:
    """Series on scales of their own cannot be mixed into other yields, forward rates or prices."""
    transform = draws.model.spec.tables.data[panel].transform
    linear = (None, "none") if prices else (None, "none", "diff", "diff2")
    if not draws.model.data.panels[panel].in_percent or transform not in linear:
        lacking = "prices" if prices else "forward rates, or yields at other maturities"
        message = f'panel "{panel}" is standardised or transformed, so it gives no {lacking}'
        help = "ask for its own series, or fit the yields without `standardize` and `transform`"
        raise fault("TS703", message, help)


def by_curve(names: Sequence[str], typed: Maturities) -> dict[str, list[str | float] | None]:
    """The points asked of each curve. `us.10Y` is of one, and `10Y` of all."""
    if typed is None:
        return dict.fromkeys(names)
    found: dict[str, list[str | float]] = {name: [] for name in names}
    for point in [typed] if isinstance(typed, str) else typed:
        panel, _, rest = str(point).strip().partition(".")
        if panel in found:
            found[panel].append(rest)
        elif rest and panel.isidentifier():
            message = f'"{point}" is not on a curve of this table'
            raise fault("TS703", message, f"name one of: {listing(names)}")
        else:
            for own in found.values():
                own.append(point)
    if not any(found.values()):
        raise fault("TS703", "no maturity is named", "name some, such as 2Y and 10Y")
    return {name: own for name, own in found.items() if own}


def stacked(draws: Draws, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Each curve's table. If the model has several, the first column says whose a row is."""
    if len(curves(draws)) < 2:
        return next(iter(tables.values()))
    table = pd.concat(tables, names=["panel"]).reset_index("panel").reset_index(drop=True)
    notes = dict.fromkeys(own.attrs["note"] for own in tables.values() if "note" in own.attrs)
    data = draws.model.data
    for name in () if draws.only_panel else tables:
        rows = np.flatnonzero(~np.isnan(data.panels[name].values).all(axis=1))
        if rows.size and rows[-1] - rows[0] + 1 < len(data.dates):
            span = f"{data.label(rows[0])} to {data.label(rows[-1])}"
            notes[f"The data of {name} run from {span}; beyond that, its curve is inferred."] = None
    table.attrs |= {"note": " ".join(notes)} if notes else {}
    return table


def prefix(draws: Draws, panel: str) -> str:
    """What goes before a point's label in a table of series, as in `us.10Y`."""
    return f"{panel}." if len(curves(draws)) > 1 else ""


def series_labels(draws: Draws) -> list[str]:
    """The series' names in tables. Among several curves, even a maturity that one alone has says whose."""
    form, named = draws.form, curves(draws)
    labels = list(form.series)
    for name in named if len(named) > 1 else ():
        labels[form.panels[name]] = [f"{name}.{s}" for s in draws.model.data.panels[name].series]
    return labels


def by_panel(draws: Draws, table: pd.DataFrame, panel: str | None = None) -> pd.DataFrame:
    """A table by `series`, of one panel or of all. Among several curves, it gains a `panel` column."""
    form, several = draws.form, len(curves(draws)) > 1
    picked(list(form.panels), panel)
    if not (several or panel):
        return table
    labels = series_labels(draws)
    known = dict(zip(form.series, labels, strict=True))
    renamed = {own: known.get(own, own) for own in table["series"].unique()}
    table = table.assign(series=table["series"].map(renamed))
    # A point is named after its curve, and a factor is of no panel.
    owners = {
        own: name for own in renamed.values() for name in form.panels if own.startswith(f"{name}.")
    }
    owners |= {own: name for name, rows in form.panels.items() for own in labels[rows]}
    column = table["series"].map(owners).fillna("")
    if several:
        table.insert(0, "panel", column)
    return table[column == panel].reset_index(drop=True) if panel else table


def find_series(data: Dataset, typed: str | float) -> list[int]:
    """The columns that a name means: `us.10Y` is of one panel, and `10Y` of each that has it."""
    if (at := find_label(typed, data.series)) is not None:
        return [at]
    return [
        data.columns(name).start + at
        for name, own in data.panels.items()
        if (at := find_label(str(typed).removeprefix(f"{name}."), own.series)) is not None
    ]
