"""Files of bonds: what is read, dropped, set aside and refused, and the commands that show it."""

import csv
import datetime as dt
import io
import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import builders
import tsdsl
from builders import faults
from loopback import answer, server  # noqa: F401
from markets import COLUMNS, MONTHS, market, zeros
from tsdsl.cli.starters import starter_text
from tsdsl.data.bond_panel import bond_panel, day_numbers
from tsdsl.data.bonds.names import KINDS, coupon_in, kind_in
from tsdsl.data.bonds.reading import read_bonds
from tsdsl.data.days import read_days
from tsdsl.data.sample import load_dataset
from tsdsl.data.starter import starter_for
from tsdsl.spec.json_schema import json_schema
from tsdsl.spec.schema import DataTable

# ruff: noqa: F811

FILE = market()
BY_YIELD = {"bonds": {"price": None, "yield": "Yield"}, "compounding": "continuous"}


@pytest.fixture(autouse=True)
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(bonds=(), **keys):
    rules = {k: v for k, v in (COLUMNS | {"price": "Price"} | dict(bonds)).items() if v is not None}
    return {"path": "bonds.csv", "quote": "bond", "bonds": rules} | keys


def spec(sample=(), **keys):
    return builders.spec(data={"yields": table(**keys)}, sample=dict(sample))


def read(file=FILE, **keys):
    Path("bonds.csv").write_text(file if isinstance(file, str) else file.to_csv(index=False))
    return load_dataset(spec(**keys), {})


def bonds_of(data):
    return data.panels["yields"].bonds


def changed(column, rows, value, file=FILE):
    file = file.astype({column: object if isinstance(value, str) else file[column].dtype})
    file = file.astype({"Date": str, "Maturity": str})
    file.loc[rows, column] = value
    return file


def assert_same(data, other):
    assert bonds_of(data).content() == bonds_of(other).content()


def written(**keys):
    rules = (whole := table(**keys)).pop("bonds")
    lines = [f"{key} = {json.dumps(value)}" for key, value in whole.items()]
    lines += [f"bonds.{key} = {json.dumps(value)}" for key, value in rules.items()]
    Path("dns.toml").write_text(builders.SMALLEST.replace('path = "yields.csv"', "\n".join(lines)))
    return "dns.toml"


def test_clean_prices_become_dirty_and_show_the_zero_curve():
    data = read()
    panel = data.panels["yields"]
    assert (data.frequency, data.warnings, panel.bonds.dropped) == ("monthly", (), {})
    assert_allclose(panel.bonds.frame["price"], FILE.attrs["dirty"], rtol=1e-12)
    assert panel.series == ("2Y", "3Y", "5Y", "7Y", "10Y", "15Y", "20Y")
    truth = [zeros(panel.maturities, factors) for factors in FILE.attrs["factors"]]
    assert_allclose(panel.values[:, 1:], np.array(truth)[:, 1:], atol=0.01)  # 2Y is extrapolated
    assert read(columns=["10Y", "4Y"]).series == ("4Y", "10Y")


@pytest.mark.parametrize(
    ("keys", "quoted"),
    [
        ({}, lambda y: y),
        ({"compounding": "annual"}, lambda y: 100 * np.expm1(y / 100)),
        ({"units": "decimal"}, lambda y: y / 100),
        ({"units": "bp"}, lambda y: y * 100),
        ({"units": "decimal"}, lambda y: y.map("{:.12f}%".format)),
    ],
)
def test_yields_give_the_same_prices(keys, quoted):
    data = read(FILE.assign(Yield=quoted(FILE["Yield"])), **BY_YIELD | keys)
    assert_allclose(bonds_of(data).frame["price"], FILE.attrs["dirty"], rtol=1e-10)


