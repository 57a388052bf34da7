"""`tsdsl fetch`, against a server that the tests start."""

import gzip
import json
import subprocess
import sys
import time
from email.utils import formatdate
from pathlib import Path

import pytest

import builders
from loopback import answer, server, silence  # noqa: F401
from tsdsl.data.fetch import download
from tsdsl.limits import LIMITS

# ruff: noqa: F811

OLD = builders.yields(36)[:24].to_csv().encode()
NEW = builders.yields(36).to_csv().encode()
PAGE = b"<!DOCTYPE html>\n<pre>\n" + NEW + b"</pre>"
LIMIT = 50_000
LARGE = builders.yields(600).to_csv().encode()


@pytest.fixture(autouse=True)
def desk(tmp_path, monkeypatch, server):
    """The working folder, with an old `yields.csv`."""
    (tmp_path / "desk").mkdir()
    monkeypatch.chdir(tmp_path / "desk")
    monkeypatch.setitem(LIMITS, "bytes of data in a panel", LIMIT)
    Path("yields.csv").write_bytes(OLD)


def spec(url, path="yields.csv", more="", file="dns.toml"):
    table = f"path = {json.dumps(path)}\nurl = {json.dumps(url)}\n{more}"
    Path(file).parent.mkdir(exist_ok=True)
    Path(file).write_text(builders.SMALLEST.replace('path = "yields.csv"', table))
    return file


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def chunked(body, whole=True):
    framed = b"%x\r\n%s\r\n" % (len(body), body) + (b"0\r\n\r\n" if whole else b"")
    return answer(framed, length=None, Transfer_Encoding="chunked")


def trickle(request):
    answer(length=len(NEW))(request)
    for byte in NEW:
        request.wfile.write(bytes([byte]))
        time.sleep(0.01)


def test_a_missing_file_is_fetched_and_then_read(cli, server):
    file = spec(url := server.serve("/a", answer(NEW)), "raw/us.csv")
    status, _, err = cli("data", file)
    assert (status, "tsdsl fetch dns.toml" in err, server.asked) == (1, True, [])
    status, out, _ = cli("fetch", file, "--json")
    record = {"file": str(Path("raw/us.csv")), "status": "new", "bytes": len(NEW), "series": 8}
    assert status == 0
    assert json.loads(out) == [record | {"first": "1990-01-31", "last": "1992-12-31", "url": url}]
    assert json.loads(cli("data", file, "--json")[1])[0]["count"] == 36
    assert "unchanged" in cli("fetch", file)[1]


GOOD = {
    "redirect": [answer(status=302, Location="/moved")],
    "redirect with an endless body": [answer(b"x", 301, 10**12, stall=True, Location="/moved")],
    "gzip": [answer(gzip.compress(NEW), Content_Encoding="gzip")],
    "chunks": [chunked(NEW)],
    "no length": [answer(NEW, length=None)],
    "busy, then cut, then whole": [answer(status=503), answer(OLD, length=10**4), answer(NEW)],
}


@pytest.mark.parametrize("case", GOOD)
def test_a_whole_table_replaces_the_old_file(cli, server, case):
    server.serve("/moved", answer(NEW))
    Path("yields.csv").chmod(0o640)
    mode = Path("yields.csv").stat().st_mode
    status, out, err = cli("fetch", spec(server.serve("/a", *GOOD[case])), "--timeout", 5)
    assert (status, "updated" in out) == (0, True), err
    assert (Path("yields.csv").read_bytes(), Path("yields.csv").stat().st_mode) == (NEW, mode)
    assert sorted(path.name for path in Path().glob("[!.]*")) == [
        "dns.toml",
        "yields.csv",
        "yields.csv.previous",
    ]


LOSSES = {
    "dates": builders.yields(36)[-12:],
    "a series": builders.yields(36).drop(columns="6M"),
    "the past of a series": builders.yields(36).assign(**{"6M": lambda f: f["6M"][-12:]}),
}


