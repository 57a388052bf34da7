"""Indexed yields against simulated prices, and end points against their equations."""

import numpy as np
import pytest

import tsdsl
from builders import assert_exact_score, codes, family, macro, model, spec, yields

COMMON = {"variance": "common"}
TREND = {
    "factors": {"star": {"observed": "star"}},
    "loadings": family("jsz"),
    "dynamics": {"kind": "endpoint", "trend": "star"},
}


def indexed(nominal="jsz", **options):
    real = {"kind": "real", "of": "yields", "inflation": "growth", "liquidity": "ease"} | options
    return {
        "factors": {"ease": {"count": 1}},
        "loadings": family(nominal) | {"tips": real, "cpi": {"kind": "free"}},
        "noise": {"yields": COMMON, "tips": COMMON},
        "dynamics": {"kind": "diffusion" if nominal == "afns" else "var"},
    }


def frames(maturities=(24, 60, 120)):
    tips = 0.5 * yields()[[f"{m}M" for m in maturities]] + 0.2 * yields(seed=3)[["3M"]].to_numpy()
    return {"yields": yields(), "tips": tips.iloc[30:], "cpi": macro(series=1)}


@pytest.mark.parametrize("nominal", ["jsz", "afns"])
def test_simulated_bond_prices_equal_the_real_and_indexed_recursions(nominal):
    compiled = model(frames(), **indexed(nominal))
    assert_exact_score(compiled)
    values = next(compiled.starts()) | {
        "loadings.cpi.matrix": np.array([[0.9, -0.6, 0.5]]),
        "loadings.tips.spread": np.array([0.05, 0.3, -0.2]),
        "loadings.tips.q_intercept": np.array(0.02),
    }
    values["shocks.cov"] = (
        values["shocks.cov"] * 9
    )  # so that convexity stands clear of the simulation's error
    ssm, node = compiled.at(values), compiled.loadings[0]
    law = node.part.pricing_law(compiled.assembly.run_parts(values).inputs[node], node.ctx)
    steps = 8 if nominal == "afns" else 1  # in a month
    root, liquid = float(values["loadings.tips.q_lag1"]), values["loadings.tips.q_intercept"]
    mu, rho = np.append(law.mu, liquid) / steps, np.pad(law.rho, (0, 1))
    rho[3, 3] = np.log(root) if nominal == "afns" else root
    rho = np.eye(4) + rho / steps if nominal == "afns" else rho
    shocks = np.linalg.cholesky(values["shocks.cov"] / steps)
    first, rng = ssm.arrays.a1 + 0.5, np.random.default_rng(0)
    x, logs = np.tile(first, (20_000, 1)), np.zeros((2, 20_000))
    for _ in range(60 * steps):
        noise = rng.standard_normal((10_000, 4)) @ shocks.T
        before, x = x, mu + x @ rho.T + np.vstack([noise, -noise])
        now, then = ((before + x) / 2,) * 2 if nominal == "afns" else (before, x)
        inflation = values["intercepts.cpi"] + then[:, :3] @ values["loadings.cpi.matrix"][0]
        spread = now[:, :3] @ values["loadings.tips.spread"] + now[:, 3]
        logs += (inflation - law.a - now[:, :3] @ law.b - np.outer([0, 1], spread)) / (1200 * steps)
    simulated, curve, months = (
        -20 * np.log(np.exp(logs).mean(axis=1)),
        ssm.panels["tips"],
        np.array([60.0]),
    )
    ours = np.concatenate([curve.indexation.real(months).mean(first), curve.at(months).mean(first)])
    convexity = -20 * logs.mean(axis=1) - simulated
    assert (convexity > 0.1).all()
    assert (np.abs(ours - simulated) < 0.04 * convexity).all()


def test_the_parts_sum_to_the_breakeven_rate_and_liquidity_keeps_apart():
    fit = model(frames(), **indexed()).fit()
    table = fit.inflation(["7Y", "5Y5Y"])
    early, later = table[:60], table[60:]
    assert early["liquidity"].isna().all()
    assert early["expected_inflation"].notna().all()
    total = later["expected_inflation"] + later["inflation_premium"] - later["liquidity"]
    np.testing.assert_allclose(total, later["breakeven"], atol=1e-10)
    curves = fit.curve(["7Y"]).pivot(index="date", columns="panel", values="fitted")[30:]
    np.testing.assert_allclose(
        later["breakeven"][::2], curves["yields"] - curves["tips"], atol=1e-10
    )
    ahead = fit.forecast(84, series=["growth"])["mean"]
    assert table["expected_inflation"].iloc[-2] == pytest.approx(ahead.mean())
    assert not fit.values["dynamics.lag1"][3, :3].any()
    assert model(frames(), **indexed(independent=False)).space.size == fit.model.space.size + 9


def test_forms_that_are_not_identified_are_refused():
    assert codes(lambda: spec(**indexed(inflation=None))) == ["TS302"]
    assert codes(lambda: model(frames([60]), **indexed())) == ["TS302"]
    assert codes(lambda: spec(**indexed("nelson_siegel"))) == ["TS301"]
    assert codes(lambda: spec(**indexed(liquidity="eas"))) == ["TS104"]
    latent = TREND | {"factors": {"star": {"count": 1}}}
    assert codes(lambda: spec(**latent)) == ["TS302"]
    loose = {"dynamics": TREND["dynamics"] | {"anchor": "none"}, "estimator": {"kind": "gibbs"}}
    assert codes(lambda: spec(**latent | loose)) == ["TS302"]
    assert codes(
        lambda: spec(**TREND | {"dynamics": TREND["dynamics"] | {"initial": "stationary"}})
    ) == ["TS301"]


