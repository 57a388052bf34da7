"""Formulas.

A default fit of Nelson-Siegel with its loadings written as formulas, beside the built-in family's.
"""

import tsdsl
from harness import spec, timed

SLOPE = "(1 - exp(-decay * tau)) / (decay * tau)"
LOADINGS = {"level": 1, "slope": SLOPE, "curvature": f"{SLOPE} - exp(-decay * tau)"}


def run():
    built_in = spec("nelson_siegel.toml")
    written = built_in.updated(
        parameters={"decay": {"start": 0.06, "lower": 0}},
        loadings={"yields": {"kind": "formula", "on": LOADINGS}},
    )
    data, times = tsdsl.compile(built_in).data, []
    for case, own in {"built in": built_in, "formulas": written}.items():
        seconds, result = timed(lambda own=own: tsdsl.Model(own, data).fit(), 25)
        times.append(seconds)
        yield {
            "case": case,
            "seconds": seconds,
            "loglik": result.loglik,
            "ratio": seconds / times[0],
        }
