"""Prints docs/replication.md, or the sections that are named."""

from page import print_page

PAPERS = [
    "jungbacker",
    "koopman",
    "cakmakli",
    "carriero",
    "joslin",
    "pericoli",
    "premia",
    "lower_bound",
]
OPENING = """
# Replication

`python benchmarks/replicate.py > docs/replication.md` makes this page from the specs in `specs/`, in
about ten minutes on two cores. It needs the papers' data in `$TSDSL_DATA`. A cell with two
numbers reads *ours / the paper's*. `pytest -m "slow or not slow" tests/replications` holds
the fits to the papers and to separate implementations.
"""

if __name__ == "__main__":
    print_page(OPENING, [f"papers.{name}" for name in PAPERS])
