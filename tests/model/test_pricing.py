"""Invariants of the arbitrage-free families."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad_vec, solve_ivp
from scipy.linalg import expm

import builders
import dense
from builders import (
    MATURITIES,
    assert_exact_score,
    codes,
    family,
    faults,
    model,
    yields,
    yields_under_both,
)
from tsdsl.api import DiscretePrices, Law
from tsdsl.model.rotating import normalise
from tsdsl_std.loadings.affine.family import Affine

seeds = st.integers(0, 10_000)
MONTHS = np.array(MATURITIES, float)
DIFFUSION = {"kind": "diffusion", "structure": "diagonal"}
EXACT = {"yields": {"exact": [3, 24, 120]}}


def random_law(seed, m=3):
    rng = np.random.default_rng(seed)
    rho = np.diag(rng.uniform(0.7, 0.97, m)) + 0.01 * rng.normal(size=(m, m))
    root = rng.normal(size=(m, m))
    return Law(rng.normal(5), rng.uniform(0.2, 1, m), 0.1 * rng.normal(size=m), rho, root @ root.T)


def with_macro(lags=0, **tables):
    factors = {"economy": {"observed": "macro", "lags": lags}}
    return model({"yields": yields(60), "macro": builders.macro(60)}, factors=factors, **tables)


@pytest.fixture(scope="module")
def affine():
    compiled = with_macro(1, loadings=family("affine"), noise=EXACT)
    return compiled, next(compiled.starts())


def all_inputs(compiled, values):
    tape = compiled.assembly.run_parts(values)
    return tape.provided | tape.inputs[compiled.loadings[0]]


def premium(compiled, values):
    states = np.random.default_rng(0).normal(size=(4, compiled.form.m))
    return np.subtract(*yields_under_both(compiled, values, states, MONTHS))


@given(seeds, st.integers(1, 60))
def test_riccati_prices_match_the_closed_form(seed, n):
    law, eye = random_law(seed), np.eye(3)
    B = [
        np.linalg.solve(eye - law.rho.T, (eye - np.linalg.matrix_power(law.rho.T, j)) @ law.b)
        for j in range(n + 1)
    ]
    A = sum(law.a + b @ law.mu - b @ law.cov @ b / 800 for b in B[:-1])
    prices = DiscretePrices(law, np.array([3.0 * n]), 3.0)
    np.testing.assert_allclose([prices.d[0], *prices.Z[0]], np.array([A, *B[-1]]) / n, atol=1e-9)


@settings(max_examples=8)
@given(seeds)
def test_riccati_prices_match_a_monte_carlo_price(seed):
    law, rng = random_law(seed), np.random.default_rng(seed)
    x, discount = np.ones((40_000, 3)), 0.0
    for _ in range(24):
        discount = discount + (law.a + x @ law.b) / 400
        shocks = rng.normal(size=(20_000, 3)) @ np.linalg.cholesky(law.cov).T
        x = law.mu + x @ law.rho.T + np.vstack([shocks, -shocks])
    pairs = np.exp(-discount).reshape(2, -1).mean(axis=0)
    prices = DiscretePrices(law, np.array([72.0]), 3.0)
    error = pairs.mean() - np.exp(-(prices.d[0] + prices.Z[0].sum()) * 24 / 400)
    assert abs(error) < 4 * pairs.std() / np.sqrt(len(pairs))


@given(seeds, st.sampled_from([0.0, 1e-9, 0.05]), st.sampled_from(["pca", [3, 24, 120]]))
def test_jsz_portfolios_price_themselves_and_agree_with_affine(seed, gap, portfolios):
    compiled = model(yields(40, seed), loadings=family("jsz", portfolios=portfolios))
    node = compiled.assembly.blocks[0].node
    p = {
        "roots": np.array([-0.002, -0.04, -0.04 - gap]),
        "k_inf": np.array(0.03),
        "shock_cov": random_law(seed).cov,
    }
    built, W, law = node.build(p), node.ctx.constants["weights"], node.part.pricing_law(p, node.ctx)
    np.testing.assert_allclose(
        W @ np.column_stack([built["d"], built["Z"]]), np.eye(3, 4, 1), atol=1e-9
    )
    same = {"rate_intercept": law.a, "rate": law.b, "q_intercept": law.mu, "q_lag1": law.rho}
    for name, value in Affine().build(p | same, node.ctx).items():
        np.testing.assert_allclose(value, built[name], atol=1e-7)


@settings(max_examples=15)
@given(seeds)
def test_an_admissible_rotation_changes_nothing_and_the_canonical_form_undoes_it(affine, seed):
    (compiled, values), rng = affine, np.random.default_rng(seed)
    node, system = compiled.assembly.blocks[0].node, compiled.system_at(values)
    R, shift = np.eye(5), np.concatenate([rng.normal(size=3), [0, 0]])
    R[:3] = np.hstack(
        [np.linalg.qr(rng.normal(size=(3, 3)))[0] * rng.uniform(0.5, 2, 3), rng.normal(size=(3, 2))]
    )
    moved, p = system.rotate(R).shift(shift), all_inputs(compiled, values)
    turned = {f"loadings.yields.{k}": v for k, v in node.part.rotate(p, R, shift, node.ctx).items()}
    other = (
        values
        | turned
        | {
            "dynamics.intercept": moved.c[:5],
            "dynamics.lag1": moved.T[:5, :5],
            "dynamics.lag2": moved.T[:5, 5:],
            "shocks.cov": moved.Q[:5, :5],
        }
    )
    rebuilt = compiled.system_at(other)
    np.testing.assert_allclose(np.c_[rebuilt.d, rebuilt.Z], np.c_[moved.d, moved.Z], atol=1e-6)
    assert compiled.loglik_at(other) == pytest.approx(compiled.loglik_at(values), abs=1e-4)
    x = rng.normal(size=(1, 7))
    new_x = np.c_[x[:, :5] @ R.T + shift, x[:, 5:]]
    before = yields_under_both(compiled, values, x, MONTHS)
    np.testing.assert_allclose(yields_under_both(compiled, other, new_x, MONTHS), before, atol=1e-5)
    one, two = (normalise(compiled, s, compiled.outline.rotations)[0] for s in (system, rebuilt))
    for name in ("d", "Z", "c", "T", "Q"):
        np.testing.assert_allclose(getattr(two, name), getattr(one, name), atol=1e-5)


@given(seeds)
def test_the_premium_is_zero_when_p_equals_q(seed):
    law = random_law(seed)
    shared = {"shocks.cov": law.cov, "noise.yields.sd": np.ones(8)}
    discrete = model(yields(20), loadings=family("affine"), dynamics={"initial": "wide"})
    names = "rate_intercept", "rate", "q_intercept", "q_lag1"
    values = {f"loadings.yields.{name}": np.asarray(v) for name, v in zip(names, law, strict=False)}
    dynamics = {"dynamics.intercept": law.mu, "dynamics.lag1": law.rho}
    np.testing.assert_allclose(premium(discrete, shared | values | dynamics), 0, atol=1e-9)
    afns = model(
        yields(20), loadings=family("afns"), dynamics={"kind": "diffusion", "initial": "wide"}
    )
    reversion = 0.07 * np.array([[0, 0, 0], [0, 1, -1], [0, 0, 1]])
    values = {
        "loadings.yields.decay": np.array(0.07),
        "dynamics.reversion": reversion,
        "dynamics.mean": np.zeros(3),
    }
    np.testing.assert_allclose(premium(afns, shared | values), 0, atol=1e-7)


@pytest.mark.parametrize("kind", ["afns", "vasicek"])
def test_continuous_prices_solve_the_pricing_equations(kind):
    compiled = model(loadings=family(kind), dynamics=DIFFUSION)
    node, values = compiled.assembly.blocks[0].node, next(compiled.starts())
    p = all_inputs(compiled, values)
    a, b, drift, rho, _ = node.part.pricing_law(p, node.ctx)
    K = -rho

    def equations(_, x):
        return [a + x[1:] @ drift - x[1:] @ p["diffusion_cov"] @ x[1:] / 2400, *(b - K.T @ x[1:])]

    solved = (
        solve_ivp(equations, (0, 120), np.zeros(4), t_eval=MONTHS, rtol=1e-11, atol=1e-12).y
        / MONTHS
    )
    system = compiled.system_at(values)
    np.testing.assert_allclose(np.c_[system.d, system.Z], solved.T, atol=1e-7)


def test_a_diffusion_is_discretised_exactly_at_the_samples_step():
    compiled = model(dynamics={"kind": "diffusion"}, sample={"frequency": "quarterly"})
    values = next(compiled.starts())
    K, cov, system = values["dynamics.reversion"], values["shocks.cov"], compiled.system_at(values)
    np.testing.assert_allclose(system.T, expm(-3 * K))
    np.testing.assert_allclose(
        system.Q, quad_vec(lambda s: expm(-K * s) @ cov @ expm(-K.T * s), 0, 3)[0]
    )


SEPARATE = {"loadings.yields.q_lag1[economy,curve]": 0, "loadings.yields.q_lag1[curve,economy]": 0}


@pytest.mark.parametrize(
    "tables",
    [
        {"loadings": family("jsz"), "noise": {"yields": {"exact": "portfolios"}}},
        {"loadings": family("jsz"), "dynamics": {"kind": "cvar", "lags": 2}},
        {"loadings": family("jsz"), "sample": {"frequency": "quarterly"}},
        {"loadings": family("afns"), "dynamics": {"kind": "diffusion"}},
        {"loadings": family("afns"), "dynamics": DIFFUSION, "shocks": {"structure": "diagonal"}},
        {"loadings": family("vasicek"), "dynamics": DIFFUSION},
        {"loadings": family("affine")},
        {"loadings": family("affine"), "noise": EXACT, "fixed": SEPARATE, "lags": 1},
    ],
)
def test_exact_score_with_macro_factors(tables):
    compiled = with_macro(**tables)
    assert_exact_score(compiled)
    assert compiled.identification().n_flat == 0


def test_exact_portfolios_have_the_dense_likelihood_and_least_squares_dynamics():
    result = model(
        yields(40), loadings=family("jsz"), noise={"yields": {"exact": "portfolios"}}
    ).fit()
    y = result.data.to_numpy()
    assert result.loglik == pytest.approx(
        dense.loglik(result.system, y) - dense.loglik(result.system, y[:1])
    )
    P = y @ result.model.constants["loadings.yields"]["weights"].T
    ols = np.linalg.lstsq(np.c_[np.ones(39), P[:-1]], P[1:])[0][1:].T
    np.testing.assert_allclose(result.values["dynamics.lag1"], ols, atol=1e-4)


def test_unspanned_factors_move_premia_but_not_yields():
    result = with_macro(loadings=family("jsz")).fit()
    assert not result.system.Z[:8, 3:].any()
    assert result.prices_of_risk().loc[("level", "growth"), "estimate"] != 0


def test_a_maturity_between_periods_is_flagged_and_has_a_flat_forward_rate():
    compiled = model(
        yields(maturities=(1, 6, 12, 60, 120)),
        loadings=family("jsz"),
        sample={"frequency": "quarterly"},
    )
    assert [w.code for w in compiled.warnings] == ["TS306"]
    low, middle, high = DiscretePrices(random_law(0), np.array([6.0, 7.5, 9.0]), 3.0).d * [
        6,
        7.5,
        9,
    ]
    assert middle == pytest.approx((low + high) / 2)


def test_aliased_roots_are_objected_to():
    compiled = model(
        yields(maturities=(12, 24, 36, 60, 120)),
        loadings=family("affine"),
        sample={"frequency": "quarterly"},
    )
    values = {name: param.default() for name, param in compiled.space.params.items()}
    assert compiled.objection(values) is None
    assert "aliased" in compiled.objection(
        values | {"loadings.yields.q_lag1": np.diag([0.9, 0.8, -0.7])}
    )


def test_refusals_say_what_to_change():
    (found,) = faults(model().fit().premia)
    assert all(kind in found.help for kind in ("affine", "afns", "jsz", "vasicek"))
    assert 'dynamics.kind = "diffusion"' in faults(lambda: model(loadings=family("afns")))[0].help
    assert codes(lambda: model(loadings=family("vasicek"), dynamics={"kind": "diffusion"})) == [
        "TS301"
    ]
    assert codes(lambda: model(noise={"yields": {"exact": "portfolios"}})) == ["TS105"]
    zeros = {
        f"dynamics.lag1[{pair}]": 0
        for pair in ("level,slope", "level,curvature", "slope,curvature")
    }
    assert codes(lambda: model(loadings=family("affine"), fixed=zeros)) == ["TS302"]


def test_responses_and_shares_of_an_ar1_have_their_closed_forms():
    spec = {"factors": {"curve": {"names": ["f"]}}, "loadings": family("free")}
    result = model(**spec).fit()
    names = ["dynamics.lag1[f,f]", "shocks.cov[f,f]"]
    rho, cov = result.params.loc[names, "estimate"]
    row = result.irf(5).query("series == 'f' and horizon == 5").iloc[0]
    gradient = np.array([5 * rho**4 * np.sqrt(cov), rho**5 / (2 * np.sqrt(cov))])
    block = result.covariance.loc[names, names]
    assert row["response"] == pytest.approx(rho**5 * np.sqrt(cov))
    assert row["q95"] - row["response"] == pytest.approx(
        1.644854 * np.sqrt(gradient @ block @ gradient), rel=1e-4
    )
    np.testing.assert_allclose(result.fevd(3)["share"], 1)
