import pickle

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from builders import assert_exact_score, family, model
from tsdsl.graph.linalg import expm, stationary_law
from tsdsl.graph.program import Program
from tsdsl.graph.tracing import Graph, Untraceable
from tsdsl.pricing.gaussian import ContinuousPrices, DiscretePrices, Law

MONTHS, EYE = np.array([7.5, 0.4, 12.0, 60.0, 12.0]), np.eye(3)


def definite(a):
    return a @ a.T + EYE


def priced(prices, a, b, *step):
    made = prices(Law(a[0, 0], b[0], a[1], np.tanh(b) / 8, 100 * definite(a)), MONTHS, *step)
    return np.column_stack([made.d, made.Z])[:3, :3] + made.Z[2:] / 50


def stationary(a, b):
    mean, variance = stationary_law(np.tanh(a) / 4, b[0], definite(b))
    return mean + variance


def written(a, b):
    c = np.zeros((3, 3), like=a)
    c[:2], c[2, 1] = b[1:], a[0, 0]
    view = c[:, 1:]
    view *= a[:, :2]
    return c


def by_entry(a, b):
    c = np.zeros((3, 3), a.dtype)
    c[0], c[1:, 1:] = a[0], np.array([[1, 1 - b[0, 0]], [np.exp(b[1, 1] / 9), 0]])
    return (c / 9) @ np.asarray(b)


# Each maps two 3 × 3 matrices to a third.
OPERATIONS = {
    "add": lambda a, b: a + b[0],
    "subtract": lambda a, b: -a - b[:, :1],
    "multiply": lambda a, b: a * b * a,
    "divide": lambda a, b: a / (1 + np.square(b)),
    "power": lambda a, b: (1 + a**2) ** np.tanh(b) + a**0 + b**3 / 9,
    "exp": lambda a, b: np.exp(np.tanh(a)) + np.expm1(np.tanh(b)),
    "log": lambda a, b: np.log(1 + a * a) + np.log1p(b * b) + np.sqrt(1 + b * b),
    "waves": lambda a, b: np.sin(a) * np.cos(b) + np.cosh(a / 9) + np.sinh(b / 9),
    "where": lambda a, b: np.where((a > b) | (a <= -9), a, b * b) + np.abs(a) + np.clip(b, -1, 1),
    "untaken": lambda a, b: np.where(a > 0, np.log(np.where(a > 0, a, 1.0)), b),
    "matmul": lambda a, b: a @ b + a[0] @ b + (a @ b[0])[:, None] + a[0].dot(b[0]),
    "stacks": lambda a, b: (np.stack([a, b]) @ np.stack([b, a.T])).mean(axis=0),
    "sums": lambda a, b: a.sum(1, keepdims=True) + np.cumsum(b, 0) + b.trace() + np.diff(a).sum(),
    "einsum": lambda a, b: np.einsum("ij,kj,kk->ik", a, b, a) + np.outer(a[0], b[1]),
    "moves": lambda a, b: np.block([[a[:1], b[:1]], [b[1:], a[1:]]])[:, ::2] + np.diag(a[0]),
    "pads": lambda a, b: np.pad(np.triu(a)[1:, 1:], (0, 1)) + np.append(b[0, :2], 1.0),
    "solve": lambda a, b: np.linalg.solve(definite(a) + np.tanh(b) / 4, b),
    "inverse": lambda a, b: np.linalg.inv(definite(a)[::-1]) + np.linalg.matrix_power(b / 3, 3),
    "slogdet": lambda a, b: b * np.multiply(*np.linalg.slogdet(definite(a)[[1, 0, 2]])),
    "cholesky": lambda a, b: np.linalg.cholesky(definite(a) + np.triu(b, 1)),
    "expm": lambda a, b: expm(2 * np.tanh(a)) + b,
    "stationary": stationary,
    "discrete": lambda a, b: priced(DiscretePrices, a, b, 3.0),
    "continuous": lambda a, b: np.tanh(priced(ContinuousPrices, a, b / 9) / 99),
    "written": written,
    "by entry": by_entry,
}


def assert_adjoint(function, seed):
    rng, graph = np.random.default_rng(seed), Graph()
    x, weights, direction = rng.normal(size=(2, 3, 3)), rng.normal(size=9), rng.normal(size=18)
    traced = graph.variable(x)
    out = Program(graph, [traced], [function(*traced)]).run(x.ravel(), weights)
    np.testing.assert_allclose(out[:9], np.ravel(function(*x)), rtol=1e-9, atol=1e-11)
    up, down = (function(*(x + e * direction.reshape(x.shape))).ravel() for e in (1e-6, -1e-6))
    assert out[9:] @ direction == pytest.approx(weights @ (up - down) / 2e-6, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("name", OPERATIONS)
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32))
def test_each_adjoint_equals_differences(name, seed):
    assert_adjoint(OPERATIONS[name], seed)


@settings(max_examples=100)
@given(st.lists(st.sampled_from(list(OPERATIONS)), min_size=2, max_size=5), st.integers(0, 2**32))
def test_so_does_that_of_any_composition(names, seed):
    def composed(a, b):
        for name in names:
            a, b = np.tanh(OPERATIONS[name](a, b) / 3) + b / 2, a
        return a

    assert_adjoint(composed, seed)


@given(st.integers(0, 2**32))
def test_the_matrix_functions_are_scipys(seed):
    a, b = np.random.default_rng(seed).normal(size=(2, 3, 3))
    np.testing.assert_allclose(expm(3 * a), scipy.linalg.expm(3 * a), rtol=1e-9, atol=1e-11)
    variance = scipy.linalg.solve_discrete_lyapunov(np.tanh(a) / 4, definite(b))
    np.testing.assert_allclose(stationary_law(np.tanh(a) / 4, b[0], definite(b))[1], variance)


@pytest.mark.parametrize(
    "use", [bool, float, np.linalg.eigvals, lambda x: np.zeros(1).__setitem__(..., x)]
)
def test_a_traced_array_gives_no_value_away(use):
    with pytest.raises(Untraceable):
        use(Graph().variable(np.ones(1)))


def test_a_rejected_point_has_no_value_and_harms_no_other():
    graph = Graph()
    x = graph.variable(np.ones(1))
    program = Program(graph, [x], [np.linalg.cholesky(x[None])])
    assert program.gradient(np.array([-1.0])) == (-np.inf, 0)
    assert program.gradient(np.array([4.0])) == (2, 0.25)


def test_a_traced_model_can_be_sent_away_and_never_changes():
    compiled = model(loadings=family("jsz"))
    assert_exact_score(compiled)
    values = next(compiled.starts())
    assert pickle.loads(pickle.dumps(compiled)).loglik_at(values) == compiled.loglik_at(values)
    with pytest.raises(AttributeError):
        compiled.data = None
