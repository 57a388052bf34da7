"""The top is reached: by affine models, past a faint factor's first peak, and after trial fits."""

from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import builders
import tsdsl
from builders import ROOT, family, model, paper, yields
from tsdsl.model.variants import with_options
from tsdsl_std.estimators.ml import estimator as ml
from tsdsl_std.loadings.affine.family import Affine

AFFINE = "pericoli_taboga_2007/affine.toml"
EXACT = {"yields": {"exact": [3, 24, 120]}}
SEPARATE = {f"loadings.yields.q_lag1[{pair}]": 0 for pair in ("economy,curve", "curve,economy")}
GIBBS = {"kind": "gibbs", "chains": 1, "warmup": 10, "draws": 10}
YEARS = f"data.yields.columns={[f'{n}Y' for n in range(1, 11)]}"
slow = pytest.mark.slow


def window(first, *settings):
    return paper(AFFINE, f"sample.start={first}Q1", f"sample.end={first + 29}Q4", *settings)


def warned(result):
    return {found.code for found in result.warnings}


def with_macro(lags=0, fixed=(), **tables):
    zeros = {f"loadings.yields.q_lag{lag + 2}": 0 for lag in range(lags)}
    return model(
        {"yields": yields(60), "macro": builders.macro(60)},
        factors={"economy": {"observed": "macro", "lags": lags}},
        loadings=family("affine"),
        noise=EXACT,
        fixed=zeros | dict(fixed),
        **tables,
    )


def chen_scott(result):
    """The likelihood of M(3,0,r) by inversion, with the yields priced to fifty digits."""
    exact = np.vectorize(Decimal, otypes=[object])
    names = "rate_intercept", "rate", "q_intercept", "q_lag1"
    a, b, mu, rho = (exact(result.values[f"loadings.yields.{name}"]) for name in names)
    cov, A, B, rows = result.values["shocks.cov"], 0, 0 * b, []
    with localcontext(prec=50):
        for n in range(1, 41):
            A, B = A + a + B @ mu - B @ exact(cov) @ B / 800, b + B @ rho
            rows.append(np.append(A, B) / n)
    prices, data = np.array(rows, float)[3::4], result.data.to_numpy()
    rest = data[:, :10] - prices[:, 0] - data[:, 10:] @ prices[:, 1:3].T
    latent = np.linalg.solve(prices[[0, 4, 9], 3:], rest[:, [0, 4, 9]].T).T
    x, noisy = np.hstack([data[:, 10:], latent]), [1, 2, 3, 5, 6, 7, 8]
    shocks = x[1:] - result.values["dynamics.intercept"] - x[:-1] @ result.values["dynamics.lag1"].T
    sd = result.values["noise.yields.sd"][noisy]
    errors = (rest - latent @ prices[:, 3:].T)[1:, noisy] / sd
    scale = np.linalg.slogdet(cov)[1] / 2 + np.linalg.slogdet(prices[[0, 4, 9], 3:])[1]
    squares = (errors**2).sum() + (shocks * np.linalg.solve(cov, shocks.T).T).sum()
    return -len(shocks) * (6 * np.log(2 * np.pi) + scale + np.log(sd).sum()) - squares / 2


@pytest.fixture(scope="module", params=[(0, {}), (2, {}), (1, SEPARATE)], ids=str)
def restated(request):
    compiled = with_macro(*request.param)
    start = next(compiled.starts())
    twin, change = compiled.restated(start)
    return compiled, twin, change, twin.space.pack(change.enter(start))


