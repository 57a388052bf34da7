"""A macro panel.

Six factors and 670 parameters on 480 dates of 17 yields and 108 macro series, from one start.
DynamicFactorMQ is the nearest statsmodels model, not the same one. It has free loadings on the
curve where tsdsl has splines, no identifying restrictions and no intercepts (it standardises all
series), and it runs EM to a relative change of 1e-6, with no standard errors. Its log-likelihood
is converted to the units of the data.
"""

import warnings

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

import tsdsl
from harness import spec, timed


def run():
    macro = spec("koopman_van_der_wel_2011/macro.toml", "estimator.starts=1")
    data = tsdsl.compile(macro).data
    tsdsl.Model(macro, data).fit(standard_errors=False)
    base = None
    for case, wanted in (("tsdsl", False), ("tsdsl, with standard errors", True)):
        seconds, result = timed(lambda w=wanted: tsdsl.Model(macro, data).fit(standard_errors=w), 3)
        base = base or seconds
        yield {"case": case, "seconds": seconds, "loglik": result.loglik, "ratio": seconds / base}
    frame = pd.DataFrame(data.y, data.dates.to_period("M"), data.series)
    curve = data.panels["yields"].series
    peer = DynamicFactorMQ(
        frame,
        factors={name: ["curve", "economy"] if name in curve else ["economy"] for name in frame},
        factor_orders={("curve", "economy"): 1},
        factor_multiplicities=3,
        idiosyncratic_ar1=False,
    )
    with warnings.catch_warnings(action="ignore"):
        seconds, fitted = timed(lambda: peer.fit(disp=False, maxiter=2000), 1)
    loglik = fitted.llf - frame.count() @ np.log(frame.std())
    yield {
        "case": "statsmodels DynamicFactorMQ",
        "seconds": seconds,
        "loglik": loglik,
        "ratio": seconds / base,
    }
