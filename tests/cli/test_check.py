"""Validating specs in CI and in editors."""

import json
import tomllib
from pathlib import Path

import jsonschema
import pytest

from builders import ROOT, SMALLEST


def test_a_folder_is_searched_for_specs_only(cli, folder):
    cli("fit", "dns.toml")
    Path("pyproject.toml").write_text('[project]\nversion = "1.0"')
    Path("deep").mkdir()
    Path("deep/grid.toml").write_text(SMALLEST + '[grid]\n"dynamics.lags" = [1, 0]')
    status, out, _ = cli("check", ".")
    assert (status, out.splitlines()[-1]) == (1, "Checked 2 specs: 1 error, 0 warnings.")
    assert "in 1 of the grid's 2 cells: lags=0" in out
    assert cli("check", "runs")[0] == 1


def test_skipped_files_are_named_and_a_misspelt_spec_is_not_among_them(cli, folder):
    Path("ruff.toml").write_text('extend = "../ruff.toml"\nline-length = 100')
    status, _, err = cli("check", ".", "--strict")
    assert (status, "Skipped ruff.toml" in err) == (0, True)
    Path("typo.toml").write_text('verison = 1\nextend = "dns.toml"')
    status, out, _ = cli("check", ".", "--strict")
    assert (status, 'did you mean "extends"' in out) == (1, True)


def test_strict_fails_on_warnings(cli, folder):
    ignored = "--set", "priors.dynamics.lag1={kind='normal'}"
    assert [cli("check", "dns.toml", *ignored, *flag)[0] for flag in ((), ("--strict",))] == [0, 1]


def test_an_annotation_is_one_line_whatever_the_spec_says(cli, folder):
    Path("a,b.toml").write_text(SMALLEST + '"x\\n::error::100%" = 1')
    first, _ = cli("check", "a,b.toml", "--format", "github")[1].splitlines()
    assert first.startswith("::error file=a%2Cb.toml,line=11,col=1,title=TS101::unknown key")
    assert "100%25" in first


def test_the_schema_accepts_every_shipped_spec_and_rejects_misspellings(cli):
    schema = json.loads(cli("schema")[1])
    jsonschema.Draft202012Validator.check_schema(schema)
    validator = jsonschema.Draft202012Validator(schema)
    for path in [*(ROOT / "specs").rglob("*.toml"), ROOT / "tsdsl/example/dns.toml"]:
        validator.validate(tomllib.loads(path.read_text()))
    for extra in (
        "knots = 3",
        "[dynamics]\nlag = 2",
        "[dynamics]\nkind = 'var'\nrank = 1",
        "[priors.shocks]\nkind = 'normal'\nsdd = 1",
        "[data.m]\npth = 'x'",
    ):
        with pytest.raises(jsonschema.ValidationError):
            validator.validate(tomllib.loads(SMALLEST + extra))
    dynamics = schema["$defs"]["DynamicsTable"]  # where an editor looks for completions
    assert "The order of the autoregression." in json.dumps(dynamics["properties"]["lags"])
    assert "allOf" not in dynamics
