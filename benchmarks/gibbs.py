"""Gibbs.

One chain: sweeps a second, and the median effective draws a second. The time covers start values,
tuning, sweeps and recording. "With summaries" times a whole fit and its printed summary, so R-hat
and the ESS count too. The peer is the same Gaussian Nelson-Siegel sampler on statsmodels' simulation
smoother.
"""

import numpy as np
from arviz_stats.base import array_stats
from scipy.stats import invwishart
from statsmodels.tsa.statespace.mlemodel import MLEModel

import tsdsl
from harness import spec, timed
from tsdsl.api import Job

WARMUP, DRAWS = 500, 7500
ONE_CHAIN = f"estimator={{chains=1, warmup={WARMUP}, draws={DRAWS}, thin=1}}"


def peer_sampler(system, y, draws):
    """Diagonal dynamics, a normal inverse Wishart prior on the shocks, and 1/h on the noise."""
    rng, peer = np.random.default_rng(0), MLEModel(y, k_states=3)
    peer.ssm.initialize_known(np.zeros(3), 100 * np.eye(3))
    peer["design"], peer["selection"] = system.Z, np.eye(3)
    smoother, centre = peer.simulation_smoother(), np.array([0.05, -0.04, -0.003])
    c, F, Q, h, kept = system.c, system.T.diagonal(), system.Q, system.h, []
    for _ in range(draws):
        peer["state_intercept"], peer["transition"] = c, np.diag(F)
        peer["state_cov"], peer["obs_cov"] = Q, np.diag(h)
        smoother.simulate()
        f, W = smoother.simulated_state.T, np.linalg.inv(Q)
        X = np.column_stack([np.ones((len(f) - 1, 3)), f[:-1]])
        precision = X.T @ X * np.tile(W, (2, 2)) + np.block([[5 * W, 0 * W], [0 * W, np.eye(3)]])
        linear = (X * np.tile(f[1:] @ W, 2)).sum(axis=0) + np.concatenate(
            [5 * W @ centre, np.zeros(3)]
        )
        cov = np.linalg.inv(precision)
        c, F = (cov @ linear + np.linalg.cholesky(cov) @ rng.normal(size=6)).reshape(2, 3)
        shocks = np.vstack([f[1:] - c - F * f[:-1], np.sqrt(5) * (c - centre)])
        Q = invwishart.rvs(5 + len(shocks), 5 * np.eye(3) + shocks.T @ shocks, random_state=rng)
        h = ((y - f @ system.Z.T) ** 2).sum(axis=0) / rng.chisquare(len(y), len(h))
        kept.append([*c, *F, *Q[np.triu_indices(3)], *np.sqrt(h)])
    return np.array(kept)


def effective(draws):
    return np.median(array_stats.ess(draws, chain_axis=0, draw_axis=1))


def run():
    names = (
        "cakmakli_2011/dns_dpm",
        "carriero_clark_marcellino_2020/jsz_var_csv",
        "cakmakli_2011/dns_normal",
    )
    for name in names:
        tsdsl.compile(spec(f"{name}.toml", "estimator={chains=1, warmup=20, draws=20}")).fit()
        model = tsdsl.compile(spec(f"{name}.toml", ONE_CHAIN))
        sampler = model.spec.structure.estimator.plugin
        seconds, estimate = timed(lambda m=model, s=sampler: s.run(m, Job()), 3)
        ours = effective(estimate.posterior.entries[..., model.space.free]) / seconds
        whole = timed(lambda m=model: m.fit().summary(), 1)[0]
        yield {
            "case": model.spec.name,
            "sweeps/s": (WARMUP + DRAWS) / seconds,
            "with summaries": (WARMUP + DRAWS) / whole,
            "effective/s": ours,
        }
    system = model.system_at(estimate.values)
    seconds, draws = timed(lambda: peer_sampler(system, model.data.y, 1060), 1)
    theirs = effective(draws[None, 60:]) / seconds
    yield {
        "case": "dns_normal on statsmodels",
        "sweeps/s": 1060 / seconds,
        "effective/s": theirs,
        "ratio": ours / theirs,
    }
