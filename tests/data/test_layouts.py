"""One panel in many layouts and formats, and the rows and cells that cannot be meant."""

import csv
import io
from itertools import zip_longest
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import tsdsl
from builders import faults
from tsdsl.data.files.dates import parse_dates
from tsdsl.data.files.reader import read_files
from tsdsl.data.sample import load_dataset
from tsdsl.spec.schema import DataTable
from tsdsl.text import decode

MONTHS = [3, 12, 24, 60, 120]
LABELS = ["3M", "1Y", "2Y", "5Y", "10Y"]
MONTH_ENDS = pd.date_range("2015-01-31", periods=60, freq="ME")
WEEKDAYS = pd.bdate_range("2021-03-01", periods=60)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def panel(dates=MONTH_ENDS, seed=0):
    steps = np.random.default_rng(seed).normal(0, 0.03, (len(dates), 5))
    steps[0] = 0
    values = 3 + 0.01 * np.array(MONTHS) + steps.cumsum(axis=0)
    return pd.DataFrame(values.round(3), dates.rename("date"), LABELS)


def read(path="panel.csv", **keys):
    spec = tsdsl.Spec(
        version=1,
        data={"y": {"path": path, **keys}},
        factors={"f": {"count": 2}},
        loadings={"y": {"kind": "nelson_siegel"}},
    )
    data = load_dataset(spec, {})
    frame = pd.DataFrame(data.y, data.dates, data.series)
    frame.attrs["warnings"] = [found.code for found in data.warnings]
    return frame


def table(path):
    return read_files([Path(path)], DataTable(), ())


def assert_same(found, wanted):
    assert (list(found.index), list(found)) == (list(wanted.index), list(wanted))
    np.testing.assert_allclose(found, wanted, rtol=1e-14)


def write(rows, path="panel.csv", separator=",", encoding="utf-8"):
    if path.endswith(".xlsx"):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    else:
        csv.writer(text := io.StringIO(), delimiter=separator).writerows(rows)
        Path(path).write_bytes(text.getvalue().encode(encoding))
    return path


def iso(date):
    return f"{date:%Y-%m-%d}"


def plain(frame, spell=iso):
    rows = frame.astype(object).where(frame.notna(), "").itertuples()
    return [["date", *frame], *([spell(date), *row] for date, *row in rows)]


def turned(frame, spell=iso):
    return [list(column) for column in zip(*plain(frame, spell), strict=True)]


def long(frame, spell=iso):
    head, *rows = plain(frame, spell)
    return [
        ["date", "maturity", "value"],
        *([r[0], head[j], r[j]] for r in rows for j in range(1, len(r))),
    ]


def in_parts(frame, _=None):
    rows = zip(frame.index, plain(frame)[1:], strict=True)
    return [["Year", "Month", "Day", *frame], *([d.year, d.month, d.day, *r[1:]] for d, r in rows)]


def pairs(frame, spell=iso, tickers=False):
    columns = []
    for name in frame:
        rows = plain(frame[[name]].dropna(), spell)
        columns.append([[name, ""], ["Date", "PX_LAST"], *rows[1:]] if tickers else rows)
    return [
        [c for pair in row for c in (*pair, "")]
        for row in zip_longest(*columns, fillvalue=["", ""])
    ]


def under_tickers(frame, spell=iso):
    return pairs(frame, spell, tickers=True)


def headers():
    """Names for the maturities in MONTHS."""
    forms = ("{}M", "USGG{}M", "X{}m", "{}mois", "{}Monate", "{}-month", "US{}MT=RR")
    return st.sampled_from([LABELS, *([form.format(n) for n in MONTHS] for form in forms)])


SPELLINGS = [
    iso,
    lambda d: f"{d:%Y%m%d}",
    lambda d: f"{d:%d.%m.%Y}",
    lambda d: f"{d:%d-%b-%Y}",
    lambda d: f"{d.month}/{d.day}/{d.year}",
    lambda d: str((d - pd.Timestamp("1899-12-30")).days),
    lambda d: f"{d.year}年{d.month}月{d.day}日",
    lambda d: (
        f"{'H' if d.year < 2019 else 'R'}{d.year - (1988 if d.year < 2019 else 2018)}.{d.month}.{d.day}"
    ),
]


