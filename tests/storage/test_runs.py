"""Saved runs."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import builders
import tsdsl
from builders import codes, family, model, spec, yields


@pytest.fixture(scope="module")
def result():
    data = builders.yields()
    data.iloc[5, 2] = np.nan
    frames = {"yields": data, "macro": builders.macro().rename(columns={"growth": "=1+1"})}
    return model(frames, loadings=family("free"), factors={"economy": {"observed": "macro"}}).fit()


def test_a_run_reopens_whole_without_its_data(result, tmp_path):
    opened = tsdsl.open_run(result.save(tmp_path / "run"))
    assert opened.to_dict() == result.to_dict()
    assert opened.summary() == result.summary()
    for table in ("params", "covariance", "factors", "data"):
        pd.testing.assert_frame_equal(
            getattr(opened, table), getattr(result, table), check_exact=True
        )
    pd.testing.assert_frame_equal(opened.forecast(3), result.forecast(3))
    assert opened.model.loglik(opened.params) == result.loglik


def test_a_run_is_stamped_and_in_open_formats(result, tmp_path):
    folder = result.save(tmp_path / "run")
    manifest = json.loads((folder / "run.json").read_text())
    assert (manifest["format_version"], manifest["seed"]) == (1, 0)
    assert manifest["tsdsl"] == manifest["plugins"][0]["version"] == tsdsl.__version__
    assert {f.suffix for f in folder.rglob("*.*")} == {".json", ".csv", ".toml"}
    anchors = tomllib.loads((folder / "spec.toml").read_text())["identification"]["rotation"][
        "curve"
    ]
    assert anchors["series"] == ["3M", "3Y", "10Y"]
    assert ",'=1+1," in (folder / "data" / "macro.csv").read_text()


def test_saving_replaces_a_run_keeps_added_files_and_refuses_other_folders(result, tmp_path):
    folder = result.save(tmp_path / "run")
    (folder / "notes.txt").write_text("mine")
    model().fit().save(folder)
    assert (folder / "notes.txt").read_text() == "mine"
    assert not (folder / "data" / "macro.csv").exists()
    assert codes(lambda: result.save(tmp_path)) == ["TS601"]
    assert codes(lambda: result.save(folder / "notes.txt")) == ["TS601"]
    assert sorted(f.name for f in tmp_path.iterdir()) == [".run.before", "run"]


@pytest.mark.parametrize("step", ["write_bytes", "rename"])
def test_a_failed_save_leaves_the_earlier_run(result, tmp_path, monkeypatch, step):
    folder, other, real = result.save(tmp_path / "run"), model().fit(), getattr(Path, step)

    def failing(path, *args, **keywords):
        if path.name in ("params.csv", "new"):
            raise OSError(28, "No space left on device")
        return real(path, *args, **keywords)

    monkeypatch.setattr(Path, step, failing)
    assert codes(lambda: other.save(folder)) == ["TS602"]
    assert tsdsl.open_run(folder).loglik == result.loglik


@pytest.mark.parametrize(
    ("file", "old", "new", "code"),
    [
        ("run.json", "tsdsl-run", "other", "TS603"),
        ("run.json", '"format_version": 1', '"format_version": 99', "TS604"),
        ("data/yields.csv", "4.", "5.", "TS605"),
        ("result.json", "loglik", "log", "TS605"),
    ],
)
def test_a_damaged_run_is_refused(result, tmp_path, file, old, new, code):
    path = result.save(tmp_path / "run") / file
    path.write_text(path.read_text().replace(old, new))
    assert codes(lambda: tsdsl.open_run(tmp_path / "run")) == [code]


@pytest.mark.parametrize("renames", [0, 1, 2])
def test_a_kill_during_a_save_leaves_a_whole_run(result, tmp_path, renames):
    folder = result.save(tmp_path / "run")
    script = f"""
import os, pathlib, tsdsl
run, real, left = tsdsl.open_run({str(folder)!r}), pathlib.Path.rename, [{renames}]
def rename(path, target):
    if left[0]:
        real(path, target)
    left[0] -= 1
    if left[0] < 1:
        os._exit(9)
pathlib.Path.rename = rename
run.save({str(folder)!r})
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    assert tsdsl.open_run(folder).to_dict() == result.to_dict()
    assert tsdsl.open_run(result.save(folder)).loglik == result.loglik


def test_python_takes_one_frame_one_spec_and_reports(tmp_path):
    result = tsdsl.compile(spec(name="a\x1b[31m"), yields()).fit()
    assert "\x1b" not in result.summary()
    assert "Loadings" in tsdsl.report(result, tmp_path / "page.html").read_text()
    for wrong in (lambda: tsdsl.compile("dns.toml"), lambda: tsdsl.backtest("dns.toml")):
        assert codes(wrong) == ["TS001"]
    assert codes(lambda: tsdsl.report(spec())) == ["TS603"]
    assert codes(lambda: tsdsl.compile(spec(factors={"m": {"observed": "macro"}}), yields())) == [
        "TS104"
    ]
