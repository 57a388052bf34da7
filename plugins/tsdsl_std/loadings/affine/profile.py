"""An affine model's likelihood with all but its risk-neutral roots concentrated out.

The roots decide the space that the loadings span. With z the observed factors and the exactly
priced yields, the other yields are then a restricted regression on z, and z's own dynamics are
least squares. Lags in the short rate, and restrictions on the dynamics, are left out.

Every array has a first axis of trial polynomials, which are worked on together.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tsdsl.api import Array, Context
from tsdsl_std.loadings.affine.roots import Roots
from tsdsl_std.loadings.affine.yields import YieldForm, spread

_LEAST_VARIANCE = 1e-6


class Fitted(NamedTuple):
    deviance: Array  # minus the log-likelihood, up to a constant
    residuals: Array  # half their sum of squares moves as the deviance does, near the given scales
    noise: Array  # the other yields' standard deviations
    shocks: Array  # the Cholesky factor of the covariance of the latent factors' shocks
    d: Array
    Z: Array  # on the observed factors, then the latent ones with unit shocks


def solve(A: Array, B: Array) -> Array:
    """One singular trial must not stop the others."""
    try:
        return np.asarray(np.linalg.solve(A, B))
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.pinv(np.nan_to_num(A)) @ B)


class Profile:
    def __init__(self, yields: Array, exact: list[int], form: YieldForm, ctx: Context) -> None:
        self.roots, self.step, self.exact = Roots(ctx), ctx.step, exact
        self.others = [i for i in range(yields.shape[1]) if i not in exact]
        self.o = o = len(ctx.observed)
        self.k = k = o + len(exact)
        self.separate = len(form.groups) > 1
        self.levels = spread(exact, k + 1, ctx.maturities)
        self.extra = spread([], o, ctx.maturities) if self.separate else self._beyond(k)
        rows = np.column_stack([ctx.observed_data, yields[:, exact], yields[:, self.others]])
        whole = ~np.isnan(rows).any(axis=1)
        pairs = whole[1:] & whole[:-1]
        if pairs.sum() < 2 * k + 1:
            raise np.linalg.LinAlgError("too few dates without gaps")
        self.n, self.means = int(whole.sum()), rows[whole].mean(axis=0)
        squares = np.linalg.qr(rows[whole] - self.means, mode="r") / np.sqrt(self.n)
        self.z, self.y = squares[:k, :k].T, squares[:k, k:].T  # the same moments, in k columns
        self.least = (squares[k:, k:] ** 2).sum(axis=0) + _LEAST_VARIANCE
        past, now = np.insert(rows[:-1][pairs, :k], 0, 1.0, axis=1), rows[1:][pairs, :k]
        shocks = now - past @ np.linalg.lstsq(past, now)[0]
        self.cov = shocks.T @ shocks / len(shocks)
        self.root = np.linalg.cholesky(self.cov)
        periods = self.roots.periods[:, None]
        nearness = 1 - np.abs(np.arange(int(periods.max()) + 2) - periods)
        self.as_yields = np.maximum(nearness, 0) / periods  # from n times the n-period yield

    def _beyond(self, count: int) -> list[int]:
        """The series that, with the exact ones, are the first so many of `levels`."""
        return [row for row in self.levels if row not in self.exact][: count - len(self.exact)]

    def _shapes(self, polynomials: Array, rows: list[int]) -> Array:
        """(trials, n, rows): n times the n-period yield's loadings on the yields of these rows."""
        power, count = self.roots.companion(polynomials), self.as_yields.shape[1]
        forward = np.zeros((len(power), count, len(rows)))
        forward[:, 1, 0], done = 1.0, 1
        while done < count - 1:
            more = min(done, count - 1 - done)
            forward[:, 1 + done : 1 + done + more] = forward[:, 1 : 1 + more] @ power
            power, done = power @ power, done + more
        total = forward.cumsum(axis=1)
        return np.asarray(solve((self.as_yields[rows] @ total).mT, total.mT).mT)

    def _span(self, polynomials: Array) -> tuple[Array, Array, Array]:
        """The loadings are `through` the exact yields, plus `hidden` times a free matrix.

        If the observed factors move on their own, the third array is the exact yields' share of it.
        """
        o, exact = self.o, self.exact
        if self.separate:
            own, through = (
                self._shapes(polynomials[:, :o], self.extra),
                self._shapes(polynomials[:, o:], exact),
            )
            seen = self.as_yields[exact] @ own
            return through, own - through @ seen, seen
        both = self._shapes(polynomials, self.extra + exact)
        return both[..., o:], both[..., :o], np.zeros((len(both), len(exact), o))

    def _slopes(
        self, hidden: Array, target: Array, seen: Array, shocks: Array, noise: Array
    ) -> Array:
        """The free matrix, by weighted least squares."""
        o, hidden, target = self.o, hidden / noise[..., None], target / noise[..., None]
        if not self.separate:
            return solve(hidden.mT @ hidden, hidden.mT @ target) @ np.linalg.inv(self.z)
        # Latent shocks are apart from observed ones, so `seen` must also fit a regression of shocks.
        seen, own = solve(shocks, seen), self.root[:o, :o]
        terms = (hidden, self.z[:o], target), (seen, own, solve(shocks, self.root[None, o:, :o]))
        normal = sum(np.einsum("tab,cd->tacbd", A.mT @ A, B @ B.T) for A, B, _ in terms)
        moments = sum(A.mT @ C @ B.T for A, B, C in terms)
        free = solve(np.reshape(normal, (-1, o * o, o * o)), np.reshape(moments, (-1, o * o, 1)))
        return np.pad(free.reshape(-1, o, o), ((0, 0), (0, 0), (0, self.k - o)))

    def _intercepts(self, polynomials: Array, B: Array, noise: Array) -> tuple[Array, Array]:
        """All the intercepts, and the other yields' mean errors. A drift adds a root of one."""
        k, others = self.k, self.others
        if self.separate:
            parts = (np.insert(c, 0, 1.0, axis=1) for c in np.split(polynomials, [self.o], axis=1))
            polynomials = np.array(list(map(np.convolve, *parts)))[:, 1:]
        shapes = self.as_yields @ self._shapes(np.pad(polynomials, ((0, 0), (0, 1))), self.levels)
        bends = -self.step / 2400 * ((B @ self.root) ** 2).sum(axis=2)
        d = (bends.cumsum(axis=1) - bends) @ self.as_yields.T
        d -= (shapes @ d[:, self.levels, None])[..., 0]
        free = shapes[..., [row not in self.exact for row in self.levels]]
        errors = self.means[k:] - self.as_yields[others] @ B @ self.means[:k] - d[:, others]
        design = free[:, others] / noise[..., None]
        fit = (free @ solve(design.mT @ design, design.mT @ (errors / noise)[..., None]))[..., 0]
        return d + fit, errors - fit[:, others]

    def first_scales(self, count: int) -> tuple[Array, Array]:
        """`noise` and `shocks` of the unrestricted regressions."""
        shocks = self.root[self.o :, self.o :]
        return np.tile(np.sqrt(self.least), (count, 1)), np.tile(shocks, (count, 1, 1))

    def fit(self, polynomials: Array, noise: Array, shocks: Array) -> Fitted:
        """One step of reweighted least squares, from these scales."""
        o, count, pick = self.o, len(polynomials), self.as_yields[self.others]
        through, hidden, seen = self._span(polynomials)
        free = self._slopes(
            pick @ hidden, self.y - pick @ through @ self.z[o:], seen, shocks, noise
        )
        B = hidden @ free
        B[..., o:] += through
        d, means = self._intercepts(polynomials, B, noise)
        errors = np.concatenate([self.y - pick @ B @ self.z, means[..., None]], axis=2)
        sd = np.sqrt(self.least + (errors**2).sum(axis=2))
        own, across, rest = self.root[:o, :o], self.root[o:, :o], self.root[o:, o:]
        share = seen @ free[..., :o] if self.separate else across @ np.linalg.inv(own)
        gap = np.broadcast_to(share @ own - across, seen.shape)
        apart = np.concatenate([np.broadcast_to(rest, shocks.shape), gap], axis=2)
        root = np.asarray(np.linalg.qr(apart.mT, mode="r")).mT
        groups = np.split(polynomials, [o], axis=1) if self.separate else [polynomials]
        excess = np.hstack([self.roots.excess(self.roots.of(group)) for group in groups])
        excess = np.sqrt((excess**2).sum(axis=1, keepdims=True))
        scales = np.hstack([sd, np.abs(root.diagonal(0, 1, 2))])
        deviance = self.n * np.log(scales).sum(axis=1) + excess[:, 0] ** 2 / 2
        misfits = errors / noise[..., None], solve(shocks, gap)
        residuals = np.hstack([*(np.sqrt(self.n) * r.reshape(count, -1) for r in misfits), excess])
        Z = self.as_yields @ B
        Z = np.concatenate([Z[..., :o] + Z[..., o:] @ share, Z[..., o:] @ root], axis=2)
        return Fitted(np.where(np.isfinite(deviance), deviance, np.inf), residuals, sd, root, d, Z)
