"""Prints docs/reference.md from the spec's models and the built-in plugins."""

import json

from tsdsl import registry
from tsdsl.spec import schema
from tsdsl.spec.json_schema import summary

TABLES = {
    "data.PANEL": schema.DataTable,
    "data.PANEL.backfill": schema.BackfillTable,
    "data.PANEL.bonds": schema.BondsTable,
    "sample": schema.SampleTable,
    "factors.GROUP": schema.FactorsTable,
    "loadings.BLOCK": schema.LoadingsTable,
    "noise.PANEL": schema.NoiseTable,
    "dynamics": schema.DynamicsTable,
    "shocks": schema.ShocksTable,
    "identification": schema.IdentificationTable,
    "estimator": schema.EstimatorTable,
    "backtest": schema.BacktestTable,
}


def choices(node):
    """The words that a JSON Schema allows."""
    own = [*node.get("enum", ()), *([node["const"]] if "const" in node else [])]
    inner = [*node.get("anyOf", ()), node.get("additionalProperties")]
    return own + [word for item in inner if isinstance(item, dict) for word in choices(item)]


def section(title, model):
    rows, properties = [], model.model_json_schema().get("properties", {})
    for own, field in model.model_fields.items():
        name = field.alias or own
        default = (
            "required"
            if field.is_required()
            else ""
            if field.default in (None, [], {})
            else f"`{json.dumps(field.default)}`"
        )
        words = ", ".join(f"`{word}`" for word in dict.fromkeys(choices(properties[name])))
        rows.append(f"| `{name}` | {words} | {default} | {field.description} |\n")
    head = "| Key | Choices | Default | Meaning |\n|---|---|---|---|\n"
    return f"### {title}\n\n{summary(model)}\n\n" + (f"{head}{''.join(rows)}\n" if rows else "")


def page():
    text = "# Spec reference\n\nMade by `python docs/make_reference.py > docs/reference.md`.\n\n## Tables\n\n"
    text += "".join(section(f"`[{name}]`", model) for name, model in TABLES.items())
    for group in registry.GROUPS:
        kinds = sorted(entry.kind for entry in registry.entries(group) if entry.package == "tsdsl")
        text += f"## Kinds of {group}\n\n" + "".join(
            section(f"`{kind}`", registry.find(group, kind)[1]) for kind in kinds
        )
    return text.rstrip() + "\n"


if __name__ == "__main__":
    print(page(), end="")
