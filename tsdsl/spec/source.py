"""A spec's raw tables, and the files and `--set` options that they came from."""

from __future__ import annotations

import datetime as dt
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from tsdsl import defaults, registry
from tsdsl.diagnostics import Diagnostic, Key, Span, TsdslError, fault
from tsdsl.limits import LIMITS, within
from tsdsl.paths import tidy
from tsdsl.spec.spans import Place, address, locate
from tsdsl.text import decode

Raw = dict[str, Any]

SELECTOR_TABLES = ("fixed", "start", "tied", "priors")
MAX_DEPTH = LIMITS["levels of nesting"]


@dataclass(frozen=True)
class Layer:
    """One TOML text that went into a spec."""

    file: str
    text: str
    folder: Path
    moved: tuple[str, str] | None = None  # for a grid's case: where it is stated, and applies

    @cached_property
    def places(self) -> dict[str, Place]:
        places = locate(self.text, self.file)
        if self.moved is None:
            return places
        old, new = self.moved
        inside = (name for name in places if f"{name}.".startswith(f"{old}."))
        return {(new + name[len(old) :]).lstrip("."): places[name] for name in inside}

    def parse(self) -> Raw:
        if re.search(r"(?:\.[\w\"'-]+){200}", self.text):  # tomllib takes quadratic memory on these
            raise self._syntax_fault(RecursionError())
        try:
            with Source({}, (self,)).located():
                return normalise(tomllib.loads(self.text))
        except (ValueError, RecursionError) as error:
            raise self._syntax_fault(error) from None

    def _syntax_fault(self, error: Exception) -> TsdslError:
        lines = self.text.rstrip().split("\n")
        cause = "values are nested too deeply" if isinstance(error, RecursionError) else str(error)
        cause, _, where = cause.partition(" (at ")
        line, column = map(int, re.findall(r"\d+", where) or (len(lines), len(lines[-1]) + 1))
        text = lines[min(line, len(lines)) - 1].rstrip("\r")
        help = 'write `key = value`, with text and selectors in "double quotes", and each key once'
        if re.search("[“”‘’]", text):
            help = 'replace the curly quotes with straight ones (")'
        elif re.search("[\xa0\u200b\u2028−–]", text):
            help = "retype the line: it has a typographic space or dash"
        elif "\\" in text:
            help = "write paths with forward slashes, or in 'single quotes'"
        span = Span(self.file, line, column, 1, text)
        message = f"this is not valid TOML: {cause[:1].lower()}{cause[1:]}"
        return TsdslError(Diagnostic("TS002", message, help, span=span))


