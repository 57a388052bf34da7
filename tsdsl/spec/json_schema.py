"""The JSON Schema of a spec, with the options of the installed plugins."""

from __future__ import annotations

import inspect
from typing import Any

from pydantic import BaseModel

from tsdsl import registry
from tsdsl.spec.schema import Tables

Schema = dict[str, Any]

_SLOTS = {
    "LoadingsTable": "loadings",
    "DynamicsTable": "dynamics",
    "ShocksTable": "shocks",
    "EstimatorTable": "estimators",
}
_INHERITANCE = {
    "extends": {"type": "string", "description": "Another spec, which this one is merged into."},
    "drop": {
        "type": "array",
        "items": {"type": "string"},
        "description": "Inherited keys to remove.",
    },
    "grid": {"type": "object", "description": "Axes: the spec stands for their product."},
}


def summary(model: type[BaseModel]) -> str:
    return inspect.cleandoc(model.__doc__ or "").partition("\n")[0]


def json_schema() -> Schema:
    """Nothing is required but the version, as any other key may be inherited."""
    root = _lenient(Tables.model_json_schema())
    definitions, properties = root["$defs"], root["properties"]
    for name, group in _SLOTS.items():
        definitions[name] = _kinds(definitions[name], group, definitions)
    bare = definitions.pop("KindTable")
    definitions["Rotation"], prior = (
        _kinds(bare, group, definitions) for group in ("rotations", "priors")
    )
    # A selector with unquoted dots is a nest of tables.
    nested = {"type": "object", "additionalProperties": {"$ref": "#/$defs/Prior"}}
    definitions["Prior"] = {"anyOf": [prior, nested]}
    definitions["Values"] = {
        "type": ["number", "array", "object"],
        "additionalProperties": {"$ref": "#/$defs/Values"},
    }
    definitions["Formulas"] = {
        "type": ["string", "number", "array", "object"],
        "additionalProperties": {"$ref": "#/$defs/Formulas"},
    }
    definitions["IdentificationTable"]["properties"]["rotation"]["additionalProperties"] = {
        "anyOf": [{"$ref": "#/$defs/Rotation"}, {"enum": list(registry.working("rotations"))}]
    }
    definitions["ParameterTable"]["type"] = ["object", "number"]
    by_selector = {"priors": "Prior", "fixed": "Values", "start": "Values", "tied": "Formulas"}
    for table, name in by_selector.items():
        properties[table]["additionalProperties"] = {"$ref": f"#/$defs/{name}"}
    definitions["BacktestTable"]["properties"]["window"]["anyOf"].append({"const": "expanding"})
    properties |= _INHERITANCE
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **root,
        "title": "tsdsl spec",
        "required": ["version"],
    }


def _lenient(schema: Any) -> Any:
    if isinstance(schema, list):
        return [_lenient(item) for item in schema if item != {"type": "null"}]
    if not isinstance(schema, dict):
        return schema
    gone = [
        key
        for key, value in schema.items()
        if (key == "required" and isinstance(value, list)) or value is None
    ]
    return {key: _lenient(value) for key, value in schema.items() if key not in gone}


def _kinds(envelope: Schema, group: str, definitions: Schema) -> Schema:
    """Each kind allows its own options. With no kind, which may be inherited, any kind's will do."""
    plugins, shared = registry.working(group), envelope["properties"]
    kinds = [{"const": kind, "description": summary(plugin)} for kind, plugin in plugins.items()]
    shared = shared | {"kind": shared["kind"] | {"oneOf": kinds}}
    tables: dict[str, Schema] = {}
    options: dict[str, list[Schema]] = {}
    for kind, plugin in plugins.items():
        own = _lenient(plugin.model_json_schema(ref_template=f"#/$defs/{group}.{kind}.{{model}}"))
        definitions |= {
            f"{group}.{kind}.{name}": nested for name, nested in own.get("$defs", {}).items()
        }
        for name, option in own.get("properties", {}).items():
            if option not in options.setdefault(name, []):
                options[name].append(option)
        tables[kind] = {
            "properties": own.get("properties", {}) | dict.fromkeys(shared, True),
            "additionalProperties": False,
        }
    cases = [
        {"if": {"properties": {"kind": {"const": kind}}, "required": ["kind"]}, "then": table}
        for kind, table in tables.items()
    ]
    cases.append({"if": {"not": {"required": ["kind"]}}, "then": {"anyOf": list(tables.values())}})
    # taplo completes only what `properties` lists, and not at all in a schema that has `allOf`.
    listed = {
        name: each[0] if len(each) == 1 else {"anyOf": each} for name, each in options.items()
    }
    return {
        "type": "object",
        "description": envelope.get("description", ""),
        "properties": listed | shared,
        "if": True,
        "then": {"allOf": cases},
    }
