"""`extends`, `[grid]` and `tsdsl compare`."""

import json
from pathlib import Path

import pytest
from scipy.stats import chi2

import tsdsl
from builders import codes, faults, model, yields

HESSIAN = ("--set", "estimator.errors=hessian")


def child(text, name="child.toml", settings=()):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(f'version = 1\nextends = "{"../" * name.count("/")}dns.toml"\n{text}')
    return tsdsl.load(name, set=settings)


def test_extends_merges_tables_and_finds_data_beside_the_spec_that_states_it(folder):
    spec = child("dynamics.lags = 2", "sub/child.toml")
    assert (spec.name, tsdsl.compile(spec).form.m) == ("child", 6)


def test_a_changed_kind_drops_options_and_drop_removes_keys(folder):
    child(
        "dynamics = { kind = 'cvar', rank = 1, shifts = ['1991-01'] }\nfixed.loadings.yields.decay = 0.1"
    )
    Path("more.toml").write_text(
        "extends = 'child.toml'\ndrop = ['fixed.loadings.yields.decay']\ndynamics.kind = 'var'"
    )
    raw = tsdsl.load("more.toml").resolved()
    assert ("rank" in raw["dynamics"], raw["dynamics"]["shifts"], "fixed" in raw) == (
        False,
        ["1991-01"],
        False,
    )
    assert codes(lambda: child("drop = ['priors']")) == ["TS004"]


def test_a_circle_of_specs_is_refused(folder):
    Path("a.toml").write_text("extends = 'b.toml'")
    Path("b.toml").write_text("extends = 'a.toml'")
    assert codes(lambda: tsdsl.load("a.toml")) == ["TS004"]


def test_a_grid_is_the_product_of_its_axes(folder):
    grid = "[grid]\ndynamics.lags = [1, 2]\n[grid.decay.open]\n"
    grid += "[grid.decay.held.fixed]\n'loadings.yields.decay' = 0.06"
    cells = child(grid).cells
    assert list(cells) == [f"child:lags={k},{case}" for k in (1, 2) for case in ("open", "held")]
    assert cells["child:lags=2,held"].tables.fixed == {"loadings.yields.decay": 0.06}
    assert len(child(grid, settings=["dynamics.lags=3"]).cells) == 2
    assert codes(lambda: tsdsl.compile(child(grid))) == ["TS106"]


def test_a_fault_in_a_cell_points_into_the_grid(folder):
    (found,) = faults(lambda: child('[grid]\n"dynamics.lags" = [1, -2]'))
    assert (found.span.file, found.span.line, found.span.column) == ("child.toml", 4, 23)


def test_cells_share_the_largest_presample(folder):
    cells = child('noise.yields.exact = [3, 24, 120]\n[grid]\n"dynamics.lags" = [1, 3]').cells
    assert [cell.structure.presample for cell in cells.values()] == [3, 3]


def test_compare_tests_within_a_rank_and_keeps_going_after_a_failure(cli, folder):
    Path("grid.toml").write_text(
        "extends = 'dns.toml'\n[grid.m.big]\ndynamics.lags = 2\n[grid.m.small]\n"
        "[grid.m.trend]\ndynamics.kind = 'cvar'\n[grid.m.bad]\ndynamics.lags = 0\n"
        "[grid.m.long]\ndynamics.lags = 50"
    )
    status, out, _ = cli("compare", "grid.toml", "--against", "big", "--json", *HESSIAN)
    rows = {row["m"]: row for row in json.loads(out)}
    lr = 2 * (rows["big"]["loglik"] - rows["small"]["loglik"])
    assert (status, rows["small"]["df"]) == (1, 9)
    assert rows["small"]["p_value"] == pytest.approx(chi2.sf(lr, 9))
    assert (rows["trend"]["p_value"], rows["trend"]["df"]) == (None, 10)
    assert [rows[name]["error"][:5] for name in ("bad", "long")] == ["TS103", "TS411"]


def test_compare_uses_saved_runs_until_the_data_change(cli, folder):
    saved = Path("runs/dns/result.json")
    cli("fit", "dns.toml")
    first = saved.read_text()
    assert cli("compare", "dns.toml", "--format", "latex")[1].startswith(r"\begin{tabular}")
    assert saved.read_text() == first
    yields(seed=1).to_csv("yields.csv")
    cli("compare", "dns.toml")
    assert saved.read_text() != first


@pytest.mark.parametrize(
    ("data", "tables"),
    [
        (yields(seed=1), {}),
        (yields(100), {}),
        (yields().iloc[:, 1:], {}),
        (yields(), {"sample": {"presample": 1}}),
    ],
)
def test_likelihoods_of_different_data_are_not_ranked(data, tables):
    fits = [model().fit(), model(data, name="other", **tables).fit()]
    assert codes(lambda: tsdsl.compare(fits)) == ["TS702"]
