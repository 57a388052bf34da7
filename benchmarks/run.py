"""Runs the benchmarks on one thread, and prints them as Markdown: `run.py [NAME...]`."""

import importlib
import os
import sys

BENCHMARKS = ["nelson_siegel", "macro", "arbitrage_free", "gibbs", "scale", "commands"]

if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    from tsdsl.tables import Format, render

    for name in sys.argv[1:] or BENCHMARKS:
        module = importlib.import_module(name)
        table = render(list(module.run()), Format.markdown)
        print(f"## {name}\n\n{module.__doc__.strip()}\n\n{table}\n", flush=True)
