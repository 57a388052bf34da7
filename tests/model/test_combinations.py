"""Every combination of parts runs, or is refused with a code and a way out.

`python tests/model/test_combinations.py` writes the table in docs/combinations.md.
"""

import itertools

import numpy as np
import pytest

import tsdsl
from builders import ROOT, family, spec, yields
from tsdsl import registry
from tsdsl.tables import Format, render

PAGE = ROOT / "docs" / "combinations.md"
ESTIMATORS = {
    "ml": {"starts": 1, "max_iter": 5},
    "two_step": {},
    "gibbs": {"chains": 1, "warmup": 2, "draws": 8},
}


def built_in(group):
    """But for those that need data of their own, and have tests of their own."""
    kinds = {entry.kind for entry in registry.entries(group) if entry.package == "tsdsl"}
    return sorted(kinds - {"acm", "each_date", "expectation", "formula", "real", "three_step"})


def outcome(loadings, dynamics, shocks, estimator):
    """The spec, or None if it is refused."""
    try:
        return spec(
            factors={
                "curve": {
                    "names": list(
                        "abcd" if loadings in ("svensson", "moving_nelson_siegel") else "abc"
                    )
                }
            },
            loadings=family(loadings),
            dynamics={"kind": dynamics}
            | ({"structure": "diagonal"} if dynamics == "diffusion" else {})
            | ({"gain": 0.1} if dynamics == "endpoint" else {}),
            shocks={"kind": shocks} | ({"mix": "cov"} if shocks == "dpm" else {}),
            estimator={"kind": estimator, **ESTIMATORS[estimator]},
        )
    except tsdsl.TsdslError as error:
        refusals = error.diagnostics
    assert all(found.code == "TS301" and ".kind = " in found.help for found in refusals)
    return None


def table():
    rows = [
        {"loadings": loadings, "dynamics": dynamics}
        | {
            shocks: ", ".join(e for e in ESTIMATORS if outcome(loadings, dynamics, shocks, e))
            or "no"
            for shocks in built_in("shocks")
        }
        for loadings, dynamics in itertools.product(built_in("loadings"), built_in("dynamics"))
    ]
    rows = [row for row in rows if any(row[shocks] != "no" for shocks in built_in("shocks"))]
    return render(rows, Format.markdown) + "\n"


@pytest.mark.parametrize("loadings", built_in("loadings"))
def test_each_combination_runs_or_is_refused(loadings):
    for rest in itertools.product(built_in("dynamics"), built_in("shocks"), built_in("estimators")):
        if valid := outcome(loadings, *rest):
            result = tsdsl.compile(valid, {"yields": yields(80)}).fit(standard_errors=False)
            assert np.isfinite(result.params["estimate"]).all(), rest
            assert np.isfinite(result.factors.to_numpy()).all(), rest


def test_the_manual_has_the_table():
    assert PAGE.read_text().endswith(table())


if __name__ == "__main__":
    PAGE.write_text(PAGE.read_text().partition("| loadings")[0] + table())
