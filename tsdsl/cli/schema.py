"""`tsdsl schema`."""

from __future__ import annotations

from tsdsl.cli.output import say
from tsdsl.spec.json_schema import json_schema
from tsdsl.tables import to_json


def schema() -> None:
    """Print the JSON Schema of a spec, with the installed plugins' options, for an editor."""
    say(to_json(json_schema()))
