"""Mixing.

The default 4 chains of 1,000 + 2,500 sweeps in one process, and the least bulk ESS of any entry for
each CPU second of the sampler. The first four cases are three factors on the Diebold-Li panel from
1985, at 3, 12, 24, 36, 60, 84 and 120 months. If `$TSDSL_RELEASE_PYTHON` names the interpreter of an
older release, that runs them too, with 2 such chains to save time, and the aim is 5 times its figure.
An ESS under 100 is itself rough. A fit converges if R-hat is under 1.05 and the least ESS is over 100.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import tsdsl
from harness import spec
from tsdsl.api import Job

FAMILIES = {
    "nelson_siegel": {},
    "spline": {"loadings": {"yields": {"kind": "spline", "knots": [3, 12, 36, 60, 120]}}},
    "jsz": {"loadings": {"yields": {"kind": "jsz"}}, "noise": {"yields": {"variance": "common"}}},
    "afns": {"loadings": {"yields": {"kind": "afns"}}, "dynamics": {"kind": "diffusion"}},
}
EXAMPLE, EURO = "nelson_siegel, 17 yields", "nelson_siegel, euro area"


def panel(file):
    return pd.read_csv(Path(os.environ["TSDSL_DATA"]) / file, index_col=0, parse_dates=True)


def compiled(case):
    if case == EXAMPLE:
        return tsdsl.compile(spec("nelson_siegel.toml", "estimator.kind=gibbs"))
    if case == EURO:
        yields = panel("ecb_aaa_monthly.csv")
    else:
        yields = panel("diebold_li.csv").loc[
            "1985":, [f"{m}M" for m in (3, 12, 24, 36, 60, 84, 120)]
        ]
    tables = {
        "factors": {"curve": {"count": 3}},
        "loadings": {"yields": {"kind": "nelson_siegel"}},
        "estimator": {"kind": "gibbs"},
    }
    return tsdsl.compile(
        tsdsl.Spec(version=1, **tables | FAMILIES.get(case, {})), {"yields": yields}
    )


def measure(case, chains=4):
    model = compiled(case)
    sampler = model.spec.structure.estimator.plugin.model_copy(update={"chains": chains})
    # A short run first, so that loading the kernels is not counted.
    sampler.model_copy(update={"chains": 1, "warmup": 5, "draws": 8}).run(model, Job(jobs=1))
    began = time.process_time()
    draws = sampler.run(model, Job(jobs=1)).posterior.entries[..., model.space.free]
    seconds = time.process_time() - began
    effective = array_stats.ess(draws, chain_axis=0, draw_axis=1)
    return {
        "CPU s": seconds,
        "R-hat": float(array_stats.rhat(draws, chain_axis=0, draw_axis=1).max()),
        "median ESS": round(np.median(effective)),
        "least ESS": round(effective.min()),
        "least/s": float(effective.min() / seconds),
    }


def released(python, case):
    """Without PYTHONPATH, which would hand it this checkout."""
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    ran = subprocess.run([python, __file__, case], env=env, stdout=subprocess.PIPE, check=True)
    return json.loads(ran.stdout)


def run():
    python = os.environ.get("TSDSL_RELEASE_PYTHON")
    for case in (*FAMILIES, EXAMPLE, EURO):
        row = {"case": case, **measure(case)}
        if python and case in FAMILIES:
            old = released(python, case)
            row |= {f"release's {key}": old[key] for key in ("CPU s", "least ESS", "least/s")}
            row["ratio"] = row["least/s"] / old["least/s"]
        yield row


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], chains=2)))
