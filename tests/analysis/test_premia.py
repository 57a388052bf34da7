"""Term premia to publish: their split, bands and daily values, for every arbitrage-free family."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import tsdsl
from builders import codes, family, macro, model, spec, yields

EXACT = {"yields": {"exact": "portfolios"}}
COMMON = {"yields": {"variance": "common"}}
DIFFUSION = {"kind": "diffusion", "structure": "diagonal"}
TABLES = {
    "jsz": {"loadings": family("jsz"), "noise": COMMON},
    "exact": {"loadings": family("jsz"), "noise": EXACT},
    "afns": {"loadings": family("afns"), "dynamics": DIFFUSION, "noise": COMMON},
    "acm": {"loadings": family("acm"), "estimator": {"kind": "three_step"}},
}


def panel(name, n=120):
    return yields(n, 0, range(1, 121), 0.002) if name == "acm" else yields(n)


@cache
def fitted(name):
    return model(panel(name), **TABLES[name]).fit()


def wide(table, column):
    return table.pivot(index="date", columns="series", values=column)


@settings(max_examples=12)
@given(st.sampled_from(list(TABLES)), st.integers(1, 119), st.integers(1, 60))
def test_forward_premia_add_up_to_yield_premia(name, start, length):
    table = fitted(name).premia([start, start + length, f"{start}M{length}M"])
    for column in ("fitted", "premium", "expected", "convexity"):
        near, far, forward = table[column].to_numpy().reshape(-1, 3).T
        np.testing.assert_allclose(
            start * near + length * forward, (start + length) * far, atol=1e-8
        )


@pytest.mark.parametrize("name", ["jsz", "acm"])
def test_expectations_are_the_forecasts_of_the_short_rate(name):
    result = fitted(name)
    s, x, rates = result.system, result.states[-1], []
    short = result.model.at(result.values).panels["yields"].at(np.array([1.0]))
    for _ in range(24):
        rates.append(short.mean(x)[0])
        x = s.c + s.T @ x
    path, premia = result.expectations(23).tail(24), result.premia(["2Y"]).iloc[-1]
    np.testing.assert_allclose(path["expected"], rates)
    assert premia["expected"] == pytest.approx(np.mean(rates))
    assert premia["fitted"] == pytest.approx(path["forward"].mean())
    assert premia["convexity"] < 0


def test_continuous_expectations_have_their_closed_form():
    result = fitted("afns")
    s, x = result.system, result.states[-1]
    mean, rates = s.c / (1 - s.T.diagonal()), -np.log(s.T.diagonal())
    path = (mean + np.exp(-60 * rates) * (x - mean))[:2].sum()
    average = (mean - np.expm1(-60 * rates) / (60 * rates) * (x - mean))[:2].sum()
    assert result.expectations(60)["expected"].iloc[-1] == pytest.approx(path, abs=1e-5)
    assert result.premia(["5Y"])["expected"].iloc[-1] == pytest.approx(average, abs=1e-7)


def test_returns_are_those_of_the_data_and_of_the_forecast():
    result = fitted("exact")
    table = result.excess_returns(12, ["2Y", "3Y"])
    y, fit = (f.set_axis(result.model.form.series, axis=1) for f in (result.data, result.fitted))
    fit = fit.iloc[-1]
    realised = 3 * y["3Y"] - 2 * y["2Y"].shift(-12) - y["1Y"]
    np.testing.assert_allclose(wide(table, "realised")["3Y"], realised)
    later = result.forecast(12).query("series == '2Y'")["mean"].iloc[-1]
    assert table["expected"].iloc[-1] == pytest.approx(3 * fit["3Y"] - 2 * later - fit["1Y"])
    assert codes(lambda: result.excess_returns(12, ["1Y"])) == ["TS703"]


@settings(max_examples=4, deadline=None)
@given(st.permutations([3, 12, 36, 60, 120]), st.sampled_from([("decimal", 0.01), ("bp", 100)]))
def test_premia_depend_neither_on_the_rotation_nor_on_the_units(order, units):
    base = fitted("jsz")
    tables = TABLES["jsz"] | {"loadings": family("jsz", portfolios=order[:3])}
    other = model(yields() * units[1], data={"yields": {"units": units[0]}}, **tables).fit()
    for column in ("premium", "expected"):
        ours, theirs = (r.premia(["10Y", "5Y5Y"])[column] for r in (base, other))
        np.testing.assert_allclose(ours, theirs, atol=3e-3)


@pytest.mark.parametrize("name", TABLES)
def test_bands_are_the_quantiles_of_the_draws_and_say_what_they_leave_out(name):
    result = fitted(name)
    table, drawn = result.premia(["5Y5Y"], draws=60), result.premia_draws(["5Y5Y"], draws=60)
    np.testing.assert_allclose(table["q95"], drawn.groupby("date")["premium"].quantile(0.95))
    assert (table["q95"] - table["q05"] > 0.1).all()
    assert "leave out" in table.attrs["note"]
    assert codes(lambda: result.premia(draws=3)) == ["TS701"]


def test_an_update_keeps_the_bands_of_the_estimate():
    result = model(yields().iloc[:100], **TABLES["exact"]).fit()
    before, after = (r.premia(["10Y"], draws=50) for r in (result, tsdsl.update(result, yields())))
    np.testing.assert_allclose(after["q05"][:100], before["q05"])


def days_of(monthly, seed=0):
    """Weekdays whose last of each month has the month's yields."""
    days = pd.bdate_range(monthly.index[0] - pd.offsets.MonthBegin(), monthly.index[-1])
    daily = monthly.reindex(days, method="bfill")
    earlier = days.to_period("M").duplicated(keep="last")
    return daily.add(earlier * np.random.default_rng(seed).normal(0, 0.1, len(days)), axis=0)


