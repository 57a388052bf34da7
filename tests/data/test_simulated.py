"""A spec reads the panel that its fit simulated as the model's own series."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tsdsl
from builders import codes, macro, model, spec, yields
from tsdsl.data.sample import read_sample
from tsdsl.data.simulated import marked

TICKERS = ["DGS3MO", "DGS6MO", "DGS1", "DGS2", "DGS3", "DGS5", "DGS7", "DGS10"]


@pytest.mark.parametrize(
    ("keys", "frame"),
    [
        (
            {"units": "bp", "compounding": "annual", "columns": ["1Y", "2Y", "5Y", "10Y"]},
            100 * yields(),
        ),
        ({"quote": "price"}, np.exp(-yields() * [3, 6, 12, 24, 36, 60, 84, 120] / 1200)),
        ({"columns": TICKERS[2:]}, yields().set_axis(TICKERS, axis=1)),
        ({"quote": "par", "bootstrap": False, "frequency": 1}, yields()),
        ({"interpolate": True, "columns": ["12M..18M"]}, yields()),
        ({}, yields().add_suffix(" forward")),
        ({"transform": "diff", "standardize": True, "delay": 1}, yields()),
    ],
)
def test_nothing_is_converted_twice(keys, frame, tmp_path):
    tables = {"data": {"yields": keys}, "sample": {"start": "1991-01", "end": "1998"}}
    first = model(frame, **tables)
    later = first.data.frame.set_axis(first.data.dates + pd.offsets.MonthEnd(96))
    panel = marked(later, first.spec, first.data)
    panel.to_csv(file := tmp_path / "panel.csv")
    from_file = tsdsl.compile(spec(**tables).updated(data={"yields": {"path": str(file)}}))
    for again in (model(panel, **tables), from_file):
        np.testing.assert_allclose(again.data.y, first.data.y, atol=1e-12)
        assert again.data.dates.equals(later.index)
        assert (again.form.series, again.form.forwards) == (first.form.series, first.form.forwards)
        np.testing.assert_array_equal(
            again.form.maturities["yields"], first.form.maturities["yields"]
        )


def test_several_panels_through_a_file_and_in_python(cli, folder):
    np.exp(macro(series=1).cumsum() / 100).to_csv("macro.csv")
    Path("two.toml").write_text(
        'extends = "dns.toml"\nsample.end = "1999-06"\nfactors.real.observed = "macro"\n'
        'data.macro = { path = "macro.csv", transform = "log_rate", standardize = true }\n'
    )
    cli("fit", "two.toml", "--out", "run")
    Path("sim.csv").write_text(cli("simulate", "run", "--periods", 2000, "--format", "csv")[1])
    paths = [f"data.{name}.path=sim.csv" for name in ("yields", "macro")]
    run, two = tsdsl.open_run("run"), tsdsl.load("two.toml")
    panel = run.simulate(2000)
    assert panel["growth"].mean() == pytest.approx(run.model.data.panels["macro"].centre[0], 0.1)
    for data in (read_sample(tsdsl.load("two.toml", set=paths), {}), read_sample(two, panel)):
        np.testing.assert_allclose(data.y, panel, atol=1e-12)
    assert tsdsl.compile(two, panel[:300]).fit().converged
    assert "TS445" in cli("fit", "two.toml", "--set", paths[0])[2]
    assert codes(lambda: tsdsl.compile(two, panel.drop(columns="5Y"))) == ["TS445"]


def test_what_cannot_be_fitted_says_why():
    first = model()
    panel = marked(first.data.frame, first.spec, first.data)
    bonds = {"date": "d", "maturity": "m", "coupon": "c", "price": "p"}
    for keys in ({"quote": "forward"}, {"quote": "bond", "bonds": bonds}):
        assert codes(lambda: model(panel, data={"yields": keys})) == ["TS445"]  # noqa: B023
    assert codes(lambda: model(panel, data={"yields": {"columns": ["1Y", "9Y"]}})) == ["TS404"]
