"""One rule for all that writes: only tsdsl's own work is replaced, and the one before is kept."""

from pathlib import Path

import pytest

from builders import SMALLEST, yields
from loopback import answer, server  # noqa: F401
from tsdsl.reporting import page

# ruff: noqa: F811

TABLES = '[estimator]\nkind = "two_step"\n[backtest]\norigins = ["1997-01", "1997-06"]\n'
WRITERS = {  # the command, what it writes, and a file of that
    "fit": ("fit dns.toml --out out", "out", "params.csv"),
    "update": ("update run --out out", "out", "factors.csv"),
    "backtest": ("backtest dns.toml --jobs 1 --out out", "out", "forecasts.csv"),
    "table": ("backtest dns.toml --jobs 1 --table out.tex", "out.tex", ""),
    "report": ("report run --out out.html", "out.html", ""),
    "fetch": ("fetch web.toml", "out.csv", ""),
    "init": ("init out", "out", "dns.toml"),
}


@pytest.fixture(autouse=True)
def _quick(folder, monkeypatch):
    Path("dns.toml").write_text(SMALLEST + TABLES)
    monkeypatch.setattr(page, "run_chapter", lambda run, *_: page.Chapter(str(run.loglik), "", {}))


def held():
    return {file: file.read_bytes() for file in Path().rglob("*") if file.is_file()}


@pytest.mark.parametrize("writer", WRITERS)
def test_a_users_file_is_left_and_tsdsls_own_is_kept(cli, server, writer):
    command, target, inner = WRITERS[writer]
    file = Path(target, inner)

    def with_data(seed):
        yields(seed=seed).to_csv("yields.csv")
        url = server.serve("/a", answer(Path("yields.csv").read_bytes()))
        Path("web.toml").write_text(SMALLEST.replace('"yields.csv"', f'"out.csv"\nurl = "{url}"'))
        cli("fit", "dns.toml", "--out", "run")

    with_data(0)
    file.parent.mkdir(exist_ok=True)
    file.write_text(yields(seed=9).to_csv())
    before = held()
    status, _, err = cli(*command.split())
    assert (status, "TS601" in err, held()) == (1, True, before)
    file.unlink()
    assert cli(*command.split())[0] == 0
    for seed in (1, 2):
        earlier = file.read_bytes()
        with_data(seed)
        status, _, err = cli(*command.split())
        assert status == 0, err
        if writer != "init":  # which writes the same each time
            assert file.read_bytes() != earlier
            assert Path(f".{target}.before", inner).read_bytes() == earlier
            assert f".{target}.before" in err


def test_a_users_file_in_a_run_is_not_replaced_by_a_new_one_of_its_name(cli):
    cli("fit", "dns.toml")
    Path("runs/dns/covariance.csv").write_text("mine")
    before = held()
    status, _, err = cli("fit", "dns.toml", "--set", "estimator.kind=ml")
    assert (status, "TS601" in err, held()) == (1, True, before)


def test_a_backtest_whose_origins_all_fail_keeps_the_earlier_results(cli):
    command = "backtest", "dns.toml", "--jobs", 1, "--out", "out", "--table", "out.tex"
    cli(*command)
    before = held()
    status, _, err = cli(*command, "--set", "backtest.window=3")
    assert (status, "TS724" in err, "Saved" in err) == (1, True, False)
    assert before.items() <= held().items()


@pytest.mark.parametrize(
    ("setting", "code"),
    [("origins=['1999-12', '1999-12']", "TS725"), ("periods=[['1991-01', '1991-12']]", "TS726")],
)
def test_a_backtest_says_what_it_could_not_score(cli, setting, code):
    status, _, err = cli("backtest", "dns.toml", "--jobs", 1, "--set", f"backtest.{setting}")
    assert (status, f"warning[{code}]" in err) == (0, True)