@settings(max_examples=120)
@given(st.data(), headers())
def test_any_layout_gives_the_panel_or_a_diagnostic(data, names):
    """Only a file that was damaged may get the diagnostic."""

    def pick(*options):
        return data.draw(st.sampled_from(options))

    wanted = panel(pick(MONTH_ENDS, WEEKDAYS)[:20], pick(0, 1, 2)) - pick(0, 3.25)
    wanted.iloc[: pick(0, 4), pick(0, 2, 4)] = np.nan
    wanted.iloc[7, pick(1, 3)] = np.nan
    wanted, spell = wanted.round(3), pick(*SPELLINGS)
    hurt, mark = (
        wanted.index[pick(0, 1, 9, -2, -1)],
        pick(*["{}"] * 6, "{}*", "{} (p)", "x{}", "", "n/a"),
    )
    rows = pick(plain, turned, long, in_parts, pairs, under_tickers)(
        wanted.set_axis(names, axis=1)[:: pick(1, -1)],
        lambda date: mark.format(spell(date)) if date == hurt else spell(date),
    )
    margin, separator = pick([], [""]), pick(",", ";", "\t")
    if pick(False, True):
        rows = [
            [str(c).replace(".", ",") if isinstance(c, float) else c for c in row] for row in rows
        ]
    rows = [
        *pick([], [["Zero yields"], ["As of", "2024-03-01"], []]),
        *(margin + row for row in rows),
        *pick([], [[], ["Source: a bank (2024)"]]),
    ]
    path = write(
        rows,
        pick(*["panel.csv"] * 5, "panel.xls", "panel.xlsx"),
        separator,
        pick("utf-8", "utf-16", "cp932", "gbk"),
    )
    try:
        found = read(path)
    except tsdsl.TsdslError:
        assert mark != "{}"
    else:
        if mark == "{}" or "TS427" not in found.attrs["warnings"]:
            assert_same(found, wanted)


def test_tickers_over_pairs_belong_to_the_values():
    wanted = panel(WEEKDAYS)
    rows = under_tickers(wanted.add_suffix(" Index"), lambda date: date.date())
    ids = [f"Z{cell}" if cell else "" for cell in rows[0]]
    path = write([["Z999"], [WEEKDAYS[0]], [WEEKDAYS[-1]], rows[0], ids, *rows[1:]], "pairs.xlsx")
    found = table(path)
    assert found.header_rows[1] == ["1Y Index", "Z1Y Index", "PX_LAST"]
    assert {"Z999", "Sheet"} <= set(found.notes)
    np.testing.assert_array_equal(found.values, wanted)


def test_the_texts_above_the_data_are_kept():
    rows = plain(panel())
    found = table(
        write(
            [["Spot curve"], ["Unit", *["percent"] * 5], ["years:", 0.25, 1, 2, 5, 10], *rows[1:]]
        )
    )
    assert (found.header_rows[0], found.corner[-1], found.notes) == (
        ["percent", "0.25"],
        "years:",
        ["Spot curve"],
    )


@pytest.mark.parametrize(
    ("names", "parts", "frequency"),
    [
        (["year", "month"], lambda d: [d.year, d.month], "ME"),
        (["Month", "Year"], lambda d: [f"{d:%b}", d.year], "ME"),
        (["Jahr", "Monat"], lambda d: [d.year if d.month == 1 else "", d.month], "ME"),
        (["Year", "Period"], lambda d: [d.year, f"M{d:%m}"], "ME"),
        (["YEAR", "QUARTER"], lambda d: [d.year, d.quarter], "QE"),
        (["year", "qtr"], lambda d: [d.year, f"Q{d.quarter}"], "QE"),
    ],
)
def test_a_date_in_two_columns(names, parts, frequency):
    wanted = panel(pd.date_range("2015-01-01", periods=30, freq=frequency))
    write(
        [[*names, *LABELS], *([*parts(date), *row] for date, *row in wanted.itertuples())],
        separator=";",
    )
    assert_same(read(), wanted)


