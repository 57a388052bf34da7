import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tsdsl
from builders import faults
from tsdsl.graph.formula import FUNCTIONS, Formula

LEAVES = st.sampled_from(["g", "tau", "dynamics.lag1[a,b]", "loadings.us-2.decay", "2", "0.5", "1"])
TEXTS = st.recursive(
    LEAVES,
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+-*/^"), inner).map("({0[0]}){0[1]}({0[2]})".format),
        st.tuples(inner, st.sampled_from("+-*/^"), inner).map(" ".join),
        st.tuples(st.sampled_from([*FUNCTIONS, "-"]), inner).map("{0[0]}({0[1]})".format),
    ),
    max_leaves=12,
)


@settings(max_examples=400)
@given(TEXTS)
def test_a_printed_formula_parses_back_to_itself(text):
    try:
        formula = Formula.parse(text)
    except tsdsl.TsdslError as error:
        assert "no finite value" in str(error)  # noqa: PT017
        return
    assert Formula.parse(str(formula)) == formula


PIECES = [
    *"+-*/^()[],. \n\"'\\_e019é−",
    "exp",
    "log(",
    "g",
    "1e999",
    "**",
    "__import__",
    "a.b[",
    "٣",
]


@settings(max_examples=1500)
@given(st.one_of(st.text(), st.lists(st.sampled_from(PIECES), max_size=14).map("".join)))
def test_any_text_is_a_formula_or_gets_a_coded_message(text):
    try:
        formula = Formula.parse(text)
    except tsdsl.TsdslError as error:
        (found,) = error.diagnostics
    else:
        assert Formula.parse(str(formula)) == formula
        return
    assert found.code in ("TS130", "TS005")
    assert 0 <= found.inside[0] <= len(text)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-g^2", -9),
        ("2^-1^g", 0.5),
        ("2^g^2", 512),
        ("12 / g / 2", 2),
        ("1 - g - 1", -3),
        ("2 * -g + 1", -5),
        ("sqrt(g + 1) * log1p(g) / tanh(.5e1)", 2 * math.log(4) / math.tanh(5)),
        ("(1 - exp(-g * 1e-17)) / 1e-17", 3),
    ],
)
def test_values(text, value):
    assert Formula.parse(text).at({"g": np.array(3.0)}) == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize(
    "text",
    ["(" * 10_000 + "1" + ")" * 10_000, "(" * 900, "-" * 1999 + "g", "g+" * 900 + "g", "g^" * 900],
)
def test_a_formula_past_the_limits_is_refused(text):
    assert faults(lambda: Formula.parse(text))[0].code == "TS005"
