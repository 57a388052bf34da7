"""Shadow rates: prices, the extended filter and its score, and what is made from a fit."""

import json
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import builders
import tsdsl
from builders import (
    assert_exact_score,
    codes,
    family,
    faults,
    macro,
    model,
    moving_yields,
    spec,
    yields,
)
from test_premia import days_of
from test_surveys import survey
from tsdsl.api import DiscreteTime, Law, Param

COMMON = {"yields": {"variance": "common"}}
DIFFUSION = {"kind": "diffusion", "structure": "diagonal"}
FAMILIES = ["jsz", "afns", "vasicek", "affine"]


def low(n=120):
    """Yields that rest near zero for a while."""
    noise = np.random.default_rng(3).normal(0, 0.03, (n, 8))
    return np.logaddexp(0, 2 * (yields(n, noise=0) - 3.6)) / 2 + noise


def bounded(kind="jsz", bound=0, frames=None, n=120, **tables):
    loadings = family(kind, **({} if bound is None else {"bound": bound})) | tables.pop(
        "loadings", {}
    )
    dynamics = DIFFUSION if kind in ("afns", "vasicek") else {}
    frames = {"yields": low(n)} | (frames or {})
    return model(frames, **{"loadings": loadings, "noise": COMMON, "dynamics": dynamics} | tables)


@cache
def fitted():
    return bounded().fit()


class Cascade(DiscreteTime):
    """A third party's family, with no derivative of its own."""

    def params(self, ctx):
        return {"root": Param(start=0.95)}

    def pricing_law(self, p, ctx):
        rho = np.diag([1, 0, 0]) + p["root"] * np.diag([0, 1, 1]) + np.diag([0, 0.05], 1)
        return Law(0.0, np.array([1.0, 1, 0]), np.zeros(3), rho, ctx.own(p["shock_cov"]))


def with_survey(of):
    loadings = {"survey": {"kind": "expectation", "of": of, "ahead": {"soon": 3, "1Y": [10, 15]}}}
    return {"frames": {"survey": survey(40) / 4}, "loadings": loadings}


SCORED = {kind: {"kind": kind} for kind in (*FAMILIES, "cascade")} | {
    "one pass": {"filter": {"passes": 1}},
    "forwards": {"data": {"yields": {"quote": "forward", "forward_length": "1Y"}}},
    "instantaneous": {"kind": "afns", "data": {"yields": {"quote": "forward"}}},
    "presample": {
        "dynamics": {"initial": "wide", "shifts": ["1991-06"]},
        "sample": {"presample": 3},
    },
    "macro": {
        "frames": {"macro": macro(40)},
        "factors": {"m": {"observed": "macro"}},
        "dynamics": {"lags": 2},
    },
    "surveys": with_survey("3M"),
    "continuous surveys": {"kind": "afns", **with_survey("2M")},
}


@pytest.mark.parametrize("case", SCORED)
@settings(max_examples=2, deadline=None)
@given(seed=st.integers(0, 1000))
def test_the_score_equals_differences_with_gaps_in_any_pattern(case, seed):
    tsdsl.register("cascade", Cascade)
    tables, data = dict(SCORED[case]), low(40)
    gaps = np.random.default_rng(seed).random(data.shape) < 0.1
    gaps[::2], gaps[7] = False, True
    tables["frames"] = tables.get("frames", {}) | {"yields": data.mask(gaps)}
    assert_exact_score(bounded(bound="free", n=40, **tables), seed)


def plain_filter(ssm, y, passes):
    """The textbook's, on all of a date's series at once."""
    s, total, rows = ssm.system, 0.0, []
    x, P = s.a1, s.P1
    for row in y:
        z, seen = x, ~np.isnan(row)
        for _ in range(passes):
            g, H = ssm.measurement.mean(z)[seen], ssm.measurement.jacobian(z)[seen]
            v, S = row[seen] - g - H @ (x - z), H @ P @ H.T + np.diag(s.h[seen])
            gain = np.linalg.solve(S, H @ P).T
            z = x + gain @ v
        total -= (np.linalg.slogdet(2 * np.pi * S)[1] + v @ np.linalg.solve(S, v)) / 2
        rows.append((x, P, z, P - gain @ H @ P))
        x, P = s.c + s.T @ z, s.T @ rows[-1][3] @ s.T.T + s.Q
    means, variances = [rows[-1][2]], [rows[-1][3]]
    for (_, _, z, V), (x, P, _, _) in zip(rows[-2::-1], rows[:0:-1], strict=True):
        back = V @ s.T.T @ np.linalg.inv(P)
        means.insert(0, z + back @ (means[0] - x))
        variances.insert(0, V + back @ (variances[0] - P) @ back.T)
    return total, np.array(means), np.array(variances)


