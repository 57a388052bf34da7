"""The dynamic Nelson-Siegel model in JAX, as fast as we know how to make it.

The series are collapsed to three (Jungbacker and Koopman, 2015), the filter is a jitted scan, the
gradient is in reverse mode, and BFGS runs in coordinates whitened by the exact Hessian.
"""

import os

# One thread. The second flag compiles the whole scan as one kernel: by default, XLA dispatches each
# operation of each step.
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
if "XLA_AT_DEFAULTS" not in os.environ:
    os.environ["XLA_FLAGS"] += (
        " --xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=10000000"
    )

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_cpu_enable_async_dispatch", False)
UPPER = np.triu_indices(3)
DIAGONAL = UPPER[0] == UPPER[1]


def natural(u):
    """Decay, intercept, lag1, cov and noise sd. Scales are in logs, and cov is a Cholesky factor."""
    root = jnp.zeros((3, 3)).at[UPPER].set(jnp.where(DIAGONAL, jnp.exp(u[13:19]), u[13:19]))
    return jnp.exp(u[0]), u[1:4], u[4:13].reshape(3, 3), root.T @ root, jnp.exp(u[19:])


def entries(u):
    """In tsdsl's order."""
    decay, c, T, Q, sd = natural(u)
    return jnp.concatenate([decay[None], c, T.ravel(), Q[UPPER], sd])


def unconstrained(params):
    cov = np.zeros((3, 3))
    cov[UPPER] = params[13:19]
    root = np.linalg.cholesky(cov + np.triu(cov, 1).T).T[UPPER]
    root[DIAGONAL] = np.log(root[DIAGONAL])
    return np.concatenate([np.log(params[:1]), params[1:13], root, np.log(params[19:])])


def product(A, B):
    """XLA fuses this with its neighbours, which it does not do for `A @ B`."""
    return (A[:, :, None] * B).sum(axis=1)


def inverse(F):
    """Of a symmetric 3 × 3 matrix, with its determinant. A call to LAPACK costs far more."""
    cofactors = jnp.cross(jnp.roll(F, -1, axis=0), jnp.roll(F, -2, axis=0))
    determinant = (F[0] * cofactors[0]).sum()
    return cofactors / determinant, determinant


def loss(u, yields, maturities):
    """Minus the log-likelihood. It is NaN or infinite where the state has no stationary law."""
    decay, c, T, Q, sd = natural(u)
    x = decay * maturities
    slope = -jnp.expm1(-x) / x
    Z, y = (
        jnp.column_stack([jnp.ones_like(x), slope, slope - jnp.exp(-x)]) / sd[:, None],
        yields / sd,
    )
    H, precision = inverse(Z.T @ Z)
    collapsed = y @ Z @ H
    left_out = ((y - collapsed @ Z.T) ** 2).sum()
    left_out += len(y) * (2 * jnp.log(sd).sum() + jnp.log(precision))

    def step(state, seen):
        a, P = state
        weight, determinant = inverse(P + H)
        error = seen - a
        weighted = (weight * error).sum(axis=1)
        a, P = seen - (H * weighted).sum(axis=1), H - product(product(H, weight), H)
        state = c + (T * a).sum(axis=1), product(product(T, P), T.T) + Q
        return state, jnp.log(determinant) + (error * weighted).sum()

    mean = jnp.linalg.solve(jnp.eye(3) - T, c)
    variance = jnp.linalg.solve(jnp.eye(9) - jnp.kron(T, T), Q.ravel()).reshape(3, 3)
    _, terms = jax.lax.scan(step, (mean, variance), collapsed)
    return (terms.sum() + left_out + y.size * np.log(2 * np.pi)) / 2


score = jax.jit(jax.value_and_grad(loss))
hessian = jax.jit(jax.hessian(loss))
jacobian = jax.jit(jax.jacfwd(entries))


def fit(yields, maturities, start):
    """The log-likelihood at the peak, and standard errors from the exact Hessian there."""
    data, origin = (jnp.asarray(yields), jnp.asarray(maturities)), unconstrained(np.asarray(start))
    heights, vectors = np.linalg.eigh(np.asarray(hessian(origin, *data)))
    basis = vectors / np.sqrt(np.abs(heights))

    def whitened(z):
        u = origin + basis @ z
        if np.abs(np.linalg.eigvals(u[4:13].reshape(3, 3))).max() >= 1:
            return 1e6, np.zeros(len(z))
        value, gradient = score(u, *data)
        return float(value), np.asarray(gradient) @ basis

    found = minimize(whitened, 0 * origin, jac=True, method="BFGS", options={"gtol": 3e-3})
    top = origin + basis @ found.x
    slopes = np.asarray(jacobian(top))
    covariance = slopes @ np.linalg.solve(np.asarray(hessian(top, *data)), slopes.T)
    return -found.fun, np.sqrt(covariance.diagonal())
