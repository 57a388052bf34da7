"""What earlier releases wrote still opens, and programs written for them still run."""

import json
import runpy
import shutil
import sys

import numpy as np
import pytest

import tsdsl
from builders import ROOT
from tsdsl.testing import CHECKS, check_plugin

V1 = ROOT / "tests" / "released" / "v1"
MAKE = runpy.run_path(str(V1 / "make.py"))
KINDS = runpy.run_path(str(V1 / "plugins_v1.py"))["KINDS"]
FIGURES = json.loads((V1 / "figures.json").read_text())


def assert_same(table, frozen, **tolerance):
    """A later release may add columns."""
    now = MAKE["numbers"](table)
    assert now["shape"][0] == frozen["shape"][0]
    for name, values in frozen["columns"].items():
        close = {"rtol": 1e-5, "atol": 1e-6} | tolerance
        np.testing.assert_allclose(now["columns"][name], values, err_msg=name, **close)


@pytest.fixture
def example(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("init")


@pytest.mark.parametrize("name", MAKE["RUNS"])
def test_a_run_opens_with_its_figures(name):
    result = tsdsl.open_run(V1 / "runs" / name)
    for key, table in MAKE["tables"](result).items():
        if result.posterior and key in ("fitted", "curve", "residual_tests"):
            # The release multiplied mean loadings by mean factors: up to 4 bp from the mean fit.
            assert_same(table, FIGURES[name][key], atol=4 if key == "residual_tests" else 0.04)
        else:
            assert_same(table, FIGURES[name][key])
    saved = json.loads((V1 / "runs" / name / "result.json").read_text())
    record = json.loads(json.dumps(result.to_dict()))
    assert record.pop("roots") == pytest.approx(saved.pop("roots"))
    assert record["details"].items() >= saved.pop("details").items()
    assert all(found in record["warnings"] for found in saved.pop("warnings"))
    for key, value in saved.items():
        assert record[key] == value or (value is None and np.isnan(record[key])), key


@pytest.mark.parametrize("name", MAKE["RUNS"])
def test_a_run_is_updated_and_saved_again(name, example, cli):
    shutil.copytree(V1 / "runs" / name, "run")
    assert cli("update", "run")[0] == 0
    updated = tsdsl.open_run("run")
    assert str(updated.factors.index[-1].date()) == "1991-02-28"
    if "updated" in FIGURES[name]:
        assert_same(updated.factors, FIGURES[name]["updated"])


@pytest.mark.parametrize("name", ["ml", "jsz", "afns", "cointegrated"])
def test_a_saved_spec_fits_to_the_same_height(name, example):
    shutil.copy(V1 / "runs" / name / "spec.toml", "again.toml")
    again, saved = tsdsl.compile(tsdsl.load("again.toml")).fit(), tsdsl.open_run(V1 / "runs" / name)
    assert again.loglik == pytest.approx(saved.loglik, abs=1e-3)


def test_a_backtest_opens_and_runs_again(example, cli):
    opened = tsdsl.open_backtest(V1 / "runs" / "backtest")
    again = tsdsl.backtest([tsdsl.load("dns.toml", set=MAKE["BACKTEST"])])
    for name, frozen in FIGURES["backtest"].items():
        assert_same(getattr(opened, name), frozen)
        # A saved backtest keeps its p-values. A new one has those of today's test.
        kept = {key: own for key, own in frozen["columns"].items() if key not in ("dm_p", "ag_p")}
        assert_same(getattr(again, name), frozen | {"columns": kept}, rtol=0.01, atol=2e-3)
    assert cli("report", V1 / "runs" / "backtest", V1 / "runs" / "sv")[0] == 0


def test_a_program_with_its_plugins_gives_its_figures(example, capsys, monkeypatch):
    monkeypatch.syspath_prepend(V1)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    # The changelog's line for the old standard errors, which the program's other estimators lack.
    load = tsdsl.load
    old = {("dynamics.lags=2",): ["estimator.errors=hessian"]}
    monkeypatch.setattr(
        tsdsl, "load", lambda path, set=(): load(path, set=[*set, *old.get(tuple(set), ())])
    )
    runpy.run_path(str(V1 / "program.py"))
    now, frozen = json.loads(capsys.readouterr().out), json.loads((V1 / "program.json").read_text())
    assert now["exact"] == pytest.approx(frozen["exact"], rel=1e-3)
    assert now["sampled"] == pytest.approx(frozen["sampled"], rel=0.2)  # Monte Carlo error


@pytest.mark.parametrize("kind", ["two_slopes", "one_root", "outliers", "leading", "laplace"])
def test_a_plugin_still_passes_the_kit(kind):
    for check in CHECKS:
        if check != "light_imports":
            check_plugin(KINDS[kind], check)
