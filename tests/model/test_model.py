"""Compiled models against the dense law, finite differences and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import builders
import dense
from builders import codes, family, faults, model, yields


@st.composite
def models(draw):
    """Families, lags, means, shifts, gaps, noiseless series, observed factors and initial laws."""
    seed = draw(st.integers(0, 1000))
    data = {"yields": yields(48, seed, (3, 12, 36, 60, 120))}
    tables = {
        "loadings": family(draw(st.sampled_from(["nelson_siegel", "free"]))),
        "dynamics": {
            "lags": draw(st.integers(1, 3)),
            "structure": draw(st.sampled_from(["full", "diagonal"])),
            "shifts": draw(st.sampled_from([[], ["1991-06"]])),
            "initial": draw(st.sampled_from([None, "wide"])),
        },
        "identification": {"mean": draw(st.sampled_from(["series", "factors"]))},
        "noise": {
            "yields": {
                "exact": draw(st.sampled_from([[], ["1Y"], ["3M", "3Y", "10Y"]])),
                "variance": draw(st.sampled_from(["series", "common"])),
            }
        },
        "fixed": draw(st.sampled_from([{}, {"shocks.cov[level,slope]": 0.01}])),
    }
    if draw(st.booleans()):
        data["macro"] = builders.macro(48, seed)
        tables["factors"] = {"economy": {"observed": "macro", "lags": draw(st.integers(0, 1))}}
    gaps = np.random.default_rng(seed).random((48, 5)) < draw(st.sampled_from([0, 0.05]))
    data["yields"] = data["yields"].mask(gaps)
    return model(data, **tables)


@given(models())
def test_likelihood_is_the_dense_density_given_the_presample(compiled):
    system, y, first = compiled.system(compiled.start), compiled.data.y, compiled.presample
    expected = dense.loglik(system, y)
    if first:
        head = type(system)(**{**vars(system), "c": np.atleast_2d(system.c)[:first]})
        expected -= dense.loglik(head, y[:first])
    assert compiled.loglik(compiled.start) == pytest.approx(expected, abs=1e-5)


@given(models())
def test_score_matches_finite_differences(compiled):
    builders.assert_exact_score(compiled)


def test_the_stationary_initial_law_solves_its_equations():
    compiled = model(dynamics={"lags": 2})
    s = compiled.system(compiled.start)
    np.testing.assert_allclose(s.c + s.T @ s.a1, s.a1)
    np.testing.assert_allclose(s.T @ s.P1 @ s.T.T + s.Q, s.P1, atol=1e-10)
    assert s.frame("T").loc["level(-1)", "level"] == 1


def test_a_shift_enters_the_shock_of_its_month_once():
    compiled = model(dynamics={"shifts": ["1990-05"]})
    c = compiled.system({"dynamics.shift": 1.0, "dynamics.intercept": 0.0}).c
    assert np.flatnonzero(c.any(axis=1)).tolist() == [4]


def test_forecasts_match_the_dense_conditional_law():
    result = model(
        yields(40), dynamics={"lags": 2}, estimator={"kind": "two_step", "factors": "smoothed"}
    ).fit()
    s, y = result.system, np.vstack([result.data, np.full((3, 8), np.nan)])
    mean, cov = dense.conditional_states(s, y)
    last = result.forecast(3).query("horizon == 3")
    np.testing.assert_allclose(last["mean"], s.d + s.Z @ mean[-1])
    np.testing.assert_allclose(last["sd"] ** 2, np.diag(s.Z @ cov[-1, :, -1] @ s.Z.T) + s.h)
    np.testing.assert_allclose(result.factors, mean[:40, :3], atol=1e-8)
    assert str(last["date"].iloc[0].date()) == "1993-07-31"


def test_selectors_take_groups_wildcards_and_any_spelling_of_a_maturity():
    fixed = {"dynamics.lag1[level,*]": [0.9, 0, 0], "noise.yields.sd[12M]": 0.1}
    compiled = model(
        fixed=fixed | {"dynamics.intercept[curve]": 0.2}, start={"loadings.yields.decay": 0.1}
    )
    start = compiled.start
    assert compiled.space.size == 27 - 7
    assert start["noise.yields.sd[1Y]"] == 0.1
    assert start["dynamics.lag1[level,level]"] == 0.9
    assert start["loadings.yields.decay"] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("tables", "code"),
    [
        ({"fixed": {"noise.yields.sd[11Y]": 0.1}}, "TS111"),
        ({"fixed": {"dynamics.lag1[level,level]": 1.5}}, "TS305"),
        ({"start": {"dynamics.lag1": 2.0}}, "TS305"),
        ({"fixed": {"shocks.cov": 1.0}}, "TS305"),
        ({"dynamics": {"shifts": ["1990-01"]}}, "TS304"),
        ({"dynamics": {"lags": 40}}, "TS411"),
        ({"sample": {"start": "2030"}}, "TS409"),
        ({"noise": {"yields": {"exact": ["11Y"]}}}, "TS104"),
        ({"loadings": family("free"), "fixed": {"loadings.yields.matrix": 0.5}}, "TS113"),
    ],
)
def test_faults_that_need_the_data(tables, code):
    assert codes(lambda: model(**tables).fit()) == [code]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"fixed": {"dynamics.lag1[level,level]": 1.5}}, "a root of one or more"),
        ({"fixed": {"shocks.cov": 1.0}}, "shocks.cov is not positive definite"),
        ({"fixed": {"noise.yields.sd": 0.0}}, "without noise"),
    ],
)
def test_each_cause_of_no_likelihood_has_its_own_message(tables, words):
    (found,) = faults(lambda: model(**tables).fit())
    assert (found.code, words in found.message) == ("TS305", True)
