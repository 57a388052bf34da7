"""Mixing.

The default 4 chains of 1,000 + 2,500 sweeps in one process, and the least bulk ESS of any entry for
each CPU second of the sampler. The first four cases are three factors on the Diebold-Li panel from
1985, at 3, 12, 24, 36, 60, 84 and 120 months. The others are six yields of the euro area, and of the
US from 1972. An ESS under 100 is itself rough. A fit converges if R-hat is under 1.05 and the least
ESS is over 100.
"""

import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import tsdsl
from tsdsl.api import Job

FAMILIES = {
    "nelson_siegel": {},
    "spline": {"loadings": {"yields": {"kind": "spline", "knots": [3, 12, 36, 60, 120]}}},
    "jsz": {"loadings": {"yields": {"kind": "jsz"}}, "noise": {"yields": {"variance": "common"}}},
    "afns": {"loadings": {"yields": {"kind": "afns"}}, "dynamics": {"kind": "diffusion"}},
}
OTHERS = {
    f"{family}, {where}": (family, file)
    for where, file in (("euro area", "ecb_aaa_monthly.csv"), ("US", "liu_wu_monthly.csv"))
    for family in ("nelson_siegel", "jsz")
}


def panel(file):
    return pd.read_csv(Path(os.environ["TSDSL_DATA"]) / file, index_col=0, parse_dates=True)


def compiled(case):
    if case in OTHERS:
        case, file = OTHERS[case]
        yields = (
            panel(file)
            .rename(columns=str.upper)
            .loc["1972":, [f"{m}M" for m in (3, 12, 24, 60, 84, 120)]]
        )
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


def run():
    for case in (*FAMILIES, *OTHERS):
        yield {"case": case, **measure(case)}
