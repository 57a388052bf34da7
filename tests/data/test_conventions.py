"""Compounding, coupons and prices; what a file says of them; and what a run records."""

import json
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tsdsl
from builders import codes, faults, spec, yields
from test_reader import read
from tsdsl.data.par import bootstrap
from tsdsl.data.sample import load_dataset
from tsdsl.spec.spec import load_saved

YEARS = np.array([1, 2, 3, 5, 10])
ZEROS = yields(48, 0, 12 * YEARS).set_axis([f"{n}Y" for n in YEARS], axis=1)
PRICES = np.exp(-ZEROS * YEARS / 100)
ANNUAL = 100 * (PRICES ** (-1 / YEARS) - 1)
pytestmark = pytest.mark.usefixtures("folder")


def write(frame, pattern="{}"):
    frame.rename(columns=pattern.format).to_csv("panel.csv")


@pytest.mark.parametrize(
    ("frame", "pattern", "keys"),
    [
        (ANNUAL, "Zero rate {} annually compounded", {"compounding": "annual"}),
        (
            200 * (PRICES ** (-0.5 / YEARS) - 1),
            "{} compounded semi-annually",
            {"compounding": "semiannual"},
        ),
        (100 * (1 / PRICES - 1) / YEARS, "{} simple interest", {"compounding": "simple"}),
        (ZEROS, "{} continuously compounded annual rate", {}),
        (PRICES, "Discount factor {}", {"quote": "price"}),
        (100 * PRICES, "Zero-coupon price {}", {"quote": "price"}),
    ],
)
def test_the_spec_or_else_the_file_gives_the_convention(cli, frame, pattern, keys):
    write(frame)
    np.testing.assert_allclose(read(**keys), ZEROS)
    write(frame, pattern)
    np.testing.assert_allclose(read(), ZEROS)
    assert cli("init", "new", "--data", "panel.csv")[0] == 0
    assert tomllib.loads(Path("new/dns.toml").read_text())["data"]["yields"].items() >= keys.items()


@pytest.mark.parametrize("face", [1, 100])
def test_prices_under_plain_headers_are_not_taken_for_yields(cli, face):
    write(face * PRICES)
    assert 'quote = "price"' in faults(read)[0].help
    cli("init", "new", "--data", "panel.csv")
    np.testing.assert_allclose(load_dataset(tsdsl.load("new/dns.toml"), {}).y, ZEROS)


@settings(deadline=None, max_examples=15, derandomize=True)
@given(st.sampled_from([1, 2, 4, 12]), st.floats(-0.5, 12), st.floats(-0.1, 0.3))
def test_bootstrapped_yields_price_each_bond_at_par(frequency, level, slope):
    years = np.arange(1, 5 * frequency + 1) / frequency
    par = level + slope * years
    prices = np.exp(-bootstrap(par[None], 12 * years, frequency)[0] * years / 100)
    np.testing.assert_allclose(par / frequency * prices.cumsum() + 100 * prices, 100)


@pytest.mark.parametrize(
    ("pattern", "frequency"),
    [("Par yield {}", 2), ("Swap rate {} (annual fixed leg)", 1), ("YC.B.U2.PY_{}", 365)],
)
def test_coupons_come_from_the_file(pattern, frequency):
    write(ZEROS, pattern)
    wanted = bootstrap(ZEROS.to_numpy(), 12.0 * YEARS, frequency)
    np.testing.assert_allclose(read(), wanted)
    assert read(quote="par", frequency=4).attrs["warnings"] == ["TS416"] * (frequency != 2)


def test_the_bundesbanks_parameters_give_annual_rates():
    names = [f"BBSIS.D.I.ZST.{name}.EUR" for name in ("B0", "B1", "B2", "B3", "T1", "T2")]
    level = ZEROS["10Y"].to_numpy()
    write(pd.DataFrame(dict(zip(names, [level, 0, 0, 0, 1, 2], strict=True)), ZEROS.index))
    found = read(quote="svensson", columns=["5Y"])["5Y"]
    np.testing.assert_allclose(np.exp(found / 100), 1 + level / 100)


def test_a_stated_key_wins_with_a_warning():
    write(ANNUAL, "{} annually compounded")
    found = read(compounding="continuous")
    np.testing.assert_allclose(found, ANNUAL)
    assert found.attrs["warnings"] == ["TS416"]


def test_what_cannot_be_meant_is_refused():
    write(ZEROS)
    assert codes(lambda: read(frequency=1)) == ["TS105"]
    assert codes(lambda: read(quote="price", compounding="annual")) == ["TS105"]
    assert codes(lambda: read(quote="price")) == ["TS415"]
    mixed = ZEROS.set_axis(["Spot 1Y", "Par 2Y", "Par 3Y", "Par 5Y", "Par 10Y"], axis=1)
    assert codes(lambda: tsdsl.compile(spec(), mixed)) == ["TS416"]


