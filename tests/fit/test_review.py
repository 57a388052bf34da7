"""Nonsense is named, its remedy works, and the warning follows the run."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import builders
import sweep
import tsdsl
from builders import family, model, paper, spec, yields
from tsdsl.api import Estimate, Estimator

JSZ = "joslin_singleton_zhu_2011/term_premium.toml"
GIBBS = {"kind": "gibbs", "chains": 1, "warmup": 60, "draws": 120}
EXACT_JSZ = {"loadings": family("jsz"), "noise": {"yields": {"exact": "portfolios"}}}
AS_PUBLISHED = EXACT_JSZ | {"dynamics": {"initial": "conditional"}}
USUAL = ["1Y", "2Y", "3Y", "5Y", "7Y", "10Y"]


def doubts(result):
    return {found.code: found for found in result.doubts if found.code != "TS505"}


def exploding(n=100):
    return yields(n) + 0.5 * 1.04 ** np.arange(n)[:, None]


def test_a_premium_of_minus_112_percent_is_named_when_its_law_was_asked_for(real_data):
    result = paper(JSZ, "sample.end=1981-09", "dynamics.initial=conditional").fit()
    assert result.converged
    assert "-112.3% in 1981-09" in doubts(result)["TS511"].message
    assert 'dynamics.initial = "stationary"' in doubts(result)["TS510"].help
    mended = paper(JSZ, "sample.end=1981-09").fit()
    assert not mended.doubts
    assert mended.premia(["10Y"])["premium"].abs().max() < 8


def test_a_premium_that_looks_further_ahead_than_the_sample_is_doubted(cli, folder):
    short = model(yields(84), **EXACT_JSZ).fit()
    assert [found["code"] for found in short.premia(["10Y"]).attrs["warnings"]] == ["TS522"]
    assert "warnings" not in short.premia(["5Y"]).attrs
    assert "warnings" not in model(yields(120), **EXACT_JSZ).fit().premia(["10Y"]).attrs
    assert cli("report", short.save("short"))[0] == 0
    assert "TS522: the " in Path("report.html").read_text()


def test_a_premium_of_seven_million_percent_is_named(real_data):
    tables = {"data": {"yields": {"path": "downloads/ecb_aaa_spot_*.csv"}}, **AS_PUBLISHED}
    result = tsdsl.compile(spec(sample={"frequency": "monthly", "end": "2022-12"}, **tables)).fit()
    assert list(doubts(result))[:2] == ["TS510", "TS511"]


def test_a_finding_follows_the_run_everywhere(cli, folder):
    exploding().to_csv("yields.csv")
    exact = ["--set", "loadings.yields.kind=jsz", "--set", "noise.yields.exact=portfolios"]
    exact += ["--set", "dynamics.initial=conditional"]
    status, out, err = cli("fit", "dns.toml", *exact)
    assert (status, "DOUBTFUL (TS510" in out, err.count("warning[TS510]")) == (0, True, 1)
    for command in (
        "analyze runs/dns premia",
        "analyze runs/dns irf",
        "forecast runs/dns",
        "simulate runs/dns",
        "report runs/dns",
    ):
        status, _, err = cli(*command.split())
        assert (status, err.count("warning[TS510]")) == (0, 1), command
    assert "TS510: the dynamics are explosive" in Path("report.html").read_text()
    origins = ["--set", 'backtest.origins=["1998-01", "1998-03"]', "--jobs", 1]
    status, _, err = cli("backtest", "dns.toml", *exact, *origins)
    assert (status, "warning[TS510]: dns: the fits at 3 of 3 origins" in err) == (0, True)
    cli("report", "runs/dns.backtest")
    assert "TS510" in Path("report.html").read_text()
    result = tsdsl.open_run("runs/dns")
    for table in (
        result.premia,
        result.curve,
        result.paths,
        result.fevd,
        lambda: result.forecast(2),
    ):
        with pytest.warns(tsdsl.TsdslWarning) as caught:
            assert table().attrs["warnings"][0]["code"] == "TS510"
        assert (caught[0].message.diagnostic.code, caught[0].filename) == ("TS510", __file__)
    assert "TS510" in result.plot_premia().get_suptitle()


@pytest.mark.parametrize(
    ("compiled", "code"),
    [
        (lambda: model(estimator={"max_iter": 1, "starts": 1}), "TS501"),
        (lambda: model(exploding(), dynamics={"initial": "wide"}), "TS510"),
    ],
)
def test_a_doubtful_fit_is_a_python_warning_and_a_sound_one_is_not(compiled, code):
    with pytest.warns(tsdsl.TsdslWarning, match=code):
        compiled().fit()
    with warnings.catch_warnings(action="error"):
        assert not model().fit().forecast(2).attrs


def test_any_estimators_fit_is_reviewed():
    class Careless(Estimator):
        def run(self, model, job):
            start = next(model.starts())
            return Estimate(start | {"shocks.cov": 100 * start["shocks.cov"]}, True)

    tsdsl.register("careless", Careless)
    assert list(doubts(model(estimator={"kind": "careless"}).fit())) == ["TS514"]


def test_the_share_of_explosive_draws_and_their_effect_on_premia_are_reported():
    result = model(
        yields(60) + 0.06 * np.arange(60)[:, None], estimator=GIBBS, **AS_PUBLISHED
    ).fit()
    lags = result.draws.filter(like="dynamics.lag1").to_numpy().reshape(-1, 3, 3)
    share = (np.abs(np.linalg.eigvals(lags)).max(axis=1) > 1).mean()
    assert 0.02 < share == result.details["explosive_share"]
    assert f"{share:.0%} of the draws are explosive" in doubts(result)["TS510"].message
    assert "premium is" in doubts(result)["TS510"].message


def test_two_step_says_when_it_pulls_a_root_in():
    pulled, kept = (
        model(exploding(), estimator={"kind": "two_step"}, dynamics={"initial": law}).fit()
        for law in ("stationary", "wide")
    )
    said = float(doubts(pulled)["TS509"].message.split("root of ")[1][:5])
    assert pulled.roots[0] < 1 < said == pytest.approx(kept.roots[0], abs=0.003)
    assert not model(estimator={"kind": "two_step"}).fit().warnings


def test_a_degenerate_peak_is_named_and_passed_over(real_data):
    result = tsdsl.compile(
        spec(
            data={"yields": {"path": "gsw_zeros_monthly.csv"}},
            sample={"end": "2013-12"},
            loadings=family("afns"),
            dynamics={"kind": "diffusion"},
            noise={"yields": {"variance": "common"}},
        )
    ).fit()
    assert (result.converged, result.loglik) == (True, pytest.approx(1925.61, abs=0.02))
    (found,) = result.warnings
    assert (found.code, "2065.0" in found.message, "degenerate" in found.message) == (
        "TS508",
        True,
        True,
    )


def test_absurd_prices_of_risk_are_named():
    tiny = {"shocks.cov": np.diag([0.1, 0.1, 1e-9]).tolist()}
    result = model(loadings=family("jsz"), fixed=tiny, estimator={"kind": "two_step"}).fit()
    assert "TS512" in doubts(result)


def test_fitted_values_off_the_scale_of_the_data_are_named():
    fixed = {
        "intercepts.yields[3M]": 40.0,
        "intercepts.yields[6M]": 0.0,
        "intercepts.yields[1Y]": 40.0,
    }
    tables = {"identification": {"mean": "series"}, "estimator": {"kind": "two_step"}}
    tables["dynamics"] = {"initial": "stationary"}  # else it is refused, for its forecasts
    assert "TS513" in doubts(model(fixed=fixed, **tables).fit())
    with pytest.warns(tsdsl.TsdslWarning, match="TS513"):
        model(loadings=family("fsn")).fit().curve(["150Y"])


@pytest.mark.parametrize("mix", ["both", "cov"])
@pytest.mark.slow
def test_a_prior_that_swamps_the_data_is_named_and_the_remedy_mends_it(real_data, mix):
    def fit(base="paper", **priors):
        tables = {
            "data": {"yields": {"path": "downloads/mof_jgbcme_all_2016_2020.csv", "columns": USUAL}}
        }
        shocks, sample = {"kind": "dpm", "mix": mix, "base": base}, {"frequency": "monthly"}
        result = tsdsl.compile(
            spec(shocks=shocks, sample=sample, estimator=GIBBS, priors=priors, **tables)
        ).fit()
        band = result.forecast(1).query("series == '2Y'").iloc[0]
        return doubts(result), (band["q95"] - band["q05"]) / 3.29 / result.data["2Y"].diff().std()

    found, ratio = fit("data")
    assert ("TS515" in found, ratio < 2) == (False, True)
    found, ratio = fit()
    assert (ratio > 4, 'scale = "data"' in found["TS515"].help) == (True, True)
    remedy = {"shocks": {"kind": "normal_inverse_wishart", "scale": "data"}}
    found, ratio = fit(
        **remedy if mix == "both" else {"shocks.cov": {"kind": "inverse_wishart", "scale": "data"}}
    )
    assert (ratio < 1.5, found.keys() & {"TS514", "TS515"}) == (True, set())


def test_shadow_yields_are_not_called_fitted():
    data = (yields(60) - 3.5).clip(lower=0.25)
    bounded = {
        "data": {"yields": {"lower_bound": 0.25}},
        "estimator": GIBBS | {"draws": 20, "warmup": 20},
    }
    result = model(data, loadings=family("jsz"), **bounded).fit()
    for table in (result.premia(["3M"]), result.curve(["3M"])):
        assert table["shadow"].min() < 0 < table["fitted"].min() == 0.25
    assert (result.fitted.min().min(), "TS516" in doubts(result)) == (0.25, True)


@pytest.mark.slow
def test_no_absurd_number_goes_unannounced_on_rolling_windows(real_data):
    fits = sweep.sweep(every=9, jobs=1)
    silent = fits[fits["codes"] == ""]
    assert len(silent) > len(fits) / 2
    assert silent["premium"].max() < 8
    assert silent["spread"].max() < 3


SHIPPED = [
    file
    for file in sorted((builders.ROOT / "specs").glob("**/*.toml"))
    if file.parent.name not in ("current", "premia", "shadow")  # their data are fetched
    if "[grid" not in file.read_text() and "url =" not in file.read_text()
]


@pytest.mark.slow
@pytest.mark.parametrize("file", SHIPPED, ids=lambda file: file.stem)
def test_no_shipped_spec_gets_a_false_alarm(real_data, file):
    shipped = tsdsl.load(file)
    if shipped.tables.estimator.kind == "gibbs":
        shipped = shipped.updated(estimator={"chains": 1, "warmup": 500, "draws": 1000, "thin": 1})
    assert not doubts(tsdsl.compile(shipped).fit())


def test_a_run_that_was_saved_without_a_review_gets_one(tmp_path):
    result = model(exploding(), dynamics={"initial": "wide"}).fit()
    replace(result, warnings=(), details={}).save(tmp_path / "run")
    assert "TS510" in doubts(tsdsl.open_run(tmp_path / "run"))
