"""Many specs and runs in one command, and the monthly note that they make."""

import io
import json
import re
from pathlib import Path

import pandas as pd
import pytest

import tsdsl
from builders import SMALLEST, yields
from tsdsl.cli import batch

GRID = """
[estimator]
kind = "two_step"

[grid]
"loadings.yields.kind" = ["nelson_siegel", "jsz"]
"""
NAMES = [f"{country}:{kind}" for country in ("uk", "us") for kind in ("nelson_siegel", "jsz")]


def publish(count):
    for seed, country in enumerate(("uk", "us")):
        yields(140, seed)[:count].to_csv(f"{country}.csv")


def runs(parent="runs"):
    return sorted(Path(parent).glob("[!.]*"))


def table(out):
    return pd.read_csv(io.StringIO(out))


@pytest.fixture
def desk(folder, cli):
    publish(130)
    for country in ("uk", "us"):
        Path(f"{country}.toml").write_text(SMALLEST.replace("yields.csv", f"{country}.csv") + GRID)
    status, out, _ = cli("fit", "uk.toml", "us.toml", "--json")
    assert (status, [record["name"] for record in json.loads(out)]) == (0, NAMES)


def test_workers_fit_what_one_process_does(desk, cli):
    Path("lost.toml").write_text(SMALLEST.replace("yields.csv", "lost.csv"))
    specs = "lost.toml", "uk.toml", "missing.toml", "us.toml"
    status, out, err = cli("fit", *specs, "--jobs", 2, "--out", "more", "--format", "csv")
    assert (status, "2 of 6 failed: lost, missing.toml" in err, "TS401" in err) == (1, True, True)
    assert list(table(out)["name"].unique()) == NAMES
    for here, there in zip(runs(), runs("more"), strict=True):
        pd.testing.assert_frame_equal(tsdsl.open_run(here).params, tsdsl.open_run(there).params)


def test_no_fit_replaces_another_of_the_same_command(desk, cli):
    assert "TS702" in cli("fit", "uk.toml", "us.toml", "--set", "name=same")[2]
    for file, name in (("a.toml", "US (1)"), ("b.toml", "US [1]")):
        Path(file).write_text(f'name = "{name}"\n{SMALLEST}')
    assert cli("fit", "a.toml", "b.toml", "--out", "two")[0] == 0
    assert [tsdsl.open_run(run).name for run in runs("two")] == ["US (1)", "US [1]"]


def test_a_crash_does_not_stop_the_rest():
    outcomes = batch.run_all("dividing", lambda x: 1 / x, {"a": (0,), "b": (2,)}, None)
    assert (outcomes["a"].diagnostics[0].code, outcomes["b"].value) == ("TS900", 0.5)


def test_tables_gain_a_name(desk, cli):
    asked = "premia", "--maturities", "10Y", "--format", "csv"
    status, out, err = cli("analyze", *runs(), *asked)
    assert (status, err.count("TS703")) == (1, 2)
    own = table(out).query("name == 'us:jsz'").drop(columns="name").reset_index(drop=True)
    pd.testing.assert_frame_equal(own, table(cli("analyze", "runs/us_jsz", *asked)[1]))
    wide = table(cli("analyze", *runs(), *asked, "--wide")[1])
    assert wide["premium.us:jsz.10Y"].equals(own["premium"])


def test_the_runs_own_folder_means_those_that_they_replaced(desk, cli):
    def revisions():
        status, out, _ = cli("analyze", *runs(), "revisions", "--since", "runs", "--format", "csv")
        assert (status, set(table(out)["name"])) == (0, set(NAMES))
        return table(out)

    assert "TS603" in cli("analyze", "runs/us_jsz", "revisions", "--since", "runs")[2]
    assert "--since" in cli("analyze", "runs/us_jsz", "revisions")[2]
    publish(131)
    assert len(table(cli("update", *runs(), "--format", "csv")[1])) == 4
    first = revisions()
    publish(132)
    cli("fit", "uk.toml", "us.toml")  # which moves each updated run to NAME.previous
    second = revisions()
    assert second["old"].equals(first["new"])
    assert (first["parameters"].any(), second["parameters"].all()) == (False, True)


def cells(page, name):
    """Those of a run's row for 10Y."""
    body = next(body for body in page.split("<tbody>") if f">{name}" in body)
    row = next(row for row in body.split("</tr>") if ">10Y<" in row).partition(">10Y</td>")[2]
    return [float(c.replace("−", "-")) if c else None for c in re.findall(">([^<]*)</td>", row)]


def test_the_note_has_the_tables_numbers(desk, cli):
    assert cli("report", *runs(), "--note")[0] == 0
    page, old = Path("note.html").read_text("utf-8"), tsdsl.open_run("runs/us_jsz")
    premium = old.premia(["10Y"])["premium"]
    assert cells(page, "us:jsz")[4:] == [
        round(premium.iloc[-1], 2),
        round(100 * premium.diff().iloc[-1]),
    ]
    assert (re.findall("<h2>(.*?)</h2>", page), page.count("<img")) == (["uk", "us", "Doubts"], 2)

    publish(135)
    cli("fit", "uk.toml", "us.toml", "--out", "later")
    cli("fit", "us.toml", "--cell", "jsz", "--set", "name='<b>us'", "--out", "later/new")
    assert cli("report", *runs("later"), "--note", "--since", "runs")[0] == 0
    page = Path("note.html").read_text("utf-8")
    rows = tsdsl.open_run("later/us_jsz").revisions(old, ["10Y"])
    causes = rows[["revised_data", "new_data", "parameters"]].iloc[[0, 2]]
    assert cells(page, "us:jsz")[6:] == (100 * causes).round().to_numpy().ravel().tolist()
    assert cells(page, "us:nelson_siegel")[2:6] == [None] * 4
    assert ("no earlier run" in page, "<b>us" in page) == (True, False)
    assert "TS603" in cli("report", *runs(), "--note", "--since", "nowhere")[2]