@pytest.mark.parametrize("case", ["afns", "surveys", "one pass", "moving"])
def test_the_filter_and_smoothers_agree_with_plain_ones(case):
    if case == "moving":
        four = {"curve": {"names": list("abcd")}}
        compiled = model(moving_yields(40), factors=four, loadings=family("moving_nelson_siegel"))
        assert_exact_score(compiled)
    else:
        compiled = bounded(n=40, **SCORED[case])
    ssm, y, rng = compiled.at(next(compiled.starts())), compiled.data.y, np.random.default_rng(0)
    loglik, means, variances = plain_filter(ssm, y, compiled.form.passes)
    assert ssm.loglik(y) == pytest.approx(loglik, abs=1e-5)
    np.testing.assert_allclose(ssm.smooth(y).means, means, atol=1e-6)
    np.testing.assert_allclose(ssm.smooth(y).variances, variances, atol=1e-6)
    drawn = np.array([ssm.draw_states(y, rng) for _ in range(300)])
    scores = (drawn - means) / np.sqrt(variances.diagonal(0, 1, 2))
    assert (scores.mean(), scores.std()) == pytest.approx((0, 1), abs=0.04)


@pytest.mark.parametrize("kind", FAMILIES)
@settings(max_examples=3, deadline=None)
@given(seed=st.integers(0, 1000))
def test_a_far_bound_is_none_and_a_near_one_holds(kind, seed):
    rng, plain, months = (
        np.random.default_rng(seed),
        bounded(kind, None, n=40),
        np.array([2.0, 50, 120]),
    )
    start = plain.space.pack(next(plain.starts()))
    values = plain.space.unpack(start * (1 + 1e-4 * rng.normal(size=len(start))))
    gaussian, x = plain.at(values), rng.normal(0, 8, (50, 3))
    far, near = (
        bounded(kind, b, n=40).at(values | {"loadings.yields.bound": np.array(b)})
        for b in (-1e4, 0.5)
    )
    assert far.loglik(plain.data.y) == pytest.approx(gaussian.loglik(plain.data.y))
    ours, theirs = (
        s.panels["yields"].pricing.risk_neutral(months).mean(x) for s in (far, gaussian)
    )
    np.testing.assert_allclose(ours, theirs)
    curve = near.panels["yields"].at(months)
    unclipped = curve.shadow.mean(x) + curve._puts(x, None)[0] @ curve.weights.T
    assert unclipped.min() > 0.5 - 1e-7
    assert (curve.mean(x) >= curve.shadow.mean(x)).all()


@settings(max_examples=2, deadline=None)
@given(st.permutations([3, 12, 36, 120]))
def test_a_rotation_leaves_the_shadow_rate_alone(order):
    other = model(low(), loadings=family("jsz", bound=0, portfolios=order[:3]), noise=COMMON).fit()
    assert other.loglik == pytest.approx(fitted().loglik, abs=1e-3)
    np.testing.assert_allclose(other.shadow()["smoothed"], fitted().shadow()["smoothed"], atol=0.01)


def test_a_survey_is_the_mean_of_the_bounded_yield():
    compiled = bounded(n=40, **SCORED["surveys"])
    ssm, x = compiled.at(next(compiled.starts())), np.array([-1.0, 0.5, 0.0])
    paths = ssm.forecast(x, np.zeros((3, 3)), 15).sample(20_000, np.random.default_rng(0))[..., 0]
    wanted = paths[:, 2].mean(), paths[:, 9:].mean()
    np.testing.assert_allclose(ssm.panels["survey"].mean(x), wanted, atol=0.01)
    assert (ssm.panels["survey"].shadow.mean(x) < np.array(wanted) - 0.05).all()


def test_forecasts_expectations_and_responses_respect_the_bound():
    result = fitted()
    table = result.shadow().set_index("date")
    deepest = table["filtered"].idxmin()
    assert table.loc[deepest, "filtered"] < -0.5 < 0 < table.loc[deepest, "liftoff_q25"]
    assert (table["liftoff_q75"][table["filtered"] > 0] == 0).all()
    assert result.expectations(24)["expected"].min() >= 0
    assert result.forecast(24)["q05"].min() > -2 * result.values["noise.yields.sd"]
    dates = deepest, table["filtered"].idxmax()
    there, away = (result.irf(1, date).query("series == '3M' and horizon == 0") for date in dates)
    assert (there["date"] == deepest).all()
    assert there["response"].abs().sum() < 0.5 * away["response"].abs().sum()


