"""Lower bounds and the moving decay, against a separate implementation and a Monte Carlo pricer."""

import numpy as np
import pandas as pd
import pytest

import bound_cases
from bound_cases import CASES, ECB, shadow
from builders import family, model
from tsdsl.analysis.draws import Draw
from tsdsl.analysis.points import parse_points
from tsdsl.analysis.shadow import _lift_offs

MONTHS = np.array([12.0, 60, 120])
X = np.array([-8, -7.5, 0])
ROOT = np.array([[0.416, 0, 0], [-0.3999, 0.2445, 0], [-0.011, 0.0033, 0.039]])
RHO = np.array([[0.9978, 0, 0], [0, 0.9502, 1], [0, 0, 0.9502]])
STATED = {
    "loadings.yields.rate_intercept": 13.375,
    "loadings.yields.rate": [1, 1, 0],
    "loadings.yields.q_intercept": [0, 0, 0],
    "loadings.yields.q_lag1": RHO,
    "dynamics.intercept": [-0.3035, -0.2381, 0.0253],
    "dynamics.lag1": [
        [0.9638, -0.0026, 0.3445],
        [-0.0226, 0.942, 1.0152],
        [0.0033, 0.0028, 0.8869],
    ],
    "shocks.cov": ROOT @ ROOT.T,
    "noise.yields.sd": 0.0893,
}
UNROTATED = {"identification": {"rotation": {"curve": {"kind": "none"}}}}


def at(compiled, values):
    defaults = {name: param.default() for name, param in compiled.space.params.items()}
    return compiled.at(defaults | {name: np.array(value, float) for name, value in values.items()})


def stated():
    common = {"yields": {"variance": "common"}}
    return at(model(loadings=family("affine", bound=0.25), noise=common, **UNROTATED), STATED)


def test_discrete_prices_premia_and_lift_off():
    ssm, forwards = stated(), parse_points(["12M1M", "60M1M", "120M1M"])
    curve = ssm.panels["yields"]
    found = [
        forwards.on(curve.at).mean(X),
        curve.at(MONTHS).mean(X),
        curve.at(MONTHS).mean(X) - curve.pricing.risk_neutral(MONTHS).mean(X),
        forwards.on(curve.pricing.expected).mean(X),
    ]
    wanted = [
        [1.557427, 5.886611, 6.741590],
        [0.542431, 3.607923, 5.008002],
        [0.206383, 2.474048, 3.524643],
        [0.634706, 1.757072, 2.034903],
    ]
    np.testing.assert_allclose(found, wanted, atol=1e-6, rtol=0)
    months = _lift_offs(
        Draw(ssm, np.tile(X, (120, 1))), "yields", 1.0, 4000, np.random.default_rng(0)
    )
    assert list(np.quantile(months[0], [0.25, 0.5, 0.75], method="inverted_cdf")) == pytest.approx(
        [8, 11, 19], abs=1
    )


def test_prices_are_within_the_stated_error_of_simulated_ones():
    rng, x, total, simulated = np.random.default_rng(0), np.tile(X, (100_000, 1)), 0.0, []
    for month in range(1, 121):
        total = total + np.maximum(0.25, 13.375 + x[:, 0] + x[:, 1]) / 1200
        shocks = rng.standard_normal((50_000, 3)) @ ROOT.T
        x = x @ RHO.T + np.vstack([shocks, -shocks])
        simulated += [-1200 * np.log(np.exp(-total).mean()) / month] * (month in MONTHS)
    gaps = 100 * (np.array(simulated) - stated().panels["yields"].at(MONTHS).mean(X))
    assert (np.abs(gaps) < [0.3, 1.3, 4.0]).all(), gaps


def test_continuous_prices():
    cov = [[0.04, -0.03, 0], [-0.03, 0.09, 0], [0, 0, 0.36]]
    diffusion = {"kind": "diffusion", "structure": "diagonal"}
    afns = model(loadings=family("afns", bound=0), dynamics=diffusion)
    curve = at(afns, {"loadings.yields.decay": 0.04, "shocks.cov": cov}).panels["yields"].at(MONTHS)
    np.testing.assert_allclose(
        curve.mean(np.array([3.0, -4, -3])), [0.058323, 0.979674, 1.764065], atol=1e-6, rtol=0
    )
    vasicek = model(
        factors={"curve": {"names": ["x"]}}, loadings=family("vasicek", bound=0), dynamics=diffusion
    )
    values = {"dynamics.reversion": [[0.02]], "shocks.cov": [[0.09]]}
    values |= {"loadings.yields.rate_intercept": 4, "loadings.yields.q_intercept": [0.01]}
    curve = at(vasicek, values).panels["yields"].at(MONTHS)
    np.testing.assert_allclose(
        curve.mean(np.array([-5.0])), [0.161373, 1.451457, 2.464002], atol=1e-6, rtol=0
    )


@pytest.mark.parametrize(
    ("panel", "bound", "wanted"),
    [
        ("forwards", 0.25, (853.5587, 858.8225)),
        ("zeros", 0.25, (1889.5376, 1890.9673)),
        ("euro", ECB | {"offset": -0.5}, (1427.3072, 1443.0178)),
    ],
)
def test_likelihoods_at_the_stated_values(real_data, panel, bound, wanted):
    models = [shadow(panel, bound, passes, "affine", **UNROTATED) for passes in (1, 3)]
    assert [at(m, STATED).loglik(m.observations) for m in models] == pytest.approx(wanted, abs=1e-3)


def test_the_moving_decays_likelihood_at_stated_values(real_data):
    roots = np.array([0.99, 0.95, 0.8, 0.9])
    values = {
        "dynamics.intercept": (1 - roots) * [8, -1.5, 0, -2.5],
        "dynamics.lag1": np.diag(roots),
        "shocks.cov": np.diag([0.3, 0.6, 0.8, 0.1]) ** 2,
        "noise.yields.sd": np.full(17, 0.1),
    }
    found = [at(m, values).loglik(m.observations) for m in map(bound_cases.moving, (1, 3))]
    assert found == pytest.approx([2897.3905, 2972.8031], abs=1e-3)


@pytest.mark.parametrize(
    "case", [pytest.param(n, marks=[pytest.mark.slow] * (n in (4, 6, 7, 9))) for n in CASES]
)
def test_each_case_is_reached_from_the_default_starts(real_data, case):
    make, wanted = CASES[case]
    result = make().fit()
    if case == 2 and result.loglik > 858.3:  # the reference has two peaks, and takes either
        wanted = 858.481
    assert (result.loglik, result.converged, result.identified) == (
        pytest.approx(wanted, abs=0.02),
        True,
        True,
    )
    if bound := {4: 0.191, 9: -0.937, 10: -0.497}.get(case):
        assert result.values["loadings.yields.bound"] == pytest.approx(bound, abs=1e-3)
    if case == 2:
        published = pd.read_csv(real_data / "shadow_rates_published.csv")["wu_xia_us"][:288]
        assert np.sqrt(np.mean((result.shadow()["filtered"] - published).to_numpy() ** 2)) < 0.04
    if case == 11:
        assert (result.n_params, "peaks" in result.details["note"]) == (47, True)