@pytest.mark.parametrize(
    ("name", "coupon"),
    [
        ("4¼% Treasury Gilt 2027", 4.25),
        ("0½% Treasury Gilt 2022", 0.5),
        ("1 1/8% Treasury Gilt 2073", 1.125),
        ("UKT 4-3/4 % 2030", 4.75),
        ("Treasury ⅞% 2029", 0.875),
        ("Bund 2,30% 2033", 2.3),
        ("41/4% Treasury", None),
        ("4Â¼% Treasury", None),
        ("5 1/4 Treasury 2012", None),
    ],
)
def test_the_coupon_in_a_name(name, coupon):
    assert coupon_in(name) == coupon


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("2% Index-linked Treasury Stock 2035", "indexed"),
        ("OAT€i 0.1% 2031", "indexed"),
        ("NTN-B", "indexed"),
        ("FRN 2027", "floating"),
        ("12% Exchequer Stock 2013-2017", "callable"),
        ("3½% War Loan", "undated"),
        ("2½% Treasury Stock", "undated"),
        ("4% Treasury Gilt 2022WI", "when issued"),
        ("Treasury Coupon Strip 07Jun2021", "stripped"),
        ("8% Treasury Stock 2021", None),
        ("0,5% Bund 2015/2025", None),
        ("Non-callable", None),
        ("Consolidated tape", None),
    ],
)
def test_the_kind_in_a_text(text, kind):
    assert kind_in(KINDS, text) == kind


def test_each_dropped_row_has_one_reason():
    first = FILE.astype(str).assign(Issuer="State")
    others = {
        "not kept by Issuer": {"Issuer": "Bank"},
        "indexed": {"Name": "Index-linked"},
        "floating": {"Name": "FRN"},
        "callable": {"Name": "Callable"},
        "when issued": {"Name": "Bond A WI"},
        "stripped": {"Name": "Strip"},
        "undated": {"Name": "X", "Maturity": "9999-12-31"},
        "without a price": {"Name": "X", "Price": "N/A"},
        "without a coupon": {"Name": "X", "Coupon": ""},
        "repeated": {},
        "outside 3M..30Y": {"Name": "X", "Maturity": "2020-03-01"},
    }
    extra = [first.iloc[:1].assign(**cells) for cells in others.values()]
    extra += [first.iloc[:1].assign(Maturity="Undated"), first.iloc[:1].assign(Price="0")]
    data = read(pd.concat([first, *extra]), bonds={"keep": {"Issuer": "st*"}})
    assert bonds_of(data).dropped == dict.fromkeys(others, 1) | {"undated": 2, "without a price": 2}
    assert_same(data, read())


def test_keep_takes_a_kind_that_it_names():
    file = FILE.assign(Name=FILE["Name"] + " Index-linked")
    assert_same(read(file, bonds={"keep": {"Name": ["*index-linked"]}}), read())
    assert "no bond is left: dropped 288 indexed" in faults(lambda: read(file))[0].message


def test_the_markets_rules():
    rules = {"settlement": 2, "holidays": ["2020-02-03"], "range": "3.5Y..20Y", "frequency": 1}
    frame = bonds_of(read(bonds=rules)).frame.query("row == 0")
    assert set(frame["settlement"]) == {pd.Timestamp("2020-02-05")}
    assert list(frame["id"]) == [f"Bond {letter}" for letter in "BCDEFGHIJ"]
    bond = FILE.iloc[1]  # it pays on 6 September
    assert frame["price"][0] == pytest.approx(bond["Price"] + bond["Coupon"] * 152 / 366)


def test_names_that_are_shared_or_missing_gain_the_maturity():
    file = FILE.assign(Name=FILE["Name"].mask(FILE["Name"] > "Bond A", "Note"))
    assert list(bonds_of(read(file)).frame["id"][:2]) == ["Bond A", "Note 2023-09-06"]
    assert bonds_of(read(bonds={"id": None})).frame["id"][0] == f"{FILE['Coupon'][0]:g}% 2023-01-30"


def test_bills_need_no_coupons():
    bonds = bonds_of(read(bonds=BY_YIELD["bonds"] | {"coupon": 0}, compounding="continuous"))
    assert set(bonds.flows.amounts) == {100}
    assert_allclose(bonds.yields[0], FILE["Yield"])


def dated(date, maturity):
    return FILE.assign(
        Date=FILE["Date"].dt.strftime(date), Maturity=FILE["Maturity"].dt.strftime(maturity)
    )


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (f"Prices\n\n{FILE.to_csv(index=False)}\nSource: the office\n", {}),
        (FILE.to_csv(index=False, sep=";", decimal=","), {}),
        (FILE.sample(frac=1, random_state=0).to_csv(sep="\t"), {}),
        (FILE.rename(columns=str.upper), {}),
        (FILE.assign(Coupon=FILE["Coupon"].map("{}% Bond".format)), {}),
        (dated("%m/%d/%Y", "%m/%d/%Y"), {}),
        (dated("%d/%m/%y", "%d/%m/%y"), {"date_format": "%d/%m/%y"}),
        (dated("%Y-%m-%d", "%d-%b-%y"), {"date_format": "%d-%b-%y"}),
    ],
    ids=range(8),
)
def test_other_ways_to_write_the_file(text, keys):
    assert_same(read(text, **keys), read())