def test_a_dated_bound_is_saved_updated_and_applied_to_days(cli, folder):
    Path("bound.csv").write_text("date,bound\n1989-01-01,0\n1995-03-10,-0.2\n1999-08-12,-0.4\n")
    daily = days_of(low())
    daily[:"1999-06"].to_csv("yields.csv")
    assert cli("init", "--model", "shadow", "--data", "yields.csv")[0] == 0
    assert (
        cli("fit", "shadow.toml", "--set", "loadings.yields.bound={path='bound.csv', offset=-0.1}")[
            0
        ]
        == 0
    )
    daily.to_csv("yields.csv")
    days = pd.DataFrame(
        json.loads(cli("analyze", "runs/shadow", "shadow", "--frequency", "daily", "--json")[1])
    )
    days = days.set_index(pd.to_datetime(days["date"]))
    assert list(days["bound"][["1995-03-09", "1999-08-11", "1999-08-12"]]) == pytest.approx(
        [-0.1, -0.3, -0.5]
    )
    months = tsdsl.open_run(tsdsl.update(tsdsl.open_run("runs/shadow")).save("later")).shadow()
    np.testing.assert_allclose(
        days["filtered"].resample("ME").last(), months["filtered"], atol=1e-8
    )


def test_data_below_the_bound_are_counted():
    (found,) = [w for w in bounded(bound=0.1).fit().warnings if w.code == "TS519"]
    assert found.message.startswith(f"{(low() < 0.1).sum().sum()} values")


def test_a_posterior_says_that_it_is_approximate():
    result = bounded(n=60, estimator={"kind": "gibbs", "chains": 1, "warmup": 20, "draws": 30}).fit(
        jobs=1
    )
    table, peak = result.shadow(), bounded(n=60).fit().shadow()
    assert "TS521" in [found.code for found in result.warnings]
    assert np.abs(table["smoothed"] - peak["smoothed"]).median() < 0.1
    assert (table["q05"] < table["q95"]).all()


@pytest.mark.slow
def test_it_is_compared_backtested_and_reported(folder):
    own = spec(
        name="shadow",
        loadings=family("jsz", bound=0),
        noise=COMMON,
        backtest={"origins": ["1999-01", "1999-02"]},
    )
    assert tsdsl.compare([bounded(bound=None).fit(), own], low()).table["name"][0] == "shadow"
    assert len(tsdsl.backtest(own, low()).premia) == 8
    assert "Shadow rate" in tsdsl.report(fitted()).read_text("utf-8")
    assert codes(bounded(bound=None).fit().shadow) == ["TS703"]


@pytest.mark.parametrize(
    "tables",
    [
        {"noise": {"yields": {"exact": "portfolios"}}},
        {"data": {"yields": {"lower_bound": 0}}},
        {"estimator": {"kind": "two_step"}},
        {"loadings": family("acm", bound=0), "estimator": {"kind": "three_step"}},
    ],
)
def test_what_cannot_be_combined_is_refused_without_data(tables):
    assert faults(lambda: spec(**{"loadings": family("jsz", bound=0)} | tables))[0].code == "TS301"


def test_a_linear_fit_loads_none_of_these_kernels():
    code = "import sys, builders; builders.model().fit(); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=builders.ROOT / "tests", capture_output=True, text=True
    )
    loaded = set(done.stdout.split())
    assert "tsdsl.kernels.filter" in loaded
    assert not loaded & {f"tsdsl.kernels.{name}" for name in ("extended", "options", "nowcast")}


@pytest.mark.parametrize(("start", "end"), [("2012", "2024"), ("2014", "2023")])
def test_a_free_bound_fits_as_well_as_one_at_the_lowest_yields(real_data, start, end):
    def fit(bound):
        columns = ["3M", "6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y"]
        own = spec(
            data={"yields": {"path": "ecb_aaa_monthly.csv", "columns": columns}},
            sample={"start": start, "end": end},
            loadings=family("jsz", bound=bound),
            noise=COMMON,
        )
        return tsdsl.compile(own).fit(standard_errors=False)

    assert fit("free").loglik > fit(-0.88).loglik - 1e-3
