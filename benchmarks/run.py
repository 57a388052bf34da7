"""Prints docs/benchmarks.md, or the sections that are named."""

import os
import platform
import re
from pathlib import Path

from page import print_page

SECTIONS = [
    "nelson_siegel",
    "autocorrelated",
    "scale",
    "macro",
    "arbitrage_free",
    "premia",
    "lower_bound",
    "bonds",
    "gibbs",
    "mixing",
    "commands",
]


def processor():
    info = Path("/proc/cpuinfo")
    found = info.exists() and re.search(r"model name\s*: (.*)", info.read_text())
    return found[1] if found else platform.machine()


OPENING = f"""
# Benchmarks

`python benchmarks/run.py > docs/benchmarks.md` makes this page in about ten minutes. It needs the
`dev` and `peers` extras, and the papers' data in `$TSDSL_DATA`. Each case runs on one thread.
These figures are from {os.cpu_count()} cores ({processor()}) and Python {platform.python_version()}.
On a shared host, times and ratios move by up to half from run to run.
"""

if __name__ == "__main__":
    print_page(OPENING, SECTIONS)
