"""Saved work that is damaged is refused, or else gives the figures that it gave before."""

import json
import re
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tsdsl
from builders import ROOT, codes, family, faults, model, spec, yields
from tsdsl import registry

RELEASED = ROOT / "tests" / "released" / "v1" / "runs"
GIBBS = {"kind": "gibbs", "chains": 1, "warmup": 10, "draws": 12}
STUDY = {"origins": ["1993-01", "1993-06"], "refit_every": 6, "periods": [["1993-03", "1993-05"]]}
NUMBER = re.compile(rb"(?<![\w.-])-?\d+(?:\.\d+)?(?:e-?\d+)?(?![\w.-])")
WRONG = [b"-0.2", b"0", b"7", b"1e300", b"null", b"", b"NaN", b'"x"', b"[]", b"{}", b"true"]


def run_study(out=None):
    study = spec(estimator={"kind": "two_step"}, backtest=STUDY)
    return tsdsl.backtest([study], {"yields": yields(48)}, out=out)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Copies of the released runs, and new ones under `new`."""
    top = Path(shutil.copytree(RELEASED, tmp_path_factory.mktemp("saved") / "runs"))
    model(yields(48), data={"yields": {"standardize": True}}).fit().save(top / "new/ml")
    model(yields(48), estimator=GIBBS).fit().save(top / "new/posterior")
    run_study(top / "new/backtest")
    return top


def figures(folder):
    if folder.name == "backtest":
        found = tsdsl.open_backtest(folder)
        return [found.scores, found.forecasts, found.failures, found.cumulative_loss()]
    result = tsdsl.open_run(folder)
    facts = pd.DataFrame([result.to_dict()])[["loglik", "aic", "n_dates", "converged"]]
    covariance = [] if result.covariance is None else [result.covariance]
    ahead = result.forecast_paths(2, 3)
    return [
        facts,
        result.params,
        result.factors,
        result.data,
        result.fitted,
        ahead,
        *covariance,
    ]


@contextmanager
def changed(file, content):
    before = file.read_bytes()
    file.unlink() if content is None else file.write_bytes(content)
    try:
        yield
    finally:
        file.write_bytes(before)


def damage(content, kind, rng, binary):
    """One accident or slip of the hand. None is a file that has gone."""
    lines, numbers = content.splitlines(keepends=True), list(NUMBER.finditer(content))
    line, at = rng.integers(len(lines)), rng.integers(len(content))
    if kind == "gone":
        return None
    if kind == "cut":
        return content[:at]
    if kind == "noise":
        return content[:at] + b"\xff\x00\xfe\x00" + content[at + 4 :]
    if kind == "number" and numbers and not binary:
        number = numbers[rng.integers(len(numbers))]
        return content[: number.start()] + WRONG[rng.integers(len(WRONG))] + content[number.end() :]
    if kind == "repeat":
        return b"".join(lines[: line + 1] + lines[line:])
    return b"".join(lines[:line] + lines[line + 1 :])


@pytest.mark.parametrize(
    "name", ["new/ml", "new/posterior", "new/backtest", "ml", "jsz", "sv", "backtest"]
)
def test_damage_to_any_file_is_refused_or_changes_no_figure(saved, name):
    folder = saved / name
    whole, files = figures(folder), sorted(f for f in folder.rglob("*") if f.is_file())

    @settings(max_examples=10)
    @given(st.integers(0, 2**32))
    def damage_each_file(seed):
        rng = np.random.default_rng(seed)
        for file in files:
            kind = rng.choice(["gone", "cut", "noise", "drop", "repeat", *["number"] * 5])
            binary = file.suffix == ".nc"
            if binary and "new" not in name and kind != "gone":
                kind = "cut"  # HDF5 itself may crash on noise
            with changed(file, damage(file.read_bytes(), kind, rng, binary)):
                found = outcome(folder)
            if "new" not in name:
                continue  # no checksums: a coded message or a result will do, but not a crash
            if isinstance(found, str):
                stamp = file.name in ("run.json", "backtest.json")
                assert found in (["TS603", "TS604", "TS605"] if stamp else ["TS605"]), (file, kind)
            else:
                for table, expected in zip(found, whole, strict=True):
                    pd.testing.assert_frame_equal(table, expected, rtol=1e-4, obj=f"{file} {kind}")

    damage_each_file()


def outcome(folder):
    try:
        return figures(folder)
    except tsdsl.TsdslError as error:
        return error.diagnostics[0].code


def setting(*path, to):
    def edit(text):
        record = inner = json.loads(text)
        for key in path[:-1]:
            inner = inner[key]
        inner[path[-1]] = to
        return json.dumps(record)

    return edit


def without_last_line(text):
    return "".join(text.splitlines(keepends=True)[:-1])


EDITS = [
    ("ml/result.json", setting("params", "loadings.yields.decay", "estimate", to=-0.2)),
    ("ml/result.json", setting("params", "loadings.yields.decay", "estimate", to=0.12)),
    ("ml/result.json", setting("params", "shocks.cov[level,level]", "estimate", to=-0.1)),
    ("ml/result.json", setting("params", "dynamics.lag1[level,level]", "estimate", to=None)),
    ("ml/result.json", setting("params", to={})),
    ("ml/result.json", setting("converged", to="false")),
    ("ml/run.json", setting("data", "panels", "yields", "maturities", 4, to=61.0)),
    ("ml/run.json", setting("data", "panels", "yields", "maturities", to=[])),
    ("ml/run.json", setting("data", "frequency", to="quarterly")),
    ("ml/run.json", lambda text: text[:-10]),
    ("ml/covariance.csv", without_last_line),
    ("ml/spec.toml", lambda text: 'extends = "../jsz/spec.toml"\n' + text),
    ("ml/spec.toml", lambda text: text.replace("nelson_siegel", "nelson")),
    ("ml/spec.toml", lambda text: text.replace('"stationary"', '"wide"')),
    ("jsz/run.json", setting("constants", "loadings.yields", "weights", 0, 0, to=0.5)),
    ("jsz/run.json", setting("constants", "loadings.yields", to={})),
    ("sv/result.json", setting("details", "central_draw", to=[9, 9])),
    ("new/ml/run.json", setting("data", "panels", "yields", "centre", 0, to=1.0)),
    ("new/ml/result.json", setting("details", to={})),
    ("backtest/scores.csv", lambda text: text.replace("rmsfe_ratio", "ratio")),
    ("backtest/forecasts.csv", lambda text: text.replace(",0.", ",x0.")),
    ("backtest/backtest.json", lambda _: "{}"),
    ("new/backtest/scores.csv", without_last_line),
]


@pytest.mark.parametrize(("name", "edit"), EDITS)
def test_a_slip_of_the_hand_is_refused(saved, name, edit):
    file = saved / name
    with changed(file, edit(file.read_text()).encode()):
        assert outcome(file.parent) == "TS605"


def test_the_commands_name_the_damaged_file(saved, cli, tmp_path):
    for name, command in [
        ("new/ml/covariance.csv", "forecast"),
        ("backtest/backtest.json", "report"),
    ]:
        out = ("--out", tmp_path / "page.html") if command == "report" else ()
        with changed(saved / name, b""):
            status, _, err = cli(command, (saved / name).parent, *out)
        assert (status, "TS605" in err, Path(name).name in err) == (1, True, True)


def test_windows_line_endings_and_added_files_are_no_damage(saved, tmp_path):
    for name in ("new/posterior", "new/backtest"):
        copy = Path(shutil.copytree(saved / name, tmp_path / name))
        for file in copy.rglob("*.*"):
            if file.suffix != ".nc":
                file.write_bytes(file.read_bytes().replace(b"\n", b"\r\n"))
        (copy / "notes.txt").write_text("mine")
        for table, expected in zip(figures(copy), figures(saved / name), strict=True):
            pd.testing.assert_frame_equal(table, expected)


@pytest.mark.parametrize("edit", [lambda _: "{}", lambda text: text.replace('"sd": 0', '"sd": 1')])
def test_a_damaged_block_is_named_and_run_again(tmp_path, caplog, edit):
    whole = run_study(tmp_path)
    (block,) = tmp_path.glob("blocks/*")
    block.write_text(edit(block.read_text()))
    pd.testing.assert_frame_equal(run_study(tmp_path).forecasts, whole.forecasts)
    assert "TS605" in caplog.text


def test_a_missing_plugin_is_no_damage_but_a_changed_one_is_refused(tmp_path):
    parent = registry.find("loadings", "nelson_siegel")[1]
    tsdsl.register("mine", type("Mine", (parent,), {"__module__": __name__}))
    run = (
        model(yields(48), loadings=family("mine"), estimator={"kind": "two_step"})
        .fit()
        .save(tmp_path)
    )
    registry._registered.clear()
    assert codes(lambda: tsdsl.open_run(run)) == ["TS201"]

    def build(self, p, ctx):
        return parent.build(self, {"decay": p["decay"] / 12}, ctx)

    tsdsl.register("mine", type("Mine", (parent,), {"__module__": __name__, "build": build}))
    (found,) = faults(lambda: tsdsl.open_run(run))
    assert (found.code, "plugins have changed" in found.message) == ("TS605", True)
