"""Geweke's (2004) joint-distribution test of each sampler.

Sweeps alternate with fresh data from the current draw. If every block is right, the parameters
then follow their prior, so each one's prior distribution function is uniform over the sweeps.
"""

from itertools import count, islice

import numpy as np
import pytest
from arviz_stats.base import array_stats

import builders
import tsdsl
from builders import family, model, yields
from tsdsl.api import Job
from tsdsl.model.simulate import draw_series, draw_states
from tsdsl.params.space import ParamSpace
from tsdsl_std.sampling import shocks, shrinkage
from tsdsl_std.sampling.plan import plan_blocks
from tsdsl_std.sampling.recording import thaw
from tsdsl_std.sampling.starts import first_states


def normal(mean, sd, **bounds):
    return {"kind": "normal", "mean": mean, "sd": sd, **bounds}


GIBBS = {"kind": "gibbs"}
WISHART = {"kind": "inverse_wishart", "df": 9, "scale": 3}
NIW = WISHART | {"kind": "normal_inverse_wishart", "mean": 0.2, "precision": 4}
COMMON = {
    "dynamics.lag1": normal(0.3, 0.15),
    "noise.yields.sd": {"kind": "inverse_gamma", "shape": 5, "scale": 16},
}
INTERCEPT = {"dynamics.intercept": normal(0.2, 0.3)}
VOLATILITY = {
    "shocks.vol_intercept": normal(0, 0.2),
    "shocks.vol_persistence": normal(0.4, 0.2),
    "shocks.vol_variance": {"kind": "inverse_gamma", "shape": 5, "scale": 1},
}
DECAY = {"loadings.yields.decay": {"kind": "uniform", "lower": 0.03, "upper": 0.12}}


def small(priors, dates=9, **tables):
    """Two Nelson-Siegel factors on a few dates, so that the data say little and the test mixes."""
    base = {
        "factors": {"curve": {"names": ["level", "slope"]}},
        "dynamics": {"structure": "diagonal"},
    }
    data = (yields(dates, maturities=(3, 24, 120), noise=0.5) - 5) / 2
    return model(
        data, estimator=GIBBS, priors=COMMON | DECAY | priors, **builders.merge(base, tables)
    )


def cointegrated(priors, **tables):
    own = {
        "dynamics.lag1": None,
        "dynamics.alpha": normal([0, -0.5], 0.4),
        "dynamics.beta": normal(0, 1),
        "dynamics.gamma1": None if tables.get("dynamics") else normal(0, 0.1),
        "shocks.cov": WISHART,
    }
    dynamics = {"dynamics": {"kind": "cvar", "lags": 2, "structure": None}}
    return small(own | priors, 10, **builders.merge(dynamics, tables))


def shrunk(prior, shocks, **priors):
    data = (yields(16, maturities=(3, 24, 120), noise=0.3) - 5) / 2
    tables = {"factors": {"f": {"observed": "y"}}, "shocks": {"kind": shocks}, "estimator": GIBBS}
    spec = tsdsl.Spec(
        version=1,
        priors={"dynamics": prior | {"weight": normal(1.5, 0.25, lower=1)}, **priors},
        **tables,
    )
    return tsdsl.compile(spec, {"y": data})


JSZ = {
    "kind": "jsz",
    "factors": 1,
    "k_inf": normal(0, 0.003),
    "shock_root": normal(0.3, 0.1, lower=0.05),
    "noise_sd": normal(0.3, 0.1, lower=0.05),
}
CASES = {
    "stationary": lambda: small(INTERCEPT | {"shocks.cov": WISHART}),
    "tied intercept": lambda: small({"shocks": NIW}, dynamics={"initial": "wide"}),
    "hamiltonian": lambda: small(
        {
            "intercepts.yields": normal(0, 1),
            "shocks.cov": {"kind": "gamma", "shape": 6, "scale": 0.1},
        }
        | {
            "dynamics.lag1": {"kind": "beta", "a": 3, "b": 3},
            "noise.yields.sd": {"kind": "lognormal", "mean": 0.5, "sd": 0.8},
        },
        identification={"mean": "series"},
        shocks={"structure": "diagonal"},
    ),
    "priced": lambda: small(
        INTERCEPT
        | {
            "shocks.cov": WISHART,
            "loadings.yields.k_inf": normal(0, 0.02),
            "loadings.yields.decay": None,
        }
        | {"loadings.yields.roots": normal([-0.005, -0.1], [0.002, 0.02])},
        loadings=family("jsz"),
    ),
    "cvar": lambda: cointegrated({"dynamics.mean": normal(0.2, 0.8)}),
    "cvar, series' means": lambda: cointegrated(
        {"intercepts.yields": normal(0, 1)}, identification={"mean": "series"}
    ),
    "cvar, wide": lambda: cointegrated(
        {"dynamics.mean": normal(0.2, 0.8)}, dynamics={"initial": "wide", "lags": 1}
    ),
    "dpm": lambda: small({"shocks": NIW}, shocks={"kind": "dpm"}),
    "dpm cov": lambda: small(
        INTERCEPT | {"shocks.cov": WISHART}, shocks={"kind": "dpm", "mix": "cov"}
    ),
    "csv": lambda: small(INTERCEPT | VOLATILITY | {"shocks.cov": WISHART}, shocks={"kind": "csv"}),
    "sv": lambda: small(
        INTERCEPT | VOLATILITY | {"shocks.mixing": normal(0, 0.3)}, shocks={"kind": "sv"}
    ),
    "jsz prior": lambda: shrunk(JSZ, "csv", **VOLATILITY),
    "minnesota": lambda: shrunk({"kind": "minnesota"}, "gaussian"),
}


