"""Adrian, Crump and Moench (2013), against the New York Fed's series."""

import numpy as np
import pandas as pd
import pytest

import builders
import harness
import tsdsl
from builders import codes, family, model, spec, yields

ACM = {"loadings": family("acm"), "estimator": {"kind": "three_step"}}
CURVE = yields(120, 0, range(1, 121), 0.002)


def test_the_published_months(real_data):
    result = harness.acm().fit()
    published = pd.read_csv(real_data / "acm_term_premia.csv", index_col=0)
    table = result.premia([f"{years}Y" for years in range(1, 11)])
    for stem, column in (("ACMY", "fitted"), ("ACMTP", "premium"), ("ACMRNY", "risk_neutral")):
        theirs = published.filter(regex=rf"{stem}\d").to_numpy()
        np.testing.assert_allclose(
            table[column].to_numpy().reshape(-1, 10), theirs, atol=2e-4, rtol=0
        )
    q_root = np.abs(np.linalg.eigvals(result.values["loadings.yields.q_lag1"])).max()
    found = result.roots[0], q_root, result.values["loadings.yields.return_sd"]
    assert found == pytest.approx((0.99146, 0.99976, 0.67273), abs=1e-4)
    assert result.warnings == ()


def test_the_published_days(real_data):
    applied = harness.acm(end="2025-09").fit().apply(real_data / "gsw_parameters_daily.csv")
    published = pd.read_csv(real_data / "acm_daily_10y.csv")["ACMTP10"]
    assert np.sqrt(np.mean((applied.premia(["10Y"])["premium"] - published).to_numpy() ** 2)) < 2e-4


@pytest.mark.parametrize(
    ("start", "end", "wanted", "warned"),
    [
        ("1961-06", "2025-06", (0.99759, 1.5419, 1.0877), []),
        ("1990-01", "2020-12", (0.99997, 1.9026, 0.6797), ["TS517"]),
    ],
)
def test_popes_correction(real_data, start, end, wanted, warned):
    result = harness.acm("estimator.bias=pope", f'sample.start="{start}"', end=end).fit()
    premium = result.premia(["10Y"])["premium"]
    assert (result.roots[0], premium.mean(), premium.iloc[-1]) == pytest.approx(wanted, abs=1e-4)
    assert [found.code for found in result.warnings] == warned


def test_another_curve(real_data):
    def fit(start, end):
        data = {"yields": {"path": "liu_wu_monthly.csv", "columns": ["1M..120M"]}}
        tables = {"factors": {"curve": {"count": 5}}, "sample": {"start": start, "end": end}}
        return tsdsl.compile(tsdsl.Spec(version=1, data=data, **ACM, **tables)).fit()

    premia = fit("1987", "2011").premia(["2Y", "5Y", "10Y"])["premium"].to_numpy().reshape(-1, 3)
    found = [premia[:, 2].mean(), premia[:, 2].std(ddof=1), *premia[-1]]
    assert found == pytest.approx([2.12276, 0.71992, -0.02649, 0.32215, 1.05836], abs=1e-4)
    assert "1.022" in next(w.message for w in fit("1972", "2000").warnings if w.code == "TS518")


@pytest.mark.parametrize(("first", "most"), [("3M", 0.01), ("6M", 0.04), ("1Y", 0.1)])
def test_premia_without_the_one_month_yield(real_data, first, most):
    def fit(first):
        data = {"path": "gsw_parameters_monthly.csv", "quote": "svensson"}
        tables = {"factors": {"curve": {"count": 5}}, "sample": {"start": "1990"}}
        data = {"yields": data | {"columns": [f"{first}..120M"]}}
        return tsdsl.compile(tsdsl.Spec(version=1, data=data, **ACM, **tables)).fit()

    true, short = fit("1M"), fit(first)
    gaps = short.premia(["10Y"])["premium"] - true.premia(["10Y"])["premium"]
    assert np.sqrt(np.mean(gaps**2)) < most
    assert f"line through {first} and" in short.summary()
    assert "extrapolated" not in true.summary()


