"""Bonds and par yields, against an independent implementation's figures."""

import numpy as np
import pytest

from builders import paper

X = np.array([4.0, -3.0, -2.0])
AFNS = ("dynamics.kind=diffusion", "dynamics.structure=diagonal", "shocks.structure=diagonal")


def compiled(panel, kind, *settings):
    own = {"afns": AFNS, "svensson": ('factors.curve.names=["a", "b", "c", "d"]',)}.get(kind, ())
    return paper(f"bonds/{panel}.toml", f"loadings.{panel}.kind={kind}", *own, *settings)


def stated(panel, kind):
    roots = np.array([0.98, 0.95, 0.9])
    dynamics = {"lag1": np.diag(roots), "intercept": X * (1 - roots)}
    if kind == "afns":
        dynamics = {"reversion": np.diag([0.02, 0.05, 0.1]), "mean": X}
    return {f"dynamics.{name}": value for name, value in dynamics.items()} | {
        f"loadings.{panel}.decay": np.array(0.03),
        f"noise.{panel}.sd": np.array(0.05),
        "shocks.cov": np.diag([0.2, 0.3, 0.6]) ** 2,
    }


def test_the_stated_quotes(real_data):
    def par(*settings):
        ssm = compiled("par", "nelson_siegel", *settings).at(stated("par", ""))
        return ssm.panels["par"].mean(X)

    assert par()[[0, 3, 7]] == pytest.approx([1.047631, 1.412378, 2.659228], abs=1e-6)
    assert par("data.par.frequency=1")[7] == pytest.approx(2.677374, abs=1e-6)
    gilts = compiled("gilts", "nelson_siegel")
    bonds, ssm = gilts.data.panels["gilts"].bonds, gilts.at(stated("gilts", ""))
    frame, quotes, first = bonds.frame, bonds.quotes, len(gilts.form.series)
    (at,) = np.flatnonzero((frame["date"] == "2013-02-28") & (frame["maturity"] == "2022-03-07"))
    row = bonds.rows[at]
    seen = ssm.nonlinear.added(X[None], quotes.addresses(row + 1)[-1:, None], first + quotes.width)[
        0
    ]
    assert seen[0, first + at - bonds.rows.searchsorted(row)] == pytest.approx(2.519659, abs=1e-6)


@pytest.mark.parametrize(
    ("panel", "kind", "logliks"),
    [
        ("gilts", "nelson_siegel", (1706.1859, 1712.2758)),
        ("gilts", "afns", (2181.6749, 2169.8720)),
        ("par", "nelson_siegel", (839.6253, 840.8936)),
        ("par", "afns", (839.5038, 840.9210)),
    ],
)
def test_the_stated_likelihoods(real_data, panel, kind, logliks):
    for settings, loglik in zip([("filter.passes=1",), ()], logliks, strict=True):
        found = compiled(panel, kind, *settings).loglik_at(stated(panel, kind))
        assert found == pytest.approx(loglik, abs=0.001)


@pytest.mark.parametrize(
    ("panel", "kind", "loglik", "decay", "rmse"),
    [
        ("gilts", "nelson_siegel", 3226.244, 0.03777, 7.56),
        ("gilts", "afns", 3232.184, 0.02620, 7.12),
        pytest.param(
            "gilts", "svensson", 4056.003, [0.03365, 0.02069], 5.55, marks=pytest.mark.slow
        ),
        ("brazil", "nelson_siegel", 1952.470, 0.11393, 8.39),
        ("brazil", "afns", 1399.753, 0.10136, 9.09),
        ("par", "nelson_siegel", 1640.542, 0.04299, 5.98),
        ("par", "afns", 1470.296, 0.03965, 6.29),
    ],
)
def test_the_fits(real_data, panel, kind, loglik, decay, rmse):
    model = compiled(panel, kind)
    fit = model.fit()
    assert (fit.converged, fit.identified) == (True, True)
    assert fit.loglik == pytest.approx(loglik, abs=0.02)
    assert fit.values[f"loadings.{panel}.decay"] == pytest.approx(np.array(decay), abs=0.0002)
    ssm, quotes, first = model.at(fit.values), model.form.quotes[panel], len(model.form.series)
    states = ssm.filter(model.observations).means
    fitted = ssm.nonlinear.added(
        states, quotes.addresses(len(states))[:, None], first + quotes.width
    )[0]
    errors = (model.observations.seen - fitted)[:, first:]
    assert 100 * np.sqrt(np.nanmean(errors**2)) == pytest.approx(rmse, abs=0.05)
