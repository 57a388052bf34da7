"""The densities of joint priors, and what is made from a posterior's draws."""

import numpy as np
import pytest
from scipy import stats

import builders
import tsdsl
from builders import codes, model, spec, yields

GIBBS = {"kind": "gibbs", "chains": 1, "warmup": 60, "draws": 120}


def test_a_posteriors_fitted_values_are_means_over_its_draws():
    result = model(yields(40), estimator=GIBBS).fit()
    fits = [
        path @ result.model.system(draw).Z.T
        for path, (_, draw) in zip(result.posterior.paths[0], result.draws.iterrows(), strict=True)
    ]
    np.testing.assert_allclose(result.fitted, np.mean(fits, axis=0))
    np.testing.assert_allclose(result.curve(["2Y"])["fitted"], result.fitted["24M"])


def test_a_posterior_backtest_has_a_seed_for_each_origin():
    start = model().start
    fixed = {name: value for name, value in start.items() if name != "noise.yields.sd[3M]"}
    backtest = {"origins": ["1998-01", "1999-08"], "refit_every": 4, "series": ["10Y"]}
    exact, sampled = (
        tsdsl.backtest(
            spec(fixed=fixed, estimator=estimator, backtest=backtest), yields()
        ).forecasts
        for estimator in ({"kind": "ml"}, GIBBS | {"warmup": 5, "draws": 40})
    )
    errors = (sampled["mean"] - exact["mean"]) / exact["sd"]
    assert abs(errors.mean()) < 3 * errors.std() / np.sqrt(len(errors)) < 0.04
    assert errors.std() > 0.015  # with one seed the error would be the same each time


def test_joint_priors_have_their_densities():
    table = {"kind": "normal_inverse_wishart", "df": 6, "scale": 0.5, "mean": 0.1, "precision": 2}
    compiled, theirs, ours = model(priors={"shocks": table}, estimator=GIBBS), [], []
    for size in (1, 3):
        start = next(compiled.starts())
        cov, mean = size * start["shocks.cov"], start["dynamics.intercept"] / size
        values = start | {"shocks.cov": cov, "dynamics.intercept": mean}
        ours.append(compiled.priors.log_density(values, ["shocks.cov"]))
        normal = stats.multivariate_normal([0.1] * 3, cov / 2).logpdf(mean)
        theirs.append(stats.invwishart(6, 0.5 * np.eye(3)).logpdf(cov) + normal)
    assert np.diff(ours) == pytest.approx(np.diff(theirs))


def test_the_prior_on_a_whole_var_has_its_density():
    tables = {
        "factors": {"f": {"observed": "y"}},
        "estimator": GIBBS,
        "priors": {"dynamics": {"kind": "minnesota"}},
    }
    compiled, ours, theirs = (
        tsdsl.compile(tsdsl.Spec(version=1, **tables), builders.macro(40)),
        [],
        [],
    )
    prior, start = compiled.priors.on_table("dynamics"), next(compiled.starts())
    for weight in (1.0, 1.4):
        values = start | {
            "priors.dynamics.weight": np.array(weight),
            "shocks.cov": weight * start["shocks.cov"],
        }
        M = 39 * weight * prior.moments(compiled.priors.ctx)({"tightness": 0.2})
        centre, cov = np.linalg.solve(M[:3, :3], M[:3, 3:]), values["shocks.cov"]
        B = np.column_stack([values["dynamics.intercept"], values["dynamics.lag1"]]).T
        density = stats.matrix_normal(centre, np.linalg.inv(M[:3, :3]), cov).logpdf(B)
        theirs.append(
            density + stats.invwishart(39 * weight - 3, M[3:, 3:] - M[3:, :3] @ centre).logpdf(cov)
        )
        ours.append(compiled.priors.log_density(values, ["shocks.cov"]))
    assert np.diff(ours) == pytest.approx(np.diff(theirs))


def test_a_prior_that_would_be_ignored_is_refused():
    prior = {"shocks": {"kind": "normal_inverse_wishart", "scale": 1}}
    assert codes(lambda: spec(shocks={"kind": "sv"}, estimator=GIBBS, priors=prior)) == ["TS120"]
