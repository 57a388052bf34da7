"""Validates tables with pydantic, and says what is wrong in the spec's own terms."""

from __future__ import annotations

import copy
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, ParamSpec, TypeVar, cast, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from tsdsl import registry
from tsdsl.api.plugin import Plugin
from tsdsl.diagnostics import Diagnostic, Key, TsdslError, dotted, redacted, suggest
from tsdsl.spec.schema import SPEC_VERSION, KindTable, Tables
from tsdsl.spec.source import Raw

P = TypeVar("P", bound=Plugin, covariant=True)
A = ParamSpec("A")
R = TypeVar("R")

_WORDS = {
    "Input should": "should",
    "a valid dictionary or instance of": "a table:",
    "a valid dictionary": "a table",
    "a valid string": "text in quotes",
    "a valid integer": "a whole number",
    "a valid boolean": "true or false",
    "a valid ": "a ",
    "Value error, ": "",
    " after validation": "",
    "List should": "should",
    "Dictionary should": "should",
    "String should": "should",
    "'": '"',
}


@dataclass(frozen=True)
class Named(Generic[P]):
    """A plugin as one table of a spec sets it up."""

    plugin: P
    entry: registry.Entry
    key: Key

    @property
    def title(self) -> str:
        return (
            f'{self.key[0] if self.key[0] != "identification" else "rotation"} "{self.entry.kind}"'
        )

    def defect(self, what: str, first: str = "") -> TsdslError:
        """The fault of a plugin that breaks its contract."""
        help = f"{first}report this to the authors of {self.entry.package}"
        return TsdslError(Diagnostic("TS206", f"{self.title} {what}", help, (*self.key, "kind")))

    def call(self, hook: Callable[A, R], *args: A.args, **kwargs: A.kwargs) -> R:
        """Call one of its methods, list what that yields, and name the plugin if it raises."""
        with registry.blaming(self.entry, self.key, hook.__name__):
            result = hook(*args, **kwargs)
            return cast(R, list(result)) if isinstance(result, Iterator) else result


def validate_tables(raw: Raw, faults: list[Diagnostic]) -> Tables | None:
    """The tables. Faulty keys are reported and left out if need be, so that checks can go on."""
    raw = _without_secrets(raw)
    version = raw.get("version")
    if isinstance(version, int) and version > SPEC_VERSION:
        message = f"the spec has version {version}, and this tsdsl reads up to {SPEC_VERSION}"
        raise TsdslError(Diagnostic("TS006", message, "upgrade tsdsl", ("version",)))
    try:
        return Tables.model_validate(raw)
    except ValidationError as error:
        found = _explain(error, Tables, raw, (), ["extends", "drop", "grid"])
    faults += found
    rest = {**copy.deepcopy(raw), "version": SPEC_VERSION}
    for diagnostic in found:
        key = diagnostic.key
        # Without a whole table or its list of groups, later checks would report false faults.
        if key and key != ("version",) and not _remove(rest, key, diagnostic.code == "TS101"):
            return None
    try:
        return Tables.model_validate(rest)
    except ValidationError:
        return None


def _without_secrets(value: Any, is_address: bool = False) -> Any:
    """All that is shown or saved of a spec comes from its tables. `fetch` reads the source."""
    if isinstance(value, dict):
        return {key: _without_secrets(item, key == "url") for key, item in value.items()}
    if isinstance(value, list):
        return [_without_secrets(item, is_address) for item in value]
    return redacted(value) if isinstance(value, str) and (is_address or "://" in value) else value


def _remove(raw: Raw, key: Key, unknown: bool) -> bool:
    by_selector = key[0] in ("fixed", "start", "tied")
    names = list(map(str, key[:2])) if by_selector else dotted(key).split(".")
    if not (unknown or by_selector or key[0] in ("data", "sample", "estimator", "name")):
        return False
    if key[0] == "data" and len(names) < 3:
        return False
    for name in names[:-1]:
        if not isinstance(raw := raw.get(name), dict):  # type: ignore[assignment]
            return False
    raw.pop(names[-1], None)
    return True