@settings(max_examples=8)
@given(st.integers(0, 10_000))
def test_the_yield_form_has_the_declared_likelihood_and_an_exact_score(restated, seed):
    (compiled, twin, change, x), rng = restated, np.random.default_rng(seed)
    x = x + 1e-3 * rng.normal(size=len(x))
    inside = twin.space.unpack(x)
    declared = change.leave(inside)
    assert compiled.loglik_at(declared) == pytest.approx(twin.loglik_at(inside), rel=1e-5)
    assert (declared["loadings.yields.rate"][:3] > 0).all()
    again = change.leave(change.enter(declared))
    np.testing.assert_allclose(
        *map(compiled.space.flatten, (again, declared)), rtol=1e-4, atol=1e-4
    )
    for name in twin.space.params:
        step, own = np.zeros(len(x)), twin.space.coordinates(name)
        step[own] = 1e-5 * (0.01 + np.abs(x[own])) * rng.normal(size=len(own))
        up, down = (twin.objective(x + s)[0] for s in (step, -step))
        assert twin.objective(x)[1] @ step == pytest.approx((up - down) / 2, rel=2e-3, abs=1e-6)


def test_a_factor_that_lowers_the_rate_is_turned_over_on_the_way_back(restated):
    compiled, twin, change, x = restated
    declared = change.leave(twin.space.unpack(x))
    upside_down = change.enter(change.turned(declared, ["slope"]))
    assert twin.space.pack(upside_down) != pytest.approx(x, abs=1e-3)
    back = compiled.space.flatten(change.leave(upside_down))
    np.testing.assert_allclose(back, compiled.space.flatten(declared), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    "fixed", [{"dynamics.lag1[level,slope]": 0.05}, {"loadings.yields.rate[growth]": 0.1}]
)
def test_restrictions_that_the_yield_form_would_break_keep_the_declared_one(fixed):
    compiled = with_macro(fixed=fixed)
    assert compiled.restated(next(compiled.starts())) is None


def test_a_subclass_with_other_prices_does_not_inherit_the_yield_form():
    class Shifted(Affine):
        def pricing_law(self, p, ctx):
            law = super().pricing_law(p, ctx)
            return law._replace(a=law.a + 0.1)

    tsdsl.register("shifted", Shifted)
    compiled = model(loadings=family("shifted"), noise=EXACT)
    assert compiled.restated(next(compiled.starts())) is None


def test_both_forms_give_the_same_estimates_and_standard_errors(monkeypatch):
    tables = {"loadings": family("affine"), "noise": EXACT, "estimator": {"errors": "hessian"}}
    ours = model(**tables).fit()
    monkeypatch.setattr(Affine, "stand_in", lambda *_: None)
    plain = model(**tables).fit().params.query("status == 'free'")
    found = ours.params.loc[plain.index]
    # Each fit meets the rotation's conditions to 1e-4.
    np.testing.assert_allclose(found["estimate"], plain["estimate"], atol=2e-4, rtol=0)
    np.testing.assert_allclose(found["sd"], plain["sd"], rtol=0.02)


def test_an_affine_model_is_fitted_though_every_date_has_a_gap():
    data = yields()
    data.iloc[::2, 1], data.iloc[1::2, 4] = np.nan, np.nan
    whole = model(loadings=family("affine")).fit(standard_errors=False)
    gappy = model(data, loadings=family("affine"))
    assert gappy.fit(standard_errors=False).loglik >= gappy.loglik_at(whole.values)


def test_swings_between_maturities_and_a_wild_short_rate_are_objected_to():
    annual = yields(maturities=(12, 24, 36, 60, 120))
    compiled = model(annual, loadings=family("affine"), sample={"frequency": "quarterly"})
    values = {name: param.default() for name, param in compiled.space.params.items()}

    def objection(rho, rate=(0.5, 0.5, 0.5)):
        law = {"loadings.yields.q_lag1": np.array(rho), "loadings.yields.rate": np.array(rate)}
        return compiled.objection(values | law)

    def turning(angle):
        c, s = np.cos(angle), np.sin(angle)
        return [[0.99, 0, 0], [0, c, -s], [0, s, c]]

    assert objection(turning(0.6)) is None
    assert "swings" in objection(turning(0.77))
    # Shocks that die within a year reach its yield at a quarter of their size, or less.
    assert "short rate" in objection([[0.1, 0, 0], [-1.0, 0.1, 0], [0, 0, 0.9]], (30, 27, 0.1))


