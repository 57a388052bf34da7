"""Wald tests, p-values and intervals; and tables in their wide form."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from builders import codes, family, faults, model, yields


@pytest.fixture(scope="module")
def fit():
    noise = {"yields": {"variance": "common"}}
    return model(noise=noise, fixed={"dynamics.lag1[level,slope]": 0}, loadings=family("jsz")).fit()


def test_one_zero_is_the_square_of_its_t_statistic(fit):
    row, test = (
        fit.params.loc["dynamics.lag1[slope,level]"],
        fit.wald("dynamics.lag1[slope,level] = 0"),
    )
    assert test["statistic"].item() == pytest.approx((row["estimate"] / row["sd"]) ** 2)
    assert test["p"].item() == pytest.approx(row["p"])
    assert [row["lower"], row["upper"]] == pytest.approx(
        stats.norm.interval(0.95, row["estimate"], row["sd"])
    )
    assert fit.params.loc["dynamics.lag1[level,slope]", ["p", "lower"]].isna().all()


def test_joint_and_nonlinear_nulls_follow_the_delta_method(fit):
    names = [f"dynamics.lag1[slope,{f}]" for f in ("level", "slope", "curvature")]
    names += ["noise.yields.sd", "dynamics.lag1[level,level]"]
    x, V = fit.params.loc[names, "estimate"].to_numpy(), fit.covariance.loc[names, names].to_numpy()
    gap, slopes = np.append(x[:3] - 0.1, np.log(x[3]) + 3 * x[4]), np.eye(4, 5)
    slopes[3, 3:] = 1 / x[3], 3
    test = fit.wald(
        ["dynamics.lag1[slope,*] = 0.1", "log(noise.yields.sd) = -3 * dynamics.lag1[level,level]"]
    )
    assert test["statistic"].item() == pytest.approx(
        gap @ np.linalg.solve(slopes @ V @ slopes.T, gap)
    )
    assert test["df"].item() == 4


def test_a_null_that_cannot_be_tested_says_why(fit):
    for nulls in (
        [],
        ["dynamics.lag1[level,slope] = 0"],
        ["noise.yields.sd = 1", "2 * noise.yields.sd = 2"],
    ):
        assert codes(lambda: fit.wald(nulls)) == ["TS703"]  # noqa: B023
    assert codes(lambda: fit.wald("noise.yields.sd")) == ["TS130"]
    (found,) = faults(lambda: fit.wald("noise.yields.sd = 2 * nois"))
    assert found.span.text[found.span.column - 1 :] == "nois"


def test_a_wide_table_is_indexed_by_date(fit):
    long, wide = fit.premia(["10Y", "2Y"]), fit.premia(["10Y", "2Y"], wide=True)
    assert wide.index.equals(yields().index.as_unit("s"))
    assert list(wide["premium"]) == ["10Y", "2Y"]
    np.testing.assert_array_equal(wide["premium", "2Y"], long["premium"][1::2])
    assert fit.forecast(3, wide=True)["mean"].shape == (3, 8)
    assert fit.expectations(4, wide=True)["expected"].shape[0] == 120
    assert fit.history(["10Y"], wide=True).index.is_unique
    assert fit.paths(wide=True)["mean"].shape == (120, 3)


def test_the_commands(folder, cli):
    cli("fit", "dns.toml")
    nulls = "--null", "loadings.yields.decay = 0.06", "--null", "dynamics.lag1[level,slope] = 0"
    assert (
        pd.read_csv(io.StringIO(cli("analyze", "runs/dns", "wald", *nulls, "--format", "csv")[1]))[
            "df"
        ][0]
        == 2
    )
    out = cli("analyze", "runs/dns", "curve", "--maturities", "2Y,7Y", "--wide", "--format", "csv")[
        1
    ]
    assert out.splitlines()[0] == "date,fitted.2Y,fitted.7Y,forward.2Y,forward.7Y"
    assert "TS703" in cli("analyze", "runs/dns", "residuals", "--wide")[2]


def test_a_joint_test_allows_for_the_noise_in_a_robust_covariance(fit):
    test = fit.wald("dynamics.lag1[curvature,*] = 0.3").iloc[0]
    degrees = 1.5 * 120 / 5  # of Bartlett weights at four lags
    wanted = stats.f.sf(test["statistic"] * (degrees - 2) / (3 * degrees), 3, degrees - 2)
    assert test["p"] == pytest.approx(wanted, rel=1e-6, abs=0)
    short = model(yields(30, maturities=range(6, 126, 6)), estimator={"starts": 1}).fit()
    assert "too few" in faults(lambda: short.wald("noise.yields.sd = 0.05"))[0].message