def test_the_anchor_makes_the_trend_the_short_rates_end_point():
    compiled = model({"yields": yields(), "star": star()}, noise={"yields": COMMON}, **TREND)
    assert_exact_score(compiled)
    fit = compiled.fit()
    table = fit.endpoints().set_index("series")
    np.testing.assert_allclose(table.loc["short", "endpoint"], star()["trend"], atol=1e-8)
    last = table.loc["10Y"].iloc[-1]
    assert last["endpoint"] == pytest.approx(
        fit.forecast(10_000, series=["10Y"])["mean"].iloc[-1], abs=1e-4
    )
    assert last["endpoint"] + last["gap"] == pytest.approx(fit.fitted["120M"].iloc[-1])


def test_a_latent_trends_coordinates_give_back_its_parameters():
    compiled = model(**TREND | {"factors": {"star": {"count": 1}}, "estimator": {"kind": "gibbs"}})
    assert_exact_score(compiled)
    start = next(compiled.starts())
    again = compiled.space.unpack(compiled.space.pack(start))
    np.testing.assert_allclose(again["shocks.cov"], start["shocks.cov"], rtol=1e-9)
    assert compiled.loglik_at(start | {"dynamics.lag1": 1.01 * np.eye(3)}) == -np.inf


def test_smoothed_forecasts_iterate_both_equations(tmp_path):
    dynamics = {"kind": "endpoint", "gain": 0.2, "structure": "diagonal"}
    fit = model(dynamics=dynamics, estimator={"kind": "two_step"}).fit()
    Z, roots = fit.system.Z[:, :3], fit.values["dynamics.lag1"].diagonal()
    factors = np.linalg.lstsq(Z, yields().to_numpy().T)[0].T
    end = factors[0]
    for f in factors[:-1]:
        end = 0.2 * f + 0.8 * end
    f = factors[-1]
    for _ in range(7):
        gap, end = f - end, 0.2 * f + 0.8 * end
        f = end + roots * gap
    opened = tsdsl.open_run(fit.save(tmp_path / "run"))
    np.testing.assert_allclose(opened.forecast(7)["mean"][-8:], Z @ f, atol=1e-8)


def test_blank_makes_a_gap_of_a_span():
    data = model(data={"yields": {"blank": {"12M": ["1991Q1", "1991-06"]}}}).data
    assert np.argwhere(np.isnan(data.y)).tolist() == [[row, 2] for row in range(12, 18)]
    assert codes(lambda: model(data={"yields": {"blank": {"13M": ["1991", "1992"]}}})) == ["TS404"]


def test_two_steps_cannot_estimate_an_indexed_curve():
    assert codes(model(frames(), **indexed(), estimator={"kind": "two_step"}).fit) == ["TS301"]


@pytest.mark.parametrize(
    "tables",
    [
        {"data": {"yields": {}, "star": {"standardize": True}}},
        {"identification": {"mean": {"star": "series"}}},
    ],
)
def test_an_anchor_must_keep_its_level(tables):
    assert codes(lambda: spec(**TREND, **tables)) == ["TS105"]


def star():
    return yields()[["120M"]].ewm(alpha=0.05).mean().set_axis(["trend"], axis=1)


def test_liquidity_does_not_follow_a_trend():
    tables = indexed() | {"dynamics": TREND["dynamics"]}
    tables["factors"] |= TREND["factors"]
    compiled = model(frames() | {"star": star()}, **tables)
    system, at = compiled.system(compiled.start), compiled.form.factors.index("ease1")
    assert np.flatnonzero(system.T[at]).tolist() == np.flatnonzero(system.Q[at]).tolist() == [at]


def test_the_order_of_two_curves_does_not_move_the_anchor():
    blocks = {
        "yields": {"kind": "jsz", "factors": ["curve"]},
        "uk": {"kind": "jsz", "factors": ["uk"]},
    }
    factors = {"curve": {"count": 2}, "uk": {"count": 2}, "star": {"observed": "star"}}
    data, found = {"yields": yields(), "uk": yields(seed=4), "star": star()}, []
    for loadings in (blocks, dict(reversed(blocks.items()))):
        own = tsdsl.Spec(version=1, factors=factors, loadings=loadings, dynamics=TREND["dynamics"])
        compiled = tsdsl.compile(own, data)
        found.append(compiled.loglik(compiled.start))
    assert found[0] == pytest.approx(found[1])


def test_a_posterior_has_no_draw_without_an_end_point():
    tables = {"dynamics": {"kind": "endpoint", "gain": 0.1}}
    for estimator, finite in (("ml", True), ("gibbs", False)):
        compiled = model(**tables, estimator={"kind": estimator})
        assert np.isfinite(compiled.loglik({"dynamics.lag1": 1.01 * np.eye(3)})) == finite


def test_the_short_rate_is_asked_only_of_the_nominal_curve():
    table = model(frames(), **indexed(), estimator={"starts": 1}).fit().endpoints(["short", "5Y"])
    asked = table[["panel", "series"]].drop_duplicates().to_numpy().tolist()
    assert asked == [["yields", "short"], ["yields", "5Y"], ["tips", "5Y"]]


def test_a_sample_before_the_indexed_bonds_says_that_they_are_empty():
    assert codes(
        lambda: model(
            frames() | {"tips": frames()["tips"].reindex(yields().index)},
            **indexed(),
            sample={"end": "1992-03"},
        )
    ) == ["TS410"]
