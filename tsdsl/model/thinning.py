"""A model on fewer of its series, for tests whose cost grows with the cube of its parameters."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from tsdsl.data.dataset import Panel
from tsdsl.diagnostics import TsdslError
from tsdsl.labels import format_maturity, parse_maturity
from tsdsl.model.describe import resolved_toml
from tsdsl.model.model import Model
from tsdsl.spec.spec import Spec

FEW_PARAMETERS = 600
SERIES_KEPT = 100


def thinned(model: Model) -> Model:
    """A wide panel keeps evenly spaced series, and those that the spec names.

    Given the factors, each other series only adds parameters of its own, which its own data
    identify. A small model is returned as it is.
    """
    data, loaded = model.data, model.spec.structure.noise
    count = max(SERIES_KEPT, 4 * len(model.form.factors))
    wide = [name for name in loaded if len(data.panels[name].series) > count]
    if model.space.size <= FEW_PARAMETERS or not wide or model.space.ties:
        return model
    raw = model.spec.resolved()
    # With the defaults, for the anchors and knots that the data decide.
    full: dict[str, Any] = tomllib.loads(resolved_toml(model)) | {"data": {}}
    named = set(_labels(full | {table: list(raw.get(table, ())) for table in ("fixed", "start")}))
    rows = {name: _kept(data.panels[name], count, named) for name in wide}
    panels = {name: _columns(data.panels[name], rows[name]) for name in wide}
    for table in ("fixed", "start"):
        for text, value in raw.get(table, {}).items():
            panel = _panel_of(model, text)
            if panel in wide and np.shape(value)[:1] == (len(data.panels[panel].series),):
                raw[table][text] = [value[i] for i in rows[panel]]
    try:
        spec = Spec.from_source(replace(model.spec.source, raw=raw))
        return Model(spec, replace(data, panels=data.panels | panels))
    except TsdslError:  # a plugin's options need every series
        return model


def _labels(value: Any) -> Iterator[str]:
    """Whatever could be the name of a series."""
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list):
        yield from (label for item in value for label in _labels(item))
        return
    for word in {str(value), *re.split(r"\s*[\[\],]\s*", str(value))}:
        yield word
        if months := parse_maturity(word):
            yield format_maturity(months)


def _kept(panel: Panel, count: int, named: set[str]) -> list[int]:
    spaced = np.linspace(0, len(panel.series) - 1, count).round().astype(int).tolist()
    return sorted({*spaced, *(i for i, label in enumerate(panel.series) if label in named)})


def _columns(panel: Panel, kept: list[int]) -> Panel:
    months = panel.maturities[kept] if panel.maturities.size else panel.maturities
    return Panel(tuple(panel.series[i] for i in kept), months, panel.values[:, kept])


def _panel_of(model: Model, selector: str) -> str:
    table, _, rest = selector.partition("[")[0].strip().partition(".")
    name, blocks = rest.partition(".")[0], model.spec.structure.blocks
    return blocks[name].panel if table == "loadings" else name