def test_data_and_a_run_show_what_was_taken(cli):
    write(ANNUAL, "Forward {} annually compounded")
    Path("a.toml").write_text(
        'version = 1\ndata.y.path = "panel.csv"\nfactors.f.count = 2\n'
        'loadings.y.kind = "nelson_siegel"\nestimator.kind = "two_step"\n'
    )
    said = "forward rates in percent, annual compounding (quote and compounding from the file)"
    assert said in cli("data", "a.toml")[1]
    assert json.loads(cli("data", "a.toml", "--json")[1])[0]["compounding"] == "annual"
    run = tsdsl.compile(tsdsl.load("a.toml")).fit().save("run")
    table = tsdsl.open_run(run).model.spec.tables.data["y"]
    assert (table.quote, table.compounding) == ("forward", "annual")


def test_a_run_from_before_these_keys_reads_its_file_as_it_did():
    wrong = ANNUAL.copy()
    wrong.iloc[20, 2] *= 10
    write(wrong, "{} annually compounded")
    Path("spec.toml").write_text(
        'version = 1\ndata.y = { path = "panel.csv", quote = "zero" }\nfactors.f.observed = "y"\n'
    )
    np.testing.assert_allclose(load_dataset(load_saved(Path("spec.toml")), {}).y, wrong)


@pytest.mark.parametrize("factor", [10, 0.1])
@pytest.mark.parametrize("cell", [(0, 0), (20, 2), (47, 4)])
def test_a_misplaced_decimal_point_is_set_aside_and_named(cell, factor):
    wrong, wanted = ZEROS / 8 + 4, ZEROS / 8 + 4
    wrong.iloc[cell], wanted.iloc[cell] = wrong.iloc[cell] * factor, np.nan
    data = load_dataset(spec(), wrong)
    np.testing.assert_allclose(data.y, wanted)
    (found,) = data.warnings
    assert f"{wrong.index[cell[0]]:%Y-%m-%d}" in found.message
    kept = load_dataset(spec(data={"yields": {"keep_leaps": True}}), wrong)
    np.testing.assert_allclose(kept.y, wrong)
    assert [w.code for w in kept.warnings] == ["TS424"]


@pytest.mark.parametrize("row", [20, 47])
def test_a_leap_of_the_whole_curve_is_kept(row):
    jumped = ZEROS / 8 + 4
    jumped.iloc[row] += 5
    np.testing.assert_allclose(load_dataset(spec(), jumped).y, jumped)


def test_a_wrong_par_yield_spoils_no_other_and_exact_portfolios_refuse_it():
    wrong, gap = ZEROS.copy(), ZEROS.copy()
    wrong.iloc[20, 1], gap.iloc[20, 1] = 60.0, np.nan
    np.testing.assert_allclose(read(frame=wrong, quote="par"), read(frame=gap, quote="par"))
    exact = spec(loadings={"yields": {"kind": "jsz"}}, noise={"yields": {"exact": "portfolios"}})
    assert codes(lambda: tsdsl.compile(exact, wrong)) == ["TS424"]


def test_a_late_release_is_not_seen_early():
    survey = pd.DataFrame({"s": np.arange(12.0)}, pd.period_range("1990", periods=12, freq="Q"))
    late = {"delay": -1, "released": {"1990Q2": "1990-08-31", "1991Q1": "1991-03-22"}}
    both = tsdsl.Spec(
        version=1,
        data={"y": {}, "s": late},
        factors={"f": {"observed": "y"}, "g": {"observed": "s"}},
        sample={"frequency": "monthly", "start": "1990-01"},
    )
    seen = load_dataset(both, {"y": ZEROS, "s": survey}).frame["s"].dropna()[:5]
    assert dict(zip(seen.index.strftime("%y-%m"), seen, strict=True)) == {
        "90-02": 0,
        "90-08": 2,
        "90-11": 3,
        "91-03": 4,
        "91-05": 5,
    }


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("1990-01-01", periods=48, freq="BME"),
        pd.date_range("1990-01-01", periods=48, freq="MS"),
        pd.period_range("1990-01", periods=48, freq="M"),
        pd.date_range("1990-01-01", periods=48, freq="BME").strftime("%Y-%m-%d"),
    ],
)
@pytest.mark.parametrize("labels", [["120M", "60M", "36M", "24M", "12M"], [120, 60, 36, 24, 12]])
def test_tables_of_the_sample_line_up_with_the_frame(index, labels):
    frame = pd.DataFrame(ZEROS.to_numpy()[:, ::-1], index, labels)
    two_step = spec(data={"yields": {"maturity_unit": "months"}}, estimator={"kind": "two_step"})
    with warnings.catch_warnings(action="ignore"):
        fitted = tsdsl.compile(two_step, frame[::-1]).fit()
    for result in (fitted, tsdsl.open_run(fitted.save("run"))):
        assert ((frame - result.data) == 0).all(axis=None)
        assert ((frame - result.fitted - result.residuals).abs() < 1e-9).all(axis=None)
        assert result.factors.index.equals(index)


def test_a_period_that_the_frame_lacks_keeps_its_own_date():
    frame = ZEROS.set_axis(pd.date_range("1990-01-01", periods=48, freq="MS"))
    dates = load_dataset(spec(), frame.drop(frame.index[1])).given_dates
    assert list(dates[:3].strftime("%m-%d")) == ["01-01", "02-28", "03-01"]
