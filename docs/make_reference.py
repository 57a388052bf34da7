"""Prints docs/reference.md from the spec's models and the built-in plugins."""

import json

from tsdsl import defaults, registry
from tsdsl.spec import schema
from tsdsl.spec.json_schema import summary

DEFAULT_KINDS = defaults.DYNAMICS, defaults.SHOCKS, defaults.ESTIMATOR  # they come first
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


def meaning(field, allowed):
    text = field.description
    words = dict.fromkeys(choices(allowed))
    if len(words) > 1:  # a lone word stands beside free values, and the description names it
        text += f" Choices: {', '.join(f'`{word}`' for word in words)}."
    if field.is_required():
        return f"{text} Required."
    if field.default in (None, [], {}):
        return text
    return f"{text} Default: `{json.dumps(field.default)}`."


def section(title, model, seen):
    """A key that an earlier section of `seen` explains in the same words refers to that one."""
    rows, shared = "", {}
    properties = model.model_json_schema().get("properties", {})
    for own, field in model.model_fields.items():
        name = field.alias or own
        row = f"| `{name}` | {meaning(field, properties[name])} |\n"
        if (first := seen.setdefault(row, title)) == title:
            rows += row
        else:
            shared.setdefault(first, []).append(f"`{name}`")
    text = summary(model)
    for first, names in shared.items():
        text += f" It takes {', '.join(names)} as {first} does."
    return f"### {title}\n\n{text}\n\n" + (
        f"| Key | Meaning |\n|---|---|\n{rows}\n" if rows else ""
    )


def page():
    text = "# Spec reference\n\nMade by `python docs/make_reference.py > docs/reference.md`.\n\n## Tables\n\n"
    text += "".join(section(f"`[{name}]`", model, {}) for name, model in TABLES.items())
    for group in registry.GROUPS:
        kinds = sorted(entry.kind for entry in registry.entries(group) if entry.package == "tsdsl")
        kinds.sort(key=lambda kind: kind not in DEFAULT_KINDS)
        seen = {}
        text += f"## Kinds of {group}\n\n" + "".join(
            section(f"`{kind}`", registry.find(group, kind)[1], seen) for kind in kinds
        )
    return text.rstrip() + "\n"


if __name__ == "__main__":
    print(page(), end="")
