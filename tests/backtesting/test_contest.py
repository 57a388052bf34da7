"""Contests: benchmarks, combinations, the confidence set, and the table for a paper."""

import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import builders
import tsdsl
from builders import spec, yields
from tsdsl.backtesting.confidence_set import mcs_p_values, range_p_values
from tsdsl.backtesting.rivals import paired
from tsdsl.backtesting.scoring import clark_west_p_value
from tsdsl.experiments import backtesting as module
from tsdsl.experiments.finished import open_backtest

STUDY = {"origins": ["1994-01", "1995-08"], "horizons": [1, 3], "refit_every": 24}
STUDY |= {"series": [3, 120]}
BOTH = {"combine": ["mean", "inverse_mse"]}
KEYS = ["horizon", "series", "origin"]
SHORT = "backtest={origins=['1994-01', '1994-03'], refit_every=9}"


def model(name, lags=1, **study):
    return spec(
        name=name, dynamics={"lags": lags}, estimator={"kind": "two_step"}, backtest=STUDY | study
    )


def run(*specs, data=None, **options):
    specs = specs or [model("a", **BOTH), model("b", 2, origins=["1994-03", "1995-08"])]
    return tsdsl.backtest(specs, {"yields": yields(80) if data is None else data}, **options)


def column(found, name):
    return found.forecasts.pivot(index=KEYS, columns="name", values=name).dropna()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return tmp_path_factory.mktemp("contest")


@pytest.fixture(scope="module")
def found(saved):
    return run(against="b", out=saved)


def test_ratios_are_on_the_forecasts_that_both_made(found):
    losses = ((column(found, "actual") - column(found, "mean")) ** 2).loc[1, "3M"]
    losses["random walk"] = (yields(80)["3M"].diff().shift(-1) ** 2)[losses.index]
    scores = found.scores.query("horizon == 1 and series == '3M'").set_index("name")
    assert set(scores["n"]) == {18}
    for name in ("a", "mean", "inverse_mse", "random walk"):
        ratio = np.sqrt(losses[name].sum() / losses["b"].sum())
        # Eighteen dates leave two cosines.
        gains = (losses["b"] - losses[name]).to_numpy()
        cosines = np.cos(np.pi * np.outer([1, 2], np.arange(18) + 0.5) / 18)
        t = gains.sum() / np.linalg.norm(cosines @ gains)
        assert list(scores.loc[name, ["rmsfe_ratio", "dm_p"]]) == pytest.approx(
            [ratio, stats.t.sf(t, 2)]
        )
        path = found.cumulative_loss().query("name == @name and horizon == 1 and series == '3M'")
        assert list(path["loss"]) == pytest.approx(list((losses[name] - losses["b"]).cumsum()))
    own = scores.loc["b", ["rmsfe_ratio", "law_crps_ratio", "joint_log_score_gain"]]
    assert list(own) == [1, 1, 0]


def test_a_chance_at_a_bound_is_not_compared_with_a_density(found):
    a, b = (found.forecasts.query("name == @n and origin >= '1994-03'").copy() for n in "ab")
    a.loc[a.index[0], "walk_law_log_score"] = np.log(0.4)  # as if a's bound had censored it
    missing = paired(a, b)[["walk_law_log_score", "walk_joint_log_score"]].isna().sum()
    assert list(missing) == [1, 2]


def test_combinations_match_their_definitions(found):
    mean, sd, actual = (column(found, name).loc[3, "10Y"] for name in ("mean", "sd", "actual"))
    members = mean[["a", "b"]]
    mse = ((actual[["a", "b"]] - members) ** 2).expanding().mean().shift(3).fillna(1)
    for name, weights in (
        ("mean", 0.5),
        ("inverse_mse", (1 / mse).div((1 / mse).sum(axis=1), axis=0)),
    ):
        centre = (weights * members).sum(axis=1)
        second = (weights * (members**2 + sd[["a", "b"]] ** 2)).sum(axis=1)
        np.testing.assert_allclose(mean[name], centre)
        np.testing.assert_allclose(sd[name] ** 2, second - centre**2)