def test_the_survey_of_professional_forecasters(real_data):
    found, hand = read("spf_tbill_mean.csv"), pd.read_csv(real_data / "spf_tbill_mean.csv")
    assert list(found.index) == list(pd.date_range("1981-09-30", "2025-12-31", freq="QE"))
    np.testing.assert_allclose(found, hand.iloc[:, 2:])


@pytest.mark.parametrize(
    ("text", "date"),
    [
        ("R3.3.1", "2021-03-01"),
        ("H31.4.30", "2019-04-30"),
        ("S49.9.24", "1974-09-24"),
        ("令和元年5月7日", "2019-05-07"),
        ("2021년 3월 2일", "2021-03-02"),
        ("２０２１年３月", "2021-03-01"),
    ],
)
def test_east_asian_dates(text, date):
    assert iso(parse_dates([text])[0]) == date


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("基準日,1年,2年", "cp932"),
        ("基準日,1年,2年", "euc_jp"),
        ("日期,3月,1年", "gbk"),
        ("日期,3個月,1年", "big5"),
        ("일자,3개월,1년", "euc_kr"),
        ("国債金利情報,利回り,スポットレート", "cp932"),
        ("Échéance,März – “N”,año", "cp1252"),
    ],
)
def test_code_pages(text, encoding):
    assert decode(f"{text}\n1,2,3".encode(encoding)) == f"{text}\n1,2,3"


def test_stata():
    wanted = panel()
    named = wanted.set_axis(list("abcde"), axis=1).astype("float32")
    named.to_stata(
        "panel.dta",
        convert_dates={"date": "tm"},
        variable_labels=dict(zip("abcde", LABELS, strict=True)),
    )
    assert_same(read("panel.dta"), wanted)


def test_matlab():
    wanted = panel()
    datenums = 735995 + (MONTH_ENDS - MONTH_ENDS[0]).days.to_numpy()  # from 31 January 2015
    usual = {"yields": wanted.to_numpy(), "mats": MONTHS, "dates": datenums}
    savemat("panel.mat", usual)
    assert_same(read("panel.mat"), wanted)
    savemat(
        "panel.mat", {"s": usual | {"yields": wanted.to_numpy().T, "mats": np.divide(MONTHS, 12)}}
    )
    assert "maturity_unit" in faults(lambda: read("panel.mat"))[0].help
    assert_same(read("panel.mat", maturity_unit="years"), wanted)
    savemat("panel.mat", usual | {"forwards": wanted.to_numpy() + 1})
    assert "sheet =" in faults(lambda: read("panel.mat"))[0].help
    assert_same(read("panel.mat", sheet="yields"), wanted)


def test_a_matlab_file_that_crashes_scipy_is_named():
    savemat("bad.mat", {"yields": panel().to_numpy()})
    content = bytearray(Path("bad.mat").read_bytes())
    content[content.index(b"yields") + 8] = 200  # the type of its numbers
    Path("bad.mat").write_bytes(content)
    assert faults(lambda: read("bad.mat"))[0].code == "TS402"


@pytest.mark.parametrize("name", ["cut.dta", "cut.mat", "cut.xlsx"])
def test_a_cut_file_is_named(name):
    panel().set_axis(list("abcde"), axis=1).to_stata("cut.dta")
    savemat("cut.mat", {"yields": panel().to_numpy()})
    write(plain(panel()), "cut.xlsx")
    Path(name).write_bytes(Path(name).read_bytes()[:700])
    (found,) = faults(lambda: read(name))
    assert (found.code, name in found.message) == ("TS402", True)


def changed(row, column, *texts, frame=None):
    """`row` and `column` count from 1, as messages do."""
    rows = plain(panel() if frame is None else frame)
    for i, text in enumerate(texts):
        rows[row - 1 + i][column - 1] = text
    return rows


def swapped(date):
    return f"{date:%Y-%d-%m}" if date.day <= 12 else iso(date)


