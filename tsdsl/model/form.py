"""Lays a model's factors, series and dates out as a `Form`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from tsdsl.arrays import Values
from tsdsl.data.dataset import Dataset, Panel
from tsdsl.data.files.headers import stated_maturity
from tsdsl.diagnostics import Diagnostic, fault, raise_errors
from tsdsl.labels import MONTHS_PER_STEP
from tsdsl.spec.outline import Outline, PanelView, SampleView
from tsdsl.spec.priors import assign_priors
from tsdsl.spec.restrictions import Restrictions, restrict
from tsdsl.spec.spec import Spec
from tsdsl.statespace.cash_flows import Quotes
from tsdsl.statespace.form import Form
from tsdsl.statespace.observations import gap_kinds
from tsdsl.statespace.portfolios import Portfolios
from tsdsl.statespace.quotes import rough_yields


def _view(panel: Panel, length: float | None) -> PanelView:
    yields = panel.values
    if length is not None and panel.maturities.size:
        yields = rough_yields(panel.values, panel.maturities, length)
    unread = (s for s in panel.series if not (panel.maturities.size or stated_maturity(s)))
    return PanelView(
        panel.series, panel.maturities, panel.values, yields, tuple(unread), panel.bound
    )


def outlined(
    spec: Spec, data: Dataset, constants: Mapping[str, Values]
) -> tuple[Outline, Restrictions, Form]:
    """The spec's parts and parameters, as they are on these data."""
    presample = spec.structure.presample
    rows = shift_rows(spec.tables.dynamics.shifts, data, presample)
    sample = SampleView(
        {n: _view(p, spec.tables.data[n].forward_months) for n, p in data.panels.items()},
        MONTHS_PER_STEP[data.frequency],
        tuple(map(data.label, rows)),
        constants,
    )
    outline = Outline(spec.tables, spec.structure, sample)
    restrictions = restrict(outline)
    assign_priors(outline, restrictions.ties)
    fewest = 2 * (len(outline.dynamics.ctx.states) + len(outline.factors)) + 2
    if presample and (left := len(data.dates) - presample) < fewest:
        message = f"the presample leaves {max(left, 0)} dates, and the model needs {fewest}"
        outline.faults.append(
            Diagnostic("TS411", message, "use a longer sample", ("sample", "presample"))
        )
    raise_errors(outline.faults)
    return outline, restrictions, form_of(outline, data, rows)


def form_of(outline: Outline, data: Dataset, shifts: list[int]) -> Form:
    ctx, panels = outline.dynamics.ctx, {name: data.columns(name) for name in data.panels}
    noisy, floors = np.ones(len(data.series), bool), np.full(len(data.series), -np.inf)
    for name, panel in data.panels.items():
        noisy[panels[name]] = ~np.isin(panel.series, outline.exact(name))
        if (bound := outline.tables.data[name].lower_bound) is not None:
            floors[panels[name]] = panel.in_its_units(bound)
    weights = []
    for name, slot in outline.blocks.items():
        home = outline.structure.blocks[name].panel
        if outline.structure.noise[home].exact == "portfolios":
            _require_whole_rows(data, home)
            weights.append((panels[home], np.asarray(slot.named.call(slot.part.observe, slot.ctx))))
            noisy[panels[home]][: len(slot.ctx.factors)] = False

    def rows_of(pattern: str) -> dict[str, slice]:
        named = ((pattern.format(name), rows) for name, rows in panels.items())
        return {name: rows for name, rows in named if name in outline.params}

    roots = rows_of("noise.{}.root")
    return Form(
        dates=data.dates.to_numpy(),
        series=data.series,
        factors=ctx.factors,
        layout=tuple(ctx.layout),
        panels=panels,
        maturities={name: p.maturities for name, p in data.panels.items() if p.maturities.size},
        forwards={
            n: t.forward_months
            for n, t in outline.tables.data.items()
            if t.forward_months is not None
        },
        initial=ctx.initial,
        presample=ctx.presample,
        observed={
            ctx.factors.index(factor): panels[table.observed].start + i
            for group, table in outline.tables.factors.items()
            if table.observed
            for i, factor in enumerate(outline.groups[group])
        },
        noisy=noisy,
        intercepts=rows_of("intercepts.{}"),
        noises=rows_of("noise.{}.sd"),
        quotes={
            name: panel.bonds.quotes
            if panel.bonds
            else Quotes.of_par(panel.maturities, table.frequency)
            for name, panel in data.panels.items()
            if (table := outline.tables.data[name]).is_quoted
        },
        roots=roots,
        one_root=len(panels) == len(roots) == 1
        and bool(noisy.all())
        and not outline.params[min(roots)].labels,
        gaps=gap_kinds(data.y) if roots else 0,
        shift_rows=shifts,
        floors=floors,
        portfolios=Portfolios(len(data.series), weights),
        passes=outline.structure.passes,
        bound_paths={
            name: (data.dates.to_numpy(), panel.bound)
            for name, panel in data.panels.items()
            if panel.bound is not None
        },
    )


def _require_whole_rows(data: Dataset, panel: str) -> None:
    gaps = np.isnan(data.panels[panel].values)
    if (partial := np.flatnonzero(gaps.any(axis=1) & ~gaps.all(axis=1))).size:
        raise fault(
            "TS413",
            f"exact portfolios need every series, and {len(partial)} dates from "
            f"{data.label(partial[0])} to {data.label(partial[-1])} have gaps",
            "cut the sample or the columns, or remove `exact` to filter with noise on all",
            ("noise", panel, "exact"),
        )


def shift_rows(dates: Sequence[str], data: Dataset, presample: int) -> list[int]:
    rows, first = [], max(1, presample)
    for i, date in enumerate(dates):
        found, key = data.rows_in(date), ("dynamics", "shifts", i)
        if len(found) > 1:
            message = f"{date} covers {len(found)} dates of the sample"
            raise fault("TS304", message, f'name one, such as "{data.label(found[0])}"', key)
        if not len(found) or found[0] < first:
            span = f"{data.label(min(first, len(data.dates) - 1))} to {data.label(-1)}"
            message = f"no shock arrives at {date}; the sample's shocks run from {span}"
            raise fault("TS304", message, "choose one of those dates, or remove it", key)
        if found[0] in rows:
            raise fault("TS304", f"the shift at {date} is named twice", "remove one", key)
        rows.append(int(found[0]))
    return rows