def test_later_data_change_no_earlier_combination(found):
    data = yields(80).copy()
    data.loc["1995-01":] += np.random.default_rng(0).normal(0, 0.3, data.loc["1995-01":].shape)
    one, other = (
        each.forecasts.query("name in ['mean', 'inverse_mse']")[["origin", "mean", "sd", "q05"]]
        for each in (found, run(data=data))
    )
    early = one["origin"] < "1995-01"
    assert early.sum() == 80
    pd.testing.assert_frame_equal(one[early], other[early], check_exact=True)
    assert (one["mean"] != other["mean"])[~early].all()


def test_clark_west_by_hand():
    # Against a forecast of 0 the adjusted gains are 2 * actual * own. Four dates leave two cosines.
    gains, cosines = np.array([2, 4, 0, 6]), np.cos(np.pi * np.outer([1, 2], [1, 3, 5, 7]) / 8)
    p = clark_west_p_value(np.array([1.0, 2, 0, 1]), np.array([1.0, 1, 2, 3]), np.zeros(4), 1)
    assert p == pytest.approx(stats.t.sf(gains.sum() / np.linalg.norm(cosines @ gains), 2))


def test_ties_within_rounding_are_ties():
    actual, own, poor = np.random.default_rng(0).normal(size=(3, 100))
    losses = np.column_stack([actual**2, actual**2 * (1 + 1e-9), (actual + 2 * poor) ** 2])
    best, twin, worse = mcs_p_values(losses, 1, 100)
    assert best == twin == 1 > 0.1 > worse
    assert np.isnan(clark_west_p_value(actual, own * (1 - 1e-9), own, 1))


@pytest.mark.parametrize(
    ("trials", "resamples"), [(150, 100), pytest.param(1000, 1000, marks=pytest.mark.slow)]
)
def test_the_confidence_set_keeps_the_true_model(trials, resamples):
    """Its rival is all but as good, which is the hardest case. A third model is plainly worse."""
    rng, kept = np.random.default_rng(0), []
    for _ in range(trials):
        shock, rival, poor = rng.normal(size=(3, 200))
        errors = np.column_stack([shock, shock + 0.001 * rival, shock + poor])
        kept.append(mcs_p_values(errors**2, 1, resamples) >= 0.1)
    true, _, worse = np.mean(kept, axis=0)
    assert 0.9 - 2 * np.sqrt(0.09 / trials) < true < 0.99
    assert worse < 0.02


def test_overlapping_errors_do_not_empty_the_confidence_set():
    """Two equally good models, and six years of forecasts a year ahead."""
    rng, kept = np.random.default_rng(0), []
    for _ in range(100):
        walks = rng.normal(size=(84, 3)).cumsum(axis=0)
        shock, *own = (walks[12:] - walks[:-12]).T
        errors = shock[:, None] + np.transpose(own) / 2
        kept.append(mcs_p_values(errors**2, 12, 100).min() >= 0.1)
    assert np.mean(kept) >= 0.87  # the bootstrap's own p-values keep both 3 times in 4
    losses = np.column_stack([errors[:, 0] ** 2, errors[:, 1] ** 2 + 100])
    assert 0.05 < mcs_p_values(losses, 12)[1] < 0.1


def test_equal_forecasts_share_their_place_in_the_set():
    good, bad = np.random.default_rng(0).normal(size=(2, 60)) ** 2
    assert list(mcs_p_values(np.column_stack([good, 9 * bad, good]), 1) >= 0.1) == [1, 0, 1]


def test_another_benchmark_or_combination_refits_nothing(found, saved, tmp_path, monkeypatch):
    folder = shutil.copytree(saved, tmp_path / "again")
    monkeypatch.setattr(module, "run_block", lambda *_: pytest.fail("a model was refitted"))
    other = run(against="mean", out=folder)
    assert (found.against, open_backtest(folder).against) == ("b", "mean")
    pd.testing.assert_series_equal(other.scores["mcs_p"], found.scores["mcs_p"])
    assert run(model("a"), out=folder).against == "random walk"


