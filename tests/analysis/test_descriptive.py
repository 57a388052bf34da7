"""The descriptive tables, each against another way to the same numbers."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import tsdsl
from builders import ROOT, codes, family, model, paper, yields

SHORT = {"kind": "gibbs", "chains": 1, "warmup": 100, "draws": 100}
FACTORS = ["a", "b"]
CALM, WILD = np.array([[1, 0.8], [0.8, 1]]) * 0.25, np.array([[1, -0.7], [-0.7, 1]]) * 16


@cache
def two_regimes(kind):
    """200 calm shocks, then 100 wild ones about another mean."""
    rng = np.random.default_rng(0)
    shocks = [
        rng.multivariate_normal([0, 0], CALM, 201),
        rng.multivariate_normal([6, 0], WILD, 100),
    ]
    frame = pd.DataFrame(np.vstack(shocks), yields(301).index, FACTORS)
    spec = tsdsl.Spec(
        version=1,
        factors={"own": {"observed": "macro"}},
        shocks={"kind": kind},
        priors={"shocks.cov": {"kind": "inverse_wishart", "df": 4, "scale": 0.5}},
        estimator=SHORT | ({"draws": 1500} if kind == "dpm" else {}),  # its means mix slowly
    )
    return tsdsl.compile(spec, {"macro": frame}).fit()


def by_regime(table, name, column):
    values = table.loc[table["series"] == name, column].to_numpy()
    return np.median(values[:200]), np.median(values[200:])


def test_the_mixture_dates_its_intercepts_and_correlations_and_sizes_its_clusters():
    result = two_regimes("dpm")
    paths, clusters = result.paths(), result.clusters()
    assert by_regime(paths, "intercept[a]", "mean") == pytest.approx([0, 6], abs=1.2)
    assert by_regime(paths, "correlation[a,b]", "mean") == pytest.approx([0.8, -0.7], abs=0.15)
    assert list(clusters["size"][:2]) == pytest.approx([200, 100], abs=15)
    assert clusters["size"].sum() == pytest.approx(300)
    kept = result.draws.iloc[result.posterior.kept]
    assert clusters["probability"].sum() == pytest.approx(kept["shocks.clusters"].mean())
    assert clusters["size"][0] == pytest.approx(300 * kept["shocks.largest_share"].mean())


def test_common_volatility_by_series_is_the_covariance_times_the_last_scale():
    result = two_regimes("csv")
    posterior, table = result.posterior, result.series_volatility()
    variance = result.draws["shocks.cov[b,b]"] * np.exp(posterior.carry[0, :, 0])
    expected = np.sqrt(variance.iloc[posterior.kept]).median()
    assert table["q50"].iloc[-1] == pytest.approx(expected, rel=1e-4)
    calm, wild = by_regime(table, "b", "q50")
    assert wild > 4 * calm


def test_a_yields_volatility_counts_the_factors_correlations():
    result = model(shocks={"kind": "sv"}, estimator=SHORT | {"warmup": 20, "draws": 20}).fit()
    posterior, sample = result.posterior, []
    for draw in posterior.kept:
        values = result.model.space.unflatten(posterior.entries[0, draw])
        effects = result.model.at(values).system.Z @ (values["shocks.mixing"] + np.eye(3))
        sample.append(np.sqrt(effects**2 @ np.exp(posterior.carry[0, draw])))
    found = result.series_volatility()["q50"].tail(8)
    np.testing.assert_allclose(found, np.median(sample, axis=0), rtol=1e-4)
    assert len(result.plot_series_volatility().axes) == 8


def test_a_released_run_without_correlations_gives_no_guess_at_a_yields_volatility():
    old = tsdsl.open_run(ROOT / "tests/released/v1/runs/sv")
    assert codes(old.series_volatility) == codes(old.clusters) == ["TS703"]


@cache
def with_gaps():
    frame = yields()
    frame.iloc[5:9, 2] = np.nan
    return model(frame).fit()


def test_the_summary_and_the_correlations_skip_gaps():
    result = with_gaps()
    y = result.data.iloc[:, 2].to_numpy()
    seen = ~np.isnan(y)
    x = np.where(seen, y - y[seen].mean(), 0)
    acf = np.correlate(x, x, "full")[len(x) - 1 :] / (x @ x)
    expected = [116, y[seen].mean(), y[seen].std(ddof=1), y[seen].min(), y[seen].max()]
    assert list(result.data_summary().iloc[2, 1:]) == pytest.approx([*expected, *acf[[1, 12, 30]]])
    assert result.data_summary([500])["acf500"].isna().all()
    found = result.correlations().query("series == '1Y'")["correlation"]
    np.testing.assert_allclose(found, np.corrcoef(y[seen], result.factors[seen].T)[0, 1:])
    assert len(result.plot_surface().axes[0].collections) == 1
    assert len(result.plot_correlations().axes[0].patches) == 8


def test_the_trend_is_what_lasts_and_the_stationary_components_lie_along_alpha():
    result = model(loadings=family("free"), dynamics={"kind": "cvar", "lags": 2}).fit()
    table, system = result.trend_loadings(["3M", "2Y", "10Y"]), result.system
    found = table["loading"].to_numpy().reshape(8, 3)
    lasting = system.Z @ np.linalg.matrix_power(system.T, 10_000)[:, 0]
    np.testing.assert_allclose(found[:, 0], lasting / lasting[0], atol=1e-6)
    along = system.Z[:, :3] @ result.values["dynamics.alpha"]
    assert linalg.subspace_angles(found[:, 1:], along).max() < 1e-7
    np.testing.assert_allclose(found[[3, 7], 1:], np.eye(2), atol=1e-10)
    assert len(result.plot_trend_loadings().axes) == 3
    for series, code in ((["3M"], "TS703"), (["3M", "2Y", "2Y"], "TS703"), (["x"], "TS104")):
        assert codes(lambda series=series: result.trend_loadings(series)) == [code]


def test_what_a_run_lacks_is_a_coded_fault():
    result = with_gaps()
    lacking = result.clusters, result.series_volatility, result.trend_loadings
    for work in (*lacking, lambda: result.plot_surface("x"), two_regimes("csv").plot_surface):
        assert codes(work) == ["TS703"]
    assert codes(lambda: result.data_summary([0])) == ["TS701"]


@pytest.mark.slow
def test_the_command_prints_them(cli, tmp_path):
    result = two_regimes("dpm")
    result.save(tmp_path / "run")
    tables = {
        "data": result.data_summary,
        "correlations": result.correlations,
        "volatility": result.series_volatility,
        "clusters": result.clusters,
    }
    for name, table in tables.items():
        printed = pd.DataFrame(json.loads(cli("analyze", tmp_path / "run", name, "--json")[1]))
        np.testing.assert_allclose(printed.iloc[:, -1], table().iloc[:, -1], rtol=1e-4)


@pytest.mark.slow
def test_the_macro_panel_alone_has_a_real_factor_and_a_price_factor(real_data):
    result = paper("koopman_van_der_wel_2011/macro_only.toml").fit()
    found = result.correlations().set_index(["series", "factor"])["correlation"]
    assert result.converged
    assert min(found["INDPRO"].iloc[0], found["CPIAUCSL"].iloc[1], found["HOUST"].iloc[2]) > 0.7
