"""Date-by-date curves: their optimum, what they refuse, and their runs."""

import io
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares

import tsdsl
from builders import MATURITIES, codes, family, macro, model, paper, spec, yields
from made_bonds import BONDS, bond_file, par_yields, zero

EACH = {"kind": "each_date"}
FOUR = {"curve": {"names": ["level", "slope", "hump1", "hump2"]}}
PAR = {"yields": {"quote": "par", "bootstrap": False}}
DECAYS = np.array([0.02, 0.05, 0.11, 0.2])
FACTORS = np.array([[5.0, -2, 3], [4, -3, -2], [6, 1, 2], [3, -1, 4]])


def exact_zeros():
    values = [zero(np.array(MATURITIES), *date) for date in zip(FACTORS, DECAYS, strict=True)]
    return pd.DataFrame(values, yields(4).index, yields(4).columns)


@pytest.mark.parametrize(
    ("make", "data"),
    [
        (exact_zeros, {"yields": {}}),
        (partial(par_yields, FACTORS, DECAYS), PAR),
        (partial(bond_file, FACTORS, DECAYS), BONDS),
    ],
    ids=["zeros", "par", "bonds"],
)
def test_exact_quotes_give_back_each_dates_curve(make, data):
    result = model(make(), data=data, estimator=EACH).fit()
    np.testing.assert_allclose(result.factors, np.column_stack([FACTORS, DECAYS]), atol=1e-5)
    np.testing.assert_allclose(result.bonds()["error"], 0, atol=1e-7)
    np.testing.assert_allclose(result.zeros(MATURITIES[3:]), exact_zeros().iloc[:, 3:], atol=1e-6)
    assert result.converged
    assert list(result.params["status"].items()) == [("loadings.yields.decay", "median")]


def test_no_other_optimiser_improves_on_svensson():
    data, months = yields(5, noise=0.03), np.array(MATURITIES)
    result = model(data, factors=FOUR, loadings=family("svensson"), estimator=EACH).fit()

    def errors(x, y):
        return y - zero(months, x[:3], x[4]) - zero(months, [0, 0, x[3]], x[5])

    bounds = [*[-np.inf] * 4, 0.005 - 1e-9, 0.005 - 1e-9], [*[np.inf] * 4, 0.5 + 1e-9, 0.5 + 1e-9]
    for x, y in zip(result.factors.to_numpy(), data.to_numpy(), strict=True):
        polished = least_squares(errors, x, bounds=bounds, args=(y,), x_scale="jac", max_nfev=200)
        assert np.sum(errors(x, y) ** 2) < 2 * polished.cost * 1.001


@pytest.mark.parametrize("count", [2, 3])
def test_a_fixed_decay_leaves_a_regression(count):
    tables = {"factors": {"curve": {"names": ["a", "b", "c"][:count]}}, "estimator": EACH}
    result = model(yields(6), fixed={"loadings.yields.decay": 0.0609}, **tables).fit()
    Z = np.column_stack([zero(np.array(MATURITIES), x, 0.0609) for x in np.eye(3)[:count]])
    expected = np.linalg.lstsq(Z, yields(6).to_numpy().T)[0].T
    np.testing.assert_allclose(result.factors.iloc[:, :count], expected, atol=1e-8)
    assert (result.factors["loadings.yields.decay"] == 0.0609).all()


@pytest.mark.parametrize(
    ("name", "kind", "rmse"),
    [
        ("gilts", "nelson_siegel", 5.82),
        ("gilts", "svensson", 4.16),
        ("brazil", "nelson_siegel", 5.55),
        ("brazil", "svensson", 3.02),
    ],
)
def test_the_reference_errors(real_data, name, kind, rmse):
    names = list("abcd"[: 3 + (kind == "svensson")])
    settings = f"loadings.{name}.kind={kind}", f"factors.curve.names={names}"
    result = paper(f"bonds/{name}.toml", "estimator.kind=each_date", *settings).fit()
    assert result.residual_tests()["rmse"].iloc[-1] == pytest.approx(rmse, abs=0.006)
    assert [found.code for found in result.warnings] == ["TS532"] * (kind == "svensson")


def test_a_date_with_too_few_quotes_is_left_empty(tmp_path):
    data = yields(6)
    data.iloc[2, 3:] = np.nan
    result = tsdsl.open_run(model(data, estimator=EACH).fit().save(tmp_path / "run"))
    assert [found.code for found in result.warnings] == ["TS533"]
    assert list(result.factors.isna().any(axis=1)) == [t == 2 for t in range(6)]
    assert "warnings" not in result.curve().attrs
    assert codes(model(data.iloc[:, :3], estimator=EACH).fit) == ["TS411"]


