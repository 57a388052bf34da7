"""The commands, as a user types them."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tsdsl.tables import Format, render


def test_the_example_fits_cleanly(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("init", "demo")[0] == 0
    status, out, _ = cli("fit", "demo/dns.toml", "--json")
    record = json.loads(out)
    assert (status, record["converged"], record["warnings"]) == (0, True, [])
    assert record["params"]["loadings.yields.decay"]["sd"] > 0
    assert record["aic"] == pytest.approx(2 * record["n_params"] - 2 * record["loglik"])
    assert Path("runs/dns/run.json").exists()


def test_init_overwrites_nothing(cli, folder):
    before = Path("dns.toml").read_text()
    status, _, err = cli("init")
    assert (status, "TS601" in err, Path("dns.toml").read_text()) == (1, True, before)


def test_exit_statuses(cli, folder):
    assert cli("fit", "dns.toml")[0] == 0
    assert cli("fit", "missing.toml")[0] == 1
    assert cli("fit", "dns.toml", "--bogus")[0] == 2
    assert cli("fit", "dns.toml", "--set", "estimator.max_iter=1", "--out", "short")[0] == 3
    assert Path("short/run.json").exists()


def test_a_name_cannot_lead_out_of_the_runs_folder(cli, folder):
    assert cli("fit", "dns.toml", "--set", "name='../../x'")[0] == 0
    assert Path("runs/x/run.json").exists()


def test_check_reads_data_only_when_deep(cli, folder):
    Path("yields.csv").unlink()
    assert cli("check", "dns.toml")[0] == 0
    status, out, _ = cli("check", "dns.toml", "--deep", "--json")
    (record,) = json.loads(out)
    assert (status, record["code"], record["line"], record["column"]) == (1, "TS401", 4, 8)


def test_check_imports_no_heavy_library(folder):
    command = [sys.executable, "-X", "importtime", "-m", "tsdsl", "check", "dns.toml"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "pydantic" in imported
    assert not imported & {"numba", "scipy", "pandas"}


def test_show_fills_in_defaults(cli, folder):
    _, out, _ = cli("show", "dns.toml")
    for expected in (
        'initial = "stationary"',
        'frequency = "monthly"',
        "exp(-decay τ)",
        "27 free",
        "BFGS",
    ):
        assert expected in out


def test_plugins_lists_the_built_ins(cli):
    kinds = {(r["group"], r["kind"]) for r in json.loads(cli("plugins", "--json")[1])}
    assert {("loadings", "nelson_siegel"), ("estimators", "ml")} <= kinds


def test_labels_stay_text_in_every_format():
    records = [{"series": "=a|b_&", "value": -1.5}, {"series": "c", "value": float("nan")}]
    assert render(records, Format.csv) == "series,value\n'=a|b_&,-1.5\nc,"
    assert r"=a\|b\_\&" in render(records, Format.markdown)
    assert r"=a\textbar{}b\_\& & -1.500" in render(records, Format.latex)
    assert json.loads(render(records, Format.json))[1]["value"] is None