WINDOWS = {
    1970: 443.955, 1971: 459.714, 1972: 475.403, 1973: 469.400, 1974: 489.754,
    1975: 534.608, 1976: 565.068, 1977: 601.352, 1978: 632.935, 1979: 585.302,
}  # fmt: skip


@pytest.mark.parametrize(
    "first", [pytest.param(y, marks=[] if y == 1978 else [slow]) for y in WINDOWS]
)
def test_every_window_has_one_top_from_any_seed(real_data, first):
    for seed in range(3):
        result = window(first, f"estimator.seed={seed}").fit(standard_errors=False)
        assert (result.converged, result.identified) == (True, True)
        assert result.loglik == pytest.approx(WINDOWS[first], abs=0.01)
        assert ("TS502" in warned(result)) == (first >= 1975)
    assert chen_scott(result) == pytest.approx(result.loglik, abs=0.005)


@slow
@pytest.mark.parametrize("first", [1972, 1975, 1979])
@pytest.mark.parametrize("file", ["gsw_monthly.csv", "liu_wu_monthly.csv"])
def test_smoothed_curves_have_one_top_from_any_seed(real_data, file, first):
    fits = [
        window(first, f"data.yields.path={file}", YEARS, f"estimator.seed={seed}").fit()
        for seed in range(3)
    ]
    assert all(fit.converged and fit.identified for fit in fits)
    assert np.ptp([fit.loglik for fit in fits]) < 0.02


def test_bands_that_rounding_would_decide_are_withheld(real_data, monkeypatch):
    result = window(1978).fit()
    assert (result.converged, result.covariance, "TS503" in warned(result)) == (True, None, True)
    monkeypatch.setattr(ml, "loading_errors", lambda *_: np.zeros(1))
    unchecked = window(1978).fit().irf(1).query("series == '10Y'")
    assert (unchecked["q95"] - unchecked["response"]).max() > 2  # the yield's shocks are under 1


@pytest.mark.parametrize(
    ("options", "flat"), [pytest.param('origin="none"', 3, marks=slow), ('triangular="none"', 3)]
)
def test_true_flat_directions_are_found_at_an_ill_conditioned_top(real_data, options, flat):
    result = window(1978, f'identification.rotation.latent={{kind="canonical", {options}}}').fit()
    test = result.model.identification(result.values)
    assert (result.identified, test.n_flat, result.n_params) == (False, flat, 70)
    moving = np.array(result.model.space.free_names)[test.moves.any(axis=0)]
    assert "loadings.yields.q_intercept[latent1]" in moving
    assert not [name for name in moving if name.startswith(("noise.", "shocks."))]


TABLE_1 = tsdsl.load(ROOT / "specs/pericoli_taboga_2007/table_1.toml").cells
NO_SENSIBLE_TOP = ("U,i4,j1", "U,i4,j2", "U,i4,j3", "R1,i4,j2", "R1,i4,j3")
QUICK = ("R2,i2,j2",)  # its climb needs the detour


@pytest.mark.parametrize(
    "cell",
    [
        pytest.param(cell, marks=[] if cell in QUICK else [slow])
        for cell in (name.partition(":")[2] for name in TABLE_1)
    ],
)
def test_the_cells_of_table_1_converge_or_say_why_not(real_data, cell):
    result = tsdsl.compile(TABLE_1[f"table_1:{cell}"]).fit()
    if cell not in NO_SENSIBLE_TOP:
        assert (result.converged, result.identified) == (True, True)
        return
    states = result.model.at(result.values).smooth(result.data).means[4:]
    wild = np.ptp(states @ result.values["loadings.yields.rate"]) > 100
    # The data's last digit decides between a ridge and a local peak with absurd premia.
    wanted = {"TS504"} if wild else {"TS511"} if result.converged else {"TS501"}
    assert wanted <= {doubt.code for doubt in result.doubts}
    assert not (wild and result.converged)


