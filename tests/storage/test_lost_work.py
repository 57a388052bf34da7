"""No command replaces or degrades work that it did not make."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tsdsl
from builders import ROOT, SMALLEST, codes, faults, model, spec, yields
from tsdsl.experiments.executors import as_finished
from tsdsl.storage import backtests
from tsdsl_std.estimators.gibbs import driver

QUICK = "--set", "estimator.kind=two_step"
GIBBS = "--set", "estimator={kind='gibbs', chains=1, warmup=10, draws=12}", "--jobs", 1
TWO_STEP = {"kind": "two_step"}
posix = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX limits, users or signals")


def contents(folder):
    return {str(f.relative_to(folder)): f.read_bytes() for f in Path(folder).rglob("*.*")}


def saved_names():
    return sorted(tsdsl.open_run(run).name for run in Path("runs").glob("[!.]*"))


@contextlib.contextmanager
def room_for(size):
    """Writes beyond so many bytes of a file fail, as they do on a full disk."""
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_compare_leaves_another_models_run_and_finds_its_own_again(cli, folder):
    cli("fit", "dns.toml", *GIBBS)
    posterior = contents("runs/dns")
    status, _, err = cli("compare", "dns.toml", *QUICK)
    assert (status, str(Path("runs/dns-2")) in err) == (0, True)
    own = contents("runs/dns-2")
    cli("compare", "dns.toml", *QUICK)
    assert (contents("runs/dns"), contents("runs/dns-2")) == (posterior, own)
    assert len(saved_names()) == 2


def test_compare_on_new_data_replaces_its_own_run_but_keeps_a_fits(cli, folder):
    cli("fit", "dns.toml", *QUICK)
    fitted = contents("runs/dns")
    for seed in (1, 2):
        yields(seed=seed).to_csv("yields.csv")
        cli("compare", "dns.toml", *QUICK)
    assert contents("runs/dns.previous") == fitted
    assert len(saved_names()) == 2


def test_fit_keeps_each_different_model_that_it_replaces(cli, folder):
    cli("fit", "dns.toml", *GIBBS)
    Path("runs/dns/notes.txt").write_text("mine")
    posterior = contents("runs/dns")
    assert str(Path("runs/dns.previous")) in cli("fit", "dns.toml", *QUICK)[2]
    yields(seed=1).to_csv("yields.csv")
    assert "previous" not in cli("fit", "dns.toml", *QUICK)[2]  # the same model, on newer data
    assert "dns.previous-2" in cli("fit", "dns.toml", *QUICK, "--set", "dynamics.lags=2")[2]
    assert contents("runs/dns.previous") == posterior
    assert Path("runs/dns/notes.txt").read_text() == "mine"
    assert len(saved_names()) == 3


def test_the_same_spec_beside_other_data_is_a_different_model(cli, folder):
    cli("fit", "dns.toml", *QUICK)
    Path("uk").mkdir()
    shutil.copy("dns.toml", "uk")
    yields(seed=1).to_csv("uk/yields.csv")
    assert "dns.previous" in cli("fit", "uk/dns.toml", *QUICK)[2]


def test_names_that_differ_get_different_folders(cli, folder):
    names = ["US (1990)", "US [1990]", "利" * 150, "利" * 151]
    for name in names * 2:
        assert cli("fit", "dns.toml", *QUICK, "--set", f"name='{name}'")[0] == 0
    assert saved_names() == sorted(names)
    assert tsdsl.open_run("runs/US_1990").name == names[0]


def test_grid_cases_and_backtests_that_differ_get_different_folders(cli, folder):
    Path("dns.toml").write_text(SMALLEST + '[grid.p."<0.05"]\n[grid.p.">0.05"]\ndynamics.lags = 2')
    cli("compare", "dns.toml", *QUICK)
    assert saved_names() == ["dns:<0.05", "dns:>0.05"]
    backtests.claim(first := backtests.default_folder("a (b)"), "a (b)")
    assert backtests.default_folder("a (b)") == first != backtests.default_folder("a [b]")


@posix
def test_draws_that_cannot_be_saved_are_resumed_without_sampling(cli, folder, monkeypatch):
    cli("fit", "dns.toml", *GIBBS, "--out", "whole")
    save = driver.save_checkpoint
    with contextlib.ExitStack() as stack, monkeypatch.context() as patch:
        patch.setattr(
            driver, "save_checkpoint", lambda *a: (save(*a), stack.enter_context(room_for(20_000)))
        )
        status, _, err = cli("fit", "dns.toml", *GIBBS)
    assert (status, "TS602" in err, "--resume" in err) == (1, True, True)
    monkeypatch.delattr(driver, "advance")
    assert cli("fit", "dns.toml", *GIBBS, "--resume")[0] == 3
    pd.testing.assert_frame_equal(tsdsl.open_run("runs/dns").draws, tsdsl.open_run("whole").draws)
    assert [file.name for file in Path("runs").iterdir()] == ["dns"]


def test_a_posterior_is_saved_without_the_temporary_folder(cli, folder, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(folder / "missing"))
    assert cli("fit", "dns.toml", *GIBBS)[0] == 3
    assert len(tsdsl.open_run("runs/dns").draws) == 12


@pytest.fixture
def unprivileged():
    """A folder, and a context in which permissions hold: they do not for root."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o777)

        @contextlib.contextmanager
        def as_a_user():
            root = os.getuid() == 0
            if root:
                os.setresuid(65534, 65534, 0)
            try:
                yield
            finally:
                if root:
                    os.setresuid(0, 0, 0)

        yield Path(name), as_a_user


