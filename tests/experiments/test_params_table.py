"""Models' estimates side by side."""

import io
import shutil
import subprocess

import pandas as pd
import pytest

import tsdsl
from builders import codes, model, yields

DECAY = "loadings.yields.decay"


@pytest.fixture(scope="module")
def fits():
    free = model(name="parameter", factors={"curve": {"names": ["a_b", "slope", "θ"]}})
    held = model(yields(100), name=r"50% & \input{x}", fixed={DECAY: 0.06}, dynamics={"lags": 2})
    return [free.fit(), held.fit()]


def test_each_estimate_stands_over_its_error(fits):
    table = tsdsl.compare(fits, params=True).table.set_index(["parameter", "statistic"])
    for fit, column in zip(fits, table, strict=True):
        own = table[column].unstack().loc[fit.params.index, ["estimate", "sd"]]
        assert own.equals(fit.params[["estimate", "sd"]])
        assert table.loc[("loglik", "value"), column] == fit.loglik
    assert codes(lambda: tsdsl.compare(fits)) == ["TS702"]  # their dates differ


def test_the_command_in_every_format(fits, cli, tmp_path):
    asked = "compare", *(fit.save(tmp_path / str(i)) for i, fit in enumerate(fits)), "--params"
    estimate, sd = fits[0].params.loc[DECAY, ["estimate", "sd"]]
    above, below = (line.split() for line in cli(*asked)[1].splitlines()[1:3])
    assert [float(above[1]), float(below[0].strip("()"))] == pytest.approx([estimate, sd], 0.05)
    assert (float(above[2]), below[1]) == (0.06, "fixed")
    assert "| fixed |" in cli(*asked, "--format", "markdown")[1]
    assert cli(*asked, "--format", "latex")[1] == tsdsl.compare(fits, params=True).to_latex()
    for read, name in ((pd.read_csv, "csv"), (pd.read_json, "json")):
        table = read(io.StringIO(cli(*asked, "--format", name)[1]))
        assert table.iloc[:2, 2].tolist() == pytest.approx([estimate, sd])


def test_the_latex_has_symbols_keeps_text_and_compiles(fits, tmp_path):
    text = tsdsl.compare(fits, params=True).to_latex()
    assert r"$\Phi_{1}${(a\_b, slope)}" in text
    assert "likelihoods cannot be compared" in text
    assert not any(word in text for word in ("dynamics.", "loadings.", r"\input{x}"))
    if not shutil.which("pdflatex"):
        pytest.skip("there is no pdflatex")
    (tmp_path / "t.tex").write_text(text)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "t.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "Overfull" not in log
    assert "too large" not in log
