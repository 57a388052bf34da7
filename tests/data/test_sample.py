"""Joining, transforming and standardising panels."""

import numpy as np
import pandas as pd
import pytest

import tsdsl
from builders import codes, family, macro, model, yields


def panel(frame, sample=None, **keys):
    spec = tsdsl.Spec(version=1, data={"m": keys}, factors={"f": {"observed": "m"}}, sample=sample)
    data = tsdsl.compile(spec, {"m": frame}).data
    return pd.DataFrame(data.y, data.dates, data.series)


@pytest.mark.parametrize(
    ("name", "by_hand"),
    [
        ("log", np.log),
        ("diff2", lambda x: x.diff().diff()),
        ("log_diff", lambda x: np.log(x).diff()),
        ("yoy", lambda x: 100 * x.pct_change(12)),
    ],
)
def test_transform_then_cut_then_standardise(name, by_hand):
    levels = macro() + 20
    cut = by_hand(levels).loc["1992":]
    ours = panel(levels, {"start": 1992}, transform=name, standardize=True)
    np.testing.assert_allclose(ours, (cut - cut.mean()) / cut.std())


def test_a_difference_never_spans_a_missing_month():
    ours = panel(macro().drop(pd.Timestamp("1990-06-30")), transform={"growth": "diff"})
    assert ours.loc["1990-06":"1990-08"].isna().sum().tolist() == [2, 1]


def test_no_logarithm_of_a_negative_number():
    assert codes(lambda: panel(macro() - 5, transform="log")) == ["TS412"]


def test_combine():
    ours = panel(yields(), combine={"level": {"10Y": 1}, "slope": {"120": 1, "3M": -1}})
    assert list(ours) == ["level", "slope"]
    np.testing.assert_allclose(ours["slope"], yields()["120M"] - yields()["3M"])


def test_panels_join_on_their_periods_and_keep_a_ragged_edge():
    first_days = macro().iloc[12:-2].set_axis(macro().index[12:-2] - pd.offsets.MonthBegin())
    data = model(
        {"yields": yields(), "macro": first_days}, factors={"economy": {"observed": "macro"}}
    ).data
    assert (data.label(0), data.label(-1)) == ("1991-01", "1999-12")
    np.testing.assert_array_equal(data.panels["macro"].values[:-2], first_days)
    assert np.isnan(data.panels["macro"].values[-2:]).all()


def test_a_coarser_sample_takes_each_periods_last_observation():
    np.testing.assert_array_equal(panel(macro(), {"frequency": "quarterly"}), macro().iloc[2::3])


def test_fred_md_codes(real_data):
    raw = pd.read_csv(real_data / "fred_md.csv", skiprows=[1], index_col=0).iloc[:-1]
    keys = {
        "path": "fred_md.csv",
        "transform": "file",
        "columns": ["CPIAUCSL", "NONBORRES", "HOUST"],
    }
    spec = tsdsl.Spec(version=1, data={"m": keys}, factors={"f": {"observed": "m"}})
    by_hand = [
        np.log(raw["CPIAUCSL"]).diff().diff(),
        raw["NONBORRES"].pct_change().diff(),
        np.log(raw["HOUST"]),
    ]
    np.testing.assert_allclose(tsdsl.compile(spec).data.y, np.transpose(by_hand), atol=1e-12)


def test_a_lower_bound_is_in_percent_whatever_is_done_to_the_series():
    data = (yields() - 3).clip(lower=0)
    compiled = model(data, data={"yields": {"lower_bound": 0, "standardize": True}})
    np.testing.assert_array_equal(compiled.censored(), data <= 0)
    assert codes(lambda: model(data, data={"yields": {"lower_bound": 0, "transform": "diff"}})) == [
        "TS105"
    ]


@pytest.mark.parametrize("estimator", ["two_step", "gibbs"])
def test_a_redundant_series_is_named(estimator):
    data = macro().round(2)
    data["spread"] = data["prices"] - data["growth"]
    tables = {
        "factors": {"f": {"count": 1}},
        "loadings": {"m": {"kind": "free"}},
        "estimator": {"kind": estimator},
    }
    (found,) = tsdsl.compile(tsdsl.Spec(version=1, **tables), data).warnings
    assert found.message == 'series "spread" is a combination of growth, prices'
    mended = tsdsl.Spec(version=1, data={"m": {"exclude": ["spread"]}}, **tables)
    assert not tsdsl.compile(mended, data).warnings


@pytest.mark.parametrize("copies", [["6M"], list(yields())[1:]])
@pytest.mark.parametrize(
    "tables",
    [
        {"loadings": family("jsz"), "noise": {"yields": {"exact": "portfolios"}}},
        {"loadings": family("jsz")},
        {"loadings": family("free")},
    ],
)
def test_identical_columns_are_the_cause_that_is_given(tables, copies):
    data = yields(60)
    data[copies] = data[["3M"]].to_numpy().repeat(len(copies), axis=1)
    try:
        found = model(data, **tables).fit().doubts
    except tsdsl.TsdslError as error:
        found = error.diagnostics
    assert found[0].message == 'series "6M" repeats 3M'
