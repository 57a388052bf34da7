"""`tsdsl show`."""

from __future__ import annotations

from tsdsl.cli.options import CellOption, FormatOption, Settings, SpecPath, load_cell
from tsdsl.cli.output import print_table, say, warn
from tsdsl.diagnostics import printable
from tsdsl.tables import Format, render


def show(
    path: SpecPath,
    cell: CellOption = None,
    settings: Settings = None,
    format: FormatOption = Format.text,
) -> None:
    """Print the resolved spec, the equations, the parameters and the estimator's plan.

    Formats other than text print the table of parameters alone.
    """
    spec = load_cell(path, settings, cell)
    from tsdsl.fit.running import compile
    from tsdsl.model import describe

    model = compile(spec)
    if format is not Format.text:
        print_table(describe.parameters(model), format)
    else:
        with spec.source.located():
            steps = spec.structure.estimator.call(spec.structure.estimator.plugin.plan, model)
            sections = {
                "Spec, with every default": describe.resolved_toml(model).strip(),
                "Sample": describe.sample(model),
                "Equations": "\n".join(describe.equations(model)),
                f"Parameters: {model.space.size} free": render(describe.parameters(model), format),
                "Plan": "\n".join(f"{i}. {step}" for i, step in enumerate(steps, 1)),
            }
        page = "\n\n".join(f"# {title}\n\n{text}" for title, text in sections.items())
        say("\n".join(map(printable, page.split("\n"))))
    warn(model.warnings)