@pytest.mark.parametrize("case", LOSSES)
def test_a_download_that_loses_data_replaces_the_file_only_if_forced(cli, server, case):
    less = LOSSES[case].to_csv().encode()
    file = spec(server.serve("/a", answer(NEW), answer(less)), "y.csv")
    cli("fetch", file)
    status, _, err = cli("fetch", file)
    assert (status, "TS437" in err, Path("y.csv").read_bytes()) == (1, True, NEW)
    assert cli("fetch", file, "--force")[0] == 0
    assert (Path("y.csv").read_bytes(), Path("y.csv.previous").read_bytes()) == (less, NEW)


def test_rows_may_move_to_another_of_the_panels_files(cli, server):
    def parts(*cuts):
        return (answer(builders.yields(36)[a:b].to_csv().encode()) for a, b in cuts)

    late = server.serve("/late", *parts((24, 30), (30, 36), (0, 0)))
    early = server.serve("/early", *parts((0, 24), (0, 30), (0, 36)))
    file = spec([late, early], ["late.csv", "early.csv"])
    assert [cli("fetch", file)[0] for _ in range(3)] == [0, 0, 0]
    assert (Path("early.csv").read_bytes(), Path("late.csv").read_text().count("\n")) == (NEW, 1)


def test_a_date_in_retry_after_is_waited_for(cli, server, monkeypatch):
    monkeypatch.setattr(download.time, "time", lambda: 1e9)
    monkeypatch.setattr(download.time, "sleep", (pauses := []).append)
    busy = answer(status=503, Retry_After=formatdate(1e9 + 30, usegmt=True))
    assert cli("fetch", spec(server.serve("/a", busy, answer(NEW))))[0] == 0
    assert 30 in pauses


def test_a_range_in_no_proxy_is_named(cli, server, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "localhost, fd00::/8")
    status, _, err = cli("fetch", spec(server.serve("/a", answer(NEW))))
    assert status == 0 or ('NO_PROXY holds "fd00::/8"' in err and "browser" in err)


CUT_GZIP = answer(gzip.compress(NEW)[:-4], length=None, Content_Encoding="gzip")
BAD = {  # the answer, the code, words of the message, and the requests with one retry
    "404": (answer(PAGE, 404), "TS435", "404 Not Found", 1),
    "a part": (answer(NEW, 206), "TS435", "206 Partial", 1),
    "busy": (answer(status=503), "TS434", "503 Service Unavailable (2 tries)", 2),
    "circle": (answer(status=302, Location="/a"), "TS435", "more than 10 times", 11),
    "to a file": (answer(status=302, Location="file:yields.csv"), "TS431", "leads to", 1),
    "to ftp": (answer(status=302, Location="ftp://127.0.0.1/a"), "TS431", "not to http", 1),
    "stall": (silence, "TS434", "silent for 0.2 s", 2),
    "stall in the body": (answer(OLD, length=10**4, stall=True), "TS434", "silent for", 2),
    "trickle": (trickle, "TS434", "not whole after", 2),
    "hang up": (lambda request: None, "TS434", "connection broke", 2),
    "cut after a row": (answer(OLD, length=len(NEW)), "TS434", "connection broke", 2),
    "cut chunks": (chunked(NEW, whole=False), "TS434", "connection broke", 2),
    "cut with no length": (answer(NEW[:-9], length=None), "TS434", "amid a line", 2),
    "cut gzip": (CUT_GZIP, "TS434", "cut or damaged", 2),
    "web page": (answer(PAGE), "TS436", "a web page", 1),
    "words": (answer(b"No results found.\n"), "TS436", "yields.csv has no column of dates", 1),
    "empty": (answer(), "TS436", "cannot be read", 1),
    "said to be too large": (answer(length=10**12, stall=True), "TS005", "limit of 50,000", 1),
    "too large": (chunked(LARGE), "TS005", "limit of 50,000", 1),
    "too large unpacked": (
        answer(gzip.compress(NEW * 100), Content_Encoding="gzip"),
        "TS005",
        "limit of 50,000",
        1,
    ),
    "unknown packing": (answer(NEW, Content_Encoding="br"), "TS435", '"br"', 1),
}


