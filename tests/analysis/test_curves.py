"""Tables after the fit: of several curves, of one smooth curve, and at their limits."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import tsdsl
from builders import codes, family, faults, model, yields
from tsdsl.analysis.residuals import _tests
from tsdsl.cli import analyze
from tsdsl.limits import LIMITS
from tsdsl.reporting import elements
from tsdsl.reporting.plots import style as plot_style
from tsdsl.reporting.run_chapter import comparison_chapter

QUICK = {"kind": "two_step"}
COUNTRIES = {"us": yields(80, maturities=(3, 12, 60, 120)), "uk": yields(80, 1, (3, 12, 60, 120))}


UNLIKE = COUNTRIES | {"uk": yields(80, 1, (6, 12, 60, 120))}


def countries(frames, **changes):
    groups = {p: [f"{p}_level", f"{p}_slope"] for p in frames}
    tables = {
        "factors": {p: {"names": names} for p, names in groups.items()},
        "loadings": {p: {"kind": "jsz", "factors": [p]} for p in frames},
    }
    return tsdsl.Spec(**{"version": 1, "estimator": QUICK} | tables | changes)


def fit_countries(frames, name="countries", **changes):
    return tsdsl.compile(countries(frames, name=name, **changes), frames).fit()


@pytest.fixture(scope="module")
def both():
    return fit_countries(COUNTRIES)


@pytest.fixture(scope="module")
def dns():
    return model(estimator=QUICK).fit()


@pytest.fixture(scope="module")
def priced():
    return model(yields(60), loadings=family("jsz"), estimator=QUICK).fit()


@pytest.mark.parametrize("name", ["curve", "premia", "expectations", "excess_returns"])
def test_a_table_covers_every_curve_unless_one_is_named(both, priced, name):
    table, one = getattr(both, name)(), getattr(both, name)(panel="uk")
    assert list(table["panel"].unique()) == ["us", "uk"]
    pd.testing.assert_frame_equal(table[table["panel"] == "uk"].reset_index(drop=True), one)
    assert list(getattr(priced, name)()) == list(table)[1:]
    assert codes(lambda: getattr(both, name)(panel="fr")) == ["TS703"]


@pytest.mark.parametrize("table", ["data", "correlations", "residuals", "irf", "fevd", "history"])
def test_a_table_by_series_says_whose_each_is(both, cli, folder, table):
    both.save("run")
    whole, one = (
        json.loads(cli("analyze", "run", table, "--horizon", 1, "--json", *options)[1])
        for options in ((), ("--panel", "uk"))
    )
    assert {row["panel"] for row in whole} - {""} == {"us", "uk"}
    assert one == [row for row in whole if row["panel"] == "uk"]
    assert "TS703" in cli("analyze", "run", table, "--panel", "fr")[2]


def test_a_maturity_that_one_curve_alone_has_does_not_pick_it():
    result = fit_countries(UNLIKE)
    for table in (result.forecast(1, series="3M"), result.forecast_paths(1, 1, series="3M")):
        assert table[["panel", "series"]].to_numpy().tolist() == [["us", "us.3M"], ["uk", "uk.3M"]]
    assert (
        '"3M" is a point of several' in faults(lambda: result.forecast(1, {"3M": [4]}))[0].message
    )
    assert result.forecast(1, {"us.3M": [4]})["mean"].iloc[0] == 4
    assert result.plot_forecast(2).axes[0].lines[0].get_ydata()[-1] == UNLIKE["us"].iloc[-1, 0]


def test_a_backtest_scores_each_curve():
    study = {"origins": ["1996-01", "1996-03"], "horizons": [1], "series": ["10Y", "us.3M"]}
    found = tsdsl.backtest(countries(UNLIKE, backtest=study), UNLIKE)
    assert list(found.scores["series"].unique()) == ["us.10Y", "uk.10Y", "us.3M"]
    for table in (found.scores, found.forecasts, found.premia):
        assert list(table["panel"]) == [label[:2] for label in table["series"]]


def test_the_summary_names_each_curves_premia_and_prices():
    groups = {"dynamics": {"structure": "groups"}, "estimator": QUICK | {"bias": "pope"}}
    result, alone = fit_countries(COUNTRIES, **groups), {"uk": COUNTRIES["uk"]}
    last = result.details["bias"][-1]
    assert last["premium"] == "uk.10Y"
    assert last["last"] == pytest.approx(result.premia(["uk.10Y"])["premium"].iloc[-1])
    plain = fit_countries(alone, **groups).details["bias"][0]
    assert result.details["bias"][1]["mean"] == pytest.approx(plain["mean"], abs=1e-3)
    for words in ("us.10Y premium", "uk.10Y premium", "prices of risk: us", "prices of risk: uk"):
        assert words in result.summary()


def test_a_curve_that_ends_early_is_not_taken_for_data():
    short = {"uk": COUNTRIES["uk"][:50]}
    tables = {"dynamics": {"structure": "groups"}, "sample": {"end": "1996-08"}}
    result = fit_countries(COUNTRIES | short, **tables)
    np.testing.assert_allclose(result.system.T[2:, 2:], fit_countries(short).system.T, atol=1e-3)
    assert "50 dates show every factor" in result.summary()
    assert "TS514" not in [found.code for found in result.warnings if "uk" in found.message]
    returns = result.excess_returns(12, ["uk.10Y"])
    assert returns["realised"].count() == 50 - 12
    assert "uk run from 1990-01 to 1994-02" in returns.attrs["note"]
    assert codes(lambda: result.premia(draws=50)) == ["TS703"]
    later = short | {
        "us": pd.concat([COUNTRIES["us"], yields(82, maturities=(3, 12, 60, 120))[80:]])
    }
    assert "sample.end" in faults(lambda: tsdsl.update(result, later))[0].help
    assert len(tsdsl.update(result, later, set=["sample.end=1996-10"]).factors) == 82


def test_a_survey_names_the_curve_that_it_forecasts():
    def fitted(of):
        survey = {"kind": "expectation", "of": of, "ahead": {"soon": [1, 1]}}
        spec = countries(COUNTRIES).updated(data={"survey": {}}, loadings={"survey": survey})
        frame = COUNTRIES["uk"][["12M"]].set_axis(["soon"], axis=1)
        return tsdsl.compile(spec, COUNTRIES | {"survey": frame}).fit()

    result = fitted("uk.9M")
    expected = result.forecast(1, series="uk.9M")["mean"].item()
    assert result.fitted["soon"].iloc[-1] == pytest.approx(expected)
    assert "several curves" in faults(lambda: fitted("9M"))[0].message


def test_curves_of_one_law_are_reported_and_updated_together(folder):
    frames = {"us": yields(80), "uk": yields(80, noise=0.1)}
    tables = {
        "factors": {"world": {"count": 3}},
        "loadings": {name: {"kind": "nelson_siegel", "factors": ["world"]} for name in frames},
        "tied": {"loadings.uk.decay": "loadings.us.decay"},
    }
    early = {name: frame[:70] for name, frame in frames.items()}
    result = tsdsl.update(tsdsl.compile(tsdsl.Spec(version=1, **tables), early).fit(), frames)
    curve = result.curve(["9Y"]).pivot(index="date", columns="panel", values="fitted")
    assert curve.shape == (80, 2)
    np.testing.assert_allclose(curve["us"], curve["uk"])
    page = tsdsl.report(result, "both.html").read_text()
    assert "loadings.uk.decay = loadings.us.decay" in page
    assert f"<td>={result.values['loadings.us.decay']:.3f}"[:-1] in page


def test_each_curves_rows_are_its_own(both):
    table = both.premia(["uk.10Y", "us.1Y", "5Y"])
    assert len(table) == 4 * 80
    for (panel, series), rows in table.groupby(["panel", "series"]):
        np.testing.assert_allclose(rows["fitted"], both.fitted[f"{panel}.{series}"])
    history = both.history(["10Y"]).groupby(["series", "date"])["contribution"].sum()
    np.testing.assert_allclose(history["uk.10Y"], both.premia(["uk.10Y"])["premium"], atol=1e-8)
    assert both.prices_of_risk().index.names == ["panel", "shock", "term"]
    assert both.system.rate.all()  # a rotation reads the signs of each curve's short rate there
    assert codes(lambda: both.premia(["fr.10Y"])) == codes(both.apply) == ["TS703"]


def test_a_forecast_names_each_curves_points(both):
    mean = both.forecast(1, series=["5Y5Y"]).set_index("series")["mean"]
    own = both.forecast(1, panel="uk").set_index("series")["mean"]
    assert (list(mean.index), len(own)) == (["us.5Y5Y", "uk.5Y5Y"], 4)
    assert mean["uk.5Y5Y"] == pytest.approx(2 * own["uk.10Y"] - own["uk.5Y"])
    assert "us.9Y, uk.9Y" in faults(lambda: both.forecast(1, {"9Y": [6]}))[0].help
    assert both.forecast(1, {"uk.9Y": [6]}, series="uk.9Y")["mean"].item() == pytest.approx(6)
    returns = both.portfolio({"5Y": 1}, 1).query("horizon == 1").set_index("panel")
    assert returns.loc["uk", "exposure[us_level]"] == 0 != returns.loc["us", "exposure[us_level]"]


def test_commands_and_figures_take_every_curve(both, cli, folder):
    both.save("run")
    for options, panels in (((), {"us", "uk"}), (("--panel", "uk"), {"uk"})):
        rows = json.loads(cli("analyze", "run", "premia", "--json", *options)[1])
        assert {row["panel"] for row in rows} == panels
    rows = json.loads(cli("analyze", "run", "irf", "--premia", "5Y", "--panel", "uk", "--json")[1])
    assert {row["series"] for row in rows} == {"uk.5Y"}
    figures = [both.plot_premia(["10Y"]), both.plot_expectations(), both.plot_returns()]
    figures += [both.plot_history(), both.plot_forecast(2)]
    for figure in (*figures, both.plot_surface(), both.plot_portfolio({"5Y": 1}, 2)):
        titles = {(ax.get_title("left") or ax.get_title())[:2] for ax in figure.axes}
        assert titles >= {"us", "uk"}
    for plot in (both.plot_fit, both.plot_loadings, both.plot_history, both.plot_irf):
        words = [
            {
                word
                for ax in own.axes
                for word in re.split(r"\W", f"{ax.get_title('left')} {ax.get_ylabel()}")
            }
            for own in (plot(), plot(panel="uk"))
        ]
        assert [own & {"us", "uk"} for own in words] == [{"us", "uk"}, {"uk"}]


def test_a_report_blames_the_model_only_on_the_same_data():
    us, uk = (fit_countries({name: frame}, name) for name, frame in COUNTRIES.items())
    again = fit_countries({"us": COUNTRIES["us"]}, "again", dynamics={"structure": "diagonal"})
    for other, blamed in ((uk, False), (again, True)):
        chapter = comparison_chapter([us, other], lambda *_: None)
        assert ("choice of model" in chapter.sections["Term premia"]) == blamed


def test_a_simulated_curve_is_smooth(dns):
    paths = dns.forecast_paths(2, 50, series=["9Y", "10Y", "11Y", "9Y1Y", "10Y1Y"])
    rates = paths.pivot(index=["path", "horizon"], columns="series", values="value")
    np.testing.assert_allclose(10 * rates["10Y"] - 9 * rates["9Y"], rates["9Y1Y"])
    np.testing.assert_allclose(11 * rates["11Y"] - 10 * rates["10Y"], rates["10Y1Y"])
    observed, smooth = (dns.forecast(1, series=s)["sd"].item() for s in ("10Y", "10Y yield"))
    noise = dns.params.loc["noise.yields.sd[10Y]", "estimate"]
    assert observed**2 - smooth**2 == pytest.approx(noise**2)
    held = dns.forecast(1, {"10Y": [6.5]}, series=["10Y", "9Y"]).iloc[0]
    assert (held["mean"], held["sd"]) == (6.5, 0)


def test_standardised_yields_make_no_other_rates():
    result = model(data={"yields": {"standardize": True}}, estimator=QUICK).fit()
    assert len(result.forecast(1, series=["10Y"])) == 1
    for work in (
        lambda: result.forecast(1, series=["5Y5Y"]),
        lambda: result.forecast(1, {"short": [0.1]}),
        lambda: result.forecast_paths(1, 1, series=["9Y"]),
        lambda: result.portfolio({"5Y": 1}),
        result.curve,
    ):
        assert "standardised" in faults(work)[0].message


def test_a_portfolio_says_how_much_lies_beyond_the_data(dns):
    long, short = dns.curve(["30Y", "10Y"])["fitted"].tail(2)
    share = 100 / (1 + np.exp(0.3 * long - 0.1 * short))
    with pytest.warns(tsdsl.TsdslWarning, match=f"{share:.3g}% of .* beyond 10Y"):
        dns.portfolio({"10Y": 1, "30Y": 1}, 1)
    assert "TS715" not in str(dns.portfolio({"10Y": 1}, 1).attrs)


def test_lags_count_a_series_own_observations():
    from statsmodels.stats.diagnostic import acorr_ljungbox

    quarterly, weekly = np.random.default_rng(0).normal(size=60).cumsum(), np.full(780, np.nan)
    weekly[::13] = quarterly
    expected = acorr_ljungbox(quarterly, [12])["lb_stat"].item()
    assert _tests(weekly)["ljung_box"] == pytest.approx(expected)


def test_an_explosive_fit_is_refused_before_it_overflows():
    growing = yields(60).sub(1.1 ** np.arange(60) / 20, axis=0)
    result = model(growing, estimator=QUICK, dynamics={"initial": "conditional"}).fit()
    assert np.isfinite(result.forecast(24)["sd"]).all()
    for work in (result.forecast, result.simulate, result.irf, result.fevd):
        assert codes(lambda work=work: work(10_000)) == ["TS701"]
    assert codes(lambda: result.portfolio({"100Y": 1}, 300)) == ["TS701"]


def test_limits_count_what_was_asked_for(priced, cli, folder, monkeypatch):
    priced.save("run")
    error = cli("forecast", "run", "--horizon", 360, "--paths", 2_000_000, "--series", "short")[2]
    assert "720,000,000 numbers" in error
    assert (
        "72,000,000 values"
        in faults(lambda: priced.forecast_paths(360, 200_000, series="short"))[0].message
    )
    monkeypatch.setitem(LIMITS, "rows of responses or expectations", 1000)
    assert codes(priced.expectations) == codes(priced.irf) == codes(priced.fevd) == ["TS005"]


def test_a_long_table_is_the_same_in_pieces(priced, cli, folder, monkeypatch):
    priced.save("run")
    command = ("analyze", "run", "irf", "--horizon", 3, "--format")
    whole = [cli(*command, format)[1] for format in ("text", "csv", "json")]
    monkeypatch.setattr(analyze, "_ROWS_IN_A_PIECE", 50)
    text, *others = (cli(*command, format)[1] for format in ("text", "csv", "json"))
    assert (text.split(), others) == (whole[0].split(), whole[1:])
    long = priced.expectations(600)
    np.testing.assert_allclose(
        long[long["horizon"] <= 499].iloc[:, 1:], priced.expectations(499).iloc[:, 1:]
    )


def test_a_figure_of_many_dates_stays_small():
    figure, (ax,) = plot_style.grid(1)
    walk = np.random.default_rng(0).normal(size=20_000).cumsum()
    ax.fill_between(range(len(walk)), walk - 5, walk + 5)
    assert len(elements.image(figure, "")) < 200_000
