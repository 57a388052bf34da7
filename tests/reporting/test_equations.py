"""Equations are typeset without a change of meaning."""

from xml.etree import ElementTree

import pytest

from tsdsl.reporting.equations import typeset

_FORMS = {"mfrac": "{{{}}}/{{{}}}", "msup": "{{{}}}^{{{}}}", "msub": "{}_{{{}}}"}


def read(node):
    parts = [read(child) + (child.tail or "") for child in node]
    return (
        _FORMS[node.tag].format(*parts)
        if node.tag in _FORMS
        else (node.text or "") + "".join(parts)
    )


@pytest.mark.parametrize(
    ("line", "wanted"),
    [
        ("s(τ) = (1 - exp(-k τ)) / (k τ)", "s(τ)={1−exp(−kτ)}/{kτ}"),
        ("y = a - b / c d + 1e-05", "y=a−{b}/{c}d+1e-05"),
        ("y = a / b / c^2", "y={{a}/{b}}/{{c}^{2}}"),
        ("y = (a + b)^-(c - d) / e", "y={{(a+b)}^{−(c−d)}}/{e}"),
        ("y = (a)(b) / c", "y={(a)(b)}/{c}"),
        ("f[t] ~ N(0, noise.us.sd²), in <b>/words", "f_{t}∼N(0,{noise.us.sd}^{2}), in <b>/words"),
        ("<i>a&b = x", "<i>a&b=x"),
    ],
)
def test_the_structure(line, wanted):
    assert read(ElementTree.fromstring(typeset([line]))) == wanted


def test_a_label_of_brackets_stays_text():
    line = "f = " + "(" * 2000
    assert read(ElementTree.fromstring(typeset([line]))) == line
