"""Ties, formulas and prices of risk against a plain Kalman filter with numerical derivatives."""

import numpy as np
import pytest

import tsdsl
from builders import ROOT, paper

EIGHT_YIELDS = (
    'drop=["data.yields.exclude"]',
    "data.yields.columns=[3, 6, 12, 24, 36, 60, 84, 120]",
    "noise.yields.variance=common",
)
PRICED = ("loadings.yields.kind=jsz", "dynamics.kind=priced")
CASES = {
    "tie": (
        "dynamics.structure=diagonal",
        "tied.dynamics.lag1[slope,slope]=exp(-loadings.yields.decay)",
    ),
    "all prices": PRICED,
    "level risk": (
        *PRICED,
        *(f"fixed.dynamics.risk_intercept[{factor}]=0" for factor in ("slope", "curvature")),
        *(f"fixed.dynamics.risk_lag1[{factor},*]=0" for factor in ("slope", "curvature")),
    ),
    "constant prices": (*PRICED, "fixed.dynamics.risk_lag1=0"),
}


def fit(*settings, name="nelson_siegel.toml"):
    return paper(name, *EIGHT_YIELDS, *settings).fit()


def assert_peak(result, loglik, n_params):
    assert (result.converged, result.identified, result.n_params) == (True, True, n_params)
    assert result.loglik == pytest.approx(loglik, abs=0.02)


def test_a_slope_that_reverts_at_the_curves_rate(real_data):
    result = fit(*CASES["tie"])
    assert_peak(result, 998.030, 13)
    assert result.values["loadings.yields.decay"] == pytest.approx(0.06735, abs=5e-4)


def test_nelson_siegel_as_formulas(real_data):
    ours, theirs = fit(name="literature/nelson_siegel_formulas.toml"), fit()
    assert_peak(ours, theirs.loglik, theirs.n_params)
    same = theirs.values | {"parameters.decay": theirs.values["loadings.yields.decay"]}
    assert ours.model.loglik_at(same) == pytest.approx(theirs.loglik, abs=1e-6)
    months = np.array([1e-9, 17, 60, 61, 360])
    curves = (result.model.at(same).panels["yields"].at(months).Z for result in (ours, theirs))
    np.testing.assert_allclose(*curves, atol=1e-6)


def test_a_written_law(real_data):
    result = paper("literature/nyholm_2018.toml").fit()
    assert_peak(result, 1044.305, 21)
    assert result.values["parameters.g"] == pytest.approx(0.92896, abs=5e-4)
    assert result.values["loadings.yields.q_intercept"][0] == pytest.approx(0.00934, abs=5e-4)


def test_that_law_is_jsz_with_a_unit_root_and_a_double_one(real_data):
    """At the stated start the double root is zero, and there are no loadings."""
    roots = 'tied.loadings.yields.roots=[0, "-g", "-g"]'
    result = fit("loadings.yields.kind=jsz", "parameters.g.lower=0", roots)
    assert_peak(result, 1044.305, 21)


@pytest.mark.parametrize(
    ("case", "loglik", "n_params", "prices"),
    [
        ("all prices", 1096.249, 23, None),
        ("level risk", 1077.575, 15, [0.1074, -0.0206, -0.1546, 0.6056]),
        ("constant prices", 1082.958, 14, [-0.2031, 0.1009, -0.0298]),
    ],
)
def test_prices_of_risk(real_data, case, loglik, n_params, prices):
    result = fit(*CASES[case])
    assert_peak(result, loglik, n_params)
    free = result.params.query("status == 'free'")["estimate"].filter(like=".risk_")
    assert prices is None or list(free) == pytest.approx(prices, rel=0.02, abs=0.002)
    spread = result.premia(["10Y"])["premium"].std()
    assert (spread < 1e-9) == (case == "constant prices")


def test_two_markets(real_data):
    result = paper("literature/diebold_li_yue_2008.toml").fit()
    assert_peak(result, 1313.319, 27)
    decay, *weights = result.params["estimate"].filter(like="parameters.")
    assert decay == pytest.approx(0.03909, abs=5e-4)
    assert weights == pytest.approx([0.997, 0.682], abs=0.002)
    assert result.params.loc["shocks.cov[euro_level,euro_level]", "status"] == "bound"


@pytest.mark.parametrize(("divisor", "loglik"), [(1, 3186.06), (12, 3254.2)])
def test_a_written_convexity_term(real_data, divisor, loglik):
    name = "jungbacker_koopman_van_der_wel_2009/afns_scaled.toml"
    result = paper(name, f"fixed.parameters.divisor={divisor}").fit()
    assert result.loglik == pytest.approx(loglik, abs=0.05)


def test_restricted_prices_start_stationary_near_the_lower_bound(real_data):
    model = paper("literature/duffee_2011.toml", "sample={start=2008, end=2022}")
    assert np.isfinite(model.loglik_at(next(model.starts())))


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_gibbs_converges_at_the_defaults(real_data, case):
    result = fit(*CASES[case], "estimator.kind=gibbs")
    drawn = result.params.query("status != 'fixed'")
    print(f"R-hat {drawn['rhat'].max():.3f}, ESS {drawn['ess'].min():.0f}, {result.seconds:.0f} s")
    assert result.converged
    assert drawn["rhat"].max() < 1.01


@pytest.mark.slow
@pytest.mark.parametrize(
    "file", sorted((ROOT / "specs/literature").glob("*.toml")), ids=lambda file: file.stem
)
def test_the_literature_converges_and_is_identified(real_data, file):
    result = tsdsl.compile(tsdsl.load(file)).fit()
    assert (result.converged, result.identified) == (True, True)
