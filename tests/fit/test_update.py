"""Updates lose nothing, and given future values are checked."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tsdsl
from builders import codes, faults, model, yields

SAMPLED = "estimator={kind='gibbs', chains=2, warmup=20, draws=300}"


def contents(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


@pytest.mark.parametrize("estimator", ["estimator.kind=ml", SAMPLED])
def test_an_update_with_no_new_dates_changes_nothing(cli, folder, estimator):
    cli("fit", "dns.toml", "--set", estimator)
    before = contents("runs")
    status, _, err = cli("update", "runs/dns")
    assert (status, "Nothing has changed" in err, contents("runs") == before) == (0, True, True)
    Path("yields.csv").rename("moved.csv")
    cli("update", "runs/dns", "--set", "data.yields.path=moved.csv")
    assert contents("runs")[Path("runs/dns/params.csv")] == before[Path("runs/dns/params.csv")]
    assert tsdsl.open_run("runs/dns").maximised == (estimator != SAMPLED)
    assert cli("update", "runs/dns")[0] == 0


@pytest.mark.parametrize("shocks", ["gaussian", "csv"])
def test_with_new_dates_every_draw_is_kept(shocks):
    estimator = {"kind": "gibbs", "chains": 2, "warmup": 20, "draws": 300}
    old = model(yields()[:100], shocks={"kind": shocks}, estimator=estimator).fit()
    new = tsdsl.update(old, yields()).posterior
    np.testing.assert_array_equal(new.entries, old.posterior.entries)
    assert np.isfinite(new.last_state).all()
    assert new.paths.shape[:3] == (*old.posterior.paths.shape[:2], 120)


def test_a_row_in_other_units_is_refused_and_other_changes_are_told(cli, folder):
    data = yields()
    data[:110].to_csv("yields.csv")
    cli("fit", "dns.toml")
    before = contents("runs")
    pd.concat([data[:110], data[110:111] / 100]).to_csv("yields.csv")
    status, _, err = cli("update", "runs/dns")
    assert (status, "TS415" in err, "1999-03-31" in err, contents("runs") == before) == (
        1,
        True,
        True,
        True,
    )
    data.iloc[5:8, 2], data.iloc[115:, 3] = np.nan, 25.0  # a lone leap would be set aside
    data.to_csv("yields.csv")
    status, _, err = cli("update", "runs/dns")
    assert (status, "warning[TS419]: 3 earlier values are now missing" in err) == (0, True)
    assert "warning[TS421]: 2Y in 1999-08" in err


@pytest.mark.parametrize(
    "setting",
    [
        "fixed.loadings.yields.decay=0.1",
        "dynamics.initial=wide",
        "data.yields.standardize=true",
        "estimator.kind=gibbs",
    ],
)
def test_an_update_cannot_change_the_model(setting):
    result = model(fixed={"loadings.yields.decay": 0.06}).fit()
    assert codes(lambda: tsdsl.update(result, yields(), set=[setting])) == ["TS705"]


def test_a_setting_does_not_lose_the_datas_folder(cli, folder, monkeypatch):
    cli("fit", "dns.toml", "--set", "sample.end=1998-12")
    monkeypatch.chdir(folder / "runs")
    assert cli("update", "dns", "--set", "data.yields.units=percent")[0] == 0


def test_an_unfinished_month_has_its_own_date_and_finishing_it_revises_nothing(cli, folder):
    daily = yields(1400).set_axis(pd.bdate_range("2015-01-01", periods=1400, name="date"))
    daily[:"2020-03-10"].to_csv("yields.csv")
    cli("fit", "dns.toml", "--set", "sample.frequency=monthly")
    result = tsdsl.open_run("runs/dns")
    assert list(result.data.index[-2:]) == list(pd.to_datetime(["2020-02-29", "2020-03-10"]))
    assert result.forecast(1)["date"].iloc[0] == pd.Timestamp("2020-04-30")
    for end, added in (("2020-03-30", ["2020-03-31"]), ("2020-04-15", ["2020-04-15"])):
        daily[:end].to_csv("yields.csv")
        status, out, err = cli("update", "runs/dns", "--json")
        assert (status, "TS419" in err, [row["date"] for row in json.loads(out)]) == (
            0,
            False,
            added,
        )
    np.testing.assert_allclose(
        tsdsl.open_run("runs/dns").data.loc["2020-03-31"], daily.loc["2020-03-31"]
    )


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("rows", [np.r_[80:120], np.r_[100:120], np.r_[:40, 50:120]])
def test_dates_that_the_file_no_longer_has_come_from_the_runs_own_copy(rows, standardize):
    tables = {"data": {"yields": {"standardize": standardize}}, "estimator": {"kind": "two_step"}}
    old, whole = model(yields()[:100], **tables).fit(), yields()
    new = tsdsl.update(old, whole.iloc[rows])
    wanted = tsdsl.update(old, whole).factors
    pd.testing.assert_frame_equal(new.factors, wanted, atol=1e-10, check_index_type=False)
    assert "TS419" not in [found.code for found in new.warnings]
    assert tsdsl.update(new, whole[-12:]) is new


def test_data_that_do_not_continue_the_run_are_refused():
    old = model(yields()[:100], estimator={"kind": "two_step"}).fit()
    for data, words in (
        (yields()[101:], "gap"),
        (yields()[:99], "end on 1998-03-31"),
        (yields(seed=1)[90:], "differs from the run's own data"),
    ):
        (found,) = faults(lambda data=data: tsdsl.update(old, data))
        assert (found.code, words in found.message) == ("TS705", True)
    assert "TS419" in [found.code for found in tsdsl.update(old, yields().round(2)).warnings]


def test_a_moved_run_is_not_updated_from_another_file_of_its_datas_name(cli, folder, monkeypatch):
    cli("fit", "dns.toml", "--set", "estimator.kind=two_step")
    for name in ("far", "shared"):
        Path(name).mkdir()
    Path("runs").rename("far/runs")
    yields(130, seed=1).to_csv("shared/yields.csv")
    monkeypatch.setenv("TSDSL_DATA", str(folder / "shared"))
    before = contents("far")
    status, _, err = cli("update", "far/runs/dns")
    assert (status, contents("far")) == (1, before)
    assert f"error[TS705]: {Path('shared/yields.csv')} differs" in err


def test_an_update_inside_a_run_leaves_the_shell_in_it(cli, folder, monkeypatch):
    cli("fit", "dns.toml", "--set", "estimator.kind=two_step", "--set", "sample.end=1998-12")
    monkeypatch.chdir("runs/dns")
    assert cli("update", ".")[0] == 0
    assert Path.cwd() == folder / "runs/dns"
    assert [len(tsdsl.open_run(run).factors) for run in (".", "../.dns.before")] == [120, 108]


@pytest.fixture(scope="module")
def result():
    return model().fit()


def test_given_values_may_be_a_dict_or_a_series(result):
    path = pd.Series([5.0, 5.2], pd.to_datetime(["2000-01-31", "2000-02-29"]), name="3M")
    expected = result.forecast(3, path.to_frame())
    for given in (path, {"3M": [5.0, 5.2]}, {"3M": {"2000-01": 5.0, "2000-02": 5.2}}, {"3M": path}):
        pd.testing.assert_frame_equal(result.forecast(3, given), expected)
    for given in (path.rename(None), {"3M": "high"}, {"3M": [5.0] * 9}, {}):
        assert codes(lambda given=given: result.forecast(3, given))[0] in (
            "TS704",
            "TS402",
            "TS403",
        )


def test_given_values_are_checked_like_data_and_against_the_forecast(result):
    for value in (600, 1e99):
        assert codes(lambda value=value: result.forecast(3, {"3M": [value]})) == ["TS704"]
    level = result.data["3M"].iloc[-1]
    for given in ({"3M": [level + 8]}, {"3M": [level + 2], "6M": [level - 2]}):
        with pytest.warns(tsdsl.TsdslWarning, match="TS710"):
            result.forecast(3, given)


def test_the_help_for_a_given_file_can_be_followed(result, tmp_path):
    (missing,) = faults(lambda: result.forecast(3, tmp_path / "none.csv"))
    (tmp_path / "path.csv").write_text("date,3M\n01/02/2000,5\n01/03/2000,5\n")
    (ambiguous,) = faults(lambda: result.forecast(3, tmp_path / "path.csv"))
    assert (missing.code, "save" in missing.help, "date_format" in ambiguous.help) == (
        "TS401",
        False,
        False,
    )


@pytest.mark.parametrize("format", ["csv", "json", "text", "markdown", "latex"])
def test_paths_printed_in_pieces_make_one_table(cli, result, tmp_path, monkeypatch, format):
    command = (
        "forecast",
        result.save(tmp_path / "run"),
        "--paths",
        11,
        "--horizon",
        2,
        "--format",
        format,
    )
    whole = cli(*command)[1]
    monkeypatch.setattr("tsdsl.analysis.forecast._ROWS_IN_A_PIECE", 40)
    assert cli(*command)[1] == whole
    rows = (
        json.loads(whole) if format == "json" else [r for r in whole.splitlines() if "2000-0" in r]
    )
    assert len(rows) == 11 * 2 * 8


def test_printing_more_paths_takes_no_more_memory(cli, result, tmp_path, monkeypatch):
    monkeypatch.setattr("tsdsl.analysis.forecast._ROWS_IN_A_PIECE", 500)
    monkeypatch.setattr("builtins.print", lambda *_, **__: None)
    run, peaks = result.save(tmp_path / "run"), []
    for paths in (10, 10, 100):
        tracemalloc.start()
        cli("forecast", run, "--paths", paths, "--format", "csv")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 2 * peaks[1]
