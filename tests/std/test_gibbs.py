"""The Gibbs estimator: its smoother, priors, results and restarts."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from scipy import stats

import builders
import dense
import tsdsl
from builders import codes, family, model, spec, yields
from test_model import models
from tsdsl.api import ShockPath
from tsdsl.kernels import sample_states
from tsdsl_std.estimators.gibbs import driver
from tsdsl_std.estimators.gibbs.blocks.tobit import ShadowYields
from tsdsl_std.estimators.gibbs.chain import GibbsChain


def gibbs(**options):
    return {"kind": "gibbs", "chains": 2, "warmup": 100, "draws": 200} | options


@settings(max_examples=12)
@given(models())
def test_the_simulation_smoother_has_the_dense_conditional_law(compiled):
    values, rng, data = (
        next(compiled.starts()),
        np.random.default_rng(0),
        compiled.observations.packed,
    )
    system, r = compiled.at(values).arrays, compiled.form.r
    draws = np.array([sample_states(system, data, r, rng).ravel() for _ in range(1500)])
    mean, cov = dense.conditional_states(compiled.system_at(values), compiled.data.y)
    contrasts = rng.normal(size=(mean.size, 6))
    sd = np.sqrt(np.abs(np.diag(contrasts.T @ cov.reshape(mean.size, -1) @ contrasts)))
    errors = (draws - mean.ravel()) @ contrasts
    assert (np.abs(errors.mean(axis=0)) < 4.5 * sd / np.sqrt(1500) + 1e-5).all()
    np.testing.assert_allclose(errors.std(axis=0), sd, rtol=0.08, atol=1e-3)


@pytest.mark.parametrize(
    ("table", "law"),
    [
        (
            {"kind": "normal", "mean": 0.1, "sd": 2, "lower": 0},
            stats.truncnorm(-0.05, np.inf, 0.1, 2),
        ),
        ({"kind": "lognormal", "mean": -2, "sd": 0.5}, stats.lognorm(0.5, scale=np.exp(-2))),
        ({"kind": "gamma", "shape": 3, "scale": 0.1}, stats.gamma(3, scale=0.1)),
        ({"kind": "beta", "a": 2, "b": 3, "upper": 2}, stats.beta(2, 3, 0, 2)),
        ({"kind": "jeffreys", "lower": 0.01, "upper": 1}, stats.loguniform(0.01, 1)),
    ],
)
def test_prior_densities_and_draws_match_scipy(table, law):
    name, rng = "loadings.yields.decay", np.random.default_rng(0)
    priors = model(priors={name: table}, estimator=gibbs()).priors
    ours = [priors.log_density({name: np.array(x)}, [name]) for x in (0.05, 0.4)]
    assert np.diff(ours) == pytest.approx(np.diff(law.logpdf([0.05, 0.4])))
    assert (
        stats.kstest([priors.draw(name, np.zeros(()), rng) for _ in range(300)], law.cdf).pvalue
        > 0.001
    )


@pytest.mark.parametrize(
    ("priors", "code"),
    [
        ({"loadings.yields.decay": {"kind": "uniform", "lower": -2, "upper": -1}}, "TS120"),
        ({"dynamics.lag1": {"kind": "inverse_wishart", "df": 5, "scale": 1}}, "TS120"),
        ({"shocks.cov": {"kind": "inverse_wishart", "df": 1, "scale": 1}}, "TS120"),
        ({"dynamics.intercept": {"kind": "normal", "mean": [1, 2]}}, "TS120"),
        ({"dynamics": {"kind": "normal"}}, "TS120"),
        ({"dynamics": {"kind": "minnesota"}}, "TS302"),
        ({"dynamics.lag9": {"kind": "normal"}}, "TS111"),
        ({"dynamics.lag1": {"kind": "normal", "sd": -1}}, "TS103"),
    ],
)
def test_unsuitable_priors_are_refused(priors, code):
    assert codes(lambda: model(priors=priors, estimator=gibbs())) == [code]


def test_ml_says_that_it_ignores_priors():
    assert [w.code for w in model(priors={"dynamics.lag1": {"kind": "normal"}}).fit().warnings] == [
        "TS121"
    ]
    assert codes(lambda: spec(shocks={"kind": "dpm"})) == ["TS301"]


def test_a_posterior_run_reopens_whole(tmp_path):
    result = model(shocks={"kind": "dpm"}, estimator=gibbs()).fit()
    opened = tsdsl.open_run(result.save(tmp_path / "run"))
    assert opened.summary() == result.summary()
    for table in (
        lambda r: r.draws,
        lambda r: r.paths(),
        lambda r: r.forecast(2),
        lambda r: r.irf(2),
    ):
        pd.testing.assert_frame_equal(table(opened), table(result))
    with xr.open_datatree(tmp_path / "run" / "posterior.nc") as tree:
        slope = tree["posterior"]["dynamics.lag1"].sel(
            {"dynamics.lag1_dim_0": "slope", "dynamics.lag1_dim_1": "level"}
        )
        assert float(slope.mean()) == pytest.approx(
            result.params.loc["dynamics.lag1[slope,level]", "estimate"]
        )
    assert "outside_largest_cluster" in set(result.paths()["series"])


def test_short_chains_exit_with_status_3_and_advice(cli, folder):
    status, out, err = cli(
        "fit", "dns.toml", "--json", "--set", "estimator={kind='gibbs', warmup=5, draws=20}"
    )
    assert (status, "estimator.warmup" in err) == (3, True)
    assert {"ess", "rhat"} <= json.loads(out)["params"]["loadings.yields.decay"].keys()
    shown = cli("show", "dns.toml", "--set", "estimator.kind=gibbs")[1]
    assert "uniform(lower=0.01, upper=0.3)" in shown
    assert "simulation smoother" in shown


def test_paths_do_not_grow_with_the_draws_unless_asked():
    shapes = [
        model(yields(30), estimator=gibbs(chains=1, draws=500, keep_paths=keep))
        .fit()
        .posterior.paths.shape[1]
        for keep in (False, True)
    ]
    assert shapes == [250, 500]


@pytest.mark.slow
def test_the_draws_are_the_same_in_other_processes(monkeypatch):
    compiled = model(shocks={"kind": "sv"}, estimator=gibbs(draws=1000))
    alone = compiled.fit(jobs=1).draws
    monkeypatch.setattr(driver, "_WORTH_PROCESSES", -1.0)
    pd.testing.assert_frame_equal(compiled.fit(jobs=2).draws, alone, check_exact=True)


def test_an_interrupted_run_resumes_to_the_same_draws(cli, folder, monkeypatch):
    command = (
        "fit",
        "dns.toml",
        "--set",
        "shocks.kind=dpm",
        "--set",
        "estimator={kind='gibbs', warmup=200, draws=200}",
        "--jobs",
        1,
    )
    cli(*command, "--out", "unbroken")
    save, saves = driver.save_checkpoint, []

    def save_then_stop(*args):
        saves.append(save(*args))
        if len(saves) % 3 == 0:
            raise KeyboardInterrupt

    monkeypatch.setattr(driver, "ROUND_SECONDS", 0.1)
    monkeypatch.setattr(driver, "CHECKPOINT_SECONDS", 0.0)
    monkeypatch.setattr(driver, "save_checkpoint", save_then_stop)
    status, _, err = cli(*command)
    assert (status, "--resume" in err) == (130, True)
    while cli(*command, "--resume")[0] == 130:
        pass
    pd.testing.assert_frame_equal(
        tsdsl.open_run("runs/dns").draws, tsdsl.open_run("unbroken").draws, check_exact=True
    )
    assert [path.name for path in Path("runs").iterdir()] == ["dns"]


def test_shadow_yields_lie_below_the_bound_and_undo_its_bias():
    truth = yields() - 2.5
    result = model(
        truth.clip(lower=0.5), data={"yields": {"lower_bound": 0.5}}, estimator=gibbs()
    ).fit()
    shadow = result.paths().query("series == 'shadow[3M]'")["mean"].to_numpy()
    censored = (truth["3M"] <= 0.5).to_numpy()
    assert censored.sum() > 10
    assert (shadow[censored] <= 0.5).all()
    assert (
        np.abs(shadow - truth["3M"])[censored].mean() < 0.5 * (0.5 - truth["3M"])[censored].mean()
    )
    assert result.forecast(6)["q05"].min() >= 0.5


def test_a_shadow_value_in_a_var_has_the_dense_conditional_law():
    data = builders.macro(30).clip(lower=-1)
    data.iloc[12, 0] = -3.0
    tables = {"factors": {"f": {"observed": "m"}}, "dynamics": {"lags": 2}, "estimator": gibbs()}
    compiled = tsdsl.compile(
        tsdsl.Spec(version=1, data={"m": {"lower_bound": -2.0}}, **tables), {"m": data}
    )
    chain, block = (
        GibbsChain(compiled, next(compiled.starts()), np.random.default_rng(0)),
        ShadowYields(compiled),
    )
    chain.states = np.hstack([data, data.shift().fillna(0)])
    draws = [(block.step(chain, 0), chain.model.data.y[12, 0])[1] for _ in range(400)]
    data.iloc[12, 0] = np.nan
    mean, cov = dense.conditional_states(compiled.system_at(chain.values), data.to_numpy())
    sd = np.sqrt(cov[12, 0, 12, 0])
    assert (
        stats.kstest(
            draws, stats.truncnorm(-np.inf, (-2 - mean[12, 0]) / sd, mean[12, 0], sd).cdf
        ).pvalue
        > 0.001
    )


def test_premia_have_posterior_bands():
    premia = (
        model(loadings=family("jsz"), noise={"yields": {"exact": "portfolios"}}, estimator=gibbs())
        .fit()
        .premia(["10Y"])
    )
    assert ((premia["q05"] < premia["premium"]) & (premia["premium"] < premia["q95"])).all()


def test_a_central_draw_stands_in_for_a_posterior_mean_that_fits_badly(tmp_path):
    walks = np.random.default_rng(4).normal(size=(80, 3)).cumsum(axis=0)  # no relation is stable
    data = yields(80) + walks @ model().system(model().start).Z.T
    result = model(data, estimator=gibbs(chains=1), dynamics={"kind": "cvar"}).fit()
    assert "TS507" in [found.code for found in result.warnings]
    assert "at a central draw" in result.summary()
    assert result.loglik > result.model.loglik(result.params) + 10
    assert result.loglik == pytest.approx(dense.loglik(result.system, result.model.data.y))
    assert result.residuals.abs().mean().max() < 0.1
    turned = result.rotate(curve={"kind": "anchors", "series": ["3M", "2Y", "10Y"]}).factors
    np.testing.assert_allclose(turned, result.fitted[["3M", "24M", "120M"]], atol=0.02)
    reopened = tsdsl.open_run(result.save(tmp_path / "run"))
    assert reopened.roots == result.roots


@pytest.mark.parametrize(
    "tables",
    [
        {"dynamics": {"rank": 0}},
        {"dynamics": {"rank": 3, "lags": 2, "shifts": ["1991-06"]}},
        {"dynamics": {"rank": 1}, "fixed": {"dynamics.alpha[level,1]": 0}},
        {"fixed": {"dynamics.mean[slope]": -2}},
        {"identification": {"mean": "series"}, "dynamics": {"initial": "wide"}},
    ],
)
def test_cointegrated_draws_keep_their_restrictions_and_fit_the_data(tables):
    tables = builders.merge({"dynamics": {"kind": "cvar"}}, tables)
    top = model(**tables).fit()
    result = model(estimator=gibbs(chains=1, draws=40, warmup=40), **tables).fit()
    assert ((result.draws.std() > 1e-9) == (top.params["status"] != "fixed")).all()
    last = result.model.loglik(result.draws.iloc[-1])
    assert top.loglik - top.n_params - 10 < last < top.loglik + 2


def test_as_many_exact_series_as_relations_do_not_stop_the_sampler():
    tables = {"dynamics": {"kind": "cvar"}, "noise": {"yields": {"exact": ["3M", "10Y"]}}}
    result = model(yields(80), estimator=gibbs(chains=1), **tables).fit()
    assert result.params.loc["loadings.yields.decay", "ess"] > 10


def test_a_tight_prior_on_the_mean_does_not_freeze_the_relations():
    priors = {"dynamics.mean": {"kind": "normal", "mean": [6, -2, 0], "sd": 0.01}}
    tables = {"dynamics": {"kind": "cvar"}, "priors": priors}
    draws = model(yields(80), estimator=gibbs(chains=1, draws=60), **tables).fit().draws
    assert draws["dynamics.beta[level,1]"].nunique() > 20


def test_updated_volatilities_are_relative_to_their_own_average():
    result = model(shocks={"kind": "csv"}, estimator=gibbs(chains=1)).fit()
    paths = tsdsl.update(result, {"yields": yields()}).posterior.paths
    np.testing.assert_allclose(np.log(paths[..., 1:, -1]).mean(axis=-1), 0, atol=1e-12)


@pytest.mark.parametrize("change", [{"scales": np.ones(3)}, {"means": np.zeros((1, 2))}])
def test_a_misshapen_path_of_shocks_is_refused(change):
    path = ShockPath(np.zeros(9, int), np.eye(3)[None], np.ones(9))._replace(**change)
    with pytest.raises(ValueError, match="do not go together"):
        model().at(next(model().starts()), path)
