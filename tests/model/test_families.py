"""Splines, FSN, Svensson and cointegration, against closed forms and the dense law."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.stats.stattools import jarque_bera
from statsmodels.tsa.vector_ar.vecm import VECM

import builders
import tsdsl
from builders import MATURITIES, assert_exact_score, codes, family, model, yields
from tsdsl.analysis.record import draws_of
from tsdsl.analysis.residuals import prediction_errors

FOUR = {"curve": {"names": ["level", "slope", "hump", "second"]}}
ANCHORS = {"rotation": {"curve": {"kind": "anchors"}}}


@pytest.mark.parametrize(
    "tables",
    [
        {"loadings": family("spline", knots=[[18], [12, 60], []])},
        {"loadings": family("fsn"), "dynamics": {"kind": "cvar", "lags": 3, "rank": 1}},
        {"loadings": family("svensson"), "factors": FOUR},
        {"identification": ANCHORS, "dynamics": {"kind": "cvar", "lags": 2, "shifts": ["1991-01"]}},
        {"dynamics": {"kind": "cvar", "rank": 0}},
        {"dynamics": {"kind": "cvar", "initial": "wide"}},
        {
            "loadings": family("free"),
            "identification": {"rotation": {"curve": {"kind": "triangular"}}},
        },
    ],
)
def test_exact_score_and_a_clean_fit(tables):
    compiled = model(**tables)
    assert_exact_score(compiled)
    result = compiled.fit()
    assert result.converged
    assert result.identified


def test_spline_loadings_are_scipys_spline_through_the_knots():
    result = model(loadings=family("spline", knots=["18M"])).fit()
    assert result.model.space.params["loadings.yields.matrix"].labels[0] == [
        "3M",
        "18M",
        "3Y",
        "10Y",
    ]
    spline = CubicSpline(
        [3, 18, 36, 120], result.values["loadings.yields.matrix"], bc_type="natural"
    )
    np.testing.assert_allclose(result.system.Z, spline(MATURITIES), atol=1e-12)


def test_a_spline_over_any_number():
    over = {f"s{m}": float(m) for m in MATURITIES}
    renamed = model(
        yields().set_axis(list(over), axis=1), loadings=family("spline", over=over, knots=[18])
    )
    by_maturity = model(loadings=family("spline", knots=[18]))
    assert renamed.fit().loglik == pytest.approx(by_maturity.fit().loglik, abs=1e-4)


@pytest.mark.parametrize(
    "loadings",
    [
        family("spline", knots=[200]),
        family("spline", knots=[[12], [24]]),
        family("fsn", knots=[3, 120]),
    ],
)
def test_unusable_knots_are_refused(loadings):
    assert codes(lambda: model(loadings=loadings)) == ["TS302"]


def test_wald_selection_keeps_its_table_and_its_knots(tmp_path):
    result = tsdsl.open_run(
        model(loadings=family("spline", knots="wald")).fit().save(tmp_path / "r")
    )
    table = pd.DataFrame(result.details["selection"]["loadings.yields"])
    kept = table[table["dropped_at"].isna()]
    assert len(table) == 15 > len(kept)
    assert (kept["last"] > 3.84).all()
    assert result.n_params == model(loadings=family("free")).space.size - (15 - len(kept))


def test_curve_and_forward_rates_match_the_nelson_siegel_formulas():
    result = model().fit()
    x = result.values["loadings.yields.decay"] * np.array([3, 45, 360])
    table = result.curve(["3M", 45, "30Y"]).tail(3)
    level, slope, hump = result.factors.iloc[-1]
    np.testing.assert_allclose(table["forward"], level + (slope + hump * x) * np.exp(-x), atol=1e-6)
    np.testing.assert_allclose(
        table["fitted"], level - (slope + hump) * np.expm1(-x) / x - hump * np.exp(-x)
    )
    anchored = model(identification=ANCHORS).fit().curve(["3M", 45, "30Y"]).tail(3)
    np.testing.assert_allclose(anchored["fitted"], table["fitted"], atol=1e-3)


@pytest.mark.parametrize("kind", ["spline", "fsn"])
def test_the_curve_passes_through_the_fitted_series(kind):
    result = model(loadings=family(kind)).fit()
    np.testing.assert_allclose(result.curve()["fitted"], result.fitted.to_numpy().ravel())


def test_free_loadings_have_no_curve():
    assert codes(model(loadings=family("free")).fit().curve) == ["TS703"]


def test_common_trends_start_at_zero_and_the_rest_is_stationary():
    compiled = model(dynamics={"kind": "cvar", "lags": 2}, identification={"mean": "series"})
    values = next(compiled.starts())
    s, beta = compiled.system_at(values), np.vstack([values["dynamics.beta"], np.eye(2)])
    trend = np.linalg.svd(values["dynamics.alpha"])[0][:, -1]
    stationary = np.block([[beta.T, np.zeros((2, 3))], [np.eye(3), -np.eye(3)]])
    assert trend @ s.P1[:3, :3] @ trend == pytest.approx(0, abs=1e-10)
    later = s.T @ s.P1 @ s.T.T + s.Q
    np.testing.assert_allclose(stationary @ (later - s.P1) @ stationary.T, 0, atol=1e-9)


def test_observed_cointegration_is_johansens_estimate():
    data = builders.macro(200, series=3).add(
        np.random.default_rng(0).normal(size=200).cumsum(), axis=0
    )
    spec = tsdsl.Spec(
        version=1, factors={"f": {"observed": "m"}}, dynamics={"kind": "cvar", "lags": 2}
    )
    theirs = VECM(data.to_numpy(), k_ar_diff=1, coint_rank=2, deterministic="ci").fit()
    result = tsdsl.compile(spec, {"m": data}).fit()
    assert result.identified
    assert result.loglik == pytest.approx(theirs.llf, abs=1e-4)


def test_residual_tests_match_statsmodels():
    result = model().fit()
    errors, row = prediction_errors(draws_of(result))[:, 2], result.residual_tests().iloc[2]
    assert errors.std() == pytest.approx(1, abs=0.1)
    assert row["ljung_box_p"] == pytest.approx(acorr_ljungbox(errors, [12])["lb_pvalue"].item())
    assert row["jarque_bera"] == pytest.approx(jarque_bera(errors)[0])
    assert row["rmse"] == pytest.approx(100 * np.sqrt((result.residuals["12M"] ** 2).mean()))
