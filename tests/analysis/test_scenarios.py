"""Decompositions, scenarios met by chosen shocks, points of the curve, and portfolios."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import test_bound
import tsdsl
from builders import codes, family, faults, macro, model, yields

PATH = {"3M": [4.0, 4.5, 5.0]}
FACTORS = ["level", "slope", "curvature"]
GIBBS = {"kind": "gibbs", "chains": 1, "warmup": 30, "draws": 60}
FLOOR = 3.5


@cache
def fitted(name="jsz"):
    if name == "bound":
        return test_bound.fitted()
    if name == "var":
        frames = {"yields": yields(), "macro": macro()}
        return model(
            frames,
            factors={"m": {"observed": "macro"}},
            dynamics={"lags": 2},
            estimator={"kind": "two_step"},
        ).fit()
    if name == "censored":
        tables = {"data": {"yields": {"lower_bound": FLOOR}}, "estimator": GIBBS | {"draws": 20}}
        return model(yields().clip(lower=FLOOR), **tables).fit(jobs=1)
    short = GIBBS if name == "gibbs" else {}
    noise = {"yields": {"exact": "portfolios"} if name == "jsz" else {"variance": "common"}}
    return model(loadings=family("jsz"), noise=noise, estimator=short).fit(jobs=1)


@pytest.mark.parametrize("name", ["jsz", "var", "bound", "gibbs"])
def test_decompositions_add_up_and_the_rest_is_the_path_without_shocks(name):
    result = fitted(name)
    table = result.history().set_index(["shock", "date", "series"])["contribution"]
    np.testing.assert_allclose(
        table.groupby(["date", "series"], sort=False).sum(), result.fitted.stack()
    )
    if name != "gibbs":
        ssm, path = result.model.at(result.values), [result.states[0]]
        for _ in range(119):
            path.append(ssm.system.c + ssm.system.T @ path[-1])
        np.testing.assert_allclose(
            table["initial"],
            ssm.measurement.mean(np.array(path)).ravel(),
            atol=1e-3 if name == "bound" else 1e-9,
        )
    if name != "var":
        sums = result.history(["5Y5Y"]).groupby("date")["contribution"].sum()
        np.testing.assert_allclose(sums, result.premia(["5Y5Y"])["premium"])


def test_censoring_is_not_put_down_to_the_path_without_shocks():
    result = fitted("censored")
    table = result.history().query("series == '3M'").pivot(index="date", columns="shock")
    parts, floored = table["contribution"], result.fitted["3M"] == FLOOR
    np.testing.assert_allclose(parts.sum(axis=1), result.fitted["3M"])
    paths = []
    for states, (_, draw) in zip(result.posterior.paths[0], result.draws.iterrows(), strict=True):
        s, path = result.model.system(draw), [states[0, :3]]
        for _ in range(119):
            path.append(s.c + s.T @ path[-1])
        paths.append(s.d[0] + np.array(path) @ s.Z[0])
    assert floored.sum() > 30
    np.testing.assert_allclose(parts["initial"], np.maximum(np.mean(paths, axis=0), FLOOR))


def test_a_contribution_is_the_shocks_through_their_responses():
    result = fitted()
    s, x = result.system, result.states
    shocks = np.linalg.solve(np.linalg.cholesky(s.Q), (x[1:] - s.c - x[:-1] @ s.T.T).T)[1]
    for premia in (None, ["10Y"]):
        chosen = "series == '10Y' and shock == 'slope'"
        responses = result.irf(118, premia=premia).query(chosen)["response"]
        last = result.history(premia).query(chosen)["contribution"].iloc[-1]
        assert last == pytest.approx(responses.to_numpy() @ shocks[::-1])


@pytest.mark.parametrize("name", ["jsz", "gibbs"])
def test_a_scenario_with_all_shocks_is_the_usual_one(name):
    pd.testing.assert_frame_equal(
        fitted(name).forecast(4, PATH, shocks=FACTORS), fitted(name).forecast(4, PATH)
    )


def test_only_the_chosen_shock_moves():
    result = var_of(macro())
    s, base = result.system, result.forecast(2)
    table = result.forecast(2, {"prices": [5.0]}, shocks=["prices"])
    # It is second in the order, so the first series does not feel it until a period later.
    change = (table["mean"] - base["mean"]).to_numpy().reshape(2, 2)
    np.testing.assert_allclose(change, [[0, change[0, 1]], s.T[:, 1] * change[0, 1]], atol=1e-9)
    assert (table["mean"][1], table["sd"][0]) == pytest.approx((5.0, base["sd"][0]))
    paths = (
        result.forecast_paths(2, 3000, {"prices": [5.0]}, shocks=["prices"])["value"]
        .to_numpy()
        .reshape(-1, 4)
    )
    np.testing.assert_allclose(paths.std(axis=0), table["sd"], rtol=0.05, atol=1e-9)
    assert codes(lambda: result.forecast(2, {"growth": [5.0]}, shocks=["prices"])) == ["TS704"]


def var_of(data):
    return tsdsl.compile(
        tsdsl.Spec(version=1, factors={"all": {"observed": "y"}}), {"y": data}
    ).fit()


def test_any_point_of_the_curve_is_forecast_and_may_be_given():
    result = fitted()
    table = (
        result.forecast(3, series=["9Y", "4Y", "4Y5Y", "short", "120M"])
        .query("horizon == 3")
        .set_index("series")
    )
    mean = table["mean"]
    assert list(mean.index) == ["9Y", "4Y", "4Y5Y", "short", "10Y"]
    assert 4 * mean["4Y"] + 5 * mean["4Y5Y"] == pytest.approx(9 * mean["9Y"])
    assert mean["short"] == pytest.approx(result.expectations(3)["expected"].iloc[-1])
    observed = result.forecast(3).iloc[-1]
    assert mean["10Y"] == pytest.approx(observed["mean"])
    assert table.loc["10Y", "sd"] < observed["sd"]  # beside other points it has no noise
    met = result.forecast_paths(2, 5, {"short": [4.0, 4.5]}, series=["1M"])["value"]
    np.testing.assert_allclose(met, [4.0, 4.5] * 5)
    assert codes(lambda: result.forecast(2, series=["long"])) == ["TS703"]


@pytest.mark.parametrize("point", ["1Y3M", "5y x 5y"])
def test_a_given_forward_rate_is_not_taken_for_a_yield(point):
    row = fitted().forecast(1, {point: [5.5]}, series=[point]).iloc[0]
    assert (row["mean"], row["sd"]) == (5.5, 0)


def test_an_observed_yield_may_be_given_in_years_and_months():
    result = model(yields(maturities=(3, 18, 60, 120)), estimator={"kind": "two_step"}).fit()
    assert result.forecast(1, {"1Y6M": [5.5]}, series=["18M"])["mean"][0] == 5.5


def test_a_yield_is_named_as_one_beside_forward_rates():
    result = model(data={"yields": {"quote": "forward"}}, estimator={"kind": "two_step"}).fit()
    table = result.forecast(1, series=["5Y", "5Y yield", "4Y", "4Y1Y"])
    assert list(table["series"]) == ["5Y", "5Y yield", "4Y yield", "4Y1Y"]
    assert table["mean"] @ [0, 5, -4, -1] == pytest.approx(0, abs=1e-9)


def test_a_scenario_under_a_bound_agrees_with_the_paths_that_happen_to_meet_it():
    result = fitted("bound")
    free = result.model.at(result.values).forecast(result.states[-1], np.zeros((3, 3)), 4)
    paths = free.sample(60_000, np.random.default_rng(0))
    value = np.quantile(paths[:, 3, 0], 0.85)
    near = paths[np.abs(paths[:, 3, 0] - value) < 0.02]
    table = result.forecast(4, {"3M": [np.nan] * 3 + [value]})
    np.testing.assert_allclose(table["mean"], near.mean(axis=0).ravel(), atol=0.05)
    assert "lower bound" in faults(lambda: result.forecast(1, {"3M": [-0.2]}))[0].message


@pytest.mark.parametrize("given", [None, PATH])
def test_a_zero_coupon_bonds_return_is_lognormal(given):
    result = fitted()
    row, later = (
        result.portfolio({"10Y": 50}, 12, given).iloc[-1],
        result.forecast(12, given, series=["9Y"]).iloc[-1],
    )
    centre, sd = (10 * result.fitted["120M"].iloc[-1] - 9 * later["mean"]) / 100, 0.09 * later["sd"]
    law = stats.lognorm(sd, -100, 100 * np.exp(centre))
    shortfall = 100 * (
        np.exp(centre + sd**2 / 2) * stats.norm.cdf(stats.norm.ppf(0.05) - sd) / 0.05 - 1
    )
    wanted = [law.mean(), law.std(), *law.ppf([0.05, 0.5, 0.95]), shortfall]
    np.testing.assert_allclose(
        row[["mean", "sd", "q05", "q50", "q95", "shortfall"]].astype(float),
        wanted,
        atol=0.03 * law.std(),
    )
    slope = result.model.at(result.values).panels["yields"].at(np.array([108.0])).Z[0, 0]
    assert row["exposure[level]"] == pytest.approx(-9 * slope * np.exp(centre), rel=0.01)


def test_a_bill_earns_no_less_than_a_lower_bound():
    tables = {"data": {"yields": {"lower_bound": 4.5}}, "estimator": {"kind": "two_step"}}
    row = model(**tables).fit().portfolio({"1M": 1}, 3).iloc[-1]
    assert row["shortfall"] == pytest.approx(100 * np.expm1(3 * 4.5 / 1200))


def test_what_is_paid_earns_the_short_rate():
    result = fitted()
    table, short = result.portfolio({"1M": 1}, 3)[1:], result.expectations(2)["expected"].tail(3)
    np.testing.assert_allclose(table["mean"], 100 * np.expm1(short.cumsum() / 1200), atol=1e-3)
    assert table["sd"][1] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("when,amount\n1Y,3\n", "no cash flows"),
        ("maturity,amount\n1Y,3\nsoon,4\n", 'row 3 has "soon"'),
        ("maturity,amount\n1Y,1,000\n", "row 2 does not suit"),
        ('maturity,amount\n1Y,"1,000"\n', "decimals or thousands"),
    ],
)
def test_cash_flows_that_cannot_be_used(folder, text, words):
    Path("flows.csv").write_text(text)
    assert words in faults(lambda: fitted().portfolio("flows.csv"))[0].message


@pytest.mark.slow
def test_the_commands_and_the_report(cli, folder):
    fitted("gibbs").save("run")
    Path("flows.csv").write_text("Maturity;Amount\n6 months;2,5\n5Y;102,5\n")
    Path("path.csv").write_text("date,short\n2000-01,4.0\n2000-02,4.2\n")
    scenario = (
        "--given",
        "path.csv",
        "--shocks",
        "level,slope",
        "--portfolio",
        "flows.csv",
        "--horizon",
        3,
    )
    rows = json.loads(cli("forecast", "run", *scenario, "--json")[1])
    assert [row["horizon"] for row in rows] == [0, 1, 2, 3]
    assert rows[-1]["shortfall"] < rows[-1]["q05"] < rows[-1]["mean"]
    assert "are worth" in cli("forecast", "run", "--given", "path.csv", "--series", "9Y")[2]
    assert list(json.loads(cli("analyze", "run", "history", "--json")[1])[0]) == [
        "date",
        "series",
        "shock",
        "contribution",
    ]
    assert cli("report", "run", *scenario)[0] == 0
    assert all(
        f">{title}</h2>" in Path("report.html").read_text("utf-8")
        for title in ("Scenario", "Portfolio", "History")
    )