def test_saved_backtests_reopen_with_the_new_columns(found, saved, tmp_path):
    pd.testing.assert_frame_equal(open_backtest(saved).scores, found.scores, check_exact=True)
    assert found.scores["in_mcs"].notna().all()
    short = run(model("a", horizons=[1, 9]), against="random walk", out=tmp_path)
    assert list(short.scores["in_mcs"].isna()) == list(short.scores["horizon"] == 9)
    pd.testing.assert_frame_equal(open_backtest(tmp_path).scores, short.scores)
    released = open_backtest(builders.ROOT / "tests/released/v1/runs/backtest")
    assert "random walk (RMSFE)" in released.to_latex()
    assert len(released.cumulative_loss()) == len(released.forecasts)


def test_what_cannot_be_compared_is_said():
    with pytest.raises(tsdsl.TsdslError, match="TS702"):
        run(against="c")
    with pytest.raises(tsdsl.TsdslError, match="TS702"):
        run(model("a", **BOTH), model("mean"))
    with pytest.warns(tsdsl.TsdslWarning, match="TS720"):
        run(model("a", origins=["1994-01", "1994-01"], **BOTH))
    with pytest.warns(tsdsl.TsdslWarning, match="TS722"):
        apart = run(model("a", **BOTH), model("b", horizons=[2]), against="a")
    assert set(apart.scores["name"]) == {"a", "random walk"}


def test_models_of_different_data_are_not_compared(cli, folder):
    changed = 'extends = "dns.toml"\nname = "changes"\n[data.yields]\npath = "other.csv"\n'
    Path("changes.toml").write_text(changed)
    (yields() + 1).to_csv("other.csv")
    command = ["backtest", "dns.toml", "changes.toml", "--jobs", 1, "--set"]
    command += [SHORT, "--set", "estimator.kind=two_step"]
    status, _, err = cli(*command)
    assert (status, "warning[TS721]" in err) == (0, True)
    assert "error[TS721]" in cli(*command, "--against", "dns")[2]


def test_the_command_writes_the_table(cli, folder):
    command = ["backtest", "dns.toml", "--jobs", 1, "--set", SHORT]
    command += ["--set", "estimator.kind=two_step", "--set", "backtest.series=[3]"]
    assert "TS723" in cli(*command, "--table", "dns.toml")[2]
    assert "Clark-West" not in cli(*command)[1]
    status, out, _ = cli(*command, "--against", "dns", "--table", "t.tex")
    assert (status, "Clark-West p-value against dns" in out) == (0, True)
    assert Path("t.tex").read_text() == open_backtest("runs/dns.backtest").to_latex()
    assert cli("report", "runs/dns.backtest", "--out", "r.html")[0] == 0
    page = Path("r.html").read_text()
    assert all(text in page for text in ("Side by side", "Running sums", "dns (RMSFE)"))


def test_the_figure_draws_the_cumulative_loss(found):
    (ax,) = found.plot_loss("10Y", [3]).axes
    path = found.cumulative_loss().query("name == 'a' and horizon == 3 and series == '10Y'")
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), path["loss"])
    with pytest.raises(tsdsl.TsdslError, match="TS703"):
        found.plot_loss(horizons=[2])


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("file", ["table.tex", "paper.tex"])
def test_the_table_compiles_with_awkward_names(found, tmp_path, file):
    names = {"a": r"*50% & $x_1^2 #{\fi} ~<|>", "b": "[λ=0.06] Müller 模型", "mean": "W" + "n" * 90}
    wide = [found.scores.assign(series=found.scores["series"] + f"_{i}" * i) for i in range(8)]
    scores = pd.concat(wide).replace({"name": names, "against": names})
    (tmp_path / "table.tex").write_text(replace(found, scores=scores).to_latex())
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}"
        r"\begin{document}\input{table}\typeout{The paper goes on}\end{document}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", file]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert not any(fault in done.stdout for fault in ("Overfull", "too large"))
    assert ("The paper goes on" in done.stdout) == (file == "paper.tex")


@pytest.mark.parametrize(("dates", "models", "block"), [(40, 2, 3), (120, 6, 12), (15, 4, 1)])
def test_the_confidence_set_is_that_of_arch(dates, models, block):
    from arch.bootstrap import MCS

    errors = np.random.default_rng(dates).standard_normal((dates, models))
    losses = (errors * np.linspace(1, 1.3, models)) ** 2
    judge = MCS(losses, 0.1, 300, block, seed=0)
    judge.compute()
    assert list(range_p_values(losses, block, 300)) == list(judge.pvalues["Pvalue"].sort_index())
