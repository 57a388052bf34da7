"""Scenario sets, their files and their martingale test; and the value of a portfolio."""

import gzip
import io
import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import test_bound
import test_curves
import test_scenarios
import tsdsl
from builders import codes, family, faults, macro, model, yields
from tsdsl.analysis.simulated import Paths
from tsdsl.api import DiscreteTime, Law
from tsdsl.api.pricing import ArbitrageFree
from tsdsl.reporting.scenario_section import Outlook, outlook_sections
from tsdsl.statespace.bounded import thinned
from tsdsl.statespace.short_rate import ShortRate
from tsdsl.storage.streaming import write_paths

Q, QUICK = {"measure": "risk_neutral"}, {"kind": "two_step"}
CURVE = {"1Y": 1.0, "5Y": 2.0, "20Y": 2.5}


@cache
def fitted(name="jsz"):
    if name == "vasicek":
        tables = {"factors": {"curve": {"names": ["r"]}}, "dynamics": test_bound.DIFFUSION}
        return model(loadings=family("vasicek"), noise=test_bound.COMMON, **tables).fit()
    if name == "cascade":
        tsdsl.register("cascade", test_bound.Cascade)
        return test_bound.bounded("cascade", None).fit()
    if name == "macro":
        tables = {"factors": {"m": {"observed": "macro"}}, "dynamics": {"lags": 2}}
        frames = {"yields": yields(), "macro": macro()}
        return model(frames, loadings=family("jsz"), estimator=QUICK, **tables).fit()
    if name == "quarterly":
        sample = {"frequency": "quarterly"}
        return model(loadings=family("jsz"), estimator=QUICK, sample=sample).fit()
    if name == "bounded afns":
        return test_bound.bounded("afns", 0.5).fit()
    return test_scenarios.fitted(name)


def drawn(result, horizon, count, **options):
    table = result.forecast_paths(horizon, count, wide=True, **options)
    return table.set_index(["horizon", "path"]).sort_index()


def misses(table):
    return ((table["simulated"] - table["price"]) / table["se"]).abs()


def test_one_long_step_of_a_diffusion_has_vasiceks_closed_form():
    k, mean, sd, rate, years = 0.3, 0.05, 0.03, 0.01, 10
    B = (1 - np.exp(-k * years)) / k
    variance = (sd / k) ** 2 * (years - B - k * B * B / 2)
    pull, cov = np.array([[k / 12]]), np.array([[(100 * sd) ** 2 / 12]])
    law = Law(0.0, np.ones(1), 100 * mean * pull[0], -pull, cov)
    walk = ShortRate(law, 12.0 * years, True).walk(
        np.array([100 * rate]), 400_000, np.random.default_rng(0)
    )
    _, (x, total) = next(walk), next(walk)
    assert total.mean() / 1200 == pytest.approx(mean * years + (rate - mean) * B, abs=1e-3)
    assert total.var() / 1200**2 == pytest.approx(variance, rel=0.01)
    assert np.cov(x[:, 0] / 100, total / 1200)[0, 1] == pytest.approx((sd * B) ** 2 / 2, rel=0.02)


def test_a_fitted_vasicek_models_deflators_give_quantlibs_prices():
    import QuantLib as ql

    result = fitted("vasicek")
    p = {name: value.item() for name, value in result.values.items()}
    k, level = p["dynamics.reversion"], p["loadings.yields.rate_intercept"]
    mean, sd = level + p["loadings.yields.q_intercept"] / k, np.sqrt(12 * p["shocks.cov"])
    rate = (level + result.states[-1, 0]) / 100
    theirs = ql.Vasicek(rate, 12 * k, mean / 100, sd / 100)
    table = result.martingale(5000, maturities=["1Y", "10Y", "30Y"])
    np.testing.assert_allclose(
        table["price"], [theirs.discountBond(0, t, rate) for t in (1, 10, 30)]
    )
    assert misses(table).max() < 3


