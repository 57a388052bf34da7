"""The arbitrage-free families against published and independently computed values."""

import json

import numpy as np
import pandas as pd
import pytest

from builders import ROOT, paper, yields_under_both
from tsdsl import compare, load
from tsdsl.analysis.draws import Draw
from tsdsl.analysis.responses import responses

AFFINE = "pericoli_taboga_2007/affine.toml"
JSZ = "joslin_singleton_zhu_2011"
MAIN = (
    *(
        "data.yields.path=unsmfb_70_09.txt",
        "data.yields.units=percent",
        "data.yields.maturity_unit=months",
    ),
    *("data.yields.columns=[3, 6, 12, 24, 36, 48, 60, 84, 120]", "sample={start=1985, end=2007}"),
)


def correlation_with_acm(result, folder):
    acm = pd.read_csv(folder / "acm_term_premia.csv", index_col=0)["ACMTP10"]
    acm.index = pd.to_datetime(acm.index, format="%d-%b-%Y") + pd.offsets.MonthEnd(0)
    return result.premia(["10Y"]).set_index("date")["premium"].corr(acm)


@pytest.mark.parametrize(
    ("name", "n_params", "loglik"), [("afns", 42, 3186.06), ("vasicek", 36, 3482.72)]
)
def test_continuous_time_models(real_data, name, n_params, loglik):
    result = paper(f"jungbacker_koopman_van_der_wel_2009/{name}.toml").fit()
    assert (result.n_params, result.loglik) == (n_params, pytest.approx(loglik, abs=0.05))


@pytest.mark.parametrize(
    ("name", "settings", "loglik", "roots", "expected"),
    [
        ("exact_portfolios", MAIN, 2154.091, [-0.2619, -4.716, -13.133], (0.02596, 0.06080)),
        ("kalman", MAIN, 2155.316, [-0.2706, -4.701, -13.368], (0.02642, 0.06052)),
        ("exact_portfolios", (), 1323.517, [-0.2403, -4.813, -7.127], 8.606),
        ("kalman", (), 1326.031, [-0.2450, -4.720, -7.393], 8.454),
    ],
)
def test_jsz_estimates(real_data, name, settings, loglik, roots, expected):
    result = paper(f"{JSZ}/{name}.toml", *settings).fit()
    ours, drift = result.values["loadings.yields.roots"], result.values["loadings.yields.k_inf"]
    assert result.loglik == pytest.approx(loglik, abs=0.01)
    assert (np.abs(100 * ours - roots) < [0.002, 0.02, 0.05]).all()
    if settings:
        assert (
            np.abs(np.array([drift, result.values["noise.yields.sd"]]) - expected) < [2e-4, 1e-4]
        ).all()
    else:
        assert -drift / ours[0] == pytest.approx(expected, abs=0.03)


def test_jsz_shock_covariance_and_the_kalman_fit_at_least_squares_dynamics(real_data):
    exact = paper(f"{JSZ}/exact_portfolios.toml", *MAIN).fit()
    root = np.linalg.cholesky(exact.values["shocks.cov"])[np.tril_indices(3)]
    np.testing.assert_allclose(root, [0.8307, 0.1470, 0.2568, -0.0693, -0.0417, 0.1084], atol=0.002)
    held = [
        f"fixed.{name}={exact.values[name].tolist()}"
        for name in ("dynamics.intercept", "dynamics.lag1")
    ]
    assert paper(f"{JSZ}/kalman.toml", *MAIN, *held).fit().loglik == pytest.approx(
        2147.625, abs=0.01
    )


def test_jsz_loadings_match_the_authors(real_data):
    theirs = json.loads((real_data / "jsz_ry_estimates.json").read_text())
    compiled = paper(f"{JSZ}/exact_portfolios.toml", "loadings.yields.portfolios=[6, 24, 120]")
    params = {
        "loadings.yields.roots": np.diag(theirs["K1Q_X"]),
        "loadings.yields.k_inf": 100 * theirs["kinfQ"],
        "shocks.cov": 1e4 * np.array(theirs["Sigma_cP"]),
        "noise.yields.sd": 100 * theirs["sigma_e"],
    }
    system = compiled.system(params)
    np.testing.assert_allclose(system.Z.T, theirs["BcP"], atol=1e-9, rtol=0)
    np.testing.assert_allclose(system.d / 100, theirs["AcP"], atol=1e-9, rtol=0)
    assert compiled.loglik(params) == pytest.approx(1279.2696, abs=0.001)


def test_the_jsz_premium_moves_with_that_of_adrian_crump_and_moench(real_data):
    correlation = correlation_with_acm(paper(f"{JSZ}/term_premium.toml").fit(), real_data)
    assert f"{correlation:.2f}" in (ROOT / "docs" / "arbitrage-free.md").read_text()
    assert correlation > 0.8


