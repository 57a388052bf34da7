"""Pericoli and Taboga (2007).

The public curve starts in 1971, so the paper's fits cannot be repeated. These are the tests of its
Table 2 for three latent factors and no macro lags.
"""

import tsdsl
from harness import beside, spec

DEGREES_OF_FREEDOM = {"R1": 15, "R2": 12, "R3": 27}


def run():
    found = tsdsl.compare([spec("pericoli_taboga_2007/restrictions.toml")], against="U")
    table = found.table.set_index("restriction")
    for name, printed in DEGREES_OF_FREEDOM.items():
        row = table.loc[name]
        yield {
            "restriction": name,
            "likelihood ratio": f"{row['lr']:.1f}",
            "degrees of freedom": beside(row["df"], printed, 0),
            "p-value": f"{row['p_value']:.1g}",
        }
    yield """The paper's degrees of freedom count rotations that its Proposition 1 leaves free
        ([why](arbitrage-free.md)). Of the 64 cells of `table_1.toml`, five have no sensible top
        that the search finds: rounding decides where it ends, and each fit is marked as doubtful.
        They have four latent factors and macro lags."""