def test_what_needs_dynamics_is_refused():
    compiled = model(yields(30), estimator=EACH, dynamics={"lags": 2})
    result = compiled.fit()
    assert [found.code for found in result.warnings] == ["TS121"]
    assert not {"Roots", "shocks", "noise", "lag1"} & set(result.summary().split())
    for work in (
        *(result.premia, result.irf, result.fevd, result.history, result.apply),
        *(result.plot_forecast, result.plot_loadings, result.rotate, compiled.starts),
        partial(result.forecast, 3),
        partial(result.simulate, 3),
        partial(result.portfolio, {"5Y": 100}),
        partial(compiled.loglik, result.params),
        partial(tsdsl.backtest, compiled.spec, yields(30)),
    ):
        assert codes(work) == ["TS703"], work


@pytest.mark.parametrize(
    "tables",
    [
        {"loadings": family("jsz")},
        {"data": {"yields": {"standardize": True}}},
        {"data": {"yields": {"quote": "forward"}}},
        {"factors": {"macro": {"observed": "macro"}}},
        {"loadings": {"euro": {"kind": "nelson_siegel"}}},
        {"parameters": {"g": 0.05}, "tied": {"loadings.yields.decay": "g"}},
    ],
)
def test_other_models_are_refused(tables):
    assert set(codes(lambda: spec(estimator=EACH, **tables))) == {"TS301"}


@pytest.mark.parametrize("settings", [(), ("data.yields.quote=par", "data.yields.bootstrap=false")])
def test_a_file_of_one_day(cli, folder, settings):
    yields(1).to_csv("yields.csv")
    changes = (word for each in ("estimator.kind=each_date", *settings) for word in ("--set", each))
    assert cli("fit", "dns.toml", *changes)[0] == cli("report", "runs/dns")[0] == 0
    assert Path("report.html").read_text().count("<figure>") == 1
    yields(2).to_csv("yields.csv")
    assert "1 new dates" in cli("update", "runs/dns")[2]


def test_two_curves_are_fitted_apart():
    frames = {"yields": yields(4), "euro": yields(4, seed=1)}
    both = model(
        frames,
        factors={"own": {"count": 3}},
        loadings=family("nelson_siegel", factors=["curve"])
        | {"euro": {"kind": "nelson_siegel", "factors": ["own"]}},
        estimator=EACH,
    ).fit()
    for name, frame in frames.items():
        alone = model(frame, estimator=EACH).fit()
        np.testing.assert_allclose(both.zeros(panel=name), alone.zeros())


def test_from_one_day_to_the_data_of_another_spec(cli, folder):
    quotes = bond_file(
        np.tile([5.0, -2, 1], (40, 1)) + macro(40, series=3).to_numpy() / 9, noise=0.02
    )
    quotes = quotes[(quotes["date"] > "1990-04") | (quotes["maturity"] < "1998")]
    Path("each.toml").write_text(
        'extends = "dns.toml"\nestimator.kind = "each_date"\n[data.yields]\npath = "bonds.csv"\n'
        'quote = "bond"\nbonds = {date="date", id="id", maturity="maturity", coupon="coupon", price="price"}'
    )
    quotes[quotes["date"] == "1991-01-31"].to_csv("bonds.csv", index=False)
    for command in (
        "check each.toml --deep",
        "show each.toml",
        "fit each.toml",
        "report runs/each",
    ):
        assert cli(*command.split())[0] == 0, command
    day = tsdsl.open_run("runs/each").factors

    quotes[quotes["date"] < "1992"].to_csv("bonds.csv", index=False)
    assert cli("fit", "each.toml", "--out", "run")[0] == 0
    quotes.to_csv("bonds.csv", index=False)
    assert "16 new dates" in cli("update", "run")[2]
    updated = tsdsl.open_run("run")
    assert updated.factors.equals(tsdsl.compile(tsdsl.load("each.toml")).fit().factors)
    np.testing.assert_allclose(updated.factors.loc[["1991-01-31"]], day)
    assert len(
        pd.read_csv(io.StringIO(cli("analyze", "run", "bonds", "--format", "csv")[1]))
    ) == len(updated.model.data.panels["yields"].bonds.frame)

    Path("yields.csv").write_text(cli("analyze", "run", "zeros", "--format", "csv")[1])
    second = tsdsl.compile(tsdsl.load("dns.toml")).data.frame
    np.testing.assert_allclose(second, updated.zeros(), rtol=1e-12)
    assert list(second["10Y"].isna()) == [t < 3 for t in range(40)]
