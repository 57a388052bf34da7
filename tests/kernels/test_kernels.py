"""The collapsed steady-state kernels against the dense Gaussian law."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_lyapunov

import dense
from tsdsl.kernels.collapse import pack
from tsdsl.kernels.dense import stationary_moments
from tsdsl.kernels.kalman import Arrays, Kalman, sample_states
from tsdsl.statespace.observations import Observations
from tsdsl.statespace.portfolios import Portfolios
from tsdsl.statespace.state_space import StateSpace


@st.composite
def cases(draw, most_lags=3):
    """A system with lags, noiseless series and shifts, and data from it with gaps."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    r, lags = draw(st.integers(1, 3)), draw(st.integers(1, most_lags))
    N, n, m = draw(st.integers(1, 6)), draw(st.sampled_from([1, 2, 7, 45])), r * lags
    T = np.eye(m, k=-r)
    T[:r] = rng.normal(size=(r, m)) * 0.5 / m
    Q = np.zeros((n if draw(st.booleans()) else 1, m, m))
    root = rng.normal(size=(r, r))
    Q[:, :r, :r] = root @ root.T + np.eye(r)
    Q[2 * len(Q) // 3 + 1 :] *= 3
    Z = rng.normal(size=(N, draw(st.sampled_from([r, m]))))
    h = rng.uniform(0.01, 0.5, N)
    exact = draw(st.integers(0, min(r, N)))
    h[:exact], Z[:exact, :r] = 0.0, np.eye(r)[:exact] + 0.1 * Z[:exact, :r]
    Z[:exact, r:] *= 0.1
    if draw(st.booleans()):
        Z[exact:, -1] = 0.0
    order = rng.permutation(N)
    c = rng.normal(size=(n if draw(st.booleans()) else 1, m))
    system = Arrays(rng.normal(size=N), Z[order], h[order], c, T, Q, rng.normal(size=m), np.eye(m))
    y = dense.simulate(system, n, rng)
    y[rng.random(y.shape) < draw(st.sampled_from([0.0, 0.03, 0.4]))] = np.nan
    if draw(st.booleans()):
        y[: n // 2, -1] = np.nan
    return system, y, rng


def placed(system, y):
    form = SimpleNamespace(presample=0, roots={}, quotes={}, portfolios=Portfolios(y.shape[1], []))
    return StateSpace(form, system, None), Observations(y, form)


def scored(system, y):
    return StateSpace.score(*placed(system, y))


@given(cases())
def test_likelihood_and_smoother_match_the_dense_law(case):
    system, y, _ = case
    data = pack(y)
    kalman = Kalman(system, data)
    mean, cov = dense.conditional_states(system, y)
    assert scored(system, y)[0] == pytest.approx(dense.loglik(system, y), abs=1e-8)
    np.testing.assert_allclose(kalman.smoothed_means(data.values), mean, atol=1e-8)
    np.testing.assert_allclose(kalman.smoothed_variances(), np.einsum("titj->tij", cov), atol=1e-8)


@given(cases())
def test_score_matches_differences_of_the_dense_likelihood(case):
    system, y, rng = case
    _, score = scored(system, y)
    for name, gradient in score._asdict().items():
        direction = rng.normal(size=gradient.shape)
        if name in ("Q", "P1"):
            direction = direction + direction.swapaxes(-1, -2)
        # Five points allow a step that the dense filter's rounding does not swamp.
        heights = [
            dense.loglik(system._replace(**{name: getattr(system, name) + e * direction}), y)
            for e in 2e-5 * np.array([-2, -1, 1, 2])
        ]
        expected = np.dot([1, -8, 8, -1], heights) / (12 * 2e-5)
        assert np.vdot(gradient, direction) == pytest.approx(expected, rel=1e-5, abs=1e-5), name


def small_system(h):
    Z = np.array([[1, 0.9], [1, 0.6], [1, 0.4], [1, 0.2], [1, 0.1]])
    T, Q = np.diag([0.98, 0.9]), np.diag([0.1, 0.3])
    return Arrays(np.zeros(5), Z, np.array(h), np.zeros((1, 2)), T, Q[None], np.zeros(2), 20 * Q)


def test_variances_stop_updating_once_they_converge():
    kalman = Kalman(small_system([0.01] * 5), pack(np.zeros((500, 5))))
    assert kalman.slot.max() < 30


def nearly_exact(sd):
    system = small_system([0.01, sd**2, 0.01, 0.02, sd**2])
    y = dense.simulate(system, 30, np.random.default_rng(0))
    return system, y


@pytest.mark.parametrize("sd", [1e-3, 1e-6])
def test_vanishing_noise_keeps_the_likelihood_accurate(sd):
    system, y = nearly_exact(sd)
    loglik = scored(system, y)[0]
    assert loglik == pytest.approx(dense.loglik(system, y), abs=1e-6)


@pytest.mark.parametrize("sd", [1e-3, 1e-4])
def test_score_is_accurate_on_and_below_the_noise_floor(sd):
    system, y = nearly_exact(sd)
    _, score = scored(system, y)
    step = 1e-6 * np.eye(10)[2].reshape(5, 2)
    up, down = (dense.loglik(system._replace(Z=system.Z + e), y) for e in (step, -step))
    assert score.Z[1, 0] == pytest.approx((up - down) / 2e-6, rel=1e-5)


def test_more_noiseless_series_than_factors_have_no_density():
    ssm, y = placed(small_system([0, 0, 0, 0.1, 0.1]), np.ones((4, 5)))
    assert ssm.loglik(y) == -np.inf


@given(st.integers(0, 2**32), st.sampled_from([0.0, 0.5, 0.9999, 1.0001, 3.0]))
def test_stationary_moments_match_scipy(seed, radius):
    rng = np.random.default_rng(seed)
    T, c = rng.normal(size=(4, 4)), rng.normal(size=4)
    T *= radius / np.abs(np.linalg.eigvals(T)).max()
    stable, mean, variance = stationary_moments(T, c, np.eye(4))
    assert stable == (radius < 1)
    if stable:
        np.testing.assert_allclose(mean, np.linalg.solve(np.eye(4) - T, c), rtol=1e-6)
        np.testing.assert_allclose(variance, solve_discrete_lyapunov(T, np.eye(4)), rtol=1e-6)


@given(cases(most_lags=1))
def test_banded_draws_have_exactly_the_dense_conditional_law(case):
    """The draw is linear in the normals, so zeros give its mean and unit vectors its covariance."""
    system, y, _ = case
    n, m = min(len(y), 7), len(system.T)
    system, y = system._replace(h=system.h + 0.01, c=system.c[:n], Q=system.Q[-n:]), y[:n]
    draws = []
    for normals in np.eye(n * m + 1, n * m, -1):
        given_normals = SimpleNamespace(standard_normal=normals.reshape)
        draws.append(sample_states(system, pack(y), m, given_normals).ravel())
    mean, cov = dense.conditional_states(system, y)
    root = np.array(draws[1:]) - draws[0]
    np.testing.assert_allclose(draws[0], mean.ravel(), atol=1e-8)
    np.testing.assert_allclose(root.T @ root, cov.reshape(n * m, -1), atol=1e-8)
