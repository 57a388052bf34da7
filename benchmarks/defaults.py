"""Fits every model with premia to every ten-year window, at the default settings.

`python benchmarks/defaults.py [ml|gibbs]` prints a row for each fit as CSV, and then the counts.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import tsdsl

USUAL = ["1Y", "2Y", "3Y", "5Y", "7Y", "10Y"]
PANELS = {
    "US": ("liu_wu_monthly.csv", ["3M", *USUAL], range(1972, 2014)),
    "UK": ("boe_zeros_monthly.csv", USUAL, [None]),  # the file is shorter than ten years
    "euro": ("ecb_aaa_monthly.csv", ["3M", "6M", *USUAL], range(2005, 2017)),
}
COMMON = {"noise": {"yields": {"variance": "common"}}}
MODELS = {
    "jsz exact": ({"kind": "jsz"}, {"noise": {"yields": {"exact": "portfolios"}}}),
    "jsz": ({"kind": "jsz"}, COMMON),
    "afns": ({"kind": "afns"}, {"dynamics": {"kind": "diffusion"}}),
    "affine": ({"kind": "affine"}, {"noise": {"yields": {"exact": ["1Y", "5Y", "10Y"]}}}),
    "acm": ({"kind": "acm"}, {"estimator": {"kind": "three_step"}}),
    "shadow": ({"kind": "jsz", "bound": 0}, COMMON),
}


def cases(estimator):
    windows = [(panel, year) for panel, (*_, years) in PANELS.items() for year in years]
    if estimator == "ml":
        return [(*window, model, estimator) for window in windows for model in MODELS]
    return [(*w, model, estimator) for w in windows[1::10] for model in MODELS if model != "acm"]


def compiled(panel, year, model, estimator):
    (path, columns, _), (family, tables) = PANELS[panel], MODELS[model]
    data = {"path": path, "columns": columns}
    if model == "acm":
        first = "1M" if panel == "US" else columns[0]
        data |= {"columns": [f"{first}..120M"], "interpolate": True}
    if model == "shadow" and panel == "euro":
        family = family | {"bound": "free"}
    spec = tsdsl.Spec(
        version=1,
        data={"yields": data},
        sample={"start": str(year), "end": str(year + 9)} if year else {},
        factors={"curve": {"count": 5 if model == "acm" and panel == "US" else 3}},
        loadings={"yields": family},
        **{"estimator": {"kind": estimator}} | tables,
    )
    return tsdsl.compile(spec)


def examine(*case):
    """The limits are written out here, so that the sweep does not judge the review by itself."""
    record = dict(zip(("panel", "year", "model", "estimator"), case, strict=True))
    with warnings.catch_warnings(action="ignore"):
        try:
            result = compiled(*case).fit(jobs=1)
        except tsdsl.TsdslError as error:
            return record | {"refused": True, "codes": error.diagnostics[0].code}
        low, high = result.data.min().min(), result.data.max().max()
        premia, ahead = result.premia(["10Y"])["premium"], result.forecast(60)["mean"]
    premium, beyond = premia.abs().max(), max(ahead.max() - high, low - ahead.min())
    changed = [w.key[-1] for w in result.warnings if w.code == "TS523"]
    return record | {
        "refused": False,
        "codes": " ".join(found.code for found in result.doubts),
        "law": "initial" in changed,
        "diagonal": "structure" in changed,
        "converged": result.converged,
        "premium": premium,
        "beyond": beyond,
        "absurd": not (
            premium < max(min(8, 2 + high - low), 0.4 * high) and beyond < 2 + (high - low) / 2
        ),
        "seconds": result.seconds,
    }


def sweep(estimator="ml", every=1, jobs=-1):
    return pd.DataFrame(Parallel(jobs)(delayed(examine)(*c) for c in cases(estimator)[::every]))


def counts(fits):
    flags = fits[["refused", "law", "diagonal", "absurd"]].eq(True).assign(fits=True)
    return flags.groupby(fits["model"]).sum().astype(np.int64)


if __name__ == "__main__":
    found = sweep(*sys.argv[1:2])
    found.to_csv(sys.stdout, index=False)
    print(counts(found), file=sys.stderr)