@posix
def test_read_only_files_in_a_run_are_kept_and_a_read_only_run_is_left(unprivileged, tmp_path):
    (parent, as_a_user), result = unprivileged, model(estimator=TWO_STEP).fit()
    result.save(tmp_path / "imports")
    with as_a_user():
        run = result.save(parent / "run")
        (run / "signed").mkdir()
        modes = {"memo.pdf": 0o444, "signed/memo.pdf": 0o444, "data/secret": 0o000}
        for name, mode in modes.items():
            (run / name).write_text(name)
            (run / name).chmod(mode)
        (run / "signed").chmod(0o555)
        for _ in range(2):
            result.save(run)
        assert {name: (run / name).stat().st_mode & 0o777 for name in modes} == modes
        assert (run / "signed/memo.pdf").read_text() == "signed/memo.pdf"
        assert sorted(parent.iterdir()) == [parent / ".run.before", run]
        run.chmod(0o555)
        (found,) = faults(lambda: result.save(run))
    assert (found.code, "read-only" in found.message, "space" in found.help) == (
        "TS602",
        True,
        False,
    )


@posix
def test_init_on_a_full_disk_leaves_nothing(cli, tmp_path):
    with room_for(2000):
        status, _, err = cli("init", tmp_path / "new" / "demo")
    assert (status, "TS602" in err, list(tmp_path.iterdir())) == (1, True, [])
    assert cli("init", tmp_path / "new" / "demo")[0] == 0


@posix
def test_a_backtest_that_cannot_be_saved_leaves_the_one_before(tmp_path):
    study = [spec(estimator=TWO_STEP, backtest={"refit_every": 24})]
    first = tsdsl.backtest(study, {"yields": yields()}, out=tmp_path)
    with room_for(20_000):
        assert codes(lambda: tsdsl.backtest(study, {"yields": yields()}, out=tmp_path)) == ["TS602"]
    pd.testing.assert_frame_equal(tsdsl.open_backtest(tmp_path).scores, first.scores)


def is_running(pid):
    stat = Path(f"/proc/{pid}/stat")
    with contextlib.suppress(OSError):
        return stat.read_text().rpartition(")")[2].split()[0] != "Z"
    return False


def soon(condition):
    deadline = time.monotonic() + 120
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_workers_end_with_a_parent_that_is_killed(tmp_path):
    script = """
import os, pathlib, time
from tsdsl.workers import in_processes
def work():
    pathlib.Path(str(os.getpid())).touch()
    time.sleep(600)
list(in_processes(work, [(), ()], 2))
"""
    parent = subprocess.Popen(
        [sys.executable, "-c", script], cwd=tmp_path, stderr=subprocess.DEVNULL
    )
    try:
        assert soon(lambda: len(list(tmp_path.iterdir())) == 2)
    finally:
        parent.kill()
        parent.wait()
    workers = [int(file.name) for file in tmp_path.iterdir()]
    try:
        assert soon(lambda: not any(map(is_running, workers)))
    finally:
        for pid in filter(is_running, workers):
            os.kill(pid, signal.SIGKILL)


@posix
def test_a_worker_leaves_ctrl_c_to_its_parent_and_its_death_is_explained():
    handlers = as_finished(signal.getsignal, [(signal.SIGINT,)] * 2, 2, None)
    assert [handler for _, handler in handlers] == [signal.SIG_IGN] * 2
    assert codes(lambda: list(as_finished(os._exit, [(9,), (9,)], 2, None))) == ["TS707"]


