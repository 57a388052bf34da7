"""Nothing that is printed or saved has an address's user, password or query values."""

import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import tsdsl
from builders import SMALLEST, yields
from loopback import answer, server  # noqa: F401
from tsdsl.diagnostics import redacted

# ruff: noqa: F811

SECRETS = re.compile("alice|hunter2|KEY123")


def test_no_command_prints_or_saves_a_secret(cli, folder, server):
    def served(path, *answers):
        url = server.serve(f"{path}?api_key=KEY123", *answers)
        return url.replace("//", "//alice:hunter2@")

    url = served("/y.csv", answer(yields().to_csv().encode()))
    funds = served("/f.csv", answer(yields()[["6M"]].to_csv().encode()))
    fill = f'backfill = {{ series = "3M", before = "1991-01", path = "f.csv", url = "{funds}" }}'
    text = SMALLEST.replace('"yields.csv"', f'"y.csv"\nurl = "{url}"\n{fill}')
    text += '[estimator]\nkind = "two_step"\n[backtest]\norigins = ["1999-01", "1999-03"]\n'
    Path("dns.toml").write_text(text)
    faulty = {
        "syntax": text.replace(f'"{url}"', url),
        "unclosed": text.replace(f'{url}"', url),
        "key": text.replace("\nurl =", "\nulr ="),
        "type": text.replace('before = "1991-01"', "before = true"),
        "option": text.replace('"two_step"', f'"ml"\nstarts = "{url}"'),
        "extends": f'extends = "{url}"',
    }
    for name, content in faulty.items():
        Path(f"{name}.toml").write_text(content)
    failing = [
        served("/gone", answer(status=404)),
        served("/busy", answer(status=503)),
        served("/page", answer(b"<html></html>")),
        served("/packed", answer(b"x", Content_Encoding="br")),
        served("/less", answer(yields()[-12:].to_csv().encode())),
        served("/moved", answer(status=302, Location=url.replace("http", "ftp"))),
        url.replace("http", "ftp"),
        url.removeprefix("http://"),
    ]
    gibbs = "estimator={kind='gibbs', chains=1, warmup=10, draws=12}"
    commands = [
        (1, "data", "dns.toml"),
        *((0, "fetch", "dns.toml", *more) for more in ([], ["--json"], ["--format", "csv"])),
        *((1, "fetch", "dns.toml", "--set", f"data.yields.url={bad}") for bad in failing),
        *((1, "check", ".", "--format", format) for format in ("text", "json", "github")),
        *((1, "show", "dns.toml", "--set", f"{key}{url}") for key in ("", "x=", "data.x.url=[")),
        (1, "fit", "dns.toml", "--set", f"data.yields.path={url}"),
        (1, "fetch", url),
        (1, "init", "new", "--data", url),
        (1, "fit", "dns.toml", f"data.yields.url={url}", "--set", "factors=[]"),
        *((1, command, url, f"{url}2") for command in ("update", "report")),
        (1, "analyze", url, url, "residuals"),
        (0, "show", "dns.toml"),
        (0, "data", "dns.toml"),
        (3, "fit", "dns.toml", "--set", gibbs, "--jobs", 1, "--out", "runs/posterior"),
        (0, "fit", "dns.toml", "--set", "sample.end=1998-12", "--json"),
        (0, "update", "runs/dns"),
        (1, "fetch", "runs/dns/spec.toml"),
        (0, "forecast", "runs/dns"),
        (0, "simulate", "runs/dns"),
        (0, "analyze", "runs/dns", "residuals"),
        (0, "compare", "dns.toml", "--jobs", 1),
        (0, "backtest", "dns.toml", "--jobs", 1, "--table", "runs/table.tex"),
        (0, "report", "runs/dns", "runs/dns.backtest", "--out", "runs/report.html"),
    ]
    for expected, *command in commands:
        status, out, err = cli(*command)
        assert (status, SECRETS.findall(out + err)) == (expected, []), (command, out, err)
    written = {Path(f"{name}.toml") for name in ("dns", *faulty)}
    for file in {file for file in Path().rglob("*") if file.is_file()} - written:
        assert not SECRETS.search(f"{file} {file.read_bytes()}"), file
    assert "/y.csv?api_key=***" in Path("runs/dns/spec.toml").read_text()
    assert not SECRETS.search(str(tsdsl.load("dns.toml").resolved()))


@given(
    marks=st.text("/?#@:%!$&=+", max_size=3),
    query=st.sampled_from(["Z", "Z==", "a=Z&b[c]=Z", "mail=Z@Z&k=Z", "a=&k=Z;Z", "k=Z#Z"]),
    around=st.sampled_from(["{}", 'url = ["{0}", "{0}"]', "cannot download {}: no"]),
)
def test_an_address_is_redacted_whatever_its_password_holds(marks, query, around):
    text = around.format(f"https://Z:Z{marks}Z@host/y.csv?{query}")
    assert "Z" not in redacted(text) + redacted(text, aligned=True)
    assert len(redacted(text, aligned=True)) == len(text)


@pytest.mark.parametrize(
    "text",
    [
        r"C:\Users\me@bank\y.csv",
        "data/y?.csv",
        'did you mean "S&P"?',
        "https://host/repo@main/y.csv",
    ],
)
def test_other_text_is_left_alone(text):
    assert redacted(text) == text


def test_a_grids_cells_are_not_named_after_a_secret(folder):
    cases = ", ".join(f'{{ url = "https://alice:hunter2@host/{n}?k=KEY123" }}' for n in "ab")
    Path("dns.toml").write_text(f'{SMALLEST}[grid]\n"data.yields" = [{cases}]')
    assert not SECRETS.search(str(tsdsl.load("dns.toml").cells))