@pytest.mark.parametrize("name", TABLES)
def test_a_months_last_day_is_the_monthly_filtered_value(name):
    result, longer = fitted(name), panel(name, 120)
    factors = result.apply(days_of(longer)).factors
    filtered = result.model.at(result.values).filter(result.data).means
    np.testing.assert_allclose(factors.resample("ME").last(), filtered, atol=1e-8)
    assert factors.iloc[:, 0].diff().abs().min() > 0


def test_days_beyond_the_sample_use_no_later_data_and_agree_with_an_update():
    monthly, other = yields(), macro()
    tables = TABLES["jsz"] | {"dynamics": {"lags": 2}, "factors": {"macro": {"observed": "macro"}}}
    result = model({"yields": monthly[20:100], "macro": other[20:100]}, **tables).fit()
    daily = days_of(monthly)
    whole, cut = (result.apply(frame).factors for frame in (daily, daily[:-50]))
    np.testing.assert_allclose(cut, whole[:-50])
    updated = tsdsl.update(result, {"yields": monthly[:103], "macro": other[:100]})
    ends = whole.resample("ME").last()[20:103]
    np.testing.assert_allclose(
        ends, updated.model.at(result.values).filter(updated.data).means[:, :5]
    )


def test_a_day_with_gaps_is_filtered_or_refused():
    daily = days_of(yields())
    daily.iloc[-3, 2] = np.nan
    assert fitted("jsz").apply(daily).premia()["premium"].notna().all()
    assert codes(lambda: fitted("exact").apply(daily)) == ["TS413"]
    assert codes(lambda: fitted("jsz").apply(daily.iloc[:, 1:])) == ["TS705"]


def test_a_backtest_keeps_the_premium_of_each_origin(folder):
    own = spec(**TABLES["exact"], backtest={"origins": ["1999-01", "1999-03"]})
    found = tsdsl.backtest(own, yields(), out="trial")
    then = model(yields()[:"1999-02"], **TABLES["exact"]).fit().premia(["5Y5Y"])
    kept = tsdsl.open_backtest("trial").premia.query("series == '5Y5Y'")
    assert kept["premium"].iloc[1] == pytest.approx(then["premium"].iloc[-1], abs=1e-3)
    assert "Real-time premia" in tsdsl.report(found).read_text("utf-8")


def test_figures_take_maturities_dates_an_axis_and_an_overlay():
    result, ax = fitted("exact"), Figure().subplots()
    titles = [a.get_title("left") for a in result.plot_premia().axes[1::2]]
    assert titles == [f"{label} term premium" for label in ("2Y", "5Y", "10Y", "5Y5Y")]
    theirs = pd.Series(1.0, yields().index, name="published")
    assert result.plot_premia(["7Y"], start="1999", ax=ax, overlay=theirs) is ax.figure
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    np.testing.assert_allclose(lines["7Y"], result.premia(["7Y"])["premium"][-12:])
    assert len(lines["published"]) == 12
    assert codes(lambda: result.plot_premia(start="2050")) == ["TS409"]


@pytest.mark.slow
def test_the_commands_from_a_starter_to_a_report(cli, folder):
    days_of(panel("acm")).iloc[:, [0, 2, 5, 11, 23, 35, 59, 83, 119]].to_csv("daily.csv")
    for name in ("acm", "jsz"):
        assert cli("init", "--model", name, "--data", "daily.csv")[0] == 0
        assert cli("fit", f"{name}.toml")[0] == 0

    def table(*args):
        status, out, err = cli("analyze", "runs/acm", *args, "--json")
        assert status == 0, err
        return pd.DataFrame(json.loads(out))

    daily = table("premia", "--maturities", "10Y,5Y5Y", "--frequency", "daily", "--draws", 30)
    assert len(daily) == 2 * len(pd.read_csv("daily.csv"))
    assert {"expected", "convexity", "q05", "q95"} < set(daily)
    assert list(table("expectations", "--horizon", 2)) == ["date", "horizon", "expected", "forward"]
    assert list(table("returns", "--maturities", "5Y")) == [
        "date",
        "series",
        "expected",
        "realised",
    ]
    assert "TS703" in cli("analyze", "runs/acm", "irf", "--frequency", "daily")[2]
    assert "no likelihood" in cli("compare", "runs/acm", "runs/jsz")[1]
    assert cli("report", "runs/acm", "runs/jsz")[0] == 0
    assert "Each model&#x27;s term premia" in Path("report.html").read_text("utf-8")


def test_a_band_does_not_depend_on_where_the_rotation_puts_the_mean():
    def width(kind):
        fit = model(
            yields(240), loadings=family(kind), noise={"yields": {"variance": "common"}}
        ).fit()
        last = fit.premia(["10Y"], draws=200).iloc[-1]
        return last["q95"] - last["q05"]

    assert width("affine") == pytest.approx(width("jsz"), rel=0.35)
