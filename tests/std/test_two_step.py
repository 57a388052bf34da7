"""The two-step estimator's own factors, and its direct forecasts."""

import numpy as np
import pytest

import tsdsl
from builders import codes, family, faults, macro, model, spec, yields
from tsdsl.spec.spec import load_saved

ITERATED, DIRECT = {"kind": "two_step"}, {"kind": "two_step", "forecasts": "direct"}
WITH_MACRO = {"yields": yields(), "macro": macro()}
ECONOMY = {"economy": {"observed": "macro"}}


def test_the_factors_are_each_dates_regression_where_it_has_one():
    data = yields()
    data.iloc[10, :3], data.iloc[20] = np.nan, np.nan
    result = model(data, estimator=ITERATED, dynamics={"lags": 2}).fit()
    smoothed = result.model.at(result.values).smooth(result.data).means
    Z, h = result.system.Z[:, :3], result.system.h
    for row, seen in ((9, slice(None)), (10, slice(3, None))):
        gain = np.linalg.pinv(Z[seen])
        np.testing.assert_allclose(result.factors.iloc[row], gain @ data.iloc[row, seen])
        np.testing.assert_allclose(result.factors_sd.iloc[row] ** 2, gain**2 @ h[seen])
    np.testing.assert_allclose(result.factors.iloc[20], smoothed[20, :3])
    np.testing.assert_allclose(result.states[1:, 3:], result.states[:-1, :3], atol=1e-9)


def test_a_run_saved_before_the_choice_keeps_its_smoothed_factors(folder):
    file = model(estimator=ITERATED).fit().save("run") / "spec.toml"
    file.write_text(file.read_text().replace('factors = "regressions"\n', ""))
    old = tsdsl.compile(load_saved(file), {"yields": yields()}).fit()
    np.testing.assert_allclose(old.states, old.model.at(old.values).smooth(old.data).means)


@pytest.mark.parametrize(
    ("structure", "sets"),
    [
        ("full", [[0, 1, 2, 3, 4]]),
        ("groups", [[0, 1, 2], [3, 4]]),
        ("diagonal", [[0], [1], [2], [3], [4]]),
    ],
)
def test_each_horizon_has_its_own_regressions_and_residuals(structure, sets):
    tables = {"factors": ECONOMY, "dynamics": {"structure": structure}}
    result = model(WITH_MACRO, estimator=DIRECT, **tables).fit()
    f, s, mean, errors = result.factors.to_numpy(), result.system, np.zeros(5), np.zeros((113, 5))
    for own in sets:
        X = np.column_stack([np.ones(120), f[:, own]])
        B = np.linalg.lstsq(X[:-7], f[7:, own])[0]
        mean[own], errors[:, own] = X[-1] @ B, f[7:, own] - X[:-7] @ B
    table = result.forecast(7).query("horizon == 7")
    np.testing.assert_allclose(table["mean"], s.d + s.Z @ mean)
    np.testing.assert_allclose(table["sd"] ** 2, ((errors @ s.Z.T) ** 2).mean(axis=0) + s.h)


@pytest.mark.parametrize(
    "tables",
    [
        {"dynamics": {"lags": 2}},
        {"identification": {"mean": "series"}},
        {"loadings": family("jsz"), "noise": {"yields": {"exact": "portfolios"}}},
    ],
)
def test_one_step_ahead_direct_is_iterated(tables):
    direct, iterated = (
        model(estimator=each, **tables).fit().forecast(1, series=["3M", "5Y5Y"])
        for each in (DIRECT, ITERATED)
    )
    np.testing.assert_allclose(direct["mean"], iterated["mean"], atol=1e-5)


def test_an_update_freezes_the_regressions():
    old = model(yields()[:100], estimator=DIRECT).fit()
    later = yields()
    later.iloc[-1] = later.iloc[99]
    ahead = tsdsl.update(old, {"yields": later}).forecast(6)
    np.testing.assert_allclose(ahead[["mean", "sd"]], old.forecast(6)[["mean", "sd"]])


def test_a_last_date_without_data_widens_the_band():
    blank = WITH_MACRO | {"yields": yields().mask(yields().index.to_series() >= "1999-10", axis=0)}
    whole, ragged = (
        model(frames, estimator=DIRECT, factors=ECONOMY)
        .fit()
        .forecast(1, series="10Y")["sd"]
        .item()
        for frames in (WITH_MACRO, blank)
    )
    assert ragged > 1.5 * whole


def test_what_direct_regressions_do_not_define_is_refused():
    result = model(estimator=DIRECT).fit()
    for work in (
        lambda: result.forecast(3, {"3M": [4.0]}),
        lambda: result.forecast_paths(3, 2),
        lambda: result.simulate(3),
        lambda: result.portfolio({"5Y": 1}),
    ):
        found = faults(work)[0]
        assert (found.code, "direct forecasts" in found.message) == ("TS703", True)
    assert codes(lambda: result.forecast(61)) == ["TS701"]
    assert codes(lambda: spec(estimator=DIRECT | {"bias": "pope"})) == ["TS301"]
    for tables in (
        {"fixed": {"dynamics.lag1[level,slope]": 0}},
        {"tied": {"dynamics.lag1[slope,slope]": "exp(-loadings.yields.decay)"}},
        {"dynamics": {"shifts": ["1995-01"]}},
        {"dynamics": {"kind": "cvar", "rank": 2}},
    ):
        assert codes(model(estimator=DIRECT, **tables).fit) == ["TS301"]


def test_a_noisy_series_does_not_bend_the_factors_whatever_its_units():
    def fit(scale):
        frames = {"yields": yields(), "cpi": scale * macro(series=1)}
        return model(
            frames, loadings={"cpi": {"kind": "free"}}, estimator={"kind": "two_step"}
        ).fit()

    small, large, alone = fit(0.01), fit(10), model(estimator={"kind": "two_step"}).fit()
    np.testing.assert_allclose(small.factors, large.factors, atol=1e-6)
    np.testing.assert_allclose(large.factors, alone.factors, atol=0.02)
