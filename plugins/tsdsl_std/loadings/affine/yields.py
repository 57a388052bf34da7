"""An affine model in terms of what the data show: the loadings of a few yields.

Yields depend on high powers of the risk-neutral transition, which may be explosive, and whose
entries grow without bound as an observed factor ceases to be spanned. So in `q_lag1` and `rate`
the likelihood is a curved ridge, often a millionth wide. For k factors, the same prices follow
from the transition's characteristic polynomial, the loadings of k yields, and the intercepts of
k + 1. In those the likelihood is nearly quadratic (compare Hamilton and Wu, 2012).
"""

from __future__ import annotations

import numpy as np

from tsdsl.api import Array, Context, DiscretePrices, Law, Values
from tsdsl_std.dynamics.var import companion
from tsdsl_std.loadings.affine.roots import Roots
from tsdsl_std.rotations.canonical import revealing_series


def separate(ctx: Context) -> bool:
    """Whether the observed and latent factors do not drive each other under Q."""
    observed = np.array([factor in ctx.observed for factor in ctx.factors])
    between = ctx.fixed["q_lag1"][observed[:, None] != observed]
    return bool(between.size and (between == 0).all())


def yield_form(ctx: Context) -> YieldForm | None:
    """None if the lags, or [fixed] entries of the risk-neutral law, have no counterpart in it."""
    fixed, observed = ctx.fixed, np.isin(ctx.factors, ctx.observed)
    side = observed & separate(ctx)
    free = [fixed["rate_intercept"], fixed["rate"], fixed["q_intercept"]]
    free.append(fixed["q_lag1"][side[:, None] == side])
    zero = [fixed[f"q_lag{lag + 1}"] for lag in range(1, max(ctx.depths))]
    suits = all(np.isnan(a).all() for a in free) and all((a == 0).all() for a in zero)
    suits &= len(ctx.series) > len(ctx.factors)
    return YieldForm(side, ctx) if suits and len({*ctx.depths} - {1}) < 2 else None


def spread(given: list[int], count: int, maturities: Array) -> list[int]:
    """So many series: those given, the longest, then whichever is farthest from all so far."""
    last = len(maturities) - 1
    rows = [*sorted(set(given) - {last})[: count - 1], last]
    while len(rows) < count:
        rows.append(int(np.abs(maturities[:, None] - maturities[rows]).min(axis=1).argmax()))
    return rows


class YieldForm:
    """The polynomial stands in `rate`, the loadings in `q_lag1`, and the intercepts in theirs.

    Each group of factors that moves on its own under Q has a polynomial, and a yield for each
    factor. The rate's loadings on lags become those on the lags of `portfolios`.
    """

    def __init__(self, side: Array, ctx: Context) -> None:
        k, observed = len(side), np.isin(ctx.factors, ctx.observed)
        self.groups = [np.flatnonzero(group) for group in (side, ~side) if group.any()]
        self.roots = Roots(ctx)
        self.own = side[:, None] == side
        self.rows = np.empty(k, int)  # the series that goes with each factor
        for group in self.groups:
            exact = revealing_series(ctx, int((~observed[group]).sum()))
            latent_first = group[np.argsort(observed[group], kind="stable")]
            given = [] if observed[group].all() else exact
            self.rows[latent_first] = spread(given, len(group), ctx.maturities)
        self.levels = spread(list(self.rows[~side]), k + 1, ctx.maturities)
        self.lagged, self.depth = np.array(ctx.depths) > 1, max(ctx.depths) - 1
        self.lagging = companion(np.zeros((k, len(ctx.states))), ctx)[k:]

    def coordinates(self, rate: Array, d: Array, Z: Array) -> Values:
        """From the polynomial with any loadings on lags, and every yield's intercept and loadings."""
        loadings, d = Z[self.rows, : len(self.rows)] * self.own, d[self.levels]
        return {"rate_intercept": d[0], "rate": rate, "q_intercept": d[1:], "q_lag1": loadings}

    def from_params(self, p: Values, ctx: Context) -> Values:
        k, rho, rate = len(self.rows), p["q_lag1"], p["rate"].copy()
        lags = (0, len(rate) - k)
        whole = np.vstack([np.pad(rho, ((0, 0), lags)), self.lagging])
        mu, cov = np.pad(p["q_intercept"], lags), np.pad(ctx.own(p["shock_cov"]), lags)
        law = Law(p["rate_intercept"], rate, mu, whole, cov)
        prices = DiscretePrices(law, ctx.maturities, ctx.step)
        loadings = prices.Z[self.rows, :k] * self.own
        if self.depth:
            scale = self.portfolios(loadings) @ loadings[:, self.lagged]
            rate[k:] = np.linalg.solve(scale.T, rate[k:].reshape(self.depth, -1).T).T.ravel()
        for group in self.groups:
            rate[group] = self.roots.polynomial(np.linalg.eigvals(rho[group[:, None], group]))
        return self.coordinates(rate, prices.d, prices.Z)

    def to_params(self, p: Values, ctx: Context) -> Values:
        priced = _Priced(self, p, ctx)
        return {
            "rate_intercept": priced.drift[0],
            "rate": priced.rate @ priced.basis,
            "q_intercept": np.linalg.solve(priced.L, priced.drift[1:]),
            "q_lag1": np.linalg.solve(priced.L, priced.rho @ priced.L) * self.own,
        }

    def build(self, p: Values, ctx: Context) -> Values:
        priced = _Priced(self, p, ctx)
        return {"d": priced.d, "Z": priced.Z @ priced.basis}

    def overstep(self, p: Values, ctx: Context) -> tuple[str, float, Values] | None:
        """As a root grows without end, the longest yield comes loose, and the fit may only gain."""
        penalty, slope = 0.0, np.zeros(len(p["rate"]))
        for group in self.groups:
            roots = self.roots.of(p["rate"][group])
            if (excess := self.roots.excess(roots)).any():
                penalty += excess @ excess
                slope[group] = 2 * excess @ self.roots.excess_slopes(roots)
        if not penalty:
            return None
        what = (
            f"a risk-neutral root is held at {self.roots.ceiling:.3g}, where it multiplies a "
            f"loading by {self.roots.growth:.0e} up to {ctx.series[-1]}"
        )
        return what, penalty, {"rate": slope}

    def portfolios(self, loadings: Array) -> Array:
        """Weights on the chosen yields that, of the current factors, only those with lags move.

        They stay finite as the loadings turn singular, which lets a climb pass to the other side.
        """
        lagged, rest = loadings[self.lagged][:, ~self.lagged], ~self.lagged
        weights = np.eye(len(loadings))[self.lagged] + np.zeros((), like=loadings)
        weights[:, rest] = -np.linalg.solve(loadings[rest][:, rest].T, lagged.T).T
        return weights


