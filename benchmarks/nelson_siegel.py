"""Nelson-Siegel by maximum likelihood.

36 parameters on 192 × 17, from the same start and with Hessian standard errors. Each case has its
best of five rounds.

All are warm: imports, compilation and reading the data are left out. The peers are handed the
start, as the row of tsdsl's climb and Hessian is. Its whole fit also builds and traces the model,
finds the start, tests identification and reviews the estimates.

JAX has the series collapsed to three, a jitted scan, reverse-mode
gradients, and BFGS whitened by the exact Hessian. Tuned, an XLA flag compiles the scan as one
kernel. It is written for this one model, with no gaps in the data, and compiles for some seconds in
each new process.
"""

import multiprocessing
import os
import warnings

import numpy as np

import jax_peer
import peers
import tsdsl
from harness import spec, timed
from tsdsl_std.estimators.ml.bfgs import Bfgs


def _time_jax(inputs):
    return timed(lambda: jax_peer.fit(*inputs)[0], 25)


def _jax_at_defaults():
    """A process of its own, as XLA reads its flags once."""
    os.environ["XLA_AT_DEFAULTS"] = "1"
    try:
        return multiprocessing.get_context("spawn").Pool(1)
    finally:
        del os.environ["XLA_AT_DEFAULTS"]


def _climb(model, x):
    top = Bfgs.begin(model.objective, x, model.space.coordinates("noise.yields.sd"))
    top.ascend(2000, 1e-5).settle(2000)
    natural = model.space.jacobian(top.x) @ top.basis
    assert top.converged
    assert (natural @ np.linalg.solve(top.curvature, natural.T)).diagonal().min() > 0
    return top.value


def run():
    one_start = spec("nelson_siegel.toml", "estimator.starts=1", "estimator.errors=hessian")
    model = tsdsl.compile(one_start)
    result = model.fit()
    inputs = model.data.y, model.data.panels["yields"].maturities, model.start
    jax_peer.fit(*inputs)  # compiles
    start = model.space.pack(next(model.starts()))
    cases = {
        # A fresh model each time, so that start values and the identification test are timed too.
        "tsdsl": (lambda: tsdsl.Model(one_start, model.data).fit().loglik, 25),
        "tsdsl, the climb and the Hessian": (lambda: _climb(model, start), 25),
        "JAX, tuned": (lambda: jax_peer.fit(*inputs)[0], 25),
        "statsmodels, as documented": (lambda: peers.fit_as_documented(*inputs)[0], 1),
        "statsmodels, tuned": (lambda: peers.fit_tuned(*inputs)[0], 1),
    }
    with warnings.catch_warnings(action="ignore"), _jax_at_defaults() as other:
        rounds = [  # in turns, so that all meet the same load
            {case: timed(*work) for case, work in cases.items()}
            | {"JAX, at XLA's defaults": other.apply(_time_jax, [inputs])}
            for _ in range(5)
        ]
    best = {case: min(times[case] for times in rounds) for case in rounds[0]}
    for case, (seconds, loglik) in best.items():
        yield {
            "case": case,
            "seconds": seconds,
            "loglik": loglik,
            "ratio": seconds / best["tsdsl"][0],
        }
    x = model.space.pack(result.values)
    likelihood, _ = timed(lambda: model.loglik_at(model.space.unpack(x)), 2000)
    score, _ = timed(lambda: model.objective(x), 2000)
    yield {"case": "1000 likelihoods", "seconds": 1000 * likelihood, "ratio": 1.0}
    yield {"case": "1000 scores", "seconds": 1000 * score, "ratio": score / likelihood}
