"""Simulated panels, whose mark tells a spec that they hold its series as the model uses them.

The mark, such as `simulated(yields:6:forward+macro:2)`, counts each panel's columns and says how
they are quoted. It names a DataFrame's index or one column of a file, so that saving keeps it.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsdsl.data.dataset import Dataset
from tsdsl.data.files.table import Table, in_order
from tsdsl.data.series import Role, Selection
from tsdsl.diagnostics import Key, TsdslError, fault, listing, raise_errors, suggest
from tsdsl.labels import find_label, format_maturity, parse_maturity, parse_period
from tsdsl.spec.schema import DataTable, SampleTable
from tsdsl.spec.spec import Spec

_PANEL = r"([\w-]+):(\d{1,6})(?::(forward|par[1-9]\d{0,2}))?"
_MARK = re.compile(rf"simulated\({_PANEL}(?:\+{_PANEL})*\)")
ALREADY_DONE = dict.fromkeys(("transform", "delay", "released"))


def _quote(options: DataTable) -> str:
    """Any other has become a zero yield."""
    if options.is_quoted and not options.bonds:
        return f"par{options.frequency}"
    return "forward" if options.quote == "forward" else ""


def marked(table: pd.DataFrame, spec: Spec, data: Dataset) -> pd.DataFrame:
    """A table of a model's series, in their units before any standardising."""
    values, parts = table.to_numpy(copy=True), []
    for name, panel in data.panels.items():
        if panel.centre is not None and panel.scale is not None:
            own = data.columns(name)
            values[:, own] = panel.centre + panel.scale * values[:, own]
        parts.append(f"{name}:{len(panel.series)}:{_quote(spec.tables.data[name])}".rstrip(":"))
    return pd.DataFrame(values, table.index.rename(f"simulated({'+'.join(parts)})"), table.columns)


def mark_of(given: Table | pd.DataFrame) -> str | None:
    if isinstance(given, Table):
        names: list[Any] = [given.index_name, given.header_corner, *given.headers]
    else:
        names = [given.index.name, *given.columns]
    return next((name for name in names if _MARK.fullmatch(str(name))), None)


def refuse_as_bonds(given: pd.DataFrame | list[Path], key: Key) -> None:
    if isinstance(given, pd.DataFrame):
        simulated = mark_of(given) is not None
    else:
        try:
            with given[0].open(errors="replace") as stream:
                simulated = bool(_MARK.search(stream.readline(100_000)))
        except OSError:  # the reader of bonds says why
            return
    if simulated:
        message = "a simulated panel holds zero yields, and this spec fits the quotes of bonds"
        raise fault("TS445", message, "fit it by a spec without `quote` and `bonds`", key)


def simulated_series(
    table: Table, columns: list[str], options: DataTable, key: Key, role: Role
) -> Selection:
    """`columns` are the spec's, with any ranges spelt out."""
    name, mark = str(key[1]), str(mark_of(table))
    own, quote = _place(table, mark, name, key)
    labels = {table.headers[i].removeprefix(f"{name}."): i for i in own}
    months = {label: parse_maturity(label) or 0.0 for label in labels}
    is_curve = all(m and format_maturity(m) == label for label, m in months.items())
    is_curve &= role != "forecasts" and not options.combine
    chosen = _chosen(tuple(labels), columns, options, is_curve, key)
    if is_curve:
        chosen.sort(key=lambda label: months[label])
    used = [labels[label] for label in chosen]
    raise_errors([table.faults[i] for i in used if i in table.faults][:10])
    values, dates = in_order(table.values[:, used], table.dates)
    return Selection(
        pd.DataFrame(values, dates, chosen),
        np.array([months[label] for label in chosen] if is_curve else [], float),
        table.warnings,
        _taken(quote, options, key),
        [],
        {label: table.headers[labels[label]] for label in chosen},
    )


def _place(table: Table, mark: str, name: str, key: Key) -> tuple[list[int], str]:
    """The columns of one panel, and their quote."""
    every = [i for i, header in enumerate(table.headers) if header != mark]
    panels = re.findall(_PANEL, mark)
    names, counts = [panel[0] for panel in panels], [int(panel[1]) for panel in panels]
    if len(panels) == 1:
        return every, panels[0][2]
    if name not in names:
        message = f'the simulated panels are {listing(names)}, and none is "{name}"'
        raise fault("TS445", message, "give the spec's panels those names", key)
    at = names.index(name)
    if len(every) not in (sum(counts), counts[at]):
        message = f"{sum(counts)} series were simulated, and these data have {len(every)}"
        raise fault("TS445", message, "give them all, and leave some out with `exclude`", key)
    first = sum(counts[:at]) if len(every) == sum(counts) else 0
    return every[first : first + counts[at]], panels[at][2]


def _chosen(
    labels: tuple[str, ...], columns: list[str], options: DataTable, is_curve: bool, key: Key
) -> list[str]:
    """Names that only the original file knows, such as tickers and globs, have done their work."""
    if options.combine or options.maturities:
        return list(labels)
    places = [find_label(text, labels) for text in columns]
    if columns and None not in places:
        return list(dict.fromkeys(labels[at] for at in places if at is not None))
    if columns and is_curve and all(map(parse_maturity, columns)):
        lacking = columns[places.index(None)]
        message = f'"{lacking}" was not simulated'
        raise fault("TS404", message, suggest(lacking, labels), (*key, "columns"))
    gone = {find_label(text, labels) for text in options.exclude or ()}
    return [label for at, label in enumerate(labels) if at not in gone]


def _taken(quote: str, options: DataTable, key: Key) -> dict[str, Any]:
    """What the spec leaves to its file."""
    if quote == _quote(options):
        return {}
    if quote == "forward" and "quote" not in options.model_fields_set:
        return {"quote": "forward"}
    if (
        quote.startswith("par")
        and options.is_quoted
        and "frequency" not in options.model_fields_set
    ):
        return {"frequency": int(quote[3:])}
    raise _other_quote(quote, _quote(options), key)


def _other_quote(simulated: str, wanted: str, key: Key) -> TsdslError:
    words = {"": "zero yields", "forward": "forward rates"}
    has, needs = (words.get(q, f"par yields of frequency {q[3:]}") for q in (simulated, wanted))
    message = f"the simulated panel holds {has}, and this spec fits {needs}"
    return fault("TS445", message, "quote it as the spec that made it does", (*key, "quote"))


def simulated_sample(spec: Spec, firsts: dict[str, pd.Timestamp]) -> SampleTable:
    """Without the dates of the sample that a simulation went on from. `firsts` are by panel."""
    sample = spec.tables.sample
    if not firsts:
        return sample
    for name in (name for name in spec.tables.data if name not in firsts):
        message = f'panel "{min(firsts)}" is simulated, and "{name}" is not'
        help = f"give every panel the simulated data, as with --set data.{name}.path=FILE"
        raise fault("TS445", message, help, ("data", name, "path"))
    spans = {end: parse_period(getattr(sample, end) or "") for end in ("start", "end")}
    first = min(firsts.values()).date()
    return sample.model_copy(
        update={end: None for end, span in spans.items() if span and span[0] < first}
    )