def test_a_two_digit_maturity_is_in_the_century_from_its_quote():
    ends = {"15/02/21": "2021-02-15", "29/02/00": "2000-02-29", "15/11/90": "2090-11-15"}
    file = pd.DataFrame({"Maturity": [*ends, "15/11/94"], "Date": "31/01/95", "Price": 100})
    rules = {"id": None, "coupon": 0, "range": "3M..100Y"}
    listed = read_bonds(file, DataTable(**table(rules, date_format="%d/%m/%y")), ())
    assert list(listed.frame["maturity"].astype(str)) == list(ends.values())
    assert listed.dropped == {"outside 3M..100Y": 1}  # repaid, and not due in 2094


def test_several_files_a_workbook_and_frames():
    whole = read()
    FILE[:150].to_csv("a.csv", index=False)
    FILE[140:].iloc[:, ::-1].to_excel("b.xlsx", index=False)
    FILE[:0].to_csv("c.csv", index=False)
    data = load_dataset(spec(path=["b.xlsx", "a.csv", "c.csv"]), {})
    assert bonds_of(data).dropped == {"repeated": 10}
    assert_allclose(data.y, whole.y)
    for frame in (FILE, FILE.set_index("Date"), FILE.set_index(["Date", "Name"])):
        assert_same(load_dataset(spec(date_format="%d/%m/%Y"), frame), whole)
    assert builders.codes(lambda: load_dataset(spec(), {"yields": [1]})) == ["TS402"]


def test_days_at_a_monthly_frequency_give_each_months_last():
    file = market(pd.bdate_range("2020-01-01", "2020-04-30"))
    assert len(read(file).dates) == 87
    data = read(file, sample={"frequency": "monthly"})
    assert bonds_of(data).dropped == {"on other dates than the sample's": 83 * 12}
    assert_same(data, read(file[file["Date"].isin(MONTHS)]))
    assert builders.codes(lambda: read_days(spec(), data, "yields", None)) == ["TS705"]


def test_a_thin_date_keeps_its_bonds_and_an_empty_one_is_a_gap():
    data = read(FILE.drop(index=[*range(24, 34), *range(60, 72)]))
    assert (len(data.dates), data.warnings) == (24, ())
    assert list(np.bincount(bonds_of(data).rows)[:7]) == [12, 12, 2, 12, 12, 0, 12]
    assert list(np.flatnonzero(np.isnan(data.y).all(axis=1))) == [2, 5]


def test_a_single_day():
    file = FILE[:12].drop(columns="Date")
    options = DataTable(**table({"date": "2020-01-31"}))
    listed = read_bonds(file, options, ())
    panel, warnings = bond_panel(listed, day_numbers(listed)["day"].to_numpy(), options, ())
    assert warnings == []
    assert_allclose(panel.values[0], zeros(panel.maturities, FILE.attrs["factors"][0]), atol=0.01)
    assert "each_date" in faults(lambda: read(file, bonds={"date": "2020-01-31"}))[0].help


@pytest.mark.parametrize("row", [0, 125, 287])
@pytest.mark.parametrize("factor", [0.1, 10, 0.8])
def test_a_wrong_price_is_set_aside_and_named(row, factor):
    file = changed("Price", row, FILE["Price"][row] * factor)
    data = read(file)
    (found,) = data.warnings
    assert (found.code, bonds_of(data).dropped) == ("TS441", {"plainly wrong": 1})
    assert f"{file['Name'][row]} (" in found.message
    assert f"on {file['Date'][row]})" in found.message
    assert_same(data, read(FILE.drop(index=row)))
    assert len(bonds_of(read(file, keep_leaps=True)).frame) == len(FILE)


def test_a_slipped_price_is_found_on_a_date_without_other_bonds():
    data = read(changed("Price", 24, FILE["Price"][24] / 10).drop(index=range(25, 36)))
    assert bonds_of(data).dropped == {"plainly wrong": 1}


