"""Real curves and end points, against an independent implementation and the published series."""

import numpy as np
import pandas as pd
import pytest

import tsdsl
from builders import ROOT, paper

ON_MONTH_ENDS = (
    'data.yields.path="gsw_parameters_monthly.csv"',
    'data.survey.path="spf_tbill_mean.csv"',
    'data.tips.path="tips_month_end.csv"',
    'data.cpi.path="cpi_monthly.csv"',
    'data.prices.path="spf_cpi_mean.csv"',
    'drop=["data.survey.released", "data.prices.released"]',
)


def published(folder, name):
    return pd.read_csv(folder / name, index_col=0, parse_dates=True)


def rmse(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def test_the_breakeven_rates_parts(real_data):
    fit = paper("long_run/inflation.toml", *ON_MONTH_ENDS).fit()
    assert (fit.loglik, fit.n_params) == (pytest.approx(1398.875, abs=0.02), 37)
    estimates = {
        "loadings.yields.roots": ([-0.00089, -0.0493, -0.0594], [0.00002, 0.001, 0.001]),
        "loadings.yields.k_inf": (0.02294, 0.0002),
        "intercepts.cpi": (2.020, 0.02),
        "loadings.cpi.matrix": ([0.1150, -0.028, -0.903], [0.001, 0.003, 0.03]),
        "loadings.tips.spread": ([-0.012, 0.524, 0.32], [0.002, 0.01, 0.05]),
        "loadings.tips.q_intercept": (-0.0015, 0.0004),
        "loadings.tips.q_lag1": (0.98451, 0.0001),
        "noise.tips.sd": (0.0709, 0.00035),
    }
    for name, (value, tolerance) in estimates.items():
        assert (np.abs(fit.values[name] - value) < tolerance).all(), name
    table = fit.inflation(["10Y"]).set_index("date").loc["1999":]
    parts = table[
        ["expected_inflation", "inflation_premium", "liquidity", "expected_real", "real_premium"]
    ]
    assert parts.mean().tolist() == pytest.approx([2.498, 0.161, 0.523, 0.428, 0.425], abs=0.01)
    assert parts.iloc[-1].tolist() == pytest.approx([2.643, 0.233, 0.512, 1.112, 0.616], abs=0.01)
    board = published(real_data, "dkw_monthly.csv").loc["1999":"2024"]
    assert rmse(parts["expected_inflation"] - board["exp.inflation.10"].to_numpy()) < 0.09
    assert rmse(parts["liquidity"] - board["tips.liq.prem.10"].to_numpy()) < 0.13


@pytest.mark.parametrize(
    ("anchor", "count", "loglik", "root", "slope", "premia"),
    [
        ("short_rate", 25, 1574.749, 0.916, 1.701, (2.227, 1.399, 3.58)),
        ("none", 27, 1577.097, 0.870, 1.647, (2.156, 2.334, 0.53)),
    ],
)
def test_an_observed_trend(real_data, anchor, count, loglik, root, slope, premia):
    fit = paper("long_run/observed_trend.toml", f"dynamics.anchor={anchor}").fit()
    assert (fit.loglik, fit.n_params) == (pytest.approx(loglik, abs=0.01), count)
    assert fit.roots[1] == pytest.approx(root, abs=0.002)
    ends = fit.endpoints(["10Y"])["endpoint"]
    assert np.polyfit(fit.factors["istar"], ends, 1)[0] == pytest.approx(slope, abs=0.01)
    premium = tsdsl.update(fit).premia(["5Y5Y"]).set_index("date")["premium"]
    assert premium[:"2007"].mean() == pytest.approx(premia[0], abs=0.02)
    assert premium["2007-12-31"] == pytest.approx(premia[1], abs=0.03)
    fall = premium["1980":"1982"].mean() - premium["2015":"2017"].mean()
    assert fall == pytest.approx(premia[2], abs=0.1)


def errors(name, *settings):
    spec = tsdsl.load(ROOT / "specs/long_run" / name, set=settings)
    scores = tsdsl.backtest([spec], jobs=1).scores.query("period == 'all'")
    return scores.set_index(["name", "series", "horizon"])["rmsfe"][spec.name]


@pytest.mark.slow
def test_an_observed_trends_forecasts(real_data):
    backtest = (
        'backtest={origins=["1990Q1", "2008Q1"], horizons=[4, 10, 20, 30, 40], series=["10Y"]}'
    )
    found = errors("observed_trend.toml", 'sample.end="2018Q1"', backtest)
    assert found.tolist() == pytest.approx([0.851, 0.920, 1.291, 1.750, 2.197], abs=0.02)


@pytest.mark.slow
def test_a_smoothed_end_points_forecasts(real_data):
    roots = paper("long_run/smoothed.toml").fit().values["dynamics.lag1"].diagonal()
    assert roots == pytest.approx([0.8621, 0.9457, 0.8239], abs=1e-4)
    found = errors("smoothed.toml")[[("3M", 12), ("10Y", 12), ("10Y", 24)]]
    assert found.tolist() == pytest.approx([1.5904, 0.8085, 0.9456], abs=0.001)


@pytest.mark.slow
def test_a_latent_trend(real_data):
    fit = paper("long_run/latent_trend.toml").fit()
    trend, theirs = (
        fit.factors["trend"],
        published(real_data, "br_published_annual.csv")["istar.ese"],
    )
    trend = trend[trend.index.month == 12].to_numpy()
    assert fit.converged
    assert np.corrcoef(trend, theirs)[0, 1] > 0.99
    assert rmse(trend - theirs) < 0.3
