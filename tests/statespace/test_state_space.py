"""`StateSpace` and its measurements, against the dense Gaussian law."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

import dense
from builders import codes, family, model, yields
from test_model import models


def first_rows(system, n):
    return replace(system, c=np.atleast_2d(system.c)[:n])


def assert_filter_is_dense(compiled):
    ssm, y = compiled.at(next(compiled.starts())), compiled.data.y
    filtered, system = ssm.filter(y), ssm.system
    assert filtered.loglik.sum() == pytest.approx(ssm.loglik(y), abs=1e-6)
    for t in (compiled.presample + 1, 20):
        later, earlier = (dense.loglik(first_rows(system, n), y[:n]) for n in (t + 1, t))
        assert filtered.loglik[t] == pytest.approx(later - earlier, abs=1e-5)
    unseen = np.vstack([y[:20], np.full(y.shape[1], np.nan)])
    mean, cov = dense.conditional_states(first_rows(system, 21), unseen)
    np.testing.assert_allclose(filtered.means[19], mean[19], atol=1e-5)
    np.testing.assert_allclose(
        filtered.errors[20], y[20] - system.d - system.Z @ mean[20], atol=1e-5
    )
    spread = system.Z @ cov[20, :, 20] @ system.Z.T + system.noise_cov()
    np.testing.assert_allclose(filtered.error_variances[20], spread.diagonal(), atol=1e-5)


@settings(max_examples=15)
@given(models())
def test_the_filter_gives_the_dense_law_date_by_date(compiled):
    assert_filter_is_dense(compiled)


def test_so_it_does_with_exact_portfolios():
    tables = {"loadings": family("jsz"), "noise": {"yields": {"exact": "portfolios"}}}
    assert_filter_is_dense(model(yields(40), **tables))


def test_simulated_panels_have_the_dense_moments():
    compiled = model(yields(40), loadings=family("jsz"), noise={"yields": {"exact": "portfolios"}})
    ssm, rng = compiled.at(next(compiled.starts())), np.random.default_rng(0)
    first = ssm.smooth(compiled.observations).means[:1]
    panels = np.array([ssm.simulate(3, rng, first)[1].ravel() for _ in range(4000)])
    _, _, mean, cov, _ = dense.joint_moments(
        replace(ssm.system, a1=first[0], P1=np.zeros((3, 3))), 3
    )
    sd = np.sqrt(cov.diagonal())
    assert (np.abs(panels.mean(axis=0) - mean) < 4.5 * sd / np.sqrt(4000)).all()
    np.testing.assert_allclose(panels.std(axis=0), sd, rtol=0.06)


def test_a_system_without_a_density_is_refused_and_not_read_from_unset_memory():
    compiled = model(noise={"yields": {"exact": ["3M", "6M"]}})
    ssm = compiled.at(next(compiled.starts()) | {"loadings.yields.decay": np.array(1e-12)})
    assert ssm.loglik(compiled.observations) == -np.inf
    for method in (ssm.filter, ssm.smooth, ssm.score):
        with pytest.raises(np.linalg.LinAlgError):
            method(compiled.observations)
    assert codes(lambda: ssm.filter(np.ones((5, 2)))) == ["TS705"]


def test_a_model_on_other_data_is_the_model_compiled_on_them():
    one, other = model(), model(yields(seed=3))
    values = next(one.starts())
    assert (
        one.with_data(other.data.y).loglik_at(values)
        == other.loglik_at(values)
        != one.loglik_at(values)
    )