@pytest.mark.parametrize(
    ("rows", "code", "words"),
    [
        (changed(61, 1, "2019-12-31*"), "TS403", "row 61"),
        (changed(2, 1, "2015-01-31 (p)"), "TS403", "row 2"),
        (changed(31, 1, "2071-06-30"), "TS422", "row 31"),
        (changed(31, 1, "2020-06-30"), "TS422", "row 31"),
        (changed(61, 1, "2091-12-31"), "TS422", "row 61"),
        (changed(5, 1, "2021-04-04", frame=panel(WEEKDAYS)), "TS422", "row 5"),
        (changed(22, 6, *[99.99] * 4), "TS423", "rows 22, 23, 24, 25"),
        (changed(9, 3, -9999, frame=panel().set_axis(list("abcde"), axis=1)), "TS423", "row 9"),
        ([row if i == 0 else row[:13] for i, row in enumerate(pairs(panel()))], "TS410", "10Y"),
        (changed(9, 6, 0), "TS423", "2015-08-31"),
        (changed(9, 3, "#DIV/0!"), "TS414", "row 9, column 3"),
        (list(zip(*changed(9, 3, "x"), strict=True)), "TS414", "row 3, column 9"),
        (pairs(panel().astype(object).replace(4.2, "x")), "TS414", "row 2, column 14"),
        (plain(panel().mul([1] * 59 + [0.01], axis=0)), "TS415", "2019-12-31"),
        (changed(9, 3, 0.99, frame=panel() / 100), "TS415", '"decimal"'),
        (plain((panel() * 10).round()), "TS415", '"bp"'),
        (plain((panel() - 2.8).abs() * 30), "TS415", '"bp"'),
        (
            plain(panel(), lambda d: iso(d + pd.Timedelta(days=int(d.year > 2017)))),
            "TS425",
            "row 38",
        ),
        (plain(panel(), lambda d: swapped(d.replace(day=1))), "TS426", "row 3"),
        (plain(panel(WEEKDAYS), swapped), "TS426", "row 2"),
        (plain(panel()[:30]) + plain(panel()[30:][LABELS[::-1]]), "TS402", "row 32"),
    ],
)
@pytest.mark.parametrize("path", ["panel.csv", "panel.xlsx"])
def test_each_fault_is_named_with_its_place(rows, code, words, path):
    (found,) = faults(lambda: read(write(rows, path)))
    assert (found.code, words in found.message + found.help) == (code, True)


@pytest.mark.parametrize(
    ("rows", "code"),
    [
        ([*plain(panel()), ["Mean", *panel().mean()]], "TS427"),
        (changed(2, 1, ""), "TS427"),
        (changed(9, 3, 31.2), "TS424"),
        (changed(2, 1, "2013-01-31"), "TS422"),
        (plain(panel() * 10), "TS415"),
    ],
)
def test_doubts_are_warnings(rows, code):
    assert read(write(rows)).attrs["warnings"] == [code]


def test_stated_units_are_followed():
    wanted = panel()
    assert_same(read(write(plain(wanted.map("{}%".format))), units="decimal"), wanted)
    assert_same(read(write(plain(wanted / 2000)), units="decimal"), wanted / 20)
    assert_same(read(write(plain(wanted * 5)), units="bp"), wanted / 20)
    write(changed(9, 3, 0.99, frame=wanted / 100))
    assert faults(lambda: read(units="decimal"))[0].code == "TS423"


def test_a_frame_is_checked_like_a_file():
    frame = panel().rename({MONTH_ENDS[29]: pd.Timestamp("2071-06-30")})
    spec = tsdsl.Spec(
        version=1,
        data={"y": {}},
        factors={"f": {"count": 2}},
        loadings={"y": {"kind": "nelson_siegel"}},
    )
    assert faults(lambda: load_dataset(spec, frame))[0].code == "TS422"


@pytest.mark.slow
def test_no_real_file_raises_a_false_alarm(real_data):
    for file in [*real_data.glob("*.csv"), *real_data.glob("downloads/*.csv")]:
        if file.name.startswith(("gilts", "brazil")):  # bonds, which are no panel
            continue
        found = table(file)
        assert (found.faults, found.warnings) == ({}, []), file
