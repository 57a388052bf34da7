"""Posterior means against those of an independent implementation, and against maximum likelihood."""

import numpy as np
import pytest

from builders import paper
from tsdsl_std.estimators.gibbs.plan import plan_blocks
from tsdsl_std.priors.moment_kernels import log_marginal

CCM = "carriero_clark_marcellino_2020"
FACTORS = ("level", "slope", "curvature")


def entries(name, labels, values, absolute=0.0, relative=0.0):
    tolerances = np.broadcast_to(absolute + relative * np.abs(values), len(values))
    return {
        f"{name}[{label}]": pair for label, *pair in zip(labels, values, tolerances, strict=True)
    }


def diagonal(name, values, **tolerance):
    return entries(name, [f"{f},{f}" for f in FACTORS], values, **tolerance)


def mixture(concentration, clusters, wide=True):
    return {
        "shocks.concentration": (concentration, 0.04 if wide else 0.03),
        "shocks.clusters": (clusters, 0.2 if wide else 0.15),
    }


def noise(values):
    return entries("100r", ["3M", "1Y", "10Y"], values, relative=0.015)


def correlations(values):
    return entries("corr", ["level,slope", "level,curvature", "slope,curvature"], values, 0.005)


def shrinkage(roots, drift, root_diagonal, root_rest, sd, weight, tolerances):
    prefix = "priors.dynamics"
    return (
        entries(f"{prefix}.roots", "123", np.array(roots) / 100, np.array([0.025, 0.15, 0.5]) / 100)
        | entries(
            f"{prefix}.shock_root", ["1,1", "2,2", "3,3"], root_diagonal, relative=tolerances[0]
        )
        | entries(f"{prefix}.shock_root", ["2,1", "3,1", "3,2"], root_rest, tolerances[1])
        | entries(f"{prefix}.noise_sd", ["3M", "1Y", "3Y", "10Y"], sd, *tolerances[2])
        | {f"{prefix}.k_inf": (drift, 0.002), f"{prefix}.weight": (weight, 0.02)}
    )


TARGETS = {
    "cakmakli_2011/var_normal": diagonal("dynamics.lag1", [0.994, 0.930, 0.847], absolute=0.002)
    | entries("dynamics.lag1", ["level,slope", "slope,curvature"], [-0.033, -0.119], 0.003)
    | entries("dynamics.intercept", FACTORS, [0.078, -0.005, -0.130], 0.015)
    | diagonal("shocks.cov", [0.1362, 0.2222, 0.1762], relative=0.01)
    | correlations([0.067, 0.285, 0.205]),
    "cakmakli_2011/var_dpm": diagonal("dynamics.lag1", [1.001, 0.947, 0.883], absolute=0.003)
    | mixture(0.437, 2.63, False),
    "cakmakli_2011/dns_normal": diagonal("dynamics.lag1", [0.9906, 0.9610, 0.9220], absolute=0.002)
    | entries("dynamics.intercept", FACTORS, [0.065, -0.073, -0.054], 0.01)
    | diagonal("shocks.cov", [0.1124, 0.319, 0.669], relative=0.01)
    | correlations([-0.101, 0.070, -0.021])
    | noise([10.40, 0.535, 3.66])
    | {"density": (8590, 6), "skewness": (0.10, 0.06), "kurtosis": (0.08, 0.06)},
    "cakmakli_2011/dns_dpmp": diagonal("dynamics.lag1", [0.9940, 0.9848, 0.9291], absolute=0.002)
    | entries("dynamics.intercept", FACTORS, [0.040, -0.024, -0.057], 0.01)
    | mixture(0.52, 3.16)
    | {"density": (8613, 6)},
    "cakmakli_2011/dns_dpm": diagonal("dynamics.lag1", [0.9932, 0.9853, 0.9300], absolute=0.002)
    | mixture(0.53, 3.26)
    | noise([10.08, 0.546, 3.68])
    | entries("shocks.largest_variance", FACTORS, [0.0802, 0.131, 0.357], relative=0.02)
    | entries("outside", [1980, 1995, 2008], [0.80, 0.02, 0.41], 0.03)
    | {
        "shocks.largest_share": (0.86, 0.005),
        "density": (8614, 6),
        "skewness": (0.19, 0.06),
        "kurtosis": (0.18, 0.06),
    },
    "cakmakli_2011/dns_dpm_free_decay": diagonal(
        "dynamics.lag1", [0.9930, 0.9863, 0.9239], absolute=0.002
    )
    | mixture(0.52, 3.20)
    | {
        "loadings.yields.decay": (0.0549, 0.0003),
        "decay sd": (0.0012, 0.0002),
        "density": (8643, 6),
    },
    f"{CCM}/jsz_var": shrinkage(
        [-0.2, -3.15, -10.7],
        0.010,
        [0.705, 0.21, 0.083],
        [0.136, -0.069, -0.041],
        [0.056, 0.051, 0.019, 0.035],
        0.533,
        (0.03, 0.007, (0.003, 0)),
    ),
    f"{CCM}/jsz_var_csv": shrinkage(
        [-0.202, -3.6, -10.7],
        0.022,
        [1.07, 0.329, 0.135],
        [0.227, -0.116, -0.053],
        [0.094, 0.082, 0.029, 0.054],
        0.572,
        (0.05, 0.012, (0, 0.06)),
    )
    | {"shocks.vol_intercept": (-0.134, 0.02), "shocks.vol_persistence": (0.876, 0.015)}
    | {"shocks.vol_variance": (0.142, 0.015), "shocks.mean_log_variance": (-1.10, 0.08)},
    f"{CCM}/factor_var_csv": {"priors.dynamics.weight": (0.61, 0.02)},
    f"{CCM}/jsz_var_csv_one_lag": {"priors.dynamics.weight": (0.24, 0.02)},
}


