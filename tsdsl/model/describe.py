"""A compiled model in words: its spec, sample, equations and parameters."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import tomli_w

from tsdsl.diagnostics import listing
from tsdsl.graph.formula import Formula
from tsdsl.model.model import Model

_INITIAL = {
    "stationary": "its stationary distribution",
    "conditional": "what the first rows show",
    "wide": "N(0, 100 I)",
}


def resolved(model: Model) -> dict[str, Any]:
    """The spec with every default filled in, those that the data decide included."""
    raw, data = model.spec.resolved(), model.data
    raw["sample"] = {"start": data.label(0), "end": data.label(-1), **raw["sample"]}
    raw["sample"]["frequency"] = data.frequency
    rotations = model.outline.rotations.values() if "identification" in raw else ()
    for slot in (*rotations, *model.outline.parts):
        table = raw
        for name in slot.named.key:
            table = table[str(name)]
        table |= slot.named.call(slot.part.defaults, slot.ctx)
    return raw


def resolved_toml(model: Model) -> str:
    return tomli_w.dumps(resolved(model))


def _quotes(model: Model, name: str) -> str:
    form, panel = model.form, model.data.panels[name]
    if panel.bonds:
        frame = panel.bonds.frame
        return f"{len(frame):,} quotes of {frame['id'].nunique():,} bonds"
    what = "par yields" if name in form.quotes else "series"
    span = f", {panel.series[0]} to {panel.series[-1]}" if panel.maturities.size else ""
    return f"{len(panel.series)} {'forward rates' if name in form.forwards else what}{span}"


def sample(model: Model) -> str:
    data = model.data
    panels = "; ".join(f"{name}: {_quotes(model, name)}" for name in data.panels)
    given = f", given the first {model.presample}" if model.presample else ""
    dates = f"{model.n_dates} {data.frequency} dates{given}" if model.n_dates > 1 else "one date"
    return f"{data.label(0)} to {data.label(-1)} ({dates}); {panels}"


def equations(model: Model) -> Iterator[str]:
    outline, structure = model.outline, model.spec.structure
    yield f"f = ({listing(outline.factors, 20)})"
    for panel in model.data.panels:
        blocks = {name: block for name, block in structure.blocks.items() if block.panel == panel}
        terms = {"series": [f"intercepts.{panel}"], "model": ["d"]}.get(structure.means[panel], [])
        terms += [f"Z({name}) {'+'.join(block.groups)}[t]" for name, block in blocks.items()]
        noise, rooted = f"N(0, noise.{panel}.sd²)", f"noise.{panel}.root" in model.form.roots
        if panel in model.form.quotes:
            yield f"{panel}: zero[t] = {' + '.join(terms)}"
            terms = ["the yields of its quotes' cash flows, discounted at zero[t]"]
        if not structure.has_dynamics:
            noise = "an error"
        terms += ["e[t]" if rooted else noise if blocks else "its observed factors"]
        yield f"{panel}[t] = {' + '.join(terms)}"
        if rooted:
            yield f"    e[t] = noise.{panel}.root e[t-1] + {noise}, from its stationary law"
        if blocks and structure.noise[panel].exact == "portfolios":
            yield "    no noise on the portfolios"
        elif blocks and (exact := outline.exact(panel)):
            yield f"    no noise on {listing(exact)}"
    laws = [outline.dynamics, outline.shocks] if structure.has_dynamics else []
    for slot in [*outline.blocks.values(), *laws]:
        yield f"{slot.prefix} ({slot.named.entry.kind}):"
        lines = slot.named.call(slot.part.equations, slot.ctx) or ["its plugin states no equations"]
        yield from (f"    {line}" for line in ([lines] if isinstance(lines, str) else lines))
    if not structure.has_dynamics:
        yield "Each date has its own factors and parameters."
        return
    for name, block in structure.blocks.items():
        if block.bound is not None:
            yield f"Those are shadow rates: the short rate is at least loadings.{name}.bound."
    if structure.passes:
        yield f"The extended Kalman filter linearises each date {structure.passes} times."
    if "dynamics.shift" in outline.params:
        yield f"The shock gains dynamics.shift at {listing(outline.params['dynamics.shift'].labels[0])}."
    for text, value in model.spec.tables.tied.items():
        yield f"{text} = {_written(value)}"
    for table, why in model.traces.opaque().items():
        yield f"[{table}] is opaque, for {why}: it is called at each point, and that is slower."
    yield f"The state starts from {_INITIAL[structure.initial]}."


def _written(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    return str(Formula.parse(value))


def parameters(model: Model) -> list[dict[str, Any]]:
    """One record for each parameter array."""
    tied = model.space.tied
    return [
        {
            "parameter": name,
            "labels": " × ".join(f"[{listing(axis, 4)}]" for axis in param.labels),
            "free": len(model.space.coordinates(name)),
            "fixed": int((param.named() & ~np.isnan(model.space.fixed[name])).sum()),
            **({"tied": int(np.sum(param.named() & tied.get(name, False)))} if tied else {}),
            "support": "derived from the draws" if param.derived else param.support.describe(),
        }
        | (
            {"prior": model.priors.describe(name)}
            if model.spec.structure.estimator.plugin.uses_priors
            else {}
        )
        for name, param in model.space.params.items()
    ]