@pytest.mark.parametrize("match", [None, "today", CURVE])
@pytest.mark.parametrize(
    "name", ["jsz", "vasicek", "cascade", "macro", "quarterly", "bound", "bounded afns"]
)
def test_a_bond_held_for_years_is_worth_its_price_today(name, match):
    result, year = fitted(name), 4 if name == "quarterly" else 12
    series = ["5Y", "10Y", "15Y", "deflator"]
    paths = drawn(result, 5 * year, 2000, match=match, every=5 * year, series=series, **Q)
    today, later = paths.loc[0].iloc[0], paths.loc[5 * year]
    assert today["deflator"] == 1
    for years, left in ((5, 0), (15, later["10Y"] / 10)):
        worth = later["deflator"] * np.exp(-left)
        assert abs(worth.mean() - np.exp(-years * today[f"{years}Y"] / 100)) < 3 * worth.sem()
    if match:
        wanted = result.model.data.frame["10Y"].iloc[-1] if match == "today" else 7 / 3
        np.testing.assert_allclose(paths.loc[0, "10Y"], wanted, rtol=0, atol=1e-10)
    elif "bound" not in name:
        fit = result.curve(["10Y"])["fitted"].iloc[-1]
        assert today["10Y"] == pytest.approx(fit, abs=1e-10)


@pytest.mark.parametrize("name", ["jsz", "afns", "shadow"])
def test_real_panels_pass_the_martingale_test_but_not_on_physical_paths(real_data, name):
    data = pd.read_csv(real_data / "gsw_zeros_monthly.csv", index_col=0, parse_dates=True)
    tables = {
        "jsz": {"loadings": family("jsz")},
        "afns": {"loadings": family("afns"), "dynamics": test_bound.DIFFUSION},
        "shadow": {"loadings": family("jsz", bound=0)},
    }[name]
    result = model(data["1990":"2013"], noise=test_bound.COMMON, **tables).fit()
    table = result.martingale(4000)
    assert (len(table), list(table)) == (30, ["series", "price", "simulated", "se"])
    assert misses(table).max() < 3
    assert misses(result.martingale(4000, measure="physical")).max() > 10


@pytest.mark.parametrize("name", ["jsz", "bound"])
def test_the_deflator_compounds_the_short_rate_and_is_the_one_that_is_tested(name):
    result = fitted(name)
    paths = drawn(result, 24, 50, match=CURVE, **Q)
    short, deflator = (paths[series].unstack().to_numpy() for series in ("short", "deflator"))
    np.testing.assert_allclose(deflator[1:], np.exp(-short.cumsum(axis=0) / 1200)[:-1])
    table = result.martingale(50, CURVE, ["2Y"])
    assert table["simulated"].item() == pytest.approx(deflator[-1].mean())
    assert table["se"].item() == pytest.approx(stats.sem(deflator[-1]))


@pytest.mark.parametrize("name", ["bound", "bounded afns"])
def test_rates_respect_the_bound(name):
    paths = drawn(fitted(name), 120, 300, every=12, **Q).drop(columns=["date", "deflator"])
    assert paths.min().min() == paths["short"].min() == (0 if name == "bound" else 0.5)


@pytest.mark.parametrize(("name", "period"), [("bound", 1.0), ("bounded afns", 0.0)])
def test_a_few_nodes_price_a_bound_to_a_tenth_of_a_basis_point(name, period):
    result, months = fitted(name), np.array([1.0, 3, 12, 60, 120, 360])
    whole = result.model.at(result.values).panels["yields"].at(months)
    few = thinned(whole, period, months)
    np.testing.assert_allclose(few.mean(result.states), whole.mean(result.states), atol=1e-3)


