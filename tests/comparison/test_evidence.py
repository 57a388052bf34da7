"""The likelihood under latent shocks, the evidence, and what ArviZ finds in a run."""

import itertools
import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats

import harness
import tsdsl
from builders import codes, faults, macro, model, yields
from tsdsl.api import LatentShocks, ShockPath
from tsdsl.comparison.bridge import integrate
from tsdsl.model.particles import log_densities
from tsdsl_std.shocks.mixture import dirichlet
from tsdsl_std.shocks.volatility.common import CommonVolatility

SHORT = {"kind": "gibbs", "chains": 2, "warmup": 50, "draws": 400}
NORMAL = {"kind": "normal", "mean": 0, "sd": 1}
PRIORS = {"dynamics.lag1": NORMAL, "dynamics.intercept": NORMAL}
WISHART = {"shocks.cov": {"kind": "inverse_wishart", "df": 5, "scale": 0.2}}


def var(data, **tables):
    own = {"factors": {"all": {"observed": "y"}}, "estimator": SHORT} | tables
    return tsdsl.compile(tsdsl.Spec(version=1, **own), {"y": data})


def log_mean(logs):
    return special.logsumexp(logs) - np.log(len(logs))


def residuals(compiled, values):
    (c, T), y = compiled.transition(values), compiled.data.y
    return y[1:] - c - y[:-1] @ T.T


@pytest.mark.parametrize("hinted", [False, True])
def test_the_common_volatility_filter_agrees_with_a_grid(hinted):
    compiled = var(macro(60), shocks={"kind": "csv"})
    values = compiled.values_from({"shocks.vol_intercept": -0.05, "shocks.vol_variance": 0.1})
    e, h = residuals(compiled, values), np.linspace(-6, 6, 601)
    moves, law, wanted = (
        stats.norm.pdf(h, -0.05 + 0.9 * h[:, None], 0.1**0.5) * 0.02,
        1.0 * (abs(h) < 1e-9),
        [],
    )
    for shock in e:
        law = (
            law
            * stats.multivariate_normal.pdf(
                shock * np.exp(-h / 2)[:, None], cov=values["shocks.cov"]
            )
            * np.exp(-h)
        )
        wanted.append(np.log(law.sum()))
        law = law / law.sum() @ moves
    if hinted:
        hints, rng = (e[:, :, None] * e[:, None], np.empty(0)), np.random.default_rng(0)
        found = log_densities(compiled, values, compiled.priors, 1000, rng, hints)
    else:
        found = compiled.loglik_by_date(values, 10_000)
        np.testing.assert_allclose(found[1:], wanted, atol=0.06)
    assert found.sum() == pytest.approx(sum(wanted), abs=0.1)


@pytest.mark.parametrize("kind", ["sv", "csv", "dpm"])
def test_with_latent_factors_each_filter_agrees_with_averaging_kalman_filters(kind):
    data = yields(40, maturities=(3, 12, 60, 120))
    data.iloc[2, 1:] = np.nan
    priors = (
        {"shocks.cov": {"kind": "inverse_wishart", "df": 12, "scale": 2}} if kind == "dpm" else {}
    )
    shocks = {"kind": kind} | ({"base": "paper"} if priors else {})  # 6,000 draws can cover it
    compiled = model(data, shocks=shocks, estimator=SHORT, priors=priors).on_first(5)
    values, node, rng = next(compiled.starts()), compiled.shocks, np.random.default_rng(0)
    values = (
        values | {"dynamics.lag1": np.eye(3)} if kind == "dpm" else values
    )  # it has no intercept
    p = {own: values[name] for own, name in node.names.items()}
    paths = (node.part.simulate(None, p, 4, compiled.priors, rng, node.ctx) for _ in range(6000))
    wanted = log_mean([compiled.loglik_at(values, path) for path in paths])
    assert compiled.loglik_by_date(values, 20_000).sum() == pytest.approx(
        wanted, abs=0.3 if kind == "sv" else 0.06
    )


class Stepped(CommonVolatility):
    """As a third party would write it: with `advance`, and no filter of its own."""

    particle_filter = LatentShocks.particle_filter

    def advance(self, carry, p, count, priors, rng, ctx):
        h = np.zeros((count, 1))
        if carry is not None:
            h = rng.normal(
                p["vol_intercept"] + p["vol_persistence"] * carry, p["vol_variance"] ** 0.5
            )
        return h, ShockPath(np.zeros(count, int), p["cov"][None], np.exp(h[:, 0]))