def test_compare_takes_frames_and_numbers_repeated_names():
    specs = [spec(estimator=TWO_STEP), spec(estimator=TWO_STEP, dynamics={"lags": 2})]
    found = tsdsl.compare(specs, data={"yields": yields()}, against="model (2)")
    assert sorted(found.table["name"]) == list(found.results) == ["model", "model (2)"]
    assert found.results["model"].loglik == model(estimator=TWO_STEP).fit().loglik
    again = tsdsl.compare([*found.results.values(), specs[0]], yields())
    assert sorted(again.table["name"]) == ["model", "model (2)", "model (3)"]
    assert codes(lambda: tsdsl.compare(specs, {"yeilds": yields()})) == ["TS104"]


def test_runs_of_one_spec_are_told_apart_by_their_folders(cli, folder):
    for out in ("a/run", "b/run"):
        cli("fit", "dns.toml", *QUICK, "--out", out)
    table = json.loads(cli("compare", folder / "a/run", "b/run", "dns.toml", *QUICK, "--json")[1])
    assert sorted(row["name"] for row in table) == ["a/run", "b/run", "dns"]


def test_a_report_ranks_runs_of_one_spec(cli, folder, monkeypatch):
    from tsdsl.reporting import page

    monkeypatch.setattr(page, "run_chapter", lambda run, *_: page.Chapter(run.name, "", {}))
    for out in ("old", "new"):
        cli("fit", "dns.toml", *QUICK, "--out", out)
    assert cli("report", folder / "old", folder / "new")[0] == 0
    text = Path("report.html").read_text()
    assert ("Lowest AIC first" in text, ">old</h1>" in text, folder.name in text) == (
        True,
        True,
        False,
    )


def test_presamples_are_aligned_unless_they_are_stated_or_fitted():
    exact = spec(name="exact", estimator=TWO_STEP, noise={"yields": {"exact": [3, 24, 120]}})
    noisy, data = spec(name="noisy", estimator=TWO_STEP), {"yields": yields()}
    grid = exact.updated(name="grid", grid={"dynamics.lags": [1, 2]})
    found = tsdsl.compare([noisy, grid, exact.updated(dynamics={"lags": 3})], data)
    assert [result.n_dates for result in found.results.values()] == [117] * 4
    (stated,) = faults(lambda: tsdsl.compare([noisy.updated(sample={"presample": 0}), exact], data))
    assert 'sample.presample = 1 in "noisy"' in stated.help
    (fitted,) = faults(lambda: tsdsl.compare([tsdsl.compile(noisy, data).fit(), exact], data))
    assert 'fit "noisy" again with --set sample.presample=1' in fitted.help


def test_a_run_moves_with_its_data_and_names_no_folder_above_them(cli, folder):
    Path("desk").mkdir()
    rows = Path("yields.csv").read_text().splitlines()
    rows[5] = rows[5].rpartition(",")[0]  # a warning that names the data's file
    Path("desk/yields.csv").write_text("\n".join(rows[:-3]))
    Path("desk/dns.toml").write_text(
        SMALLEST.replace("yields.csv", (folder / "desk/y*.csv").as_posix())
    )
    study = tsdsl.load(folder / "desk/dns.toml", set=[QUICK[1], "backtest.refit_every=24"])
    result = tsdsl.compile(study).fit()
    opened = tsdsl.open_run(result.save("desk/runs/dns"))
    assert "TS418" in [found.code for found in result.warnings]
    assert opened.to_dict() == result.to_dict()
    assert opened.model.data.folders == {"yields": str(folder / "desk")}
    tsdsl.backtest([study], out="desk/runs/backtest")
    leaks = [name for name, text in contents("desk/runs").items() if folder.name.encode() in text]
    assert leaks == []
    Path("desk").rename("moved")
    Path("moved/yields.csv").write_text("\n".join(rows))
    assert cli("update", "moved/runs/dns", "--out", "elsewhere")[0] == 0
    for run in ("elsewhere", "moved/runs/dns"):
        assert len(tsdsl.update(tsdsl.open_run(run)).factors) == 120


def test_a_released_run_finds_its_data_in_an_absolute_folder(cli, tmp_path):
    cli("init", tmp_path / "data")
    run = Path(shutil.copytree(ROOT / "tests/released/v1/runs/ml", tmp_path / "run"))
    manifest = json.loads((run / "run.json").read_text())
    manifest["data"]["folders"]["yields"] = str(tmp_path / "data")
    (run / "run.json").write_text(json.dumps(manifest))
    assert tsdsl.update(tsdsl.open_run(run)).factors.index[-1] == np.datetime64("1991-02-28")