def test_prices_under_a_bound_are_those_of_fine_euler_steps():
    result, rng, dt = fitted("bounded afns"), np.random.default_rng(0), 0.125
    decay, root = (
        result.values["loadings.yields.decay"],
        np.linalg.cholesky(result.values["shocks.cov"]),
    )
    x, total = np.tile(result.states[-1], (20_000, 1)).T, 0.0
    for _ in range(int(120 / dt)):
        total += dt * np.maximum(x[0] + x[1], 0.5)
        x[1:] += dt * decay * np.array([x[2] - x[1], -x[2]])
        x += np.sqrt(dt) * root @ rng.standard_normal(x.shape)
    deflators, table = np.exp(-total / 1200), result.martingale(2, maturities=["10Y"])
    assert abs(table["price"].item() - deflators.mean()) < 3 * stats.sem(deflators)
    gap = -1000 * np.log(table["price"].item()) - 100 * result.fitted["120M"].iloc[-1]
    assert f"10Y yield by {gap:+.1f} basis" in table.attrs["note"]


@pytest.mark.parametrize("name", ["macro", "vasicek"])
def test_physical_paths_have_the_forecasts_law_without_its_noise(name):
    later = drawn(fitted(name), 36, 4000, measure="physical", every=36, series=["9Y"]).loc[36, "9Y"]
    law = fitted(name).forecast(36, series=["9Y"]).iloc[-1]
    assert stats.kstest(later, stats.norm(law["mean"], law["sd"]).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("text", "wanted", "warned"),
    [
        ("EUR\nMaturity (years),rate (annual)\n1,3\n10,4\n", 100 * np.log([1.03, 1.04]), False),
        ("maturity;semiannual, decimal\n10Y;0,04\n1Y;0,03\n", 200 * np.log([1.015, 1.02]), False),
        ("maturity,price\n1Y,0.97\n10Y,0.7\n", -np.log([0.97, 0.7]) * [100, 10], False),
        ("maturity,yield\n1Y,3\n10Y,4\n", [3, 4], True),
        ("date,1Y,10Y\n1999-11-30,1,2\n1999-12-31,3,4\n", [3, 4], True),
    ],
)
def test_a_file_is_matched_as_it_is_quoted(folder, text, wanted, warned):
    Path("curve.csv").write_text(text)
    table = fitted().forecast_paths(1, 1, match="curve.csv", series=["1Y", "10Y", "30Y10Y"])
    forward = (10 * wanted[1] - wanted[0]) / 9
    np.testing.assert_allclose(table["value"][:3], [*wanted, forward], rtol=0, atol=1e-10)
    assert "held from there" in str(table.attrs["warnings"])
    assert ("read as continuous" in str(table.attrs["warnings"])) == warned


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("maturity,rate\n1,3\n", "months or years"),
        ("maturity,rate\n1Y,0.03\n2Y,0.04\n", "unlike percent"),
        ("maturity,rate\n1Y,3\n12M,4\n", "one rate for each"),
        ("maturity,rate\n", "one rate for each"),
        ("maturity,rate\n1Y,3\n2Y,\n", "nan"),
        ("maturity,rate\n1Y,3\nsoon,4\n", "row 3"),
        ("maturity,par yield\n1Y,3\n", "par yields"),
        ("Par swap rates\nmaturity,rate\n1Y,3\n", "par yields"),
        ("maturity,rate (decimal)\n1Y,3%\n2Y,4%\n", "unlike decimals"),
        ("maturity,EUR,USD\n1Y,3,4\n", "3 columns"),
        ("words\n", "curve.csv"),
    ],
)
def test_curves_that_cannot_be_matched(folder, text, words):
    Path("curve.csv").write_text(text)
    (found,) = faults(lambda: fitted().martingale(10, "curve.csv"))
    assert (found.code, words in found.message) == ("TS730", True)


class Explosive(DiscreteTime):
    def params(self, ctx):
        return {}

    def pricing_law(self, p, ctx):
        rho = np.diag([1.02, 0.95, 0.8])
        return Law(0.0, np.ones(3), np.zeros(3), rho, ctx.own(p["shock_cov"]))