def test_a_plugin_needs_only_to_advance_its_particles():
    tsdsl.register("stepped", Stepped)
    ours, theirs = (
        model(yields(30), shocks={"kind": k}, estimator=SHORT) for k in ("csv", "stepped")
    )
    found = [m.loglik_by_date(next(ours.starts()), 5000).sum() for m in (ours, theirs)]
    assert found[0] == pytest.approx(found[1], abs=0.15)


def test_the_bridge_integrates_a_skewed_density():
    rng, shapes = np.random.default_rng(0), np.array([1.5, 3, 20])
    draws = np.log(rng.gamma(shapes, size=(2000, 3)))
    for noise in (0.0, None):
        found = integrate(lambda u: shapes @ u - np.exp(u).sum(), draws, 2000, noise, rng)
        assert abs(found.log - special.gammaln(shapes).sum()) < 4 * found.se < 0.2


def test_the_bridge_takes_unbiased_estimates_that_are_often_zero():
    rng = np.random.default_rng(0)

    def estimate(u):
        return stats.norm.logpdf(u[0]) + np.log(4) if rng.random() < 0.25 else -np.inf

    found = integrate(estimate, rng.normal(size=(2000, 1)), 1000, 0.0, rng)
    assert abs(found.log) < 4 * found.se < 0.4


def test_a_marginal_likelihood_with_a_closed_form():
    y = macro(50)
    result = var(y, priors=PRIORS, fixed={"shocks.cov": [[0.8, 0], [0, 0.8]]}).fit(jobs=1)

    def exact(n):
        X = np.c_[np.ones(n - 1), y[: n - 1]]
        return stats.multivariate_normal.logpdf(y[1:n].T, cov=0.8 * np.eye(n - 1) + X @ X.T).sum()

    assert result.evidence(0).log_evidence == pytest.approx(exact(50), abs=0.1)
    found = result.evidence()
    assert (found.training, found.log_evidence) == (
        10,
        pytest.approx(exact(50) - exact(10), abs=0.1),
    )
    assert 0 < found.se < 0.05


@pytest.mark.parametrize("few", [dirichlet._FEW, 0])
@pytest.mark.parametrize("stated", [True, False])
def test_the_mixtures_evidence_is_its_sum_over_partitions(stated, few, monkeypatch):
    """Eight shocks that are data, in two groups, and nothing to estimate but the clusters."""
    monkeypatch.setattr(dirichlet, "_FEW", few)
    shocks = np.array([0.0, 0.1, 4.0, -0.2, 0.3, 4.4, 0.0, 3.7, -0.1])
    data = pd.DataFrame({"x": shocks}, yields(9).index)
    base = {"kind": "inverse_wishart", "df": 5, "scale": 1}
    whole = base | {"kind": "normal_inverse_wishart", "mean": 1, "precision": 0.2}
    fixed = {"dynamics.lag1": 0, "shocks.concentration": 0.7}
    compiled = var(
        data,
        shocks={"kind": "dpm"},
        priors={"shocks": whole} if stated else {"shocks.cov": base},
        fixed=fixed,
        estimator=SHORT | {"draws": 1500},
    )
    centres, weights, strength = np.ones(1), np.zeros(1), 0.2
    if not stated:
        sd = 10 * max(1, abs(compiled.priors.start["shocks.mean"].item()))
        centres, strength = np.linspace(-8, 12, 401), 5
        weights = stats.norm.logpdf(centres, 0, sd) + np.log(0.05)

    @cache
    def together(members):
        e, n = shocks[list(members)] - centres[:, None], len(members)
        density = stats.multivariate_t.logpdf(e, np.zeros(n), (np.eye(n) + 1 / strength) / 5, df=5)
        return density + np.log(0.7) + special.gammaln(n)

    @cache
    def partitions(rest):
        if not rest:
            return 0.0
        groups = (c for k in range(len(rest)) for c in itertools.combinations(rest[1:], k))
        return np.logaddexp.reduce(
            [
                together((rest[0], *g)) + partitions(tuple(i for i in rest[1:] if i not in g))
                for g in groups
            ]
        )

    wanted = special.logsumexp(partitions(tuple(range(1, 9))) + weights)
    wanted += special.gammaln(0.7) - special.gammaln(8.7)
    result = compiled.fit(jobs=1)
    if stated:
        found = compiled.loglik_by_date(result.values, 20_000).sum()
        assert found == pytest.approx(wanted, abs=0.03)
    assert result.evidence(0).log_evidence == pytest.approx(wanted, abs=0.15)


