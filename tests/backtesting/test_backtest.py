"""Backtests: no look-ahead, honest scores, and the same result wherever they run."""

import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import builders
import tsdsl
from builders import family, spec, yields
from tsdsl.backtesting.scoring import gain_p_value, normal_scores
from tsdsl.experiments import backtesting as module

SHORT = {"kind": "gibbs", "chains": 1, "warmup": 10, "draws": 12}
ORIGINS = {"origins": ["1995-01", "1995-03"], "horizons": [1, 3], "refit_every": 2}
MACRO = {"data": {"yields": {}, "macro": {"standardize": True, "transform": "diff"}}}
KINDS = {
    "shifts": {"dynamics": {"shifts": ["1992-01", "1995-02", "1997-01"]}},
    "knots": {"loadings": family("fsn"), "dynamics": {"kind": "cvar"}},
    "wald": {"loadings": family("spline", knots="wald"), "backtest": {"refit_every": 3}},
    "portfolios": {"loadings": family("jsz"), "backtest": {"window": 50}},
    "afns": {"loadings": family("afns"), "dynamics": {"kind": "diffusion"}},
    "standardised": MACRO | {"factors": {"economy": {"observed": "macro"}}},
    "mixture": {"shocks": {"kind": "dpm"}, "estimator": SHORT},
    "prior": {
        "factors": {"curve": {"names": None, "observed": "yields"}},
        "loadings": None,
        "shocks": {"kind": "csv"},
        "priors": {"dynamics": {"kind": "jsz"}},
        "estimator": SHORT,
    },
}


@pytest.mark.parametrize("kind", KINDS)
def test_later_data_change_no_forecast(kind):
    study = spec(**builders.merge({"backtest": ORIGINS}, KINDS[kind]))
    frames = {"yields": yields(100), "macro": builders.macro(100)}
    changed = {
        name: pd.concat(
            [frame[:"1995-02"], 2 * frame["1995-03":].iloc[:, ::-1].set_axis(frame.columns, axis=1)]
        )
        for name, frame in frames.items()
    }
    one, other = (tsdsl.backtest([study], data) for data in (frames, changed))
    made = [
        found.forecasts.query("origin < '1995-03'")[["mean", "sd", "q05", "walk_mean", "walk_sd"]]
        for found in (one, other)
    ]
    assert (len(made[0]), one.failures.empty) == (32, True)
    pd.testing.assert_frame_equal(*made, check_exact=True)


@pytest.mark.slow
def test_intervals_cover_simulated_data_at_their_nominal_rate():
    found = tsdsl.backtest(
        [
            spec(
                backtest={"origins": ["2023-01", "2073-01"], "refit_every": 200, "series": [3, 120]}
            )
        ],
        {"yields": yields(1000)},
    )
    own = found.scores.query("name == 'model'")
    assert (abs(own["coverage"] - 0.9) < 3 * np.sqrt(0.09 / own["n"])).all()
    rows = found.forecasts.query("series == '3M'")
    assert own["rmsfe_ratio"].iloc[0] == pytest.approx(
        np.sqrt(
            ((rows["actual"] - rows["mean"]) ** 2).mean()
            / (yields(1000)["3M"].diff()[rows["date"]] ** 2).mean()
        )
    )


def test_scores_match_their_definitions():
    log_score, crps = normal_scores(np.array(1.3), np.array(0.5), np.array(2.0))
    law = stats.norm(0.5, 2)
    assert log_score == pytest.approx(law.logpdf(1.3))
    assert crps == pytest.approx(
        integrate.quad(lambda x: (law.cdf(x) - (x > 1.3)) ** 2, -30, 30, points=[1.3])[0]
    )


@pytest.mark.parametrize(("horizon", "n"), [(1, 25), (1, 150), (12, 25), (12, 72), (12, 150)])
def test_equally_good_forecasts_get_stars_one_time_in_twenty(horizon, n):
    walks = np.random.default_rng(0).normal(size=(3, 2000, n + horizon)).cumsum(axis=2)
    shock, one, other = walks[..., horizon:] - walks[..., :-horizon]
    gains = (shock + one / 2) ** 2 - (shock + other / 2) ** 2
    p = np.array([gain_p_value(each, horizon) for each in gains])
    assert 0.03 < (p < 0.05).mean() < 0.07
    assert 1e-6 < p.min() <= p.max() < 1
    assert gain_p_value(gains[0] + 5 * gains.std(), horizon) < 0.1
    assert np.isnan(gain_p_value(gains[0, : 2 * horizon - 1], horizon))


def test_a_failed_origin_is_counted_and_shown(cli, folder):
    status, out, err = cli(
        "backtest",
        "dns.toml",
        "--jobs",
        1,
        "--set",
        'backtest.origins=["1990-06", "1991-08"]',
        "--set",
        "estimator.kind=two_step",
    )
    found = tsdsl.open_backtest("runs/dns.backtest")
    assert (status, f"{len(found.failures)} origins failed" in err, "random walk" in out) == (
        1,
        True,
        True,
    )
    assert len(found.failures) + found.forecasts["origin"].nunique() == 15
    assert found.scores["failed"].iloc[0] == len(found.failures) > 0


def test_a_stopped_backtest_goes_on_where_it_stopped(tmp_path, monkeypatch):
    study, data, ran, run_block = [spec()], {"yields": yields()}, [], module.run_block

    def stopping(plan, block):
        ran.append(block.start)
        if len(ran) == 2:
            raise KeyboardInterrupt
        return run_block(plan, block)

    whole = tsdsl.backtest(study, data)
    monkeypatch.setattr(module, "run_block", stopping)
    with pytest.raises(KeyboardInterrupt):
        tsdsl.backtest(study, data, out=tmp_path)
    tsdsl.backtest(study, data, out=tmp_path)
    assert ran == [60, 84, 84, 108]
    pd.testing.assert_frame_equal(
        tsdsl.open_backtest(tmp_path).forecasts, whole.forecasts, check_exact=True
    )


@pytest.mark.slow
def test_processes_and_a_dask_cluster_that_loses_a_worker_give_the_local_result(tmp_path):
    distributed = pytest.importorskip("distributed")
    study, data = [spec(backtest={"origins": ["1995-01", "2008-01"]})], {"yields": yields(220)}
    local = tsdsl.backtest(study, data).forecasts
    pd.testing.assert_frame_equal(
        tsdsl.backtest(study, data, jobs=2).forecasts, local, check_exact=True
    )
    options = {
        "n_workers": 0,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_port": 0,
    }
    with distributed.LocalCluster(**options) as cluster:
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--host",
            "127.0.0.1",
        ]
        command += ["--no-nanny", "--no-dashboard", "--nthreads", "1"]
        workers = [
            subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) for _ in range(2)
        ]
        try:
            deadline = time.monotonic() + 60
            while len(cluster.scheduler.workers) < 2 and time.monotonic() < deadline:
                time.sleep(0.1)

            def kill_one(activity, done, total):
                if 0 < done < total and workers[0].poll() is None:
                    workers[0].kill()
                    workers[0].wait()

            remote = tsdsl.backtest(
                study, data, scheduler=cluster.scheduler_address, progress=kill_one
            )
            assert [worker.poll() is None for worker in workers] == [False, True]
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    pd.testing.assert_frame_equal(remote.forecasts, local, check_exact=True)