def test_init_starts_acm_where_the_curve_is_whole(cli, folder):
    data = yields()
    data.iloc[5:9, 0] = np.nan
    data.to_csv("yields.csv")
    assert "from 6M to 10Y" in cli("init", "--data", "yields.csv", "--model", "acm")[1]
    assert cli("fit", "acm.toml")[0] == 0


@pytest.mark.parametrize("step", [1, 3])
def test_an_exactly_affine_curve_is_priced_again(step):
    dates = pd.date_range("1950", periods=600, freq="ME" if step == 1 else "QE")
    rng, x = np.random.default_rng(0), np.zeros((600, 2))
    for t in range(1, 600):
        x[t] = [0.95, 0.8] * x[t - 1] + rng.normal(0, 0.3, 2)
    months, cov = np.arange(step, 121.0, step), np.cov((x[1:] - [0.95, 0.8] * x[:-1]).T)
    law = tsdsl.api.Law(4.0, np.ones(2), np.array([0.02, 0.0]), np.diag([0.99, 0.9]), cov)
    prices = tsdsl.api.DiscretePrices(law, months, step)
    curve = pd.DataFrame(prices.d + x @ prices.Z.T, dates, [f"{m:g}M" for m in months])
    own = tsdsl.Spec(version=1, factors={"curve": {"count": 2}}, **ACM)
    result = tsdsl.compile(own, curve).fit()
    roots = np.sort(np.linalg.eigvals(result.values["loadings.yields.q_lag1"]))
    np.testing.assert_allclose(roots, [0.9, 0.99], atol=1e-8)
    np.testing.assert_allclose(result.fitted, curve, atol=1e-3)


def test_it_forecasts_responds_updates_reopens_and_is_backtested(folder):
    result = model(CURVE[:100], **ACM).fit()
    s, last = result.system, result.states[-1]
    np.testing.assert_allclose(result.forecast(1)["mean"], s.d + s.Z @ s.T @ last)
    assert np.isnan(result.loglik)
    assert result.irf(2)["response"].notna().all()
    weights = result.model.constants["loadings.yields"]["weights"]
    updated = tsdsl.open_run(tsdsl.update(result, CURVE).save("run"))
    np.testing.assert_allclose(updated.factors, (CURVE - CURVE[:100].mean()) @ weights.T, atol=1e-9)
    trial = tsdsl.backtest(spec(**ACM, backtest={"origins": ["1998-04", "1998-05"]}), CURVE)
    np.testing.assert_allclose(trial.forecasts["mean"][:120], result.forecast(1)["mean"])


@pytest.mark.parametrize(
    ("data", "tables", "words"),
    [
        (CURVE, {"estimator": {"kind": "ml"}}, "three_step"),
        (CURVE, {"loadings": family("jsz")}, "acm"),
        (yields(), {}, "interpolate"),
        (CURVE, {"dynamics": {"lags": 2}}, "one lag"),
        (CURVE, {"dynamics": {"structure": "diagonal"}}, "full VAR"),
        (CURVE, {"fixed": {"loadings.yields.rate": 4}}, "fixed"),
        (CURVE[:12], {}, "at least 16"),
        (CURVE.iloc[:, 12:], {}, "starts at 13M"),
        (CURVE.assign(**{"1M": CURVE["1M"][3:]}), {}, "1M have gaps"),
        (
            yields(120, 0, range(1, 121), 0),
            {"factors": {"curve": {"names": list("abcd")}}},
            "only 3",
        ),
    ],
)
def test_what_it_cannot_fit_is_refused(data, tables, words):
    found = builders.faults(lambda: model(data, **ACM | tables).fit())[0]
    assert words in found.message + found.help


def test_daily_data_must_be_sampled_by_the_month():
    daily = CURVE.set_axis(pd.bdate_range("2020", periods=120))
    assert "TS302" in codes(lambda: model(daily, **ACM))