class Lawless(ArbitrageFree):
    def params(self, ctx):
        return {}

    def build(self, p, ctx):
        return {"d": 0 * ctx.maturities, "Z": np.exp(-np.outer(ctx.maturities, [0, 0.02, 0.1]))}

    def short_rate(self, p, ctx):
        return np.zeros(()), np.ones(3)

    def risk_neutral(self, p, system, maturities, ctx):
        return {"d": 0 * maturities, "Z": np.ones((len(maturities), 3))}

    def prices_of_risk(self, p, system, ctx):
        return np.zeros((3, 4))


def test_what_gives_no_scenario_set_is_refused():
    tsdsl.register("explosive", Explosive)
    tsdsl.register("lawless", Lawless)
    for kind, code in (("nelson_siegel", "TS703"), ("lawless", "TS703"), ("explosive", "TS701")):
        result = model(loadings=family(kind), estimator=QUICK).fit()
        assert codes(lambda result=result: result.forecast_paths(720, 2, **Q)) == [code]
    result = fitted()
    assert codes(lambda: result.forecast_paths(3, 2, {"3M": [4]}, **Q)) == ["TS704"]
    assert codes(lambda: result.forecast_paths(3, 2, measure="Q")) == ["TS703"]
    assert codes(lambda: result.forecast_paths(30, 2, every=12)) == ["TS701"]
    assert codes(lambda: result.forecast_paths(3, 2, match=yields())) == ["TS730"]
    assert codes(lambda: result.martingale(1)) == ["TS701"]
    assert codes(lambda: result.martingale(9, maturities=[1.5])) == ["TS703"]
    assert codes(lambda: fitted("censored").martingale(9)) == ["TS703"]


def test_a_deflator_that_rests_on_a_few_paths_is_doubted():
    for years, doubted in ((10, False), (60, True)):
        table = fitted("cascade").martingale(10, maturities=[f"{years}Y"])
        assert ("TS732" in str(table.attrs)) == doubted


def test_a_set_is_of_one_curve_and_the_test_is_of_all():
    both = test_curves.fit_countries(test_curves.COUNTRIES)
    assert "several curves" in faults(lambda: both.forecast_paths(1, 1, **Q))[0].message
    table = both.forecast_paths(1, 1, series=["uk.5Y", "uk.deflator"])
    assert (set(table["panel"]), set(table["series"])) == ({"uk"}, {"uk.5Y", "uk.deflator"})
    table = both.martingale(1000, "today", ["5Y"])
    assert (list(table["panel"]), misses(table).max() < 3) == (["us", "uk"], True)
    values = both.portfolio({"5Y": 1}, 1, paths=3)
    assert list(values["series"]) == ["us.portfolio", "uk.portfolio"] * 6


def test_plain_paths_are_thinned_and_not_changed():
    whole, some = (fitted().forecast_paths(6, 3, every=every) for every in (1, 3))
    assert some.equals(whole[whole["horizon"] % 3 == 0].reset_index(drop=True))


@pytest.mark.parametrize("wide", [(), ("--wide",)])
def test_the_files_hold_what_is_printed(cli, folder, wide):
    fitted().save("run")
    command = "forecast", "run", "--paths", 700, "--horizon", 24, "--every", 12, "--match", "today"
    printed = pd.read_csv(io.StringIO(cli(*command, *wide, "--format", "csv")[1]))
    for name in ("set.csv", "set.csv.gz", "set.nc"):
        assert cli(*command, *wide, "--out", name)[:2] == (0, "")
    pd.testing.assert_frame_equal(pd.read_csv("set.csv"), printed, rtol=1e-10)
    assert gzip.decompress(Path("set.csv.gz").read_bytes()) == Path("set.csv").read_bytes()
    with xr.open_dataset("set.nc") as data:
        values = printed.iloc[:, 3:].select_dtypes(float).to_numpy().reshape(700, 3, 10)
        np.testing.assert_allclose(data["value"], values, rtol=1e-12)
        last = data["value"].sel(path=700, horizon=24, series="deflator")
        assert last.item() == pytest.approx(values[-1, -1, -1])
        assert str(last["date"].to_numpy())[:10] == printed["date"].iloc[-1]
    assert "mean.10Y" in cli("forecast", "run", "--wide")[1]
    assert cli("forecast", "run", "--out", "set.csv")[0] == 2


