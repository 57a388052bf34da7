"""Files as publishers and spreadsheets write them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import tsdsl
from builders import codes, faults, model, yields
from tsdsl.data.files.headers import stated_maturity
from tsdsl.data.par import bootstrap
from tsdsl.data.sample import load_dataset

DATES = {
    "iso": lambda d: f"{d:%Y-%m-%d}",
    "compact": lambda d: f"{d:%Y%m%d}",
    "month": lambda d: f"{d:%Y%m}",
    "slashes": lambda d: f"{d.year}/{d.month}/{d.day}",
    "named": lambda d: f"{d:%d-%b-%Y}",
    "day first": lambda d: f"{d:%d/%m/%Y}",
    "month first": lambda d: f"{d.month}/{d.day}/{d.year}",
    "dotted": lambda d: f"{d:%d.%m.%Y}",
    "serial": lambda d: str((d - pd.Timestamp("1899-12-30")).days),
}
HEADERS = [
    ["6M", "1Y", "10Y"],
    ["6 Mo", "1 Yr", "10 Yr"],
    ["DGS6MO", "DGS1", "DGS10"],
    ["ZC050YR", "ZC100YR", "ZC1000YR"],
    ["SR_6M", "SR_1Y", "SR_10Y"],
]


def read(path="panel.csv", frame=None, sample=None, **keys):
    spec = tsdsl.Spec(
        version=1,
        data={"y": {"path": path, **keys}},
        factors={"f": {"observed": "y"}},
        sample=sample,
    )
    data = load_dataset(spec, {} if frame is None else {"y": frame})
    table = pd.DataFrame(data.y, data.dates, data.series)
    table.attrs["warnings"] = [w.code for w in data.warnings]
    return table


def written(text, **keys):
    Path("panel.csv").write_text(text)
    return read(**keys)


@settings(max_examples=150)
@given(st.data())
def test_any_layout_reads_back_equal(folder, data):
    def pick(*options):
        return data.draw(st.sampled_from(options))

    panel = (yields(14, data.draw(st.integers(0, 99)), (6, 12, 120)) - pick(0, 5)).round(
        pick(2, 3, 6)
    )
    panel.iloc[3, 1] = np.nan
    separator, headers, spell = pick(",", ";", "\t", "|", "  "), pick(*HEADERS), DATES[pick(*DATES)]
    gap, point = pick(".", "-", "NA", "na", "ND", "#N/A", "-999.99"), pick(".", ",")
    rows = [
        [spell(d), *(gap if v != v else str(v).replace(".", point) for v in row)]
        for d, *row in panel.itertuples()
    ]
    rows = [[pick("Date", "observation_date"), *headers], *rows[:: pick(1, -1)]]
    if pick(True, False):
        rows = [
            ["date", "maturity", "value"],
            *([r[0], h, v] for r in rows[1:] for h, v in zip(headers, r[1:], strict=True)),
        ]
    quote, edge = (
        pick('"', "") if point != separator and "Mo" not in headers[0] else '"',
        pick("", separator),
    )
    lines = [edge + separator.join(quote + cell + quote for cell in row) + edge for row in rows]
    lines.insert(5, pick("", separator * 3))
    text = pick("\n", "\r\n", "\r").join(
        [
            *pick([], ["Zero yields – März 2024", "Unit: percent", ""]),
            *lines,
            *pick([], ["", "Source: a bank (2024)"]),
        ]
    )
    Path("panel.csv").write_bytes(
        text.encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"))
    )
    found = read(quote="zero")
    np.testing.assert_array_equal(found, panel)
    assert (list(found.index), list(found)) == (list(panel.index), ["6M", "1Y", "10Y"])


@pytest.mark.parametrize(
    ("header", "months"),
    [
        ("1.5 Month", 1.5),
        ("DGS3MO", 3),
        ("SVENY07", 84),
        ("SR_1Y6M", 18),
        ("B.R10XX.R", 120),
        ("ZC025YR", 3),
        ("M2SL", None),
        ("10Y minus 2Y", None),
        ("SVENF07", None),
    ],
)
def test_maturities_in_headers(header, months):
    assert stated_maturity(header) == months


def test_workbooks_parquet_frames_and_several_files(folder):
    panel = yields(30).round(4)
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"About": ["notes"]}).to_excel(book, sheet_name="info")
        panel.to_excel(book, sheet_name="spot", startrow=3, startcol=1)
    panel.to_parquet("panel.parquet")
    for year, rows in panel.groupby(panel.index.year):
        rows.to_csv(f"year_{year}.csv")
    for name in panel:
        panel[name].rename("value").to_csv(f"rate_{name}.csv")
    for path in (
        "book.xlsx",
        "panel.parquet",
        "year_*.csv",
        [f"rate_{name}.csv" for name in panel],
    ):
        np.testing.assert_array_equal(read(path), panel)
    for frame in (
        panel.to_period(),
        panel.reset_index(),
        panel.stack().reset_index(),
        panel.tz_localize("UTC"),
    ):
        np.testing.assert_array_equal(read(frame=frame), panel)
    assert codes(lambda: read("book.xlsx", sheet="spto")) == ["TS402"]


GOOD = (
    "date,1Y,2Y\n2000-01-31,5.1,5.2\n2000-02-29,5.3,5.4\n2000-03-31,5.0,5.1\n2000-04-30,5.2,5.6\n"
)


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        (GOOD.replace("5.4", "5.4x"), "TS414", "row 3, column 3"),
        (GOOD.replace("5.4", "inf"), "TS414", "inf"),
        (GOOD.replace("02-29", "01-31"), "TS407", "rows 2 and 3"),
        (GOOD.replace("2Y", "12M"), "TS406", '"1Y" and "12M"'),
        (GOOD.replace("1Y,2Y", "1,2"), "TS405", "maturity_unit"),
        (GOOD.replace("5.", "0.05"), "TS415", 'units = "decimal"'),
        (GOOD.replace(".", "0"), "TS415", 'units = "bp"'),
        (GOOD.replace("5.4", "-99"), "TS415", "2000-02-29"),
        (GOOD.replace("02-29", "02-30"), "TS403", "row 3"),
        (GOOD.replace("04-30", "O4-30"), "TS403", "row 5"),
        (GOOD.replace("5.4", "5,4"), "TS402", "row 3 has 4 cells"),
        (GOOD.partition("\n")[2], "TS402", "no header"),
        ("date,1Y\n01/02/2000,5\n01/03/2000,6\n01/04/2000,7", "TS403", "date_format"),
        ("date,1Y\n31/01/99,5\n28/02/99,6\n31/03/99,7", "TS403", "two-digit"),
        ('date,gdp\n2000Q1,"1,234"\n2000Q2,"1,250"\n2000Q3,"1,300"', "TS414", "thousands"),
        ("date,1Y,2Y\n2000Q1,1,\n2000Q2,2,\n2000Q3,3,", "TS410", "empty"),
        ("date,1Y\n2000Q1,1\n2000Q2,1\n2000Q3,1", "TS410", "constant"),
        ("date,1Y\n2000Q1,1\n2000Q2,2", "TS411", "2 dates"),
        ("<html>", "TS402", "web page"),
        ("", "TS403", "no column of dates"),
    ],
)
def test_each_fault_has_its_own_message(folder, text, code, words):
    (found,) = faults(lambda: written(text))
    assert (found.code, words in found.message + found.help) == (code, True)


def test_periods_are_never_closed_up_but_days_are(folder):
    assert written(GOOD.replace("2000-04-30", "2000-06-30")).isna().sum().tolist() == [2, 2]
    daily = written(
        "date,DGS10\n2020-01-02,1.1\n2020-01-03,.\n2020-01-06,1.2\n2020-01-07,1.0\n2020-01-08,1.1\n2020-02-03,1.3"
    )
    assert (len(daily), daily.attrs["warnings"]) == (5, ["TS417"])
    assert (
        written("date,1Y\n31/01/61,5\n28/02/61,6\n31/03/61,7", date_format="%d/%m/%y").index[0].year
        == 1961
    )


def test_bootstrapping_inverts_the_pricing_of_par_bonds():
    years = np.arange(1, 21) / 2
    zeros = 3 + 0.2 * years - 0.01 * years**2
    discounts = np.exp(-zeros * years / 100)
    par = [
        brentq(lambda c, n=n: c / 200 * discounts[:n].sum() + discounts[n - 1] - 1, 0, 20)
        for n in range(1, 21)
    ]
    np.testing.assert_allclose(bootstrap(np.array([par]), 12 * years)[0], zeros, atol=1e-9)
    flat = bootstrap(np.array([[4.0, np.nan, 4.0]]), np.array([12.0, 60.0, 360.0]))
    np.testing.assert_allclose(flat, [[200 * np.log(1.02), np.nan, 200 * np.log(1.02)]])


def test_limits_are_refused_early(folder):
    Path("big.toml").write_text("#" * 1_100_000)
    assert codes(lambda: tsdsl.load("big.toml")) == ["TS005"]
    assert codes(
        lambda: model(
            factors={"more": {"count": 90}},
            loadings={"yields": {"kind": "free"}},
            dynamics={"lags": 9},
        )
    ) == ["TS005"]
    assert codes(lambda: model(grid={f"fixed.{name}": list(range(20)) for name in "abc"})) == [
        "TS005"
    ]
    assert codes(model(estimator={"kind": "gibbs", "draws": 10**7}).fit) == ["TS005"]
    with Path("huge.csv").open("wb") as sparse:
        sparse.truncate(300_000_000)
    assert codes(lambda: read("huge.csv")) == ["TS005"]


def by_hand(path, **options):
    frame = (
        pd.read_csv(path, index_col=0, na_values=["."], **options)
        .select_dtypes("number")
        .dropna(how="all")
    )
    return frame.set_axis(pd.to_datetime(frame.index.astype(str), format="mixed")).sort_index()


CURVES = {
    **dict.fromkeys(
        [
            "diebold_li.csv",
            "gsw_monthly.csv",
            "jsz_zeros.csv",
            "liu_wu_monthly.csv",
            "acm_term_premia.csv",
        ],
        (),
    ),
    "fbfitted.txt": {"sep": r"\s+"},
    "unsmfb_70_09.txt": {"sep": r"\s+"},
    "downloads/mof_jgbcme_all_2016_2020.csv": {"skiprows": 1},
    **dict.fromkeys(
        [
            "downloads/ust_par_2023.csv",
            "downloads/ust_par_2024_2025_resaved.csv",
            "downloads/ecb_*.csv",
        ],
        (),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CURVES)
def test_init_then_fit_on_each_real_curve(cli, real_data, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    assert cli("init", "--data", real_data / name)[0] == 0
    assert cli("fit", "dns.toml")[0] == 0
    hand = pd.concat([by_hand(file, **dict(CURVES[name])) for file in real_data.glob(name)], axis=1)
    ours = tsdsl.compile(tsdsl.load("dns.toml", set=["data.yields.quote=zero"])).data.y / (
        100 if "jsz" in name else 1
    )
    assert len(ours) == len(hand) == tsdsl.open_run("runs/dns").n_dates
    assert all(
        any(np.allclose(mine, theirs, equal_nan=True) for theirs in hand.to_numpy().T)
        for mine in ours.T
    )


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("fred_dgs10_2019_2023", {}),
        ("fred_dgs10_old_layout_2019_2023", {}),
        ("bundesbank_10y_1997", {"skiprows": 8}),
        ("ecb_aaa_spot_10y_2019_2023", {}),
    ],
)
def test_data_is_right_for_single_series(cli, real_data, folder, name, options):
    path = real_data / "downloads" / f"{name}.csv"
    (record,) = json.loads(
        cli("data", "dns.toml", "--json", "--set", f"data.yields.path='{path}'")[1]
    )
    hand = by_hand(path, **options).iloc[:, 0]
    if times := {"fred": 2, "bundesbank": 1}.get(name.split("_")[0]):  # compounded so often a year
        hand = 100 * times * np.log1p(hand / 100 / times)
    assert (record["series"], record["count"], record["first"]) == (
        "10Y",
        len(hand),
        f"{hand.index[0]:%Y-%m-%d}",
    )
    assert record["mean"] == pytest.approx(hand.mean())


def test_init_names_the_key_that_only_the_user_knows(cli, folder):
    yields().set_axis(range(1, 9), axis=1).to_csv("bare.csv")
    status, _, err = cli("init", "new", "--data", "bare.csv")
    assert (status, "maturity_unit" in err) == (1, True)
    assert cli("fit", "new/dns.toml", "--set", "data.yields.maturity_unit=years")[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gsw_monthly.csv", "liu_wu_monthly.csv"])
def test_whole_smoothed_curves_fit(real_data, name):
    result = model({}, data={"yields": {"path": name}}, estimator={"starts": 2}).fit()
    print(result, [w.code for w in result.warnings])
    assert np.isfinite(result.factors.to_numpy()).all()
    assert np.isfinite(result.params["estimate"]).all()
    assert (result.params["status"] == "bound").any() == any(
        w.code == "TS502" for w in result.warnings
    )
    assert result.converged
