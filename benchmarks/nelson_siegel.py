"""The 36-parameter Nelson-Siegel model: tsdsl beside statsmodels, from the same start."""

import warnings

import peers
import tsdsl
from harness import spec, timed


def run():
    one_start = spec("nelson_siegel.toml", "estimator.starts=1")
    model = tsdsl.compile(one_start)
    model.fit()
    # A fresh model each time, so that making the start values is timed too.
    ours, result = timed(lambda: tsdsl.Model(one_start, model.data).fit(), 15)
    yield {"case": "tsdsl", "seconds": ours, "loglik": result.loglik, "ratio": 1.0}
    inputs = model.data.y, model.data.panels["yields"].maturities, model.start
    for case, fit in (("as documented", peers.fit_as_documented), ("tuned", peers.fit_tuned)):
        with warnings.catch_warnings(action="ignore"):
            seconds, (loglik, _) = timed(lambda fit=fit: fit(*inputs), 3)
        yield {
            "case": f"statsmodels, {case}",
            "seconds": seconds,
            "loglik": loglik,
            "ratio": seconds / ours,
        }
    x = model.space.pack(result.values)
    likelihood, _ = timed(lambda: model.loglik_at(model.space.unpack(x)), 2000)
    score, _ = timed(lambda: model.objective(x), 2000)
    yield {"case": "1000 likelihoods", "seconds": 1000 * likelihood, "ratio": 1.0}
    yield {"case": "1000 scores", "seconds": 1000 * score, "ratio": score / likelihood}
