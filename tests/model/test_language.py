"""Ties, formulas and prices of risk, against the models that they restate."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares

import builders
import tsdsl
from builders import assert_exact_score, family, model
from tsdsl.model.identification import nearby

SLOPE = "(1 - exp(-decay * tau)) / (decay * tau)"
NELSON_SIEGEL = {
    "parameters": {"decay": {"start": 0.06, "lower": 0}},
    "loadings": family(
        "formula", on={"level": 1, "slope": SLOPE, "curvature": f"{SLOPE} - exp(-decay * tau)"}
    ),
}
AFNS = {
    "parameters": {"k": {"start": 0.06, "lower": 0}},
    "loadings": family("affine", time="continuous"),
    "dynamics": {"kind": "diffusion"},
    "identification": {"rotation": {"curve": "none"}},
    "fixed": {
        f"loadings.yields.{n}": v
        for n, v in [("rate", [1, 1, 0]), ("rate_intercept", 0), ("q_intercept", 0)]
    },
    "tied": {"loadings.yields.q_reversion": [[0, 0, 0], [0, "k", "-k"], [0, 0, "k"]]},
}
COMMON = {"noise": {"yields": {"variance": "common"}}}
TIE = {"dynamics.lag1[slope,slope]": "exp(-loadings.yields.decay)"}
FACTORS = st.sampled_from(["level", "slope", "curvature"])
SEEDS = st.integers(0, 1000)


def point(compiled, seed):
    return nearby(compiled, next(compiled.starts()), np.random.default_rng(seed))


def by_name(compiled, values):
    return pd.Series(compiled.space.flatten(values), compiled.space.names)


@settings(max_examples=15)
@given(FACTORS, FACTORS, st.floats(-0.02, 0.02), SEEDS)
def test_a_tie_to_a_constant_is_fixed(row, column, number, seed):
    entry = f"dynamics.lag1[{row},{column}]"
    tied, fixed = model(tied={entry: f"2 * {number / 2!r}"}), model(fixed={entry: number})
    assert tied.space.free_names == fixed.space.free_names
    x = fixed.space.pack(point(fixed, seed))
    assert tied.objective(x)[0] == pytest.approx(fixed.objective(x)[0], abs=1e-8)


@settings(max_examples=12)
@given(st.data(), SEEDS)
def test_renaming_a_parameter_changes_no_likelihood_forecast_or_premium(data, seed):
    plain = model(loadings=family("jsz"))
    entry, values = data.draw(st.sampled_from(plain.space.free_names)), point(plain, seed)
    own = by_name(plain, values)
    renamed = model(loadings=family("jsz"), parameters={"g": own[entry]}, tied={entry: "g"})
    given_ = renamed.space.unflatten(
        np.concatenate([[own[entry]], own.mask(own.index == entry, 7)])
    )
    assert renamed.space.size == plain.space.size
    assert renamed.loglik_at(given_) == pytest.approx(plain.loglik_at(values), abs=1e-8)
    state = np.ones(3), np.eye(3)
    np.testing.assert_allclose(
        renamed.at(given_).forecast(*state, 12).moments(),
        plain.at(values).forecast(*state, 12).moments(),
    )
    months = np.array([120.0])
    np.testing.assert_allclose(
        builders.yields_under_both(renamed, given_, np.eye(3), months),
        builders.yields_under_both(plain, values, np.eye(3), months),
    )


UNSPANNED = {
    "factors": {"macro": {"observed": "macro"}},
    "loadings": family("jsz"),
}


@settings(max_examples=12)
@given(st.booleans(), st.integers(1, 2), SEEDS)
def test_unrestricted_prices_of_risk_are_a_var(unspanned, lags, seed):
    frames = {"yields": builders.yields()} | ({"macro": builders.macro()} if unspanned else {})
    tables = UNSPANNED if unspanned else {"loadings": family("jsz")}
    priced, var = (
        model(frames, dynamics={"kind": k, "lags": lags}, **tables) for k in ("priced", "var")
    )
    assert priced.space.size == var.space.size
    values = point(priced, seed)
    c, T = priced.transition(values)
    dynamics = {f"dynamics.lag{j}": own for j, own in enumerate(np.split(T, lags, axis=1), 1)}
    same = (
        {name: values.get(name) for name in var.space.params} | dynamics | {"dynamics.intercept": c}
    )
    assert var.loglik_at(same) == pytest.approx(priced.loglik_at(values), abs=1e-7)
    # The table of prices of risk is these parameters, per standard shock.
    root = np.linalg.cholesky(values["shocks.cov"][:3, :3])
    risk = np.column_stack([own[:3] for name, own in values.items() if ".risk_" in name])
    np.testing.assert_allclose(
        root @ priced.at(values).panels["yields"].pricing.prices_of_risk(), risk, atol=1e-9
    )


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (NELSON_SIEGEL, {}),
        (AFNS, {"loadings": family("afns"), "dynamics": {"kind": "diffusion"}}),
        (
            {"loadings": family("afns"), "dynamics": {"kind": "priced"}},
            {"loadings": family("afns"), "dynamics": {"kind": "diffusion"}},
        ),
        ({"loadings": family("jsz"), "dynamics": {"kind": "priced"}}, {"loadings": family("jsz")}),
        (
            {"loadings": family("affine"), "dynamics": {"kind": "priced"}},
            {"loadings": family("affine")},
        ),
    ],
)
def test_a_restated_model_has_the_same_peak(ours, theirs):
    compiled = model(**COMMON, **ours)
    assert_exact_score(compiled)
    found, known = compiled.fit(), model(**COMMON, **theirs).fit()
    assert (found.converged, found.identified, found.n_params) == (True, True, known.n_params)
    assert found.loglik == pytest.approx(known.loglik, abs=1e-4)
    asked = ["17M", "5Y5Y"]
    np.testing.assert_allclose(
        *(fit.forecast(6, series=asked)["mean"] for fit in (found, known)), atol=2e-3
    )


def test_formulas_are_the_built_in_curve_between_the_maturities_and_at_zero():
    ours, theirs = model(**NELSON_SIEGEL), model()
    values = point(theirs, 0)
    own = values | {"parameters.decay": values["loadings.yields.decay"]}
    assert ours.loglik_at(own) == pytest.approx(theirs.loglik_at(values), abs=1e-6)
    months = np.array([1e-9, 0.5, 17, 500])
    Z = ours.at(own).panels["yields"].at(months).Z
    np.testing.assert_allclose(Z, theirs.at(values).panels["yields"].at(months).Z, atol=1e-12)
    np.testing.assert_allclose(Z[0], [1, 1, 0], atol=1e-9)


def test_constant_prices_of_risk_give_constant_premia():
    fit = model(
        loadings=family("jsz"), dynamics={"kind": "priced"}, fixed={"dynamics.risk_lag1": 0}
    ).fit()
    premia = fit.premia(["2Y", "10Y"]).groupby("series")["premium"]
    assert (premia.std() < 1e-9).all()
    assert (premia.mean().abs() > 1e-3).all()


def test_a_tied_entry_is_no_parameter_and_has_a_delta_method_error(folder):
    compiled = model(**COMMON, tied=TIE)
    assert_exact_score(compiled)
    fit, free = compiled.fit(), model(**COMMON).fit()
    decay, tied = (fit.params.loc[n] for n in ("loadings.yields.decay", *TIE))
    assert (fit.n_params, tied["status"]) == (free.n_params - 1, "tied")
    assert tied["estimate"] == pytest.approx(np.exp(-decay["estimate"]))
    assert tied["sd"] == pytest.approx(tied["estimate"] * decay["sd"])
    fit.save("run")
    again = tsdsl.open_run("run")
    pd.testing.assert_frame_equal(again.params, fit.params)
    pd.testing.assert_frame_equal(again.forecast(3), fit.forecast(3))


def test_a_tie_works_in_a_grid_a_test_an_update_and_a_backtest(folder, cli):
    lines = '[grid.case.free]\n[grid.case.tied.tied]\n"dynamics.lag1[slope,slope]" = "g ^ 2"\n'
    Path("grid.toml").write_text(
        builders.SMALLEST + "[parameters]\ng = 0.9\n[fixed]\nparameters.g = 0.9\n" + lines
    )
    status, out, _ = cli("compare", "grid.toml", "--against", "grid:free", "--format", "csv")
    table = pd.read_csv(io.StringIO(out)).set_index("name")
    assert (status, table.loc["grid:tied", "df"]) == (0, 1)
    assert 0 < table.loc["grid:tied", "p_value"] < 1
    tie = ("--set", "tied.dynamics.lag1[slope,slope]=exp(-loadings.yields.decay)")
    assert (
        "dynamics.lag1[slope,slope] = exp(-loadings.yields.decay)"
        in cli("show", "dns.toml", *tie)[1]
    )
    assert (
        cli("backtest", "dns.toml", *tie, "--set", "backtest.refit_every=30", "--jobs", "1")[0] == 0
    )
    assert cli("fit", "dns.toml", *tie)[0] == 0
    more = pd.concat([builders.yields(), builders.yields(123)[120:]])
    more.to_csv("yields.csv")
    assert cli("update", "runs/dns")[0] == 0
    assert tsdsl.open_run("runs/dns").params.loc["dynamics.lag1[slope,slope]", "status"] == "tied"


def test_a_tie_may_not_leave_its_parameters_support():
    compiled = model(parameters={"g": 0.06}, tied={"loadings.yields.decay": "g"})
    values = next(compiled.starts())
    assert np.isfinite(compiled.loglik_at(values))
    assert compiled.loglik_at(values | {"parameters.g": np.array(-0.001)}) == -np.inf


def test_a_named_parameter_starts_from_the_data_wherever_it_stands():
    diagonal = {f"dynamics.lag1[{f},{f}]": "root" for f in ("level", "slope", "curvature")}
    compiled = model(
        parameters={"root": {"lower": 0, "upper": 1}, "scale": 30},
        dynamics={"structure": "diagonal"},
        tied=diagonal | {"loadings.yields.decay": "1 / scale"},
    )
    assert compiled.start["parameters.root"] == pytest.approx(0.88, abs=0.07)
    assert compiled.start["parameters.scale"] == pytest.approx(1 / 0.06, rel=0.05)


def test_parameters_that_only_their_product_shows_are_named():
    fit = model(parameters={"a": 0.2, "b": 0.3}, tied={"loadings.yields.decay": "a * b"})
    with pytest.warns(tsdsl.TsdslWarning, match="parameters.a, parameters.b"):
        assert not fit.fit().identified


def test_groups_are_full_within_and_zero_between():
    frames = {"us": builders.yields(), "euro": builders.yields(seed=1)}
    tables = {
        "factors": {name: {"count": 3} for name in frames},
        "loadings": {name: {"kind": "nelson_siegel", "factors": [name]} for name in frames},
        "noise": {name: {"variance": "common"} for name in frames},
    }
    spec = tsdsl.Spec(
        version=1, dynamics={"structure": "groups"}, shocks={"structure": "groups"}, **tables
    )
    both = tsdsl.compile(spec, frames)
    assert_exact_score(both)
    apart = [model(frame, **COMMON).fit() for frame in frames.values()]
    fit = both.fit()
    assert fit.loglik == pytest.approx(sum(each.loglik for each in apart), abs=1e-3)
    assert fit.n_params == sum(each.n_params for each in apart)


def test_a_written_law_takes_a_bound():
    tables = AFNS | {"loadings": family("affine", time="continuous", bound=4.0)}
    ours = model(**tables)
    theirs = model(loadings=family("afns", bound=4.0), dynamics={"kind": "diffusion"})
    values = next(theirs.starts())
    own = next(ours.starts()) | values | {"parameters.k": values["loadings.yields.decay"]}
    assert ours.loglik_at(own) == pytest.approx(theirs.loglik_at(values), abs=1e-6)


@pytest.mark.parametrize(
    "tie",
    [
        {"dynamics.intercept[level]": "m * (1 - dynamics.lag1[level,level])"},
        {"shocks.cov[level,level]": "m^2"},
    ],
)
def test_a_start_of_zero_does_not_hold_a_parameter_back(tie):
    diagonal = {"dynamics": {"structure": "diagonal"}, "shocks": {"structure": "diagonal"}}
    tied, free = model(parameters={"m": 0}, tied=tie, **diagonal), model(**diagonal)
    (name,) = tie
    assert tied.start[name] == pytest.approx(free.start[name], rel=1e-3)


TWO_STEP = {"estimator": {"kind": "two_step"}}


def test_two_steps_give_the_least_squares_of_written_loadings_with_gaps_and_from_afar():
    frame = builders.yields()
    frame.iloc[:60, -1] = np.nan
    written = NELSON_SIEGEL["loadings"]["yields"] | {"intercept": "bend * (tau / 120)^2"}
    named = {"decay": {"start": 5, "lower": 0}, "bend": 0}
    fit = model(frame, parameters=named, loadings={"yields": written}, **TWO_STEP).fit()

    def errors(decay_and_bend):
        tau = np.array(builders.MATURITIES)
        x, left = decay_and_bend[0] * tau, []
        Z = np.column_stack([x**0, -np.expm1(-x) / x, np.exp(-x)])
        for row in frame.to_numpy() - decay_and_bend[1] * (tau / 120) ** 2:
            seen = ~np.isnan(row)
            left.extend(row[seen] - Z[seen] @ np.linalg.lstsq(Z[seen], row[seen])[0])
        return left

    ours = [fit.values[f"parameters.{name}"] for name in named]
    np.testing.assert_allclose(ours, least_squares(errors, [0.06, 0]).x, atol=1e-4)


@pytest.mark.parametrize(
    "tables",
    [
        AFNS,
        {"parameters": {"m": 0}, "tied": {"dynamics.intercept[level]": "m"}},
        {"tied": {"loadings.yields.decay": "-log(dynamics.lag1[slope,slope])"}},
        {"tied": {"shocks.cov[slope,slope]": "shocks.cov[level,level]"}},
        {"loadings": family("formula", on={"level": 1, "slope": "dynamics.lag1[slope,slope]^tau"})},
    ],
)
def test_two_steps_refuse_what_they_would_only_start(tables):
    assert builders.codes(model(**tables, **TWO_STEP).fit) == ["TS301"]


def test_two_steps_tie_the_dynamics_to_the_loadings():
    tied, free = (model(**TWO_STEP, tied=tie).fit().values for tie in (TIE, {}))
    assert tied["dynamics.lag1"][1, 1] == pytest.approx(np.exp(-free["loadings.yields.decay"]))


@pytest.mark.parametrize(
    ("table", "entry"), [("tied", "1 - dynamics.lag1[slope,slope]"), ("fixed", 0.1)]
)
def test_an_array_may_not_fill_what_the_structure_lacks(table, entry):
    def compiled(entry):
        line = {table: {"dynamics.lag1[level,*]": [0.9, entry, 0]}}
        return model(dynamics={"structure": "diagonal"}, **line)

    assert builders.codes(lambda: compiled(entry)) == ["TS111"]
    assert compiled(0).start["dynamics.lag1[level,level]"] == 0.9


def test_prices_of_risk_cannot_join_discrete_and_continuous_time():
    loadings = {
        "yields": {"kind": "jsz", "factors": ["curve"]},
        "uk": {"kind": "afns", "factors": ["uk"]},
    }
    tables = {"factors": {"uk": {"count": 3}}, "loadings": loadings, "dynamics": {"kind": "priced"}}
    assert builders.codes(lambda: builders.spec(**tables)) == ["TS301"]


def test_priced_dynamics_object_to_a_factor_that_dies_at_once():
    compiled = model(loadings=family("afns"), dynamics={"kind": "priced"})
    assert compiled.objection(compiled.values_from({})) is None
    dying = compiled.values_from({"dynamics.risk_lag1[curvature,curvature]": -6})
    assert "dies out at once" in compiled.objection(dying)


@pytest.mark.parametrize("loading", ["tau^0.3", "log(tau)", "1/tau"])
def test_a_curve_that_is_not_smooth_at_zero_has_no_short_rate(loading):
    curve = family("formula", on={"level": 1, "slope": "exp(-0.05*tau)", "curvature": loading})
    fit = model(loadings=curve, estimator={"kind": "two_step"}).fit()
    assert builders.codes(lambda: fit.forecast(1, series=["short"])) == ["TS703"]
