"""Full disks, Ctrl-C, Windows, hooks, wide panels, and names that get in the way."""

import csv
import errno
import io
import json
import ntpath
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

import tsdsl
from builders import ROOT, SMALLEST, codes, family, faults, model, spec, yields
from test_lost_work import QUICK, posix, room_for, soon
from tsdsl import registry
from tsdsl.cli import fit, main
from tsdsl.experiments import executors
from tsdsl.fit.running import numerics
from tsdsl.kernels import kernel
from tsdsl.model.thinning import thinned
from tsdsl.storage.runs import default_folder
from tsdsl.tables import Format, render, unguard


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def test_a_factor_or_series_named_date_is_refused_at_once():
    (found,) = faults(lambda: spec(factors={"curve": {"names": ["level", "date", "bend"]}}))
    assert (found.code, found.key[-1]) == ("TS103", 1)
    data = yields().rename(columns={"3M": "date"})
    assert codes(lambda: model(data, loadings=family("free"))) == ["TS406"]


def test_a_released_run_with_a_factor_named_date_still_opens(tmp_path):
    run = Path(shutil.copytree(ROOT / "tests/released/v1/runs/ml", tmp_path / "run"))
    for file in filter(Path.is_file, run.iterdir()):
        file.write_text(file.read_text().replace("slope", "date"))
    assert list(tsdsl.open_run(run).factors) == ["level", "date", "curvature"]


def test_other_names_of_columns_can_name_factors_series_and_axes(cli, folder):
    names = ["series", "horizon", "mean", "path", "value", "shock", "level", "index"]
    yields().set_axis(names, axis=1).to_csv("yields.csv")
    text = SMALLEST.replace('"level", "slope", "curvature"', '"series", "shock", "parameter"')
    write({"dns.toml": text.replace("nelson_siegel", "free")})
    assert cli("fit", "dns.toml", *QUICK)[0] == 0
    for command in ("forecast", "simulate", "update"):
        assert cli(command, "runs/dns", "--json")[0] == 0
    for table in ("irf", "fevd", "residuals", "paths"):
        assert cli("analyze", "runs/dns", table)[0] == 0
    write({"grid.toml": 'extends = "dns.toml"\n[grid.df.a]\n[grid.df.b]\n[grid.aic.c]'})
    (_, row) = json.loads(cli("compare", "grid.toml", *QUICK, "--against", "a", "--json")[1])
    assert (row["grid.df"], row["grid.aic"], row["df"]) == ("b", "c", 0)
    assert "aic" in cli("compare", "grid.toml", *QUICK)[1].split()


@given(st.text("~_*`[]()<>&#!|\\$^-=+@'\",; \r\n\tab1", min_size=1, max_size=12))
def test_a_name_is_read_back_from_csv_and_markdown(name):
    records = [{"name": name, "n": 1}]
    (_, row) = csv.reader(io.StringIO(render(records, Format.csv), newline=""))
    assert (unguard(row[0]), row[0][0] in "=+-@\t\r") == (name, False)
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    cells = [t for t in parser.parse(render(records, Format.markdown)) if t.type == "inline"]
    assert {token.type for token in cells[2].children} <= {"text"}
    assert "".join(t.content for t in cells[2].children) == re.sub(r"\s", " ", name).strip()


@pytest.mark.parametrize("name", ["~~s~~", "__init__", "a\rb"])
def test_known_markup_stays_text(name):
    test_a_name_is_read_back_from_csv_and_markdown.hypothesis.inner_test(name)


def test_escape_codes_in_names_do_not_reach_the_terminal(cli, folder):
    yields().rename(columns={"3M": "a\x1b[2J"}).to_csv("yields.csv")
    write({"dns.toml": SMALLEST.replace("nelson_siegel", "free")})
    settings = *QUICK, "--set", 'noise.yields.exact=["a\\u001b[2J"]', "--set", 'name="\\u009b2J"'
    for command in ("show", "data", "compare"):
        status, out, err = cli(command, "dns.toml", *settings)
        assert (status, re.findall("[\x1b\x9b]", out + err)) == (0, [])


@posix
def test_a_kernel_runs_whether_its_cache_is_full_or_damaged(tmp_path, monkeypatch):
    import numba

    def double(x):
        return 2 * x

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    with room_for(10):
        assert kernel(double)(2) == 4
    assert kernel(double)(3) == 6
    cached = kernel(double)
    assert (cached(4), len(cached.stats.cache_hits)) == (8, 1)
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:30])
    assert kernel(double)(5) == 10


