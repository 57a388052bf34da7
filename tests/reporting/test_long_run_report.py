"""Inflation and end points as a user meets them: starters, figures, summaries, reports and doubts."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import tsdsl
from builders import ROOT, codes, model, paper
from tsdsl.reporting import run_chapter

PREPARED = (
    'data.yields.path="gsw_parameters_monthly.csv"',
    'data.survey.path="spf_tbill_mean.csv"',
    'data.tips.path="tips_month_end.csv"',
    'data.cpi.path="cpi_monthly.csv"',
    'data.prices.path="spf_cpi_mean.csv"',
    'drop=["data.survey.released", "data.prices.released"]',
)
TIPS_NOTES = """\
Series,Compounding Convention,Mnemonic(s)
TIPS Yields
Zero-coupon,Continuously Compounded,TIPSYXX
Par,Coupon-Equivalent,TIPSPYXX
Inflation Compensation
Zero-coupon,Continuously Compounded,BKEVENXX

"""


def doubts(table):
    return [found["code"] for found in table.attrs.get("warnings", [])]


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def test_the_real_starter_is_the_shipped_spec_with_an_open_end():
    starter = tsdsl.load(
        ROOT / "tsdsl/example/real.toml", set=['sample.end="2024-12"', "name=inflation"]
    )
    assert starter.tables == tsdsl.load(ROOT / "specs/long_run/inflation.toml").tables


def test_the_real_starter_fits_the_publishers_files(cli, real_data, folder):
    assert "tsdsl fetch real.toml, then" in cli("init", "--model", "real")[1]
    assert "tsdsl fetch" in cli("fit", "real.toml")[2]
    assert "five panels" in cli("init", "--model", "real", "--data", "yields.csv")[2]
    Path("feds200628.csv").write_text((real_data / "gsw_parameters_monthly.csv").read_text())
    tips = pd.read_csv(real_data / "tips_month_end.csv").rename(columns={"date": "Date"})
    tips = tips.assign(BKEVEN05=2.0, TIPSPY05=tips["TIPSY05"] + 1, TIPSF10=tips["TIPSY10"] + 1)
    Path("feds200805.csv").write_text(TIPS_NOTES + tips.to_csv(index=False, na_rep="NA"))
    cpi = pd.read_csv(real_data / "cpi_monthly.csv", index_col=0, parse_dates=True)
    cpi["CPIAUCSL"].to_csv("CPIAUCSL.csv", index_label="observation_date")
    for name, decade in (("tbill", "BILL10"), ("cpi", "CPI10")):
        survey = pd.read_csv(real_data / f"spf_{name}_mean.csv")
        survey.drop(columns=decade).to_excel(f"mean_{name}_level.xlsx", index=False)
        survey[["YEAR", "QUARTER", decade]].to_excel(
            f"mean_{decade.lower()}_level.xlsx", index=False
        )
    result = tsdsl.compile(tsdsl.load("real.toml")).fit()
    assert not result.doubts
    assert_allclose(result.data["CPI"], cpi["CPI"]["1983":], atol=1e-6)
    read = result.model.data.panels["tips"].values[192:]
    assert_allclose(read, tips[["TIPSY05", "TIPSY10"]][: len(read)])


def test_the_trend_starter_fits(cli, folder):
    assert cli("init", "--model", "trend")[0] == cli("fit", "trend.toml")[0] == 0
    result = tsdsl.open_run("runs/trend")
    assert not result.doubts
    assert result.endpoints(["10Y"]).notna().all(axis=None)
    for table in (result.irf(2), result.history(), result.fevd(2).query("level == 'factor'")):
        assert set(table["shock"]) - {"initial"} == {"level", "slope", "curvature"}


def test_nothing_is_shown_of_indexed_bonds_before_they_begin(real_data):
    result = paper("long_run/inflation.toml", *PREPARED).fit()
    table, figure = result.inflation(["10Y"]), result.plot_inflation(["10Y"])
    assert not doubts(table)
    assert_allclose(lines(figure.axes[0])["expected"].get_ydata(), table["expected_inflation"])
    assert_allclose(figure.axes[2].lines[-1].get_ydata(), table["liquidity"])
    band = figure.axes[1].collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(table["inflation_premium_q95"].max())
    assert len(result.plot_inflation(ax=Figure().add_subplot()).axes[0].lines) == 3
    fit = result.plot_fit("tips").axes[2].lines[1].get_ydata()
    assert np.isnan(fit).tolist() == (result.data.index.year < 1999).tolist()
    assert result.paths().query("series == 'liquidity1'")["date"].min().year == 1999
    assert result.zeros(panel="tips").dropna().index[0].year == 1999
    section = run_chapter._inflation(result)
    assert "<img" in section
    assert "real_premium" in section


def test_a_short_samples_inflation_premium_is_doubted(real_data):
    result = paper("long_run/inflation.toml", *PREPARED, 'sample.start="2020-01"').fit()
    assert doubts(result.inflation(["10Y"])) == ["TS511", "TS522"]
    assert "TS511" in result.plot_inflation(["10Y"]).get_suptitle()


def test_an_anchored_trend_shows_what_is_solved_for(real_data):
    result = paper("long_run/observed_trend.toml").fit()
    rows = [row.split() for row in result.summary().partition("end points")[2].splitlines()[1:8]]
    slopes = {row[0]: float(row[3]) for row in rows}
    assert [slopes["curve1"], slopes["10Y"]] == pytest.approx([6.369, 1.701], abs=0.01)
    short = lines(result.plot_endpoints(["short"]).axes[0])["end point"]
    assert_allclose(short.get_ydata(), result.data["istar"], atol=1e-6)
    assert "slope on istar" in run_chapter._end_points(result)


def test_an_end_point_far_outside_the_data_is_doubted(real_data):
    assert not doubts(paper("long_run/smoothed.toml").fit().endpoints())
    short = paper("long_run/smoothed.toml", 'sample.start="2007-01"').fit()
    assert doubts(short.endpoints()) == ["TS513"]


def test_other_models_have_no_such_sections():
    result = model(estimator={"kind": "two_step"}).fit()
    assert codes(result.plot_inflation) == ["TS703"]
    assert not run_chapter._end_points(result)
    assert "end points" not in result.summary()
