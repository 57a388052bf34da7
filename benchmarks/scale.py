"""Size.

The cost of one score of a daily Nelson-Siegel model as the panel grows, then one large fit. Its
memory is the peak of the whole benchmark process.
"""

import resource
import tracemalloc

import numpy as np
import pandas as pd

import tsdsl
from harness import timed


def daily_model(dates, series):
    rng, x = np.random.default_rng(0), 0.06 * np.linspace(3, 360, series)
    Z = np.column_stack([x**0, -np.expm1(-x) / x, -np.expm1(-x) / x - np.exp(-x)])
    factors = np.zeros((dates, 3))
    for t in range(1, dates):
        factors[t] = [0.9995, 0.998, 0.995] * factors[t - 1] + rng.normal(0, [0.05, 0.06, 0.12])
    y = 6 + factors @ Z.T + rng.normal(0, 0.03, (dates, series))
    frame = pd.DataFrame(
        y, pd.bdate_range("1961-01-02", periods=dates), [f"{m:.2f}M" for m in x / 0.06]
    )
    tables = {"factors": {"curve": {"count": 3}}, "loadings": {"yields": {"kind": "nelson_siegel"}}}
    return tsdsl.compile(
        tsdsl.Spec(version=1, estimator={"starts": 1}, **tables), {"yields": frame}
    )


def run():
    base = None
    for dates, series in ((1600, 30), (16_000, 30), (1600, 300)):
        model = daily_model(dates, series)
        x = model.space.pack(next(model.starts()))
        seconds, _ = timed(lambda m=model, x=x: m.objective(x), 60)
        tracemalloc.start()
        model.objective(x)
        memory = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        base = base or (seconds, memory)
        ratios = {"time ratio": seconds / base[0], "memory ratio": memory / base[1]}
        yield {"case": f"score, {dates} × {series}", "seconds": seconds, "MB": memory, **ratios}
    seconds, result = timed(daily_model(16_000, 30).fit, 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    yield {
        "case": "fit, 16000 × 30" + ", NOT CONVERGED" * (not result.converged),
        "seconds": seconds,
        "MB": peak,
    }
