"""The forecasting studies, against independently computed and published values."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tsdsl
from builders import ROOT

TABLE_4 = ROOT / "specs/koopman_van_der_wel_2011/table_4.toml"


def scores(spec, column="rmsfe"):
    found = tsdsl.backtest([spec], jobs=2)
    assert found.failures.empty
    table = found.scores.query("period == 'all'").set_index(["name", "horizon", "series"])
    return table[column] if column else table


DIEBOLD_LI = """\
version = 1
sample.start = "1985-01"
factors.curve.names = ["level", "slope", "curvature"]
loadings.yields.kind = "nelson_siegel"
fixed."loadings.yields.decay" = 0.0609
dynamics.structure = "diagonal"
estimator = { kind = "two_step", forecasts = "direct" }
backtest = { targets = ["1994-01", "2000-12"], horizons = [6, 12], series = [3, 12, 36, 60, 120] }

[data.yields]
path = "diebold_li.csv"
columns = [3, 6, 9, 12, 15, 18, 21, 24, 30, 36, 48, 60, 72, 84, 96, 108, 120]
"""


@pytest.mark.slow
def test_diebold_and_lis_direct_forecasts(real_data, folder, cli):
    Path("dl.toml").write_text(DIEBOLD_LI)
    rows = json.loads(cli("backtest", "dl.toml", "--jobs", 1, "--json")[1])
    expected = [[0.5552, 0.6684, 0.7656, 0.8075, 0.7578], [0.8727, 0.8661, 1.0321, 1.1608, 1.2237]]
    found = [row["rmsfe"] for row in rows if row["name"] == "dl"]
    np.testing.assert_allclose(found, np.ravel(expected), atol=0.001)

    cli("fit", "dl.toml", "--set", "sample.end=1994-12")
    assert tsdsl.open_run("runs/dl").factors["curvature"].iloc[-1] == pytest.approx(4.233, abs=5e-4)
    scored = tsdsl.open_backtest("runs/dl.backtest").forecasts
    printed = pd.DataFrame(json.loads(cli("forecast", "runs/dl", "--json")[1]))
    both = scored[scored["origin"] == "1994-12-31"].merge(printed, on=["horizon", "series"])
    assert len(both) == 10
    np.testing.assert_allclose(both[["mean_x", "sd_x"]], both[["mean_y", "sd_y"]])
    np.testing.assert_allclose(both["law_log_score"], both["log_score"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cell", "mean", "expected", "tolerance"),
    [
        (
            "nelson_siegel",
            "factors",
            [
                [0.3471, 0.2712, 0.3209, 0.319, 0.2928],
                [0.9984, 1.0042, 0.9647, 0.8783, 0.6959],
                [1.6708, 1.6218, 1.44, 1.2592, 0.9811],
                [2.5264, 2.4, 2.0609, 1.7715, 1.3673],
            ],
            0.005,
        ),
        (
            "nelson_siegel",
            "series",
            [
                [0.2987, 0.2688, 0.3195, 0.3161, 0.3111],
                [0.9388, 1.0021, 0.9559, 0.8693, 0.6726],
                [1.6099, 1.6233, 1.4279, 1.249, 0.9408],
                [2.4664, 2.414, 2.0555, 1.7698, 1.3125],
            ],
            0.005,
        ),
    ],
)
def test_table_4(real_data, cell, mean, expected, tolerance):
    spec = tsdsl.load(TABLE_4, set=[f"identification.mean={mean}"]).cells[f"table_4:{cell}"]
    found = scores(spec)[spec.name]
    np.testing.assert_allclose([found[h] for h in (1, 6, 12, 24)], expected, rtol=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "ratios", "gains"),
    [
        ("jsz_var", {1: [0.81, 1.00, 1.05]}, [0.15, 0.04, -0.03]),
        ("jsz_var_csv", {1: [0.80, 0.98, 1.03], 12: [0.95, 1.05, 1.23]}, [0.27, 0.11, -0.04]),
    ],
)
def test_forecasts_under_the_no_arbitrage_prior(real_data, name, ratios, gains):
    settings = (
        "estimator={chains=1, warmup=200, draws=1000, thin=1}",
        'backtest={origins=["1994-12", "2006-12"], horizons=[1, 12], series=[3, 12, 120]}',
    )
    spec = tsdsl.load(ROOT / f"specs/carriero_clark_marcellino_2020/{name}.toml", set=settings)
    table = scores(spec, None).sort_index(level=[0, 1], sort_remaining=False)
    print(table[["rmsfe", "rmsfe_ratio", "log_score_gain"]])
    walk = 100 * table.loc[("random walk", 1), "rmsfe"]
    np.testing.assert_allclose(walk[["3M", "1Y", "10Y"]], [19.234, 22.409, 26.184], atol=0.001)
    for horizon, expected in ratios.items():
        found = table.loc[(name, horizon), "rmsfe_ratio"][["3M", "1Y", "10Y"]]
        np.testing.assert_allclose(found, expected, atol=0.03 if horizon == 1 else 0.04)
    np.testing.assert_allclose(
        table.loc[(name, 1), "log_score_gain"][["3M", "1Y", "10Y"]], gains, atol=0.03
    )


@pytest.mark.slow
def test_table_2_is_reached_with_a_prior_mean_of_zero(real_data):
    printed = {  # JSZ-VAR-CSV, from 3M to 10Y
        1: [0.967, 1.001, 1.046, 1.036, 1.046, 1.039, 1.028, 1.037],
        2: [0.945, 1.005, 1.069, 1.053, 1.051, 1.044, 1.028, 1.029],
        3: [0.958, 1.005, 1.062, 1.051, 1.043, 1.040, 1.026, 1.024],
        6: [0.972, 1.039, 1.080, 1.066, 1.049, 1.032, 1.012, 1.005],
        12: [0.947, 1.014, 1.072, 1.084, 1.079, 1.058, 1.032, 1.014],
    }
    grid = tsdsl.load(ROOT / "specs/carriero_clark_marcellino_2020/tables_2_and_3.toml")
    spec = grid.cells["tables_2_and_3:jsz_var_csv"]
    table, series = scores(spec, None), ["3M", "1Y", "2Y", "3Y", "4Y", "5Y", "7Y", "10Y"]
    found = [[table["rmsfe_ratio"][spec.name, h, s] for s in series] for h in printed]
    assert (table["n"] == 277).all()
    assert np.abs(np.subtract(found, list(printed.values()))).mean() < 0.03
