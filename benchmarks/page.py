"""Prints a page of the manual from modules that measure things."""

import importlib
import itertools
import os
import sys
import textwrap


def print_page(opening, modules):
    """A module's docstring is its heading and text. Its `run` yields rows of tables, and text."""
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    from harness import ROOT
    from tsdsl.tables import Format, render

    os.environ.setdefault("TSDSL_DATA", str(ROOT.parent / "shared" / "data"))
    print(opening.strip())
    for name in modules:
        if sys.argv[1:] and name.rpartition(".")[2] not in sys.argv[1:]:
            continue
        module = importlib.import_module(name)
        heading, _, text = module.__doc__.strip().partition("\n\n")
        print(f"\n## {heading.removesuffix('.')}\n\n{text}")
        for is_row, items in itertools.groupby(module.run(), lambda item: isinstance(item, dict)):
            if is_row:
                print(f"\n{render(list(items), Format.markdown)}", flush=True)
            for paragraph in () if is_row else items:
                wrapped = textwrap.fill(" ".join(paragraph.split()), 100, break_on_hyphens=False)
                print(f"\n{wrapped}", flush=True)
