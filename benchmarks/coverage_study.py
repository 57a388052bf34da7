"""How often the default intervals hold the truth, and the default tests reject a true restriction.

`python benchmarks/coverage_study.py` prints both, for white and for persistent pricing errors.
"""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import tsdsl

DECAY, MONTHS = 0.06, np.array([3, 6, 12, 24, 36, 60, 84, 120])
NAME = "loadings.yields.decay"


def panel(seed, root, n=300, burn=100):
    rng = np.random.default_rng(seed)
    factors, errors = np.zeros((n + burn, 3)), np.zeros((n + burn, len(MONTHS)))
    for t in range(1, n + burn):
        factors[t] = [0.98, 0.95, 0.85] * factors[t - 1] + [0.3, 0.4, 0.7] * rng.normal(size=3)
        errors[t] = root * errors[t - 1] + 0.08 * np.sqrt(1 - root**2) * rng.normal(
            size=len(MONTHS)
        )
    x = DECAY * MONTHS
    Z = np.array([x**0, -np.expm1(-x) / x, -np.expm1(-x) / x - np.exp(-x)])
    dates = pd.date_range("1990-01-31", periods=n, freq="ME")
    values = (factors + np.array([6, -2, 0])) @ Z + errors
    return pd.DataFrame(values[burn:], dates, [f"{m}M" for m in MONTHS])


def spec(name, **tables):
    base = {"factors": {"curve": {"count": 3}}, "loadings": {"yields": {"kind": "nelson_siegel"}}}
    return tsdsl.Spec(version=1, name=name, **base, **tables)


def trial(seed, root, errors="robust"):
    """Whether the decay's 95% interval covers, and whether each true restriction is rejected at 5%."""
    specs = [
        spec("free", estimator={"errors": errors}),
        spec("decay", fixed={NAME: DECAY}),
        spec("diagonal", dynamics={"structure": "diagonal"}),
        spec("common", noise={"yields": {"variance": "common"}}),
    ]
    with warnings.catch_warnings(action="ignore"):
        found = tsdsl.compare(specs, {"yields": panel(seed, root)}, against="free")
    estimate, sd = found.results["free"].params.loc[NAME, ["estimate", "sd"]]
    p = found.table.set_index("name")["p_value"].drop("free").astype(float)
    return {"covers": abs(estimate - DECAY) < 1.96 * sd, **(p < 0.05).astype(float).where(p == p)}


def study(root, count=500, errors="robust", jobs=-1):
    trials = Parallel(jobs)(delayed(trial)(seed, root, errors) for seed in range(count))
    return pd.DataFrame(trials).astype(float).mean()


if __name__ == "__main__":
    print(pd.DataFrame({f"root {root}": study(root) for root in (0.0, 0.8)}).round(3))