@pytest.mark.parametrize("name", ["set.csv", "set.csv.gz", "set.nc"])
def test_only_paths_are_replaced_and_the_ones_before_are_kept(folder, name):
    def broken():
        yield np.zeros((1, 1, 1))
        raise OSError("the disk is full")

    result, file = fitted(), Path(name)
    file.write_text("mine")
    assert codes(lambda: result.forecast_paths(1, 1, out=name)) == ["TS601"]
    file.unlink()
    first = result.forecast_paths(1, 1, out=name).read_bytes()
    keys = result.forecast(1, series="3M")[["date", "horizon", "series"]]
    assert codes(lambda: write_paths(Paths(keys, 2, broken()), file)) == ["TS602"]
    assert (file.read_bytes(), list(folder.glob(".set*"))) == (first, [])
    assert result.forecast_paths(1, 2, out=name).read_bytes() != first
    assert Path(f".{name}.before").read_bytes() == first
    assert codes(lambda: result.forecast_paths(1, 1, out="set.xlsx")) == ["TS602"]


def test_a_liabilitys_value_is_lognormal():
    result = fitted()
    table, later = result.portfolio({"10Y": -50}), result.forecast(12, series=["9Y"]).iloc[-1]
    assert table["value"][0] == pytest.approx(-50 * np.exp(-result.fitted["120M"].iloc[-1] / 10))
    law = stats.lognorm(0.09 * later["sd"], 0, 50 * np.exp(-0.09 * later["mean"]))
    found = -table.iloc[-1][["value", "value_q05", "value_q95"]].astype(float)
    np.testing.assert_allclose(found, [law.mean(), *law.ppf([0.95, 0.05])], atol=0.03 * law.std())
    assert table["mean"].isna().all()
    slope = result.model.at(result.values).panels["yields"].at(np.array([120.0])).Z[0, 0]
    assert table["value_exposure[level]"][0] == pytest.approx(-slope * table["value"][0] / 10)
    values = result.portfolio({"10Y": -50}, paths=2500).query("horizon == 12")["value"]
    assert len(values) == 2500
    assert stats.kstest(-values, law.cdf).pvalue > 0.01


def test_a_deficit_is_printed_drawn_and_reported(cli, folder):
    fitted("gibbs").save("run")
    Path("flows.csv").write_text("maturity,amount\n1Y,-100\n10Y,100\n")
    command = "forecast", "run", "--portfolio", "flows.csv", "--horizon", 2, "--json"
    rows = json.loads(cli(*command, "--paths", 3, "--every", 2)[1])
    assert [(row["path"], row["horizon"]) for row in rows[-2:]] == [(3, 0), (3, 2)]
    assert all(row["value"] < 0 for row in rows)
    assert fitted().plot_portfolio("flows.csv", 2).axes[0].get_title("left") == "Value"
    section = outlook_sections(fitted(), Outlook(2, portfolio=Path("flows.csv")))["Portfolio"]
    assert ("Value" in section, "Return" in section) == (True, False)


def test_from_an_unfinished_period_the_dates_are_those_of_the_deflators():
    sample = {"frequency": "quarterly"}
    result = model(yields(118), loadings=family("jsz"), estimator=QUICK, sample=sample).fit()
    dates = result.forecast_paths(2, 1, series=["deflator"], **Q)["date"]
    assert dates.dt.strftime("%F").tolist() == ["1999-10-31", "2000-01-31", "2000-04-30"]