def test_a_mixture_of_one_cluster_is_as_unsure_of_the_intercept_as_normal_shocks_are():
    y = macro(40, series=1) + 10
    normal = var(y).fit(jobs=1).params.loc["dynamics.intercept[growth]"]
    one = var(y, shocks={"kind": "dpm"}, fixed={"shocks.concentration": 1e-9}).fit(jobs=1)
    found = one.params.loc["shocks.mean[growth]"]
    assert found["sd"] == pytest.approx(normal["sd"], rel=0.15)
    assert found["estimate"] == pytest.approx(normal["estimate"], abs=0.2 * normal["sd"])


@pytest.mark.parametrize(
    ("tables", "training", "wanted"),
    [
        ({"priors": PRIORS, "fixed": {"shocks.cov": (0.1 * np.eye(3)).tolist()}}, 0, -152.995),
        ({"priors": PRIORS | WISHART}, 0, 39.776),
        ({"priors": PRIORS | WISHART}, 60, 95.055),
    ],
)
def test_the_reference_evidence(real_data, tables, training, wanted):
    data = pd.read_csv(real_data / "diebold_li.csv", index_col=0, parse_dates=True)["1985":]
    compiled = var(data[["3M", "24M", "120M"]], dynamics={"initial": "conditional"}, **tables)
    found = compiled.fit(jobs=1).evidence(training)
    assert found.log_evidence == pytest.approx(wanted, abs=0.2)


@cache
def posterior():
    tables = {"noise": {"yields": {"variance": "common"}}, "fixed": {"loadings.yields.decay": 0.06}}
    return model(yields(60), dynamics={"structure": "diagonal"}, estimator=SHORT, **tables).fit(
        jobs=1
    )


def test_the_commands_with_default_priors(cli, folder):
    posterior().save("run")
    status, out, err = cli("analyze", "run", "evidence", "--json")
    (record,) = json.loads(out)
    assert (status, list(record), record["training"]) == (0, ["log_evidence", "se", "training"], 12)
    assert "scaled by the sample" in err
    status, _, err = cli("analyze", "run", "evidence", "--training", 0)
    assert (status, "noise.yields.sd are improper" in err) == (1, True)
    table = pd.DataFrame(json.loads(cli("analyze", "run", "priors", "--json")[1])).set_index(
        "parameter"
    )
    lag = table.loc["dynamics.lag1[level,level]"]  # N(0, 1), within the unit circle
    assert lag["prior_q95"] == pytest.approx(stats.truncnorm.ppf(0.95, -1, 1), abs=0.05)
    assert np.isnan(table.loc["noise.yields.sd", "prior_q50"])
    assert codes(model().fit().evidence) == ["TS711"]
    assert "draws" in faults(model(estimator=SHORT | {"draws": 8}).fit(jobs=1).evidence)[0].help


def test_compare_ranks_by_evidence_and_does_not_part_equals():
    y = macro(60)
    specs = [
        var(y, name=name, priors=PRIORS | WISHART, **more).spec
        for name, more in {
            "none": {"fixed": {"dynamics.lag1": 0}},
            "one": {},
            "same": {"estimator": SHORT | {"seed": 1}},
        }.items()
    ]
    table = tsdsl.compare(specs, y, training=0).table
    assert (table["name"][2], table["log_evidence"].is_monotonic_decreasing) == ("none", True)
    assert table["note"].notna().tolist() == [False, True, False]


def test_a_saved_run_has_the_groups_of_arviz(folder):
    result = posterior()
    with xr.open_datatree(result.save("run") / "posterior.nc") as tree:
        by_date = tree["log_likelihood"]["y"]
        entries = result.posterior.entries[1, int(by_date["draw"][3])]
        assert float(by_date[1, 3].sum()) == pytest.approx(
            result.model.loglik_at(result.model.space.unflatten(entries))
        )
        np.testing.assert_array_equal(tree["observed_data"]["y"], result.data)
        assert tree["sample_stats"]["acceptance_rate"].shape == (2, 400)
        assert {"dynamics.lag1", "shocks.cov"} <= set(tree["prior"]) - {"noise.yields.sd"}
    assert tsdsl.open_run("run").posterior.stats.keys() == {"acceptance_rate", "diverging"}


