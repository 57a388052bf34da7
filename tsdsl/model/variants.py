"""A model with some options changed, and without the spec's lines on what it no longer has."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from tsdsl.diagnostics import TsdslError
from tsdsl.model.model import Model
from tsdsl.params.selectors import Selector
from tsdsl.spec.source import Raw, normalise
from tsdsl.spec.spec import Spec

M = TypeVar("M", bound=Model)

_BY_SELECTOR = ("fixed", "start", "tied", "priors")


def with_options(model: M, block: str, options: Mapping[str, Any], **tables: Any) -> M:
    """With one block's options changed, and these other tables merged in.

    A part of another kind has other parameters, so the old one's lines go. So do the priors,
    which are stated for the spec's own parts and estimator.
    """
    before = model.spec.resolved()
    source = model.spec.source.override(normalise({"loadings": {block: options}, **tables}))
    raw = source.raw
    if swapped := [
        name
        for name, table in tables.items()
        if "kind" in table and table["kind"] != before.get(name, {}).get("kind")
    ]:
        raw = _without(raw, (*(f"{name}." for name in swapped), "priors.")) | {"priors": {}}

    def compiled(raw: Raw) -> M:
        return type(model)(Spec.from_source(replace(source, raw=raw)), model.data)

    prefix = f"{model.outline.blocks[block].prefix}."
    bare = _without(raw, (prefix,))
    other = compiled(bare)
    if bare == raw:
        return other
    lines: dict[str, Raw] = {table: {} for table in _BY_SELECTOR if table in raw}
    for table, kept in lines.items():
        for text, value in raw[table].items():
            own = text.strip().startswith(prefix)
            kept |= _still_there(model, other, table, text, value) if own else {text: value}
    return compiled(raw | lines)


def _without(raw: Raw, prefixes: tuple[str, ...]) -> Raw:
    return raw | {
        table: {text: v for text, v in raw[table].items() if not text.strip().startswith(prefixes)}
        for table in _BY_SELECTOR
        if table in raw
    }


def _still_there(old: Model, new: Model, table: str, text: str, value: Any) -> Raw:
    """What a line on the old model's parameters says of the new one's."""
    selector, groups = Selector.parse(text), old.outline.groups
    try:
        param = selector.find(new.space.params, derived=True)
        selector.index(param, groups)
    except TsdslError:
        return {}
    if table in ("priors", "tied") or not np.ndim(value):
        return {text: value}
    # An array was written for the old labels, so its entries go by name.
    was = old.space.params[selector.name]
    given = np.full(was.shape, np.nan)
    selector.assign(given, value, was, groups)
    entries = zip(was.entry_names(selector.name), given[was.named()].tolist(), strict=True)
    names = set(param.entry_names(selector.name))
    return {name: entry for name, entry in entries if name in names and not np.isnan(entry)}