@pytest.mark.parametrize("end", ["2022-06-01", "2025-06-01", "2030-06-01"])
def test_an_undated_loan_with_its_call_date_is_set_aside(end):
    loan = FILE[::12].assign(Name="Old Loan", Maturity=pd.Timestamp(end), Coupon=2.5, Price=62.5)
    data = read(pd.concat([FILE, loan]))
    assert "Old Loan (+" in data.warnings[0].message
    assert "the worst of 24 dates" in data.warnings[0].message
    assert_same(data, read())


WITH_BILLS = (0.5, 0.8, 1.1, 1.6, 2.2, 3, 4, 5, 7, 10)
MARKETS = {
    "negative": {"factors": (0.2, -1, -1), "step": 0.05, "noise": 0.02},
    "inverted": {"factors": (20, 30, 5), "step": 1.5, "noise": 0.15, "years": WITH_BILLS},
    "a squeeze": {"factors": (10, 40, 0), "decay": 0.3, "noise": 0.1, "years": WITH_BILLS},
    "humped": {"factors": (10, -6, 25), "step": 1, "noise": 0.1, "decay": 0.1, "years": WITH_BILLS},
    "volatile": {"factors": (15, 0, 0), "step": 2, "noise": 0.15},
    "sparse": {"factors": (9, -8, 0), "step": 0.5, "noise": 0.05, "years": (0.9, 5, 10, 29)},
    "one bill": {"factors": (12, 15, 0), "step": 1, "years": (0.9, 5, 6, 7, 8, 9, 10, 12)},
    "one long bond": {"factors": (9, -8, -9), "decay": 0.02, "years": (1, 1.5, 2, 2.5, 3, 4, 29)},
}


@pytest.mark.parametrize("name", MARKETS)
def test_no_true_quote_is_set_aside(name):
    for seed in range(3):
        data = read(market(MONTHS[:12], seed=seed, **MARKETS[name]))
        assert "plainly wrong" not in bonds_of(data).dropped
        assert data.warnings == ()


def test_negative_yields_are_read():
    file = market(**MARKETS["negative"])
    assert file["Yield"].min() < -0.5
    assert_allclose(bonds_of(read(file, **BY_YIELD)).yields[0], file["Yield"], atol=1e-9)


def test_faults_that_all_quotes_share_get_a_warning():
    file = market(noise=0.01)
    found = read(file.assign(Price=file.attrs["dirty"])).warnings[0]
    assert (found.code, "include accrued interest" in found.message) == ("TS415", True)
    assert "no one curve" in read(market(noise=2)).warnings[0].message


ONE_DAY = range(120, 132)
FAULTS = [
    (FILE, {"bonds": {"price": "Prise"}}, "TS404", 'did you mean "Price"'),
    (FILE, {"bonds": {"price": "P", "maturity": "M"}}, "TS404", "choose from: Date, Name"),
    (FILE, {"bonds": {"keep": {"Type": "*"}}}, "TS404", 'no columns named "Type"'),
    (FILE, {"bonds": {"date": "2020-13-45"}}, "TS404", "no columns named"),
    (FILE.rename(columns={"Yield": "Price"}), {}, "TS404", '2 columns named "Price"'),
    (FILE, {"columns": ["Price"]}, "TS404", "is no maturity"),
    (FILE, {"columns": ["5Y", "50Y"]}, "TS410", "among their maturities"),
    ("", {}, "TS402", "is empty"),
    (FILE[:0], {}, "TS440", "there are no rows"),
    (FILE, {"bonds": {"range": "40Y..50Y"}}, "TS440", "288 outside 40Y..50Y"),
    (changed("Name", 1, "Bond A").assign(Maturity="2030-01-15"), {}, "TS440", "two different"),
    (FILE.to_csv(index=False) + "1,2,3,4,5,6,7\n", {}, "TS402", "row 290 has 7 cells"),
    (changed("Price", 3, "99-16"), {}, "TS414", '"99-16" in row 5, column 5 is not a number'),
    (FILE.assign(Price="101,250"), {}, "TS414", "decimals or thousands"),
    (changed("Date", 3, ""), {}, "TS403", "row 5, column 1"),
    (changed("Maturity", 3, "2025-02-30"), {}, "TS403", "row 5, column 3"),
    (dated("%Y-%m-%d", "%Y-%m"), {}, "TS403", "not the date of a day"),
    (dated("%Y-%m-%d", "%d-%b-%y"), {}, "TS403", "two-digit year"),
    (FILE.assign(Date="01/02/2020", Maturity="03/04/2030"), {}, "TS403", "the month first"),
    (changed("Date", 11, "2040-01-31"), {}, "TS422", "2040-01-31 is 18 years from"),
    (FILE.assign(Coupon=FILE["Coupon"] / 100), {}, "TS415", "are not in percent"),
    (FILE.assign(Coupon=FILE["Coupon"] * 100), {}, "TS415", "are not in percent"),
    (FILE.assign(Price=FILE["Price"] * 10), {}, "TS415", "are not per 100"),
    (changed("Price", ONE_DAY, 10.0), {}, "TS415", "the prices of 2020-11-30"),
    (FILE.assign(Dirty=100), {"bonds": {"price": "Dirty"}}, "TS415", "no clean prices"),
    (FILE.assign(Yield=FILE["Yield"] / 100), BY_YIELD, "TS415", "state the units"),
    (FILE.assign(Yield=FILE["Yield"] * 100), BY_YIELD, "TS415", "state the units"),
    (changed("Yield", ONE_DAY, 0.04), BY_YIELD, "TS415", "the units change"),
]