TABLE_4 = {
    "loadings.yields.rate_intercept": 2.0506,
    "loadings.yields.rate": [0.25, 0.4271, 0.4348, 0.6879, 0.505],
    "loadings.yields.q_intercept": [0.6865, -0.2511, 0.0001, 0.266, 0.0481],
    "loadings.yields.q_lag1": [
        [0.6763, 0.7031, 0.4095, 0.6441, -1.2805],
        [-0.0244, 0.5147, -0.195, -0.1551, 0.9127],
        [0.0825, 0.0002, 0.9682, -0.1239, 0.0],
        [-0.0204, 0.1401, 0.0925, 1.0152, -0.4309],
        [0.0444, -0.0654, -0.0238, -0.1362, 1.001],
    ],
    "dynamics.intercept": [0.1955, 0.1821, -0.1168, -0.1776, 0.3984],
    "dynamics.lag1": [
        [0.9759, 0.2011, -0.0201, -0.0038, 0.0451],
        [-0.0467, 0.8663, 0.0, -0.0319, 0.0252],
        [0.1139, -0.0169, 0.9339, 0.0022, 0.0003],
        [0.0843, 0.0227, -0.0432, 0.7652, 0.09],
        [-0.063, 0.1917, 0.039, 0.0007, 0.5211],
    ],
}


def test_the_check_values_of_table_4(real_data):
    compiled, root = paper(AFFINE), np.eye(5)
    root[:2, :2] = [[0.5695, 0], [0.1572, 0.7077]]
    values = {name: np.array(value) for name, value in TABLE_4.items()}
    values |= {"shocks.cov": root @ root.T, "noise.yields.sd": np.ones(10)}
    system = compiled.system_at(values)
    ten_years, close = np.array([120.0]), {"atol": 1e-6, "rtol": 0}
    np.testing.assert_allclose(
        [system.d[9], *system.Z[9]],
        [3.528786, 0.120945, 0.220046, 0.516316, 0.11789, 0.043848],
        **close,
    )
    np.testing.assert_allclose(
        yields_under_both(compiled, values, np.zeros((1, 5)), ten_years)[1], 4.53762, **close
    )
    effects = responses(Draw(compiled.at(values), np.zeros((1, 5))), 40)[:, 9]
    printed = [[0.103469, 0.202711, 0.165091], [0.155726, 0.186026, 0.292366]]
    np.testing.assert_allclose(effects[[0, 4, 20], :2].T, printed, **close)
    squares = np.cumsum(effects**2, axis=0)[[0, 15, 39]]
    np.testing.assert_allclose(
        squares[:, :2].sum(axis=1) / squares.sum(axis=1), [0.110148, 0.509959, 0.616533], **close
    )
    states = compiled.at(values).smooth(compiled.data.y).means
    errors = (compiled.data.y - system.d - states @ system.Z.T)[1:, :10]
    values["noise.yields.sd"] = np.sqrt((errors**2).mean(axis=0))
    assert compiled.loglik_at(values) == pytest.approx(400.010001, abs=1e-5)
    premium = np.subtract(*yields_under_both(compiled, values, states, ten_years))
    assert premium.mean() == pytest.approx(1.34706, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "flat"),
    [
        ('triangular="none", origin="none"', 6),
        ('triangular="none"', 3),
        ('triangular="loadings"', 0),
    ],
)
def test_proposition_1_needs_completing(real_data, options, flat):
    test = paper(
        AFFINE, f'identification.rotation.latent={{kind="canonical", {options}}}'
    ).identification()
    assert (test.n_flat, test.rank) == (flat, 63 + 7)


def assert_reference_fit(result, folder, loglik, premium, correlation):
    assert (result.converged, result.warnings) == (True, ())
    assert result.loglik == pytest.approx(loglik, abs=0.02)
    assert result.premia(["10Y"])["premium"].mean() == pytest.approx(premium, abs=0.02)
    assert correlation_with_acm(result, folder) == pytest.approx(correlation, abs=0.01)


@pytest.mark.parametrize(
    ("exact", "reference"), [([12], (-1636.631, 1.227, 0.586)), ([12, 60], (172.44, 1.375, 0.782))]
)
def test_smaller_affine_models(real_data, exact, reference):
    result = paper(
        AFFINE, f"factors.latent.count={len(exact)}", f"noise.yields.exact={exact}"
    ).fit()
    assert_reference_fit(result, real_data, *reference)
    np.testing.assert_allclose(result.factors.iloc[0, 2:], 0, atol=1e-3)


@pytest.mark.slow
def test_the_four_restrictions(real_data):
    found = compare([load(ROOT / "specs/pericoli_taboga_2007/restrictions.toml")], against="U")
    reference = {
        "U": (611.568, 1.332, 0.825),
        "R1": (598.819, 1.299, 0.746),
        "R2": (555.127, 1.349, 0.828),
        "R3": (546.865, 1.409, 0.770),
    }
    for name, values in reference.items():
        assert_reference_fit(found.results[f"restrictions:{name}"], real_data, *values)
    assert found.table.set_index("restriction").loc[["R1", "R2", "R3"], "df"].tolist() == [
        12,
        12,
        24,
    ]
