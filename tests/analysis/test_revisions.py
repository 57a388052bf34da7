"""The change since an earlier run, and its three causes."""

import numpy as np
import pandas as pd
import pytest

import tsdsl
from builders import codes, family, macro, model, yields
from made_bonds import BONDS, bond_file

CAUSES = ["revised_data", "new_data", "parameters"]
JSZ = {"loadings": family("jsz"), "noise": {"yields": {"variance": "common"}}}
QUICK = {"estimator": {"kind": "two_step"}}
GIBBS = {"estimator": {"kind": "gibbs", "chains": 1, "warmup": 30, "draws": 60}}
ECONOMY = {
    "factors": {"economy": {"observed": "macro"}},
    "data": {"yields": {}, "macro": {"standardize": True}},
}
CURVES = {
    "factors": {"curve": {"names": ["level", "slope"]}, "uk": {"count": 2}},
    "loadings": {
        "yields": {"kind": "jsz", "factors": ["curve"]},
        "uk": {"kind": "nelson_siegel", "factors": ["uk"]},
    },
}
QUOTES = bond_file(np.random.default_rng(2).normal([6, -2, 0], 0.2, (40, 3)), noise=0.03)
CASES = {
    "portfolios": ({"yields": yields()}, JSZ),
    "acm": (
        {"yields": yields(120, 0, range(3, 121), 0.002)},
        {"loadings": family("acm"), "estimator": {"kind": "three_step"}},
    ),
    "no premia": ({"yields": yields()}, QUICK),
    "standardised": ({"yields": yields(), "macro": macro()}, ECONOMY | JSZ),
    "two curves": ({"yields": yields(), "uk": yields(seed=1)}, CURVES | QUICK),
    "posterior": ({"yields": yields()}, JSZ | GIBBS),
    "bounded": ({"yields": yields()}, JSZ | {"loadings": family("jsz", bound=2)}),
    "bonds": ({"yields": QUOTES}, {"data": BONDS}),
    "each date": ({"yields": QUOTES}, {"data": BONDS, "estimator": {"kind": "each_date"}}),
}


def vintages(frames):
    """Without the last three dates; then that, and the whole, with a revision at the cut."""
    short, revised, whole = {}, {}, {}
    for name, frame in frames.items():
        dates = pd.Series(frame.get("date", frame.index)).to_numpy()
        last = np.unique(dates)[-4]
        whole[name] = frame.copy()
        whole[name].loc[dates == last, ["price"] if "price" in frame else frame.columns] += 0.1
        short[name], revised[name] = frame[dates <= last], whole[name][dates <= last]
    return short, revised, whole


def latest(result, table):
    """Each row's value, from the result's own tables."""
    values = []
    for row in table.to_dict("records"):
        own = result.curve if row["quantity"] == "fitted" else result.premia
        values.append(own([row["series"]], row.get("panel"))[row["quantity"]].iloc[-1])
    return np.array(values)


@pytest.mark.filterwarnings("ignore::tsdsl.TsdslWarning")
@pytest.mark.parametrize("case", CASES)
def test_each_part_is_the_step_that_an_update_or_a_fit_takes(case, tmp_path):
    frames, tables = CASES[case]
    short, revised, whole = vintages(frames)
    old = tsdsl.open_run(model(short, **tables).fit().save(tmp_path / "old"))
    new = model(whole, **tables).fit()
    table = new.revisions(old, ["2Y", "10Y"])
    steps = [old, tsdsl.update(old, revised), tsdsl.update(old, whole), new]
    sums = table[["old", *CAUSES]].cumsum(axis=1).to_numpy().T
    np.testing.assert_allclose(sums, [latest(step, table) for step in steps], 0, 1e-10)
    np.testing.assert_allclose(sums[-1], table["new"], 0, 1e-12)
    assert (table[CAUSES[:2]] != 0).all(axis=None)
    assert ("panel" in table) == (case == "two curves")
    assert not any(w["code"] == "TS702" for w in table.attrs.get("warnings", ()))

    def zeros(result):
        reopened = tsdsl.open_run(result.save(tmp_path / "new"))
        found = reopened.revisions(old, ["10Y"])
        return [cause for cause in CAUSES if (found[cause] == 0).all()]

    assert zeros(old) == CAUSES
    assert zeros(steps[1]) == ["new_data", "parameters"]
    assert zeros(steps[2]) == ["parameters"]
    refitted = ["revised_data", "parameters"] if case == "each date" else ["revised_data"]
    assert zeros(model(frames, **tables).fit()) == refitted


def test_a_filled_gap_and_the_rest_of_a_month_are_new_data():
    gappy = yields()
    gappy.iloc[-1, -1] = np.nan
    days = yields(900).set_axis(pd.bdate_range("2020-01-01", periods=900, name="date"))
    monthly = {"sample": {"frequency": "monthly"}}
    for early, late, tables in ((gappy, yields(), {}), (days[:"2023-05-10"], days, monthly)):
        old = model(early, **tables).fit()
        row = tsdsl.update(old, late).revisions(old, ["10Y"]).iloc[0]
        assert (row["revised_data"], row["new_data"] != 0, row["parameters"]) == (0, True, 0)


def test_another_start_or_model_counts_among_the_parameters():
    old = model(yields()[10:110], **QUICK).fit()
    frozen = tsdsl.update(old, yields()[10:]).revisions(old)
    for new, said in ((model(yields()[20:], **QUICK), "start"), (model(**JSZ), "[loadings]")):
        table = new.fit().revisions(old)
        assert said in table.attrs["note"]
        pd.testing.assert_frame_equal(table.iloc[:, :5], frozen.iloc[:, :5])


def test_runs_that_do_not_continue_one_another():
    fit = model(**QUICK).fit()
    for other in (yields(130), yields().iloc[:, 1:], yields().shift(-200, "ME")):
        assert codes(lambda: fit.revisions(model(other, **QUICK).fit())) == ["TS702"]  # noqa: B023
    assert codes(lambda: fit.revisions("runs/old")) == ["TS603"]
    with pytest.warns(tsdsl.TsdslWarning, match="most values"):
        fit.revisions(model(yields(100, seed=3), **QUICK).fit())
