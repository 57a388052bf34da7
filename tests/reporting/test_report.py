"""The figures and the HTML report."""

import base64
import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

import tsdsl
from builders import codes, macro, model, yields
from tsdsl.reporting.html import result_html
from tsdsl.reporting.page import OPENING, page, write
from tsdsl.reporting.plots import fitted as plots
from tsdsl.reporting.run_chapter import comparison_chapter
from tsdsl.reporting.scenario_section import Outlook, outlook_sections
from tsdsl.reporting.subjects import Curve, premia_caption
from tsdsl.storage.backtests import Backtest

NAME, LABELS = "<script>a&b", ["<i>a&b", r"$\nope$", "水準"]


@pytest.fixture(scope="module")
def sampled():
    estimator = {"kind": "gibbs", "chains": 1, "warmup": 10, "draws": 30}
    factors = {"economy": {"observed": "macro"}}
    frames = {"yields": yields(48), "macro": macro(48, series=3).set_axis(LABELS, axis=1)}
    return model(
        frames, name=NAME, factors=factors, shocks={"kind": "dpm"}, estimator=estimator
    ).fit()


@pytest.fixture(scope="module")
def quick():
    return model(estimator={"kind": "two_step"}).fit()


@pytest.fixture(scope="module")
def content(sampled):
    scores = pd.DataFrame(
        {"name": NAME, "period": "all", "horizon": 1, "series": LABELS, "rmsfe": 0.2}
        | {"rmsfe_ratio": [0.8, 0.9, 1.1], "dm_p": [0.001, 0.07, None], "coverage": 0.9}
        | {"log_score_gain": 0.1, "ag_p": 0.5, "crps_ratio": 1.0}
    )
    origins = pd.DataFrame({"origin": yields(2).index})
    failures = origins.assign(name=NAME, code="TS305", message="<i>no fit")
    return page([sampled, Backtest(NAME, scores, origins, failures)])


def test_labels_stay_text(content, sampled):
    for markup in (content, result_html(sampled)):
        assert "<script" not in markup
        assert "<i>" not in markup
        assert "&lt;i&gt;a&amp;b" in markup
    figures = [base64.b64decode(svg) for svg in re.findall(r'base64,([^"]+)', content)]
    texts = {text for svg in figures for text in ElementTree.fromstring(svg).itertext()}
    assert texts >= set(LABELS)


def test_the_page_has_the_sections_that_the_run_has(content):
    headings = set(re.findall(r"<h2[^>]*>(.*?)</h2>", content))
    assert headings >= {"Model", "Parameters", "Loadings", "Factors", "Fit", "Forecasts"}
    assert headings >= {"Impulse responses", "Volatility and other paths", "Sampler", "Failures"}
    assert "Term premia" not in headings


def test_stars_follow_the_p_values(content):
    assert re.findall(r">(\d\.[189]00\**) *<", content.partition("RMSFE ratio<")[2])[:3] == [
        "0.800***",
        "0.900*",
        "1.100",
    ]


def test_unsafe_numbers_are_flagged_first(quick):
    markup = result_html(replace(quick, converged=False, identified=False))
    assert markup.index("NOT CONVERGED") < markup.index("NOT IDENTIFIED") < markup.index("<table")
    assert "NOT " not in result_html(quick)


@pytest.mark.parametrize(
    "plot", [tsdsl.Result.plot_premia, plots.plot_volatility, plots.plot_traces]
)
def test_a_figure_of_what_the_run_lacks_is_a_fault(quick, plot):
    assert codes(lambda: plot(quick)) == ["TS703"]


def test_a_wide_panel_shows_a_few_series():
    wide = model(yields(maturities=range(1, 126)), estimator={"kind": "two_step"}).fit()
    titles = [ax.get_title("left") for ax in plots.plot_forecast(wide).axes]
    assert titles == ["1M", "6M", "2Y", "3Y", "7Y", "125M"]


def test_a_wild_scenario_is_flagged_on_the_page(quick, tmp_path):
    date = quick.forecast(1)["date"].iloc[0]
    given, flows = tmp_path / "given.csv", tmp_path / "flows.csv"
    given.write_text(f"date,{quick.data.columns[0]}\n{date:%Y-%m-%d},40\n")
    flows.write_text("maturity,amount\n5Y,100\n")
    with pytest.warns(tsdsl.TsdslWarning, match="TS710"):
        sections = outlook_sections(quick, Outlook(2, given, None, flows))
    assert [content.count("TS710") for content in sections.values()] == [1, 1]
    assert sections["Portfolio"].count("<caption>") == sections["Portfolio"].count("<table>") == 6


def test_runs_are_ranked_only_on_the_same_data(quick, sampled):
    rival = model(name="rival", estimator={"kind": "two_step"}).fit()
    assert "<table" in comparison_chapter([quick, rival], print).opening
    assert "differ in their series" in comparison_chapter([quick, sampled], print).opening
    unranked = [replace(run, loglik=float("nan")) for run in (quick, rival)]
    assert "No ranking" in comparison_chapter(unranked, print).opening


def test_only_a_report_is_replaced(tmp_path):
    file, notes = tmp_path / "report.html", tmp_path / "notes.html"
    write(f"{OPENING}\nold", file)
    write(f"{OPENING}\nnew", file)
    assert file.read_text().endswith("new")
    notes.write_text("mine")
    assert codes(lambda: write(OPENING, notes)) == ["TS601"]
    assert codes(lambda: write(OPENING, tmp_path)) == ["TS601"]
    assert codes(lambda: write(OPENING, notes / "inside.html")) == ["TS602"]
    assert notes.read_text() == "mine"


def test_the_command_writes_the_page(folder, cli, quick):
    quick.save("run")
    assert cli("report", "run")[0] == 0
    assert "<img" in Path("report.html").read_text(encoding="utf-8")


def test_a_browser_finds_no_errors_and_asks_for_nothing_else(content, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("no chromium on PATH")
    # The page's policy turns any attempt at a request into a console message. This stray image
    # shows that such messages are heard.
    write(content.replace("</main>", '<img src="stray.png"></main>'), tmp_path / "report.html")
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --enable-logging=stderr --dump-dom"
    )
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")
    command.append((tmp_path / "report.html").as_uri())
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=60, check=True)
    assert "Impulse responses" in done.stdout
    messages = [line for line in done.stderr.splitlines() if ":CONSOLE" in line]
    assert messages
    assert all("stray.png" in line for line in messages)
    assert all(to.startswith(("#", "data:")) for to in re.findall(r'(?:src|href)="(.*?)"', content))


def test_only_the_sections_asked_for(folder, cli, quick):
    quick.save("run")
    assert cli("report", "run", "--sections", "model,Impulse responses")[0] == 0
    text = Path("report.html").read_text(encoding="utf-8")
    assert re.findall(r"<h2[^>]*>(.*?)</h2>", text) == ["Model", "Impulse responses"]
    assert "<mfrac>" in text
    assert '"Loadings"?' in cli("report", "run", "--sections", "loading")[2]


def test_the_caption_says_what_differs():
    def curve(data, kind="jsz"):
        tables = {"loadings": {"yields": {"kind": kind}}, "estimator": {"kind": "two_step"}}
        return Curve(model(data, **tables).fit(), "yields")

    first = curve(yields())
    for other, words in (
        (curve(yields().iloc[:, 1:], "nelson_siegel"), "choice of model"),
        (curve(yields()[:100]), "how much the sample matters"),
        (curve(yields()[:100], "nelson_siegel"), "due to both"),
        (curve(yields(seed=1)), "countries'. One model"),
    ):
        assert words in premia_caption([first, other])
