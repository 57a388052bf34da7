"""Monte Carlo studies of a fit."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tsdsl
from builders import codes, family, macro, model, spec, yields
from tsdsl.experiments import replicating
from tsdsl.experiments.truth import truth_for

QUICK = {"estimator": {"starts": 1}}
COMMON = {"yields": {"variance": "common"}}
DECAY = "loadings.yields.decay"


@pytest.fixture(scope="module")
def run():
    return model(noise=COMMON, dynamics={"structure": "diagonal"}, **QUICK).fit()


def design_of(run, periods):
    return replicating.make_design(run, run.model, periods, 0)


def test_the_figures_are_those_of_separate_fits(run):
    table = tsdsl.montecarlo(run, 4, periods=150).table.set_index("parameter")
    design, truth = design_of(run, 150), run.params["estimate"]
    samples = (design.sample(np.random.default_rng([0, n])) for n in range(1, 5))
    frames = (pd.DataFrame(y, yields(150).index, yields().columns) for y in samples)
    fits = [tsdsl.compile(run.model.spec, frame).fit().params for frame in frames]
    errors = np.array([fit["estimate"] - truth for fit in fits])
    covered = [(fit["lower"] <= truth) & (truth <= fit["upper"]) for fit in fits]
    expected = [truth, errors.mean(0), errors.std(0, ddof=1), np.sqrt((errors**2).mean(0))]
    np.testing.assert_allclose(table[["truth", "bias", "sd", "rmse"]].T, expected, atol=1e-6)
    np.testing.assert_array_equal(table["coverage"], np.mean(covered, axis=0))


def test_the_command_gives_the_same_for_any_number_of_jobs(run, cli, tmp_path):
    asked = "montecarlo", run.save(tmp_path / "run"), "--replications", 20, "--format", "csv"
    one, two = (cli(*asked, "--jobs", jobs)[:2] for jobs in (1, 2))
    assert one == two
    assert pd.read_csv(io.StringIO(one[1]))["failures"].eq(0).all()


def test_portfolios_and_the_first_date_stay_those_of_the_run():
    noise = {"yields": {"variance": "common", "exact": "portfolios"}}
    fit = model(loadings=family("jsz"), noise=noise, **QUICK).fit()
    again = design_of(fit, 300).refit(1)
    ours, theirs = (each.model.constants["loadings.yields"]["weights"] for each in (fit, again))
    np.testing.assert_array_equal(ours, theirs)
    np.testing.assert_allclose(again.states[0], fit.states[0])
    assert (abs(again.params["estimate"] - fit.params["estimate"]) < 5 * again.params["sd"]).all()


def test_samples_have_the_gaps_and_observed_factors_of_their_own():
    frames = {"yields": yields(), "macro": macro(series=1)}
    frames["yields"].iloc[::3, -1] = np.nan
    loadings = {"yields": {"kind": "nelson_siegel", "factors": ["curve"]}}
    factors = {"real": {"observed": "macro"}}
    fit = model(frames, factors=factors, loadings=loadings, noise=COMMON, **QUICK).fit()
    again = design_of(fit, 180).refit(1)
    np.testing.assert_array_equal(again.data["10Y"].isna(), np.arange(180) % 3 == 0)
    np.testing.assert_array_equal(
        again.model.dynamics.ctx.observed_data[:, 0], again.data["growth"]
    )


def test_another_spec_has_a_truth_only_where_its_names_mean_the_same(run):
    def truth(**tables):
        return truth_for(run, replicating.on_the_same_data(run, spec(**tables)))

    known, larger = run.params["estimate"], truth(dynamics={"lags": 2})
    assert larger["noise.yields.sd[5Y]"] == known["noise.yields.sd"]
    assert larger["dynamics.lag2[level,level]"] == larger["dynamics.lag1[level,slope]"] == 0
    smaller = truth(noise=COMMON, dynamics={"structure": "diagonal"}, fixed={DECAY: 0.1})
    assert smaller.equals(known.rename(None).rename_axis(None))
    with pytest.warns(tsdsl.TsdslWarning, match="TS752"):
        table = tsdsl.montecarlo(run, 2, fit=spec(loadings=family("jsz"), noise=COMMON)).table
    assert table[["truth", "bias", "rmse", "coverage"]].isna().all(axis=None)
    assert table["mean"].notna().all()
    fewer = spec(data={"yields": {"exclude": ["5Y"]}})
    assert codes(lambda: tsdsl.montecarlo(run, 2, fit=fewer)) == ["TS750"]


def test_failures_are_counted_and_left_out(run, monkeypatch):
    short = spec(estimator={"starts": 1, "max_iter": 1})
    assert codes(lambda: tsdsl.montecarlo(run, 2, fit=short)) == ["TS751"]
    refit = replicating.Design.refit
    monkeypatch.setattr(replicating.Design, "refit", lambda d, n: refit(d, n + 0 // (n - 2)))
    with pytest.warns(tsdsl.TsdslWarning, match="1 of 3 replications failed"):
        found = tsdsl.montecarlo(run, 3)
    assert (list(found.estimates.index), list(found.failures["replication"])) == ([1, 3], [2])
    assert found.table["failures"].eq(1).all()


@pytest.mark.filterwarnings("ignore::tsdsl.TsdslWarning")
def test_a_posterior_keeps_its_priors_and_gives_its_own_intervals():
    gibbs = {"kind": "gibbs", "chains": 1, "warmup": 20, "draws": 20}
    fit = model(estimator=gibbs, fixed={DECAY: 0.06}).fit()
    again = design_of(fit, 150).refit(1)
    assert again.model.priors is fit.model.priors
    mean, lower, upper = replicating._outcome(replace(again, converged=True))
    assert (lower[1:] < mean[1:]).all()
    np.testing.assert_allclose(upper, again.draws.quantile(0.975))


def test_what_cannot_be_studied_says_why(run):
    assert codes(lambda: tsdsl.montecarlo(run, 1)) == ["TS701"]
    assert codes(lambda: tsdsl.montecarlo(run, 2, periods=2)) == ["TS701"]
    apart = model(yields(12), estimator={"kind": "each_date"}).fit()
    assert codes(lambda: tsdsl.montecarlo(apart, 2)) == ["TS703"]


def test_a_test_of_persistent_dynamics_is_doubted(run):
    assert "warnings" not in run.wald(f"{DECAY} = 0.06").attrs
    longer = design_of(run, 1000).refit(1)
    assert "warnings" not in longer.wald("dynamics.lag1[level,level] = 0.9").attrs
    with pytest.warns(tsdsl.TsdslWarning, match="TS753"):
        design_of(run, 40).refit(1).wald("dynamics.lag1[level,level] = 0.9")


@pytest.mark.slow
def test_the_wald_test_has_its_size(cli, tmp_path):
    """Not for the level's coefficients: its root of 0.997 biases them, and TS753 says so."""
    cli("init", tmp_path)
    fit = tsdsl.compile(tsdsl.load(tmp_path / "dns.toml")).fit()
    design, truth = design_of(fit, 400), fit.params["estimate"]
    joint = [f"dynamics.lag1[{factor},slope]" for factor in ("level", "slope", "curvature")]
    nulls = [[f"{name} = {truth[name]}" for name in names] for names in ([DECAY], joint)]
    refits = map(design.refit, range(1, 501))
    p = np.array([[again.wald(null)["p"].item() for null in nulls] for again in refits])
    rejected = (p < 0.05).mean(axis=0)
    print(rejected)
    assert ((rejected >= 0.03) & (rejected <= 0.09)).all()