@pytest.mark.parametrize(
    ("settings", "loglik"),
    [
        (["dynamics.lags=4"], 3495.11),
        (["dynamics.lags=6", "dynamics.shifts=[]", "sample.start=1987-01"], 3402.72),
    ],
)
def test_a_faint_factor_has_a_higher_peak_with_smaller_shocks(real_data, settings, loglik):
    spec = "jungbacker_koopman_van_der_wel_2009/free.toml"
    result = paper(spec, "loadings.yields.kind=fsn", *settings).fit(standard_errors=False)
    assert result.loglik == pytest.approx(loglik, abs=0.02)
    assert result.details["peaks"][1] < loglik - 0.8


@pytest.mark.parametrize(
    ("kind", "dynamics", "since", "loglik"),
    [("afns", "diffusion", "1985", 823.32), ("nelson_siegel", "var", "1975", 484.6)],
)
def test_a_stiff_curve_has_a_higher_peak_without_its_short_end(
    real_data, kind, dynamics, since, loglik
):
    panel = pd.read_csv(real_data / "diebold_li.csv", index_col=0, parse_dates=True)
    seven = panel.loc[since:, [f"{months}M" for months in (3, 12, 24, 36, 60, 84, 120)]]
    result = model(seven, loadings=family(kind), dynamics={"kind": dynamics}).fit()
    assert result.loglik == pytest.approx(loglik, abs=0.1)
    assert result.details["peaks"][-1] < loglik - 10


def test_factors_that_are_well_seen_cost_no_further_start():
    assert model(loadings=family("free")).fit().details["starts"] == 1


NORMAL = {"kind": "normal", "mean": 0.5, "sd": 1.0}
EVERY_KNOT = [f"loadings.yields.matrix[{m},level]" for m in ("6M", "1Y", "3Y", "5Y", "7Y")]
ANCHORS = {"rotation": {"curve": {"kind": "anchors", "series": [3, 24, 120]}}}


def wald(**tables):
    return model(
        yields(60), loadings=family("spline", knots="wald"), identification=ANCHORS, **tables
    )


@pytest.mark.parametrize(
    "tables",
    [
        {"shocks": {"kind": "dpm", "mix": "cov"}, "fixed": {"shocks.concentration": 1.0}},
        pytest.param(
            {"shocks": {"kind": "dpm", "mix": "cov"}, "start": {"shocks.concentration": 1.0}},
            marks=slow,
        ),
        pytest.param(
            {"shocks": {"kind": "sv"}, "priors": {"shocks.vol_persistence": NORMAL}}, marks=slow
        ),
        pytest.param(
            {"shocks": {"kind": "csv"}, "fixed": {"shocks.vol_variance": 0.05}}, marks=slow
        ),
        {"priors": dict.fromkeys(EVERY_KNOT, NORMAL), "start": dict.fromkeys(EVERY_KNOT, 0.5)},
    ],
)
def test_wald_trials_leave_out_the_lines_on_what_they_lack(tables, tmp_path):
    result = tsdsl.open_run(wald(estimator=GIBBS, **tables).fit().save(tmp_path / "run"))
    dropped = set(EVERY_KNOT) - set(result.params.index)
    assert dropped
    for name, value in tables.get("fixed", {}).items():
        assert result.params.loc[name, ["estimate", "status"]].tolist() == [
            pytest.approx(value),
            "fixed",
        ]
    kept = result.model.spec.resolved().get("priors", {})
    assert set(kept) == set(tables.get("priors", {})) - dropped


def test_an_array_over_all_knots_follows_those_that_are_left():
    given = [1.0, 0.8, 0.5, 0.0, -0.1, -0.15, -0.1, 0.0]
    compiled = wald(start={"loadings.yields.matrix[*,level]": given})
    start = with_options(compiled, "yields", {"knots": ["1Y", "7Y"]}).start
    assert start[[EVERY_KNOT[1], EVERY_KNOT[4]]].tolist() == [0.5, -0.1]
