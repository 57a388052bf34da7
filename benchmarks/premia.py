"""Term premia.

The peer is pyacm, on the same 769 months of 120 yields; its one call also prices every yield. Our fit
makes the estimates and reviews them. The second row adds reading and checking the DataFrame, compiling
the model, and the table of all premia.
"""

import pandas as pd

import tsdsl
from harness import acm, spec, surveys, timed


def run():
    from pyacm import NominalACM

    result = acm().fit()
    curve, own = result.data, result.model.spec
    plain = own.updated(drop=["data.yields.backfill", "data.yields.quote"])
    decimals = curve.set_axis(range(1, 121), axis=1) / 100
    returns = [6, *range(12, 121, 12)]
    theirs, _ = timed(lambda: NominalACM(decimals, n_factors=5, selected_maturities=returns), 25)
    fits = {
        "ACM fit": tsdsl.compile(plain, curve).fit,
        "ACM from a DataFrame to a table": lambda: tsdsl.compile(plain, curve).fit().premia(),
    }
    for case, work in fits.items():
        ours, _ = timed(work, 25)
        yield {"case": case, "seconds": ours, "peer": theirs, "ratio": theirs / ours}

    days = curve.reindex(pd.bdate_range(end=curve.index[-1], periods=16_000), method="bfill")
    exact = "joslin_singleton_zhu_2011/exact_portfolios.toml"
    corrected, surveyed = tsdsl.compile(spec(exact, "estimator.bias=pope")).fit(), surveys()
    indirect = tsdsl.compile(spec(exact, "estimator.bias=indirect"))
    cases = {
        "16,000 daily ACM premia": lambda: result.apply(days).premia(["10Y"]),
        "2,000 band draws, each corrected": lambda: corrected.premia(["10Y"], draws=2000),
        "JSZ with surveys": lambda: tsdsl.Model(surveyed.spec, surveyed.data).fit(),
        "JSZ with indirect inference": indirect.fit,
    }
    for case, work in cases.items():
        yield {"case": case, "seconds": timed(work, 3)[0], "peer": None, "ratio": None}