@dataclass(frozen=True)
class Source:
    raw: Raw
    layers: tuple[Layer, ...] = ()  # later ones override earlier ones
    settings: tuple[str, ...] = ()
    aligned: int | None = None  # a presample that was set to match other models'

    def override(self, raw: Raw, *layers: Layer) -> Source:
        """Remove what `raw` drops, and merge the rest of it in."""
        result = replace(self, layers=(*self.layers, *layers))
        with result.located():
            kept = _without(self.raw, raw.get("drop", []))
        for name in _DEFAULT_KINDS.keys() & kept.keys() & raw.keys():
            kept = kept | {name: _for_new_kind(name, kept[name], raw[name])}
        return replace(result, raw=merge(kept, {k: v for k, v in raw.items() if k != "drop"}))

    def aligned_to(self, presample: int) -> Source:
        return replace(self.override({"sample": {"presample": presample}}), aligned=presample)

    def with_setting(self, setting: str) -> Source:
        """Apply one `KEY=VALUE`."""
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not (key and equals and value):
            message = f'--set "{setting}" is not KEY=VALUE'
            raise fault("TS003", message, "write it like --set dynamics.lags=2")
        table, _, selector = key.partition(".")
        if table in SELECTOR_TABLES and selector and not re.search("[\"']", selector):
            key = f'{table}."{selector}"' if table != "priors" or value.startswith("{") else key
        noted = replace(self, settings=(*self.settings, setting))
        layer = Layer("--set", f"{key} = {value}", Path())
        try:
            return noted.override(layer.parse(), layer)
        except TsdslError:
            if re.search(r"[\[\]{}\"']", value):
                raise
        # The shell takes the quotes off `kind="free"`, so a bare word is text.
        layer = Layer("--set", f"{key} = '{value}'", Path())
        return noted.override(layer.parse(), layer)

    def _find(self, key: Key) -> tuple[Layer, Place] | None:
        for length in range(len(key), 0, -1):
            for layer in reversed(self.layers):
                if place := layer.places.get(address(key[:length])):
                    return layer, place
        return None

    def folder_of(self, key: Key) -> Path:
        """The folder of the spec that states a key."""
        found = self._find(key)
        return found[0].folder if found else Path()

    def place(self, diagnostic: Diagnostic) -> Diagnostic:
        if diagnostic.span or not self.layers:
            return diagnostic
        if found := self._find(diagnostic.key):
            span = found[1].key if diagnostic.on_key else _narrowed(found[1].value, diagnostic)
            return replace(diagnostic, span=span)
        files = [layer.file for layer in self.layers if layer.file != "--set"]
        return replace(diagnostic, span=Span(files[-1] if files else "--set"))

    @contextmanager
    def located(self) -> Iterator[None]:
        """Give the faults raised inside their file, line and column."""
        try:
            yield
        except TsdslError as error:
            placed = dict.fromkeys(map(self.place, error.diagnostics))
            raise TsdslError(*placed) from error.__cause__


def _narrowed(span: Span, diagnostic: Diagnostic) -> Span:
    """To the characters at fault, if the text is written as it is read: on one line, unescaped."""
    written = span.text[span.column - 1 :][: span.length]
    if not (diagnostic.inside and re.fullmatch(r""" "[^"\\]*" | '[^']*' """, written, re.VERBOSE)):
        return span
    start, end = diagnostic.inside
    return replace(span, column=span.column + 1 + start, length=max(1, end - start))


def read(path: Path, chain: tuple[Path, ...] = ()) -> Source:
    """A file, merged into those that it extends. `chain` holds the files that extend it."""
    layer = _layer(path, chain)
    return inherit(
        {"name": path.stem, **layer.parse()}, path.parent, (*chain, path.resolve()), layer
    )


def read_alone(path: Path) -> Source:
    """A file as it stands: `extends` is not followed."""
    layer = _layer(path, ())
    return Source(layer.parse(), (layer,))


