"""Maximum likelihood and the two-step estimator, against statsmodels and least squares."""

import numpy as np
import pytest
from statsmodels.tsa.api import VAR

import builders
import peers
import tsdsl
from builders import model, yields


def test_likelihood_and_standard_errors_match_statsmodels():
    data = yields(200)
    data.iloc[10:30, 2] = np.nan
    result = model(data, estimator={"errors": "hessian"}).fit()
    peer = peers.NelsonSiegelModel(data.to_numpy(), np.array(builders.MATURITIES), [])
    peer.ssm.tolerance = 0
    estimates = result.params["estimate"].to_numpy()
    theirs = peer.filter(estimates, cov_type="approx")
    assert result.converged
    assert result.loglik == pytest.approx(theirs.llf, abs=1e-6)
    np.testing.assert_allclose(result.params["sd"], theirs.bse, rtol=2e-3)
    assert np.abs(peer.score(estimates) * theirs.bse).max() < 0.02


def test_an_observed_var_is_ordinary_least_squares():
    data = builders.macro()
    spec = tsdsl.Spec(version=1, factors={"economy": {"observed": "macro"}}, dynamics={"lags": 2})
    result = tsdsl.compile(spec, {"macro": data}).fit()
    theirs = VAR(data.to_numpy()).fit(2)
    assert result.n_dates == 118
    assert result.loglik == pytest.approx(theirs.llf, abs=1e-6)
    np.testing.assert_allclose(result.values["dynamics.lag2"], theirs.coefs[1], atol=1e-5)


def test_two_step_is_two_regressions():
    data = yields()
    result = model(
        data, estimator={"kind": "two_step"}, fixed={"loadings.yields.decay": 0.0609}
    ).fit()
    factors = np.linalg.lstsq(result.system.Z, data.to_numpy().T)[0].T
    np.testing.assert_allclose(result.values["dynamics.lag1"], VAR(factors).fit(1).coefs[0])
    assert result.loglik < model(data).fit().loglik


def test_an_explosive_least_squares_start_is_pulled_inside():
    data = yields().add(0.2 * 1.04 ** np.arange(120), axis=0)
    assert (
        model(data, dynamics={"initial": "wide"}, estimator={"kind": "two_step"}).fit().roots[0] > 1
    )
    result = model(data).fit()
    assert result.converged
    assert result.roots[0] < 1


def test_a_fit_that_stops_short_says_so():
    result = model(estimator={"max_iter": 1}).fit()
    assert not result.converged
    assert "TS501" in [w.code for w in result.warnings]
    assert result.params["sd"].isna().all()
    assert "NOT CONVERGED" in result.summary()


def test_noise_on_its_floor_is_reported_and_has_no_standard_error():
    data = yields()
    data["36M"] = yields(noise=0)["36M"]
    data[["3M", "120M"]] = yields(noise=0)[["3M", "120M"]]
    result = model(data, fixed={"loadings.yields.decay": 0.06}).fit()
    bound = result.params.query("status == 'bound'")
    assert len(bound)
    assert bound["sd"].isna().all()
    assert bound["estimate"].max() < 0.00101
    assert bound.index[0] in result.warnings[0].message


@pytest.mark.parametrize("starts", [1, 3, 12])
def test_starts_sets_how_many_are_tried(starts):
    assert model(estimator={"starts": starts}).fit().details["starts"] == starts


def test_a_model_with_nothing_free_is_evaluated():
    start = model().start
    result = model(fixed=start.to_dict()).fit()
    assert (result.n_params, result.converged) == (0, True)
    assert result.loglik == pytest.approx(model().loglik(start))


def test_a_shift_rests_on_one_date_and_is_no_surer_than_a_shock():
    tables = {"dynamics": {"shifts": ["1995-06"]}, "noise": {"yields": {"variance": "common"}}}
    robust = model(**tables).fit()
    plain = model(**tables, estimator={"errors": "hessian"}).fit()
    shifts = robust.params.index.str.startswith("dynamics.shift")
    np.testing.assert_allclose(robust.params["sd"][shifts], [0.3, 0.4, 0.7], rtol=0.3)
    ours, theirs = (fit.wald("dynamics.shift = 0")["p"].iloc[-1] for fit in (robust, plain))
    assert ours == pytest.approx(theirs, rel=0.1)