def _loadings(rate: Array, rho: Array, months: Array, ctx: Context) -> DiscretePrices:
    return DiscretePrices(Law(0.0, rate, 0 * rate, rho, np.zeros(rho.shape)), months, ctx.step)


class _Priced:
    """Prices in a basis L f whose law is tame however singular L is.

    Without lags in the rate, its factors are the chosen yields. After the lags come constant
    states, one feeding each factor: the loadings on those are the intercepts' slope in the drift.
    """

    def __init__(self, form: YieldForm, p: Values, ctx: Context) -> None:
        self.form, self.p, self.ctx = form, p, ctx
        k, m = len(form.rows), len(p["rate"])
        like = p["rate"]
        self.rho = np.zeros((k, k), like=like)
        for group in form.groups:
            roots = form.roots.companion(p["rate"][group])
            shapes = _loadings(np.eye(len(group))[0], roots, ctx.maturities[form.rows[group]], ctx)
            self.rho[group[:, None], group] = np.linalg.solve(shapes.Z.T, (shapes.Z @ roots).T).T
        b, (rho, cov) = np.zeros(m + k, like=like), np.zeros((2, m + k, m + k), like=like)
        rho[m:, m:] = np.eye(k)
        rho[:k, :k], rho[:k, m:], rho[k:m, :m] = self.rho, np.eye(k), form.lagging
        effects, longest = self._effects(), form.rows.argmax()
        self.slope = effects[0, longest]  # of the longest yield's loadings, in the rate's
        long = (form.rows == form.rows[longest]).astype(float)
        self.L = self.basis = p["q_lag1"]
        if form.depth:
            on_lags = p["rate"][k:].reshape(form.depth, -1)
            lagged = self._solve_lags(on_lags, effects, longest)
            rho[k : k + len(lagged), :k], b[k:m] = lagged, p["rate"][k:]
            long = long - np.einsum("le,lec->c", on_lags @ lagged, effects[1:, longest])
        b[:k] = np.linalg.solve(self.slope.T, long)
        cov[:k, :k] = self.L @ ctx.own(p["shock_cov"]) @ self.L.T
        self.prices = DiscretePrices(Law(0.0, b, 0 * b, rho, cov), ctx.maturities, ctx.step)
        self.rate, self.Z = b[:m], self.prices.Z[:, :m]
        self.d_slope = np.column_stack([np.ones(len(self.Z)), self.prices.Z[:, m:]])
        levels = np.append(p["rate_intercept"], p["q_intercept"]) - self.prices.d[form.levels]
        self.drift = np.linalg.solve(self.d_slope[form.levels], levels)  # the rate's comes first
        self.d = self.prices.d + self.d_slope @ self.drift

    def _effects(self) -> Array:
        """(lag, chosen yield, e, c): its loading on factor c, if the rate is that lag of factor e."""
        ctx, own = self.ctx, self.ctx.maturities[self.form.rows]
        months = np.maximum(own - ctx.step * np.arange(self.form.depth + 1)[:, None], 1e-12)
        loadings = [_loadings(unit, self.rho, months.ravel(), ctx).Z for unit in np.eye(len(own))]
        shaped = np.stack(loadings, axis=1).reshape(*months.shape, len(own), len(own))
        result: Array = shaped * (months / own)[..., None, None]
        return result

    def _solve_lags(self, on_lags: Array, effects: Array, longest: np.intp) -> Array:
        """The portfolios' loadings on the factors L f. Sets L.

        The rate's lags move the chosen yields' loadings from I to W, so L is W⁻¹ times the given
        ones. W is linear in the portfolios' loadings, which are their weights times W.
        """
        form, given = self.form, self.p["q_lag1"]
        weights, k = form.portfolios(given), len(given)
        # The slope is all but singular: its inverse would cost the likelihood four digits.
        shares = np.stack([np.linalg.solve(self.slope, each) for each in effects[0]])
        offset = effects[1:, longest, None] @ shares
        moves = np.einsum("la,lrec->rcae", on_lags, effects[1:] - offset)
        moves = moves.reshape(k, k, -1) * form.own[..., None]
        size = weights.size
        system = np.eye(size) - (weights @ moves.reshape(k, -1)).reshape(size, size)
        lagged = np.linalg.solve(system, weights.ravel())
        W = np.eye(k) + moves @ lagged
        self.L, count = np.linalg.solve(W, given), len(weights)
        self.basis = np.zeros((k + on_lags.size,) * 2, like=given)
        self.basis[:k, :k], scale = self.L, weights @ given[:, form.lagged]
        for first in range(k, len(self.basis), count):
            self.basis[first : first + count, first : first + count] = scale
        return lagged.reshape(weights.shape)
