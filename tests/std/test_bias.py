"""Corrections of least squares for its bias, and the bootstrap behind the bands."""

import numpy as np
import pytest

import tsdsl
from builders import family, faults, model, paper, yields
from tsdsl_std.estimators.least_squares.autoregression import Autoregression, kilian

EXACT = {"loadings": family("jsz"), "noise": {"yields": {"exact": "portfolios"}}}


def exact(bias):
    return paper("joslin_singleton_zhu_2011/exact_portfolios.toml", f"estimator.bias={bias}")


def simulated(T, r, n=200):
    rng, z = np.random.default_rng(0), np.zeros((n, len(T)))
    for t in range(1, n):
        z[t] = T @ z[t - 1] + np.r_[rng.normal(size=r), np.zeros(len(T) - r)]
    return Autoregression(z - z.mean(axis=0), T, r, [np.arange(len(T))]), rng


@pytest.mark.parametrize(
    ("T", "r"), [([[0.6]], 1), ([[0.7, 0.3], [-0.2, 0.6]], 2), ([[0.5, 0.2], [1.0, 0.0]], 1)]
)
def test_popes_formula_is_the_mean_error_of_least_squares(T, r):
    var, rng = simulated(np.array(T), r)
    shocks = var.residuals(var.T)
    fits = var.refits(var.T, shocks - shocks.mean(axis=0), 20_000, rng)
    change = var.pope(var.T[None], np.atleast_2d(np.cov(shocks.T))[None])[0]
    assert np.abs(change).max() > 0.008
    np.testing.assert_allclose(var.T - fits.T.mean(axis=0), change, atol=0.0015)
    np.testing.assert_allclose(fits.cov.mean(axis=0), np.cov(shocks.T), atol=0.03)


def test_kilian_keeps_the_largest_stationary_share():
    T, change = np.array([0.9, 0.9, 1.01]), np.array([0.05, 0.205, -0.5])
    assert list(kilian(T[:, None, None], change[:, None, None])) == [1, 0.48, 0]


def test_separate_autoregressions_each_gain_their_closed_form():
    tables = {"dynamics": {"structure": "diagonal"}}
    plain, corrected = (
        model(estimator={"kind": "two_step", "bias": bias}, **tables).fit()
        for bias in ("none", "pope")
    )
    F, s = plain.system.T.diagonal(), corrected.system
    np.testing.assert_allclose(s.T, np.diag(F + (1 + 3 * F) / 119))
    np.testing.assert_allclose(s.a1, plain.factors.mean())
    assert "Pope's formula, 100%" in corrected.summary()


@pytest.mark.parametrize(
    ("bias", "wanted", "tolerance", "band"),
    [
        (
            "none",
            (0.96783, 0.160, 0.388, 1.301, 2.162, 0.921),
            (1e-5, 1e-3, 2e-3, 2e-3),
            (-0.95, 1.38, 0.1),
        ),
        (
            "pope",
            (0.99637, 0.755, 1.214, 1.210, 1.766, 1.431),
            (1e-5, 1e-3, 2e-3, 2e-3),
            (-2.05, 3.48, 0.35),
        ),
        ("indirect", (0.9990, 0.93, 1.63, 1.65, 1.917, 1.99), (3e-4, 0.02, 0.03, 0.05), None),
    ],
)
@pytest.mark.slow
def test_the_reference_premia(real_data, bias, wanted, tolerance, band):
    result = tsdsl.compile(exact(bias).spec.updated(estimator={"bands": "plain"})).fit()
    forward, ten = result.premia(["47M1M"]), result.premia(["10Y"], draws=band and 2000)
    found = [result.roots[0], np.linalg.matrix_power(result.system.T, 60)[0, 0]]
    found += [
        *forward[["risk_neutral", "premium"]].std(),
        ten["premium"].mean(),
        ten["premium"].iloc[-1],
    ]
    assert (np.abs(np.subtract(found, wanted)) < np.repeat(tolerance, [1, 1, 2, 2])).all(), found
    if band:
        assert list(ten[["q05", "q95"]].iloc[-1]) == pytest.approx(band[:2], abs=band[2])
    if bias != "none":
        centred = result.details["bias"][1]
        assert (centred["mean"], centred["last"]) == pytest.approx((1.651, 0.411), abs=2e-3)
        assert not result.maximised


