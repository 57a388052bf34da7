"""The manual's examples run, its generated page is current, and its links lead somewhere."""

import doctest
import re
import runpy
import shlex
import tomllib
from importlib import import_module
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import tsdsl
from builders import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """Each fenced block: the line before it, its language, and its text."""
    return re.findall(r"([^\n]*)\n\n```(\w+)\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("page", ["tutorial.md", "write-a-model.md"])
def test_the_tutorials(cli, tmp_path, monkeypatch, page):
    monkeypatch.chdir(tmp_path)
    for lead, language, text in blocks(ROOT / "docs" / page):
        if language == "toml":
            Path(re.search(r"`(\w+\.toml)`", lead)[1]).write_text(text)
        for line in text.splitlines() if language == "sh" else ():
            assert cli(*shlex.split(line)[1:])[0] == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(cli, tmp_path, monkeypatch, page):
    monkeypatch.chdir(tmp_path)
    cli("init")
    for lead, language, text in blocks(page):
        if language == "python":
            exec(text, {"__name__": __name__})
        elif language == "toml" and "project" not in tomllib.loads(text):
            Path("piece.toml").write_text(
                text if "version" in tomllib.loads(text) else f'extends = "dns.toml"\n{text}'
            )
            assert cli("check", "piece.toml")[0] == 0, text
            if name := re.search(r"Save this as `(\w+\.toml)`", lead):  # a later one may extend it
                Path("piece.toml").rename(name[1])
    for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_the_notebook_ends_in_a_chart(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(ROOT / "docs" / "notebook.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "store it without outputs"
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert any("image/png" in output.get("data", {}) for output in notebook.cells[-1].outputs)


@pytest.mark.parametrize(
    ("spec", "page"), [("premia/acm", "publish-a-premium"), ("shadow/euro_area", "stress-test")]
)
def test_a_job_shows_the_spec_that_the_repository_has(spec, page):
    assert (ROOT / f"specs/{spec}.toml").read_text() in (ROOT / f"docs/{page}.md").read_text()


def test_the_navigation_and_the_readme_list_every_page():
    pages = {page.name for page in (ROOT / "docs").glob("*.md")}
    navigation = tomllib.loads((ROOT / "zensical.toml").read_text())["project"]["nav"]
    assert set(re.findall(r"[\w-]+\.md", str(navigation))) == pages
    table = (ROOT / "README.md").read_text().partition("## Manual")[2]
    assert set(re.findall(r"docs/([\w-]+\.md)", table)) == pages - {"index.md"}


def test_the_readme_links_to_headings_that_exist():
    """The site's strict build checks the anchors of every other page."""
    for page, anchor in re.findall(r"\]\(([^)#]+)#([^)]+)\)", (ROOT / "README.md").read_text()):
        assert f"# {anchor}\n".replace("-", " ") in (ROOT / page).read_text().lower().replace(
            "-", " "
        )


def test_the_reference_is_current():
    made = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["page"]()
    assert (ROOT / "docs" / "reference.md").read_text() == made


def test_the_docstrings_examples(cli, tmp_path, monkeypatch):
    """They find the files of `tsdsl init`, its `model` and `result`, and a JSZ fit, `priced`."""
    monkeypatch.chdir(tmp_path)
    cli("init")
    model = tsdsl.compile(tsdsl.load("dns.toml"))
    priced = tsdsl.compile(tsdsl.load("dns.toml", set=["loadings.yields.kind=jsz"])).fit()
    names = {"tsdsl": tsdsl, "np": np, "model": model, "result": model.fit(), "priced": priced}
    files = [file for file in (ROOT / "tsdsl").glob("**/*.py") if ">>> " in file.read_text()]
    modules = (".".join(file.relative_to(ROOT).with_suffix("").parts) for file in files)
    outcomes = [doctest.testmod(import_module(name), extraglobs=names) for name in modules]
    assert sum(outcome.failed for outcome in outcomes) == 0
    assert sum(outcome.attempted for outcome in outcomes) > 30
