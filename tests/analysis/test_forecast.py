"""Forecasts, scenarios, simulation and updates."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import builders
import dense
import tsdsl
from builders import codes, family, model, yields

SHORT = {"kind": "gibbs", "chains": 1, "warmup": 50, "draws": 100}
GIVEN = pd.DataFrame({"3M": [3.0, np.nan, 2.5], "120M": [np.nan, 6.0, 6.1]}, yields(44).index[41:])


@pytest.mark.parametrize(
    "tables",
    [
        {"dynamics": {"lags": 2, "shifts": ["1991-01"]}},
        {"loadings": family("jsz"), "noise": {"yields": {"exact": "portfolios"}}},
    ],
)
def test_conditional_forecasts_match_the_dense_formulas(tables):
    result = model(
        yields(40), estimator={"kind": "two_step", "factors": "smoothed"}, **tables
    ).fit()
    s, y = result.system, np.vstack([result.data, np.full((5, 8), np.nan)])
    y[41:44, [0, 7]] = GIVEN
    c = np.vstack([np.broadcast_to(s.c, (40, len(s.T))), np.tile(s.drift, (5, 1))])
    _, _, mean, cov, _ = dense.joint_moments(type(s)(**{**vars(s), "c": c}), 45)
    seen = ~np.isnan(y.ravel())
    gain = np.linalg.solve(cov[np.ix_(seen, seen)], cov[seen, -40:]).T
    expected = mean[-40:] + gain @ (y.ravel() - mean)[seen]
    variance = np.diag(cov[-40:, -40:] - gain @ cov[seen, -40:])
    table = result.forecast(5, GIVEN)
    np.testing.assert_allclose(table["mean"], expected, atol=1e-6)
    np.testing.assert_allclose(table["sd"] ** 2, variance, atol=1e-7)
    paths = result.forecast_paths(5, 1500, GIVEN)["value"].to_numpy().reshape(1500, 40)
    assert (np.abs(paths.mean(axis=0) - expected) <= 4.5 * table["sd"] / np.sqrt(1500) + 1e-6).all()
    np.testing.assert_allclose(paths.std(axis=0), table["sd"], rtol=0.08, atol=1e-9)


def test_floored_moments_match_floored_paths():
    data = {"yields": {"lower_bound": float(yields().iloc[-1, 0])}}
    result = model(data=data, estimator={"kind": "ml"}).fit()
    table, paths = (
        result.forecast(6),
        result.forecast_paths(6, 3000)["value"].to_numpy().reshape(3000, -1),
    )
    assert table["q05"].min() == paths.min() == yields().iloc[-1, 0]
    np.testing.assert_allclose(paths.mean(axis=0), table["mean"], atol=0.08)
    np.testing.assert_allclose(paths.std(axis=0), table["sd"], atol=0.05)


@pytest.mark.parametrize("shocks", ["gaussian", "dpm", "csv", "sv"])
def test_posterior_forecasts_and_updates_are_near_those_of_maximum_likelihood(shocks):
    # A mixture's default base measure is far wider than these shocks.
    base = {"shocks.cov": {"kind": "inverse_wishart", "df": 5, "scale": 0.5}}
    tables = {"shocks": {"kind": shocks}, "priors": base if shocks == "dpm" else {}}
    ml = model(yields(150)[:144]).fit()
    posterior = model(yields(150)[:144], estimator=SHORT, **tables).fit()
    later = {"yields": yields(150)}
    for ours, theirs in (
        (posterior, ml),
        (tsdsl.update(posterior, later), tsdsl.update(ml, later)),
    ):
        ours, theirs = ours.forecast(2), theirs.forecast(2)
        assert (abs(ours["mean"] - theirs["mean"]) < 0.5 * theirs["sd"]).all()
        np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.4)


def test_a_scenario_must_name_the_models_series_and_future_dates():
    result = model(yields(40)).fit()
    for given, horizon in ((GIVEN.rename(columns={"3M": "gdp"}), 5), (GIVEN, 2)):
        assert codes(lambda g=given, h=horizon: result.forecast(h, g)) == ["TS704"]


def test_the_commands(cli, folder):
    cli("fit", "dns.toml")
    Path("path.csv").write_text("date,3 Mo\n2000-02,1.5\n")
    rows = json.loads(
        cli("forecast", "runs/dns", "--horizon", 3, "--given", "path.csv", "--json")[1]
    )
    assert {key: rows[8][key] for key in ("date", "series", "mean", "sd")} == {
        "date": "2000-02-29",
        "series": "3M",
        "mean": 1.5,
        "sd": 0,
    }
    Path("yields.csv").write_text(
        cli("simulate", "runs/dns", "--periods", 600, "--format", "csv")[1]
    )
    refit = json.loads(cli("fit", "dns.toml", "--json", "--out", "again")[1])["params"][
        "loadings.yields.decay"
    ]
    assert (
        abs(refit["estimate"] - tsdsl.open_run("runs/dns").values["loadings.yields.decay"])
        < 4 * refit["sd"]
    )
    status, out, err = cli(
        "simulate",
        "dns.toml",
        "--prior",
        "--periods",
        5,
        "--json",
        "--set",
        "dynamics.structure=diagonal",
    )
    assert (status, len(json.loads(out)), "noise.yields.sd" in err) == (0, 5, True)


def test_an_update_freezes_parameters_constants_and_standardising(cli, folder, monkeypatch):
    for name, frame in (("yields", yields()), ("macro", builders.macro())):
        frame[:100].to_csv(f"{name}.csv")
    changes = (
        "loadings.yields.kind=jsz",
        "data.macro={path='macro.csv', standardize=true}",
        "factors.economy.observed=macro",
    )
    before = tsdsl.compile(tsdsl.load("dns.toml", set=changes)).fit()
    before.save("run")
    for name, frame in (("yields", yields()), ("macro", builders.macro())):
        frame.to_csv(f"{name}.csv")
    monkeypatch.chdir("/")
    status, out, _ = cli("update", folder / "run", "--json")
    after = tsdsl.open_run(folder / "run")
    assert (status, len(json.loads(out)), after.n_dates, after.warnings) == (
        0,
        20,
        120,
        before.warnings,
    )
    np.testing.assert_array_equal(after.system.Z, before.system.Z)
    pd.testing.assert_frame_equal(after.data[:100], before.data)
    assert after.loglik == pytest.approx(dense.loglik(before.system, after.data.to_numpy()))
