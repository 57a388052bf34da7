"""What headers say: maturities and quotes, and what `init` makes of them."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tsdsl
from builders import faults, yields
from tsdsl.data.files.headers import stated_maturity
from tsdsl.data.sample import load_dataset

USUAL = ["3M", "1Y", "2Y", "5Y", "10Y"]
PANEL = yields(30, 0, (3, 12, 24, 60, 120)).round(3)
SPELT = {
    3: "1/4 yr|¼ year|0,25 Jahre|.25y|USGG3M Index|X3M|X3.Mo|JP3MT=RR|3 mois|3 meses|3ヶ月|３个月"
    "|3개월|three-month|13 weeks|DTB3|H15/H15/RIFLGFCM03_N.B|I02503M Index|63du",
    6: "B.R005X.R|6 Monate|1/2Y",
    18: "1Y6M|1y 6m|X1Y6M|1 year and 6 months|1 Jahr 6 Monate|1½ years|1 1/2 yr|1年6ヶ月|1.5Y",
    120: "10J|10A|10 ans|10 años|10 år|10年|10년|GTDEM10Y Govt|y10y|TIPSY10|ten year yield"
    "|series_1_10Y|10Y (10-year bond)|3650 days|10 лет|10 YIL",
    None: "T10Y2Y|T10Y3M|10Y-3M|5Y5Y|1-3 years|7 to 10 Year|over 10 years|10Y+|1_5y|T5YIE|M2"
    "|FCMYGBAG2D|BKEVEN10|ACMTP10|3M forward|twenty-five year|2021年3月|series 2 a year ago|1/0 yr",
}


@pytest.mark.parametrize("months", SPELT)
def test_one_grammar_reads_or_refuses_each_spelling(months):
    assert {h: m for h in SPELT[months].split("|") if (m := stated_maturity(h)) != months} == {}


def write(*header_rows, panel=PANEL):
    body = panel.to_csv(header=False)
    Path("panel.csv").write_text("".join(row + "\n" for row in header_rows) + body, "utf-8")


def read(model=None, **keys):
    model = model or {"factors": {"f": {"count": 2}}, "loadings": {"y": {"kind": "nelson_siegel"}}}
    return load_dataset(
        tsdsl.Spec(version=1, data={"y": {"path": "panel.csv", **keys}}, **model), {}
    )


def started(cli):
    status, out, err = cli("init", "new", "--data", "panel.csv")
    spec = tomllib.loads(Path("new/dns.toml").read_text("utf-8"))
    return status, out + err, next(iter(spec["data"].values())), spec


@settings(max_examples=60)
@given(st.data())
def test_generated_headers_give_the_panel(folder, data):
    def pick(*options):
        return data.draw(st.sampled_from(options))

    months = data.draw(st.lists(st.integers(1, 360), min_size=3, max_size=6, unique=True))
    month, year = pick(("M", "Y"), (" Monate", " Jahre"), ("-month", "-year"), ("ヶ月", "年"))
    before, after = pick(("", ""), ("USGG", " Index"), ("zero ", " (%)"), ("X", ""), ("a_", "_b"))

    def spelt(n):
        ways = [f"{n}{month}", *[f"{n / 12:g}{year}"] * (n % 3 == 0)]
        ways += [f"{n // 12}{year}{n % 12}{month}"] * (n > 12 and n % 12 > 0 and before != "USGG")
        ways += [f"{n // 3}/4{year}"] * (n % 3 == 0 and n < 12)
        return before + pick(*ways) + after

    panel = yields(14, 1, months).round(3)
    write(",".join(["date", *map(spelt, months)]), panel=panel)
    found = read().panels["y"]
    assert list(found.maturities) == sorted(months)
    np.testing.assert_array_equal(found.values, panel.to_numpy()[:, np.argsort(months)])


def test_a_model_without_a_curve_keeps_tickers_and_their_order(folder):
    tickers = ["US10YT=RR", "US3MT=RR", "US1YT=RR", "US2YT=RR", "US5YT=RR"]
    write(",".join(["date", *tickers]))
    assert list(read({"factors": {"f": {"observed": "y"}}}).series) == tickers
    assert list(read().series) == USUAL


def test_a_maturity_picks_the_yield_and_not_a_spread_or_another_quote(folder):
    write("date,SVENY02,SVENPY02,SVENF02,AAA2Y,SVENY10")
    for quote, column in (("zero", 0), ("forward", 2)):
        found = read(columns=["2Y"], quote=quote)
        np.testing.assert_array_equal(found.y[:, 0], PANEL.iloc[:, column])


def test_any_row_above_a_column_names_it(folder):
    write("Title,3 month,1 year,2 year,5 year,10 year", "Date,A,B,C,D,E", "Step,1d,1d,1d,1d,1d")
    assert list(read(columns=["B", "E"]).series) == ["1Y", "10Y"]
    write("Date,A,B,C,D,E", "Title,3 month,1 year,2 year,5 year,")
    assert list(read(exclude=["E"]).series) == USUAL[:4]


@pytest.mark.parametrize(
    ("rows", "unit"),
    [
        (["years:,0.25,1,2,5,10"], None),
        (["Maturity (months),3,12,24,60,120"], None),
        (["months:,3,12,24,60,120", "years:,0.25,1,2,5,10"], "months"),
        (["months:,3,12,24,60,120", "years:,0.25,1,2,5,10"], "years"),
        (["month,0.25,1,2,5,10"], "years"),
        (["date,63,252,504,1260,2520"], "business_days"),
        (["date,X3,X12,X24,X60,X120"], "months"),
        (["date,m3,y1,y2,y5,y10"], None),
        (["date,m3,m12,m24,m60,m120"], None),
    ],
)
def test_numbers_take_their_unit_from_the_file_or_the_spec(folder, rows, unit):
    write(*rows)
    assert list(read(maturity_unit=unit).series) == USUAL


def test_days_are_of_a_year_of_365(folder):
    write("date,30J,90J,1A,5A,10A")
    np.testing.assert_allclose(read().panels["y"].maturities[:3], [0.9863, 2.9589, 12])


def test_the_headers_without_a_maturity_are_the_ones_named(folder):
    write("date,3M,1Y,2Y,5Y,long")
    spec = tsdsl.Spec(
        version=1,
        data={"y": {"path": "panel.csv"}},
        factors={"f": {"count": 2}},
        loadings={"y": {"kind": "nelson_siegel"}},
    )
    (found,) = faults(lambda: tsdsl.compile(spec))
    assert (found.code, found.message.endswith("have none: long")) == ("TS405", True)


@pytest.mark.parametrize(
    ("pattern", "title", "quote"),
    [
        ("YC.B.U2.PY_{}", "", "par"),
        ("YC.B.U2.IF_{}", "", "forward"),
        ("Treasury at {} constant maturity", "", "par"),
        ("{}", "Instantaneous forward curve", "forward"),
        ("{} fwd", "", "forward"),
        ("YC.B.U2.SR_{}", "", None),
        ("{}", "Zero-coupon yields and forward rates", None),
    ],
)
def test_init_writes_the_quote_and_a_spec_with_another_is_warned(
    cli, folder, pattern, title, quote
):
    write(*[title] * bool(title), ",".join(["date", *map(pattern.format, USUAL)]))
    status, _, table, _ = started(cli)
    assert (status, table.get("quote")) == (0, quote)
    assert ("TS416" in [w.code for w in read(quote="zero").warnings]) == bool(quote)


def test_init_takes_the_zero_curve_and_says_what_it_left(cli, folder):
    names = [f"{stem}{n:02}" for stem in ("BKEVEN", "TIPSF", "TIPSY") for n in (2, 3, 5, 7)]
    write(",".join(["Date", *names]), panel=yields(30, 0, range(12, 156, 12)))
    _, said, table, spec = started(cli)
    assert (table["columns"], spec["loadings"]["yields"]["kind"]) == (names[8:], "nelson_siegel")
    assert '"TIPSF07": forward rates' in said
    assert '"BKEVEN07": no maturity' in said


def test_init_makes_a_curve_of_three_yields_beside_a_policy_rate(cli, folder):
    write("DATE,DFF,DGS10,DGS3MO,DGS5", panel=PANEL.iloc[:, [1, 4, 0, 3]])
    _, said, table, _ = started(cli)
    assert (table["columns"], 'Left out "DFF"' in said) == (["DGS3MO", "DGS5", "DGS10"], True)
    assert cli("fit", "new/dns.toml")[0] == 0


def test_init_says_when_it_writes_a_var(cli, folder):
    write("date,a,b,c,d,e")
    _, said, _, spec = started(cli)
    assert ("loadings" in spec, "not as a yield curve" in said, "a VAR" in said) == (
        False,
        True,
        True,
    )


def test_init_asks_whether_large_numbers_are_days(cli, folder):
    write("date,30,90,180,360,1800")
    status, said, table, _ = started(cli)
    assert (status, "TS405" in said, "maturity_unit" in table) == (1, True, False)
