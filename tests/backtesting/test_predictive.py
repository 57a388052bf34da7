"""Scores by a forecast's own law, against integrals and simulations."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import logsumexp

import tsdsl
from builders import macro, model, spec, yields
from test_bound import fitted
from tsdsl.analysis.forecast import forecast
from tsdsl.analysis.record import draws_of
from tsdsl.backtesting.predictive import Mixture, Outcomes, gaussian_scores
from tsdsl.reporting.backtest_chapter import backtest_chapter

ORIGINS = {"origins": ["1998-01", "1998-06"], "horizons": [1, 3], "refit_every": 3}
SHORT = {"kind": "gibbs", "chains": 1, "warmup": 20, "draws": 40}
NO_FLOORS = np.full(3, -np.inf)


def rng():
    return np.random.default_rng(0)


def law_scores(*args):
    return Mixture(*args).scores()


def test_a_gaussian_forecast_has_its_old_scores_and_the_filters_joint_density():
    frames = {"yields": yields(), "macro": 7 * macro()}
    frames["yields"].iloc[97, 2] = np.nan  # 1998-02
    tables = {"data": {"yields": {}, "macro": {"standardize": True}}}
    tables["factors"] = {"economy": {"observed": "macro"}}
    series = [*frames["yields"], *frames["macro"]]
    found = tsdsl.backtest([spec(backtest=ORIGINS | {"series": series}, **tables)], frames)
    rows, scores = found.forecasts, found.scores
    old = ["log_score", "crps", "walk_log_score"]
    np.testing.assert_allclose(rows[["law_log_score", "law_crps", "walk_law_log_score"]], rows[old])
    for name in ("log_score", "log_score_gain", "crps", "crps_ratio"):
        np.testing.assert_allclose(scores[f"law_{name}"], scores[name])

    result = model(frames, sample={"end": "1998-01"}, **tables).fit()
    past, data = frames["macro"][:"1998-01"], pd.concat(frames.values(), axis=1)[:"1998-02"]
    own = result.model.data.panels["macro"]
    used = data.assign(**((data[past.columns] - own.centre) / own.scale))
    filtered = result.model.at(result.values).filter(used.to_numpy())
    expected = filtered.loglik[-1] - np.log(own.scale).sum()
    assert rows["joint_log_score"].iloc[0] == pytest.approx(expected, abs=1e-3)
    *changes, last = data.dropna(axis=1).diff().to_numpy()[1:]
    walk = stats.multivariate_normal(cov=np.transpose(changes) @ changes / len(changes))
    assert rows["walk_joint_log_score"].iloc[0] == pytest.approx(walk.logpdf(last))
    once = rows.query("horizon == 3").drop_duplicates("origin")
    gain = (once["joint_log_score"] - once["walk_joint_log_score"]).mean()
    own = scores.query("horizon == 3 and name == 'model'")
    np.testing.assert_allclose(own["joint_log_score_gain"], gain)


def test_values_at_a_floor_are_scored_by_their_chance():
    mean, cov = np.array([0.1, 0.3, 1.0]), 0.2 * (0.7 + 0.3 * np.eye(3))
    outcomes = Outcomes([1], [0, 1, 2], np.array([[0.0, -0.1, 0.8]]), np.zeros(3))
    found, sd = gaussian_scores(mean[None], cov[None], outcomes, rng()), np.sqrt(0.2)
    free = stats.norm.logpdf(0.8, 1, sd)
    assert found.log_score[0] == pytest.approx([*stats.norm.logcdf(0, mean[:2], sd), free])
    given = stats.multivariate_normal(mean[:2] - 0.7 * 0.2, cov[:2, :2] - 0.7 * 0.14)
    assert found.joint[0] == pytest.approx(free + given.logcdf([0, 0]), abs=0.01)
    crps = integrate.quad(lambda x: stats.norm.sf(x, 0.1, sd) ** 2, 0, 5)[0]
    assert found.crps[0, 0] == pytest.approx(crps, rel=0.1)


def test_a_backtest_scores_the_walk_at_the_models_floor():
    frame = (yields() - yields().iloc[98, 0]).clip(lower=0)
    tables = {"backtest": ORIGINS, "data": {"yields": {"lower_bound": 0}}}
    tables["estimator"] = {"kind": "ml"}
    rows = tsdsl.backtest([spec(**tables)], {"yields": frame}).forecasts
    floored = rows[rows["actual"] == 0]
    assert len(floored)
    chance = stats.norm.logcdf(0, floored["walk_mean"], floored["walk_sd"])
    np.testing.assert_allclose(floored["walk_law_log_score"], chance)
    assert (floored["law_log_score"] < 0).all()
    assert np.isfinite(rows[["law_crps", "joint_log_score", "walk_joint_log_score"]]).all(axis=None)


def test_a_posterior_is_scored_by_the_mixture_of_its_draws_laws():
    result = model(estimator=SHORT).fit()
    columns, y = [0, 3, 7], yields().iloc[-1, [0, 3, 7]].to_numpy() + np.array([0.3, 0.2, 0.25])
    found = law_scores(draws_of(result), Outcomes([1], columns, y[None], NO_FLOORS), rng())
    joint, margins = [], []
    for entries, state in zip(
        result.posterior.entries[0], result.posterior.last_state[0], strict=True
    ):
        s = result.model.at(result.model.space.unflatten(entries)).system
        mean = (s.d + s.Z @ (s.c + s.T @ state))[columns]
        cov = (s.Z @ s.Q @ s.Z.T + np.diag(s.h))[np.ix_(columns, columns)]
        joint.append(stats.multivariate_normal(mean, cov).logpdf(y))
        margins.append(stats.norm(mean, np.sqrt(cov.diagonal())))
    assert found.joint[0] == pytest.approx(logsumexp(joint) - np.log(40))
    assert found.log_score[0] == pytest.approx(np.log(np.mean([m.pdf(y) for m in margins], axis=0)))
    grid = y + np.linspace(-3, 3, 6001)[:, None]
    cdf = np.mean([m.cdf(grid) for m in margins], axis=0)
    assert found.crps[0] == pytest.approx(((cdf - (grid >= y)) ** 2).sum(axis=0) / 1000, rel=0.06)


def test_a_forecast_that_lends_its_futures_is_unchanged_and_scores_the_same():
    draws = draws_of(model(estimator=SHORT).fit())
    outcomes = Outcomes([2], [0, 3, 7], yields().to_numpy()[-1:, [0, 3, 7]], NO_FLOORS)
    mixture = Mixture(draws, outcomes, rng())
    made = [forecast(each, 3, None, 80, 1) for each in (mixture.watched(), draws)]
    pd.testing.assert_frame_equal(*made, check_exact=True)
    assert mixture.scores().joint == pytest.approx(law_scores(draws, outcomes, rng()).joint)


@pytest.mark.slow
def test_a_bounded_forecast_is_scored_as_brute_force_scores_it():
    draws, columns = draws_of(fitted()), [0, 4, 7]
    future = draws.exact_future(12)
    paths = future.sample(6000, rng())[:, -1, columns]
    (means, variances), sd = future._states, np.sqrt(future.arrays.h[columns])
    states = rng().multivariate_normal(means[-1], variances[-1], 150_000)
    signal = np.vstack([future.measurement.mean(x)[:, columns] for x in np.split(states, 50)])
    for y in paths[np.argsort(paths[:, 0])[[600, 5400]]]:
        found = law_scores(draws, Outcomes([12], columns, y[None], NO_FLOORS), rng())
        density = stats.norm.pdf(y, signal, sd)
        assert found.log_score[0] == pytest.approx(np.log(density.mean(axis=0)), abs=0.1)
        assert found.joint[0] == pytest.approx(np.log(density.prod(axis=1).mean()), abs=0.2)
        crps = np.abs(paths - y).mean(axis=0) - np.abs(paths - paths[::-1]).mean(axis=0) / 2
        assert found.crps[0] == pytest.approx(crps, rel=0.1)


@pytest.mark.slow
def test_the_new_scores_and_the_parameters_by_origin_are_saved_and_reported(tmp_path):
    tables = {
        "factors": {"curve": {"names": None, "observed": "yields"}},
        "loadings": None,
        "shocks": {"kind": "csv"},
        "priors": {"dynamics": {"kind": "jsz", "mean": "zero"}},
    }
    study = spec(backtest=ORIGINS, estimator=SHORT, **tables)
    found = tsdsl.backtest([study], {"yields": yields()}, out=tmp_path / "out")
    opened = tsdsl.open_backtest(tmp_path / "out")
    for name in ("params", "scores", "forecasts"):
        pd.testing.assert_frame_equal(getattr(opened, name), getattr(found, name))
    weight = found.params.query("parameter == 'priors.dynamics.weight'")
    assert list(weight["origin"].dt.month) == [1, 4]
    assert ((weight["q05"] < weight["estimate"]) & (weight["estimate"] < weight["q95"])).all()
    sections = backtest_chapter(opened).sections
    assert "by its own law</caption>" in sections["Scores of model"]
    assert "Joint log score gain" in sections["Scores of model"]
    assert "<img" in sections["Parameters by origin"]


def test_a_point_estimates_parameters_by_origin_are_those_of_its_window():
    found = tsdsl.backtest([spec(backtest=ORIGINS)], {"yields": yields()})
    decay = model(sample={"end": "1998-04"}).fit().values["loadings.yields.decay"]
    assert list(found.params["parameter"]) == ["loadings.yields.decay"] * 2
    assert found.params["estimate"].iloc[1] == pytest.approx(decay, rel=1e-3)


@pytest.mark.parametrize("kind", ["jsz", "factor"])
def test_the_prior_centres_the_portfolios_where_it_is_told(kind):
    y = yields().to_numpy()
    leading = np.linalg.eigh(np.cov(y.T))[1][:, -3:]
    portfolios = y @ leading
    fit = np.linalg.lstsq(np.c_[np.ones(119), portfolios[:-1]], portfolios[1:])[0]
    centres = {"zero": np.zeros(3), "var": np.linalg.solve(np.eye(3) - fit[1:].T, fit[0])}
    for mean, expected in centres.items():
        own = model(
            factors={"curve": {"names": None, "observed": "yields"}},
            loadings=None,
            priors={"dynamics": {"kind": kind, "mean": mean}},
            estimator=SHORT,
        )
        prior, ctx = own.priors.on_table("dynamics"), own.priors.ctx
        hyper = {name: param.default() for name, param in prior.params(ctx).items()}
        np.testing.assert_allclose(prior.moments(ctx)(hyper)[0, -8:] @ leading, expected, atol=1e-8)