def has_first_state(compiled, values):
    try:
        return bool(compiled.assembly.first_state(values))
    except ArithmeticError:
        return False


def largest_z(compiled, sweeps):
    """The largest z-score of the first two moments of the parameters' prior ranks."""
    rng, space, plan = np.random.default_rng(1), compiled.space, plan_blocks(compiled)
    with np.errstate(all="ignore"):
        chain, _ = thaw(
            compiled, first_states(compiled, plan, Job(start=next(compiled.starts())), 1)[0]
        )
        draws = []
        for sweep in range(1, sweeps + 301):
            system = chain.system()
            if compiled.presample:
                y = compiled.replicate(system, chain.y, 1, rng)
            else:
                y = draw_series(system, draw_states(system, len(chain.y), 1, rng)[0], rng)
            chain.use_data(np.ascontiguousarray(y))
            for block in plan:
                block.step(chain, sweep if sweep <= 300 else 0)
            draws.append(space.flatten(chain.values))
    priors, start = compiled.priors, next(compiled.starts())
    tested = [
        name for name, p in space.params.items() if not (p.derived or name in priors.governed)
    ]
    drawn = (
        start | {name: priors.draw(name, start[name], rng) for name in tested} for _ in count()
    )
    # The stationary initial law cuts the priors off at the unit circle.
    prior = [*islice((space.flatten(v) for v in drawn if has_first_state(compiled, v)), sweeps)]
    prior, draws = np.sort(prior, axis=0), np.array(draws[300:])
    scores = []
    for i in np.flatnonzero(np.ptp(prior, axis=0) > 0):
        rank = np.searchsorted(prior[:, i], draws[:, i]) / len(prior)
        for values, mean, variance in ((rank, 0.5, 1 / 12), ((rank - 0.5) ** 2, 1 / 12, 1 / 180)):
            effective = array_stats.ess(values[None], chain_axis=0, draw_axis=1, method="mean")
            error = np.sqrt(values.var() / effective + variance / len(prior))
            scores.append(abs(values.mean() - mean) / error)
    return max(scores)


@pytest.mark.parametrize("sweeps", [1200, pytest.param(8000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", CASES)
def test_the_sampler_keeps_the_prior(case, sweeps):
    assert largest_z(CASES[case](), sweeps) < 4.5


def wrong_degrees_of_freedom(monkeypatch):
    right = shocks.draw_inverse_wishart
    monkeypatch.setattr(shocks, "draw_inverse_wishart", lambda df, *rest: right(df - 4, *rest))


def no_jacobian(monkeypatch):
    monkeypatch.setattr(ParamSpace, "log_jacobian", lambda *_: 0.0)


def inverted_jacobian(monkeypatch):
    right = ParamSpace.log_jacobian
    monkeypatch.setattr(ParamSpace, "log_jacobian", lambda *args: -right(*args))


def wrong_marginal(monkeypatch):
    right = shrinkage.log_marginal
    monkeypatch.setattr(
        shrinkage, "log_marginal", lambda G, dummies, *rest: right(G, dummies, *rest) + dummies / 5
    )


@pytest.mark.parametrize(
    ("case", "mistake"),
    [
        ("stationary", wrong_degrees_of_freedom),
        ("stationary", inverted_jacobian),
        ("minnesota", wrong_marginal),
    ],
)
def test_a_wrong_conditional_is_caught(case, mistake, monkeypatch):
    mistake(monkeypatch)
    assert largest_z(CASES[case](), 1200) > 4.5


@pytest.mark.slow
def test_a_dropped_jacobian_is_caught(monkeypatch):
    no_jacobian(monkeypatch)
    assert largest_z(CASES["hamiltonian"](), 8000) > 4.5