def test_a_correction_leaves_the_fitted_yields_and_survives_saving(folder):
    plain, corrected = (model(estimator={"bias": b}, **EXACT).fit() for b in ("none", "pope"))
    np.testing.assert_allclose(corrected.fitted, plain.fitted, atol=1e-9)
    assert corrected.roots[0] > plain.roots[0] + 0.01
    assert tsdsl.open_run(corrected.save("run")).summary() == corrected.summary()


def test_an_explosive_estimate_is_not_corrected():
    rising = yields().add(1.04 ** np.arange(120) / 10, axis=0)
    tables = EXACT | {"estimator": {"bias": "pope"}}
    assert faults(model(rising, **tables).fit)[0].code == "TS511"
    result = model(rising, dynamics={"initial": "conditional"}, **tables).fit()
    assert {"TS510", "TS517"} <= {found.code for found in result.warnings}
    assert result.details["bias"][0]["roots"] == pytest.approx(result.roots, abs=1e-5)


@pytest.mark.parametrize(
    "tables",
    [
        {"loadings": family("jsz")},
        EXACT | {"dynamics": {"structure": "diagonal"}},
        EXACT | {"dynamics": {"shifts": ["1995-01"]}},
        EXACT | {"fixed": {"dynamics.lag1[level,slope]": 0}},
        {
            "dynamics": {"kind": "cvar", "rank": 2},
            "estimator": {"kind": "two_step", "bias": "pope"},
        },
    ],
)
def test_dynamics_that_are_not_least_squares_are_refused(tables):
    found = faults(lambda: model(**{"estimator": {"bias": "pope"}} | tables).fit())[0]
    assert (found.code, "`bias` corrects least squares" in found.message) == ("TS301", True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bias", "n", "least"), [("pope", 216, 0.88), ("none", 216, 0.85), ("none", 84, 0.75)]
)
@pytest.mark.parametrize("truth", ["none", "pope"])
def test_corrected_bands_cover_the_true_premium(real_data, truth, bias, n, least):
    """400 Gaussian samples of n months. The prices are known, so only the dynamics are fitted."""
    known, rng = exact(truth).fit(), np.random.default_rng(0)
    s, compiled, mean = known.system, known.model, known.factors.mean().to_numpy()
    values = known.values | {"dynamics.intercept": mean - s.T @ mean}
    ssm, pricer = compiled.at(values), compiled.spec.structure.estimator.plugin
    pricer, hits, h = pricer.model_copy(update={"bias": bias}), [], np.arange(1, 120)

    def neutral(c, T, x):
        law = ssm.panels["yields"].pricing.short_rate()
        prices = tsdsl.api.DiscretePrices(
            tsdsl.api.Law(law.d[0], law.Z[0], c, T, s.Q), h[-1:] + 1.0, 1
        )
        return prices.d[0] + prices.Z[0] @ x

    for _ in range(400):
        x, y = ssm.simulate(n, rng, known=known.states[[rng.integers(216)]])
        fit = np.linalg.lstsq(np.c_[np.ones(n - 1), x[:-1]], x[1:])[0].T
        sample = compiled.on_rows(slice(n)).with_data(y)
        start = values | {"dynamics.intercept": fit[:, 0], "dynamics.lag1": fit[:, 1:]}
        estimate = pricer.corrected(sample, tsdsl.api.Estimate(start, True), tsdsl.api.Job())
        laws = pricer.bootstrap(sample, estimate.values, 500, rng)
        low, high = np.quantile([neutral(a[:, 0], a[:, 1:], x[-1]) for a in laws], [0.05, 0.95])
        hits.append(low <= neutral(values["dynamics.intercept"], s.T, x[-1]) <= high)
    print(f"true dynamics {truth}, bias {bias}, {n} months: {np.mean(hits):.1%} covered")
    assert np.mean(hits) >= least