def test_a_full_disk_under_the_output_is_no_fault_of_tsdsl(cli, monkeypatch):
    def write_nothing(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(sys.stdout, "write", write_nothing)
        status, _, err = cli("plugins")
    assert (status, "TS602" in err) == (1, True)


@posix
@pytest.mark.parametrize("module", ["typer", "tsdsl_std.loadings.nelson_siegel"])
def test_ctrl_c_during_an_import_stops_quietly(folder, module):
    script = f"""
import signal, sys
class Finder:
    def find_spec(self, name, *_):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:  # as compiled modules do
                raise ImportError("initialization failed") from None
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Finder())
from tsdsl.__main__ import run
run()
"""
    command = [sys.executable, "-c", script, "check", "dns.toml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (128 + signal.SIGINT, "", "Stopped.\n")


def test_a_scheduler_without_workers_is_waited_for_aloud(caplog, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "_PATIENCE", 0.05)
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, processes=False, **options) as cluster:
        helper = threading.Thread(
            target=lambda: (soon(lambda: "TS708" in caplog.text), cluster.scale(1))
        )
        helper.start()
        done = list(executors.as_finished(abs, [(-1,)], 1, cluster.scheduler_address))
        helper.join()
    assert (done, caplog.text.count("waiting for workers")) == ([(0, 1)], 1)


def wide(count):
    return yields(40, maturities=np.arange(1, count + 1) / 4)


def test_a_deep_check_of_many_series_tests_some_and_says_so(cli, folder, monkeypatch):
    from tsdsl.model import identification

    sizes, real = [], identification.identify
    monkeypatch.setattr(
        identification, "identify", lambda m, *a: (sizes.append(m.space.size), real(m, *a))[1]
    )
    wide(1200).to_csv("yields.csv")
    status, _, err = cli("check", "dns.toml", "--deep", "--strict")
    assert (status, bool(re.search(r"on 10\d of the 1200 series", err))) == (0, True)
    assert 100 < max(sizes) < 130


def test_a_fit_of_many_variances_says_what_would_be_quicker(cli, folder, monkeypatch):
    monkeypatch.setattr(fit, "_MANY_PARAMETERS", 7)
    common = "--set", "noise.yields.variance=common"
    said = ['variance = "common"' in cli("fit", "dns.toml", *QUICK, *s)[2] for s in ((), common)]
    assert said == [True, False]


def test_fewer_series_keep_the_restrictions_and_the_flat_directions():
    two = {"curve": {"names": None, "count": 2}}
    pins = {"loadings.yields.matrix[1.25M,*]": [1, 0], "noise.yields.sd": [0.1] * 310}
    whole = model(
        wide(310),
        factors=two,
        loadings=family("free"),
        identification={"rotation": {"curve": {"kind": "none"}}},
        fixed=pins,
    )
    few = thinned(whole)
    assert len(few.data.series) < 110
    with numerics():
        assert few.identification().n_flat == whole.identification().n_flat == 2


def test_one_package_in_two_spellings_is_one_package(tmp_path, monkeypatch):
    for info in ("site/my_extra-1.0.dist-info", "source/My_Extra.egg-info"):
        write({tmp_path / info / "entry_points.txt": "[tsdsl.loadings]\nmine = test_plugins:Plain"})
        monkeypatch.syspath_prepend((tmp_path / info).parent)
    assert registry.find("loadings", "mine")[1].__name__ == "Plain"


@pytest.fixture
def specs(folder):
    head, tail = SMALLEST.split("[factors.curve]")
    write(
        {
            "specs/base.toml": head,
            "specs/us/dns.toml": f'extends = "../base.toml"\n[factors.curve]{tail}',
            "specs/uk/dns.toml": 'extends = "../us/dns.toml"',
            "specs/pyproject.toml": '[project]\nname = "desk"',
            "specs/REUSE.toml": 'version = 1\n[[annotations]]\npath = "*"',
        }
    )
    entry = re.search("entry: tsdsl (.*)", (ROOT / ".pre-commit-hooks.yaml").read_text())[1]
    return shlex.split(entry)


def test_other_files_and_partial_bases_pass_the_hook_and_a_folders_check(cli, specs):
    assert cli("check", "specs", "--strict")[:2] == (0, "Checked 3 specs: 0 errors, 0 warnings.\n")
    for file in Path("specs").rglob("*.toml"):
        assert cli(*specs, file)[0] == 0, file
    for alone in ("specs/base.toml", "specs/pyproject.toml"):
        assert cli("check", alone)[0] == 1


def test_a_fault_in_a_base_is_told_once_at_a_clean_path(cli, specs, folder):
    write({"specs/base.toml": Path("specs/base.toml").read_text() + "unit = 1"})
    hook, both = [*specs, "specs/base.toml"], ["check", folder / "specs/us", "specs/uk/../uk"]
    for command in (["check", "specs"], hook, both):
        status, out, _ = cli(*command, "--format", "github")
        (line, _) = out.splitlines()
        assert (status, line.partition(",title")[0]) == (
            1,
            "::error file=specs/base.toml,line=6,col=1",
        )


def test_a_faulty_setting_is_annotated_once_and_on_no_file(cli, specs):
    (line, _) = cli("check", "specs", "--set", "dynamics.lags=0", "--format", "github")[
        1
    ].splitlines()
    assert line.startswith("::error title=TS103::")
    assert "--set dynamics.lags = 0" in line


def test_on_windows_data_on_another_drive_and_hints_work(cli, folder, monkeypatch):
    def across_drives(*_):
        return ntpath.relpath("D:/data", "C:/work")

    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", across_drives)
        assert cli("init", "new", "--data", "yields.csv")[0] == 0
        assert cli("fit", "new/dns.toml", *QUICK)[0] == 0
    assert cli("update", "runs/dns")[0] == 0
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        hints = [cli("init", name)[1].splitlines()[-1] for name in ("my desk", "a\\b")]
        assert default_folder("aux").name == "_aux"
    paths = [Path(name, "dns.toml") for name in ("my desk", "a\\b")]
    assert hints == [f'Next: tsdsl fit "{paths[0]}"', f"Next: tsdsl fit {paths[1]}"]


def test_greek_letters_are_spelt_out_where_the_encoding_lacks_them(folder, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    for dynamics, loadings in (("cvar", "jsz"), ("diffusion", "afns"), ("var", "nelson_siegel")):
        kinds = f"dynamics.kind={dynamics}", f"loadings.yields.kind={loadings}"
        with pytest.raises(SystemExit):
            main(["show", "dns.toml", "--set", kinds[0], "--set", kinds[1], "--set", "name=é"])
    text = stream.buffer.getvalue().decode("cp1252")
    assert all(word in text for word in ("exp(-decay tau)", "alpha", '"é"'))
    assert not re.search(r"\?|\\u", text)
