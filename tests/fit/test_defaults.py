"""What a spec leaves unstated is settled so that the first answer is a sound one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.stats import chi2
from statsmodels.stats.sandwich_covariance import S_hac_simple

import builders
import coverage_study
import defaults
import peers
import tsdsl
from builders import family, faults, model, spec, yields
from tsdsl_std.estimators.gibbs import estimator as gibbs
from tsdsl_std.estimators.least_squares.autoregression import pulled_in
from tsdsl_std.estimators.ml.covariance import long_run_covariance, spacings_of

EXACT_JSZ = {"loadings": family("jsz"), "noise": {"yields": {"exact": "portfolios"}}}
DECAY = "loadings.yields.decay"


def rising(n=100):
    return yields(n) + 0.5 * 1.03 ** np.arange(n)[:, None]


def changes(result):
    return [found.key[-1] for found in result.warnings if found.code == "TS523"]


def test_the_conditional_law_stays_where_it_works_or_is_asked_for():
    assert model(**EXACT_JSZ).fit().model.form.initial == "conditional"
    asked = model(rising(), dynamics={"initial": "conditional"}, **EXACT_JSZ).fit()
    assert (asked.roots[0] > 1, changes(asked), asked.doubts[0].code) == (True, [], "TS510")


def test_an_explosive_default_takes_the_stationary_law_and_keeps_it(tmp_path):
    result = model(rising(), **EXACT_JSZ).fit()
    stated = model(rising(), dynamics={"initial": "stationary"}, **EXACT_JSZ).fit()
    assert (changes(result), result.doubts) == (["initial"], ())
    assert result.loglik == pytest.approx(stated.loglik)
    assert tsdsl.open_run(result.save(tmp_path / "run")).model.form.initial == "stationary"


@pytest.mark.parametrize(
    ("case", "changed", "premia"),
    [
        (("US", 1972, "jsz exact"), ["initial"], (-0.8, 5.6)),
        (("US", 1972, "acm"), ["initial"], None),
        (("euro", 2013, "jsz exact"), ["initial", "structure"], None),
        (("euro", 2013, "afns"), ["structure"], None),
    ],
)
def test_the_windows_that_gave_absurd_numbers(real_data, case, changed, premia):
    result = defaults.compiled(*case, "ml").fit()
    found = result.premia(["10Y"])["premium"]
    assert (changes(result), result.roots[0] < 1, found.abs().max() < 6) == (changed, True, True)
    assert result.forecast(60)["mean"].min() > result.data.min().min() - 1
    assert premia is None or (found.min(), found.max()) == pytest.approx(premia, abs=0.06)


def test_what_cannot_be_mended_is_refused():
    tables = {"fixed": {"dynamics.lag1[level,level]": 1.05}, **EXACT_JSZ}
    found = faults(model(rising(), **tables).fit)[0]
    assert (found.code, 'dynamics.initial = "conditional"' in found.help) == ("TS511", True)


def test_compared_models_share_one_law():
    specs = [
        spec(name="exact", **EXACT_JSZ),
        spec(name="noisy", loadings=family("jsz"), noise={"yields": {"variance": "common"}}),
    ]
    results = tsdsl.compare(specs, {"yields": rising()}).results.values()
    assert {(r.model.form.initial, r.n_dates) for r in results} == {("stationary", 100)}


def test_a_posterior_with_premia_has_no_explosive_draw():
    short = {"kind": "gibbs", "chains": 1, "warmup": 30, "draws": 60}
    assert model(rising(60), estimator=short, **EXACT_JSZ).fit().details["explosive_share"] == 0


def test_censored_yields_are_not_fitted_as_they_are_unless_that_is_asked():
    data = {"data": {"yields": {"lower_bound": 4.0}}}
    assert faults(model(**data).fit)[0].code == "TS506"
    assert model(estimator={"kind": "ml"}, **data).fit().converged


def test_sampling_goes_on_until_the_chains_mix_unless_draws_are_stated(monkeypatch):
    monkeypatch.setattr(gibbs, "_DRAWS", 20)
    sampler = {"kind": "gibbs", "chains": 2, "warmup": 50}
    tables = {"fixed": {DECAY: 0.06}, "noise": {"yields": {"variance": "common"}}}
    result = model(estimator=sampler, **tables).fit(jobs=1)
    count = result.posterior.entries.shape[1]
    assert (result.converged, count > 40) == (True, True)
    stated, half = (
        model(estimator=sampler | {"draws": n}, **tables).fit(jobs=1) for n in (count, count // 2)
    )
    np.testing.assert_array_equal(result.draws, stated.draws)
    np.testing.assert_allclose(result.factors, stated.factors)
    assert not half.converged
    kept = result.posterior.kept
    np.testing.assert_array_equal(
        result.posterior.paths[:, :, -1], result.posterior.last_state[:, kept]
    )


@given(st.integers(0, 1000))
def test_pulling_roots_in_leaves_the_others(seed):
    T = np.random.default_rng(seed).normal(size=(4, 4)) / 2
    before, after = (np.sort(np.abs(np.linalg.eigvals(each))) for each in (T, pulled_in(T, 0.9)))
    np.testing.assert_allclose(after, np.minimum(before, 0.9), atol=1e-8)


def test_the_long_run_variance_of_an_autoregression():
    rng, terms = np.random.default_rng(0), np.zeros((20_000, 2))
    for t in range(1, len(terms)):
        terms[t] = [0.8, 0.0] * terms[t - 1] + rng.normal() * np.array([1, 2])
    np.testing.assert_allclose(
        long_run_covariance(terms) / len(terms), [[25, 10], [10, 4]], rtol=0.1
    )
    np.testing.assert_allclose(long_run_covariance(terms), S_hac_simple(terms, 150), rtol=0.2)


def test_robust_errors_are_a_sandwich_of_statsmodels_scores():
    data = yields(200)
    data.iloc[10:30, 2] = np.nan
    result = model(data).fit()
    peer = peers.NelsonSiegelModel(data.to_numpy(), np.array(builders.MATURITIES), [])
    peer.ssm.tolerance = 0
    estimates = result.params["estimate"].to_numpy()
    bread = peer.filter(estimates, cov_type="approx").cov_params()
    wanted = long_run_covariance(peer.score_obs(estimates) @ bread).diagonal() ** 0.5
    np.testing.assert_allclose(result.params["sd"], wanted, rtol=5e-3)
    assert "robust to serial correlation" in result.summary()
    assert "from the Hessian" in model(data, estimator={"errors": "hessian"}).fit().summary()


def test_a_ratio_test_is_scaled_by_the_restricted_parameters_errors():
    data = {"yields": coverage_study.panel(0, 0.8, 150)}
    found = tsdsl.compare([spec(name="a"), spec(name="b", fixed={DECAY: 0.06})], data, against="a")
    plain = model(data, estimator={"errors": "hessian"}).fit()
    ratio = (found.results["a"].params.loc[DECAY, "sd"] / plain.params.loc[DECAY, "sd"]) ** 2
    row = found.table.set_index("name").loc["b"]
    assert (ratio > 2, row["p_value"]) == (
        True,
        pytest.approx(chi2.sf(row["lr"] / ratio, 1), rel=5e-3),  # two Hessians by differences
    )


def test_only_nested_models_get_a_p_value():
    series = {"identification": {"mean": "series"}}
    specs = [
        spec(name="dns"),
        spec(name="jsz", loadings=family("jsz")),
        spec(name="common", noise={"yields": {"variance": "common"}}),
        spec(name="free", loadings=family("free"), **series),
    ]
    table = tsdsl.compare(specs, {"yields": yields()}, against="dns").table.set_index("name")
    assert table["p_value"].notna().to_dict() == {
        "dns": False,
        "jsz": False,
        "common": True,
        "free": True,
    }
    assert table.loc["jsz", "note"] == "not nested"


def test_an_option_that_is_stated_at_its_default_does_not_hide_nesting():
    free = {"loadings": family("free"), "identification": {"mean": "series"}}
    specs = [
        spec(name="dns", dynamics={"kind": "cvar", "rank": 2}),
        spec(name="free", dynamics={"kind": "cvar"}, **free),
    ]
    table = tsdsl.compare(specs, {"yields": yields()}, against="free").table.set_index("name")
    assert 0 < table.loc["dns", "p_value"] <= 1


@pytest.mark.slow
@pytest.mark.parametrize(("root", "least"), [(0.8, 0.88), (0.0, 0.91)])
def test_intervals_cover_and_tests_keep_their_size(root, least):
    found = coverage_study.study(root, jobs=1)
    assert found.pop("covers") >= least
    assert found.max() <= 0.12


@pytest.mark.slow
def test_no_default_fit_is_absurd_on_ten_year_windows(real_data):
    fits = defaults.sweep(every=7, jobs=1)
    assert not fits["absurd"].eq(True).any()
    assert fits["refused"].mean() < 0.05


def test_a_ratio_test_does_not_depend_on_how_a_tie_is_written():
    root, data = "dynamics.lag1[slope,slope]", {"yields": coverage_study.panel(0, 0.8, 150)}
    ties = {"a": {root: f"exp(-{DECAY})"}, "b": {DECAY: f"-log({root})"}, "free": {}}
    specs = [spec(name=name, tied=tie) for name, tie in ties.items()]
    found = tsdsl.compare(specs, data, against="free")
    p = found.table.set_index("name")["p_value"]
    assert p["a"] == pytest.approx(p["b"], rel=0.01)


def lasting(n, root, seed=0):
    return lfilter([1], [1, -root], np.random.default_rng(seed).normal(size=n))


def test_a_lasting_contrast_is_seen_beneath_shared_white_noise():
    shared, contrast = 30 * lasting(20_000, 0, 1), lasting(20_000, 0.9)
    covariance = long_run_covariance(np.column_stack([shared + contrast, shared])) / 20_000
    assert [1, -1] @ covariance @ [1, -1] == pytest.approx(1 / (1 - 0.9) ** 2, rel=0.15)


def test_a_sparse_series_has_its_own_root():
    y = np.full((15_000, 1), np.nan)
    y[2::3, 0] = lasting(5000, 0.9)
    variance = long_run_covariance(np.nan_to_num(y), spacings_of(y)).item() / 5000
    assert variance == pytest.approx(1 / (1 - 0.9) ** 2, rel=0.25)


def test_a_change_of_law_is_told_in_python_and_in_a_backtest():
    with pytest.warns(tsdsl.TsdslWarning, match="TS523"):
        model(rising(), **EXACT_JSZ).fit()
    own = spec(**EXACT_JSZ, backtest={"origins": ["1998-02", "1998-03"], "horizons": [1]})
    assert (
        tsdsl.backtest([own], {"yields": rising()})
        .forecasts["warnings"]
        .str.contains("TS523")
        .all()
    )
