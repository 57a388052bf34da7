"""Geweke's (2004) joint-distribution test of each sampler.

Sweeps alternate with fresh data from the current draw. If every block is right, the parameters
then follow their prior, so each one's prior distribution function is uniform over the sweeps.
"""

import numpy as np
import pytest

import builders
import tsdsl
from builders import family, model, yields
from tsdsl.api import Job
from tsdsl.params.space import ParamSpace
from tsdsl.testing import geweke
from tsdsl_std.estimators.gibbs.blocks import shocks
from tsdsl_std.estimators.gibbs.blocks.faint_noise import MarginalNoise
from tsdsl_std.estimators.gibbs.blocks.ordered import OrderedMetropolis
from tsdsl_std.mcmc import stationary
from tsdsl_std.mcmc.metropolis import hmc
from tsdsl_std.priors import shrinkage_block as shrinkage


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


def faint(noise):
    return small(INTERCEPT | {"shocks.cov": WISHART, "noise.yields.sd": noise})


def priced(roots):
    own = {"k_inf": normal(0, 0.02), "decay": None, "roots": roots}
    priors = {f"loadings.yields.{name}": prior for name, prior in own.items()}
    return small(INTERCEPT | {"shocks.cov": WISHART} | priors, loadings=family("jsz"))


def diffusion(**tables):
    priors = {
        "dynamics.lag1": None,
        "dynamics.reversion": normal([0.5, 0, 0, 0.5], 0.25),
        "dynamics.mean": normal(0.2, 0.8),
        "shocks.cov": WISHART,
    }
    return small(priors, dynamics={"kind": "diffusion", "structure": "full"}, **tables)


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
    "formulas": lambda: small(
        INTERCEPT | {"shocks.cov": WISHART, "parameters.g": {"kind": "beta", "a": 4, "b": 4}},
        parameters={"g": {"lower": 0, "upper": 1}},
        tied={"dynamics.lag1[slope,slope]": "g * exp(-10 * loadings.yields.decay)"},
    ),
    "autocorrelated noise": lambda: small(
        INTERCEPT | {"shocks.cov": WISHART, "noise.yields.root": normal(0.5, 0.15)},
        noise={"yields": {"variance": "common", "root": "common"}},
    ),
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
    "priced": lambda: priced(normal([-0.005, -0.1], [0.002, 0.02])),
    "priced, roots that meet": lambda: priced(normal([-0.04, -0.05], [0.01, 0.025])),
    "faint noise": lambda: faint({"kind": "lognormal", "mean": -2.5, "sd": 1.2}),
    "faint noise, conjugate": lambda: faint({"kind": "inverse_gamma", "shape": 1, "scale": 0.005}),
    "diffusion": lambda: diffusion(),
    "diffusion, fixed entries": lambda: diffusion(
        fixed={"dynamics.reversion[level,slope]": 0.2, "dynamics.mean[level]": 1.0}
    ),
    "lags": lambda: small(
        INTERCEPT | {"shocks.cov": WISHART, "dynamics.lag2": normal(0.2, 0.25)},
        10,
        dynamics={"lags": 2},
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


VARIANTS = ("faint noise, conjugate", "diffusion, fixed entries", "lags")
COSTLY = ("diffusion", "hamiltonian", "cvar, series' means", "cvar, wide", "priced")


@pytest.mark.parametrize(
    ("case", "sweeps"),
    [
        *((case, 1200) for case in CASES if case not in VARIANTS + COSTLY),
        *(pytest.param(case, 8000, marks=pytest.mark.slow) for case in CASES),
    ],
)
def test_the_sampler_keeps_the_prior(case, sweeps):
    assert geweke(CASES[case](), sweeps) < 4.5


def wrong_degrees_of_freedom(monkeypatch):
    right = shocks.draw_inverse_wishart
    monkeypatch.setattr(shocks, "draw_inverse_wishart", lambda df, *rest: right(df - 4, *rest))


def no_jacobian(monkeypatch):
    monkeypatch.setattr(ParamSpace, "log_jacobian", lambda *_: 0.0)


def inverted_jacobian(monkeypatch):
    right = ParamSpace.log_jacobian
    monkeypatch.setattr(ParamSpace, "log_jacobian", lambda *args: -right(*args))


def symmetric_noise_proposals(monkeypatch):
    monkeypatch.setattr(MarginalNoise, "_log_proposal", lambda *_: 0.0)


def narrow_proposals(monkeypatch):
    right = stationary.whitened_law
    monkeypatch.setattr(stationary, "whitened_law", lambda P, b, x: right(3 * P, 3 * b, x))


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
        ("faint noise", symmetric_noise_proposals),
        pytest.param("stationary", narrow_proposals, marks=pytest.mark.slow),
    ],
)
def test_a_wrong_conditional_is_caught(case, mistake, monkeypatch):
    mistake(monkeypatch)
    assert geweke(CASES[case](), 1200) > 4.5


@pytest.mark.slow
@pytest.mark.parametrize("case", ["hamiltonian", "priced, roots that meet"])
def test_a_dropped_jacobian_is_caught(case, monkeypatch):
    no_jacobian(monkeypatch)
    assert geweke(CASES[case](), 8000) > 4.5


def test_ordered_roots_move_as_themselves_with_an_exact_force():
    compiled = CASES["priced, roots that meet"]()
    chain, blocks = compiled.spec.structure.estimator.plugin.begin(compiled, Job(0))
    (block,) = (each for each in blocks if isinstance(each, OrderedMetropolis))
    x = compiled.space.pack(chain.values)
    v = block._position(x)
    assert v[:2] == pytest.approx(chain.values["loadings.yields.roots"])
    v[:2] = -0.06, -0.03
    assert block._density(chain, x, v) == block._with_force(chain, x, v)[0] == -np.inf
    v[:2] = -0.03, -0.06
    assert block._values(chain, x, v)["loadings.yields.roots"] == pytest.approx(v[:2])
    rises = [
        block._density(chain, x, v + h) - block._density(chain, x, v - h)
        for h in 1e-6 * np.eye(len(v))
    ]
    assert block._with_force(chain, x, v)[1] == pytest.approx(np.array(rises) / 2e-6, rel=1e-4)


def test_a_diffusion_has_its_own_block_under_normal_priors():
    def line(**tables):
        compiled = model(estimator=GIBBS, dynamics={"kind": "diffusion"}, **tables)
        plan = compiled.spec.structure.estimator.plugin.plan(compiled)
        return next(step for step in plan if "reversion" in step)

    assert "given the states" in line(loadings=family("afns"))
    assert "Hamiltonian" in line(priors={"dynamics.mean": normal(0, 9, lower=-20)})
    assert "given the states" in line()


def test_paths_that_bounce_draw_the_order_statistics_of_normals():
    rng, u, draws = np.random.default_rng(0), np.array([1.0, 0.0, -1.0]), []
    basis, walls = np.array([[1, 0, 0], [0.5, 0.7, 0], [0, -0.3, 1.2]]), -np.diff(np.eye(3), axis=0)
    for _ in range(8000):
        u = hmc(lambda v: (-v @ v / 2, -v), u, basis, 0.8, rng, walls=walls).position
        draws.append(u)
    assert (np.diff(draws) < 0).all()
    assert np.mean(draws, axis=0) == pytest.approx([0.8463, 0, -0.8463], abs=0.04)
    assert np.var(draws, axis=0) == pytest.approx([0.5595, 0.4487, 0.5595], abs=0.04)