@pytest.mark.parametrize("case", BAD)
def test_a_failure_is_told_and_the_old_file_survives(cli, server, tmp_path, monkeypatch, case):
    reply, code, words, requests = BAD[case]
    monkeypatch.setattr(download, "_TIMEOUTS_IN_ALL", 1)
    file, before = spec(server.serve("/a", reply)), contents(tmp_path)
    timeout = 0.2 if case.startswith(("stall", "trickle")) else 5
    status, out, err = cli("fetch", file, "--json", "--retries", 1, "--timeout", timeout)
    assert (status, json.loads(out)[0]["status"]) == (1, "failed")
    for expected in (f"error[{code}]", words, "dns.toml:5:7", "is left as it was"):
        assert expected in err
    assert (contents(tmp_path), len(server.asked)) == (before, requests)


@pytest.mark.parametrize("url", ["file:///{}", "ftp://127.0.0.1/a", "a.csv", "http://", "http://["])
def test_only_web_addresses_are_used(cli, tmp_path, url):
    (tmp_path / "new.csv").write_bytes(NEW)
    status, _, err = cli("fetch", spec(url.format(tmp_path / "new.csv")))
    assert (status, "TS431" in err, Path("yields.csv").read_bytes()) == (1, True, OLD)


@pytest.mark.parametrize(
    "path",
    [
        *["../other.csv", "../new.csv", "../desk2/new.csv", "{}/new.csv", "~/new.csv"],
        *["link.csv", "dangling.csv", "up/new.csv", "up/desk/../new.csv", "gone/../new.csv"],
        *["dns.toml", "spec.csv", "conftest.py", "yields.csv/a.csv", "folder.csv", ".", "a\0.csv"],
    ],
)
def test_nothing_is_written_outside_the_folder_or_over_other_files(
    cli, server, tmp_path, monkeypatch, path
):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "other.csv").write_bytes(OLD)
    Path("folder.csv").mkdir()
    links = {"link.csv": "../other.csv", "dangling.csv": "../new.csv", "spec.csv": "dns.toml"}
    for link, target in (links | {"up": ".."}).items():
        Path(link).symlink_to(target)
    file = spec(server.serve("/a", answer(NEW)), path.format(tmp_path))
    before = contents(tmp_path)
    status, _, err = cli("fetch", file)
    assert (status, "TS433" in err, "dns.toml:4:8" in err) == (1, True, True), err
    assert (contents(tmp_path), server.asked) == (before, [])


def test_the_file_goes_where_the_reader_looks(cli, server, tmp_path, monkeypatch):
    (shared := tmp_path / "shared").mkdir()
    monkeypatch.setenv("TSDSL_DATA", str(shared))
    for name in ("yields.csv", "kept.csv"):
        (shared / name).write_bytes(OLD)
    url = server.serve("/a", answer(NEW))
    spec(url, "based.csv", file="base/base.toml")
    Path("child.toml").write_text('extends = "base/base.toml"')
    paths = ["yields.csv", "kept.csv", "new.csv", "../shared/far.csv"]
    files = ["child.toml", *(spec(url, path, file=f"{i}.toml") for i, path in enumerate(paths))]
    assert (cli("fetch", *files)[0], server.asked) == (0, ["/a"])
    written = {str(p.relative_to(tmp_path)) for p, got in contents(tmp_path).items() if got == NEW}
    assert written == {
        *["desk/base/based.csv", "desk/yields.csv", "desk/new.csv"],
        *["shared/kept.csv", "shared/far.csv"],
    }
    for file in files:
        assert json.loads(cli("data", file, "--json")[1])[0]["count"] == 36


