"""Svensson parameters, ranges, splines, forward and discount quotes, delays and backfills."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

import builders
import tsdsl
from builders import assert_exact_score, codes, family, faults, model, spec, yields
from tsdsl.data.sample import load_dataset, read_sample


def panel(frame, **options):
    return load_dataset(spec(data={"yields": options}), frame).panels["yields"]


def real(path, **options):
    data = load_dataset(spec(data={"yields": {"path": path, **options}}), {})
    return pd.DataFrame(data.y, data.dates, data.series)


def test_svensson_parameters_give_the_boards_yields(real_data):
    ours = real("gsw_parameters_monthly.csv", quote="svensson", columns=["3M..120M"])
    early = real("gsw_monthly.csv", columns=[f"{n}Y" for n in range(1, 8)])[:"1979"]
    later = real("gsw_zeros_monthly.csv")[:"2025"]
    for theirs, most in ((early, 0.001), (later, 0.011)):
        assert (ours.loc[theirs.index, theirs.columns] - theirs).abs().max(
            axis=None, skipna=False
        ) < most


def test_svensson_parameters_give_the_closed_form_with_or_without_the_second_hump():
    p = pd.DataFrame(np.random.default_rng(0).uniform(1, 3, (30, 6)), yields(30).index)
    p.columns = ["BETA0", "BETA1", "BETA2", "BETA3", "TAU1", "TAU2"]
    p.iloc[:5, [3, 5]] = [0.0, -999.99]
    x, z = 2 / p["TAU1"], 2 / p["TAU2"].abs()
    plain = p["BETA0"] + (p["BETA1"] + p["BETA2"]) * (1 - np.exp(-x)) / x - p["BETA2"] * np.exp(-x)
    second = p["BETA3"] * ((1 - np.exp(-z)) / z - np.exp(-z))
    options = {"quote": "svensson", "columns": ["2Y", "1M..3M"]}
    assert panel(p, **options).series == ("1M", "2M", "3M", "2Y")
    np.testing.assert_allclose(panel(p, **options).values[:, -1], plain + second)
    np.testing.assert_allclose(
        panel(p.drop(columns=["BETA3", "TAU2"]), **options).values[:, -1], plain
    )
    assert codes(lambda: panel(p.drop(columns="TAU2"), **options)) == ["TS404"]
    assert codes(lambda: panel(p.assign(TAU1=-1.0), **options)) == ["TS415"]


def test_a_spline_fills_a_range_and_extrapolates_nothing():
    data = yields(30)
    data.iloc[4, 3], data.iloc[5, -1] = np.nan, np.nan
    (found,) = faults(lambda: panel(data, columns=["3M..120M"]))
    assert "interpolate = true" in found.help
    filled = panel(data, columns=["3M..120M"], interpolate=True).values
    for row in (0, 4):
        seen = data.iloc[row].notna().to_numpy()
        spline = CubicSpline(
            np.array(builders.MATURITIES)[seen], data.iloc[row][seen], bc_type="natural"
        )
        np.testing.assert_allclose(filled[row], spline(np.arange(3, 121)))
    assert np.isnan(filled[5]).tolist() == [months > 84 for months in range(3, 121)]
    assert codes(lambda: panel(data, columns=["1M..12M"], interpolate=True)) == ["TS404"]


def test_discount_rates_become_yields():
    rates = pd.DataFrame({"3M": [5.0, 4, 3], "6M": [5.0, 4, 3.5]}, yields(3).index)
    first = panel(rates, quote="discount").values[0]
    assert first == pytest.approx([5.10175, -36500 / 182 * np.log(1 - 182 * 5 / 36000)], abs=1e-5)
    assert panel(rates.set_axis(["a", "b"], axis=1), quote="discount").values[0, 1] == first[0]


def forwards(length):
    return {"yields": {"quote": "forward", "forward_length": length}}


@pytest.mark.parametrize("length", [0, "1M", "5Y"])
@pytest.mark.parametrize("kind", ["nelson_siegel", "fsn", "jsz", "afns", "vasicek", "affine"])
def test_every_curve_family_fits_forward_rates(kind, length):
    dynamics = {"kind": "diffusion", "structure": "diagonal"} if kind in ("afns", "vasicek") else {}
    # The search would take 3M and 6M, two factors so alike that any nudge makes the VAR explode.
    loadings = family(kind, knots=["3M", "3Y", "10Y"]) if kind == "fsn" else family(kind)
    compiled = model(yields(50), data=forwards(length), loadings=loadings, dynamics=dynamics)
    assert_exact_score(compiled)
    values = next(compiled.starts())
    values = {name: 0 * v if name.startswith("intercepts") else v for name, v in values.items()}
    curve, x, starts = (
        compiled.at(values).panels["yields"],
        np.array([1.0, -2, 0.5]),
        compiled.form.maturities["yields"],
    )
    ends = starts + {0: 1e-5, "1M": 1, "5Y": 60}[length]
    implied = (ends * curve.at(ends).mean(x) - starts * curve.at(starts).mean(x)) / (ends - starts)
    np.testing.assert_allclose(curve.mean(x), implied, atol=2e-5, rtol=2e-5)


def test_instantaneous_nelson_siegel_forwards_have_their_closed_form():
    system = model(data=forwards(0)).system({"loadings.yields.decay": 0.05})
    x = 0.05 * np.array(builders.MATURITIES)
    np.testing.assert_allclose(system.Z, np.c_[x**0, np.exp(-x), x * np.exp(-x)], atol=1e-6)


def test_a_spline_of_forward_rates_gives_yields_by_averaging():
    x = 0.03 * np.array(builders.MATURITIES)
    factors = np.random.default_rng(0).normal(size=(80, 2)).cumsum(axis=0) / 5 + [5, -2]
    noise = np.random.default_rng(1).normal(0, 0.005, (80, 8))
    data = pd.DataFrame(factors @ [x**0, np.exp(-x)] + noise, yields(80).index, yields().columns)
    tables = {"factors": {"curve": {"names": ["a", "b"]}}, "estimator": {"kind": "two_step"}}
    result = model(data, data=forwards(0), loadings=family("spline"), **tables).fit()
    np.testing.assert_allclose(
        result.curve(["10Y"])["fitted"], factors @ [1, -np.expm1(-3.6) / 3.6], atol=0.03
    )


def test_jsz_on_the_boards_forward_rates(real_data):
    data = {"yields": forwards("1M")["yields"] | {"path": "gsw_forwards_monthly.csv"}}
    tables = {"sample": {"end": "2013-12"}, "noise": {"yields": {"variance": "common"}}}
    result = tsdsl.compile(spec(data=data, loadings=family("jsz"), **tables)).fit()
    assert (result.converged, result.loglik) == (True, pytest.approx(757.573, abs=0.02))


def mixed(frames, frequency, **options):
    tables = {"factors": {"m": {"observed": "macro"}}, "sample": {"frequency": frequency}}
    data = read_sample(spec(data={"yields": {}, "macro": options}, **tables), frames)
    return pd.Series(data.panels["macro"].values[:, 0], data.dates)


def test_a_coarser_panel_stands_where_its_values_are_public():
    quarters = pd.DataFrame(
        {"gdp": np.arange(12.0) ** 2}, pd.date_range("1990", periods=12, freq="QS")
    )
    frames = {"yields": yields(36), "macro": quarters}
    for delay, date in (
        (None, "1990-06-30"),
        (-1, "1990-05-31"),
        (1, "1990-07-31"),
        (0.5, "1990-07-31"),
    ):
        placed = mixed(frames, "monthly", delay=delay)
        assert (placed[date], placed.loc["1991"].count()) == (1.0, 4)
    assert len(mixed(frames, "monthly")) == 36
    assert mixed(frames, "monthly", transform="diff")["1990-09-30"] == 3
    daily = yields(780).set_axis(pd.bdate_range("1990", periods=780))
    by_day = mixed(frames | {"yields": daily}, "daily")
    assert (by_day["1990-07-02"], by_day.index.day_of_week.max()) == (
        1.0,
        4,
    )  # 30 June was a Saturday
    assert (
        mixed({"yields": yields(36), "macro": builders.macro(36)}, None, delay=2).iloc[0]
        == builders.macro(36).iloc[0, 0]
    )


@pytest.fixture
def backfill(tmp_path):
    funds = (yields()["3M"] * 2 + np.random.default_rng(0).normal(0, 0.1, 120)).rename("funds")
    funds.to_csv(tmp_path / "funds.csv")
    return funds, {
        "yields": {"backfill": {"series": "3M", "before": "1992", "path": tmp_path / "funds.csv"}}
    }


def test_a_backfill_is_the_regression_on_the_later_dates_and_an_update_keeps_it(backfill, tmp_path):
    funds, data = backfill
    result = model(yields()[:100], data=data).fit()
    line = np.polyfit(funds[24:100], yields()["3M"][24:100], 1)
    np.testing.assert_allclose(
        result.data["3M"], [*np.polyval(line, funds[:24]), *yields()["3M"][24:100]]
    )
    (tmp_path / "funds.csv").unlink()
    updated = tsdsl.update(tsdsl.open_run(result.save(tmp_path / "run")), yields())
    pd.testing.assert_frame_equal(updated.data[:100], result.data)
    assert not updated.warnings


def test_a_backtest_sees_nothing_later_through_a_backfill_or_a_delay(backfill, tmp_path):
    funds, data = backfill
    tables = {"factors": {"m": {"observed": "macro"}}, "estimator": {"kind": "two_step"}}
    own = spec(
        data=data | {"macro": {"delay": 1}},
        backtest={"origins": ["1996-01", "1996-06"], "refit_every": 3},
        **tables,
    )
    frames = {"yields": yields(), "macro": builders.macro()}
    before = tsdsl.backtest(own, frames).forecasts
    frames["yields"].loc["1996-07":] += 1
    frames["macro"].loc["1996-06":] += 5
    funds.where(funds.index < "1996-07", funds + 3).to_csv(tmp_path / "funds.csv")
    pd.testing.assert_series_equal(tsdsl.backtest(own, frames).forecasts["mean"], before["mean"])
    assert len(before) == 6 * 8


def test_a_missing_file_with_an_address_points_to_fetch(folder):
    settings = ["data.yields.path=none.csv", "data.yields.url=https://example.org/none.csv"]
    (found,) = faults(lambda: tsdsl.compile(tsdsl.load("dns.toml", set=settings)))
    assert found.help == "download it: tsdsl fetch dns.toml"
