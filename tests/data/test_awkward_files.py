"""Panels and cash flows as users have them: each gives its values, or a message with the cause."""

import struct
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from scipy.io import savemat

import tsdsl
from builders import codes, faults, spec, yields
from test_reader import read
from tsdsl.data.cash_flows import read_flows
from tsdsl.data.sample import load_dataset

MONTHS = [3, 12, 24, 60, 120]
PANEL = yields(24, 0, MONTHS).round(3).set_axis(["3M", "1Y", "2Y", "5Y", "10Y"], axis=1)
LONG = PANEL.rename_axis(columns="label").stack().rename("rate").reset_index()
YEARS = np.tile(MONTHS, 24) / 12
pytestmark = pytest.mark.usefixtures("folder")


def started(cli, file="panel.csv", *settings):
    said = "".join(cli("init", "new", "--data", file)[1:])
    data = load_dataset(tsdsl.load("new/dns.toml", set=settings), {})
    np.testing.assert_allclose(data.y, PANEL)
    assert list(data.dates) == list(PANEL.index)
    return said


def workbook(sheets, from_1904=False):
    book = openpyxl.Workbook()
    book.remove(book.active)
    if from_1904:
        book.epoch = CALENDAR_MAC_1904
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save("panel.xlsx")
    return "panel.xlsx"


@pytest.mark.parametrize(
    "frame",
    [
        LONG.assign(tenor=YEARS).set_axis(["日期", "说明", "收益率", "期限(年)"], axis=1),
        LONG.assign(label=(252 * YEARS).astype(int)).rename(columns={"label": "biz_days"}),
        PANEL.reset_index().assign(date=PANEL.index.strftime("%Y.%m")),
        PANEL.reset_index().assign(date=PANEL.index.strftime("%Y.%m").astype(float)),
    ],
)
def test_long_tables_and_dotted_months(cli, frame):
    frame.to_csv("panel.csv", index=False)
    started(cli)


def test_a_date_format_finds_the_separator():
    PANEL.to_csv("panel.csv", date_format="%m.%Y")
    np.testing.assert_allclose(read(date_format="%m.%Y"), PANEL)


def test_numbered_headers_get_advice_that_gives_a_curve(cli):
    PANEL.set_axis([f"Y{n}" for n in (1, 2, 3, 5, 10)], axis=1).to_csv("panel.csv")
    assert "maturity_unit" in started(cli, "panel.csv", "data.yields.maturity_unit=years")
    assert tsdsl.load("new/dns.toml").tables.loadings["yields"].kind == "nelson_siegel"


def test_one_country_is_taken_and_the_others_are_named(cli):
    countries = pd.concat({"AA": PANEL, "BB": PANEL + 1}, axis=1).swaplevel(axis=1)
    countries.rename_axis(None).to_csv("panel.csv")
    assert 'Left out "BB"' in started(cli)
    assert 'columns = ["AA"]' in faults(read)[0].help


def test_a_central_banks_workbook(cli):
    heads = [[None, "Policy rate", "90 days", "1 year", "2 year", "5 year", "10 year"]]
    heads += [["Code", *(f"IR.G{n}.N" for n in range(6))]]
    rows = [[date, 2 + date.month / 4, *values] for date, *values in PANEL.itertuples()]
    about = [["Series", "Note", "Starts"], *(["A rate", n, PANEL.index[n]] for n in range(6))]
    file = workbook({"Data": heads + rows, "Definitions": about})
    assert "Policy rate" in started(cli, file)
    (found,) = faults(lambda: tsdsl.compile(spec(data={"yields": {"path": file}})))
    assert found.message.endswith("have none: IR.G0.N")


def test_serial_dates_count_from_the_workbooks_own_epoch(cli):
    rows = [[(d - pd.Timestamp("1904-01-01")).days, *values] for d, *values in PANEL.itertuples()]
    started(cli, workbook({"Data": [["date", *PANEL], *rows]}, from_1904=True))


@pytest.mark.parametrize("cells", [np.s_[5, 2], np.s_[:, 5], np.s_[:, 1:], np.s_[:, 0]])
def test_a_formula_that_was_never_computed_is_reported(cells):
    rows = PANEL.reset_index().to_numpy(object)
    rows[cells] = "=1+1"
    file = workbook({"Data": [["date", *PANEL], *rows]})
    found = faults(lambda: read(file))[0]
    assert (found.code, "never computed" in found.message) == ("TS414", True)


def test_a_matlab_table_is_named():
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    savemat("panel.mat", {})
    opaque = element(6, struct.pack("<II", 17, 0))
    opaque += b"".join(element(1, text) for text in (b"T", b"MCOS", b"table"))
    Path("panel.mat").write_bytes(Path("panel.mat").read_bytes() + element(14, opaque))
    assert "writetable" in faults(lambda: read("panel.mat"))[0].message


def test_a_known_cure_is_asked_for():
    Path("panel.csv").write_text(f"Yields in basis points\n{PANEL.to_csv()}")
    assert codes(read) == read(units="percent").attrs["warnings"] == ["TS415"]
    assert codes(lambda: read(frame=PANEL.assign(copy=PANEL["1Y"]))) == ["TS420"]


@pytest.mark.parametrize(
    "text",
    [
        "Bond book,\n,\nmaturity,amount\n6M,750\n  \n2Y,1250000\nSource: our books\n",
        "sep=;\n# a remark, with commas, too\nAmount;Maturity\n750;6 months\n1.250.000;2Y\n",
        "maturity (years)\tamount (EUR)\n0,5\t750,00\n2\t1.250.000,00\n",
    ],
)
def test_cash_flows_are_read_like_panels(text):
    Path("flows.csv").write_text(text)
    np.testing.assert_array_equal(read_flows("flows.csv"), [[6, 24], [750, 1_250_000]])


def test_cash_flows_in_a_workbook_or_a_dict():
    file = workbook({"Cover": [["Our book"]], "Flows": [["maturity", "amount"], ["2Y", 25.751]]})
    for given in (file, {24: 25.751}):
        np.testing.assert_array_equal(read_flows(given), [[24], [25.751]])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("maturity;amount\n1Y;750\n5Y;25.750\n", '"25.750" in row 3'),
        ("maturity,amount\n0.5,2\n1,102\n", "months or years"),
        ("maturity,amount\n1Y,2\n2Y\n", "row 3"),
    ],
)
def test_cash_flows_that_could_mean_two_things(text, words):
    Path("flows.csv").write_text(text)
    assert words in faults(lambda: read_flows("flows.csv"))[0].message
