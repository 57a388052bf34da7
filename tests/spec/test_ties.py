"""Mistakes in formulas are found without data, and marked inside the string."""

from pathlib import Path

import pytest

import builders
import tsdsl
from builders import faults, model

DECAY = '[parameters]\ng = 0.5\nzero = 0\n[tied]\n"loadings.yields.decay" = "{}"\n'


def marked(lines):
    Path("bad.toml").write_text(builders.SMALLEST + lines)
    found = next(f for f in faults(lambda: tsdsl.load("bad.toml")) if f.severity == "error")
    return found, found.span.text[found.span.column - 1 :][: found.span.length]


@pytest.mark.parametrize(
    ("formula", "code", "place", "words"),
    [
        ("1 + gg", "TS111", "gg", 'did you mean "g"'),
        ("2 * open(g)", "TS130", "open", "not a function"),
        ("g.__class__", "TS111", "g.__class__", "no parameter"),
        ("g ** 2", "TS130", "**", "^"),
        ("e^-g", "TS111", "e", "exp(x)"),
        ("ln(g)", "TS130", "ln", "write log"),
        ("1 \u2212 2 \u00d7 gg", "TS111", "gg", 'did you mean "g"'),
        ("2 g", "TS130", "g", "write *"),
        ("0,5 * g", "TS130", ",", "point"),
        ("(g + 1", "TS130", '"', "closing bracket"),
        ("g + 9^9^9^9", "TS130", "9^9^9", "no finite value"),
        ("1 + g / zero", "TS132", "g / zero", "zero = 0"),
        ("g * tau", "TS111", "tau", "loadings alone"),
        ("dynamics.lag1[level,slop]", "TS111", "dynamics.lag1[level,slop]", '"slope"'),
        ("1 - dynamics.lag1[level,*]", "TS111", "dynamics.lag1[level,*]", "3 entries"),
        ("2 * loadings.yields.decay", "TS131", "loadings.yields.decay", "circle"),
        ("1 - 2", "TS112", '"1 - 2"', "above 0"),
    ],
)
def test_a_mistake_is_marked_in_its_formula(folder, formula, code, place, words):
    found, text = marked(DECAY.format(formula))
    assert (found.code, text) == (code, place)
    assert words in str(found)


def test_a_circle_is_refused_with_its_path(folder):
    lines = '"parameters.g" = "dynamics.lag1[level,level]"\n'
    lines += '"dynamics.lag1[level,*]" = "loadings.yields.decay"\n'
    found, _ = marked(DECAY.format("g") + lines)
    assert found.code == "TS131"
    assert found.message.count("→") == 3
    assert all(name in found.message for name in (" g", "lag1[level,level]", "decay"))


@pytest.mark.parametrize(
    ("lines", "code"),
    [
        ('[tied]\n"dynamics.intercept" = [1, "2", "x"]', "TS111"),
        ('[tied]\n"dynamics.intercept" = [1, "2"]', "TS112"),
        ('[tied]\n"dynamics.lag1" = [[1, 2, 3], [1, 2], [1]]', "TS103"),
        (
            '[parameters]\ng = 1\n[tied]\n"shocks.cov" = [[1, "g", 0], ["-g", 1, 0], [0, 0, 1]]',
            "TS112",
        ),
        (DECAY.format("g") + '[fixed]\n"loadings.yields.decay" = 0.06', "TS113"),
        (DECAY.format("g") + '[priors]\n"loadings.yields.decay" = { kind = "flat" }', "TS120"),
        ("[parameters]\ng = { start = 2, upper = 1 }", "TS103"),
        ("[parameters]\ntau = 1", "TS103"),
    ],
)
def test_other_mistakes(folder, lines, code):
    assert marked(lines)[0].code == code


def test_a_formula_without_a_value_on_the_data_is_named():
    loadings = builders.family(
        "formula", on={"level": 1, "slope": "log(tau - 6)", "curvature": "tau"}
    )
    (found,) = faults(lambda: model(loadings=loadings).fit())
    assert (found.code, found.key) == ("TS132", ("loadings", "yields", "on", "slope"))
    (found,) = faults(lambda: model(tied={"noise.yields.sd": "-loadings.yields.decay"}).fit())
    assert (found.code, found.key) == ("TS132", ("tied", "noise.yields.sd"))


def test_set_keeps_the_bounds_and_a_parameter_that_nothing_reads_is_held(folder):
    Path("tied.toml").write_text(builders.SMALLEST + "[parameters]\ng = { start = 0.5, lower = 0 }")
    idle = tsdsl.load("tied.toml", set=["parameters.g=0.07"])
    assert (idle.tables.parameters["g"].lower, idle.warnings[0].code) == (0, "TS121")
    assert tsdsl.compile(idle).fit().identified
    used = tsdsl.load("tied.toml", set=["tied.loadings.yields.decay=g / 2"])
    assert "parameters.g" in tsdsl.compile(used).space.free_names


def test_a_tie_over_the_series_reads_its_parameters_before_there_are_data():
    spec = builders.spec(parameters={"a": 0.1, "b": 1}, tied={"noise.yields.sd": "a"})
    assert [found.key for found in spec.warnings] == [("parameters", "b")]