def test_a_scenario_reweights_the_draws():
    """Only the intercept is unknown, so its posterior given one more value has a closed form."""
    y = macro(12, series=1)
    fixed = {"dynamics.lag1": 0, "shocks.cov": [[1.0]]}
    result = var(y, priors={"dynamics.intercept": NORMAL}, fixed=fixed).fit(jobs=1)
    table = result.forecast(2, {"growth": [6.0]})
    assert table["mean"][1] == pytest.approx((y[1:].sum().item() + 6) / 13, abs=0.08)
    assert table["mean"][1] > result.forecast(2)["mean"][1] + 0.15
    assert 100 < table.attrs["effective_draws"] < 800


DESIGNS = {  # the factors' means and persistence, and the root of their shocks' covariance
    "curve": (
        np.array([7.5, -2.0, -0.3]),
        np.array([0.98, 0.96, 0.9]),
        np.linalg.cholesky([[0.09, -0.05, 0.03], [-0.05, 0.11, -0.01], [0.03, -0.01, 0.45]]),
    ),
    "unit": (np.zeros(2), np.array([0.9, 0.7]), np.eye(2)),
}


def simulated(truth, seed, design, n=240):
    mean, persistence, root = DESIGNS[design]
    rng, x, h = np.random.default_rng(seed), np.zeros((n, len(mean))), np.zeros(len(mean))
    for t in range(1, n):
        h = 0.95 * h + rng.normal(0, 0.35, len(h))
        sds = {"gaussian": 1.0, "sv": np.exp(h / 2), "dpm": 4.0 if rng.random() < 0.12 else 1.0}
        x[t] = persistence * x[t - 1] + root @ (sds[truth] * rng.normal(size=len(h)))
    return pd.DataFrame(mean + x, yields(n).index, list("abc")[: len(h)])


def leads(truth, design):
    """Of the true shocks' log evidence over the best of the others, on ten panels."""
    found = []
    for seed in range(10):
        data, estimator = simulated(truth, seed, design), SHORT | {"draws": 2000}
        logs = {
            kind: var(data, shocks={"kind": kind} | own, estimator=estimator).fit(jobs=1).evidence()
            for kind, own in (("gaussian", {}), ("sv", {}), ("dpm", {"base": "paper"}))
        }
        own = logs.pop(truth).log_evidence
        found.append(own - max(other.log_evidence for other in logs.values()))
    print(truth, design, np.round(found, 1))
    return np.array(found)


@pytest.mark.slow
@pytest.mark.parametrize("truth", ["gaussian", "sv", "dpm"])
def test_the_true_shocks_win_on_simulated_panels(truth):
    assert (leads(truth, "curve") > 0).sum() >= 8


@pytest.mark.slow
def test_normal_shocks_never_lose_by_much_to_a_mixture_whose_prior_is_centred_on_them():
    """The mixture nests them, and the paper's base measure all but knows these shocks' law."""
    assert np.abs(leads("gaussian", "unit")).max() < 3


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3, 8])
def test_the_default_prior_gives_a_mixture_no_lead_on_normal_shocks(seed):
    data, estimator = simulated("gaussian", seed, "curve"), SHORT | {"draws": 2000}
    normal, mixture = (
        var(data, shocks={"kind": kind}, estimator=estimator).fit(jobs=1).evidence().log_evidence
        for kind in ("gaussian", "dpm")
    )
    assert mixture < normal + 1


@pytest.mark.slow
def test_a_mixture_with_few_draws_of_one_size_is_sampled_further():
    estimator, shocks = SHORT | {"draws": 1500}, {"kind": "dpm", "base": "paper"}
    result = var(simulated("dpm", 0, "unit", 60), shocks=shocks, estimator=estimator).fit(jobs=1)
    activities = set()
    assert result.evidence(progress=lambda activity, *_: activities.add(activity)).se < 1
    assert "sampling 60 dates" in activities


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dns_normal", "dns_dpm", "var_dpm"])
def test_the_errors_on_cakmaklis_panel(real_data, name):
    assert harness.fit(f"cakmakli_2011/{name}.toml").evidence().se < 0.5