def validate_plugin(
    group: str, table: Raw, envelope: type[KindTable], key: Key, faults: list[Diagnostic]
) -> Named[Any] | None:
    """Load the plugin that a table names, and let it validate its own keys."""
    kind = table.get("kind", envelope.model_fields["kind"].default)
    if not isinstance(kind, str):
        return None  # the envelope reports it
    options = {name: value for name, value in table.items() if name not in envelope.model_fields}
    try:
        entry, plugin = registry.find(group, kind, (*key, "kind"))
        with registry.blaming(entry, key, "validation"):
            try:
                return Named(plugin.model_validate(options), entry, key)
            except ValidationError as error:
                faults += _explain(error, plugin, options, key, list(envelope.model_fields))
    except TsdslError as error:
        faults += error.diagnostics
    return None


def _explain(
    error: ValidationError, model: type[BaseModel], raw: Raw, prefix: Key, also: Sequence[str] = ()
) -> list[Diagnostic]:
    by_key: dict[Key, list[ErrorDetails]] = {}
    for details in error.errors():
        by_key.setdefault(_key_in(raw, details), []).append(details)
    found = []
    for key, errors in by_key.items():
        # Of a union's alternatives, the one that got furthest into the value says most.
        deeper = any(other[: len(key)] == key != other for other in by_key)
        if deeper and errors[0]["type"].endswith(("_type", "literal_error")):
            continue
        where, kind = (*prefix, *key), errors[0]["type"]
        name = dotted(where) or "the spec"
        if kind == "extra_forbidden":
            help = suggest(
                str(key[-1]), [*_fields(model, key[:-1]), *(also if len(key) == 1 else ())]
            )
            found.append(Diagnostic("TS101", f'unknown key "{name}"', help, where, on_key=True))
        elif kind == "missing":
            found.append(Diagnostic("TS102", f"{name} is missing", _how_to_add(where), where))
        else:
            value = errors[0]["input"]
            demands = list(dict.fromkeys(_demand(details["msg"]) for details in errors))
            message = f"{name} " + ", or ".join(demands).replace(", or should be", ", or")
            if not isinstance(value, dict | list):
                shown = redacted(json.dumps(value, default=repr, ensure_ascii=False))
                message += f", not {shown[:60]}"
            field = _fields(model, key[:-1]).get(str(key[-1])) if key else None
            help = "change the value" + (
                f". {field.description}" if field and field.description else ""
            )
            if kind == "literal_error" and isinstance(value, str) and key != ("version",):
                help = suggest(value, errors[0]["ctx"]["expected"].split("'")[1::2])
            found.append(Diagnostic("TS103", message, help, where))
    return found


def _demand(message: str) -> str:
    for theirs, ours in _WORDS.items():
        message = message.replace(theirs, ours)
    return message.partition("a table:")[0] + "a table" if "a table:" in message else message


def _how_to_add(key: Key) -> str:
    known = {
        ("version",): f"begin the spec with `version = {SPEC_VERSION}`",
        ("data",): 'add a panel: [data.yields] with path = "yields.csv"',
        ("factors",): "add a group: [factors.curve] with count = 3",
    }
    if key[-1] == "kind":
        return "add a `kind`; `tsdsl plugins` lists them"
    return known.get(key, f"add `{key[-1]}` to [{dotted(key[:-1])}]")  # type: ignore[arg-type]


def _key_in(raw: Any, details: ErrorDetails) -> Key:
    """An error's location, without the names of union alternatives that pydantic puts in it."""
    key: list[str | int] = []
    for step in details["loc"]:
        in_list = isinstance(raw, list) and isinstance(step, int)
        if in_list or (isinstance(raw, dict) and step in raw):
            raw = raw[step]
            key.append(step)
    return (*key, details["loc"][-1]) if details["type"] == "missing" else tuple(key)


def _fields(model: type[BaseModel], key: Key) -> dict[str, Any]:
    """The fields of the table at a key. Steps that name no field are the user's own names."""
    for step in key:
        if field := model.model_fields.get(str(step)):
            pending = [field.annotation]
            while pending:
                annotation = pending.pop()
                if isinstance(annotation, type) and issubclass(annotation, BaseModel):
                    model = annotation
                pending += get_args(annotation)
    return {field.alias or name: field for name, field in model.model_fields.items()}
