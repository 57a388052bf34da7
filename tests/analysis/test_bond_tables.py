"""The tables, figures and warnings of dynamic fits to bonds and par yields."""

import numpy as np
import pytest

import tsdsl
from builders import codes, family, model, yields
from made_bonds import BONDS, YEARS, bond_file, par_yields
from tsdsl.reporting.page import page

PAR = {"yields": {"quote": "par", "bootstrap": False}}
AFNS = {"loadings": family("afns"), "dynamics": {"kind": "diffusion", "structure": "diagonal"}}


def factors(n=60):
    x = np.random.default_rng(2).normal(size=(n, 3)) * [0.2, 0.3, 0.5]
    for t in range(1, n):
        x[t] += 0.85 * x[t - 1]
    return x + np.array([6, -2, 0])


def with_a_price_moved(by, years=YEARS):
    quotes = bond_file(factors(), noise=0.03, years=years)
    quotes.loc[(quotes["date"] == "1992-06-30") & (quotes["id"] == "B1999"), "price"] += by
    return quotes


@pytest.fixture(scope="module")
def bonds():
    return model(with_a_price_moved(1.2), data=BONDS, **AFNS).fit()


@pytest.fixture(scope="module")
def par():
    return model(par_yields(factors(), noise=0.03), data=PAR, **AFNS).fit()


def warned(table):
    return [found["code"] for found in table.attrs.get("warnings", ()) if found["code"] > "TS529"]


def test_the_errors_are_the_bonds_own(bonds):
    table, errors = bonds.bonds(), bonds.residual_tests().set_index("series")
    rmse = 100 * np.sqrt(np.mean(table["error"] ** 2))
    assert 2 < rmse < 100 * bonds.values["noise.yields.sd"] < 4
    assert errors.loc["bonds, all", "rmse"] == pytest.approx(rmse)
    assert errors["n"].iloc[:-1].sum() == len(table)
    assert f"{rmse:.2f}" in bonds.summary()
    assert bonds.bonds("1992-06").set_index("id").loc["B1999", "verdict"] == "rich"
    assert "B1999" in [text.get_text() for text in bonds.plot_bonds("1992-06").axes[1].texts]
    assert codes(model(yields(30), estimator={"kind": "two_step"}).fit().bonds) == ["TS703"]


def test_the_review_names_a_quote_that_is_far_out():
    (found,) = model(with_a_price_moved(-3.5, range(1991, 2020)), data=BONDS).fit().doubts
    assert (found.code, "B1999 (+" in found.message, "1992-06-30" in found.message) == (
        "TS530",
        True,
        True,
    )


@pytest.mark.parametrize(("point", "expected"), [("7Y", []), ("30Y", ["TS531"])])
def test_a_maturity_beyond_the_bonds_is_said_to_be(bonds, point, expected):
    for table in (
        bonds.curve([point]),
        bonds.premia([f"1Y{point}"]),
        bonds.excess_returns(12, [point]),
        bonds.expectations(12 * int(point[:-1])),
        bonds.forecast(3, series=[point]),
    ):
        assert warned(table) == expected
    for figure in (bonds.plot_premia([point]), bonds.plot_forecast(3, series=[point])):
        assert ("TS531" in figure.get_suptitle()) == bool(expected)


def test_stand_ins_are_not_passed_off_as_data(bonds, tmp_path):
    assert "stand-ins" in bonds.data_summary().attrs["note"]
    assert "stand-ins" in bonds.plot_fit().get_suptitle()
    spec = bonds.model.spec.updated(backtest={"origins": ["1994-09", "1994-11"], "refit_every": 3})
    tsdsl.backtest(spec, with_a_price_moved(1.2), out=tmp_path / "trial")
    trial = tsdsl.open_backtest(tmp_path / "trial")
    assert trial.failures.empty
    assert "stand-ins" in page([trial])


def test_par_and_zero_yields_have_names_of_their_own(par):
    means = par.forecast(1, series=["2Y", "2Y zero", "9Y"]).set_index("series")["mean"]
    assert list(means.index) == ["2Y", "2Y zero", "9Y zero"]
    gap = par.fitted["24M"].iloc[-1] - par.zeros()["2Y"].iloc[-1]
    assert abs(gap) > 0.01
    assert means["2Y"] - means["2Y zero"] == pytest.approx(gap, abs=0.01)
    for name in ("2Y", "2Y zero"):
        held = par.forecast(1, {name: [5.9]}, series=["2Y", "2Y zero"]).set_index("series")
        assert list(held.index[held["sd"] < 1e-4]) == [name]
    assert codes(lambda: par.forecast(1, {"9Y": [5.9]})) == ["TS704"]
    assert "not the par yields" in par.premia().attrs["note"]
    np.testing.assert_allclose(par.bonds()["error"], par.residuals.to_numpy().ravel())


def test_returns_on_a_par_curve_are_those_of_its_zero_yields(par):
    zeros = par.zeros(["1Y", "2Y"])
    realised = 2 * zeros["2Y"] - zeros["1Y"].shift(-12) - zeros["1Y"]
    np.testing.assert_allclose(par.excess_returns(12, ["2Y"])["realised"], realised)


def test_days_are_refused(bonds, par):
    assert codes(bonds.apply) == codes(par.apply) == ["TS703"]


@pytest.mark.parametrize(("second", "warnings"), [(0.0612, 1), (0.02, 0)])
def test_a_dynamic_fit_says_if_svenssons_decays_merge(second, warnings):
    result = model(
        factors={"curve": {"names": list("abcd")}},
        loadings=family("svensson"),
        fixed={"loadings.yields.decay": [0.06, second]},
        estimator={"kind": "two_step"},
    ).fit()
    assert [found.code for found in result.warnings].count("TS532") == warnings


def test_quotes_keep_their_own_dates():
    quotes = bond_file(factors(), noise=0.03)
    quotes["date"] = quotes["date"].str[:8] + "14"
    fit = model(quotes, data=BONDS, estimator={"kind": "each_date"}).fit()
    assert set(fit.bonds()["date"].dt.strftime("%F")) == set(quotes["date"])
    assert f"{fit.factors.index[-1]:%F}" == quotes["date"].iloc[-1]


def test_two_steps_would_fit_the_stand_ins_and_are_refused():
    compiled = model(par_yields(factors()), data=PAR, estimator={"kind": "two_step"})
    assert codes(compiled.fit) == ["TS301"]


def test_late_quotes_are_new_data_and_no_revision():
    quotes = bond_file(factors(), noise=0.03)
    late = (quotes["date"] == quotes["date"].iloc[-1]) & (quotes["maturity"] > "2004")
    old = model(quotes[~late], data=BONDS, estimator={"starts": 1}).fit()
    table = tsdsl.update(old, {"yields": quotes}).revisions(old, ["10Y"])
    assert (table["revised_data"] == 0).all()
    assert (table["new_data"] != 0).all()
