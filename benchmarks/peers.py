"""The dynamic Nelson-Siegel model in statsmodels: as its docs teach it, and tuned."""

import numpy as np
from scipy.optimize import minimize
from statsmodels.tsa.statespace.mlemodel import MLEModel

UPPER = np.triu_indices(3)


class NelsonSiegelModel(MLEModel):
    """Parameters as in tsdsl: decay, intercept, lag1, the upper triangle of cov, noise sd."""

    def __init__(self, yields, maturities, start):
        super().__init__(yields, k_states=3, initialization="stationary")
        self.maturities, self._start = maturities, np.asarray(start)
        self["selection"] = np.eye(3)

    @property
    def start_params(self):
        return self._start

    def transform_params(self, unconstrained):
        params = np.array(unconstrained)
        root = np.zeros((3, 3), params.dtype)
        root[UPPER] = params[13:19]
        params[13:19] = (root.T @ root)[UPPER]
        params[0] = np.exp(params[0])
        return params

    def untransform_params(self, constrained):
        params = np.array(constrained)
        params[13:19] = np.linalg.cholesky(_symmetric(params[13:19])).T[UPPER]
        params[0] = np.log(params[0])
        return params

    def update(self, params, **kwargs):
        params = super().update(params, **kwargs)
        x = params[0] * self.maturities
        slope = (1 - np.exp(-x)) / x
        self["design"] = np.column_stack([np.ones_like(x), slope, slope - np.exp(-x)])
        self["state_intercept"] = params[1:4]
        self["transition"] = params[4:13].reshape(3, 3)
        self["state_cov"] = _symmetric(params[13:19])
        self["obs_cov"] = np.diag(params[19:] ** 2)


def _symmetric(upper):
    matrix = np.zeros((3, 3), upper.dtype)
    matrix[UPPER] = upper
    return matrix + np.triu(matrix, 1).T


def fit_as_documented(yields, maturities, start):
    """BFGS on complex-step gradients, and standard errors from the numerical Hessian."""
    model = NelsonSiegelModel(yields, maturities, start)
    result = model.fit(method="bfgs", maxiter=1000, disp=False, cov_type="approx")
    return result.llf, result.bse


def fit_tuned(yields, maturities, start):
    """The univariate filter, finite differences, and L-BFGS on curvature-scaled coordinates."""
    model = NelsonSiegelModel(yields, maturities, start)
    model.ssm.filter_univariate = True

    def loss(u):
        if np.abs(np.linalg.eigvals(u[4:13].reshape(3, 3))).max() >= 1:
            return 1e6
        return -model.loglike(u, transformed=False)

    origin = model.untransform_params(model.start_params)
    level, steps = loss(origin), 1e-4 * np.eye(len(origin))
    curvature = [(loss(origin + e) - 2 * level + loss(origin - e)) / 1e-8 for e in steps]
    scale = 1 / np.sqrt(np.abs(curvature))
    found = minimize(
        lambda z: loss(origin + scale * z) - level,
        np.zeros(len(origin)),
        method="L-BFGS-B",
        options={"eps": 1e-6, "gtol": 1e-2, "ftol": 1e-8, "maxcor": 40, "maxfun": 10**6},
    )
    params = model.transform_params(origin + scale * found.x)
    result = model.filter(params, cov_type="approx")
    return result.llf, result.bse
