"""Reading and checking specs."""

import re
import tomllib
from pathlib import Path

import pytest

import tsdsl
from builders import ROOT, SMALLEST, codes, family, faults, spec
from tsdsl.spec.spans import locate


def load(text, *settings):
    Path("spec.toml").write_text(text)
    return tsdsl.load("spec.toml", set=settings)


def test_all_faults_come_at_once_with_their_places(folder):
    text = SMALLEST.replace("path", "pth") + "[dynamics]\nlags = 0\n[estimator]\nkind = 'mle'\n"
    found = faults(lambda: load(text))
    assert [(d.code, d.span.line, d.span.column) for d in found] == [
        ("TS101", 4, 1),
        ("TS103", 12, 8),
        ("TS201", 14, 8),
    ]
    assert str(found[0]) == (
        'error[TS101]: unknown key "data.yields.pth"\n'
        "  --> spec.toml:4:1\n"
        '4 | pth = "yields.csv"\n'
        "  | ^^^\n"
        'help: did you mean "path"?'
    )


@pytest.mark.parametrize(
    ("extra", "code", "words"),
    [
        ("[dynamics]\nlag = 2", "TS101", 'did you mean "lags"'),
        ("[dynamics]\nlags = '2'", "TS103", "whole number"),
        ("[dynamics]\nstructure = 'diag'", "TS103", '"diagonal"'),
        ("[sample]\nstart = '1985-13'", "TS103", "a date such as"),
        ("[sample]\nstart = 2000\nend = 1990", "TS105", "ends before"),
        ("[noise.yield]", "TS104", 'did you mean "yields"'),
        ("[noise.yields]\nexact = [3, 6, 12, 24]", "TS105", "at most 3"),
        ("[data.macro]\npath = 'm.csv'", "TS105", "nothing explains"),
        ("[identification]\nmean = 'model'", "TS303", "series"),
        ("[fixed]\n'loadings.yields.decy' = 0.06", "TS111", "loadings.yields.decay"),
        ("[fixed]\nloadings.yields.decay = -1", "TS112", "above 0"),
        ("[fixed]\n'dynamics.lag1[level,slop]' = 0", "TS111", '"slope"'),
        ("[fixed]\n'dynamics.lag1[level]' = 0", "TS111", "2 labels"),
        ("[fixed]\n'dynamics.lag1[level' = 0", "TS110", "selector"),
        ("[start]\n'dynamics.lag1' = [1, 2]", "TS112", "shape"),
        ("[start]\n'dynamics.lag1' = nan", "TS103", "finite"),
        ("[dynamics]\nkind = var", "TS002", "double quotes"),
    ],
)
def test_each_fault_has_a_code_a_line_and_a_next_step(folder, extra, code, words):
    (found,) = faults(lambda: load(SMALLEST + extra))
    assert found.code == code
    assert found.span.line > 10
    assert words in found.message + found.help


def test_versions(folder):
    assert codes(lambda: load(SMALLEST.replace("version = 1", ""))) == ["TS102"]
    assert codes(lambda: load(SMALLEST.replace("version = 1", "version = 2"))) == ["TS006"]


def test_a_family_checks_its_factors_without_data():
    assert codes(lambda: spec(factors={"curve": {"names": list("abcd")}})) == ["TS302"]


def test_quoted_and_unquoted_selectors_mean_the_same(folder):
    quoted = load(SMALLEST + '[fixed]\n"loadings.yields.decay" = 0.06')
    assert quoted.resolved() == load(SMALLEST + "[fixed]\nloadings.yields.decay = 0.06").resolved()
    assert quoted.resolved() == load(SMALLEST, "fixed.loadings.yields.decay=0.06").resolved()


def test_set_takes_toml_values_bare_words_and_selectors(folder):
    changes = "dynamics.lags=2", "loadings.yields.kind=free", "fixed.dynamics.lag2[level,*]=0"
    raw = load(SMALLEST, *changes, "sample.start=1991-03").resolved()
    assert raw["dynamics"]["lags"] == 2
    assert raw["identification"]["rotation"]["curve"]["kind"] == "anchors"
    assert raw["fixed"] == {"dynamics.lag2[level,*]": 0}
    assert raw["sample"]["start"] == "1991-03"
    assert faults(lambda: load(SMALLEST, "dynamics.lags=-1"))[0].span.file == "--set"
    assert codes(lambda: load(SMALLEST, "dynamics.lags")) == ["TS003"]


def test_a_new_kind_keeps_only_those_options_of_the_default_that_it_takes(folder):
    text = SMALLEST + "[dynamics]\nlags = 2\n[estimator]\nerrors = 'hessian'\nseed = 3\n"
    raw = load(text, "estimator.kind=gibbs", "dynamics.kind=cvar").resolved()
    assert (raw["dynamics"]["lags"], raw["estimator"]["seed"]) == (2, 3)
    assert load(text, "estimator.kind=ml").resolved()["estimator"]["errors"] == "hessian"
    assert codes(lambda: load(text + "drows = 9", "estimator.kind=gibbs")) == ["TS101"]
    assert codes(lambda: load(text, "estimator.kind=gibs")) == ["TS201"]


def test_a_resolved_spec_resolves_to_itself():
    resolved = spec(loadings=family("free"), noise={"yields": {"exact": [3, 24, 120]}}).resolved()
    assert resolved["dynamics"]["initial"] == "conditional"
    assert tsdsl.Spec(**resolved).resolved() == resolved


def test_the_locator_is_not_misled_by_strings_comments_or_nesting():
    text = '''\
# [not.a.table]
title = """
x = 1
"""
[a."b.c"]  # d = 2
list = [
  1, { 'k' = "]" },
]
when = 1985-01-31 07:32:00.5
'''
    tomllib.loads(text)
    places = locate(text, "f")
    assert "x" not in places
    assert (places["a.b.c.list.1.k"].value.line, places["a.b.c.list.1.k"].value.column) == (7, 14)
    assert places["a.b.c.when"].value.length == 21


def test_every_code_is_documented_and_every_documented_code_is_used():
    source = "".join(
        f.read_text() for top in ("tsdsl", "plugins") for f in (ROOT / top).rglob("*.py")
    )
    documented = re.findall(r"^\| (TS\d+) ", (ROOT / "docs" / "diagnostics.md").read_text(), re.M)
    assert set(re.findall(r'"(TS\d+)"', source)) == set(documented)