@pytest.mark.parametrize(("file", "keys", "code", "words"), FAULTS, ids=[f[3] for f in FAULTS])
def test_faults_of_a_file(file, keys, code, words):
    (found,) = faults(lambda: read(file, **keys))
    assert (found.code, words in str(found)) == (code, True), found


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"bonds": {"yield": "Yield"}}, "exactly one of"),
        ({"bonds": BY_YIELD["bonds"]}, "`compounding`"),
        ({"bonds": {"holidays": ["2020/12/25"]}}, "to be days"),
        ({"bonds": {"range": "30Y..3M"}}, "two maturities"),
        ({"bonds": {"yeild": "Yield"}}, 'did you mean "yield"'),
        ({"quote": "zero"}, "together"),
        ({"frequency": 1}, "in its table `bonds`"),
        ({"standardize": True}, "takes no `standardize`"),
    ],
)
def test_faults_of_a_spec(keys, words):
    assert words in str(faults(lambda: spec(**keys))[0])


def test_the_schema_and_toml_dates():
    assert "yield" in json_schema()["$defs"]["BondsTable"]["properties"]
    Path(written()).write_text(
        Path("dns.toml").read_text().replace('"Date"', "2020-01-31\nbonds.holidays = [2020-12-25]")
    )
    rules = tsdsl.load("dns.toml").tables.data["yields"].bonds
    assert (rules.date, rules.holidays) == (str(dt.date(2020, 1, 31)), ["2020-12-25"])


def test_a_plain_panel_says_that_it_looks_like_bonds():
    plain = builders.spec(data={"yields": {"path": "bonds.csv"}})
    for file in (FILE, FILE[:12].drop(columns="Date")):
        file.to_csv("bonds.csv", index=False)
        for frames in ({}, file):
            (found,) = faults(lambda frames=frames: load_dataset(plain, frames))
            assert (found.code, "list of bonds" in found.message) == ("TS440", True)


def test_a_long_curve_with_end_dates_is_no_list_of_bonds():
    long = builders.yields(24).stack().rename("Yield").rename_axis(["Date", "Tenor"]).reset_index()
    data = load_dataset(builders.spec(), {"yields": long.assign(Maturity="2030-01-15")})
    assert_allclose(data.y, builders.yields(24))


def test_the_data_command(cli):
    changed("Price", 5, "").drop(index=range(24, 36)).to_csv("bonds.csv", index=False)
    for format in ("text", "markdown", "latex", "csv", "json"):
        status, out, err = cli("data", written(bonds={"settlement": 1}), "--format", format)
        assert status == 0
        assert all(word in out for word in ("settlement", "without a price", "275", "estimated"))
        assert "are estimates" in (out if format == "text" else err)
        if format == "csv":
            assert sum(row["table"] == "dates" for row in csv.DictReader(io.StringIO(out))) == 24
    records = json.loads(out)
    assert [r["bonds"] for r in records if r.get("table") == "dates"][:4] == [11, 12, 0, 12]
    assert {
        "panel": "yields",
        "table": "dropped",
        "reason": "without a price",
        "rows": 1,
    } in records
    assert {"panel": "yields", "table": "rules", "key": "settlement", "value": 1} in records


