"""Errors with a root, against the joint law written out and against white noise."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import builders
import dense
import tsdsl
from builders import assert_exact_score, codes, family, macro, model, yields
from tsdsl.analysis.record import draws_of
from tsdsl.backtesting.predictive import Mixture, Outcomes
from tsdsl.model.identification import nearby
from tsdsl.statespace.forecast import Scenario

approx = pytest.approx
MONTHS = (3, 12, 36, 60, 120)
GIBBS = {"kind": "gibbs", "chains": 2, "warmup": 100, "draws": 200}


def rooted(root="common", **options):
    return {"yields": {"root": root, **options}}


def lasting(n=120):
    """Errors with a root of 0.8, and innovations of 0.05."""
    errors = np.random.default_rng(5).normal(0, 0.05, (n, len(MONTHS)))
    for t in range(1, n):
        errors[t] += 0.8 * errors[t - 1]
    return yields(n, maturities=MONTHS, noise=0) + errors


def holed(*cells):
    data = lasting(24)
    for cell in cells:
        data.iloc[cell] = np.nan
    return data


EDGES = np.s_[:3, 0], np.s_[-2:, 4]
CASES = {
    "common": lambda: model(holed(), noise=rooted(variance="common")),
    "common, with lags": lambda: model(
        holed(np.s_[-2:, 4]), noise=rooted(), dynamics={"lags": 2, "initial": "conditional"}
    ),
    "late": lambda: model(holed(*EDGES), noise=rooted()),
    "ragged": lambda: model(holed(*EDGES), noise=rooted("series")),
    "gaps": lambda: model(holed(*EDGES, np.s_[7:9, 1], np.s_[-3, 2]), noise=rooted("series")),
    "empty row": lambda: model(holed(np.s_[9]), noise=rooted()),
    "lags and a shift": lambda: model(
        holed(np.s_[7, 1]),
        noise=rooted(),
        dynamics={"lags": 2, "structure": "diagonal", "shifts": ["1990-11"]},
    ),
    "exact series": lambda: model(
        holed(np.s_[-1, 1]), noise=rooted("series", exact=["3M", "3Y", "10Y"])
    ),
    "portfolios": lambda: model(holed(), noise=rooted(exact="portfolios"), loadings=family("jsz")),
    "observed factors": lambda: model(
        {"yields": holed(*EDGES), "macro": macro(24, series=1)},
        factors={"macro": {"observed": "macro"}},
        noise=rooted(),
        sample={"presample": 2},
    ),
}


def point(compiled, seed=0):
    return nearby(compiled, next(compiled.starts()), np.random.default_rng(seed))


def future_law(system, y, later):
    """Of the rows of `later` after y, given the values in both: flat means and a covariance."""
    both = np.vstack([y, later]).ravel()
    _, _, mean, cov, _ = dense.joint_moments(system, len(y) + len(later))
    seen, rest = ~np.isnan(both), slice(y.size, None)
    gain = np.linalg.solve(cov[np.ix_(seen, seen)], cov[seen, rest]).T
    return mean[rest] + gain @ (both - mean)[seen], cov[rest, rest] - gain @ cov[seen, rest]


@pytest.mark.parametrize("case", CASES)
def test_the_filters_agree_with_the_joint_law(case):
    compiled = CASES[case]()
    values, y, first = point(compiled), compiled.data.y, compiled.presample
    ssm = compiled.at(values)
    wanted = dense.loglik(ssm.system, y) - (dense.loglik(ssm.system, y[:first]) if first else 0)
    found = compiled.loglik_at(values), ssm.loglik(y), ssm.whole.loglik(y), ssm.score(y)[0]
    assert found == approx((wanted,) * 4, abs=1e-5)
    assert ssm.loglik_by_date(y) == approx(ssm.filter(y).loglik[first:], abs=1e-6)
    means, cov = dense.conditional_states(ssm.system, y)
    assert ssm.smooth(y).means == approx(means, abs=1e-6)
    assert ssm.smooth(y).variances == approx(np.einsum("titj->tij", cov), abs=1e-6)
    assert_exact_score(compiled)


@pytest.mark.parametrize("case", [case for case in CASES if "shift" not in case])
def test_forecasts_and_scenarios_carry_the_errors_on(case):
    compiled = CASES[case]()
    ssm, y = compiled.at(point(compiled)), compiled.data.y
    last, later = [each[-1] for each in ssm.smooth(y)], np.full((3, y.shape[1]), np.nan)
    for scenario in (None, Scenario(np.array([1]), np.array([1]), np.array([5.0]))):
        later[1, 1] = 5.0 if scenario else np.nan
        mean, cov = future_law(ssm.system, y, later)
        found = ssm.forecast(*last, 3, scenario, data=y).moments()
        assert found[0].ravel() == approx(mean, abs=1e-6)
        assert found[1].ravel() == approx(cov.diagonal(), abs=1e-6)
    assert codes(lambda: ssm.forecast(*last, 3)) == ["TS705"]


@pytest.mark.parametrize("case", ["common", "gaps"])
def test_a_draw_of_the_last_state_gives_the_errors_their_law(case):
    """Over such draws, the futures mix to the exact forecast, even if a series has ended."""
    compiled = CASES[case]()
    values, y, rng = point(compiled), compiled.data.y, np.random.default_rng(0)
    ssm = compiled.at(values)
    states = np.array([ssm.draw_states(compiled.observations, rng) for _ in range(1000)])
    means, variances = ssm.smooth(y)
    assert np.abs((states.mean(axis=0) - means) / states.std(axis=0)).max() < 0.14
    assert states.var(axis=0) == approx(variances.diagonal(0, 1, 2), rel=0.2)
    known = np.zeros((3, 3))
    paths = [compiled.forecast_at(values, (x[-1], known), None, 2, rng).draw(rng) for x in states]
    mean, cov = future_law(ssm.system, y, np.full((2, 5), np.nan))
    z = np.linalg.solve(np.linalg.cholesky(cov), (np.reshape(paths, (1000, -1)) - mean).T)
    assert z @ z.T / 1000 == approx(np.eye(10), abs=0.15)


@pytest.mark.parametrize("gap", [(0, 2), (5, 2)])
def test_other_data_may_have_other_gaps(gap):
    compiled, y = CASES["common"](), holed(gap).to_numpy()
    ssm = compiled.at(values := point(compiled))
    wanted = dense.loglik(ssm.system, y)
    assert compiled.with_data(y).loglik_at(values) == approx(wanted)
    assert ssm.loglik(model(holed(gap)).observations) == approx(wanted)


@settings(max_examples=10)
@given(
    st.sampled_from(["common", "series"]),
    st.lists(st.tuples(st.integers(0, 23), st.integers(0, 4)), max_size=4),
    st.integers(0, 1000),
)
def test_a_root_of_zero_is_white_noise(root, gaps, seed):
    white = model(holed(*gaps))
    zero = model(holed(*gaps), noise=rooted(root), fixed={"noise.yields.root": 0})
    assert zero.space.free_names == white.space.free_names
    x, found = white.space.pack(point(white, seed)), []
    scenario = Scenario(np.array([1]), np.array([0]), np.array([5.0]), np.array([1, 0, 0]) > 0)
    for each in (white, zero):
        ssm = each.at(each.space.unpack(x))
        means, variances = ssm.smooth(each.observations)
        future = ssm.forecast(means[-1], variances[-1], 3, scenario, data=each.observations)
        found.append(np.concatenate([*each.objective(x), means, *future.moments()], axis=None))
    assert found[1] == approx(found[0], rel=1e-6, abs=1e-6)


def test_a_root_beyond_one_has_no_likelihood():
    compiled = CASES["empty row"]()
    assert compiled.loglik_at(point(compiled) | {"noise.yields.root": np.array(3.0)}) == -np.inf


@pytest.fixture(scope="module")
def result():
    return model(lasting(), noise=rooted(variance="common")).fit()


def test_the_errors_stay_errors(result):
    assert result.converged
    assert result.identified
    found = result.params.loc[["noise.yields.root", "noise.yields.sd"]]
    assert (np.abs(found["estimate"] - [0.8, 0.05]) < 3 * found["sd"]).all()
    assert len(result.roots) == result.states.shape[1] == 3
    assert result.fitted.to_numpy() == approx(result.states @ result.system.Z.T)
    observed, smooth = (
        result.forecast(1, series=series)["mean"].iloc[0] for series in (["1Y"], ["1Y", "9Y"])
    )
    root = found["estimate"].iloc[0]
    assert observed - smooth == approx(root * result.residuals["12M"].iloc[-1])
    assert "note" not in result.residual_tests().attrs
    assert "noise.yields.root" in model(lasting()).fit().residual_tests().attrs["note"]
    assert "note" not in model().fit().residual_tests().attrs
    assert codes(lambda: result.apply(result.data.tail(3)).factors) == ["TS703"]


def test_a_backtest_scores_by_the_likelihoods_own_density(result):
    later = lasting(121)
    outcomes = Outcomes([1], range(5), later.to_numpy()[-1:], np.full(5, -np.inf))
    scores = Mixture(draws_of(result), outcomes, np.random.default_rng(0)).scores()
    y = np.vstack([result.data, outcomes.values])
    assert scores.joint[0] == approx(result.model.at(result.values).loglik_by_date(y)[-1])


@pytest.mark.slow
def test_a_posterior_is_saved_updated_and_forecast(result, tmp_path):
    sampled = model(lasting(), noise=rooted(variance="common"), estimator=GIBBS).fit(jobs=1)
    sampled.save(tmp_path / "run")
    again = tsdsl.open_run(tmp_path / "run")
    pd.testing.assert_frame_equal(again.forecast(1), sampled.forecast(1))
    last = lasting().iloc[-1] + [0, 0.3, -0.3, 0, 0]  # no factor can explain this
    longer = pd.concat([lasting(), last.to_frame(pd.Timestamp("2000-01-31")).T])
    drawn, exact = (tsdsl.update(fit, {"yields": longer}).forecast(1) for fit in (again, result))
    assert drawn["mean"].diff()[2] == approx(exact["mean"].diff()[2], abs=0.04)


def test_a_root_can_be_tied():
    compiled = model(
        lasting(40),
        noise=rooted("series"),
        parameters={"g": 0.3},
        tied={"noise.yields.root": "tanh(g)"},
    )
    assert_exact_score(compiled)
    assert compiled.identification().n_flat == 0


@pytest.mark.parametrize(
    ("tables", "code"),
    [
        ({"loadings": family("afns", bound=0.0), "dynamics": {"kind": "diffusion"}}, "TS301"),
        ({"data": {"yields": {"lower_bound": 0.0}}}, "TS301"),
        ({"shocks": {"kind": "csv"}, "estimator": GIBBS}, "TS301"),
        ({"loadings": family("acm"), "estimator": {"kind": "three_step"}}, "TS301"),
        ({"loadings": family("jsz"), "noise": rooted("series", exact="portfolios")}, "TS105"),
    ],
)
def test_what_needs_white_noise_is_refused(tables, code):
    (found,) = builders.faults(lambda: builders.spec(**{"noise": rooted()} | tables))
    assert found.code == code
    assert "root" in found.message


def test_the_reference_case(real_data):
    spec = builders.spec(
        data={"yields": {"path": "diebold_li.csv", "columns": list(builders.MATURITIES)}},
        sample={"start": "1985-01"},
        noise=rooted(variance="common"),
    )
    fit = tsdsl.compile(spec).fit()
    found = fit.params["estimate"][
        ["loadings.yields.decay", "noise.yields.root", "noise.yields.sd"]
    ]
    assert fit.loglik == approx(1319.115, abs=0.02)
    assert found.tolist() == approx([0.07208, 0.6791, 0.05594], rel=1e-3)