def _layer(path: Path, chain: tuple[Path, ...]) -> Layer:
    try:
        with path.open("rb") as handle:
            content = handle.read(LIMITS["bytes in a spec"] + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        help = "give the path of a TOML spec; `tsdsl init` writes one"
        span = None if chain else Span(str(path))
        found = Diagnostic("TS001", f"cannot read {path}: {cause}", help, ("extends",), span=span)
        raise TsdslError(found) from None
    with Source({}, (Layer(str(path), "", Path()),)).located():
        within("bytes in a spec", len(content), "give a spec, not a data file")
    return Layer(str(path), decode(content), path.absolute().parent)


def inherit(raw: Raw, folder: Path, chain: tuple[Path, ...] = (), *layers: Layer) -> Source:
    parent, base = raw.pop("extends", None), Source({})
    with Source(raw, layers).located():
        if parent is not None:
            if not isinstance(parent, str) or "\0" in parent:
                raise fault("TS004", "extends should be a path", "name one spec", ("extends",))
            if (folder / parent).resolve() in chain or len(chain) > MAX_DEPTH:
                message = f"the specs extend one another in a circle, or more than {MAX_DEPTH} deep"
                raise fault("TS004", message, "extend a spec that stands alone", ("extends",))
            base = read(tidy(folder / parent), chain or (folder,))
    return base.override(raw, *layers)


def _without(raw: Raw, drops: Any) -> Raw:
    if not (isinstance(drops, list) and all(isinstance(drop, str) for drop in drops)):
        raise fault(
            "TS004", "drop should be a list of dotted keys", 'write drop = ["grid"]', ("drop",)
        )
    for i, drop in enumerate(drops):
        pruned = _prune(raw, drop.replace('"', ""))
        if pruned == raw:
            message = f'"{drop}" is not inherited, so it cannot be dropped'
            raise fault("TS004", message, "remove it from `drop`", ("drop", i))
        raw = pruned
    return raw


def _prune(table: Raw, path: str) -> Raw:
    return {
        key: _prune(value, path[len(key) + 1 :])
        if isinstance(value, dict) and path.startswith(f"{key}.")
        else value
        for key, value in table.items()
        if not f"{key}.".startswith(f"{path}.")
    }


def merge(base: Raw, changes: Raw, in_priors: bool = False) -> Raw:
    """Tables merge key by key. A changed `kind` drops the old kind's options."""
    if "kind" in changes and base.get("kind") not in (None, changes["kind"]):
        base = {key: value for key, value in base.items() if key in _CORE_KEYS and not in_priors}
    merged = dict(base)
    for key, value in changes.items():
        if isinstance(value, dict) and isinstance(base.get(key), dict):
            value = merge(base[key], value, in_priors or key == "priors")
        merged[key] = value
    return merged


# Keys of a plugin's table that belong to tsdsl, and so outlive a change of kind.
_CORE_KEYS = ("panel", "factors", "shifts", "initial", "seed")
_DEFAULT_KINDS = {
    "dynamics": ("dynamics", defaults.DYNAMICS),
    "shocks": ("shocks", defaults.SHOCKS),
    "estimator": ("estimators", defaults.ESTIMATOR),
}


def _for_new_kind(name: str, table: Any, changes: Any) -> Any:
    """A table that names no kind, less the default kind's options that the new one does not take."""
    if not (isinstance(table, dict) and isinstance(changes, dict)):
        return table
    if "kind" in table or not isinstance(changes.get("kind"), str):
        return table
    group, default = _DEFAULT_KINDS[name]
    try:
        old, new = (registry.find(group, kind)[1] for kind in (default, changes["kind"]))
    except TsdslError:  # validation reports it, with the other faults
        return table
    gone = old.model_fields.keys() - new.model_fields.keys()
    return {key: value for key, value in table.items() if key not in gone}


def normalise(tables: Mapping[str, Any]) -> Raw:
    """Plain TOML values only, each selector as one key, and each short form as its table."""
    raw: Raw = _plain(tables, ())
    _spell_out(raw, "parameters", "start")
    _spell_out(raw.get("identification"), "rotation", "kind")
    for name in SELECTOR_TABLES:
        if isinstance(raw.get(name), dict):
            raw[name] = dict(_selectors(raw[name], (), name == "priors"))
    return raw


def _spell_out(raw: Any, name: str, key: str) -> None:
    if isinstance(raw, dict) and isinstance(raw.get(name), dict):
        raw[name] = {
            own: value if isinstance(value, dict | list) else {key: value}
            for own, value in raw[name].items()
        }


def _selectors(table: Raw, prefix: Key, priors: bool) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        deeper = isinstance(value, dict) and bool(value)
        if deeper and priors:  # a prior is itself a table
            deeper = "kind" not in value and all(isinstance(item, dict) for item in value.values())
        if deeper:
            yield from _selectors(value, (*prefix, key), priors)
        else:
            yield address((*prefix, key)), value


def _plain(value: Any, key: Key) -> Any:
    if len(key) > MAX_DEPTH:
        message = f"the spec nests more than {MAX_DEPTH} levels deep"
        raise fault("TS005", message, "no table of a spec is that deep", key)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(k): _plain(v, (*key, str(k))) for k, v in value.items() if v is not None}
    if isinstance(value, list | tuple | range):
        return [_plain(item, (*key, i)) for i, item in enumerate(value)]
    if isinstance(value, dt.date):
        return value.isoformat()[:10]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