def measured(result):
    draws, found = result.draws, result.params["estimate"].to_dict()
    for name, values in draws.items():
        if name.startswith("noise."):
            found[name.replace("noise.yields.sd", "100r")] = 100 * (values**2).mean()
        elif name.startswith("shocks.cov["):
            variances = [draws[f"shocks.cov[{f},{f}]"] for f in name[11:-1].split(",")]
            found[name.replace("shocks.cov", "corr")] = (
                values / np.sqrt(variances[0] * variances[1])
            ).mean()
    outside = result.paths().query("series == 'outside_largest_cluster'")
    found |= {
        f"outside[{year}]": share
        for year, share in outside.groupby(outside["date"].dt.year)["mean"].mean().items()
    }
    found |= next((row for row in result.details["predictive_p"] if row["series"] == "2Y"), {})
    return found | {
        "density": result.details.get("predictive_density"),
        "decay sd": result.params["sd"].get("loadings.yields.decay"),
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", TARGETS)
def test_posterior_targets(real_data, name):
    result = paper(f"{name}.toml").fit(jobs=1)
    found = measured(result)
    assert {
        key: found[key]
        for key, (value, room) in TARGETS[name].items()
        if abs(found[key] - value) > room
    } == {}
    assert result.converged


def test_the_minnesota_weight(real_data):
    short = "estimator={chains=1, warmup=100, draws=600, thin=1}"
    result = paper(f"{CCM}/minnesota_var_csv.toml", "shocks.kind=gaussian", short).fit()
    assert result.values["priors.dynamics.weight"] == pytest.approx(1.72, abs=0.03)


def test_the_marginal_likelihood_of_the_no_arbitrage_prior(real_data):
    compiled = paper(f"{CCM}/jsz_var.toml")
    point = {"roots": [-0.002, -0.03, -0.1], "k_inf": 0.03, "noise_sd": 0.06}
    values = compiled.values_from(
        {f"priors.dynamics.{name}": value for name, value in point.items()}
    )
    y = compiled.data.y
    rows = np.column_stack([np.ones(273), y[2:-1], y[1:-2], y[:-3], y[3:]])
    own = {name.rpartition(".")[2]: value for name, value in values.items()}
    ours = log_marginal(plan_blocks(compiled)[1].moments(own), 0.5 * 273, rows.T @ rows, 273, 28)
    assert ours - 9 * 273 / 2 * np.log(np.pi) == pytest.approx(2587.491, abs=0.001)


JKW = "jungbacker_koopman_van_der_wel_2009"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("nelson_siegel", ()),
        ("nelson_siegel", ("dynamics.kind=cvar",)),
        (f"{JKW}/smooth_table_6", ()),
        (f"{JKW}/afns", ()),
        ("joslin_singleton_zhu_2011/exact_portfolios", ()),
    ],
)
def test_weak_priors_give_posterior_means_near_the_maximum(real_data, name, settings):
    top = paper(f"{name}.toml", *settings).fit().params.query("status == 'free'")
    posterior = (
        paper(f"{name}.toml", *settings, "estimator.kind=gibbs").fit(jobs=1).params.loc[top.index]
    )
    # Near a second unit root the mean is barely held, which the curvature at the peak cannot show.
    loose = top.index.str.startswith("dynamics.mean") & ("dynamics.kind=cvar" in settings)
    scale = top["sd"].mask(loose, posterior["sd"])
    distance = (posterior["estimate"] - top["estimate"]).abs() / scale
    print(
        f"R-hat {posterior['rhat'].max():.3f}, distance {distance.median():.2f} to {distance.max():.2f}"
    )
    assert posterior["rhat"].max() < 1.05
    assert distance.median() < 0.35
    assert distance.max() < 2