def test_fetch_loses_no_date(cli, server):
    def fetched(file):
        url = server.serve("/bonds", answer(file.to_csv(index=False).encode()))
        return cli("fetch", written(url=url), "--json")

    assert fetched(FILE[:120])[0] == 0
    (record,) = json.loads(fetched(FILE)[1])
    assert (record["status"], record["series"], record["last"]) == ("updated", 12, "2021-12-31")
    for file, code in ((FILE[12:], "TS437"), (FILE[:0], "TS436"), (builders.yields(), "TS436")):
        status, _, err = fetched(file)
        assert (status, code in err) == (1, True)
    assert Path("bonds.csv").read_text() == FILE.to_csv(index=False)


def test_fetch_takes_a_new_months_empty_file(cli, server):
    files = [FILE.to_csv(index=False), FILE[:0].to_csv(index=False)]
    urls = [server.serve(f"/{i}", answer(text.encode())) for i, text in enumerate(files)]
    assert cli("fetch", written(path=["old.csv", "new.csv"], url=urls))[0] == 0
    assert cli("data", "dns.toml")[0] == 0


def test_init_finds_the_columns_among_others(cli):
    file = FILE.rename(
        columns={"Date": "COB", "Maturity": "Redemption Date", "Price": "Clean Price"}
    )
    others = {"Issue Date": "2010-01-15", "Settlement": "2020-02-03", "Dirty Price": 101.5}
    file = pd.concat([pd.DataFrame(others, file.index), file], axis=1)
    file.assign(ISIN=FILE["Name"].str.replace("Bond ", "XS")).to_csv("bonds.csv", index=False)
    for model in ("dns", "jsz"):
        status, out, _ = cli("init", "--data", "bonds.csv", "--model", model)
        assert (status, "settlement = 0" in out, "Quotes: 288" in out) == (0, True, True)
        assert_same(load_dataset(tsdsl.load(f"{model}.toml"), {}), load_dataset(spec(), FILE))
    rules = tomllib.loads(Path("jsz.toml").read_text())["data"]["yields"]["bonds"]
    assert (rules["date"], rules["id"], rules["price"]) == ("COB", "ISIN", "Clean Price")
    status, _, err = cli("init", "--data", "bonds.csv", "--model", "acm")
    assert (status, "lists bonds" in err, Path("acm.toml").exists()) == (1, True, False)


def test_init_asks_for_the_compounding_and_guesses_none(cli):
    FILE.assign(Price=FILE["Price"] * 10, Yield=FILE["Yield"] / 100).to_csv(
        "bonds.csv", index=False
    )
    status, out, _ = cli("init", "--data", "bonds.csv")
    assert (status, "Next: state `compounding`" in out) == (0, True)
    assert "`compounding`" in cli("data", "dns.toml")[2]
    text = Path("dns.toml").read_text()
    Path("dns.toml").write_text(
        text.replace('# compounding = "annual"', 'compounding = "continuous"')
    )
    bonds = bonds_of(load_dataset(tsdsl.load("dns.toml"), {}))
    assert_allclose(bonds.frame["price"], FILE.attrs["dirty"])


def test_the_starter_for_a_single_day_fits_it_alone():
    for file, lacking in ((FILE[:12], []), (FILE[:12].drop(columns="Date"), ["date"])):
        file.to_csv("bonds.csv", index=False)
        starter = starter_for(["bonds.csv"], Path())
        assert starter.lacking == lacking
        assert tomllib.loads(starter_text(starter))["estimator"] == {"kind": "each_date"}


def test_the_starter_for_par_yields_mentions_fitting_them_as_quoted(cli):
    builders.yields().add_prefix("Par yield ").to_csv("par.csv")
    assert cli("init", "--data", "par.csv")[0] == 0
    assert "# bootstrap = false" in Path("dns.toml").read_text()


@pytest.mark.parametrize(("name", "quotes"), [("gilts", 3257), ("brazil", 3339)])
def test_the_real_files_lose_no_quote(real_data, name, quotes):
    data = load_dataset(tsdsl.load(builders.ROOT / f"specs/bonds/{name}.toml"), {})
    assert (len(data.panels[name].bonds.frame), data.warnings) == (quotes, ())
