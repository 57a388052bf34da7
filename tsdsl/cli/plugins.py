"""`tsdsl plugins`."""

from __future__ import annotations

from tsdsl import registry
from tsdsl.cli.options import FormatOption
from tsdsl.cli.output import print_table, warn
from tsdsl.diagnostics import TsdslError
from tsdsl.spec import json_schema
from tsdsl.tables import Format


def plugins(
    format: FormatOption = Format.text,
) -> None:
    """List the installed plugins, and say which of them do not load."""
    records = []
    for group in registry.GROUPS:
        for entry in sorted(registry.entries(group), key=lambda entry: entry.kind):
            try:
                summary = json_schema.summary(registry.find(group, entry.kind)[1])
            except TsdslError as error:
                summary = f"BROKEN ({error.diagnostics[0].code})"
                warn(error.diagnostics)
            source = {"package": entry.package, "version": entry.version}
            records.append({"group": group, "kind": entry.kind, **source, "summary": summary})
    print_table(records, format)