def test_grids_lists_and_backfills_fetch_each_file_once(cli, server):
    panel = builders.yields(36)
    parts = {"/short": panel.iloc[:, :4], "/long": panel.iloc[:, 4:], "/funds": panel[["6M"]]}
    *urls, funds = (server.serve(p, answer(part.to_csv().encode())) for p, part in parts.items())
    fill = f'backfill = {{ series = "3M", before = "1991-01", path = "f.csv", url = "{funds}" }}'
    spec(urls, ["short.csv", "long.csv"], fill)
    Path("grid.toml").write_text('extends = "dns.toml"\n[grid]\n"dynamics.lags" = [1, 2, 3]')
    status, out, _ = cli("fetch", "grid.toml", "dns.toml", "--json")
    assert (status, len(json.loads(out)), server.asked) == (0, 3, list(parts))
    assert len(json.loads(cli("data", "dns.toml", "--json")[1])) == 8


def test_a_failure_stops_no_other_file(cli, server):
    file = spec([f"{server.root}/gone", server.serve("/a", answer(NEW))], ["yields.csv", "b.csv"])
    status, out, err = cli("fetch", "missing.toml", file, "--json")
    assert (status, [row["status"] for row in json.loads(out)]) == (1, ["failed", "new"])
    assert ("TS001" in err, "TS435" in err) == (True, True)


def test_addresses_and_paths_must_pair_off(cli, server):
    a, b = (server.serve(path, answer(NEW)) for path in ("/a", "/b"))
    spec(a, "raw.csv", file="base.toml")
    Path("mine.toml").write_text('extends = "base.toml"\ndata.yields.path = "yields.csv"')
    Path("grid.toml").write_text('extends = "base.toml"\ngrid."data.yields.path" = ["yields.csv"]')
    for arguments in (
        [spec([a, b], file="two.toml")],
        [spec(a, "y*.csv", file="glob.toml")],
        [spec(a, file="a.toml"), spec(b, file="b.toml")],
        ["mine.toml"],
        ["grid.toml"],
        ["base.toml", "--set", "data.yields.path=yields.csv"],
    ):
        status, _, err = cli("fetch", *arguments)
        assert (status, "TS432" in err) == (1, True), arguments
    assert (server.asked, Path("yields.csv").read_bytes()) == ([], OLD)


def test_a_spec_with_no_address_is_named(cli, server):
    Path("local.toml").write_text(builders.SMALLEST)
    status, out, err = cli("fetch", "local.toml", "--json")
    assert (status, json.loads(out), "error[TS430]" in err) == (1, [], True)
    status, _, err = cli("fetch", "local.toml", spec(server.serve("/a", answer(NEW))))
    assert (status, "warning[TS430]" in err) == (0, True)


def test_the_environments_proxy_is_used(cli, server, monkeypatch):
    url = f"{server.root}/a"
    server.serve(url, answer(NEW))  # only a proxy is asked for the whole address
    monkeypatch.setenv("HTTP_PROXY", server.root)
    assert (cli("fetch", spec(url))[0], server.asked) == (0, [url])
    monkeypatch.setenv("HTTP_PROXY", "gopher://127.0.0.1")
    status, _, err = cli("fetch", "dns.toml")
    assert (status, "TS434" in err, "HTTP_PROXY" in err) == (1, True, True)


def test_a_terminal_gets_a_bar(cli, server, monkeypatch):
    def slowly(request):
        time.sleep(0.75)
        answer(NEW)(request)

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    status, _, err = cli("fetch", spec(server.serve("/a", slowly)))
    assert (status, "downloading yields.csv" in err, "━" in err) == (0, True, True)


def test_other_commands_do_not_load_httpx():
    code = "import sys, tsdsl.cli, tsdsl.data.sample; sys.exit('httpx' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=builders.ROOT).returncode == 0
