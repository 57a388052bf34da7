"""The judge of the kernels: the joint Gaussian law of all states and data, written out."""

import numpy as np


def joint_moments(s, n):
    """Mean and covariance of the stacked states and of the stacked data, and their covariance."""
    m = len(s.T)
    c = np.broadcast_to(s.c, (n, m))
    Q = np.broadcast_to(s.Q, (n, m, m))
    mean, cov = np.zeros((n, m)), np.zeros((n, m, n, m))
    mean[0], cov[0, :, 0] = s.a1, s.P1
    for t in range(1, n):
        mean[t] = c[t] + s.T @ mean[t - 1]
        for u in range(t):
            cov[t, :, u] = s.T @ cov[t - 1, :, u]
            cov[u, :, t] = cov[t, :, u].T
        cov[t, :, t] = s.T @ cov[t - 1, :, t - 1] @ s.T.T + Q[t]
    cov = cov.reshape(n * m, n * m)
    Z = np.kron(np.eye(n), np.pad(s.Z, ((0, 0), (0, m - s.Z.shape[1]))))
    noise = s.noise_cov() if hasattr(s, "noise_cov") else np.diag(s.h)
    y_mean = np.tile(s.d, n) + Z @ mean.ravel()
    noise = np.kron(np.eye(n), noise)
    if getattr(s, "noise_roots", None) is not None:
        mixing = np.eye(len(s.h)) if s.noise_loadings is None else s.noise_loadings
        by_lag = [mixing * (s.h * s.noise_roots**lag) @ mixing.T for lag in range(n)]
        noise = np.block([[by_lag[abs(t - u)] for u in range(n)] for t in range(n)])
    return mean.ravel(), cov, y_mean, Z @ cov @ Z.T + noise, cov @ Z.T


def loglik(s, y):
    seen = ~np.isnan(y.ravel())
    _, _, mean, cov, _ = joint_moments(s, len(y))
    error, cov = (y.ravel() - mean)[seen], cov[np.ix_(seen, seen)]
    quadratic = error @ np.linalg.solve(cov, error)
    return -0.5 * (seen.sum() * np.log(2 * np.pi) + np.linalg.slogdet(cov)[1] + quadratic)


def conditional_states(s, y):
    """Mean (n, m) and joint covariance (n, m, n, m) of the states given the data."""
    n, m = len(y), len(s.T)
    seen = ~np.isnan(y.ravel())
    mean, cov, y_mean, y_cov, cross = joint_moments(s, n)
    gain = np.linalg.solve(y_cov[np.ix_(seen, seen)], cross[:, seen].T).T
    mean = mean + gain @ (y.ravel() - y_mean)[seen]
    return mean.reshape(n, m), (cov - gain @ cross[:, seen].T).reshape(n, m, n, m)


def simulate(s, n, rng):
    _, _, mean, cov, _ = joint_moments(s, n)
    return rng.multivariate_normal(mean, cov, method="eigh").reshape(n, -1)
